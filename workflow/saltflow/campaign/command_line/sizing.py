"""The size of a proposed campaign: how far it forecasts, and the finest grid on which that takes five minutes."""

from collections.abc import Mapping
from functools import cache
from math import ceil, inf, sqrt
from typing import Any

from saltflow.campaign.checks.constraints import MAX_OUTPUTS
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.config.schema import NAMED_LISTS
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.registry import all_jobs
from saltflow.errors import InputError

_MINUTES, _CORES = 5, 2
_SECONDS_TO_SCHEDULE = 0.05  # Snakemake's, for each job
_FEWEST_CELLS = 32  # a coarser grid saves little
_NEAR = 1.05  # grids in this ratio forecast alike
_LEAD_SECONDS = 20 * 86400


def forecast_length(plan: Plan, usual_ett: float, room_ett: float) -> float:
    """The usual one, or 20 days if that is longer and there is room for two such forecasts."""
    every = plan.config.fine.snapshot_every_ett
    outputs = ceil(_LEAD_SECONDS / plan.clock.ett_seconds / every - 1e-6) if plan.clock else 0
    return max(usual_ett, outputs * every) if outputs < min(round(room_ett / every), MAX_OUTPUTS) else usual_ett


def minutes(plan: Plan) -> float:
    return sum(job.cost().core_seconds + _SECONDS_TO_SCHEDULE for job in all_jobs(plan)) / _CORES / 60


def _with_cells(config: Mapping[str, Any], cells: int) -> dict[str, Any]:
    lists = {key: [entry | {"cells": cells} for entry in config[key]] for key in NAMED_LISTS if key in config}
    return {**config, **lists}


def _nested(plan: Plan, finest: int) -> list[int]:
    """By a coast, a grid whose vertices are the source's own forecasts better than one that is up to twice as fine."""
    basin = plan.basin
    counts = range(finest, (finest - 1) // 2, -1) if basin.wet is not None else ()
    dividing = [cells for cells in counts if cells >= _FEWEST_CELLS and not basin.cells % cells]
    return [cells for cells in dividing if not basin.rows % (basin.cells // cells)]


def on_finest_grid(config: Mapping[str, Any]) -> dict[str, Any]:
    """`config`, which must plan, with all its ensembles and filters on that grid."""
    plan = plan_from([config])

    @cache
    def taken(cells: int) -> float:
        try:
            return minutes(plan_from([_with_cells(config, cells)]))
        except InputError:  # past some limit
            return inf

    def stretch(cells: int) -> float:
        """By the rounding of its rows."""
        return round(abs(round(cells * plan.height) / cells / plan.height - 1), 3)

    usual, high = plan.resolutions[0], plan.config.fine.cells - 1
    low = min(usual, _FEWEST_CELLS, key=taken)
    allowed = max(_MINUTES, 1.25 * taken(low))  # a large source takes longer than that to read
    if taken(high) <= allowed:
        low = high
    while high > _NEAR * low + 1:
        middle = round(sqrt(low * high))
        low, high = (middle, high) if taken(middle) <= allowed else (low, middle)
    near = sorted(range(low, int(low / _NEAR), -1), key=stretch)
    return _with_cells(
        config, next((cells for cells in (*_nested(plan, low), *near) if taken(cells) <= allowed), usual)
    )


def note(plan: Plan) -> str:
    cells, survey = plan.resolutions[0], plan.survey
    size = f" of {survey.width / cells / 1e3:.3g} km" if survey.has_units else ""
    return (
        f"The coarse grid has {cells} cells{size} across. The campaign should take about {minutes(plan):.1f} minutes "
        "on two cores; --estimate gives each stage's cost."
    )
