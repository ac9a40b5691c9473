"""`saltflow.open_observations`: the one reader of observations, for Python and for campaigns."""

import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, chain
from numbers import Real
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from saltflow.conventions import dates
from saltflow.conventions.units import Timeline, size_of
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.observations import depths, roles
from saltflow.observations.file_formats import is_netcdf, opened
from saltflow.observations.names import MEASURES, NO_UNITS
from saltflow.observations.quality import passing
from saltflow.observations.records import Depth, Fate, Flags, Request
from saltflow.observations.rows import rows_of
from saltflow.observations.samples import is_filled
from saltflow.observations.screening import reject, reject_duplicates
from saltflow.system.paths import matching_files

MOST_ROWS = 10_000_000
_FASTEST = 20.0  # m/s; the strongest tidal races reach half of that
_UNIX = "1970-01-01"
_FURTHEST_S = 2.5e11  # from 1970: the year 9900


def _sources(files: Any) -> Iterator[Path | pd.DataFrame]:
    several = isinstance(files, Sequence | Iterator) and not isinstance(files, str | bytes)
    for source in files if several else [files]:
        if isinstance(source, pd.DataFrame):
            yield source
        elif isinstance(source, str | os.PathLike):
            yield from matching_files([os.fspath(source)]) or [Path(source)]
        else:
            raise InputError(f"observations must be a path or a pandas DataFrame, not a {type(source).__name__}")


def _row_counts(source: Path | pd.DataFrame) -> Iterator[int]:
    """A part at a time, with nothing kept: a table's lines, or the values of a NetCDF file's largest variable."""
    with suppress(OSError, InputError):  # reading will name the fault
        if isinstance(source, pd.DataFrame):
            yield len(source)
        elif is_netcdf(source):
            with opened(source) as sheet:
                data, quantity = max(roles.observed(sheet).items(), key=lambda pair: pair[0].size)
                yield from (int(is_filled(slab).sum()) if quantity else slab.size for _, slab in data.slabs())
        else:
            with source.open("rb") as file:
                while part := file.read(2**22):
                    yield max(part.count(b"\n"), part.count(b"\r"))


def stated_rows(files: Any, request: Request) -> pd.DataFrame:
    """At all depths and in the files' own units, from which a campaign converts in one step. See `rows`."""
    error = request.error_std
    if error is not None and (isinstance(error, bool) or not isinstance(error, Real) or not 0 <= error < math.inf):
        raise InputError(f"error_std must be a number that is not negative, not {error!r}")
    passing(request.flags)
    depths.checked(request.depth)
    sources, parts = list(_sources(files)), []
    if any(count > MOST_ROWS for count in accumulate(chain.from_iterable(map(_row_counts, sources)))):
        raise InputError(
            f"the observations have over {MOST_ROWS} rows, which is the limit; give a shorter period or fewer "
            "depths, or average them in time"
        )
    for source in sources:
        with opened(source) as sheet:
            parts.append(rows_of(sheet, request))
    if not parts:
        raise InputError("no file of observations is given")
    return pd.concat(parts, ignore_index=True)


def factor(units: str, measure: str, what: str) -> float:
    return 1.0 if units.lower() in NO_UNITS else size_of(units, measure, what)


def alike(rows: pd.DataFrame, columns: list[str], *keys: str) -> Iterator[tuple[Any, ...]]:
    """The file, the `keys` and the indices of each group of rows that share those, and have a number in `columns`."""
    given = rows[columns].notna().any(axis=1).to_numpy()
    for shared, at in rows.groupby(["origin", *keys], sort=False).indices.items():
        if given[at].any():
            yield *shared, at[given[at]]


def _in_si(rows: pd.DataFrame, name: str) -> Array:
    """The column `x`, `y`, `value` or `error_std` of stated rows. Degrees and other variables stay as they are."""
    values = rows[name].to_numpy(float, copy=True)
    for origin, variable, units, at in alike(rows, [name], "variable", f"{name}_units"):
        if name in ("x", "y") and units != "degrees":
            values[at] *= factor(units, "length", f"{origin}: {name}")
        elif name not in ("x", "y") and variable in MEASURES:
            values[at] *= factor(units, MEASURES[variable], f"{origin}: the {name} of {variable}")
    return values


def _times(values: Array, units: str, calendar: str) -> Any:
    if not re.search(r"\ssince\s", units, re.IGNORECASE):
        return values * factor(units, "time", "time")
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
    parts = []
    for origin, units, calendar, at in alike(rows, ["time"], "time_units", "calendar"):
        try:
            parts.append(pd.Series(_times(rows["time"].to_numpy(float)[at], units, calendar), rows.index[at]))
        except (ValueError, OverflowError) as error:
            raise InputError(f"{origin}: {error}") from None
    if len({part.dtype.kind for part in parts}) > 1:
        raise InputError("these files count time in different ways, by dates or calendars or without; open them apart")
    joined = (pd.concat(parts) if parts else pd.Series([], dtype="datetime64[us]")).reindex(rows.index)
    return joined.dt.tz_localize("UTC") if joined.dtype.kind == "M" else joined


def _all_or_none(which: pd.Series, what: str) -> bool:
    if which.any() and not which.all():
        raise InputError(f"only some of these observations have {what}; give all alike, or open them apart")
    return bool(which.any())


def in_si_units(rows: pd.DataFrame) -> pd.DataFrame:
    """The table that `open_observations` returns, from stated rows."""
    x, y, value, error_std = (_in_si(rows, name) for name in ("x", "y", "value", "error_std"))
    in_degrees = _all_or_none(pd.concat([rows["x_units"], rows["y_units"]]) == "degrees", "positions in degrees")
    in_ett = _all_or_none(rows["time_units"].isin(["ett", "ETT"]), "times in ett")
    if in_degrees:
        x = np.where(np.abs(x) <= 180, x, (x + 180) % 360 - 180)
    levels = ["depth", "layer"] if rows["layer"].notna().any() else ["depth"]
    identity = ["time", "x", "y", *levels, "variable"]
    table = rows[[*identity, "value", "error_std", "station", "rejected"]]
    table = table.assign(time=in_utc(rows), x=x, y=y, value=value, error_std=error_std)
    too_fast = table["variable"].isin(["u", "v"]) & (table["value"].abs() > _FASTEST)
    reject(table, too_fast, Fate.GROSS_OUTLIER, f"over {_FASTEST:g} m/s, so a fill value or in other units")
    reject_duplicates(table, identity)
    names = ({"x": "lon", "y": "lat"} if in_degrees else {}) | ({"time": "time_ett"} if in_ett else {})
    return table.astype(dict.fromkeys(["variable", "station", "rejected"], str)).rename(columns=names)


def open_observations(
    files: Any,
    depth: Depth = None,
    error_std: float | None = None,
    *,
    flags: Flags = None,
    calendar: str = "standard",
) -> pd.DataFrame:
    """Read currents, streamfunctions and sea level as their providers publish them. No campaign or basin is needed.

    - `files`: a CSV or NetCDF file, a pattern or a DataFrame, or a list of them.
    - `depth`: metres below the surface. A number takes each profile's nearest level, and a pair `(top, bottom)` takes
      every level between them. Rows at other depths are left out. Files with several depths need it.
    - `error_std`: the instrument's error, in m/s (m²/s for a streamfunction, m for sea level), for values that have
      none of their own.
    - `flags`: the quality flags that pass, by default `["good", "probably_good"]`. The other grades are
      `not_evaluated`, `suspect`, `bad`, `changed`, `nominal`, `interpolated` and `missing`. A file's own codes
      and meanings may be listed too, and `"all"` ignores flags.
    - `calendar`: the CF calendar of dates that are written as text.

    Returns a DataFrame with a row for each value, which `assimilate` and this function can read in turn.

    - `time`: in UTC. Undated times are seconds, or stand as they are if they have no units. Times in ett are in
      `time_ett` instead, and dates on a model's calendar are cftime's.
    - `lon` and `lat`, in degrees east (-180 to 180) and north; or `x` and `y`, in metres.
    - `depth`: in metres, or NaN if the file states none. `layer` follows it, if the file numbers its layers.
    - `variable`: `u` (eastward), `v` (northward), `streamfunction` or `height` (sea level). A row of any other
      variable keeps its name and is rejected.
    - `value` and `error_std`: in m/s, m²/s or m. `error_std` is NaN if neither the file nor the caller gives it.
    - `station`: the name of the mooring or drifter, or empty.
    - `rejected`: empty for a usable row, and otherwise the reason.

    Raises `InputError` if a file cannot be read, or could be read in two ways. What a file declares but cannot be used,
    such as an error without units, raises a warning.
    """
    request = Request(depth, error_std, flags, calendar)
    table = in_si_units(depths.chosen(stated_rows(files, request), request))
    for note in request.notes:
        warnings.warn(note, stacklevel=2)
    return table
