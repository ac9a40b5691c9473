"""Dates written as text, on any CF calendar. They are UTC unless they, or their column, say otherwise."""

import re
from datetime import datetime, timedelta

import cftime
import numpy as np
import pandas as pd

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.formats import zones
from saltflow.observations.formats.numbers import is_missing
from saltflow.observations.formats.table import Column
from saltflow.sources.conventions.dates import epoch_of

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_ZONE = r"(?P<zone>(?:z|utc|gmt)? ?[-+]\d{1,2}(?::?\d\d)?|[a-z][a-z_]*(?:/[-+\w]+)*)?"
_CLOCK = (
    r"(?:(?:t|_|,? )(?P<hour>\d{1,2})(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)? ?(?P<half>[ap]m)?)?"
    rf" ?{_ZONE}"
)
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[t ])",
    r"(?P<day>\d{1,2})\.(?P<month>\d{1,2})\.(?P<year>\d{4})",
    r"(?P<day>\d{1,2})[- ](?P<month>[a-z]{3})[a-z]*\.?[- ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3})[a-z]*\.? (?P<day>\d{1,2}),? (?P<year>\d{4})",
    r"(?P<one>\d{1,2})[-/](?P<other>\d{1,2})[-/](?P<year>\d{4})",
)
_PATTERNS = [re.compile(day + _CLOCK, re.ASCII) for day in _DAYS]
_SINCE = re.compile(rf"(.+ since -?\d+-\d+-\d+)(?:[t ](\d+(?::\d+(?::[\d.]+)?)?))? ?{_ZONE}", re.ASCII | re.IGNORECASE)
# Words such as yyyy-mm-dd, which a header may give beside the zone.
_FORMAT = re.compile(
    r"iso[ _-]?8601|\b(?:iso|date|time|datetime|string|text|yr|mo|dy|hr|mn|min|sec|hours?|24h)\b"
    r"|(?<![\w/])(?:[ymdh]{1,4}|s{1,6}|%\w)(?:[-/.:t']*(?:[ymdh]{1,4}|s{1,6}|%\w))*+z?(?![\w/])"
)
_ADVICE = "write dates as 2001-01-31T12:00:00"


def parts_of(text: str) -> dict[str, str] | None:
    plain = " ".join(text.lower().split())
    matches = (pattern.fullmatch(plain) for pattern in _PATTERNS)
    return next((match.groupdict("") for match in matches if match), None)


def holds_dates(column: Column) -> bool:
    return column.is_text and any(map(parts_of, pd.unique(column.values)))


def zone_in(units: str) -> str:
    """What a column of dates states beside their format."""
    return _FORMAT.sub("", units.lower()).strip(" ,;:").upper()


def with_plain_zone(units: str, zone: str) -> str:
    """CF allows `-6:00` after an epoch, which cftime would drop. `zone` serves if the units name none."""
    found = _SINCE.fullmatch(" ".join(units.split()))
    if not found or not (zone := found[3] or zone):
        return units
    ahead = round(zones.minutes_ahead(zones.named(zone), None))
    clock = ":".join([*(found[2] or "00").split(":"), "00", "00"][:3])
    return f"{found[1]} {clock}{'-' if ahead < 0 else '+'}{abs(ahead) // 60:02d}:{abs(ahead) % 60:02d}"


def _day_comes_first(parsed: dict[str, dict[str, str]], units: str) -> bool:
    if order := re.search(r"\b(d+[-/]m+|m+[-/]d+)[-/]y+", units.lower()):
        return order[1].startswith("d")
    unclear = {text: (int(parts["one"]), int(parts["other"])) for text, parts in parsed.items() if "one" in parts}
    day_first, month_first = (any(pair[place] > 12 for pair in unclear.values()) for place in (0, 1))
    if day_first == month_first and (text := next((t for t, pair in unclear.items() if pair[0] != pair[1]), None)):
        raise InputError(f"{text!r} may have its day or its month first; {_ADVICE}")
    return day_first


def _day_and_seconds(parts: dict[str, str], day_first: bool, calendar: str, zone: str) -> tuple[cftime.datetime, float]:
    if "one" in parts:
        parts = parts | dict(
            zip(("day", "month") if day_first else ("month", "day"), (parts["one"], parts["other"]), strict=True)
        )
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"]) + 1
    hour, minute, second = (float(parts[name].replace(",", ".") or 0) for name in ("hour", "minute", "second"))
    if int(parts["year"]) == 0 and calendar in ("standard", "julian"):
        raise ValueError("no year 0")
    if hour > (12 if parts["half"] else 24) or minute > 59 or second >= 61:
        raise ValueError("no such time of day")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    day = cftime.datetime(int(parts["year"]), month, int(parts["day"]), calendar=calendar)
    stated = zones.named(parts["zone"].upper() or zone)
    local = None
    if stated.utcoffset(None) is None:
        local = datetime(day.year, day.month, day.day) + timedelta(hours=hour, minutes=minute)
    return day, 60 * (60 * hour + minute - zones.minutes_ahead(stated, local)) + second


def seconds_since(column: Column, calendar: str, units: str, zone: Array) -> tuple[Array, str]:
    """The dates as numbers, with their CF units. `units` may give their format; `zone` is each row's default."""
    epoch = epoch_of({"calendar": calendar}, "2000-01-01")
    calendar = epoch.calendar if epoch else calendar
    rows = list(zip(column.values, zone, strict=True))
    parsed = {text: parts for text in pd.unique(column.values) if (parts := parts_of(text))}
    day_first, found = _day_comes_first(parsed, units), {}
    for text, own in dict.fromkeys(rows):
        try:
            if not is_missing(text):
                found[text, own] = _day_and_seconds(parsed[text], day_first, calendar, own)
        except InputError as error:
            raise InputError(f"{column.place_of(text)}: {error}") from None
        except (KeyError, ValueError, OverflowError):
            raise InputError(
                f"{column.place_of(text)}: {text[:60]!r} is not a date of the {calendar} calendar; {_ADVICE}"
            ) from None
    first = min((day for day, _ in found.values()), default=cftime.datetime(2000, 1, 1))
    seconds = {row: (day - first).total_seconds() + rest for row, (day, rest) in found.items()}
    since = f"seconds since {first.year:04d}-{first.month:02d}-{first.day:02d}"
    return np.array([seconds.get(row, np.nan) for row in rows], dtype=float), since
