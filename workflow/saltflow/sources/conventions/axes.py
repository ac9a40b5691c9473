"""Finding the variables and axes of a foreign file, and checking that its grid is uniform."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import validity
from saltflow.sources.conventions.formats import open_file as open_file

_AXIS_NAMES = {
    "x": ("x", "xc", "xg", "xq", "x_coord", "easting", "lon", "longitude", "projection_x_coordinate"),
    "y": ("y", "yc", "yg", "yq", "y_coord", "northing", "lat", "latitude", "projection_y_coordinate"),
    "time": ("time", "t", "times", "date", "ocean_time", "scrum_time", "time_counter", "valid_time"),
}


def find_variable(dataset: xr.Dataset, usual_names: Sequence[str]) -> str | None:
    for name, variable in dataset.data_vars.items():
        if {str(name).lower(), variable.attrs.get("standard_name")}.intersection(usual_names):
            return str(name)
    return None


def named_variable(dataset: xr.Dataset, name: str, path: Path, key: str) -> xr.DataArray:
    if name not in dataset.variables:
        raise InputError(f"{path} has no variable {name} ({key}); it holds {', '.join(map(str, dataset.variables))}")
    return dataset[name]


def find_axis(
    dataset: xr.Dataset, field: xr.DataArray, axis: str, given: str | None, path: Path, section: str
) -> xr.DataArray:
    """The coordinate variable of `field` along x, y or time. Time may be a scalar."""
    candidates = [
        dataset[name]
        for name, variable in dataset.variables.items()
        if set(variable.dims) <= set(field.dims) and variable.ndim in ((0, 1) if axis == "time" else (1,))
    ]
    for candidate in sorted(candidates, key=lambda candidate: candidate.name not in field.dims):
        marked = str(candidate.attrs.get("axis", "")).lower() == axis[0]
        named = {str(candidate.name).lower(), candidate.attrs.get("standard_name")}.intersection(_AXIS_NAMES[axis])
        dated = axis == "time" and " since " in str(candidate.attrs.get("units", ""))
        if candidate.name == given or (not given and (marked or named or dated)):
            return candidate
    raise InputError(
        f"cannot find the {axis} coordinate of {field.name} in {path}; set {section}.{axis} to one of its "
        f"coordinates ({', '.join(str(candidate.name) for candidate in candidates) or 'it has none: add them'})"
    )


def _even_length(coordinate: xr.DataArray, path: Path) -> float:
    if "degree" in str(coordinate.attrs.get("units", "")):
        raise InputError(f"{coordinate.name} in {path} is in degrees; regrid the data to a Cartesian grid")
    values = coordinate.values.astype(float)
    steps, length = np.diff(values), values[-1] - values[0]
    rounding = 2 * np.finfo(np.float32).eps * np.abs(values).max() * (coordinate.dtype == np.float32)
    if len(values) < 2 or not length or not np.abs(steps - steps.mean()).max() <= 1e-2 * abs(steps.mean()) + rounding:
        raise InputError(f"{coordinate.name} in {path} is unevenly spaced; interpolate the data to a uniform grid")
    return float(length)


def on_square(
    field: xr.DataArray, x: xr.DataArray, y: xr.DataArray, path: Path, *leading: str, shape: float = 1.0
) -> tuple[xr.DataArray, float]:
    """The field, still unread, as `[*leading, y, x]` with ascending axes; and the width of its box.

    `shape` is the height that the box must have, over its width.
    """
    lengths = {x.dims[0]: _even_length(x, path), y.dims[0]: _even_length(y, path)}
    if len(lengths) < 2:
        raise InputError(f"x and y in {path} run along the same dimension; the data must be on a grid")
    width, height = (abs(length) for length in lengths.values())
    if abs(shape * width - height) > (1e-3 if shape == 1 else 0.02) * shape * width:  # a source's rows are rounded
        wanted = "a square" if shape == 1 else f"one whose height is {shape:.6g} of its width"
        raise InputError(f"the box in {path} is {width:g} by {height:g}; with this physics.height it needs {wanted}")
    others = [dimension for dimension in field.dims if dimension not in (*lengths, *leading)]
    for dimension in others:
        if field.sizes[dimension] > 1:
            raise InputError(f"{field.name} in {path} also varies along {dimension}; select one {dimension} first")
    flips = {dimension: slice(None, None, -1) for dimension, length in lengths.items() if length < 0}
    return field.isel(dict.fromkeys(others, 0) | flips).transpose(*leading, y.dims[0], x.dims[0]), width


def complete_values(field: xr.DataArray, where: str) -> Array:
    values = validity.masked(field, field.values)
    if missing := np.count_nonzero(np.isnan(values)):
        raise InputError(
            f"{field.name} in {where} has {missing} missing values; the flow must fill the box, so fill them"
        )
    return values
