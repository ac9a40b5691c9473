"""The units that a file may state, as factors to metres and seconds. UDUNITS parses them."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import cf_units
import numpy as np
import xarray as xr

from saltflow.conventions import dates
from saltflow.errors import InputError

UNITLESS = ("", "1", "-", "none", "nondimensional", "non-dimensional", "dimensionless")
SI = {
    "length": "m",
    "time": "s",
    "velocity": "m s-1",
    "streamfunction": "m2 s-1",
    "transport": "m3 s-1",
    "mass transport": "kg s-1",
    "stress": "Pa",
    "mass per area": "kg m-2",
    "frequency": "s-1",
}
# What oceanographers mean, where UDUNITS understands something else (Sv is the sievert) or nothing.
_RESPELLINGS = {r"\bsv\b": "sverdrup", r"\bhrs\b": "h", r"\b([ck]?m\^?[23]?)(s\^?-1)": r"\1 \2", r" *([/*]) *": r"\1"}


def respelt(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """With `units`, if the file calls them Unit, UNITS or the like."""
    keys = [key for key in attributes if str(key).lower() in ("unit", "units")]
    return {"units": attributes[keys[0]], **attributes} if keys else dict(attributes)


def stated(variable: xr.DataArray) -> str:
    """Empty if the variable has no units."""
    text = str(variable.attrs.get("units", "")).strip()
    return "" if text.lower() in UNITLESS else text


def in_degrees(variable: xr.DataArray) -> bool:
    return stated(variable).lower().startswith(("deg", "°"))


@cache
def in_si(text: str, quantity: str) -> float | None:
    """The size of a unit, or None if it does not measure that quantity."""
    text = " ".join(text.partition("\0")[0].split())  # C programs leave a null at the end
    if not text.isprintable():
        return None
    respelt = text.lower()
    for spelling, meaning in _RESPELLINGS.items():
        respelt = re.sub(spelling, meaning, respelt)
    for attempt in (respelt, text):
        try:
            with cf_units.suppress_errors():
                unit = cf_units.Unit(attempt)
                # UDUNITS would also convert a unit to its reciprocal, which a ratio rules out.
                if (ratio := unit / cf_units.Unit(SI[quantity])).is_dimensionless():
                    size = float(f"{ratio.convert(1.0, '1'):.15g}")
                    return size if 0 < size < np.inf else None
        except ValueError:
            continue
    return None


def size_of(text: str, quantity: str, name: object, advice: str = "") -> float:
    """As `in_si`, but refuses other units, as those of `name`."""
    if (size := in_si(text, quantity)) is None:
        raise InputError(f"{name} has the units {text!r}, which are not known as a {quantity}; correct them{advice}")
    return size


def factor(variable: xr.DataArray, quantity: str, *, ignore: bool) -> float:
    """To SI units. `quantity` is a key of SI. Values without units are taken as they stand."""
    if ignore or not (text := stated(variable)):
        return 1.0
    advice = ", or set source.ignore_units: true if all the file's numbers are in one system of units"
    return size_of(text, quantity, variable.name, advice)


def thickness_factor(variable: xr.DataArray, density: float, *, ignore: bool) -> float:
    """To metres. A model that is not Boussinesq gives a layer's mass per area as its thickness."""
    if not ignore and (mass := in_si(stated(variable), "mass per area")):
        return mass / density
    return in_si(stated(variable), "length") or factor(variable, "length", ignore=ignore)


class Timeline:
    """Turns the times of any number of files into seconds on one scale, which starts at the first file's epoch."""

    def __init__(self, *, ignore_units: bool, epoch: dates.Epoch | None = None) -> None:
        self._ignore_units, self.epoch = ignore_units, epoch

    def seconds(self, time: xr.DataArray) -> np.ndarray:
        values = np.atleast_1d(time.values)
        if values.dtype.kind not in "fiu" or not (np.abs(values) < 1e30).all():
            raise InputError(
                f"{time.name} must hold numbers, with none missing; give dates as 'seconds since ...', and wait for a "
                "file that is still being written"
            )
        unit, *since = re.split(r"\s+(?:since|after|from|ref|@)\s+", stated(time), maxsplit=1, flags=re.IGNORECASE)
        try:
            epoch = dates.epoch_of(time.attrs, *since)
            self.epoch = self.epoch or epoch
            # Only the epochs go through dates, which would round each time to a microsecond.
            shift = epoch.seconds_after(self.epoch) if epoch and self.epoch else 0.0
            size = dates.calendar_unit(unit, epoch.calendar) if epoch else None
        except ValueError as error:
            raise InputError(f"cannot read the dates of {time.name} ({stated(time)!r}): {error}") from None
        size = size or factor(time.assign_attrs(units=unit), "time", ignore=self._ignore_units and not since)
        seconds = np.asarray(shift + size * values.astype(float))
        if not (np.abs(seconds) < (dates.LONGEST if epoch else np.inf)).all():
            raise InputError(f"{time.name} ({stated(time)!r}) holds times beyond any calendar; correct it or its units")
        return seconds
