"""From the units that files state to SI units and UTC, or to the model's units and the axes of its map."""

import re
from collections.abc import Sequence
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from saltflow.conventions import dates
from saltflow.conventions.scales import GRAVITY, Scales
from saltflow.conventions.units import Timeline, size_of
from saltflow.errors import InputError
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.observations.names import MEASURES, NO_UNITS
from saltflow.observations.records import Fate
from saltflow.observations.rows import reject

NO_SEA_LEVEL = (
    "height (sea level) cannot be assimilated without a Coriolis parameter (source.coriolis, or physics.latitude)"
)
_UNIX = "1970-01-01"
_FURTHEST_S = 2.5e11  # from 1970: the year 9900
_STEP_DEGREES = 1e-4
_LEAST_TURN = 0.02  # radians; a lone component may be turned by so little


def _factor(units: str, measure: str, what: str) -> float:
    return 1.0 if units.lower() in NO_UNITS else size_of(units, measure, what)


def _groups(rows: pd.DataFrame, *keys: str) -> Any:
    return rows.groupby(["origin", *keys], sort=False).indices.items()


def in_si(rows: pd.DataFrame, name: str) -> Array:
    """The column `x`, `y`, `value` or `error_std` of stated rows. Degrees and other variables stay as they are."""
    values, is_position = rows[name].to_numpy(float, copy=True), name in ("x", "y")
    for (origin, variable, units), at in _groups(rows, "variable", f"{name}_units"):
        measure = "length" if is_position else MEASURES.get(variable)
        if measure and not (is_position and units == "degrees") and not np.isnan(values[at]).all():
            what = name if is_position else f"the {name} of {variable}"
            values[at] *= _factor(units, measure, f"{origin}: {what}")
    return values


def _dates(values: Array, units: str, calendar: str) -> Any:
    time = xr.DataArray(values, name="time", attrs={"units": units, "calendar": calendar})
    epoch = dates.Epoch(_UNIX, dates.calendar_named(calendar))
    seconds = Timeline(ignore_units=False, epoch=epoch).seconds(time)
    if np.abs(seconds).max() > _FURTHEST_S:
        raise InputError(f"the time {values[np.abs(seconds).argmax()]:g} {units} is no date; is it a fill value?")
    # Days as floats are a few microseconds off.
    microseconds = np.round(seconds * 1e6, 0 if units.lower().startswith("s") else -3).astype("i8")
    if epoch.calendar in ("standard", "proleptic_gregorian"):
        return microseconds.astype("datetime64[us]")
    return cftime.num2date(microseconds, f"microseconds since {_UNIX}", epoch.calendar)


def in_utc(rows: pd.DataFrame) -> pd.Series:
    """Timestamps in UTC; cftime's dates on a model's calendar; seconds, or the numbers as they stand, if undated."""
    parts, given = [], rows[rows["time"].notna()]
    for (origin, units, calendar), at in _groups(given, "time_units", "calendar"):
        values = given["time"].to_numpy(float)[at]
        try:
            dated = re.search(r"\ssince\s", units, re.IGNORECASE)
            found = _dates(values, units, calendar) if dated else values * _factor(units, "time", "time")
        except (ValueError, OverflowError) as error:
            raise InputError(f"{origin}: {error}") from None
        parts.append(pd.Series(found, given.index[at]))
    if len({part.dtype.kind for part in parts}) > 1:
        raise InputError("these files count time in different ways, by dates or calendars or without; open them apart")
    joined = (pd.concat(parts) if parts else pd.Series([], dtype="datetime64[us]")).reindex(rows.index)
    return joined.dt.tz_localize("UTC") if joined.dtype.kind == "M" else joined


def _are_degrees(values: Array, units: str, scales: Scales) -> bool:
    """Bare numbers are degrees if the source's are; as metres, they would all lie against one wall."""
    return units == "degrees" or (not units and scales.on_the_globe and bool(np.median(np.abs(values)) <= 360))


def _bearing_of_east(lon: Array, lat: Array, scales: Scales) -> Array:
    """In radians, anticlockwise from the model's x."""
    x, y = np.subtract(scales.from_degrees(lon + _STEP_DEGREES, lat), scales.from_degrees(lon - _STEP_DEGREES, lat))
    return np.arctan2(y * scales.y_unit_m, x * scales.length_m)


def _turn(model: pd.DataFrame, angles: Array) -> None:
    """Eastward and northward currents become those along x and y. `angles` are each row's `_bearing_of_east`."""
    currents = model["variable"].isin(["u", "v"]) & (angles != 0)
    usable = model[currents & (model["rejected"] == "") & model["value"].notna()]
    keys = ["station", "time", "x", "y", "depth", "layer"]
    usable = usable.assign(row=usable.index, repeat=usable.groupby([*keys, "variable"], dropna=False).cumcount())
    pairs = usable[usable["variable"] == "u"].merge(usable[usable["variable"] == "v"], on=[*keys, "repeat"])
    east, north = pairs["row_x"].to_numpy(), pairs["row_y"].to_numpy()
    cos, sin = np.cos(angles[east]), np.sin(angles[east])
    u, v, u_std, v_std = pairs[["value_x", "value_y", "error_std_x", "error_std_y"]].to_numpy(float).T
    model.loc[east, "value"], model.loc[north, "value"] = cos * u - sin * v, sin * u + cos * v
    model.loc[east, "error_std"] = np.hypot(cos * u_std, sin * v_std)
    model.loc[north, "error_std"] = np.hypot(sin * u_std, cos * v_std)
    alone = currents & ~model.index.isin([*east, *north]) & (np.abs(angles) > _LEAST_TURN)
    reject(model, alone, Fate.MISSING_VALUE, "the grid is turned here, so both components are needed")


def converted(values: Array, quantity: str, units: str, calendar: str | None, scales: Scales | None) -> Array:
    """In the model's units. `quantity` is time, x, y, velocity, streamfunction, or length for a sea level."""
    if units.lower() in (("ett",) if scales else NO_UNITS):
        return values
    if scales is None:
        raise InputError(
            f"{quantity} is in {units!r}, but only a `source` with units says what those are in the model; "
            "without one, give times in ett and the rest in the model's units"
        )
    if quantity in ("x", "y") and _are_degrees(values, units, scales):
        units = "degrees"
    if quantity == "time" and not units and scales.start_date and values.min() > 1e4 and values.max() < 8e4:
        raise InputError(
            f"the time {values[0]:g} may be seconds or a spreadsheet's day number; write dates as 2001-01-31T12:00:00, "
            "or give the column its units, as in `time (s)` or `time (days since 1899-12-30)`"
        )
    labelled = xr.DataArray(values, name=quantity, attrs={"units": units, "calendar": calendar or "standard"})
    if quantity == "time":
        return scales.model_time(labelled) / ETT
    if quantity in ("x", "y"):
        return scales.model_position(labelled, quantity)
    if quantity == "length":
        if not scales.coriolis:
            raise InputError(NO_SEA_LEVEL)
        return values * _factor(units, quantity, "height") * GRAVITY / scales.coriolis / scales.unit(2, -1)
    return values * _factor(units, quantity, quantity) / scales.unit(1 if quantity == "velocity" else 2, -1)


def positions(x: Array, y: Array, scales: Scales | None) -> tuple[Array, Array]:
    """In the model, from numbers that state no units."""
    if scales and scales.projection and _are_degrees(np.append(x, y), "", scales):
        return scales.from_degrees(x, y)
    return converted(x, "x", "", None, scales), converted(y, "y", "", None, scales)


def _in_degrees(rows: pd.DataFrame, scales: Scales | None) -> Array:
    found, places = np.zeros(len(rows), bool), rows[["x", "y"]].to_numpy(float)
    for (_, units), at in _groups(rows, "x_units"):
        placed = at[~np.isnan(places[at]).any(axis=1)]
        if scales and len(placed):
            found[placed] = _are_degrees(places[placed], units.strip(), scales)
    return found


def in_model_units(rows: pd.DataFrame, scales: Scales | None, basin: Basin | None, used: Sequence[str]) -> pd.DataFrame:
    """Stated rows, on the model's clock and map. Only the values of the variables `used` are converted."""
    found, known, angular = {}, rows["variable"].isin(used).to_numpy(), _in_degrees(rows, scales)
    projected = angular & bool(scales and scales.projection)
    by_axis = ~projected  # the rows whose x and y can be converted each by itself
    if scales and scales.projection:
        by_axis &= rows[["x", "y"]].notna().all(axis=1).to_numpy()
    convertible = {"time": np.ones(len(rows), bool), "x": by_axis, "y": by_axis, "value": known, "error_std": known}
    for name, wanted in convertible.items():
        column = found[name] = rows[name].to_numpy(float, copy=True)
        of_values = name in ("value", "error_std")
        keys = ["calendar", "variable"] if of_values else ["calendar"]
        for (origin, units, calendar, *variable), at in _groups(rows, f"{name}_units", *keys):
            at = at[~np.isnan(column[at]) & wanted[at]]
            try:
                if len(at):
                    quantity = MEASURES[variable[0]] if of_values else name
                    column[at] = converted(column[at], quantity, units.strip(), calendar, scales)
            except InputError as error:
                raise InputError(f"{origin}: {error}") from None
    if scales and scales.coriolis and scales.coriolis < 0:
        found["error_std"] = np.abs(found["error_std"])  # negative errors are rejected already
    if basin and basin.periodic:  # a longitude beyond a channel's ends is elsewhere on the globe
        found["x"] = np.where(angular, found["x"], found["x"] % 1)
    model = rows[["origin", "station", "variable", "depth", "layer", "rejected"]].assign(**found)
    if scales and projected.any():
        lon, lat, angles = found["x"][projected], found["y"][projected], np.zeros(len(rows))
        model.loc[projected, ["x", "y"]] = np.transpose(scales.from_degrees(lon, lat))
        angles[projected] = np.nan_to_num(_bearing_of_east(lon, lat, scales))
        _turn(model, angles)
    return model
