"""The time of each value, from one field or from several."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saltflow.conventions.dates import parse
from saltflow.conventions.units import in_si
from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.formats import dates, names, numbers
from saltflow.observations.formats.table import Column, Field
from saltflow.observations.layout.request import Request
from saltflow.observations.layout.samples import Samples

_SECONDS = {"hour": 3600.0, "minute": 60.0, "second": 1.0}
_NO_UNITS = ("", "1", "-")


@dataclass(frozen=True)
class Times:
    fields: list[Field]
    written: Array
    column: Column  # numbers, which may still be text
    units: str
    calendar: str


def _parts(samples: Samples) -> dict[str, Field]:
    roles = ("date", "clock", "year", "month", "day", "yearday", *_SECONDS, "zone")
    found = {role: fields[0] for role in roles if (fields := samples.having(role))}
    free = [role for role in ("month", "minute") if role not in found and (role, "date" in found) != ("month", True)]
    found |= dict(zip(free, samples.having("mm"), strict=False))
    for finer, coarser in (("minute", "hour"), ("second", "minute")):
        if coarser not in found:
            found.pop(finer, None)  # `min` may be a minimum
    return found


def _numbers(column: Column) -> Array:
    return numbers.numbers(column, numbers.decimal_mark([column]))


def _joined(columns: list[Array], between: str) -> Array:
    rows = zip(*columns, strict=True)
    return np.array(["" if any(map(numbers.is_missing, row)) else between.join(row) for row in rows], dtype=object)


def _clock(column: Column, units: str) -> Array | float | None:
    """Times of day as text, or the seconds in one unit of them. None if they are not times of day."""
    texts = column.texts()
    given = [text for text in pd.unique(texts) if not numbers.is_missing(text)]
    if not all(map(numbers.is_number, given)):
        return texts
    digits, longest = all(text.isdigit() for text in given), max(map(len, given), default=0)
    stated = re.search(r"hh:?mm(:?ss)?", f"{column.title} {units}".lower())
    largest = np.nanmax(np.abs(_numbers(column)), initial=0)
    if not stated and (size := next(filter(None, (in_si(word, "time") for word in units.split())), None)):
        return size if size * largest <= 86400 else None
    if digits and (stated or longest in (3, 4) or largest == 0 or {len(text) for text in given} == {6}):
        width = 6 if longest > 4 or (stated and stated[1]) else 4
        return np.array([text.zfill(width) if text.isdigit() else text for text in texts], dtype=object)
    if largest > 240000:
        return None
    raise InputError(
        f"beside a date, {column.title} may be hours, seconds or hhmm; write 06:00, "
        "or title it `time (h)` or `time (hhmm)`"
    )


def _has_hours(texts: Array) -> bool:
    return any(date and date.hour for date in map(parse, pd.unique(texts)))


def _days(columns: dict[str, Column]) -> Array:
    if "date" in columns:
        texts = [re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) for text in columns["date"].texts()]
        return np.array(texts, dtype=object)
    ones = np.full(len(columns["year"].values), "1", dtype=object)
    month, day = (columns[role].texts() for role in ("month", "day")) if "day" in columns else (ones, ones)
    return _joined([columns["year"].texts(), month, day], "-")


def _composed(samples: Samples, parts: dict[str, Field], calendar: str) -> Times | None:
    """None if the field beside the date is not a time of day."""
    columns = {role: samples.of(field) for role, field in parts.items()}
    texts, later = _days(columns), np.zeros(samples.count)
    sizes = {role: size for role, size in _SECONDS.items() if role in columns}
    if "clock" in columns:
        if (clock := _clock(columns["clock"], parts["clock"].units)) is None:
            return None
        sizes = {"clock": clock} if isinstance(clock, float) else {}
        # A spreadsheet gives a date the time 00:00.
        days = np.array([re.sub(r"[T ]0?0:00(:00)?$", "", text) for text in texts], dtype=object)
        texts = days if isinstance(clock, float) else _joined([days, clock], " ")
    elif any(date and date.hour.strip("0") for date in map(parse, pd.unique(texts))):
        sizes = {}  # the date has its own time of day
    elif "hour" in columns and any(re.search(r"^\d{3,4}$|:", text) for text in pd.unique(columns["hour"].texts())):
        return _composed(
            samples, {role: f for role, f in parts.items() if role != "hour"} | {"clock": parts["hour"]}, calendar
        )
    for role, size in sizes.items():
        counted = _numbers(columns[role])
        if len(
            wrong := np.flatnonzero(
                (counted < 0) | (counted * size > min(86400, 61 * size if role != "clock" else 86400))
            )
        ):
            raise InputError(
                f"{samples.places[wrong[0]]}: {parts[role].title} is {counted[wrong[0]]:g}, not a time of day"
            )
        later += size * counted
    if "yearday" in columns:
        later += 86400 * (_numbers(columns["yearday"]) - 1)
    written = _joined([column.texts() for column in columns.values()], " ")
    return _from_text(samples, parts, texts, later, written, calendar)


def _from_text(
    samples: Samples, parts: dict[str, Field], texts: Array, later: Array, written: Array, calendar: str
) -> Times:
    """`later` is the seconds to add to the dates in `texts`, on the local clock."""
    timed = [field for role, field in parts.items() if role in ("time", "date", "clock", "hour")]
    stated = [names.split(field.title)[1] for field in timed] + [field.text("units") for field in timed]
    found = [zone for text in stated if text not in _NO_UNITS and (zone := dates.zone_in(text))]
    found = found or [zone for field in parts.values() if (zone := _zone_attribute(field))]
    by_row = samples.of(parts["zone"]).texts() if "zone" in parts else np.full(len(texts), "", dtype=object)
    own = np.array([re.sub(r"^(?=\d)", "+", zone) or (found or [""])[0] for zone in by_row], dtype=object)
    if np.any(later) and any("/" in zone for zone in set(own)):
        raise InputError("a zone with summer time needs the time of day as hh:mm; write that, or give an offset")
    seconds, since = dates.seconds_since(Column("time", texts, samples.places), calendar, " ".join(stated), own)
    return Times(list(parts.values()), written, Column("time", seconds + later, samples.places), since, calendar)


def _zone_attribute(field: Field) -> str:
    return field.text("time_zone") or field.text("timezone")


def _name_unread_clocks(samples: Samples, request: Request) -> None:
    for field in samples.sheet.fields:
        if field not in samples.roles and re.search("time|hour|utc|gmt", field.name):
            request.note(samples.sheet.origin, f"{field.title} is not read; if it is the time of day, name it time")


def times_of(samples: Samples, request: Request) -> Times:
    parts = _parts(samples)
    if "date" in parts:
        parts = {role: field for role, field in parts.items() if role not in ("year", "month", "day", "yearday")}
    elif {"year", "month", "day"} <= parts.keys():
        parts.pop("yearday", None)
    else:
        parts.pop("day", None)
    has_day = "date" in parts or ("year" in parts and bool(parts.keys() & {"day", "yearday"}))
    time = samples.best("time")
    calendar = (time or parts.get("date") or samples.data).text("calendar") or request.calendar
    if time is None and "date" in parts and len(parts) == 1 and not _is_date(samples.of(parts["date"])):
        time = parts["date"]
    elif time is None:
        if has_day and (composed := _composed(samples, parts, calendar)):
            if not parts.keys() & {"clock", "hour"} and not _has_hours(composed.written):
                _name_unread_clocks(samples, request)
            return composed
        raise samples.lacks("time")
    column = samples.of(time)
    if dates.holds_dates(column) and parts.keys() & {"clock", "hour"} and not _has_hours(column.values):
        beside = {role: field for role, field in parts.items() if role in ("clock", *_SECONDS, "zone")}
        if composed := _composed(samples, {"date": time} | beside, calendar):
            return composed
    if dates.holds_dates(column):
        used = {"time": time} | {role: field for role, field in parts.items() if role == "zone"}
        return _from_text(samples, used, column.values, np.zeros(samples.count), column.values, calendar)
    counts = " since " in time.units.lower() or time.units.lower() == "ett" or not request.takes_dates
    beside_date = has_day and not counts and time is not parts.get("date")
    if beside_date and (composed := _composed(samples, parts | {"clock": time}, calendar)):
        return composed
    units = dates.with_zone(time.units, _zone_attribute(time))
    return Times([time], column.values, column, units, calendar)


def _is_date(column: Column) -> bool:
    return any(re.fullmatch(r"[12]\d{3}[01]\d[0-3]\d", text) or parse(text) for text in pd.unique(column.texts()))
