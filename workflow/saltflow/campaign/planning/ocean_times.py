"""Times for a case in SI units that fit its flow. Each is chosen only where the user gave none."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.planning.source_times import ON_SNAPSHOTS, Given, common_unit, exact, segment_of
from saltflow.campaign.planning.spin_up import COARSE_SHARE
from saltflow.model.basin import Basin
from saltflow.model.physics import ETT
from saltflow.model.stability import SUBSTEP_COURANT, fastest_wave

_SECONDS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, *(3600 * hours for hours in (1, 2, 3, 6, 12)))
_ROUND_SECONDS = (*_SECONDS, *(86400 * days * 10**power for power in range(5) for days in (1, 2, 5)))
_WAVE_RADIANS = 0.15  # in a step; the model splits steps from 0.2 on
_SNAPSHOT_ETT, _SEGMENT_ETT, _RECORD_ETT = 0.4, 20, 80
_SPIN_UP_ETT, _LONGEST_SPIN_UP_ETT = 100, 1000
_SEGMENT_VALUES = 6e7


def round_duration(seconds: float) -> float:
    return float(min(_ROUND_SECONDS, key=lambda choice: abs(math.log(choice / seconds))))


def longest_step_ett(plan: Plan, cells: int) -> float:
    """Neither the fastest water nor the fastest Rossby wave needs a shorter step."""
    ocean, speed = plan.ocean, plan.config.physics.speed
    assert ocean and speed
    rows = max(2, round(cells * plan.height))
    rectangle = Basin(cells, rows / cells, plan.config.physics.periodic, layers=ocean.layers(plan.time_unit))
    frequency = fastest_wave(rectangle, plan.beta or 0)
    step = SUBSTEP_COURANT * ocean.width / cells / speed / plan.time_unit
    return min(step, _WAVE_RADIANS / frequency if frequency else step) / ETT


def _up(value: Fraction | float, unit: Fraction) -> Fraction:
    return unit * math.ceil(value / unit - 1e-9)


def _snapshot(plan: Plan, multiples: Fraction, least: float) -> Fraction:
    """A round time that divides `multiples`, and if it can, that holds a window of `least`."""
    ett_seconds, longest = exact(plan.time_unit * ETT), max(_SNAPSHOT_ETT, 2.5 * least)
    spacings = (seconds / ett_seconds for seconds in reversed(_ROUND_SECONDS))
    fitting = next((each for each in spacings if each <= longest and not multiples % each), Fraction(0))
    if multiples and fitting < longest / 3:
        return max(fitting, multiples / math.ceil(float(multiples) / longest - 1e-9))
    return fitting or exact(longest)


def _record_needed(given: Given, ends: Iterable[float]) -> float:
    """Calibration takes the first half, unless the user says where it ends."""
    own = given["forecast"]
    length = own.get("length_ett", 0)
    span = length + (own.get("starts", 1) - 1) * own.get("start_every_ett", length)
    first = own.get("first_start_ett") or given["calibration"].get("until_ett")
    return float(max([first + (span if length else first), *ends] if first else [_RECORD_ETT, 2 * span, *ends]))


def fine_times(plan: Plan, given: Given, others: Iterable[float]) -> dict[str, Any]:
    """`plan` is a draft, with the whole physics. Snapshots fall on the times in `others` too."""
    fine, ocean, others = plan.config.fine, plan.ocean, list(others)
    assert ocean
    own = {key: exact(value) for key, value in given["fine"].items() if key.endswith("_ett")}
    coarsest = min([*plan.resolutions, *(entry.cells for entry in plan.config.assimilations)])
    # The usual window also serves most ensembles that are added later, which then leave the fine run as it is.
    window = given["fine"].get("window_steps", max(fine.window_steps, plan.ratio(coarsest)))
    own_step = exact(fine.step_scale / fine.cells / ETT) if "step_scale" in given["fine"] else None
    longest_step = float(own_step or longest_step_ett(plan, fine.cells))

    times = [given[section].get(key) or 0 for section, keys in ON_SNAPSHOTS.items() for key in keys]
    multiples = common_unit(map(exact, [*times, *others]))
    snapshot = own.get("snapshot_every_ett") or _snapshot(plan, multiples, window * longest_step)
    if own_step and "snapshot_every_ett" not in own and snapshot % own_step:
        snapshot = multiples or _up(snapshot, own_step)
    sample = own.get("sample_every_ett", snapshot)
    coarse = fine.coarse_spin_up
    coarse_length = exact((coarse and coarse.length_ett) or 0)
    common = common_unit([snapshot, sample, own.get("spin_up_ett", Fraction(0))])
    step = own_step or common / max(math.ceil(common / longest_step - 1e-9), math.ceil(window * common / sample))

    unit = snapshot * sample / common_unit([snapshot, sample])
    values = plan.config.physics.layer_count * fine.cells**2 * plan.height * ((window + 1) / sample + 1 / snapshot)
    record = own.get("record_ett") or _up(_record_needed(given, others), own.get("segment_ett", 10 * unit))
    segment = own.get("segment_ett") or segment_of(unit, record, 0, min(_SEGMENT_ETT, _SEGMENT_VALUES / values))
    settling = min(max(_SPIN_UP_ETT, ocean.crossing_seconds / plan.time_unit / ETT), _LONGEST_SPIN_UP_ETT)
    spin_up = own.get("spin_up_ett", _up(max(settling, coarse_length / COARSE_SHARE), segment))
    chosen = {
        "spin_up_ett": spin_up,
        "record_ett": record,
        "segment_ett": segment,
        "sample_every_ett": sample,
        "snapshot_every_ett": snapshot,
        "step_scale": step * exact(ETT) * fine.cells,
    }
    return {key: float(value) for key, value in chosen.items() if key not in given["fine"]} | {"window_steps": window}


def forecast_step_scale(plan: Plan) -> float:
    """It does not depend on the ensembles, so adding one reruns no other."""
    cells = plan.config.fine.cells
    return float(f"{longest_step_ett(plan, cells) * ETT * cells:.4g}")
