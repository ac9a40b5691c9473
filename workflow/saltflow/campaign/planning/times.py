"""Times for a campaign with a source or in SI units. Each is chosen only where the user gave none."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

from saltflow.campaign.planning.plan import COARSE_SHARE, Plan
from saltflow.geometry.basin import Basin
from saltflow.model.physics import ETT, STEP_SCALE
from saltflow.model.stability import SUBSTEP_COURANT, fastest_wave
from saltflow.sources.survey import SourceSurvey

# For a source.
_ROUND = sorted({factor * 10**power for factor in (1, 2, 4, 5) for power in range(8)})
_USUAL_SPEED = 0.25  # in model units, at which STEP_SCALE is stable
_FOURTH_ORDER_STEP = 0.8  # of the usual one, as its jets are faster
_LONGEST_SEGMENT_ETT = 40

_SEGMENT_VALUES = 6e7
_ON_SNAPSHOTS = {
    "fine": ("record_ett", "segment_ett"),
    "calibration": ("until_ett",),
    "forecast": ("first_start_ett", "start_every_ett", "length_ett", "output_every_ett"),
}
Given = Mapping[str, Mapping[str, Any]]  # by section, the keys that the user set

# For a case in SI units.
_SECONDS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, *(3600 * hours for hours in (1, 2, 3, 6, 12)))
_ROUND_SECONDS = (*_SECONDS, *(86400 * days * 10**power for power in range(5) for days in (1, 2, 5)))
_WAVE_RADIANS = 0.15  # in a step; the model splits steps from 0.2 on
_SNAPSHOT_ETT, _SEGMENT_ETT, _RECORD_ETT = 0.4, 20, 80
_SPIN_UP_ETT, _LONGEST_SPIN_UP_ETT = 100, 1000


def _exact(value: Fraction | float) -> Fraction:
    return Fraction(value).limit_denominator(10**6)


def _common_unit(values: Iterable[Fraction]) -> Fraction:
    def of_two(a: Fraction, b: Fraction) -> Fraction:
        return Fraction(
            math.gcd(a.numerator * b.denominator, b.numerator * a.denominator), a.denominator * b.denominator
        )

    return reduce(of_two, values, Fraction(0))


def _down(value: Fraction | float, unit: Fraction) -> Fraction:
    """A multiple of `unit`, and at least one."""
    return unit * max(1, math.floor(value / unit + 1e-9))


def _up(value: Fraction | float, unit: Fraction) -> Fraction:
    return unit * math.ceil(value / unit - 1e-9)


def _own_times(given: Given) -> dict[str, Fraction]:
    return {key: _exact(value) for key, value in given["fine"].items() if key.endswith("_ett")}


def _multiples(given: Given, others: Iterable[float]) -> Fraction:
    """The longest time that divides all those that must fall on snapshots; 0 if there are none."""
    times = [given[section].get(key) or 0 for section, keys in _ON_SNAPSHOTS.items() for key in keys]
    return _common_unit(map(_exact, [*times, *others]))


@dataclass(frozen=True)
class _Spacing:
    """What a fine run stores: snapshots and samples so many ett apart, each sample with a window of steps."""

    snapshot: Fraction
    sample: Fraction
    window: int

    @property
    def unit(self) -> Fraction:
        """The shortest time that holds whole numbers of both."""
        return self.snapshot * self.sample / _common_unit([self.snapshot, self.sample])

    def step(self, longest: float, own: Mapping[str, Fraction]) -> Fraction:
        """The longest that lands on every frame, and fits a window between two samples."""
        common = _common_unit([self.snapshot, self.sample, own.get("spin_up_ett", Fraction(0))])
        return common / max(math.ceil(common / longest - 1e-9), math.ceil(self.window * common / self.sample))

    def longest_segment(self, values_in_a_frame: float) -> float:
        return _SEGMENT_VALUES / (values_in_a_frame * ((self.window + 1) / self.sample + 1 / self.snapshot))

    def keys(
        self, spin_up: Fraction | float, record: Fraction | float, segment: Fraction, step: Fraction, cells: int
    ) -> dict[str, Any]:
        """Those of the section `fine`."""
        return {
            "spin_up_ett": float(spin_up),
            "record_ett": float(record),
            "segment_ett": float(segment),
            "sample_every_ett": float(self.sample),
            "snapshot_every_ett": float(self.snapshot),
            "step_scale": float(step * _exact(ETT) * cells),
            "window_steps": self.window,
        }


def _segment(unit: Fraction, record: Fraction | None, cover: float, longest: float) -> Fraction:
    """The longest that wastes least of the files' end."""
    units = max(1, math.floor((record or cover) / unit + 1e-6))
    most = min(units, max(math.floor(longest / unit), math.ceil(units / 1000)))
    counts = range(most, 0 if record else most // 2, -1)
    return unit * min(counts, key=lambda count: units % count)


def forecast_times(fine: Mapping[str, Any], defaults: Mapping[str, Any], given: Given) -> dict[str, Any]:
    """The default forecasts, or as much of them as the record holds."""
    own, snapshot, record = given["forecast"], _exact(fine["snapshot_every_ett"]), _exact(fine["record_ett"])
    first = _exact(own.get("first_start_ett") or given["calibration"].get("until_ett") or _down(record / 2, snapshot))
    room, starts = record - first, own.get("starts", defaults["starts"])
    output = _exact(own.get("output_every_ett", snapshot))
    left = room - (starts - 1) * _exact(own["start_every_ett"]) if "start_every_ett" in own else room / min(starts, 2)
    length = _exact(own.get("length_ett") or _down(min(defaults["length_ett"], left), output))
    every = _exact(own.get("start_every_ett") or _down((room - length) / max(1, starts - 1), snapshot))
    chosen = {"output_every_ett": output, "length_ett": length, "start_every_ett": every}
    most = max(1, int((room - length) / every) + 1)
    step_scale = fine["step_scale"] * (_FOURTH_ORDER_STEP if own.get("order") == 4 else 1)
    extras = {"starts": min(starts, most), "step_scale": step_scale}
    return {key: float(value) for key, value in chosen.items()} | extras | dict(own)


# A source's times fit its frames.


def proposed_ett_seconds(survey: SourceSurvey) -> float:
    """About the time that the fastest water takes to cross half the basin, in a round ratio to the frames' spacing."""
    if not survey.top_speed:
        return survey.gap_s * 10 or ETT
    crossing, gap = survey.width / 2 / survey.top_speed, survey.gap_s
    if not gap:
        return float(f"{crossing:.2g}")
    choices = [gap * count for count in _ROUND] + [gap / count for count in _ROUND]
    return float(f"{min(choices, key=lambda choice: abs(math.log(choice / crossing))):.12g}")


def _source_snapshot(frame: Fraction, cover: float, multiples: Fraction) -> Fraction:
    """One ett if the record allows; on the frames if the given times, all multiples of `multiples`, allow."""
    longest = max(float(frame), min(1.0, cover / 20))
    spacings = [count * frame for count in _ROUND if count * frame <= longest * (1 + 1e-9)]
    if longest >= 1 and not 1 % frame:
        spacings.append(Fraction(1))
    fitting = [spacing for spacing in spacings if not multiples % spacing]
    if fitting:
        return max(fitting)
    parts: int = math.ceil(float(multiples) / longest - 1e-9)
    return multiples / parts


def _sample(snapshot: Fraction, frame: Fraction, until: float, window: float) -> Fraction:
    """Divides the snapshots. Aims at 100 samples or more, each with room for its window."""
    longest = max(min(0.4, until / 100), min(1.5 * window, until / 8))
    frames = snapshot / frame
    if frames.denominator > 1:
        return snapshot / math.ceil(float(snapshot) / max(longest, float(frame)) - 1e-9)
    divisors = (count for count in range(min(int(longest / frame), int(frames)), 0, -1) if not frames % count)
    return frame * next(divisors, 1)


def record_ett(survey: SourceSurvey, ett_seconds: float, skip_ett: float, segment_ett: Fraction | float) -> float:
    """All the whole segments that the files cover."""
    return float(_down((survey.span_s / ett_seconds - skip_ett) * (1 + 1e-7), _exact(segment_ett)))


def source_fine_times(
    survey: SourceSurvey, ett_seconds: float, skip_ett: float, ratio: int, given: Given, others: Iterable[float] = ()
) -> dict[str, Any]:
    """`ratio` is the number of fine steps in a step of the coarsest ensemble. Snapshots fall on `others` too."""
    own = _own_times(given)
    cover, frame = survey.span_s / ett_seconds - skip_ett, _exact(survey.gap_s / ett_seconds)
    speed = survey.top_speed / survey.width * ett_seconds / ETT
    step_ett = STEP_SCALE * _USUAL_SPEED / max(speed, _USUAL_SPEED / 2) / survey.cells / ETT
    if "step_scale" in given["fine"]:
        step_ett = given["fine"]["step_scale"] / survey.cells / ETT
        frame = _exact(step_ett) * max(1, round(frame / step_ett))
    window = given["fine"].get("window_steps", ratio)
    snapshot = own.get("snapshot_every_ett") or _source_snapshot(frame, cover, _multiples(given, others))
    until = given["calibration"].get("until_ett") or float(own.get("record_ett", cover)) / 2
    sample = own.get("sample_every_ett") or _sample(snapshot, frame, until, window * step_ett)
    if "step_scale" in given["fine"] and "sample_every_ett" not in own and sample < window * _exact(step_ett):
        sample = snapshot
    spacing = _Spacing(snapshot, sample, window)
    longest = min(_LONGEST_SEGMENT_ETT, spacing.longest_segment((survey.cells + 1) * (survey.rows + 1)))
    segment = own.get("segment_ett") or _segment(spacing.unit, own.get("record_ett"), cover, longest)
    record = record_ett(survey, ett_seconds, skip_ett, segment)
    return spacing.keys(0, record, segment, spacing.step(step_ett, own), survey.cells) | dict(given["fine"])


# Those of a case in SI units fit its flow.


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


def _ocean_snapshot(plan: Plan, multiples: Fraction, least: float) -> Fraction:
    """A round time that divides `multiples`, and if it can, that holds a window of `least`."""
    ett_seconds, longest = _exact(plan.time_unit * ETT), max(_SNAPSHOT_ETT, 2.5 * least)
    spacings = (seconds / ett_seconds for seconds in reversed(_ROUND_SECONDS))
    fitting = next((each for each in spacings if each <= longest and not multiples % each), Fraction(0))
    if multiples and fitting < longest / 3:
        return max(fitting, multiples / math.ceil(float(multiples) / longest - 1e-9))
    return fitting or _exact(longest)


def _record_needed(given: Given, ends: Iterable[float]) -> float:
    """Calibration takes the first half, unless the user says where it ends."""
    own = given["forecast"]
    length = own.get("length_ett", 0)
    span = length + (own.get("starts", 1) - 1) * own.get("start_every_ett", length)
    first = own.get("first_start_ett") or given["calibration"].get("until_ett")
    if not first:
        return float(max(_RECORD_ETT, 2 * span, *ends))
    return float(max([first + (span if length else first), *ends]))


def ocean_fine_times(plan: Plan, given: Given, others: Iterable[float]) -> dict[str, Any]:
    """`plan` is a draft, with the whole physics. Snapshots fall on the times in `others` too."""
    fine, ocean, others = plan.config.fine, plan.ocean, list(others)
    assert ocean
    own = _own_times(given)
    coarsest = min([*plan.resolutions, *(entry.cells for entry in plan.config.assimilations)])
    # The usual window also serves most ensembles that are added later, which then leave the fine run as it is.
    window = given["fine"].get("window_steps", max(fine.window_steps, plan.ratio(coarsest)))
    own_step = _exact(fine.step_scale / fine.cells / ETT) if "step_scale" in given["fine"] else None
    longest_step = float(own_step or longest_step_ett(plan, fine.cells))

    multiples = _multiples(given, others)
    snapshot = own.get("snapshot_every_ett") or _ocean_snapshot(plan, multiples, window * longest_step)
    if own_step and "snapshot_every_ett" not in own and snapshot % own_step:
        snapshot = multiples or _up(snapshot, own_step)
    spacing = _Spacing(snapshot, own.get("sample_every_ett", snapshot), window)

    record = own.get("record_ett") or _up(_record_needed(given, others), own.get("segment_ett", 10 * spacing.unit))
    longest = min(_SEGMENT_ETT, spacing.longest_segment(plan.config.physics.layer_count * fine.cells**2 * plan.height))
    segment = own.get("segment_ett") or _segment(spacing.unit, record, 0, longest)
    coarse_length = _exact((fine.coarse_spin_up and fine.coarse_spin_up.length_ett) or 0)
    settling = min(max(_SPIN_UP_ETT, ocean.crossing_seconds / plan.time_unit / ETT), _LONGEST_SPIN_UP_ETT)
    spin_up = _up(max(settling, coarse_length / COARSE_SHARE), segment)
    chosen = spacing.keys(spin_up, record, segment, own_step or spacing.step(longest_step, own), fine.cells)
    return {key: value for key, value in chosen.items() if key not in given["fine"]}


def forecast_step_scale(plan: Plan) -> float:
    """It does not depend on the ensembles, so adding one reruns no other."""
    cells = plan.config.fine.cells
    return float(f"{longest_step_ett(plan, cells) * ETT * cells:.4g}")
