"""The sizes and speeds behind every stage's cost. Measured on one core of an AMD EPYC 7003."""

import math
from dataclasses import dataclass
from functools import lru_cache

from saltflow.campaign.planning.plan import Plan
from saltflow.geometry.basin import Basin

SECONDS_PER_FLOP = 2.5e-11
SHARE_OF_DOUBLE = {"double": 1.0, "single": 0.5}  # of the time and memory that arithmetic takes
# Assumed, for a cluster's network.
_SECONDS_PER_MESSAGE, _SECONDS_PER_BYTE = 5e-6, 5e-10
_STAGES, _HALO_EXCHANGES, _MOST_NEIGHBOURS = 3, 4, 2


@dataclass(frozen=True)
class _EngineCost:
    start_seconds: float
    step_seconds: float
    step_seconds_per_cell: float
    base_mb: float
    mb_per_cell: float
    # A layer's step over the plain box's: in a channel or with a short coast, and with a long one.
    short_coast: float
    long_coast: float


_ENGINES = {
    "stencil": _EngineCost(0.06, 0.0, 3.2e-8, 100, 2e-4, 1.3, 4.5),
    "firedrake": _EngineCost(5.0, 1.5e-3, 6.5e-7, 350, 3.5e-3, 1.3, 2.0),  # its last two are assumed
}
_FEW_ISLANDS, _SHORT_SHORE = 7, 40  # about where the stencil engine turns to a sparse factor
# A coast is set up by a sparse factor for each layer, which SciPy makes. Its entries grow as n log n for n cells.
_LAND_START_SECONDS, _FACTOR_SECONDS, _FACTOR_MB = 0.04, 6e-7, 1e-4
_LAND_MAP_MB = 3e-5  # for each cell


def field_mb(plan: Plan, cells: int | None = None) -> float:
    """One vertex field in all layers, on the fine grid unless `cells` is given."""
    cells = cells or plan.config.fine.cells
    return 8e-6 * plan.basin.layer_count * (cells + 1) * (cells * plan.height + 1)


def solve_traffic(cells: int, rows: float, ranks: int) -> tuple[float, float]:
    """The messages and bytes that a rank sends in one of Firedrake's Poisson solves."""
    # From a band of rows to sine modes and back, a rank meets all the others.
    sharing = max(1, min(ranks, cells - 1, rows - 1))
    return 2 * (sharing - 1), 2 * 8 * cells * rows / sharing * (1 - 1 / ranks)


def step_seconds(engine: str, cells: int, height: float, ranks: int = 1, precision: str = "double") -> float:
    """The wall time of a step of one layer without land, with a core for each rank."""
    cost, rows = _ENGINES[engine], cells * height
    messages, sent = solve_traffic(cells, rows, ranks)
    messages += _HALO_EXCHANGES * min(ranks - 1, _MOST_NEIGHBOURS)
    # A rank also assembles a row of triangles on each side of its band.
    work = cells * (math.ceil(rows / ranks) + 1 - 1 / ranks) * cost.step_seconds_per_cell * SHARE_OF_DOUBLE[precision]
    return cost.step_seconds + work + _STAGES * (messages * _SECONDS_PER_MESSAGE + sent * _SECONDS_PER_BYTE)


@lru_cache(maxsize=8)
def _basin_factor(basin: Basin, engine: str) -> float:
    if basin.plain:
        return 1.0
    cost, shore = _ENGINES[engine], (basin.water & (basin.coast >= 0))[1:-1, 1:-1].sum()
    is_short = basin.islands <= _FEW_ISLANDS and shore**2 < _SHORT_SHORE * basin.wet_cells.sum()
    return basin.layer_count * (cost.short_coast if is_short else cost.long_coast)


def coast_set_up(plan: Plan, cells: int) -> tuple[float, float]:
    """The seconds and MB that it takes one process to solve with land."""
    if plan.basin.wet is None:
        return 0.0, 0.0
    area = cells**2 * plan.height
    entries = plan.basin.layer_count * area * math.log2(area)
    return _LAND_START_SECONDS + _FACTOR_SECONDS * entries, _FACTOR_MB * entries


def fine_work_mb(plan: Plan, fields: float) -> float:
    """For a job that holds so many fine fields, and smooths or solves on their grid."""
    return fields * field_mb(plan) + coast_set_up(plan, plan.config.fine.cells)[1]


def stepping(
    plan: Plan, engine: str, cells: int, steps: float, ranks: int = 1, precision: str = "double"
) -> tuple[float, float]:
    """Core-seconds and MB, over all ranks."""
    cost, area = _ENGINES[engine], plan.basin.layer_count * cells**2 * plan.height
    step = _basin_factor(plan.basin, engine) * step_seconds(engine, cells, plan.height, ranks, precision)
    coast_seconds, coast_mb = coast_set_up(plan, cells)
    land_mb = 0.0 if plan.basin.wet is None else _LAND_MAP_MB * cells**2 * plan.height  # every rank has the whole map
    seconds = ranks * (cost.start_seconds + steps * step) + coast_seconds
    return seconds, ranks * (cost.base_mb + land_mb) + coast_mb + 20 * field_mb(plan, cells) + cost.mb_per_cell * area


def noise_seconds(plan: Plan, cells: int, modes: float, steps: float) -> float:
    flops = 2 * modes * plan.basin.layer_count * cells**2 * plan.height * steps
    return flops * SECONDS_PER_FLOP * SHARE_OF_DOUBLE[plan.config.forecast.precision]


def rank_warnings(plan: Plan) -> list[str]:
    fine = plan.config.fine
    if plan.config.source or fine.engine != "firedrake":
        return []
    seconds = {ranks: step_seconds(fine.engine, fine.cells, plan.height, ranks) for ranks in range(1, fine.ranks + 1)}
    best = min(seconds, key=seconds.__getitem__)
    if seconds[fine.ranks] < 1.02 * seconds[best]:
        return []
    return [
        f"warning: at {fine.cells} cells, {fine.ranks} ranks should be slower than {best}, because of their messages "
        f"({1e3 * seconds[fine.ranks]:.3g} ms a step against {1e3 * seconds[best]:.3g}); "
        f"set fine.ranks to {best} or fewer"
    ]
