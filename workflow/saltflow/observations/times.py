"""The time of each value, from one field or from several. Dates are UTC unless they, or their column, say otherwise."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import cftime
import numpy as np
import pandas as pd

from saltflow.conventions import dates
from saltflow.conventions.units import in_si
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.observations import names
from saltflow.observations.file_formats import Field
from saltflow.observations.samples import EACH, Samples, mapped, marks_of

# Words such as yyyy-mm-dd, which a header may give beside the zone.
_FORMAT = re.compile(
    r"iso[ _-]?8601|\b(?:iso|date|time|datetime|string|text|yr|mo|dy|hr|mn|min|sec|hours?|24h)\b"
    r"|(?<![\w/])(?:[ymdh]{1,4}|s{1,6}|%\w)(?:[-/.:t']*(?:[ymdh]{1,4}|s{1,6}|%\w))*+z?(?![\w/])"
)
_DAY_PARTS = ("year", "month", "day", "yearday")
_CLOCK_PARTS = ("hour", "minute", "second")
Parts = dict[str, Field]  # of a time, by role


def seconds_since(texts: Array, zones: Array, places: Array, calendar: str, units: str) -> tuple[Array, str]:
    """Written dates as numbers, with their CF units. `units` may give their format; `zones` are the rows' defaults."""
    calendar, rows = dates.calendar_named(calendar), list(zip(texts, zones, strict=True))
    parsed = {date.text: date for date in map(dates.parse, pd.unique(texts)) if date}
    order = re.search(r"\b(d+[-/]m+|m+[-/]d+)[-/]y+", units.lower())
    day_first = order[1].startswith("d") if order else dates.day_comes_first(parsed.values())
    found = {}
    for text, zone in dict.fromkeys(rows):
        try:
            if not names.is_missing(text):
                found[text, zone] = parsed[text].day_and_time(calendar, zone, day_first)
        except (KeyError, ValueError, OverflowError) as error:
            no_date = f"{text[:60]!r} is not a date of the {calendar} calendar; {dates.ADVICE}"
            fault = error if isinstance(error, InputError) else no_date
            raise InputError(f"{places[np.argmax(texts == text)]}: {fault}") from None
    first = min((day for day, _ in found.values()), default=cftime.datetime(2000, 1, 1))
    seconds = {row: (day - first + time).total_seconds() for row, (day, time) in found.items()}
    since = f"seconds since {first.year:04d}-{first.month:02d}-{first.day:02d}"
    return np.array([seconds.get(row, np.nan) for row in rows], dtype=float), since


def _joined(columns: list[Array], between: str) -> Array:
    """Empty where a part is missing."""
    lacking = np.any([mapped(names.is_missing, column, bool) for column in columns], axis=0)
    return np.where(lacking, "", reduce(lambda left, right: left + between + right, columns))


def _without(parts: Parts, *roles: str) -> Parts:
    return {role: field for role, field in parts.items() if role not in roles}


def _parts(samples: Samples) -> Parts:
    """The fields that give parts of a time. The day is given in one way only."""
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


def _hours(texts: Array) -> list[str]:
    """Those that written dates state."""
    return [date.hour for date in map(dates.parse, pd.unique(texts)) if date and date.hour]


def _days(samples: Samples, parts: Parts) -> Array:
    if "date" in parts:
        return mapped(lambda text: re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text), samples.texts(parts["date"]))
    ones = np.full(samples.count, "1", dtype=object)
    month, day = (samples.texts(parts[role]) for role in ("month", "day")) if "day" in parts else (ones, ones)
    return _joined([samples.texts(parts["year"]), month, day], "-")


def _clock(samples: Samples, field: Field) -> Array | float | None:
    """Times of day as text, or the seconds in one unit of them. None if they are not times of day."""
    texts = samples.texts(field)
    given = [text for text in pd.unique(texts) if not names.is_missing(text)]
    if not all(map(marks_of, given)):
        return texts
    digits, longest = all(text.isdigit() for text in given), max(map(len, given), default=0)
    stated = re.search(r"hh:?mm(:?ss)?", f"{field.title} {field.units}".lower())
    largest = np.nanmax(np.abs(samples.numbers(field)), initial=0)
    for word in field.units.split():
        if not stated and (size := in_si(word, "time")):
            return size if size * largest <= dates.DAY else None
    if digits and (stated or longest in (3, 4) or largest == 0 or {len(text) for text in given} == {6}):
        width = 6 if longest > 4 or (stated and stated[1]) else 4
        return mapped(lambda text: text.zfill(width) if text.isdigit() else text, texts)
    if largest > 240000:
        return None
    raise InputError(
        f"beside a date, {field.title} may be hours, seconds or hhmm; write 06:00, "
        "or title it `time (h)` or `time (hhmm)`"
    )


def _zone_attribute(field: Field) -> str:
    return field.text("time_zone") or field.text("timezone")


def _zones_and_formats(samples: Samples, parts: Parts) -> tuple[Array, str]:
    """The zone of each date that names none, and all that the titles and units state."""
    timed = [field for role, field in parts.items() if role in ("date", "clock", "hour")]
    stated = [names.split(field.title)[1] for field in timed] + [field.text("units") for field in timed]
    beside_format = [_FORMAT.sub("", text.lower()).strip(" ,;:").upper() for text in stated if text not in names.BARE]
    usual = next(filter(None, [*beside_format, *map(_zone_attribute, parts.values())]), "")
    by_row = samples.texts(parts["zone"]) if "zone" in parts else np.full(samples.count, "", dtype=object)
    return mapped(lambda zone: re.sub(r"^(?=\d)", "+", zone) or usual, by_row), " ".join(stated)


def _composed(samples: Samples, parts: Parts, calendar: str) -> tuple[Field, list[Field]] | None:
    """As `times_of`, from a day and any other parts. None if the field beside the date is not a time of day."""
    texts, later = _days(samples, parts), np.zeros(samples.count)  # seconds, on the local clock
    sizes = {role: float(dates.SECONDS_IN[role]) for role in _CLOCK_PARTS if role in parts}
    if "clock" in parts:
        if (clock := _clock(samples, parts["clock"])) is None:
            return None
        sizes = {"clock": clock} if isinstance(clock, float) else {}
        days = mapped(lambda text: re.sub(r"[T ]0?0:00(:00)?$", "", text), texts)  # a spreadsheet adds that time
        texts = days if isinstance(clock, float) else _joined([days, clock], " ")
    elif sizes and any(map(int, _hours(texts))):
        sizes = {}  # the date has its own time of day
    elif sizes and any(re.search(r"^\d{3,4}$|:", text) for text in pd.unique(samples.texts(parts["hour"]))):
        return _composed(samples, _without(parts, "hour") | {"clock": parts["hour"]}, calendar)
    for role, size in sizes.items():
        counted = samples.numbers(parts[role])
        most = dates.DAY if role in ("clock", "hour") else 61 * size
        if (wrong := (counted < 0) | (counted * size > most)).any():
            row = np.argmax(wrong)
            raise InputError(f"{samples.places[row]}: {parts[role].title} is {counted[row]:g}, not a time of day")
        later += size * counted
    if "yearday" in parts:
        later += dates.DAY * (samples.numbers(parts["yearday"]) - 1)
    zones, formats = _zones_and_formats(samples, parts)
    if np.any(later) and any("/" in zone for zone in set(zones)):
        raise InputError("a zone with summer time needs the time of day as hh:mm; write that, or give an offset")
    seconds, since = seconds_since(texts, zones, samples.places, calendar, formats)
    return Field("time", seconds + later, EACH, {"units": since, "calendar": calendar}), list(parts.values())


def _readings(samples: Samples, time: Field | None, parts: Parts) -> Iterator[Parts]:
    """The ways in which the fields may make up a date, the likeliest first."""
    has_day = "date" in parts or ("year" in parts and bool(parts.keys() & {"day", "yearday"}))
    has_clock = bool(parts.keys() & {"clock", "hour"})
    if time and any(map(dates.is_date, samples.words(time))):
        dated = {"date": time} | _without(parts, "date", *_DAY_PARTS)
        if has_clock and not _hours(samples[time]):
            yield dated
        yield _without(dated, "clock", *_CLOCK_PARTS)
    elif time and has_day and samples.request.takes_dates and not re.search("^ett$| since ", time.units.lower()):
        yield parts | {"clock": time}
    elif has_day and not time:
        unread = [f for f in samples.sheet.fields if f not in samples.roles and re.search("time|hour|utc|gmt", f.name)]
        if unread and not has_clock and not _hours(_days(samples, parts)):
            for field in unread:
                samples.note(f"{field.title} is not read; if it is the time of day, name it time")
        yield parts


def times_of(samples: Samples) -> tuple[Field, list[Field]]:
    """A field of numbers with their units and calendar, and the file's fields that they come from."""
    parts, time = _parts(samples), samples.best("time")
    calendar = (time or parts.get("date") or samples.data).text("calendar") or samples.request.calendar
    if time is None and parts.keys() == {"date"}:
        days = pd.unique(samples.texts(parts["date"]))
        if not any(re.fullmatch(r"[12]\d{3}[01]\d[0-3]\d", text) or dates.is_date(text) for text in days):
            time = parts.pop("date")
    for reading in _readings(samples, time, parts):
        if found := _composed(samples, reading, calendar):
            return found
    if time is None:
        raise samples.lacks("time")
    units, zone = time.units, _zone_attribute(time)
    epoch = dates.parse(units.lower().partition(" since ")[2], as_epoch=True)
    if zone and epoch and not epoch.zone:
        dates.ahead_of_utc(zone, None)  # refuses what is no zone, or has summer time
        units = f"{units} {zone}"
    return replace(time, attributes={**time.attributes, "units": units, "calendar": calendar}), [time]
