"""Writes and reads products. On disk they are in the user's units; in memory, in the model's."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from warnings import warn

import numpy as np
import xarray as xr

from saltflow.conventions.dates import DAY
from saltflow.conventions.scales import Scales
from saltflow.files import netcdf, warnings
from saltflow.geometry.basin import Basin
from saltflow.model.physics import ETT
from saltflow.products.variables import DECLARATION, PURE, SPEED, TIME_ETT, Quantity, coordinates, declared, described

__all__ = ["coordinates", "described", "read", "write"]

RECORD = "saltflow_conversions"
_PLACES = ("{}", "{}_fine", "point_{}")  # the pairs of x and y that get a longitude and a latitude
_ANGLES = {"lon": ("longitude", "east"), "lat": ("latitude", "north")}
# `write` adds these coordinates and `read` leaves them out, so what is made from a product need not carry them.
_DERIVED = ["valid_time", "lead_days", "layer_thickness", "layer_depth", "layer_imposed_flow"]
_DERIVED += [place.format(angle) for place in _PLACES for angle in _ANGLES]
_VERTICAL = {"standard_name": "model_level_number", "axis": "Z", "positive": "down"}
_MODEL_WORDS = r",? in (box widths|basin widths|eddy turnover times|ett|time units)| since the end of spin-up"
_CLOCKS = ("time_ett", "row_time_ett", "sample_ett", "start", "lead")  # rounded as times are in the names of files


class _Conversion(NamedTuple):
    name: str  # in the model's units
    long_name: str
    dtype: str
    factor: float
    origin: float


def write(path: Path, kind: str, settings: Mapping[str, Any], dataset: xr.Dataset) -> None:
    """Writes a product. With `scales` among the settings, the file is in the source's metres, seconds and dates.

    If the dataset describes its basin, its maps hold fill values on land.
    """
    scales = settings.get("scales")
    dataset = _with_layers(_filled_on_land(dataset), scales)
    if {"start", "lead"} <= set(dataset.indexes):
        valid = np.add.outer(dataset["start"].values, dataset["lead"].values).round(10)
        meaning = "time that is forecast, in eddy turnover times"
        dataset = dataset.assign_coords(valid_time=described(("start", "lead"), valid, meaning, TIME_ETT))
    if scales:
        dataset = in_users_units(_with_undeclared_marked(dataset, path), scales)
    dataset = dataset.drop_encoding().assign_attrs(netcdf.global_attributes(kind, settings))
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in dataset.coords}
    # CF's axes are numbers, so labels along one are stored as characters.
    encoding |= {name: {"dtype": "S1"} for name in dataset.indexes if dataset[name].dtype.kind in "OU"}
    with netcdf.writing(path) as partial:
        dataset.to_netcdf(partial, engine="netcdf4", encoding=encoding)


def read(path: Path) -> xr.Dataset:
    """Open a product in the model's units; values are read when they are used. Maps hold NaN on land."""
    dataset = xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    netcdf.check_format(path, dataset.attrs, None)
    restored = in_model_units(dataset).drop_vars(_DERIVED, errors="ignore")
    restored.set_close(dataset.close)
    return restored


def _basin(dataset: xr.Dataset, suffix: str = "") -> Basin | None:
    return netcdf.basin_of(dataset, suffix) if netcdf.BASIN + suffix in dataset.attrs else None


def _append(attributes: dict[Any, Any], name: str, sentence: str, separator: str = " ") -> None:
    if sentence not in (said := attributes.get(name, "")):
        attributes[name] = f"{said}{separator}{sentence}".strip()


def _filled_on_land(dataset: xr.Dataset) -> xr.Dataset:
    """Every map gets NaN inland. Shores keep their values."""
    for suffix in ("", "_fine"):
        if (basin := _basin(dataset, suffix)) is None or basin.wet is None:
            continue
        water = xr.Variable((f"y{suffix}", f"x{suffix}"), basin.water)
        maps = [name for name, each in dataset.items() if {*water.dims} <= {*each.dims} and each.dtype.kind == "f"]
        dataset = dataset.assign({name: dataset[name].variable.where(water) for name in maps})
    return dataset


def _with_layers(dataset: xr.Dataset, scales: Mapping[str, Any] | None) -> xr.Dataset:
    """With each layer's thickness and imposed flow, and its depth if `scales` gives the metres."""
    if "layer" not in dataset.dims or dataset["layer"].dtype.kind != "i":
        return dataset
    basin, metres = _basin(dataset), (scales or {}).get("thickness_m")
    layers, known = basin.layers if basin else None, {}
    if "time_ett" in dataset.dims:  # CF lets only a vertical axis follow time, and no points follow that
        dataset = dataset.assign_coords(layer=dataset["layer"].assign_attrs(_VERTICAL))
    if metres:
        at_rest = {"long_name": "thickness of the layer at rest", "units": "m"}
        known["layer_thickness"] = xr.Variable("layer", np.array(metres, float), at_rest)
        depth = {"long_name": "depth of the middle of the layer at rest", "standard_name": "depth", "positive": "down"}
        known["layer_depth"] = xr.Variable("layer", np.cumsum(metres) - np.divide(metres, 2), depth | {"units": "m"})
    elif layers:
        known["layer_thickness"] = described("layer", layers.shares, "the layer's share of the depth", PURE)
    if layers and any(layers.flow):
        known["layer_imposed_flow"] = described("layer", np.array(layers.flow, float), "imposed eastward speed", SPEED)
        dataset = dataset.copy()
        for variable in dataset.data_vars.values():
            if (declared(variable) or PURE).lacks_imposed_flow:
                _append(variable.attrs, "comment", "It leaves out the eastward layer_imposed_flow.")
    return dataset.assign_coords({name: variable[dataset["layer"].values] for name, variable in known.items()})


def _with_undeclared_marked(dataset: xr.Dataset, path: Path) -> xr.Dataset:
    """Warns of the numbers that have neither a `Quantity` nor units of their own, and so cannot be converted."""
    marked, names = dataset.copy(), []
    for name, variable in marked.variables.items():
        if variable.dtype.kind in "fiuc" and variable.attrs.get("units", "1") == "1" and not declared(variable):
            _append(variable.attrs, "comment", "In the model's units, since it declares no dimension.")
            names.append(str(name))
    if names:
        warning = (
            f"{Path(path).name} is in SI units, but leaves {', '.join(names)} in the model's, for want of a dimension. "
            "Give `described` a fourth argument, such as Quantity(metres=2, seconds=-1), or PURE for a pure number."
        )
        warn(warning, stacklevel=3)
        for attribute in ("notes", warnings.ATTRIBUTE):
            _append(marked.attrs, attribute, warning, "\n")
    return marked


def _units(metres: float, seconds: float) -> dict[str, str]:
    """The attributes that spell a dimension. No units library can spell a root, so a comment does."""
    powers = {"m": metres, "s": math.floor(seconds)}
    spelt = [unit if power == 1 else f"{unit}{power:g}" for unit, power in powers.items() if power]
    attributes = {"units": " ".join(spelt) or "1"}
    if seconds % 1:
        attributes["comment"] = "divided by the root of one second"
    return attributes


def _rule(dataset: xr.Dataset, quantity: Quantity, scales: Mapping[str, Any]) -> tuple[float, float, dict[str, str]]:
    """The factor, the origin and the attributes that put a quantity in SI units."""
    time = ETT * scales["time_s"] if quantity.in_ett else scales["time_s"]
    factor = scales["length_m"] ** quantity.metres * time**quantity.seconds
    attributes = _units(quantity.metres, quantity.seconds)
    if quantity.origin == "time" and not scales["start_date"]:
        return factor, scales["start_s"], attributes  # CF's names for times need dates
    if quantity.standard_name:
        attributes["standard_name"] = quantity.standard_name
    if quantity.origin == "time":
        attributes |= {"units": f"seconds since {scales['start_date']}", "calendar": scales["calendar"]}
        if scales["calendar"].endswith(("standard", "gregorian", "julian")):
            attributes["units_metadata"] = "leap_seconds: none"
    if quantity.origin == "y":
        height = float(dataset[quantity.rows][-1]) if quantity.rows in dataset.variables else scales["height"]
        height_m = scales["height_m"] or scales["length_m"] * scales["height"]
        return height_m / height, scales["south_m"], attributes
    return factor, scales["west_m"] if quantity.origin == "x" else 0.0, attributes


def _degrees(dataset: xr.Dataset, scales: Scales) -> dict[str, xr.Variable]:
    """`dataset` is in metres. Only on a projected grid does an angle depend on both x and y."""
    found = {}
    for place in _PLACES if scales.on_the_globe else ():
        if place.format("x") not in dataset.variables or place.format("y") not in dataset.variables:
            continue
        x, y = dataset[place.format("x")].variable, dataset[place.format("y")].variable
        shares = (y - scales.south_m) / scales.y_unit_m, (x - scales.west_m) / scales.length_m
        angles = xr.apply_ufunc(lambda y, x: scales.to_degrees(x, y), *shares, output_core_dims=[(), ()])
        for (name, (word, towards)), angle, along in zip(_ANGLES.items(), angles, (x, y), strict=True):
            if not scales.projection:
                angle = angle.isel({across: 0 for across in angle.dims if across not in along.dims})
            attributes = {"units": f"degrees_{towards}", "standard_name": word}
            found[place.format(name)] = xr.Variable(angle.dims, angle.values, attributes)
    return found


def _on_the_clock(seconds: np.ndarray, doubt: float) -> np.ndarray:
    """Times in ett are rounded. Where that may have moved one off a whole minute or second, it is put back."""
    exact = seconds
    for unit in (1, 60):
        whole = unit * np.round(seconds / unit)
        exact = np.where(np.abs(whole - seconds) <= doubt, whole, exact)
    return exact


def in_users_units(dataset: xr.Dataset, scales: Mapping[str, Any]) -> xr.Dataset:
    converted, record = {}, {}
    for name, variable in dataset.variables.items():
        name, quantity = str(name), declared(variable) or PURE
        if variable.attrs.get("units") != "1" or not (quantity.metres or quantity.seconds or quantity.standard_name):
            continue
        factor, origin, attributes = _rule(dataset, quantity, scales)
        values = variable.data.astype(float) * factor + origin
        if quantity.rounding_ett:
            values = _on_the_clock(values, factor * quantity.rounding_ett)
        dtype = "f4" if variable.dtype == np.float32 else "f8"
        meaning = variable.attrs.get("long_name", name)
        attributes["long_name"] = re.sub(_MODEL_WORDS, "", meaning)
        if name in dataset.dims and quantity.origin in ("x", "y"):
            attributes["axis"] = quantity.origin.upper()
        stored = values if quantity.exact else values.astype(dtype)
        converted[name] = xr.Variable(variable.dims, stored, variable.attrs | attributes)
        record[quantity.si_name or name] = _Conversion(name, meaning, dtype, factor, origin)
    result = dataset.assign(converted).rename({each.name: new for new, each in record.items() if each.name != new})
    if "lead" in record:
        days = {"long_name": "lead time in days", "units": "day"}  # xarray may turn `days` into time spans
        result = result.assign_coords(lead_days=(result["lead"].dims, result["lead"].values / DAY, days))
    return result.assign_coords(_degrees(result, Scales(**scales))).assign_attrs(
        {RECORD: json.dumps(record, sort_keys=True)}
    )


def in_model_units(stored: xr.Dataset) -> xr.Dataset:
    """Each conversion is undone as if it were CF's packing, which xarray applies only to what is read."""
    packed = stored.copy()
    record = {name: _Conversion(*values) for name, values in json.loads(packed.attrs.pop(RECORD, "{}")).items()}
    for name, conversion in record.items():
        variable, scale, offset = packed.variables[name], 1 / conversion.factor, -conversion.origin / conversion.factor
        kept = {key: value for key, value in variable.attrs.items() if key == DECLARATION}
        packing = {"scale_factor": variable.dtype.type(scale), "add_offset": variable.dtype.type(offset)}
        variable.attrs = {"long_name": conversion.long_name, "units": "1"} | kept | packing
    restored = xr.decode_cf(packed, decode_times=False, decode_timedelta=False).drop_encoding()
    restored = restored.rename({name: each.name for name, each in record.items() if name != each.name})
    clocks = [each.name for each in record.values() if each.name in _CLOCKS]
    return restored.assign({name: restored.variables[name].round(10) for name in clocks})
