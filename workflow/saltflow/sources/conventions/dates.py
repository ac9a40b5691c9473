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


@dataclass(frozen=True)
class Epoch:
    date: str
    calendar: str

    def _start(self) -> Any:
        with warnings.catch_warnings(action="ignore"):  # that CF has no year 0 in the Julian calendar
            year_zero = self.calendar != "standard"
            return cftime.num2date(0, f"seconds since {self.date}", self.calendar, has_year_zero=year_zero)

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
        return {"units": f"seconds since {self.date}", "calendar": self.calendar}


def epoch_of(attributes: Mapping[Any, Any], since: str | None = None) -> Epoch | None:
    """None for times that are not dates. `since` is the end of their units."""
    name = str(attributes.get("calendar") or attributes.get("calendar_type") or "standard").strip().lower()
    if name in ("none", "no_calendar"):
        name = "proleptic_gregorian"  # only differences matter
    calendar = _CALENDARS.get(name, name)
    if since is None:
        try:  # Ferret's convention, which Veros follows
            since = str(datetime.strptime(str(attributes.get("time_origin")).strip(), "%d-%b-%Y %H:%M:%S"))
        except ValueError:
            return None
    if calendar == "standard" and re.match(r"0+-", since):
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
