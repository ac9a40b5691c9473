"""The start file of a source whose forcing comes from a wind stress, or whose physics is fitted."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.calibration import budget
from saltflow.files import fine, netcdf, source_index
from saltflow.model import grid
from saltflow.model.grid import Array
from saltflow.model.physics import ETT
from saltflow.sources import wind
from saltflow.sources.flow import Flow
from saltflow.sources.series import Series

_MOST_PAIRS = 2000
_POOR = 0.5


def _account(fit: budget.Fit, asked: Mapping[str, Any], flow: Flow, time_unit: float) -> list[str]:
    values = [
        (
            asked["forcing"],
            f"a steady forcing of rms {np.sqrt(np.square(fit.forcing).mean()) / time_unit**2:.3g}",
            "s-2",
        ),
        (asked["damping"] is None, f"damping {fit.damping / time_unit:.3g}", "s-1"),
        (asked["beta"] is None, f"beta {fit.beta / time_unit / flow.geometry.width:.3g}", "m-1 s-1"),
    ]
    found = ", ".join(text + f" {unit}" * flow.has_units for fitted, text, unit in values if fitted)
    notes = [
        f"Fitted to {fit.pairs} pairs of frames of the calibration period: {found}.",
        f"The fitted equation explains {max(fit.explained, 0):.1%} of the velocity's mean square change between them.",
    ]
    if fit.explained < _POOR:
        notes.append("That is a poor fit: the flow has physics that saltflow lacks, or its frames are too far apart.")
    return notes


def physics_of(series: Series, settings: Mapping[str, Any], forcing: Array) -> tuple[Array, dict[str, Any], list[str]]:
    """The whole forcing, the fitted numbers, and notes on them. `forcing` is what the config gives besides."""
    time_unit, notes, scalars = settings["time_unit"], [], {}
    if "wind_stress" in settings:
        curl, note = wind.forcing(series.flow, settings["wind_stress"])
        forcing, notes = forcing + time_unit**2 * curl, [note]
    if asked := settings.get("fit"):
        with series.flow.shelf:
            pairs = series.neighbours(asked["until_ett"] * ETT, _MOST_PAIRS)
            fit = budget.fit(pairs, None if asked["forcing"] else forcing, asked["damping"], asked["beta"])
        forcing, scalars = fit.forcing, {"damping": fit.damping, "beta": fit.beta, "explained": fit.explained}
        notes += _account(fit, asked, series.flow, time_unit)
    return forcing, scalars, notes


def write(path: Path, settings: Mapping[str, Any], index: Path, forcing: Array, vorticity: Array) -> list[str]:
    """Returns the file's notes."""
    forcing, scalars, notes = physics_of(Series(source_index.read(index), settings["source"]), settings, forcing)
    with netcdf.create_on(path, fine.KIND, settings, forcing) as dataset:
        netcdf.add(dataset, "forcing", ("y", "x"), "forcing of the vorticity", forcing)
        fine.add_state(dataset, grid.to_corners(vorticity))
        for name, value in scalars.items():
            netcdf.add(dataset, name, (), f"{name}, of the fitted equation", value)
        dataset.notes = "\n".join(notes)
    return notes
