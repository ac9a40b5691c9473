"""From the units that files state to SI units and UTC."""

import re
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from saltflow.conventions import dates
from saltflow.conventions.units import Timeline, in_si
from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.layout.uncertainty import MEASURES, NO_UNITS

_UNIX = "1970-01-01"
_FURTHEST_S = 2.5e11  # from 1970: the year 9900


def factor(units: str, measure: str, what: str) -> float:
    if units.lower() in NO_UNITS:
        return 1.0
    if not units.isprintable() or (size := in_si(units, measure)) is None:
        raise InputError(f"{what} has the units {units!r}, which are not known as a {measure}; correct them")
    return size


def _groups(rows: pd.DataFrame, *keys: str) -> Any:
    return rows.groupby(["origin", *keys], sort=False).indices.items()


def scaled(rows: pd.DataFrame, name: str) -> Array:
    """The column `x`, `y`, `value` or `error_std`. Degrees and other variables stay as they are."""
    values = rows[name].to_numpy(float, copy=True)
    for (origin, variable, units), at in _groups(rows, "variable", f"{name}_units"):
        measure = "length" if name in "xy" else MEASURES.get(variable)
        if measure and (name, units) not in (("x", "degrees"), ("y", "degrees")) and not np.isnan(values[at]).all():
            values[at] *= factor(units, measure, f"{origin}: {name if name in 'xy' else f'the {name} of {variable}'}")
    return values


def _dates(values: Array, units: str, calendar: str) -> Any:
    time = xr.DataArray(values, name="time", attrs={"units": units, "calendar": calendar})
    epoch = dates.epoch_of(time.attrs, _UNIX)
    assert epoch
    seconds = Timeline(ignore_units=False, epoch=epoch).seconds(time)
    if np.abs(seconds).max() > _FURTHEST_S:
        raise InputError(f"the time {values[np.abs(seconds).argmax()]:g} {units} is no date; is it a fill value?")
    # Days as floats are a few microseconds off.
    microseconds = np.round(seconds * 1e6, 0 if units.lower().startswith("s") else -3).astype("i8")
    if epoch.calendar in ("standard", "proleptic_gregorian"):
        return microseconds.astype("datetime64[us]")
    return cftime.num2date(microseconds, f"microseconds since {_UNIX}", epoch.calendar)


def times(rows: pd.DataFrame) -> pd.Series:
    """Timestamps in UTC; cftime's dates on a model's calendar; seconds, or the numbers as they stand, if undated."""
    parts, given = [], rows[rows["time"].notna()]
    for (origin, units, calendar), at in _groups(given, "time_units", "calendar"):
        values = given["time"].to_numpy(float)[at]
        try:
            dated = re.search(r"\ssince\s", units, re.IGNORECASE)
            found = _dates(values, units, calendar) if dated else values * factor(units, "time", "time")
        except (ValueError, OverflowError) as error:
            raise InputError(f"{origin}: {error}") from None
        parts.append(pd.Series(found, given.index[at]))
    if len({part.dtype.kind for part in parts}) > 1:
        raise InputError("these files count time in different ways, by dates or calendars or without; open them apart")
    joined = (pd.concat(parts) if parts else pd.Series([], dtype="datetime64[us]")).reindex(rows.index)
    return joined.dt.tz_localize("UTC") if joined.dtype.kind == "M" else joined
