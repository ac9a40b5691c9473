"""CF discrete sampling geometries: points, time series and trajectories, as arrays or ragged."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.formats.table import Table, column_named, variable_named

_ERROR_SUFFIXES = ("_error_std", "_error", "_err", "_std", "_standard_error", "_uncertainty")


def _attribute(variable: Any, name: str) -> str:
    return str(variable.__dict__.get(name, "")).strip()


def _values(variable: Any) -> tuple[Array, tuple[str, ...]]:
    """Text, or floats with NaN where they are masked; and their dimensions."""
    variable.set_auto_chartostring(False)
    values, dimensions = variable[...], variable.dimensions
    if variable.dtype == "S1":
        text = np.atleast_1d(np.ma.filled(values, b""))
        joined = np.ascontiguousarray(text).view(f"S{text.shape[-1]}")[..., 0]
        return np.char.strip(np.char.decode(joined, "utf-8", "replace")).astype(object), dimensions[:-1]
    if variable.dtype is str:
        return np.asarray(values, dtype=object), dimensions
    floats = np.ma.filled(values.astype(float), np.nan)
    if values.dtype == np.float32 and np.nanmax(np.abs(floats), initial=0) < 1e6:
        floats = floats.astype("f4").astype(str).astype(float)  # the decimal that was meant: 30.4, not 30.399999618
    return np.asarray(floats), dimensions


class _Samples:
    """Gives any variable of the file one entry for each value of one data variable."""

    def __init__(self, dataset: Any, data: Any, path: Path) -> None:
        self._dataset, self._data, self._path = dataset, data, path
        self.indices = dict(zip(data.dimensions, np.indices(data.shape).reshape(data.ndim, data.size), strict=True))
        for link in dataset.variables.values():
            if (along := _attribute(link, "sample_dimension")) in self.indices:
                owners = np.repeat(np.arange(link.size), np.ma.filled(link[:], 0).astype(int))
                owners = np.append(owners, np.full(dataset.dimensions[along].size, -1))
                self.indices[link.dimensions[0]] = owners[self.indices[along]]
            elif (instance := _attribute(link, "instance_dimension")) and link.dimensions[0] in self.indices:
                owners = np.ma.filled(link[:].astype(int), -1)[self.indices[link.dimensions[0]]]
                self.indices[instance] = np.where(owners < dataset.dimensions[instance].size, owners, -1)

    def reaches(self, variable: Any) -> bool:
        dimensions = variable.dimensions[: -1 if variable.dtype == "S1" else None]
        return all(name in self.indices or self._dataset.dimensions[name].size == 1 for name in dimensions)

    def of(self, variable: Any) -> Array:
        values, dimensions = _values(variable)
        indices = [self.indices.get(name, np.zeros(self._data.size, int)) for name in dimensions]
        spread = np.full(self._data.size, values[tuple(indices)], dtype=values.dtype)
        for index in indices:
            spread[index < 0] = "" if values.dtype == object else np.nan
        return spread

    def find(self, column: str) -> Any:
        """Where a station moves, CF gives a nominal position and a precise one. The one that varies most is taken."""
        found = [v for v in self._dataset.variables.values() if self.reaches(v) and _serves_as(v, column)]
        named = _attribute(self._data, "coordinates").split()
        if column in ("x", "y"):
            found = [v for v in found if "degree" not in _units(v)] or found
        return max(found, key=lambda v: (v.name in named, v.size, v.name == column), default=None)

    def error(self) -> Any:
        variables = self._dataset.variables
        listed = [
            variables[name] for name in _attribute(self._data, "ancillary_variables").split() if name in variables
        ]
        found = [
            *(v for v in listed if _attribute(v, "standard_name").endswith(" standard_error")),
            *(variables[name] for suffix in _ERROR_SUFFIXES if (name := self._data.name + suffix) in variables),
            *(v for v in listed if v.name.endswith(_ERROR_SUFFIXES)),
        ]
        return next((v for v in found if self.reaches(v)), None) or self.find("error_std")


def _units(variable: Any) -> str:
    return _attribute(variable, "units") or column_named(variable.name)[1]


def _serves_as(variable: Any, column: str) -> bool:
    if column == "station" and _attribute(variable, "cf_role") in ("timeseries_id", "trajectory_id"):
        return True
    axis = {"T": "time", "X": "x", "Y": "y"}.get(_attribute(variable, "axis").upper())
    names = (variable.name, _attribute(variable, "standard_name"))
    dated = "time" if " since " in _attribute(variable, "units") else None
    return column in (axis, dated, *(column_named(name)[0] for name in names))


def _one_variable(dataset: Any, data: Any, meaning: str | None, path: Path) -> Table:
    samples = _Samples(dataset, data, path)
    sources = {name: samples.find(name) for name in ("time", "x", "y", "station", *(() if meaning else ("variable",)))}
    sources |= {"value": data, "error_std": samples.error()}
    for name, source in sources.items():
        if source is None and name not in ("station", "error_std"):
            raise InputError(f"cannot find the {name} of {data.name} in {path}; add a variable named {name}")
    placing = {
        name for key, v in sources.items() if v is not None and key in ("time", "x", "y") for name in v.dimensions
    }
    if data.ndim > 1 and (extra := [d for d in data.get_dims() if d.size > 1 and d.name not in placing]):
        raise InputError(f"{data.name} in {path} also varies along {extra[0].name}; select one {extra[0].name} first")
    present = {name: source for name, source in sources.items() if source is not None}
    columns = {name: samples.of(source) for name, source in present.items()}
    if meaning:
        columns["variable"] = np.full(data.size, meaning, dtype=object)
    if "error_std" not in columns and "error_std" in data.ncattrs():
        columns["error_std"] = np.full(data.size, _attribute(data, "error_std"), dtype=object)
    units = {name: np.full(data.size, _units(source), dtype=object) for name, source in present.items()}
    places = [f"{data.name}{list(index)}" for index in np.ndindex(data.shape)]
    return Table(str(path), places, columns, units, _attribute(sources["time"], "calendar") or None)


def read_netcdf(path: Path) -> list[Table]:
    """A table for each observed variable."""
    try:
        dataset = netCDF4.Dataset(path)
    except OSError as error:
        raise InputError(f"cannot read {path} as NetCDF ({error.strerror}); is the file complete?") from None
    with dataset:
        tables = []
        for data in dataset.variables.values():
            meaning = variable_named(_attribute(data, "standard_name")) or variable_named(data.name)
            if meaning or column_named(data.name)[0] == "value":
                tables.append(_one_variable(dataset, data, meaning, path))
        if not tables:
            raise InputError(
                f"{path} has no u, v or streamfunction, by name or by standard_name; "
                f"it holds {', '.join(dataset.variables)}"
            )
        return tables
