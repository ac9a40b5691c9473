"""Fills the keys that a user leaves open from the source's files."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from saltflow.campaign.checks import constraints
from saltflow.campaign.config import overlays
from saltflow.campaign.config.schema import Config
from saltflow.campaign.planning import source_times
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.planning.record import SourceRecord
from saltflow.errors import InputError
from saltflow.model.physics import ETT
from saltflow.sources.survey import Survey

_SECTIONS = ("source", "physics", "fine", "calibration", "forecast")


def default_ensembles(survey: Survey) -> list[dict[str, Any]]:
    """The best method, the paper's, and the control, on a grid two or three times coarser."""
    height = survey.rows / survey.cells
    least = max(4, min(64, round(survey.cells / 2.5)), math.ceil(2 / height))
    near = range(least, least + least // 4 + 1)
    cells = min(near, key=lambda count: round(abs(round(count * height) / count - height), 3))  # rows are rounded
    common = {"cells": min(cells, survey.cells - 1), "members": 12}
    best = {"start": "exact", "noise": "correlated", "deconvolve": True, "amplitude": "fit"}
    return [
        {"name": "improved", **common, **best},
        {"name": "paper", **common},
        {"name": "no_noise", **common, "noise": "none"},
    ]


def _model_speed(survey: Survey, ett_seconds: float) -> float:
    return survey.top_speed / survey.width * ett_seconds / ETT


def _stands_as_it_is(config: Config, survey: Survey) -> bool:
    """Whether the defaults of the built-in model fit, in which case they hold, as they did before files were asked."""
    assert config.source
    covered = survey.span_s / config.source.ett_seconds - config.source.skip_ett >= config.fine.record_ett * (1 - 1e-6)
    sensible = not survey.has_units or not 0 < _model_speed(survey, config.source.ett_seconds) < 1e-3
    fits = survey.plain and config.physics.forcing is not None and config.fine.cells == survey.cells
    return fits and covered and sensible and not constraints.problems(Plan(config))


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


def completed(values: Mapping[str, Any], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The merged config, with keys that the user's own overlays, `given`, leave open taken from the files."""
    try:
        config = Config.model_validate(values)
    except ValidationError:
        return values  # which the checks that follow describe
    source = config.source
    if not source or source.clashes:
        return values
    own = {
        name: {key: value for key, value in getattr(config, name) if (given.get(name) or {}).get(key) is not None}
        for name in _SECTIONS
    }
    unskipped = source.model_copy(update={"skip_ett": 0.0} if "ett_seconds" not in own["source"] else {})
    record = SourceRecord(unskipped, [(plan := Plan(config)).results, plan.fine_folder])
    survey = record.basis
    if _stands_as_it_is(config, survey):
        return values
    if survey.frames < 2:
        raise InputError(
            "source.files hold one frame; a campaign needs a record of ten or more, and hundreds to be of use"
        )
    ett_seconds = source.ett_seconds
    if "ett_seconds" not in own["source"] and not 0.05 < _model_speed(survey, ett_seconds) < 0.5:
        ett_seconds = source_times.proposed_ett_seconds(survey)
    if survey.gap_s < 1e-6 * ett_seconds:
        raise InputError(f"source.ett_seconds: {ett_seconds:g} is over a million frames; lower it, or leave it out")
    ensembles = values["ensembles"] if given.get("ensembles") else default_ensembles(survey)
    coarsest = min(int(float(each["cells"])) for each in [*ensembles, *(values.get("assimilations") or [])])
    ratio = max(1, round(survey.cells / coarsest))
    fine = {"cells": survey.cells} | source_times.fine_times(survey, ett_seconds, source.skip_ett, ratio, own)
    chosen = {
        "source": {"ett_seconds": ett_seconds},
        "physics": _physics(config, survey, ett_seconds, own["physics"]),
        "fine": fine,
        "forecast": source_times.forecast_times(fine, config.forecast.model_dump(), own),
        "ensembles": ensembles,
    }
    if record.survey.span_s > survey.span_s and "record_ett" not in own["fine"]:
        # Only the record's end moves, so all that was made from its earlier frames is kept.
        until_ett = Plan(Config.model_validate(overlays.merge(values, [chosen]))).until_ett
        chosen["calibration"] = {"until_ett": until_ett}
        fine["record_ett"] = source_times.record_ett(record.survey, ett_seconds, source.skip_ett, fine["segment_ett"])
    return overlays.merge(values, [chosen])
