"""Masks what xarray leaves unmasked: values outside the valid range, and fill values that a file does not declare.

netCDF4 does this for NetCDF alone, and reads a range in unpacked units as if it were packed.
"""

from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import units

_FILLED = 1e15  # fill values lie above this, whether or not the file declares them


def _limits(variable: xr.DataArray) -> list[np.ndarray | None]:
    """The lowest and the highest valid value, in the type in which they are stated."""
    stated, found = variable.attrs, list[Any]()
    try:
        if "valid_range" not in stated:
            found = [stated.get("valid_min"), stated.get("valid_max")]
        elif isinstance(both := stated["valid_range"], str):
            found = both.strip("[]").replace(",", " ").split()
        else:
            found = list(np.ravel(both))
        low, high = (
            None if each is None else np.asarray(float(each) if isinstance(each, str) else each).reshape(())
            for each in found
        )
    except ValueError:
        raise InputError(f"the valid range of {variable.name} is not two numbers; correct or remove it") from None
    return [low, high]


def _outside(variable: xr.DataArray, values: Array) -> Array:
    encoding, limits = variable.encoding, _limits(variable)
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    outside, slack = np.zeros(values.shape, bool), 0.0
    if stored.kind in "iu":
        packed = np.rint((values - offset) / scale)
        if "_FillValue" not in encoding and "_Unsigned" not in encoding and stored.itemsize > 1:
            outside |= packed == netCDF4.default_fillvals[stored.str[1:]]
        # CF wants the range in packed numbers. One in floats is unpacked, unless no packed value could reach it.
        reach = abs(scale) * np.iinfo(stored).max * 2
        stated = [each for each in limits if each is not None]
        if all(each.dtype.kind in "iu" or (each % 1 == 0 and abs(each - offset) > reach) for each in stated):
            values = packed
            if str(encoding.get("_Unsigned")).lower() == "true":
                limits = [None if each is None else np.asarray(int(each) % 256**stored.itemsize) for each in limits]
        else:
            slack = abs(scale) / 2
    elif scale != 1 or offset:
        values = (values - offset) / scale
    for limit, sign in zip(limits, (-1, 1), strict=True):
        if limit is not None:
            outside |= sign * (values - float(limit)) > slack + 1e-7 * abs(float(limit)) * (stored.kind == "f")
    return outside


def masked(variable: xr.DataArray, values: Array) -> Array:
    """Some of the variable's values, as floats with NaN for all that are missing."""
    values = values.astype(float)
    values[~(np.abs(values) < _FILLED)] = np.nan
    if not units.in_degrees(variable):  # longitudes are often a whole turn from their stated range
        values[_outside(variable, values)] = np.nan
    return values
