"""Dates written as text, on any CF calendar. They are UTC unless they, or their column, say otherwise."""

import re

import cftime
import numpy as np
import pandas as pd

from saltflow.conventions import dates, zones
from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.formats.numbers import is_missing
from saltflow.observations.formats.table import Column

# Words such as yyyy-mm-dd, which a header may give beside the zone.
_FORMAT = re.compile(
    r"iso[ _-]?8601|\b(?:iso|date|time|datetime|string|text|yr|mo|dy|hr|mn|min|sec|hours?|24h)\b"
    r"|(?<![\w/])(?:[ymdh]{1,4}|s{1,6}|%\w)(?:[-/.:t']*(?:[ymdh]{1,4}|s{1,6}|%\w))*+z?(?![\w/])"
)


def holds_dates(column: Column) -> bool:
    return column.is_text and any(map(dates.is_date, pd.unique(column.values)))


def zone_in(units: str) -> str:
    """What a column of dates states beside their format."""
    return _FORMAT.sub("", units.lower()).strip(" ,;:").upper()


def with_zone(units: str, zone: str) -> str:
    """CF units, with `zone` after their epoch if that names none."""
    epoch = dates.parse(units.lower().partition(" since ")[2], as_epoch=True)
    if not zone or not epoch or epoch.zone:
        return units
    zones.ahead_of_utc(zone, None)  # refuses what is no zone, or has summer time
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
                found[text, own] = parsed[text].in_utc(calendar, own, day_first)
        except InputError as error:
            raise InputError(f"{column.place_of(text)}: {error}") from None
        except (KeyError, ValueError, OverflowError):
            raise InputError(
                f"{column.place_of(text)}: {text[:60]!r} is not a date of the {calendar} calendar; {dates.ADVICE}"
            ) from None
    first = min(found.values(), default=cftime.datetime(2000, 1, 1)).replace(hour=0, minute=0, second=0, microsecond=0)
    seconds = {row: (date - first).total_seconds() for row, date in found.items()}
    since = f"seconds since {first.year:04d}-{first.month:02d}-{first.day:02d}"
    return np.array([seconds.get(row, np.nan) for row in rows], dtype=float), since
