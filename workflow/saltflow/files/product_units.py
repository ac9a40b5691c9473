"""Turns a product into a source's metres, seconds and dates, and back. A variable's name tells its dimension."""

import json
import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from saltflow.model.physics import ETT
from saltflow.observations.records import TIME_DECIMALS
from saltflow.sources.scales import Scales

RECORD = "saltflow_conversions"
_RENAMED = {
    "time_ett": "time",
    "row_time_ett": "row_time",
    "sample_ett": "sample_time",
    "correlation_ett": "correlation_time",
}
# With their standard names.
_DATES = {"time_ett": "time", "row_time_ett": "time", "sample_ett": "time", "start": "forecast_reference_time"}
_PURE = r".*_(distance|coverage|over_error|histogram|captured|skewness|kurtosis|normality_p|quantiles|ratio|share)"
_POWERS = {  # of metres and seconds
    r"(u|v|velocity)_norm_.*": (2, -1),
    r"streamfunction_norm_.*": (3, -1),
    r"vorticity_norm_.*": (1, -1),
    r"(u|v|velocity)_.*|crps|error|unresolved_speed|layer_imposed_flow": (1, -1),
    r"streamfunction_.*": (2, -1),
    r"(starting_)?vorticity(_.*)?|damping": (0, -1),
    r"energy|spectrum_.*": (4, -2),
    r"forcing": (0, -2),
    r"beta": (-1, -1),
    r"stress": (1, -2),
    r"filtered_move|true_end|stochastic_end|taper_length": (1, 0),
}
_PLACES = ("{}", "{}_fine", "point_{}")  # the pairs of x and y that get a longitude and a latitude
_ANGLES = {"lon": ("x", "longitude", "east"), "lat": ("y", "latitude", "north")}
_MODEL_WORDS = r",? in (box widths|basin widths|eddy turnover times|ett|time units)| since the end of spin-up"


@dataclass(frozen=True)
class _Conversion:
    name: str  # in the model's units
    long_name: str
    dtype: str
    factor: float
    origin: float


def _units(metres: int, seconds: int) -> str:
    return " ".join(f"{name}{'' if power == 1 else power}" for name, power in (("m", metres), ("s", seconds)) if power)


def _y_unit(dataset: xr.Dataset, name: str, scales: Mapping[str, Any]) -> float:
    """A coarse grid's rows are rounded, and then stretched to the source's walls."""
    axis = name if name == "y_fine" else "y"
    on_the_grid = axis in dataset.variables and name not in ("site_y", "row_y")  # stations keep their own places
    height = float(dataset[axis][-1]) if on_the_grid else scales["height"]
    return float((scales["height_m"] or scales["length_m"] * scales["height"]) / height)


def _rule(dataset: xr.Dataset, name: str, scales: Mapping[str, Any]) -> tuple[float, float, dict[str, str]] | None:
    """The factor, the origin and the attributes; None for a pure number."""
    length, time, stem = scales["length_m"], scales["time_s"], name.removesuffix("_interval")
    if name in _DATES and scales["start_date"]:
        dated = {"units": f"seconds since {scales['start_date']}", "calendar": scales["calendar"]}
        leaps = (
            {"units_metadata": "leap_seconds: none"}
            if re.search("standard|gregorian|julian", scales["calendar"])
            else {}
        )
        return ETT * time, 0.0, dated | leaps | {"standard_name": _DATES[name]}
    if name in _DATES:
        return ETT * time, scales["start_s"], {"units": "s"}
    if name == "lead" or stem.endswith(("_ett", "capture_time")):
        return ETT * time, 0.0, {"units": "s"} | ({"standard_name": "forecast_period"} if name == "lead" else {})
    if axis := re.fullmatch(r"(?:point_|site_|row_)?([xy])(?:_fine)?", name):
        attributes = {"units": "m", "standard_name": f"projection_{axis[1]}_coordinate"}
        if name == axis[1]:
            attributes["axis"] = name.upper()
        if axis[1] == "x":
            return length, scales["west_m"], attributes
        return _y_unit(dataset, name, scales), scales["south_m"], attributes
    if name == "zeta":  # m2 s-1/2, which no units library can spell
        return length**2 / time**0.5, 0.0, {"units": "m2 s-1", "comment": "divided by the root of one second"}
    powers = next((powers for pattern, powers in _POWERS.items() if re.fullmatch(pattern, stem)), None)
    if powers is None or re.fullmatch(_PURE, stem):
        return None
    return length ** powers[0] * time ** powers[1], 0.0, {"units": _units(*powers)}


def _projected_degrees(dataset: xr.Dataset, scales: Scales) -> dict[str, xr.Variable]:
    """On a map, each angle depends on both x and y."""
    found = {}
    for place in _PLACES:
        if place.format("x") not in dataset.variables or place.format("y") not in dataset.variables:
            continue
        y, x = (each.variable for each in xr.broadcast(dataset[place.format("y")], dataset[place.format("x")]))
        angles = scales.to_degrees(
            (x.values - scales.west_m) / scales.length_m, (y.values - scales.south_m) / scales.y_unit_m
        )
        for (name, (_, word, towards)), values in zip(_ANGLES.items(), angles, strict=True):
            attributes = {"units": f"degrees_{towards}", "standard_name": word}
            found[place.format(name)] = xr.Variable(x.dims, values, attributes)
    return found


def _degrees(dataset: xr.Dataset, scales: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """`dataset` is in metres."""
    if scales.get("projection"):
        return _projected_degrees(dataset, Scales(**scales))
    return {
        name: xr.Variable(
            axis,
            np.linspace(scales[f"{word}s"][0], scales[f"{word}s"][1], dataset.sizes[axis]),
            {"units": f"degrees_{towards}", "standard_name": word},
        )
        for name, (axis, word, towards) in _ANGLES.items()
        if scales[f"{word}s"] and axis in dataset.dims
    }


def _on_the_clock(name: str, seconds: np.ndarray, ett_seconds: float) -> np.ndarray:
    """Times in ett are rounded. Where that may have moved one off a whole minute or second, it is put back."""
    doubt = ett_seconds * (0.51 * 10.0**-TIME_DECIMALS if name.endswith("time_ett") else 2e-10)
    exact = seconds
    for unit in (1, 60):
        whole = unit * np.round(seconds / unit)
        exact = np.where(np.abs(whole - seconds) <= doubt, whole, exact)
    return exact


def in_users_units(dataset: xr.Dataset, scales: Mapping[str, Any]) -> xr.Dataset:
    converted, record = {}, {}
    for name, variable in dataset.variables.items():
        name = str(name)
        if variable.attrs.get("units") != "1" or not (rule := _rule(dataset, name, scales)):
            continue
        factor, origin, attributes = rule
        meaning, values = variable.attrs.get("long_name", name), variable.values.astype(float) * factor + origin
        if name in (*_DATES, "lead"):
            values = _on_the_clock(name, values, factor)
        # The truth must come back bit for bit, or an exact start would no longer tie with it.
        single = variable.dtype == np.float32 and not name.endswith("_truth")
        attributes = variable.attrs | attributes | {"long_name": re.sub(_MODEL_WORDS, "", meaning)}
        converted[name] = xr.Variable(variable.dims, values.astype("f4") if single else values, attributes)
        dtype = "f4" if variable.dtype == np.float32 else "f8"
        record[_RENAMED.get(name, name)] = astuple(_Conversion(name, meaning, dtype, factor, origin))
    result = _replaced(dataset, converted).rename({old: new for old, new in _RENAMED.items() if old in converted})
    return result.assign_coords(_degrees(result, scales)).assign_attrs({RECORD: json.dumps(record)})


def _replaced(dataset: xr.Dataset, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
    coordinates = {name: variable for name, variable in variables.items() if name in dataset.coords}
    return dataset.assign_coords(coordinates).assign({k: v for k, v in variables.items() if k not in coordinates})


class _InModelUnits(xr.backends.BackendArray):
    """Converts only what is read."""

    def __init__(self, stored: xr.Variable, conversion: _Conversion) -> None:
        self._stored, self._conversion = stored, conversion
        self.shape, self.dtype = stored.shape, np.dtype(conversion.dtype)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        conversion = self._conversion
        values = (self._stored[key].values.astype(float) - conversion.origin) / conversion.factor
        if conversion.name in (*_DATES, "lead"):
            values = np.round(values, 10)  # as times are in the names of files
        return np.asarray(values, self.dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)


def in_model_units(stored: xr.Dataset) -> xr.Dataset:
    if RECORD not in stored.attrs:
        return stored
    record = {name: _Conversion(*values) for name, values in json.loads(stored.attrs[RECORD]).items()}
    restored = {
        name: xr.Variable(
            stored[name].dims,
            indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_InModelUnits(stored.variables[name], conversion))),
            {"long_name": conversion.long_name, "units": "1"},
        )
        for name, conversion in record.items()
    }
    angles = [place.format(name) for place in _PLACES for name in _ANGLES]
    dataset = _replaced(stored.drop_vars(angles, errors="ignore"), restored)
    dataset = dataset.rename({name: each.name for name, each in record.items() if name != each.name})
    dataset.attrs = {key: value for key, value in stored.attrs.items() if key != RECORD}
    dataset.set_close(stored.close)
    return dataset
