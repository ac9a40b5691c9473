"""A source's physics: what a wind stress gives, and what is fitted, on its own grid and on each coarse one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from saltflow.calibration import bottom, budget
from saltflow.calibration.budget import VIEWS, Fit, Pair, View
from saltflow.geometry.basin import Basin
from saltflow.geometry.coarsening import averaged
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT, TERMS, Physics, Term
from saltflow.model.starting import Start
from saltflow.sources import description, wind
from saltflow.sources.series import Series

_PHRASES = {
    "forcing": "a steady forcing of rms",
    "stress": "an acceleration along the walls of",
    "bottom": "a bottom whose potential vorticity spans",
}
_BOTTOMS = {
    (False, False): "The floor is taken as flat, since no bottom explains clearly more of frames that were held back.",
    (True, False): "The bottom is the source's own floor, with a fitted weight.",
    (False, True): "The bottom is fitted to the frames, on smooth knots.",
    (True, True): "The bottom is the source's own floor with a fitted weight, corrected on smooth knots.",
}


def _told(term: Term, fit: Fit, scales: Mapping[str, Any]) -> str:
    """A fitted term, in the source's own units."""
    values = getattr(fit.physics, term.key)
    if term.is_field:
        values = values[..., fit.basin.water]
        values = np.ptp(values) if term.key == "bottom" else np.sqrt(np.square(values).mean())
    values = np.ravel(values) / term.in_model_units(1.0, scales["length_unit"], scales["time_unit"])
    name = _PHRASES.get(term.key, term.meaning) + (" by layer" if len(values) > 1 else "")
    listed = " and ".join(f"{each:.3g}" for each in values)
    return f"{name} {listed} {term.si_units}" if scales["has_units"] else f"{name} {listed}"


def _told_radii(fit: Fit, scales: Mapping[str, Any]) -> str:
    radii = fit.basin.stack.radii * scales["length_unit"]
    size = description.length if scales["has_units"] else "{:.3g}".format
    listed = [size(float(f"{radius:.3g}")) for radius in radii[np.isfinite(radii)]]
    return f"deformation {'radii' if len(listed) > 1 else 'radius'} {' and '.join(listed)}"


def _account(fit: Fit, unknown: Collection[str], scales: Mapping[str, Any], *, coupling: bool) -> list[str]:
    terms = [term for key, term in TERMS.items() if key in unknown]
    found = [_told(term, fit, scales) for term in terms if term.configured]
    if coupling:
        found.append(_told_radii(fit, scales))
    found += [_told(term, fit, scales) for term in terms if not term.configured]
    if "wind" in unknown:
        found.append(f"a weight of {fit.wind_weight:.2f} on the wind")
    notes = [
        f"Fitted to {fit.pairs} pairs of frames of the calibration period: {', '.join(found) or 'nothing'}.",
        f"The fitted equation explains {max(fit.explained, 0):.1%} of the velocity's mean square change between them.",
    ]
    if fit.at_a_limit:
        notes.append("The radius is at the end of the range tried, so the frames do not fix it; source.radius does.")
    return notes


def _asked(asked: Mapping[str, Any], basin: Basin, *, steady_wind: bool) -> tuple[set[str], dict[str, Any]]:
    """The terms to fit, and the numbers that are given. A field that is to be fitted is true, and a number None."""
    unknown = {key for key in TERMS if key in asked and (asked[key] is True or asked[key] is None)}
    numbers = {key: asked[key] for key, term in TERMS.items() if key in asked.keys() - unknown and not term.is_field}
    return unknown | ({"stress"} if basin.is_channel and not steady_wind else set()), numbers


def _fitted(start: Start, series: Series, settings: Mapping[str, Any]) -> Start:
    flow, asked = series.flow, settings["fit"]
    unknown, numbers = _asked(asked, start.basin, steady_wind="wind_stress" in settings)
    pairs, given = partial(series.neighbours, asked["until_ett"] * ETT), Physics(**start.terms | numbers)
    with flow.open_files:
        fit = budget.fit(pairs, start.basin, given, unknown, coupling=flow.stack.fitted)
    scales = {"length_unit": flow.geometry.width, "time_unit": settings["time_unit"], "has_units": flow.has_units}
    notes = start.notes + _account(fit, unknown, scales, coupling=flow.stack.fitted)
    return replace(start, basin=fit.basin, terms=fit.terms, notes=notes, explained=fit.explained)


def on_coarse_grid(
    pairs: Sequence[Pair], fine: Basin, terms: Mapping[str, Any], floor: Array | None, settings: Mapping[str, Any]
) -> tuple[dict[View, Fit], list[str]]:
    """A fit for each view of the smoothed `pairs`, and notes. `terms` are the start's, on the coarse grid.

    `floor`, on the `fine` grid, is the bottom that is given, or the shape of the one to fit. The deconvolved flow
    decides that shape, the coupling and the wind's weight for all the views.
    """
    basin, notes = fine.coarser(settings["cells"]), list[str]()
    unknown, numbers = _asked(settings["fit"], basin, steady_wind=settings["steady_wind"])
    unknown |= {"wind"} if "forcing" in unknown and np.ndim(pairs[0].wind) else set()
    floor = None if floor is None else averaged(floor, fine, basin)
    on_top = np.reshape(terms["forcing"], (-1, *basin.shape[-2:]))[0]
    given = Physics(**{**terms, **numbers, "forcing": on_top, "bottom": floor})
    undone = partial(basin.deconvolve, kind=settings["filter"])
    sharp = [pair._replace(earlier=undone(pair.earlier), later=undone(pair.later)) for pair in pairs]

    def fitted(some: Sequence[Pair], basin: Basin, unknown: Collection[str], *, coupling: bool = False) -> Fit:
        def spread(most: int) -> Sequence[Pair]:
            return some[:: -(-len(some) // most)]

        return budget.fit(spread, basin, given, unknown, coupling=coupling, terms_of=Basin.model_budget)

    if settings.get("bottom") == "fit":
        found = bottom.find(sharp, basin, given, unknown, floor)
        given, notes = replace(given, bottom=found.bottom), [_BOTTOMS[found.of_floor, found.of_knots]]
        unknown |= set() if found.bottom is None else {"bottom"}
    first = fitted(sharp, basin, unknown, coupling=settings["fits_coupling"])
    fits, others = {View(): first}, unknown - {"wind"}
    for view in VIEWS[1:]:
        seen, weight = pairs if view.smoothed else sharp, first.wind_weight
        seen = [pair._replace(wind=weight * pair.wind, stress=weight * pair.stress) for pair in seen]
        fits[view] = fitted(seen, first.basin.with_order(view.order), others)
    notes = _account(first, unknown, settings, coupling=settings["fits_coupling"]) + notes
    return fits, [f"On {basin.cells} cells: {note}" for note in notes]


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
