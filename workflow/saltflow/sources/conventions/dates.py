"""Calendars and epochs, as ocean models spell them."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import cftime

_CALENDARS = {
    "gregorian": "standard",
    "gregorian_proleptic": "proleptic_gregorian",
    "thirty_day_months": "360_day",
    "360_days": "360_day",
    "360d": "360_day",
    "360.0 days in every year": "360_day",
    "365_day": "noleap",
    "365_days": "noleap",
    "no_leap": "noleap",
    "365.0 days in every year": "noleap",
    "366_day": "all_leap",
    "365.25 days in every year": "julian",
}
_DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}
DAY = 86400.0
LONGEST = 3e13  # seconds from an epoch that dates can span: about a million years
# cftime reads as far as it understands and drops the rest, such as CF's own example of a zone, -6:00.
_REFERENCE = re.compile(
    r"""(?: (?P<year>[+-]?\d{1,6}) (?:-(?P<month>\d\d?) (?:-(?P<day>\d\d?))?)? )
    (?: (?:t|_|\s+) (?P<hour>\d\d?) (?::(?P<minute>\d\d?) (?::(?P<second>\d\d?) (?:\.(?P<fraction>\d*))?)?)? )?
    \s* \(? (?:z|utc?|gmt)?
    (?: (?:\s*(?P<sign>[+-])|\s+) (?P<zone_hours>\d\d?) (?::?(?P<zone_minutes>\d\d))? (?:\s*(?:utc|gmt))? )? \)?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_RESPELLINGS = {
    r"^(\d{4})[/.](\d\d?)[/.](\d\d?)": r"\1-\2-\3",
    r"^(\d{4})(\d\d)(\d\d)(?!\d)": r"\1-\2-\3",
    r"^(\d+-\d+-\d+)[Tt ](\d\d)(\d\d)(\d\d)(?![\d:])": r"\1 \2:\3:\4",
    r"^(\d+-\d+-\d+)[Tt ](\d\d)(\d\d)(?![\d:])": r"\1 \2:\3",
}


def _day_and_time(text: str) -> tuple[str, timedelta]:
    """The day that a reference time names, and the time since that day began in UTC."""
    respelt = text.strip()
    for spelling, meaning in _RESPELLINGS.items():
        respelt = re.sub(spelling, meaning, respelt)
    if not (found := _REFERENCE.fullmatch(respelt)):
        raise ValueError(f"{text!r} is no date such as 2001-02-28 06:00:00, with any zone as an offset such as -06:00")
    hour, minute, second, zone_hours, zone_minutes = (
        int(found[name] or 0) for name in ("hour", "minute", "second", "zone_hours", "zone_minutes")
    )
    if (hour, minute, second) > (24, 0, 0) or max(minute, zone_minutes) > 59 or second > 60 or zone_hours > 14:
        raise ValueError(f"{text!r} has no such time of day or zone")
    microseconds = int((found["fraction"] or "").ljust(6, "0")[:6])
    zone = timedelta(hours=zone_hours, minutes=zone_minutes) * (-1 if found["sign"] == "-" else 1)
    day = f"{int(found['year'])}-{found['month'] or 1}-{found['day'] or 1}"
    return day, timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microseconds) - zone


@dataclass(frozen=True)
class Epoch:
    """`date` may end in a zone; results are in UTC. The methods raise ValueError if it is no date of that calendar."""

    date: str
    calendar: str

    def _start(self) -> Any:
        day, time = _day_and_time(self.date)
        with warnings.catch_warnings(action="ignore"):  # that CF has no year 0 in the Julian calendar
            year_zero = self.calendar != "standard"
            return cftime.num2date(0, f"seconds since {day}", self.calendar, has_year_zero=year_zero) + time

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


def epoch_of(attributes: Mapping[Any, Any], since: str | None = None) -> Epoch | None:
    """None for times that are not dates. `since` is the end of their units."""
    name = str(attributes.get("calendar") or attributes.get("calendar_type") or "standard").strip().lower()
    if name in ("none", "no_calendar"):
        name = "proleptic_gregorian"  # only differences matter
    calendar = _CALENDARS.get(name, name) or "standard"
    if since is None:
        try:  # Ferret's convention, which Veros follows
            since = str(datetime.strptime(str(attributes.get("time_origin")).strip(), "%d-%b-%Y %H:%M:%S"))
        except ValueError:
            return None
    if calendar == "standard" and re.match(r"\s*0+(-|$)", since):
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
        raise ValueError(f"a {unit} has no fixed length in the {calendar} calendar; give days or seconds")
    return None
