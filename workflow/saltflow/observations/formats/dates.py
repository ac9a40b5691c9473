"""Dates written as text, on any CF calendar. They are UTC unless they say otherwise."""

import re

import cftime
import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.formats.numbers import is_missing
from saltflow.observations.formats.table import Table

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_CLOCK = (
    r"(?:(?:t|_|,?\s+)(?P<hour>\d{1,2})(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?\s*(?P<half>[ap]m)?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
)
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=t)",
    r"(?P<day>\d{1,2})\.(?P<month>\d{1,2})\.(?P<year>\d{4})",
    r"(?P<day>\d{1,2})[- ](?P<month>[a-z]{3})[a-z]*\.?[- ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3})[a-z]*\.? (?P<day>\d{1,2}),? (?P<year>\d{4})",
    r"(?P<one>\d{1,2})[-/](?P<other>\d{1,2})[-/](?P<year>\d{4})",
)
_PATTERNS = [re.compile(day + _CLOCK) for day in _DAYS]
_ADVICE = "write dates as 2001-01-31T12:00:00"


def parts_of(text: str) -> dict[str, str] | None:
    matches = (pattern.fullmatch(text.strip().lower()) for pattern in _PATTERNS)
    return next((match.groupdict("") for match in matches if match), None)


def _day_comes_first(table: Table, parsed: dict[str, dict[str, str]]) -> bool:
    unclear = {text: (int(parts["one"]), int(parts["other"])) for text, parts in parsed.items() if "one" in parts}
    day_first, month_first = (any(pair[place] > 12 for pair in unclear.values()) for place in (0, 1))
    if day_first == month_first and (text := next((t for t, pair in unclear.items() if pair[0] != pair[1]), None)):
        raise InputError(f"in {table.origin}, {text!r} may have its day or its month first; {_ADVICE}")
    return day_first


def _day_and_seconds(parts: dict[str, str], day_first: bool, calendar: str) -> tuple[cftime.datetime, float]:
    if "one" in parts:
        parts = parts | dict(
            zip(("day", "month") if day_first else ("month", "day"), (parts["one"], parts["other"]), strict=True)
        )
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"]) + 1
    hour, minute, second, zone_hour, zone_minute = (
        float(parts[name].replace(",", ".") or 0) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    if hour > (12 if parts["half"] else 24) or minute > 59 or second >= 61:
        raise ValueError("no such time of day")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    ahead = (-1 if parts["sign"] == "-" else 1) * (60 * zone_hour + zone_minute)
    day = cftime.datetime(int(parts["year"]), month, int(parts["day"]), calendar=calendar)
    return day, 60 * (60 * hour + minute - ahead) + second


def seconds_since(table: Table, calendar: str) -> tuple[Array, str]:
    """The time column as numbers, with their CF units."""
    texts = table.columns["time"]
    places = {text: place for text, place in zip(texts[::-1], table.places[::-1], strict=True) if not is_missing(text)}
    parsed = {text: parts for text in places if (parts := parts_of(text))}
    day_first, found = _day_comes_first(table, parsed), {}
    for text, place in places.items():
        try:
            found[text] = _day_and_seconds(parsed[text], day_first, calendar)
        except (KeyError, ValueError):
            raise InputError(
                f"{table.origin}, {place}: {text[:60]!r} is not a date of the {calendar} calendar; {_ADVICE}"
            ) from None
    epoch = min(day for day, _ in found.values())
    seconds = {text: (day - epoch).total_seconds() + rest for text, (day, rest) in found.items()}
    units = f"seconds since {epoch.year:04d}-{epoch.month:02d}-{epoch.day:02d}"
    return np.array([seconds.get(text, np.nan) for text in texts]), units
