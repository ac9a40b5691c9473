"""Axes in degrees: those that lack their units, and longitudes that start again at 0 or at -180."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from saltflow.model.grid import Array
from saltflow.sources.conventions import dimensions, units

ASSUMED = "degrees_by_name"  # in the encoding of a coordinate that only its name shows to be in degrees
_AXES = (("longitude", "degrees_east", 720), ("latitude", "degrees_north", 90))


def _replaced(dataset: xr.Dataset, name: object, variable: xr.Variable) -> xr.Dataset:
    return dataset.assign_coords({name: variable}) if name in dataset.coords else dataset.assign({name: variable})


def labelled(dataset: xr.Dataset, x: xr.DataArray, y: xr.DataArray, *, by_name: bool) -> xr.Dataset:
    """With units on x and y if they have none, but are a longitude and a latitude."""
    changed = {}
    for coordinate, (word, unit, largest) in zip((x, y), _AXES, strict=True):
        if units.stated(coordinate):
            continue
        standard_name = dimensions.without_location(str(coordinate.attrs.get("standard_name", "")))
        declared = standard_name in (word, f"grid_{word}")
        said = f"{coordinate.name} {coordinate.attrs.get('long_name', '')}".lower()
        named = by_name and not standard_name and re.search(rf"\b(r|nav_|geo)?{word[:3]}", said)
        if not (declared or named) or coordinate.dtype.kind not in "fiu" or np.abs(coordinate.values).max() > largest:
            return dataset
        changed[coordinate.name] = variable = coordinate.variable.copy()
        variable.attrs["units"], variable.encoding[ASSUMED] = unit, not declared
    for name, variable in changed.items():
        dataset = _replaced(dataset, name, variable)
    return dataset


def unwrapped(dataset: xr.Dataset, x: xr.DataArray) -> xr.Dataset:
    """With longitudes that run on past the jump. Columns that were sorted across it go back to their places."""
    if not units.in_degrees(x) or not (np.abs(np.diff(x.values)) > 180).any():
        return dataset
    values = np.unwrap(x.values.astype(float), period=360)
    dataset = _replaced(dataset, x.name, xr.Variable(x.dims, values, x.attrs, x.encoding))
    steps = np.diff(values)
    return dataset if (steps > 0).all() or (steps < 0).all() else dataset.isel({x.dims[0]: np.argsort(values)})


def difference(one: Array, other: Array) -> Array:
    """The shorter way round."""
    return np.asarray(one - other - 360 * np.round((one - other) / 360))


def together(parts: Sequence[Array]) -> list[Array]:
    """The longitudes of several tiles, moved by whole turns if that brings them closer."""
    moved = [each - 360 * np.round((each[0] - parts[0][0]) / 360) for each in parts]
    return moved if np.ptp(np.concatenate(moved)) < np.ptp(np.concatenate(parts)) else list(parts)
