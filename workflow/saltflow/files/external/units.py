"""The units that a flow's file may state, as factors to metres and seconds."""

import re

import cftime
import numpy as np
import xarray as xr

from saltflow.errors import InputError
from saltflow.model.grid import Array

_UNITLESS = ("", "1", "-", "none", "nondimensional", "non-dimensional", "dimensionless")
_METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3}
_SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    r"kilomet(er|re)s?": "km",
    r"centimet(er|re)s?": "cm",
    r"met(er|re)s?": "m",
    r"milliseconds?": "ms",
    r"seconds?|secs?": "s",
    r"minutes?": "min",
    r"hours?|hrs?": "h",
    r"days?": "d",
    r"\^|\*\*": "",
    r"²": "2",
    r" per ": "/",
}


def factor(variable: xr.DataArray, quantity: str, *, ignore: bool) -> float:
    """`quantity` is length, time, velocity or streamfunction. Values without units are taken as they stand."""
    stated = str(variable.attrs.get("units", ""))
    text = stated.strip().lower()
    if ignore or text in _UNITLESS:
        return 1.0
    for spelling, symbol in _SPELLINGS.items():
        text = re.sub(spelling, symbol, text)
    text = re.sub(r"[ .*]+([a-z]+)-1$", r"/\1", text).replace(" ", "")
    known = {
        "length": _METRES,
        "time": _SECONDS,
        "velocity": {f"{a}/{b}": m / s for a, m in _METRES.items() for b, s in _SECONDS.items()},
        "streamfunction": {f"{a}2/{b}": m**2 / s for a, m in _METRES.items() for b, s in _SECONDS.items()},
    }[quantity]
    if text not in known:
        raise InputError(
            f"{variable.name} has the units {stated!r}, which are not known as a {quantity}; correct them, "
            "or set source.ignore_units: true if all the file's numbers are in one system of units"
        )
    return known[text]


class Clock:
    """Turns the times of any number of files into seconds on one scale."""

    def __init__(self, *, ignore_units: bool) -> None:
        self._ignore_units, self._epoch = ignore_units, ""

    def seconds(self, time: xr.DataArray) -> Array:
        values, units = np.atleast_1d(time.values), str(time.attrs.get("units", ""))
        if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
            raise InputError(f"{time.name} must hold numbers, with none missing; give dates as 'seconds since ...'")
        if " since " not in units:
            return values.astype(float) * factor(time, "time", ignore=self._ignore_units)
        unit, _, epoch = units.partition(" since ")
        self._epoch, calendar = self._epoch or epoch, time.attrs.get("calendar", "standard")
        try:
            # Only the epochs go through dates, which would round each time to a microsecond.
            origin = cftime.num2date(0, f"seconds since {epoch}", calendar)
            shift = float(cftime.date2num(origin, f"seconds since {self._epoch}", calendar))
            unit_seconds = (
                1e-9 if unit == "nanoseconds" else (cftime.num2date(1, units, calendar) - origin).total_seconds()
            )
        except ValueError as error:
            raise InputError(f"cannot read the dates of {time.name} ({units!r}): {error}") from None
        return np.asarray(shift + unit_seconds * values.astype(float))
