"""The fields that a config gives, as formulas or NetCDF files, and the start of a fine run that they make."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import formula, grid
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import Layers
from saltflow.model.physics import CONFIGURED_FIELDS, TERMS
from saltflow.model.starting import Start, disturbance
from saltflow.sources import land


def _read(spec: Mapping[str, Any], key: str, height: float) -> Array:
    from saltflow.conventions import axes, gridded  # these import xarray, which a formula does without

    path = Path(spec["file"])
    with gridded.open_file(path) as dataset:
        fields = [str(name) for name, variable in dataset.data_vars.items() if variable.ndim >= 2]
        if not spec["variable"] and len(fields) != 1:
            raise InputError(
                f"set {key}.variable to the field to take from {path}: it holds {', '.join(fields) or 'none'}"
            )
        field = gridded.named_variable(dataset, spec["variable"] or fields[0], path, f"{key}.variable")
        x, y = (axes.find_axis(dataset, field, axis, spec[axis], path, key) for axis in "xy")
        return gridded.complete_values(gridded.on_square(field, x, y, path, shape=height)[0], str(path))


def field_on_grid(spec: str | Mapping[str, Any], cells: int, key: str, height: float = 1.0) -> Array:
    """Vertex values. A file's outermost points are taken as the walls, and its values interpolated bilinearly."""
    if isinstance(spec, str):
        return formula.evaluate(spec, cells, height)
    values = _read(spec, key, height)
    for count in (cells, grid.rows_for(cells, height)):
        given = grid.axis(grid.cells_of(values))
        values = np.stack([np.interp(grid.axis(count), given, row) for row in values], axis=1)
    return values


def in_si(spec: str | Mapping[str, Any], cells: int, key: str, height: float, quantity: str) -> Array:
    """As `field_on_grid`, but a file's stated units are converted to those of the `quantity`."""
    if isinstance(spec, str):
        return field_on_grid(spec, cells, key, height)
    spec = {**spec, "file": Path(spec["file"]).expanduser()}
    values = field_on_grid(spec, cells, key, height)
    from saltflow.conventions import axes as axes
    from saltflow.conventions import (
        gridded,
        units,  # imports xarray, which a formula does without
    )

    with gridded.open_file(spec["file"]) as dataset:
        name = spec["variable"] or next(name for name, each in dataset.data_vars.items() if each.ndim >= 2)
        stated = units.stated(dataset[name])
    if (factor := units.in_si(stated, quantity) if stated else 1.0) is None:
        raise InputError(f"{key}: {name} has the units {stated!r}, which are not those of a {quantity}; correct them")
    return factor * values


def _stress(spec: str | Mapping[str, Any], axis: str, cells: int, height: float) -> Array:
    key = f"physics.wind_stress.{axis}"
    if not isinstance(spec, str) and not spec["file"]:
        raise InputError(f"{key}.file: is required, since there is no source to hold {spec['variable']}")
    located = spec if isinstance(spec, str) else {"x": None, "y": None, **spec}
    return in_si(located, cells, key, height, "stress")


def curl_and_push(stress: Mapping[str, Any], cells: int, height: float, periodic: bool) -> tuple[Array, float]:
    """The curl at the vertices, in Pa per basin width; and the mean eastward stress on the two walls, in Pa."""
    east, north = (_stress(stress[axis], axis, cells, height) for axis in "xy")
    if periodic:
        around = np.hstack([north[:, -2:-1], north[:, :-1], north[:, :2]])
        along_x = (around[:, 2:] - around[:, :-2]) / 2
    else:
        along_x = np.gradient(north, axis=1)
    # One-sided differences of first order at the walls make the curl's integral the wind's circulation exactly.
    return cells * (along_x - np.gradient(east, axis=0)), float(east[[0, -1], :-1].mean())


def _fields_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The terms that the config gives as fields, in the model's units."""
    fields, units = {}, (settings.get("length_unit", 1.0), settings["time_unit"])
    for key in CONFIGURED_FIELDS:
        if key in settings:
            given = field_on_grid(settings[key], settings["cells"], f"physics.{key}", settings["height"])
            fields[key] = TERMS[key].in_model_units(given, *units)
    return fields


def start_of(settings: Mapping[str, Any]) -> Start:
    """From the settings of the start's job. A source's start builds on this one."""
    cells, height, terms = settings["cells"], settings["height"], _fields_of(settings)
    vorticity_field = settings["vorticity"], cells, "physics.vorticity", height
    if not (case := settings.get("case")):
        return Start(Basin.of(terms["forcing"]), terms, grid.to_corners(field_on_grid(*vorticity_field)))

    shape = cells, height, case["periodic"]
    wet, notes, warnings = land.wet_cells(case["land"], *shape) if case["land"] else (None, [], [])
    basin = Basin(*shape, wet, Layers(**case["layers"]) if case["layers"] else None)
    vorticity = np.zeros(basin.shape)
    vorticity += (
        settings["time_unit"] * in_si(*vorticity_field, "frequency")
        if case["in_si"]
        else field_on_grid(*vorticity_field)
    )
    if case["disturbance"]:
        vorticity += disturbance(basin, **case["disturbance"])
    numbers = {"damping": case["damping"]} if case["damping"] else {}
    if "wind_stress" in settings:
        curl, push = curl_and_push(settings["wind_stress"], *shape)
        terms["forcing"] += case["per_pascal"] * curl
        if push and basin.is_channel:
            numbers["stress"] = case["per_pascal"] * push
    if basin.periodic:
        for field in (vorticity, *terms.values()):
            field[..., -1] = field[..., 0]
    return Start(basin, terms | numbers, grid.to_corners(vorticity), notes, warnings)
