"""From a file or a DataFrame to screened observations in the model's units."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.model.physics import ETT
from saltflow.observations import screening
from saltflow.observations.formats import cf, dates, delimited, numbers
from saltflow.observations.formats.table import Table, variable_named
from saltflow.observations.records import TIME_DECIMALS, VARIABLES, Observations, joined

if TYPE_CHECKING:
    from saltflow.sources.scales import Scales

_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_MODEL_UNITS = ("", "1", "-", "none", "ett", "model", "nondimensional", "non-dimensional", "dimensionless")


@dataclass(frozen=True)
class Reading:
    """Every row that was given, in its order."""

    observations: Observations
    stations: Array  # names, or empty text
    places: Array  # the file and its line, or its variable and index


def _tables(source: Any) -> list[Table]:
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        return [delimited.read_frame(source)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"observations must be a path or a pandas DataFrame, not a {type(source).__name__}")
    path = Path(source).expanduser()
    try:
        with path.open("rb") as file:
            is_netcdf = file.read(4) in _NETCDF_MARKS
    except OSError as error:
        raise InputError(f"cannot read the observations in {path}: {error.strerror}") from None
    return cf.read_netcdf(path) if is_netcdf else [delimited.read_csv(path)]


def converted(values: Array, quantity: str, units: str, calendar: str | None, scales: Scales | None) -> Array:
    """`quantity` is time, x, y, velocity or streamfunction."""
    if units.lower() in (("ett",) if scales else _MODEL_UNITS):
        return values
    if scales is None:
        raise InputError(
            f"{quantity} is in {units!r}, but only a `source` with units says what those are in the model; "
            "without one, give times in ett and the rest in the model's units"
        )
    import xarray as xr

    from saltflow.sources.conventions.units import factor

    if quantity in ("x", "y") and not units and scales.longitudes and np.median(np.abs(values)) <= 360:
        units = "degrees"  # as the source's own axes are; in metres, they would all lie against one wall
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
    return values * factor(labelled, quantity, ignore=False) / scales.unit(1 if quantity == "velocity" else 2, -1)


def _observations(table: Table, scales: Scales | None, error_std: float | None) -> Observations:
    count, columns = len(table.places), table.columns
    if "error_std" not in columns and error_std is None:
        raise InputError(f"{table.origin} gives no error_std, the instrument's error; add it there, or set error_std")
    dated = columns["time"].dtype == object and any(map(dates.parts_of, set(columns["time"])))
    numeric = [name for name in ("time", "x", "y", "value", "error_std")[dated:] if name in columns]
    mark = numbers.decimal_mark(table, numeric)
    values = {"error_std": np.full(count, np.nan)} | {name: numbers.numbers(table, name, mark) for name in numeric}
    units = {name: table.units.get(name, np.full(count, "", dtype=object)) for name in ("time", "x", "y", "value")}
    units["error_std"] = np.where((own := table.units.get("error_std", "")) == "", units["value"], own)
    calendar = table.calendar or (scales.calendar if scales else None) or "standard"
    if dated:
        values["time"], since = dates.seconds_since(table, calendar)
        units["time"] = np.full(count, since, dtype=object)

    meanings = {text: variable_named(text) for text in set(columns["variable"])}
    variable = np.array([VARIABLES.index(m) if (m := meanings[text]) else -1 for text in columns["variable"]], "i1")
    measured = np.array(["velocity", "velocity", "streamfunction", ""])[variable]
    if error_std is not None:
        units["error_std"] = np.where(lacking := np.isnan(values["error_std"]), "", units["error_std"])
        values["error_std"][lacking] = error_std
    for name, column in values.items():
        quantities = measured if name in ("value", "error_std") else np.full(count, name)
        for quantity, stated in set(zip(quantities.tolist(), units[name], strict=True)):
            rows = (quantities == quantity) & (units[name] == stated) & ~np.isnan(column)
            try:
                if quantity and rows.any():
                    column[rows] = converted(column[rows], quantity, str(stated).strip(), calendar, scales)
            except InputError as error:
                raise InputError(f"{table.origin}: {error}") from None
    time = np.round(values.pop("time"), TIME_DECIMALS)
    return Observations(time_ett=time, variable=variable, fate=np.zeros(count, "i1"), **values)


def _names(table: Table) -> list[str]:
    given = table.columns.get("station", [""] * len(table.places))
    texts = (f"{name:.15g}" if isinstance(name, float) else str(name).strip() for name in given)
    return ["" if text in ("nan", "None", "<NA>") else text for text in texts]


def read(
    sources: Sequence[Any],
    height: float,
    *,
    scales: Scales | None = None,
    error_std: float | None = None,
    withhold: float | Sequence[str] = 0.0,
    period: tuple[float, float] = (-math.inf, math.inf),
) -> Reading:
    """`error_std` serves where a value has none. `period` is in ett."""
    tables = [table for source in sources for table in _tables(source)]
    parts = [_observations(table, scales, error_std).columns() for table in tables]
    given = Observations(**joined(parts))
    names = np.array([name for table in tables for name in _names(table)], dtype=object)
    screened = screening.screen(given, names, height, period)
    if not len(screened.usable()):
        origins = ", ".join(dict.fromkeys(table.origin for table in tables))
        raise InputError(
            f"{origins} holds no usable observation ({screening.tally(screened.fate) or 'it has no rows'}); they need "
            f"u, v or streamfunction, inside the basin, at times from {period[0]:g} to {period[1]:g} ett"
        )
    places = [f"{Path(table.origin).name}, {place}" for table in tables for place in table.places]
    return Reading(screening.withhold(screened, names, withhold), names, np.array(places, dtype=object))


def scales_from(stated: Mapping[str, Any] | None) -> Scales | None:
    if not stated:
        return None
    from saltflow.sources.scales import Scales

    return Scales(**stated)


def read_as(files: Sequence[Path], settings: Mapping[str, Any]) -> Reading:
    """`read`, with its arguments as a campaign's JSON gives them."""
    first, last = settings["period"]
    chosen = {"scales": scales_from(settings["scales"]), "period": (first, math.inf if last is None else last)}
    return read(files, **{**settings, **chosen})
