"""Dates and durations as people and programs spell them, on any CF calendar. Dates are UTC unless they name a zone."""

import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import cftime

from saltflow.errors import InputError

_CALENDARS = {  # CF's name for each, and what models write
    "standard": ("", "gregorian"),
    "proleptic_gregorian": ("gregorian_proleptic", "none", "no_calendar"),  # without one, only differences matter
    "360_day": ("360_days", "360d", "thirty_day_months", "360.0 days in every year"),
    "noleap": ("365_day", "365_days", "no_leap", "365.0 days in every year"),
    "all_leap": ("366_day",),
    "julian": ("365.25 days in every year",),
}
_DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}
DAY = 86400.0
SECONDS_IN = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
LONGEST = 3e13  # seconds from an epoch that dates can span: about a million years
ADVICE = "write dates as 2001-01-31T12:00:00"

# cftime's own parser reads as far as it understands and drops the rest, such as CF's own example of a zone, -6:00.
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_PACKED_DAY = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
_DAYS = (
    r"(?P<year>\d{4,5})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"{_PACKED_DAY}(?=[t ])",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    rf"(?P<day>\d\d?)[- ]{_MONTH_NAME}[- ](?P<year>\d{{4}})",
    rf"{_MONTH_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    r"(?P<month>\d\d?)(?P<either_order>[-/])(?P<day>\d\d?)[-/](?P<year>\d{4})",
)
_SIXTIETHS = r"(?<=:)\d\d?|\d\d"
_TIME = rf"""(?: (?:t|_|,?\ ) (?P<hour>\d\d?)
    (?: :? (?P<minute>{_SIXTIETHS}) (?: :? (?P<second>(?:{_SIXTIETHS}) (?:[.,]\d*)?) )? )?
    (?: \ ? (?P<half>[ap]m) (?![a-z]*/) )? )?"""  # not the Am of America/Denver
_ZONE = r"[a-z+-].*?"
# After `since`, UDUNITS also takes what could elsewhere be a number, a year of two digits, or a time of day.
_EPOCH_DAYS = (*_DAYS, _PACKED_DAY, r"(?P<year>[+-]?\d{1,6})(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?")
_EPOCH_ZONE = rf"{_ZONE}|(?<= )\d.*?"

_ABBREVIATIONS = {  # of the zones that have one meaning, by their hours ahead of UTC
    -10: "hst",
    -9: "akst",
    -8: "akdt",
    -7: "pdt",
    -6: "mdt",
    -4: "edt",
    0: "z ut utc gmt zulu wet",
    1: "west cet",
    2: "cest eet sast",
    3: "eest",
    8: "hkt sgt awst",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_HOURS_AHEAD = {"": 0} | {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
_AMBIGUOUS = "est cst cdt mst pst ast adt bst ist gst sst local lt lst ldt".split()
_OFFSET = re.compile(r"(?:utc?|gmt|z)?\s*([-+])\s*(\d{1,2})(?::?([0-5]\d)|(\.\d+))?\s*(?:h|utc|gmt)?")

_UNITS_OF_TIME = {
    "second": "s|secs?|seconds?",
    "minute": "mins?|minutes?",
    "hour": "h|hrs?|hours?",
    "day": "d|days?",
    "week": "w|wk|weeks?",
    "month": "(mo|month)s?",
    "year": "(y|yr|year)s?",
}
_AMOUNT = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"
_TERM = re.compile(rf"({_AMOUNT}) ?([a-z]+)(?:,? )?")
_ISO_UNITS = ("year", "month", "week", "day", "hour", "minute", "second")
_ISO = re.compile(r"p(?:#y)?(?:#m)?(?:#w)?(?:#d)?(?:t(?:#h)?(?:#m)?(?:#s)?)?".replace("#", r"(\d+(?:[.,]\d+)?)"))
_LONGEST_TEXT = 100


def is_zone(text: str) -> bool:
    return text.lower() in (*_HOURS_AHEAD, *_AMBIGUOUS) or bool(_OFFSET.fullmatch(text.lower()))


@cache
def _zone_named(text: str) -> tzinfo:
    name = text.strip().lower().replace("\u2212", "-")
    if name in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[name]))
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        ahead = timedelta(hours=int(offset[2]) + float(offset[4] or 0), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    if "/" in name and (regions := [each for each in available_timezones() if each.lower() == name]):
        return ZoneInfo(regions[0])
    fault = "is ambiguous" if name in _AMBIGUOUS else "is not known"
    raise InputError(f"the time zone {text[:60]!r} {fault}; write an offset such as UTC-05:00, or America/New_York")


def ahead_of_utc(name: str, local: datetime | None) -> timedelta:
    """The offset of a zone. One with summer time needs the local time."""
    zone = _zone_named(name)
    if (ahead := zone.utcoffset(local)) is None:
        raise InputError(f"the offset of {zone} changes through the year; write an offset such as -05:00")
    if local and ahead != zone.utcoffset(local.replace(fold=1)):
        raise InputError(f"the clocks of {zone} change at {local}, so it is not one time; write that time's offset")
    return ahead


@cache
def _midnight(year: int, month: int, day: int, calendar: str) -> Any:
    with warnings.catch_warnings(action="ignore"):  # that CF has no year 0 in the Julian calendar
        return cftime.datetime(year, month, day, calendar=calendar, has_year_zero=calendar != "standard")


class WrittenDate(NamedTuple):
    """The parts of a date as they stand in its text, and empty if they are left out."""

    text: str
    year: str
    month: str = ""
    day: str = ""
    either_order: str = ""  # not empty if the day and the month may be the other way round
    hour: str = ""
    minute: str = ""
    second: str = ""
    half: str = ""  # am or pm
    zone: str = ""

    def _time_of_day(self) -> timedelta:
        hour, minute, second = (float(each.replace(",", ".") or 0) for each in (self.hour, self.minute, self.second))
        # 24:00 ends a day. But some programs write 24:30 for a time early on that day, and others for one on the next.
        if (hour, minute, second) > (24, 0, 0) or (self.half and hour > 12) or minute > 59 or second >= 61:
            raise InputError(f"{self.text[:60]!r} has no such time of day")
        if self.half:
            hour = hour % 12 + (12 if self.half == "pm" else 0)
        return timedelta(hours=hour, minutes=minute, seconds=second)

    def day_and_time(self, calendar: str, zone: str = "", day_first: bool | None = None) -> tuple[Any, timedelta]:
        """cftime's date of the day, and the time since that began in UTC. `zone` serves if the text names none."""
        month = _MONTHS.index(self.month) + 1 if self.month in _MONTHS else int(self.month or 1)
        year, day, time = int(self.year), int(self.day or 1), self._time_of_day()
        if self.either_order and (day_comes_first([self]) if day_first is None else day_first):
            day, month = month, day
        local = None
        with suppress(ValueError, OverflowError):  # a model's 30 February has no summer time
            local = datetime(year, month, day) + time
        return _midnight(year, month, day, calendar), time - ahead_of_utc(self.zone.upper() or zone, local)


@cache
def _grammar(of_epochs: bool) -> list[re.Pattern[str]]:
    days, zone = (_EPOCH_DAYS, _EPOCH_ZONE) if of_epochs else (_DAYS, _ZONE)
    return [re.compile(rf"{day}(?x:{_TIME}) ?\(?(?P<zone>{zone})?\)?", re.ASCII) for day in days]


def parse(text: str, *, as_epoch: bool = False) -> WrittenDate | None:
    """None if the text has not the form of a date. `as_epoch` says that it follows `since` in a time's units."""
    plain = " ".join(text.lower().split())
    for pattern in _grammar(as_epoch):
        if found := pattern.fullmatch(plain):
            parts = found.groupdict("")
            if as_epoch:  # an offset without a sign is ahead of UTC
                parts["zone"] = re.sub(r"^(z|utc?|gmt)? ?(?=\d)", "+", parts["zone"])
            return WrittenDate(text, **parts)
    return None


def is_date(text: str) -> bool:
    return parse(text) is not None


def day_comes_first(dates: Iterable[WrittenDate]) -> bool:
    """In those such as 01/02/2001. They are refused unless some of them settle it."""
    unclear = [date for date in dates if date.either_order and int(date.day) != int(date.month)]
    day_first, month_first = any(int(date.month) > 12 for date in unclear), any(int(date.day) > 12 for date in unclear)
    if unclear and day_first == month_first:
        raise InputError(f"{unclear[0].text!r} may have its day or its month first; {ADVICE}")
    return day_first


@dataclass(frozen=True)
class Epoch:
    """`date` may end in a zone; results are in UTC. The methods raise ValueError if it is no date of that calendar."""

    date: str
    calendar: str

    def _start(self) -> Any:
        if not (date := parse(self.date, as_epoch=True)):
            raise ValueError(f"{self.date!r} is no date such as 2001-02-28 06:00:00, or 2001-02-28 00:00 -06:00")
        day, time = date.day_and_time(self.calendar)
        with warnings.catch_warnings(action="ignore"):
            return day + time

    def seconds_after(self, other: "Epoch") -> float:
        mine, theirs = self._start(), other._start()
        if self.calendar != other.calendar:
            if {self.calendar, other.calendar} != {"standard", "proleptic_gregorian"}:
                raise ValueError(f"its calendar is {self.calendar}, but that of the other files is {other.calendar}")
            if 0 in (mine.year, theirs.year):  # a model that has a year 0 does not mix calendars
                mine, theirs = (Epoch(each.date, "proleptic_gregorian")._start() for each in (self, other))
            else:
                mine = mine.change_calendar(other.calendar)
        return float((mine - theirs).total_seconds())

    def shifted(self, seconds: float) -> "Epoch":
        """A later epoch, spelt so that any CF reader takes it."""
        with warnings.catch_warnings(action="ignore"):
            date = self._start() + timedelta(seconds=seconds)
        lacks_year = date.year < 1 and self.calendar == "julian"
        return Epoch(date.isoformat(" "), "proleptic_gregorian" if lacks_year else self.calendar)

    @property
    def attributes(self) -> dict[str, str]:
        return {"units": f"seconds since {self.shifted(0).date}", "calendar": self.calendar}


def calendar_named(name: object) -> str:
    """CF's name for a calendar."""
    written = str(name or "").strip().lower()
    return next((calendar for calendar, spellings in _CALENDARS.items() if written in spellings), written)


def epoch_of(attributes: Mapping[Any, Any], since: str | None = None) -> Epoch | None:
    """That of a time with these attributes, or None if it holds no dates. `since` is the end of its units."""
    calendar = calendar_named(attributes.get("calendar") or attributes.get("calendar_type"))
    if since is None:
        try:  # Ferret's convention, which Veros follows
            since = str(datetime.strptime(str(attributes.get("time_origin")).strip(), "%d-%b-%Y %H:%M:%S"))
        except ValueError:
            return None
    if date := parse(since, as_epoch=True):
        ahead_of_utc(date.zone.upper(), None)  # refuses summer time, which a count of hours may or may not skip
        if calendar == "standard" and int(date.year) == 0:
            calendar = "proleptic_gregorian"  # the mixed calendar has no year 0
    return Epoch(since.strip(), calendar)


def calendar_unit(unit: str, calendar: str) -> float | None:
    """Seconds in a month or a year; None for other units."""
    unit = unit.lower().removesuffix("s")
    if unit == "month" and calendar == "360_day":
        return 30 * DAY
    if unit == "year" and calendar in _DAYS_IN_YEAR:
        return _DAYS_IN_YEAR[calendar] * DAY
    if unit in ("month", "year"):
        raise InputError(f"a {unit} has no fixed length in the {calendar} calendar; give days or seconds")
    return None


def duration_terms(text: str) -> list[tuple[Fraction, str]]:
    """The amounts and units of a duration such as `30 days`, `12 h` or `P10D`."""
    text = text.lower() if len(text) <= _LONGEST_TEXT else ""
    if re.fullmatch(_AMOUNT, text):
        if float(text):
            raise InputError(f"needs a unit, as in `{text} days`")
        return []
    if (iso := _ISO.fullmatch(text)) and any(iso.groups()):
        pairs = zip(iso.groups(), _ISO_UNITS, strict=True)
        return [(Fraction(amount.replace(",", ".")), unit) for amount, unit in pairs if amount]
    if not text or _TERM.sub("", text):
        raise InputError("must be a duration such as `30 days`, `12 h` or `P10D`, or a date such as 1901-03-01")
    return [(Fraction(amount), unit) for amount, unit in _TERM.findall(text)]


def seconds_in(unit: str, calendar: str) -> int:
    name = next((name for name, spellings in _UNITS_OF_TIME.items() if re.fullmatch(spellings, unit)), None)
    if name is None:
        raise InputError(f"has the unknown unit `{unit}`; use s, min, h, days or weeks")
    return int(calendar_unit(name, calendar) or {**SECONDS_IN, "week": 7 * DAY}[name])
