"""Fills the keys that a user leaves open from the source's files."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from saltflow.calibration.eofs import MIN_SAMPLES
from saltflow.campaign.checks import constraints
from saltflow.campaign.checks.written_times import drafted, in_ett, validated
from saltflow.campaign.config import overlays
from saltflow.campaign.config.schema import Config
from saltflow.campaign.planning import source_times
from saltflow.campaign.planning.plan import Plan, round_down
from saltflow.campaign.planning.record import SourceRecord
from saltflow.errors import InputError
from saltflow.model.checks import whole_multiple
from saltflow.model.physics import ETT
from saltflow.sources.survey import Survey

_SECTIONS = ("physics", "fine", "calibration", "forecast")
_FEWEST_FRAMES = 3


def default_ensembles(survey: Survey) -> list[dict[str, Any]]:
    """The best method, the paper's, and the control, on a grid two or three times coarser."""
    height = survey.rows / survey.cells
    least = max(4, min(64, round(survey.cells / 2.5)), math.ceil(2 / height))
    near = range(least, least + least // 4 + 1)
    cells = min(near, key=lambda count: round(abs(round(count * height) / count - height), 3))  # rows are rounded
    return ensembles_at(min(cells, survey.cells - 1))


def ensembles_at(cells: int) -> list[dict[str, Any]]:
    common = {"cells": cells, "members": 12}
    best = {"start": "exact", "noise": "correlated", "deconvolve": True, "amplitude": "fit"}
    return [
        {"name": "improved", **common, **best},
        {"name": "paper", **common},
        {"name": "no_noise", **common, "noise": "none"},
    ]


def own_keys(config: Config, given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """By section, the checked values of the keys that the user set."""
    return {
        name: {key: value for key, value in getattr(config, name) if (given.get(name) or {}).get(key) is not None}
        for name in _SECTIONS
    }


def _model_speed(survey: Survey, ett_seconds: float) -> float:
    return survey.top_speed / survey.width * ett_seconds / ETT


def _stands_as_it_is(values: Mapping[str, Any], survey: Survey) -> bool:
    """Whether the defaults of the built-in model fit, in which case they hold, as they did before files were asked."""
    config = drafted(values)
    assert config.source
    sensible = not survey.has_units or not 0 < _model_speed(survey, config.source.ett_seconds) < 1e-3
    if sensible and survey.plain and config.physics.forcing is not None and config.fine.cells == survey.cells:
        with suppress(InputError):
            return not constraints.problems(Plan(validated(in_ett(values))))
    return False


def _physics(config: Config, survey: Survey, ett_seconds: float, given: Mapping[str, Any]) -> dict[str, Any]:
    """What is not given is fitted. A square whose forcing is given keeps the built-in defaults, where they can hold."""
    physics, chosen = config.physics, dict[str, Any](height=survey.rows / survey.cells)
    if physics.forcing is None:
        chosen["forcing"] = "0" if physics.wind_stress else "fit"
    if not survey.plain or "forcing" in chosen:
        chosen |= {"damping": "fit", "beta": "fit"}
    elif ett_seconds > 100:
        chosen["damping"] = "fit"
    return {key: value for key, value in chosen.items() if key not in given}


def _misfits(config: Config, fine: Mapping[str, Any]) -> list[float]:
    """The times of hindcasts and twin experiments, if some do not fall on the frames that `fine` would store."""
    sample, snapshot = fine["sample_every_ett"], fine["snapshot_every_ett"]
    twins = [entry for entry in config.assimilations if entry.observations is None]
    needs = [(time, (sample, snapshot)) for entry in twins for time in (entry.first_ett, entry.every_ett) if time]
    if (hindcast := config.calibration.hindcast.length_ett) is not None:
        needs.append((hindcast, (snapshot, snapshot)))
    fit = all(any(whole_multiple(time, unit) for unit in units) for time, units in needs)
    return [] if fit else [time for time, _ in needs]


def _earlier_end_of_calibration(config: Config, fine: Mapping[str, Any]) -> float | None:
    """Where a forecast or a filter is to start before the record's middle, at which calibration would end."""
    starts = [config.forecast.first_start_ett, *(entry.first_ett for entry in config.assimilations)]
    if config.calibration.until_ett or not any(starts):
        return None
    first, middle = (
        round_down(time, fine["snapshot_every_ett"]) for time in (min(filter(None, starts)), fine["record_ett"] / 2)
    )
    return first if first < middle else None


def _is_too_short_to_forecast(config: Config, own: source_times.Given, fine: Mapping[str, Any]) -> bool:
    """Whether half the record cannot calibrate, where the user has asked for no forecast or filter in particular."""
    if "until_ett" in own["calibration"] or own["forecast"] or config.assimilations:
        return False
    half = round_down(fine["record_ett"] / 2, fine["snapshot_every_ett"])
    return bool(half < (MIN_SAMPLES - 0.5) * fine["sample_every_ett"])


def _noises(ensembles: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The kinds of noise alone. Their amplitudes are as measured, since fitting one takes trial forecasts."""
    noisy = (each for each in ensembles if each.get("noise") != "none")
    return [{key: value for key, value in each.items() if key not in ("start", "amplitude")} for each in noisy]


def completed(values: Mapping[str, Any], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The merged config, with keys that the user's own overlays, `given`, leave open taken from the files."""
    has_own_ett = isinstance(given["source"], Mapping) and "ett_seconds" in given["source"]
    config = drafted(values := in_ett(values) if has_own_ett else values)
    source = config.source
    assert source
    unskipped = source.model_copy(update={} if has_own_ett else {"skip_ett": 0.0})
    record = SourceRecord(unskipped, [(plan := Plan(config)).results, plan.fine_folder])
    survey = record.basis
    if _stands_as_it_is(values, survey):
        return values
    if survey.frames < _FEWEST_FRAMES:
        raise InputError(
            f"source.files hold {'one frame' if survey.frames == 1 else 'two frames'}, too few for any noise mode; the "
            f"target `noise` needs {_FEWEST_FRAMES} frames, forecasts need ten, and both need hundreds to be of use"
        )
    ett_seconds = source.ett_seconds
    if not has_own_ett and not 0.05 < _model_speed(survey, ett_seconds) < 0.5:
        ett_seconds = source_times.proposed_ett_seconds(survey)
    if survey.gap_s < 1e-6 * ett_seconds:
        raise InputError(f"source.ett_seconds: {ett_seconds:g} is over a million frames; lower it, or leave it out")
    values = in_ett(overlays.merge(values, [{"source": {"ett_seconds": ett_seconds}}]))
    config = validated(values)
    skip_ett = config.source.skip_ett if config.source else 0.0
    own = own_keys(config, given)
    ensembles = values["ensembles"] if given.get("ensembles") else default_ensembles(survey)
    coarsest = min(int(float(each["cells"])) for each in [*ensembles, *(values.get("assimilations") or [])])
    ratio = max(1, round(survey.cells / coarsest))
    fine = source_times.fine_times(survey, ett_seconds, skip_ett, ratio, own)
    if misfits := _misfits(config, fine):
        fine = source_times.fine_times(survey, ett_seconds, skip_ett, ratio, own, misfits)
    if until_ett := _earlier_end_of_calibration(config, fine):
        own["calibration"]["until_ett"] = until_ett
        fine = source_times.fine_times(survey, ett_seconds, skip_ett, ratio, own, misfits)
    if _is_too_short_to_forecast(config, own, fine):
        own["calibration"]["until_ett"] = until_ett = fine["record_ett"]
    if math.isclose(own["calibration"].get("until_ett", 0), fine["record_ett"]):
        ensembles = ensembles if given.get("ensembles") else _noises(ensembles)
        if fine["record_ett"] < (MIN_SAMPLES - 0.5) * fine["sample_every_ett"]:  # so sample between the frames too
            own["fine"].setdefault("sample_every_ett", fine["sample_every_ett"] / 2)
            fine = source_times.fine_times(survey, ett_seconds, skip_ett, ratio, own, misfits)
    fine = {"cells": survey.cells} | fine
    chosen = {
        "calibration": {"until_ett": until_ett} if until_ett else {},
        "physics": _physics(config, survey, ett_seconds, own["physics"]),
        "fine": fine,
        "forecast": source_times.forecast_times(fine, config.forecast.model_dump(), own),
        "ensembles": ensembles,
    }
    if record.survey.span_s > survey.span_s and "record_ett" not in own["fine"]:
        # Only the record's end moves, so all that was made from its earlier frames is kept.
        until_ett = Plan(validated(overlays.merge(values, [chosen]))).until_ett
        chosen["calibration"] = {"until_ett": until_ett}
        fine["record_ett"] = source_times.record_ett(record.survey, ett_seconds, skip_ett, fine["segment_ett"])
    return overlays.merge(values, [chosen])
