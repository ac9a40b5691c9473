"""Fills the keys that a user leaves open, in a campaign with a source or in SI units."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from saltflow.calibration.eofs import MIN_SAMPLES
from saltflow.campaign.checks import constraints, physics
from saltflow.campaign.checks.written_times import KeysError, drafted, in_ett, refuse_any, validated
from saltflow.campaign.config import overlays
from saltflow.campaign.config.schema import Assimilation, Config
from saltflow.campaign.planning import times
from saltflow.campaign.planning.ocean import beta_at
from saltflow.campaign.planning.plan import Plan, round_down
from saltflow.campaign.planning.record import SourceRecord
from saltflow.errors import InputError
from saltflow.geometry.checks import whole_multiple
from saltflow.keys.times import twin_of
from saltflow.model.physics import ETT, TERMS
from saltflow.sources.case_fields import field_on_grid
from saltflow.sources.survey import SourceSurvey

_SECTIONS = ("physics", "fine", "calibration", "forecast")
_DRIVERS = ("wind_stress", "forcing", "vorticity", "flow", "perturbation")
_FEWEST_FRAMES = 3
_USUAL_DAMPING = 1e-7  # per second
_PERTURBATION = 0.01  # of the top speed
_MOST_PACE = 1e4  # by which a given turnover time may differ from the flow's


def default_ensembles(survey: SourceSurvey) -> list[dict[str, Any]]:
    """The best method, the paper's, and the control, on a grid two or three times coarser."""
    height = survey.rows / survey.cells
    least = max(4, min(64, round(survey.cells / 2.5)), math.ceil(2 / height))
    near = range(least, least + least // 4 + 1)
    cells = min(near, key=lambda count: round(abs(round(count * height) / count - height), 3))  # rows are rounded
    return _ensembles_at(min(cells, survey.cells - 1))


def _ensembles_at(cells: int) -> list[dict[str, Any]]:
    common = {"cells": cells, "members": 12}
    best = {"start": "exact", "noise": "correlated", "deconvolve": True, "amplitude": "fit"}
    return [
        {"name": "improved", **common, **best},
        {"name": "paper", **common},
        {"name": "no_noise", **common, "noise": "none"},
    ]


def _own_keys(config: Config, given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """By section, the checked values of the keys that the user set."""
    typed = {twin_of(key) for key, section, name in overlays.entries(given) if section[name] is not None}
    return {name: {k: v for k, v in getattr(config, name) if twin_of(f"{name}.{k}") in typed} for name in _SECTIONS}


def _twins(config: Config) -> list[Assimilation]:
    return [entry for entry in config.assimilations if entry.observations is None]


# With a source, the keys follow from its files.


def _model_speed(survey: SourceSurvey, ett_seconds: float) -> float:
    return survey.top_speed / survey.width * ett_seconds / ETT


def _stands_as_it_is(values: Mapping[str, Any], survey: SourceSurvey) -> bool:
    """Whether the defaults of the built-in model fit, in which case they hold, as they did before files were asked."""
    config = drafted(values)
    assert config.source
    sensible = not survey.has_units or not 0 < _model_speed(survey, config.source.ett_seconds) < 1e-3
    if sensible and survey.plain and config.physics.forcing is not None and config.fine.cells == survey.cells:
        with suppress(InputError):
            return not constraints.problems(Plan(validated(in_ett(values))))
    return False


def _physics(config: Config, survey: SourceSurvey, ett_seconds: float, given: Mapping[str, Any]) -> dict[str, Any]:
    """What is not given is fitted. A square whose forcing is given keeps the built-in defaults, where they can hold."""
    stated = config.physics
    chosen: dict[str, Any] = {"height": survey.rows / survey.cells}
    if stated.forcing is None:
        chosen["forcing"] = "0" if stated.wind_stress and not Plan(config).wind else "fit"
    if not survey.plain or "forcing" in chosen:
        chosen |= {key: "fit" for key, term in TERMS.items() if term.fitted and term.configured and not term.is_field}
    elif ett_seconds > 100:
        chosen["damping"] = "fit"
    if chosen.get("forcing", stated.forcing) == "fit":
        chosen["bottom"] = "fit"
    return {key: value for key, value in chosen.items() if key not in given}


def _misfits(config: Config, fine: Mapping[str, Any]) -> list[float]:
    """The times of hindcasts and twin experiments, if some do not fall on the frames that `fine` would store."""
    sample, snapshot = fine["sample_every_ett"], fine["snapshot_every_ett"]
    needs = [
        (time, (sample, snapshot)) for entry in _twins(config) for time in (entry.first_ett, entry.every_ett) if time
    ]
    if (hindcast := config.calibration.hindcast.length_ett) is not None:
        needs.append((hindcast, (snapshot, snapshot)))
    fit = all(any(whole_multiple(time, unit) for unit in units) for time, units in needs)
    return [] if fit else [time for time, _ in needs]


def _earlier_end_of_calibration(config: Config, fine: Mapping[str, Any]) -> float | None:
    """Where a forecast or a filter is to start before the record's middle, at which calibration would end."""
    starts = [config.forecast.first_start_ett, *(entry.first_ett for entry in config.assimilations)]
    if config.calibration.until_ett or not any(starts):
        return None
    first = round_down(min(start for start in starts if start), fine["snapshot_every_ett"])
    middle = round_down(fine["record_ett"] / 2, fine["snapshot_every_ett"])
    return first if first < middle else None


def _is_too_short_to_forecast(config: Config, own: times.Given, fine: Mapping[str, Any]) -> bool:
    """Whether half the record cannot calibrate, where the user has asked for no forecast or filter in particular."""
    if "until_ett" in own["calibration"] or own["forecast"].keys() - {"today_ett", "files"} or config.assimilations:
        return False
    half = round_down(fine["record_ett"] / 2, fine["snapshot_every_ett"])
    return bool(half < (MIN_SAMPLES - 0.5) * fine["sample_every_ett"])


def _noises(ensembles: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The kinds of noise alone. Their amplitudes are as measured, since fitting one takes trial forecasts."""
    noisy = (each for each in ensembles if each.get("noise") != "none")
    return [{key: value for key, value in each.items() if key not in ("start", "amplitude")} for each in noisy]


def completed_source(values: Mapping[str, Any], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The merged config, with keys that the user's own overlays, `given`, leave open taken from the files."""
    has_own_ett = isinstance(given["source"], Mapping) and "ett_seconds" in given["source"]
    if has_own_ett:
        values = in_ett(values)
    config = drafted(values)
    source = config.source
    assert source
    unskipped = source.model_copy(update={} if has_own_ett else {"skip_ett": 0.0})
    draft = Plan(config)
    record = SourceRecord(unskipped, [draft.results, draft.fine_folder])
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
        ett_seconds = times.proposed_ett_seconds(survey)
    if survey.gap_s < 1e-6 * ett_seconds:
        raise InputError(f"source.ett_seconds: {ett_seconds:g} is over a million frames; lower it, or leave it out")
    values = in_ett(overlays.merge(values, [{"source": {"ett_seconds": ett_seconds}}]))
    config = validated(values)
    skip_ett = config.source.skip_ett if config.source else 0.0
    own = _own_keys(config, given)
    ensembles = values["ensembles"] if given.get("ensembles") else default_ensembles(survey)
    coarsest = min(int(float(each["cells"])) for each in [*ensembles, *(values.get("assimilations") or [])])
    ratio = max(1, round(survey.cells / coarsest))
    fine_times = partial(times.source_fine_times, survey, ett_seconds, skip_ett, ratio, own)  # sees later keys in `own`
    fine = fine_times()
    if misfits := _misfits(config, fine):
        fine = fine_times(misfits)
    if until_ett := _earlier_end_of_calibration(config, fine):
        own["calibration"]["until_ett"] = until_ett
        fine = fine_times(misfits)
    if _is_too_short_to_forecast(config, own, fine):
        own["calibration"]["until_ett"] = until_ett = fine["record_ett"]
    if math.isclose(own["calibration"].get("until_ett", 0), fine["record_ett"]):
        ensembles = ensembles if given.get("ensembles") else _noises(ensembles)
        if fine["record_ett"] < (MIN_SAMPLES - 0.5) * fine["sample_every_ett"]:  # so sample between the frames too
            own["fine"].setdefault("sample_every_ett", fine["sample_every_ett"] / 2)
            fine = fine_times(misfits)
    fine = {"cells": survey.cells} | fine
    chosen: dict[str, Any] = {
        "calibration": {"until_ett": until_ett} if until_ett else {},
        "physics": _physics(config, survey, ett_seconds, own["physics"]),
        "fine": fine,
        "forecast": times.forecast_times(fine, config.forecast.model_dump(), own),
        "ensembles": ensembles,
    }
    if record.survey.span_s > survey.span_s and "record_ett" not in own["fine"]:
        # Only the record's end moves, so all that was made from its earlier frames is kept.
        until_ett = Plan(validated(overlays.merge(values, [chosen]))).until_ett
        chosen["calibration"] = {"until_ett": until_ett}
        longer = times.record_ett(record.survey, ett_seconds, skip_ett, fine["segment_ett"])
        is_whole = math.isclose(until_ett, fine["record_ett"])  # and stays so, until a forecast can be scored
        if not is_whole or longer > until_ett + chosen["forecast"]["length_ett"] - 1e-9:
            fine["record_ett"] = longer
    return overlays.merge(values, [chosen])


# In a case in SI units, they follow from its physics.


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
    refuse_any(list(constraints.rows(plan)) or physics.fields(plan))
    try:
        start = given.model_dump()["vorticity"]
        vorticity = field_on_grid(start, plan.rough_cells, "physics.vorticity", plan.height, "frequency")
        guess = float(f"{ocean.top_speed(*plan.rough_forcing, vorticity):.2g}")
    except InputError as error:
        raise KeysError(str(error)) from None
    if not (speed := given.speed or guess):
        raise KeysError(
            "physics: nothing moves the water; give a wind_stress that varies, or a flow, a forcing or a perturbation"
        )
    least, most, _ = physics.RANGES["speed"]
    if not least <= (fastest := max(speed, guess)) <= most:
        drivers = " or ".join(f"physics.{key}" for key in _DRIVERS if getattr(given, key) not in (None, "0"))
        raise KeysError(f"{drivers}: would move the water at about {fastest:.2g} m/s; check that it is in SI units")
    usual = ocean.turnover_seconds(speed)
    if given.ett_seconds and not 1 / _MOST_PACE < given.ett_seconds / usual < _MOST_PACE:
        raise KeysError(
            f"physics.ett_seconds: is {given.ett_seconds:g}, but with this physics.width and physics.speed an eddy "
            f"turns in about {usual:.2g} s; correct one of them, or leave it out"
        )
    return {
        "speed": speed,
        "ett_seconds": given.ett_seconds or times.round_duration(usual),
        "perturbation": _PERTURBATION * speed if given.perturbation is None else given.perturbation,
    }


def _usual_cells(plan: Plan) -> int:
    """The coarse grid that is nearest to four times coarser."""
    cells = plan.config.fine.cells
    nested = [n for n in range(4, cells, 4) if not cells % n and abs(n * plan.height - round(n * plan.height)) < 1e-9]
    return min(nested, key=lambda count: abs(cells / count - 4.1), default=max(4, cells // 4))


def _other_times(config: Config) -> list[float]:
    """Those of hindcasts and twin experiments, which have to fall on stored frames."""
    of_twins = [time for entry in _twins(config) for time in (entry.first_ett, entry.every_ett, entry.last_ett)]
    return [time for time in (*of_twins, config.calibration.hindcast.length_ett) if time]


def completed_ocean(values: Mapping[str, Any], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The merged config, with the keys that the user's own overlays, `given`, leave open."""
    config = drafted(values)
    values = overlays.merge(values, [{"physics": _constants(config, _own_keys(config, given)["physics"])}])
    draft = Plan(drafted(values))
    ensembles = values["ensembles"] if given.get("ensembles") else _ensembles_at(_usual_cells(draft))
    values = in_ett(overlays.merge(values, [{"physics": _pace(draft), "ensembles": ensembles}]))
    config = validated(values)
    plan = Plan(config)
    own = _own_keys(config, given)
    fine = times.ocean_fine_times(plan, own, _other_times(config))
    forecast = times.forecast_times(config.fine.model_dump() | fine, config.forecast.model_dump(), own)
    forecast["step_scale"] = own["forecast"].get("step_scale") or times.forecast_step_scale(plan)
    return overlays.merge(values, [{"fine": fine, "forecast": forecast}])
