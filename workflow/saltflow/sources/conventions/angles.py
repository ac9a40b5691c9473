"""The angle from east to a grid's x axis, where a file states it."""

import numpy as np
import xarray as xr

from saltflow.model.grid import Array
from saltflow.sources.conventions import units, variables

# ROMS gives its angle to x a standard name that says y.
_NAMES = "angle|angle_of_rotation_from_east_to_x|grid_angle_of_rotation_from_east_to_[xy]"


def is_angle(name: object, variable: xr.Variable) -> bool:
    return variables.goes_by(_NAMES, name, variable) and variable.dtype.kind in "fiu"


def in_radians(variable: xr.DataArray, values: Array) -> Array:
    return np.radians(values) if units.in_degrees(variable) else values


def faces_west(dataset: xr.Dataset) -> bool:
    stated = (dataset[name] for name, each in dataset.variables.items() if is_angle(name, each))
    return any(np.nanmedian(np.cos(in_radians(each, each.values))) < 0 for each in stated)
