"""The start of a source: its basin, and the physics that a wind stress gives or that is fitted."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from saltflow.calibration import budget
from saltflow.model.physics import ETT, TERMS, Physics, Term
from saltflow.model.starting import Start
from saltflow.sources import description, wind
from saltflow.sources.reader import Reader
from saltflow.sources.series import Series

_POOR = 0.5
_PHRASES = {"forcing": "a steady forcing of rms", "stress": "an acceleration along the walls of"}


def _told(term: Term, fit: budget.Fit, flow: Reader, time_unit: float) -> str:
    """A fitted term, in the source's own units."""
    values = getattr(fit.physics, term.key)
    if term.is_field:
        values = np.sqrt(np.square(values[..., fit.basin.water]).mean())
    values = np.ravel(values) / term.in_model_units(1.0, flow.geometry.width, time_unit)
    name = _PHRASES.get(term.key, term.meaning) + (" by layer" if len(values) > 1 else "")
    listed = " and ".join(f"{each:.3g}" for each in values)
    return f"{name} {listed} {term.si_units}" if flow.has_units else f"{name} {listed}"


def _told_radii(fit: budget.Fit, flow: Reader) -> str:
    radii = fit.basin.stack.radii * flow.geometry.width
    size = description.length if flow.has_units else "{:.3g}".format
    listed = [size(float(f"{radius:.3g}")) for radius in radii[np.isfinite(radii)]]
    return f"deformation {'radii' if len(listed) > 1 else 'radius'} {' and '.join(listed)}"


def _account(fit: budget.Fit, unknown: Collection[str], flow: Reader, time_unit: float) -> list[str]:
    terms = [term for key, term in TERMS.items() if key in unknown]
    found = [_told(term, fit, flow, time_unit) for term in terms if term.configured]
    if flow.stack.fitted:
        found.append(_told_radii(fit, flow))
    found += [_told(term, fit, flow, time_unit) for term in terms if not term.configured]
    notes = [
        f"Fitted to {fit.pairs} pairs of frames of the calibration period: {', '.join(found)}.",
        f"The fitted equation explains {max(fit.explained, 0):.1%} of the velocity's mean square change between them.",
    ]
    if fit.explained < _POOR:
        notes.append("That is a poor fit: the flow has physics that saltflow lacks, or its frames are too far apart.")
    if fit.at_a_limit:
        notes.append("The radius is at the end of the range tried, so the frames do not fix it; source.radius does.")
    return notes


def _fitted(start: Start, series: Series, settings: Mapping[str, Any]) -> Start:
    """In the settings' `fit`, a field that is to be fitted is true, and a number None."""
    flow, asked = series.flow, settings["fit"]
    unknown = {key for key in TERMS if key in asked and (asked[key] is True or asked[key] is None)}
    numbers = {key: asked[key] for key, term in TERMS.items() if key in asked.keys() - unknown and not term.is_field}
    if start.basin.is_channel and "wind_stress" not in settings:
        unknown.add("stress")
    pairs, given = partial(series.neighbours, asked["until_ett"] * ETT), Physics(**start.terms | numbers)
    with flow.open_files:
        fit = budget.fit(pairs, start.basin, given, unknown, coupling=flow.stack.fitted)
    values = {key: value for key, value in vars(fit.physics).items() if key in TERMS and TERMS[key].is_stated(value)}
    terms = {key: value if TERMS[key].is_field else np.squeeze(value) for key, value in values.items()}
    notes = start.notes + _account(fit, unknown, flow, settings["time_unit"])
    return replace(start, basin=fit.basin, terms=terms, notes=notes, explained=fit.explained)


def start_of(series: Series, settings: Mapping[str, Any], given: Start) -> Start:
    """`given` is what the config gives besides the wind."""
    flow, time_unit = series.flow, settings["time_unit"]
    basin, terms, notes = flow.model_basin, dict(given.terms), []
    if "wind_stress" in settings:
        curl, along, note = wind.forcing(flow, settings["wind_stress"])
        terms["forcing"] = terms["forcing"] + time_unit**2 * curl
        if along:
            terms["stress"] = along * time_unit**2 / flow.geometry.width
        notes.append(note)
    # No run starts from a source's start, so only the box keeps the state that it always had.
    start = Start(basin, terms, given.state if basin.plain else np.zeros(basin.corner_shape), notes)
    return _fitted(start, series, settings) if "fit" in settings else start
