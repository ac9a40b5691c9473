"""The start file of a source: its basin, and the physics that a wind stress gives or that is fitted."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from saltflow.calibration import budget, sea_budget
from saltflow.files import fine, netcdf, source_index
from saltflow.geometry import grid
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.sources import account, wind
from saltflow.sources.reader import Reader
from saltflow.sources.series import Series

_MOST_PAIRS = 2000
_POOR = 0.5


class Found(NamedTuple):
    basin: Basin
    forcing: Array
    constants: dict[str, Any]
    notes: list[str]


def _of_the_sea(fit: sea_budget.SeaFit, flow: Reader, time_unit: float, *, stress: bool) -> list[tuple[bool, str, str]]:
    radii = fit.basin.stack.radii * flow.geometry.width
    size = account.length if flow.has_units else "{:.3g}".format
    listed = " and ".join(size(float(f"{radius:.3g}")) for radius in radii[np.isfinite(radii)])
    return [
        (flow.stack.fitted, f"deformation {'radii' if ' and ' in listed else 'radius'} {listed}", ""),
        (stress, f"an acceleration along the walls of {fit.stress * flow.geometry.width / time_unit**2:.3g}", "m s-2"),
    ]


def _account(
    fit: budget.Fit | sea_budget.SeaFit,
    asked: Mapping[str, Any],
    flow: Reader,
    time_unit: float,
    more: list[tuple[bool, str, str]],
) -> list[str]:
    forcing = np.sqrt(np.square(fit.forcing[..., flow.model_basin.water]).mean()) / time_unit**2
    damping = " and ".join(f"{each / time_unit:.3g}" for each in np.ravel(fit.damping))
    values = [
        (asked["forcing"], f"a steady forcing of rms {forcing:.3g}", "s-2"),
        (asked["damping"] is None, f"damping{' by layer' * (np.size(fit.damping) > 1)} {damping}", "s-1"),
        (asked["beta"] is None, f"beta {fit.beta / time_unit / flow.geometry.width:.3g}", "m-1 s-1"),
    ]
    found = ", ".join(f"{text} {unit * flow.has_units}".strip() for fitted, text, unit in [*values, *more] if fitted)
    notes = [
        f"Fitted to {fit.pairs} pairs of frames of the calibration period: {found}.",
        f"The fitted equation explains {max(fit.explained, 0):.1%} of the velocity's mean square change between them.",
    ]
    if fit.explained < _POOR:
        notes.append("That is a poor fit: the flow has physics that saltflow lacks, or its frames are too far apart.")
    if isinstance(fit, sea_budget.SeaFit) and fit.at_a_limit:
        notes.append("The radius is at the end of the range tried, so the frames do not fix it; source.radius does.")
    return notes


def physics_of(series: Series, settings: Mapping[str, Any], forcing: Array) -> Found:
    """`forcing` is what the config gives besides the wind."""
    flow, time_unit, notes, constants = series.flow, settings["time_unit"], [], dict[str, Any]()
    basin, more = flow.model_basin, list[tuple[bool, str, str]]()
    if "wind_stress" in settings:
        curl, along, note = wind.forcing(flow, settings["wind_stress"])
        forcing, notes = forcing + time_unit**2 * curl, [note]
        constants = {"stress": along * time_unit**2 / flow.geometry.width} if along else {}
    if not (asked := settings.get("fit")):
        return Found(basin, forcing, constants, notes)
    pairs, known = partial(series.neighbours, asked["until_ett"] * ETT), None if asked["forcing"] else forcing
    fit: budget.Fit | sea_budget.SeaFit
    with flow.open_files:
        if basin.plain:
            fit = budget.fit(pairs(_MOST_PAIRS), known, asked["damping"], asked["beta"])
        else:
            stress = constants.get("stress", 0.0) if "wind_stress" in settings else None
            given = sea_budget.Given(known, asked["damping"], asked["beta"], stress)
            fit = sea_budget.fit(pairs, basin, given, _MOST_PAIRS, coupling=flow.stack.fitted)
            basin, constants = fit.basin, {"stress": fit.stress} if fit.stress else {}
            more = _of_the_sea(fit, flow, time_unit, stress=stress is None and basin.is_channel)
    constants |= {"damping": np.squeeze(fit.damping), "beta": fit.beta, "explained": fit.explained}
    return Found(basin, fit.forcing, constants, notes + _account(fit, asked, flow, time_unit, more))


def write(path: Path, settings: Mapping[str, Any], index: Path, forcing: Array, vorticity: Array) -> list[str]:
    """Returns the file's notes."""
    basin, forcing, constants, notes = physics_of(
        Series(source_index.read(index), settings["source"]), settings, forcing
    )
    with netcdf.create(path, fine.KIND, settings, basin) as dataset:
        netcdf.add(dataset, "forcing", tuple(basin.axes)[-forcing.ndim :], "forcing of the vorticity", forcing)
        # No run starts from a source's start file, so only the box keeps the state that it always had.
        fine.add_state(dataset, grid.to_corners(vorticity) if basin.plain else np.zeros(basin.corner_shape))
        for name, value in constants.items():
            netcdf.add(dataset, name, ("layer",) * np.ndim(value), f"{name}, of the fitted equation", value)
        dataset.notes = "\n".join(notes)
    return notes
