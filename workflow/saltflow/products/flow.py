"""Summaries of the fine flow, and of what coarse-graining does to it and to its coast."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from saltflow.calibration.coarse import coarse_grain
from saltflow.files.netcdf import describing, vorticity_name
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import NORMED_FIELDS, Array, to_corners
from saltflow.model.physics import TERMS
from saltflow.products.parts import layer_axis
from saltflow.products.units import Units, counted
from saltflow.products.variables import FLOW, Quantity, X, Y, coordinates, described, of_flow, spelt_out

_LEAST_EXPLAINED = 0.5
_MOST_DIVERGENCE = 0.2
CHANGES = {
    "straits_closed": ("strait", "closed"),
    "islands_vanished": ("island", "vanished"),
    "islands_formed": ("headland", "became an island"),
}
_MOST_PLACES = 12
VERSIONS = {"fine": "record", "truth": "smoothed record"}


def source_warnings(explained: float, dropped_divergence: float) -> list[str]:
    """Of a source that saltflow's equations do not describe."""
    found = []
    if explained < _LEAST_EXPLAINED:
        found.append(
            f"The fitted physics explains only {max(explained, 0):.0%} of the source's change between frames, so "
            "forecasts may be poor. The flow has physics that saltflow lacks, or its frames are too far apart."
        )
    if dropped_divergence > _MOST_DIVERGENCE:
        found.append(
            f"Up to {dropped_divergence:.0%} of the source's rms velocity is divergent or crosses a coast, and is "
            "left out of every product and uncertainty. If the source has levels, their mean usually loses less."
        )
    return found


def energy_name(basin: Basin) -> str:
    return "kinetic and potential energy" if basin.layers else "kinetic energy"


def summarise_run(
    times_ett: Array, energy: Array, forcing: Array, start: Array, basin: Basin | None = None
) -> xr.Dataset:
    """`start` is a corner field. Times may repeat where segments meet."""
    basin = basin or Basin.of(forcing)
    times, first = np.unique(times_ett, return_index=True)
    axes, term = tuple(basin.axes), TERMS["forcing"]
    at_first = f"{vorticity_name(basin)} at the first time"
    variables = {
        "energy": described("time_ett", energy[first], energy_name(basin), FLOW["energy"]),
        "forcing": described(axes[-forcing.ndim :], forcing, term.meaning, Quantity(term.metres, term.seconds)),
        "starting_vorticity": described(axes, basin.vertex_mean(start), at_first, FLOW["vorticity"]),
    }
    return xr.Dataset(variables, coordinates(time_ett=times, **basin.axes), describing(basin))


def fine_against_truth(
    times_ett: Sequence[float], states: Sequence[tuple[Array, Array]], cells: int, kind: str, basin: Basin | None = None
) -> xr.Dataset:
    """Each state is a fine streamfunction with its corner vorticity."""
    fine = Basin.of(states[0][0], basin)
    coarse, truths = fine.coarser(cells), [coarse_grain(psi, cells, kind, basin=fine) for psi, _ in states]
    coarse_states = [(psi, to_corners(coarse.vorticity_of(psi))) for psi in truths]
    variables = {}
    for version, suffix, on, pairs in (("fine", "_fine", fine, states), ("truth", "", coarse, coarse_states)):
        dimensions = ("time_ett", *layer_axis(on), f"y{suffix}", f"x{suffix}")
        fields = on.variables(np.stack([psi for psi, _ in pairs]), np.stack([on.vertex_mean(q) for _, q in pairs]))
        for name, values in fields.items():
            meaning, quantity = f"{spelt_out(on, name)}: {VERSIONS[version]}", of_flow(name, version)
            variables[f"{name}_{version}"] = described(dimensions, on.masked(values).astype("f4"), meaning, quantity)
        for name, norms in zip(NORMED_FIELDS, np.transpose([on.norms(*pair) for pair in pairs]), strict=True):
            meaning, field = f"L2 norm of {name}: {VERSIONS[version]}", of_flow(name, version)
            quantity = replace(field, metres=field.metres + 1)
            variables[f"{name}_norm_{version}"] = described("time_ett", norms, meaning, quantity)
    axes = coordinates(time_ett=times_ett, **coarse.axes)
    for name, quantity in (("y", replace(Y, rows="y_fine")), ("x", X)):
        axes[f"{name}_fine"] = described(f"{name}_fine", fine.axes[name], f"{name} on the fine grid", quantity)
    return xr.Dataset(variables, axes, describing(coarse) | describing(fine, "_fine"))


def _listed(places: Sequence[tuple[float, float]], units: Units) -> str:
    named = "; ".join(units.place_text(*place) for place in places[:_MOST_PLACES])
    if len(places) > _MOST_PLACES:
        named += f"; and {len(places) - _MOST_PLACES} more"
    return f" (at {named})" if places else ""


def coast_notes(fine: Basin, cells: int, units: Units, lakes: int = 0) -> list[str]:
    """What a coarse grid makes of the coast, in words.

    `lakes` were left out before `fine` was stored. A source's own notes count its lakes.
    """
    if fine.wet is None:
        return []
    lakes += fine.lakes
    coarse, changes = fine.coarser(cells), fine.coast_changes(cells)
    happened = []
    for name, (noun, verb) in CHANGES.items():
        places = getattr(changes, name)
        if places or name != "islands_formed":
            happened.append(f"{counted(len(places), noun)} {verb}{_listed(places, units)}")
    of_fine = f"The fine basin is {fine.wet.mean():.0%} water, with {counted(fine.islands, 'island')}."
    if lakes:
        of_fine += f" It leaves out {counted(lakes, 'lake')} (water that is cut off from the sea)."
    rule = "a cell is wet if more than half of it is water"
    if fine.shrink_land:
        rule = "land shrinks unless it parts two waters"
    return [
        of_fine,
        f"On {cells} cells, where {rule}, {', '.join(happened[:-1])} and "
        f"{happened[-1]}. That leaves {counted(coarse.islands, 'island')}, and cuts off "
        f"{counted(coarse.lakes, 'lake')}.",
    ]
