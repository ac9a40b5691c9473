"""The selections that turn a variable's axes the right way round, and take off levels that are only a halo."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from saltflow.sources.conventions import angles, dimensions

_REVERSED = slice(None, None, -1)


def _map_steps(dataset: xr.Dataset, plane: tuple[Hashable, Hashable]) -> np.ndarray | None:
    """`[coordinate, dimension]`, each in the order x, y: the usual step of two maps on the plane."""
    maps = {
        dimensions.map_axis(name, variable): variable
        for name, variable in dataset.variables.items()
        if set(variable.dims) == set(plane)
    }
    if "x" not in maps or "y" not in maps:
        return None
    values = (maps[axis].transpose(*plane).values.astype(float) for axis in "xy")
    return np.array([[np.median(np.nan_to_num(np.diff(each, axis=along))) for along in (0, 1)] for each in values])


def ascending(
    dataset: xr.Dataset, plane: tuple[Hashable, Hashable], x: xr.DataArray | None, y: xr.DataArray | None
) -> dict[Hashable, slice]:
    """`plane` is the dimensions along x and y. A grid that is only turned is left as it is."""
    if x is not None or y is not None:
        return {each.dims[0]: _REVERSED for each in (x, y) if each is not None and each.size and each[0] > each[-1]}
    if (steps := _map_steps(dataset, plane)) is None:
        return {}
    along = np.diag(steps)
    if (along < 0).all() and angles.faces_west(dataset):
        return {}
    aligned = np.abs(steps - np.diag(along)).max() < 1e-3 * np.abs(along).min()
    if aligned or (np.linalg.det(steps) < 0 and along.prod() < 0):
        return {dimension: _REVERSED for dimension, step in zip(plane, along, strict=True) if step < 0}
    return {}


def _halo_width(field: xr.DataArray, level: Hashable, most: int) -> int:
    """A halo's first level repeats the water beside it. The others are blank, or mirror the water further in."""
    field = field.isel({name: -1 for name in field.dims if dimensions.axis_of(field.coords.to_dataset(), name) == "t"})
    widths = []
    for inwards in (field, field.isel({level: _REVERSED})):
        levels = np.nan_to_num(inwards.isel({level: slice(2 * most)}).transpose(level, ...).values)
        blank = next((k for k in range(most) if levels[k].any()), most)
        mirrored = (k for k in range(most, 0, -1) if np.array_equal(np.abs(levels[0]), np.abs(levels[2 * k - 1])))
        widths.append(min(blank + 1, most) if blank else next(mirrored, 0))
    return min(widths)


def without_halo(dataset: xr.Dataset, level: Hashable | None) -> dict[Hashable, slice]:
    """Oceananigans may write halo levels at both ends. Levels beyond z = 0 are those, unless they hold a flow."""
    if level not in dataset.variables or not re.fullmatch("z_aac|zC", str(level)):
        return {}
    heights = dataset[level].values
    halo = int(min((heights > 0).sum(), (heights < 0).sum()))
    if not 0 < 2 * halo <= len(heights):
        return {}
    # One field decides for the whole file, so that all keep the same levels.
    fields = [each for each in dataset.data_vars.values() if level in each.dims and each.ndim > 2]
    if fields:
        halo = _halo_width(max(fields, key=lambda each: (each.name in ("u", "v"), each.ndim)), level, halo)
    return {level: slice(halo, -halo)} if 0 < 2 * halo < len(heights) else {}
