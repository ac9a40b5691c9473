"""Other programs' NetCDF files and Zarr stores: opening them, masking what is missing, and fields on a uniform grid."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing  # as xarray's guide to writing a backend has it

from saltflow.conventions import axes, damage, units
from saltflow.errors import InputError

_FILLED = 1e15  # fill values lie above this, whether or not the file declares them
_FILLS = ("_FillValue", "missing_value")


def refuse_mds(path: Path) -> None:
    """Says how to convert `path`, if it is one of MITgcm's binary files, their common stem, or their folder."""
    described = Path(f"{path}.meta").is_file() or (path.is_dir() and any(path.glob("*.meta")))
    if described or path.suffix in (".data", ".meta"):
        raise InputError(
            f"{path} is in MITgcm's MDS format (.data and .meta), which saltflow does not read; convert it with "
            "xmitgcm.open_mdsdataset(FOLDER, prefix=['U', 'V'], delta_t=SECONDS, geometry='cartesian')"
            ".to_netcdf('flow.nc'), with your run's own time step and geometry"
        ) from None


class _Guarded(BackendArray):
    """A variable as it is stored, whose every reading names any damage. `check` runs before the first."""

    def __init__(self, path: Path, name: str, variable: xr.Variable, check: Callable[[str], None]) -> None:
        self.shape, self.dtype = variable.shape, variable.dtype
        self._path, self._name, self._variable, self._check = path, name, variable, check

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        with damage.reading(self._path, f"{self._name} in {self._path}"):
            self._check(self._name)
            support = indexing.IndexingSupport.OUTER
            return indexing.explicit_indexing_adapter(key, self.shape, support, lambda at: self._variable[at].values)


def hides_zeros(variable: xr.DataArray) -> bool:
    """Whether its fill value is 0, as is Zarr 2's default, so that a true zero reads as missing."""
    return not variable.encoding.get("add_offset") and any(np.all(variable.encoding.get(key) == 0) for key in _FILLS)


def _guarded(stored: xr.Dataset, path: Path, checked: set[tuple[Path, str]]) -> xr.Dataset:
    def check(name: str) -> None:
        if (path, name) not in checked and path.is_dir():
            along = [axes.axis_of(stored, dimension) for dimension in stored.variables[name].dims]
            damage.refuse_lost_chunks(path, name, along, is_coordinate=name in stored.dims)
            checked.add((path, name))

    for name, variable in stored.variables.items():
        variable.attrs = units.respelt(variable.attrs)
        if name in stored.xindexes:  # which is read already
            check(str(name))
        else:
            variable.data = indexing.LazilyIndexedArray(_Guarded(path, str(name), variable.copy(deep=False), check))
        for key in _FILLS:  # zero may stand for land in a flow, but not in a coordinate or a wind
            if np.all(variable.attrs.get(key) == 0) and (
                variable.ndim < 2 or axes.map_axis(name, variable) or units.in_si(units.stated(stored[name]), "stress")
            ):
                del variable.attrs[key]
    return xr.decode_cf(stored, decode_times=False, decode_timedelta=False)


def open_file(path: Path, checked: set[tuple[Path, str]] | None = None) -> xr.Dataset:
    """The one way into a user's gridded file: damage raises InputError, now or when the values are read.

    It is unpacked and has fill values masked, but times are numbers. A caller that opens a store many times keeps
    `checked`, so that each variable's chunks are looked over once.
    """
    zarr = (path := Path(path).expanduser()).is_dir()
    how: dict[str, Any] = {"engine": "zarr", "consolidated": False} if zarr else {"engine": "netcdf4"}
    try:
        with damage.reading(path, f"{path} as {'Zarr' if zarr else 'NetCDF'}"):
            if not zarr:
                damage.refuse_cut(path)
            stored = xr.open_dataset(path, decode_cf=False, cache=False, **how)
            return _guarded(stored, path, set() if checked is None else checked)
    except InputError:
        refuse_mds(path)
        raise


def _limits(variable: xr.DataArray) -> list[np.ndarray | None]:
    """The lowest and the highest valid value, in the type in which they are stated."""
    both = variable.attrs.get("valid_range", [variable.attrs.get("valid_min"), variable.attrs.get("valid_max")])
    try:
        low, high = both.strip("[]").replace(",", " ").split() if isinstance(both, str) else both
        numbers = (float(each) if isinstance(each, str) else each for each in (low, high))
        return [None if each is None else np.asarray(each).reshape(()) for each in numbers]
    except (TypeError, ValueError):
        raise InputError(f"the valid range of {variable.name} is not two numbers; correct or remove it") from None


def _outside(variable: xr.DataArray, values: np.ndarray) -> np.ndarray:
    """Which values are invalid. netCDF4 says so for NetCDF alone, and takes a range in unpacked units as packed."""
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


def masked(variable: xr.DataArray, values: np.ndarray) -> np.ndarray:
    """Some of the variable's values, as floats with NaN for all that are missing."""
    values = values.astype(float)
    values[~(np.abs(values) < _FILLED)] = np.nan
    if not units.in_degrees(variable):  # longitudes are often a whole turn from their stated range
        values[_outside(variable, values)] = np.nan
    return values


def find_variable(dataset: xr.Dataset, usual_names: Sequence[str]) -> str | None:
    for name, variable in dataset.data_vars.items():
        if {str(name).lower(), variable.attrs.get("standard_name")}.intersection(usual_names):
            return str(name)
    return None


def named_variable(dataset: xr.Dataset, name: str, path: Path, key: str) -> xr.DataArray:
    if name not in dataset.variables:
        raise InputError(f"{path} has no variable {name} ({key}); it holds {', '.join(map(str, dataset.variables))}")
    return dataset[name]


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


def complete_values(field: xr.DataArray, where: str) -> np.ndarray:
    values = masked(field, np.nan_to_num(field.values) if hides_zeros(field) else field.values)
    if missing := np.count_nonzero(np.isnan(values)):
        raise InputError(
            f"{field.name} in {where} has {missing} missing values; the flow must fill the box, so fill them"
        )
    return values
