"""Fills the keys that a user leaves open in a case in SI units, from its physics."""

from collections.abc import Mapping
from typing import Any

from saltflow.campaign.checks import constraints, physics
from saltflow.campaign.checks.completion import ensembles_at, own_keys
from saltflow.campaign.checks.written_times import drafted, in_ett, refusal, validated
from saltflow.campaign.config import overlays
from saltflow.campaign.config.schema import Config
from saltflow.campaign.planning import ocean_times, source_times
from saltflow.campaign.planning.ocean import beta_at
from saltflow.campaign.planning.plan import Plan
from saltflow.errors import InputError
from saltflow.sources.case_fields import in_si

_USUAL_DAMPING = 1e-7  # per second
_PERTURBATION = 0.01  # of the top speed


def _constants(config: Config, own: Mapping[str, Any]) -> dict[str, Any]:
    given = config.physics
    assert given.width
    chosen = {
        "damping": _USUAL_DAMPING,
        "beta": 0.0 if given.latitude is None else beta_at(given.latitude),
        "forcing": "0",
        "vorticity": "0",
    }
    # A length decides the height, also where an earlier overlay has given that.
    height = {"height": given.length / given.width} if given.length else {}
    return {key: value for key, value in chosen.items() if key not in own} | height


def _pace(plan: Plan) -> dict[str, Any]:
    """The speed that the step must suit, and the turnover time that goes with it."""
    ocean, given = plan.ocean, plan.config.physics
    assert ocean
    if faults := list(constraints.rows(plan)) or list(physics.fields(plan)):
        raise refusal(faults)
    try:
        vorticity = in_si(
            given.model_dump()["vorticity"], plan.rough_cells, "physics.vorticity", plan.height, "frequency"
        )
        speed = given.speed or float(f"{ocean.top_speed(*plan.rough_forcing, vorticity):.2g}")
    except InputError as error:
        raise refusal([str(error)]) from None
    if not speed:
        raise refusal(
            ["physics: nothing moves the water; give a wind_stress that varies, or a flow, a forcing or a perturbation"]
        )
    return {
        "speed": speed,
        "ett_seconds": given.ett_seconds or ocean_times.round_duration(ocean.turnover_seconds(speed)),
        "perturbation": _PERTURBATION * speed if given.perturbation is None else given.perturbation,
    }


def _usual_cells(plan: Plan) -> int:
    """The coarse grid that is nearest to four times coarser."""
    cells = plan.config.fine.cells
    nested = [n for n in range(4, cells, 4) if not cells % n and abs(n * plan.height - round(n * plan.height)) < 1e-9]
    return min(nested, key=lambda count: abs(cells / count - 4.1), default=max(4, cells // 4))


def _other_times(config: Config) -> list[float]:
    """Those of hindcasts and twin experiments, which have to fall on stored frames."""
    twins = [entry for entry in config.assimilations if entry.observations is None]
    times = [time for entry in twins for time in (entry.first_ett, entry.every_ett, entry.last_ett)]
    return [time for time in (*times, config.calibration.hindcast.length_ett) if time]


def completed(values: Mapping[str, Any], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The merged config, with the keys that the user's own overlays, `given`, leave open."""
    config = drafted(values)
    values = overlays.merge(values, [{"physics": _constants(config, own_keys(config, given)["physics"])}])
    draft = Plan(drafted(values))
    ensembles = values["ensembles"] if given.get("ensembles") else ensembles_at(_usual_cells(draft))
    values = in_ett(overlays.merge(values, [{"physics": _pace(draft), "ensembles": ensembles}]))
    plan = Plan(config := validated(values))
    own = own_keys(config, given)
    fine = ocean_times.fine_times(plan, own, _other_times(config))
    forecast = source_times.forecast_times(config.fine.model_dump() | fine, config.forecast.model_dump(), own)
    forecast["step_scale"] = own["forecast"].get("step_scale") or ocean_times.forecast_step_scale(plan)
    return overlays.merge(values, [{"fine": fine, "forecast": forecast}])
