"""Times for a campaign that fit a source's frames. Each is chosen only where the user gave none."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

from saltflow.model.physics import ETT, STEP_SCALE
from saltflow.sources.survey import Survey

_ROUND = sorted({factor * 10**power for factor in (1, 2, 4, 5) for power in range(8)})
_USUAL_SPEED = 0.25  # in model units, at which STEP_SCALE is stable
_SEGMENT_VALUES = 6e7
_LONGEST_SEGMENT_ETT = 40
ON_SNAPSHOTS = {
    "fine": ("record_ett", "segment_ett"),
    "calibration": ("until_ett",),
    "forecast": ("first_start_ett", "start_every_ett", "length_ett", "output_every_ett"),
}
Given = Mapping[str, Mapping[str, Any]]  # by section, the keys that the user set


def proposed_ett_seconds(survey: Survey) -> float:
    """About the time that the fastest water takes to cross half the basin, in a round ratio to the frames' spacing."""
    if not survey.top_speed:
        return survey.gap_s * 10 or ETT
    crossing, gap = survey.width / 2 / survey.top_speed, survey.gap_s
    if not gap:
        return float(f"{crossing:.2g}")
    choices = [gap * count for count in _ROUND] + [gap / count for count in _ROUND]
    return float(f"{min(choices, key=lambda choice: abs(math.log(choice / crossing))):.12g}")


def exact(value: Fraction | float) -> Fraction:
    return Fraction(value).limit_denominator(10**6)


def common_unit(values: Iterable[Fraction]) -> Fraction:
    def of_two(a: Fraction, b: Fraction) -> Fraction:
        return Fraction(
            math.gcd(a.numerator * b.denominator, b.numerator * a.denominator), a.denominator * b.denominator
        )

    return reduce(of_two, values, Fraction(0))


def _down(value: Fraction | float, unit: Fraction) -> Fraction:
    """A multiple of `unit`, and at least one."""
    return unit * max(1, math.floor(value / unit + 1e-9))


def _snapshot(frame: Fraction, cover: float, multiples: Fraction) -> Fraction:
    """One ett if the record allows; on the frames if the given times, all multiples of `multiples`, allow."""
    longest = max(float(frame), min(1.0, cover / 20))
    spacings = [count * frame for count in _ROUND if count * frame <= longest * (1 + 1e-9)]
    spacings += [Fraction(1)] * (longest >= 1 and not 1 % frame)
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


def segment_of(unit: Fraction, record: Fraction | None, cover: float, longest: float) -> Fraction:
    """The longest that wastes least of the files' end."""
    units = max(1, math.floor((record or cover) / unit + 1e-6))
    most = min(units, max(math.floor(longest / unit), math.ceil(units / 1000)))
    counts = range(most, 0 if record else most // 2, -1)
    return unit * min(counts, key=lambda count: units % count)


def record_ett(survey: Survey, ett_seconds: float, skip_ett: float, segment_ett: Fraction | float) -> float:
    """All the whole segments that the files cover."""
    return float(_down((survey.span_s / ett_seconds - skip_ett) * (1 + 1e-7), exact(segment_ett)))


def fine_times(
    survey: Survey, ett_seconds: float, skip_ett: float, ratio: int, given: Given, others: Iterable[float] = ()
) -> dict[str, Any]:
    """`ratio` is the number of fine steps in a step of the coarsest ensemble. Snapshots fall on `others` too."""
    own = {key: exact(value) for key, value in given["fine"].items() if key.endswith("_ett") and value}
    cover, frame = survey.span_s / ett_seconds - skip_ett, exact(survey.gap_s / ett_seconds)
    speed = survey.top_speed / survey.width * ett_seconds / ETT
    step_ett = STEP_SCALE * _USUAL_SPEED / max(speed, _USUAL_SPEED / 2) / survey.cells / ETT
    if "step_scale" in given["fine"]:
        step_ett = given["fine"]["step_scale"] / survey.cells / ETT
        frame = exact(step_ett) * max(1, round(frame / step_ett))
    window = given["fine"].get("window_steps", ratio)
    multiples = common_unit(
        exact(given[section].get(key) or 0) for section, keys in ON_SNAPSHOTS.items() for key in keys
    )
    multiples = common_unit([multiples, *map(exact, others)])
    snapshot = own.get("snapshot_every_ett") or _snapshot(frame, cover, multiples)
    until = given["calibration"].get("until_ett") or float(own.get("record_ett", cover)) / 2
    sample = own.get("sample_every_ett") or _sample(snapshot, frame, until, window * step_ett)
    if "step_scale" in given["fine"] and "sample_every_ett" not in own and sample < window * exact(step_ett):
        sample = snapshot
    common = common_unit([snapshot, sample, own.get("spin_up_ett", Fraction(0))])
    step = common / max(math.ceil(common / step_ett - 1e-9), math.ceil(window * common / sample))
    values_per_ett = (survey.cells + 1) * (survey.rows + 1) * ((window + 1) / sample + 1 / snapshot)
    longest = min(_LONGEST_SEGMENT_ETT, _SEGMENT_VALUES / values_per_ett)
    unit = snapshot * sample / common_unit([snapshot, sample])
    segment = own.get("segment_ett") or segment_of(unit, own.get("record_ett"), cover, longest)
    chosen = {
        "spin_up_ett": 0,
        "record_ett": record_ett(survey, ett_seconds, skip_ett, segment),
        "segment_ett": segment,
        "sample_every_ett": sample,
        "snapshot_every_ett": snapshot,
        "step_scale": step * exact(ETT) * survey.cells,
    }
    return {key: float(value) for key, value in chosen.items()} | {"window_steps": window} | dict(given["fine"])


def forecast_times(fine: Mapping[str, Any], defaults: Mapping[str, Any], given: Given) -> dict[str, Any]:
    """The default forecasts, or as much of them as the record holds."""
    own, snapshot, record = given["forecast"], exact(fine["snapshot_every_ett"]), exact(fine["record_ett"])
    first = exact(own.get("first_start_ett") or given["calibration"].get("until_ett") or _down(record / 2, snapshot))
    room, starts = record - first, own.get("starts", defaults["starts"])
    output = exact(own.get("output_every_ett", snapshot))
    left = room - (starts - 1) * exact(own["start_every_ett"]) if "start_every_ett" in own else room / min(starts, 2)
    length = exact(own.get("length_ett") or _down(min(defaults["length_ett"], left), output))
    every = exact(own.get("start_every_ett") or _down((room - length) / max(1, starts - 1), snapshot))
    chosen = {"output_every_ett": output, "length_ett": length, "start_every_ett": every}
    most = max(1, int((room - length) / every) + 1)
    extras = {"starts": min(starts, most), "step_scale": fine["step_scale"]}
    return {key: float(value) for key, value in chosen.items()} | extras | dict(own)
