"""The time of each value, from one field or from several. Dates are UTC unless they, or their column, say otherwise."""

import re
from dataclasses import dataclass

import cftime
import numpy as np
import pandas as pd

from saltflow.conventions import dates
from saltflow.conventions.units import in_si
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.observations import names
from saltflow.observations.samples import Samples
from saltflow.observations.table import BARE, Column, Field, decimal_mark, is_missing, is_number, numbers

# Words such as yyyy-mm-dd, which a header may give beside the zone.
_FORMAT = re.compile(
    r"iso[ _-]?8601|\b(?:iso|date|time|datetime|string|text|yr|mo|dy|hr|mn|min|sec|hours?|24h)\b"
    r"|(?<![\w/])(?:[ymdh]{1,4}|s{1,6}|%\w)(?:[-/.:t']*(?:[ymdh]{1,4}|s{1,6}|%\w))*+z?(?![\w/])"
)
_DAY_PARTS = ("year", "month", "day", "yearday")
_CLOCK_PARTS = ("hour", "minute", "second")


def _zone_in(units: str) -> str:
    """What a column of dates states beside their format."""
    return _FORMAT.sub("", units.lower()).strip(" ,;:").upper()


def _with_zone(units: str, zone: str) -> str:
    """CF units, with `zone` after their epoch if that names none."""
    epoch = dates.parse(units.lower().partition(" since ")[2], as_epoch=True)
    if not zone or not epoch or epoch.zone:
        return units
    dates.ahead_of_utc(zone, None)  # refuses what is no zone, or has summer time
    return f"{units} {zone}"


def seconds_since(column: Column, calendar: str, units: str, zone: Array) -> tuple[Array, str]:
    """Written dates as numbers, with their CF units. `units` may give their format; `zone` is each row's default."""
    calendar, rows = dates.calendar_named(calendar), list(zip(column.values, zone, strict=True))
    parsed = {date.text: date for date in map(dates.parse, pd.unique(column.values)) if date}
    order = re.search(r"\b(d+[-/]m+|m+[-/]d+)[-/]y+", units.lower())
    day_first = order[1].startswith("d") if order else dates.day_comes_first(parsed.values())
    found = {}
    for text, own in dict.fromkeys(rows):
        try:
            if not is_missing(text):
                found[text, own] = parsed[text].day_and_time(calendar, own, day_first)
        except InputError as error:
            raise InputError(f"{column.place_of(text)}: {error}") from None
        except (KeyError, ValueError, OverflowError):
            raise InputError(
                f"{column.place_of(text)}: {text[:60]!r} is not a date of the {calendar} calendar; {dates.ADVICE}"
            ) from None
    first = min((day for day, _ in found.values()), default=cftime.datetime(2000, 1, 1))
    seconds = {row: (day - first + time).total_seconds() for row, (day, time) in found.items()}
    since = f"seconds since {first.year:04d}-{first.month:02d}-{first.day:02d}"
    return np.array([seconds.get(row, np.nan) for row in rows], dtype=float), since


@dataclass(frozen=True)
class Times:
    fields: list[Field]
    written: Array
    column: Column  # numbers, which may still be text
    units: str
    calendar: str


def _without(parts: dict[str, Field], *roles: str) -> dict[str, Field]:
    return {role: field for role, field in parts.items() if role not in roles}


def _parts(samples: Samples) -> dict[str, Field]:
    """The fields that give parts of a time, by role. The day is given in one way only."""
    roles = ("date", "clock", *_DAY_PARTS, *_CLOCK_PARTS, "zone")
    found = {role: samples.having(role)[0] for role in roles if samples.having(role)}
    free = [role for role in (["minute"] if "date" in found else ["month", "minute"]) if role not in found]
    found |= dict(zip(free, samples.having("mm"), strict=False))
    for finer, coarser in (("minute", "hour"), ("second", "minute")):
        if coarser not in found:
            found.pop(finer, None)  # `min` may be a minimum
    if "date" in found:
        return _without(found, *_DAY_PARTS)
    return _without(found, "yearday" if {"year", "month", "day"} <= found.keys() else "day")


def _numbers(column: Column) -> Array:
    return numbers(column, decimal_mark([column]))


def _joined(columns: list[Array], between: str) -> Array:
    rows = zip(*columns, strict=True)
    return np.array(["" if any(map(is_missing, row)) else between.join(row) for row in rows], dtype=object)


def _clock(column: Column, units: str) -> Array | float | None:
    """Times of day as text, or the seconds in one unit of them. None if they are not times of day."""
    texts = column.texts()
    given = [text for text in pd.unique(texts) if not is_missing(text)]
    if not all(map(is_number, given)):
        return texts
    digits, longest = all(text.isdigit() for text in given), max(map(len, given), default=0)
    stated = re.search(r"hh:?mm(:?ss)?", f"{column.title} {units}".lower())
    largest = np.nanmax(np.abs(_numbers(column)), initial=0)
    for word in units.split():
        if not stated and (size := in_si(word, "time")):
            return size if size * largest <= dates.DAY else None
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
    return any(date and date.hour for date in map(dates.parse, pd.unique(texts)))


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
    sizes = {role: float(dates.SECONDS_IN[role]) for role in _CLOCK_PARTS if role in columns}
    if "clock" in columns:
        if (clock := _clock(columns["clock"], parts["clock"].units)) is None:
            return None
        sizes = {"clock": clock} if isinstance(clock, float) else {}
        # A spreadsheet gives a date the time 00:00.
        days = np.array([re.sub(r"[T ]0?0:00(:00)?$", "", text) for text in texts], dtype=object)
        texts = days if isinstance(clock, float) else _joined([days, clock], " ")
    elif any(date and date.hour.strip("0") for date in map(dates.parse, pd.unique(texts))):
        sizes = {}  # the date has its own time of day
    elif "hour" in columns and any(re.search(r"^\d{3,4}$|:", text) for text in pd.unique(columns["hour"].texts())):
        return _composed(samples, _without(parts, "hour") | {"clock": parts["hour"]}, calendar)
    for role, size in sizes.items():
        counted = _numbers(columns[role])
        most = dates.DAY if role in ("clock", "hour") else 61 * size
        if (wrong := (counted < 0) | (counted * size > most)).any():
            row = np.argmax(wrong)
            raise InputError(f"{samples.places[row]}: {parts[role].title} is {counted[row]:g}, not a time of day")
        later += size * counted
    if "yearday" in columns:
        later += dates.DAY * (_numbers(columns["yearday"]) - 1)
    written = _joined([column.texts() for column in columns.values()], " ")
    return _from_text(samples, parts, texts, later, written, calendar)


def _from_text(
    samples: Samples, parts: dict[str, Field], texts: Array, later: Array, written: Array, calendar: str
) -> Times:
    """`later` is the seconds to add to the dates in `texts`, on the local clock."""
    timed = [field for role, field in parts.items() if role in ("time", "date", "clock", "hour")]
    stated = [names.split(field.title)[1] for field in timed] + [field.text("units") for field in timed]
    zones = [_zone_in(text) for text in stated if text not in BARE] + [_zone_attribute(each) for each in parts.values()]
    usual = next((zone for zone in zones if zone), "")
    by_row = samples.of(parts["zone"]).texts() if "zone" in parts else np.full(len(texts), "", dtype=object)
    own = np.array([re.sub(r"^(?=\d)", "+", zone) or usual for zone in by_row], dtype=object)
    if np.any(later) and any("/" in zone for zone in set(own)):
        raise InputError("a zone with summer time needs the time of day as hh:mm; write that, or give an offset")
    seconds, since = seconds_since(Column("time", texts, samples.places), calendar, " ".join(stated), own)
    return Times(list(parts.values()), written, Column("time", seconds + later, samples.places), since, calendar)


def _zone_attribute(field: Field) -> str:
    return field.text("time_zone") or field.text("timezone")


def _name_unread_clocks(samples: Samples) -> None:
    for field in samples.sheet.fields:
        if field not in samples.roles and re.search("time|hour|utc|gmt", field.name):
            samples.note(f"{field.title} is not read; if it is the time of day, name it time")


def times_of(samples: Samples) -> Times:
    parts, request = _parts(samples), samples.request
    has_day = "date" in parts or ("year" in parts and bool(parts.keys() & {"day", "yearday"}))
    time = samples.best("time")
    calendar = (time or parts.get("date") or samples.data).text("calendar") or request.calendar
    if time is None and "date" in parts and len(parts) == 1 and not _is_date(samples.of(parts["date"])):
        time = parts["date"]
    elif time is None:
        if has_day and (composed := _composed(samples, parts, calendar)):
            if not parts.keys() & {"clock", "hour"} and not _has_hours(composed.written):
                _name_unread_clocks(samples)
            return composed
        raise samples.lacks("time")
    column = samples.of(time)
    if column.is_text and any(map(dates.is_date, pd.unique(column.values))):
        lacks_hours = parts.keys() & {"clock", "hour"} and not _has_hours(column.values)
        beside = _without(parts, "date", *_DAY_PARTS)
        if lacks_hours and (composed := _composed(samples, {"date": time} | beside, calendar)):
            return composed
        used = {"time": time} | {role: field for role, field in parts.items() if role == "zone"}
        return _from_text(samples, used, column.values, np.zeros(samples.count), column.values, calendar)
    counts = " since " in time.units.lower() or time.units.lower() == "ett" or not request.takes_dates
    beside_date = has_day and not counts and time is not parts.get("date")
    if beside_date and (composed := _composed(samples, parts | {"clock": time}, calendar)):
        return composed
    units = _with_zone(time.units, _zone_attribute(time))
    return Times([time], column.values, column, units, calendar)


def _is_date(column: Column) -> bool:
    return any(
        re.fullmatch(r"[12]\d{3}[01]\d[0-3]\d", text) or dates.is_date(text) for text in pd.unique(column.texts())
    )
