"""A campaign's clock: dates and durations to eddy turnover times (ett), and back."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any

import cftime

from saltflow.errors import InputError
from saltflow.observations.formats import zones
from saltflow.sources.conventions.dates import Epoch, calendar_unit

_DAY = 86400
_UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], _DAY),
    **dict.fromkeys(["w", "wk", "week", "weeks"], 7 * _DAY),
}
_CALENDAR_UNITS = {"month": "month", "mo": "month", "year": "year", "yr": "year", "y": "year"}
_SPOKEN = {"day": _DAY, "hour": 3600, "minute": 60, "second": 1}
_AMOUNT = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"
_TERM = re.compile(rf"({_AMOUNT}) ?([a-z]+)(?:,? )?")
_ISO_UNITS = ("year", "month", "week", "day", "hour", "minute", "second")
_ISO = re.compile(r"p(?:#y)?(?:#m)?(?:#w)?(?:#d)?(?:t(?:#h)?(?:#m)?(?:#s)?)?".replace("#", r"(\d+(?:[.,]\d+)?)"))
_DATE = re.compile(
    r"(\d{4,5})[-/](\d\d?)[-/](\d\d?)(?:[t ](\d\d?)(?::(\d\d)(?::(\d\d)(\.\d+)?)?)?)?(?: ?([a-z+-].*))?", re.IGNORECASE
)
_LONGEST_TEXT = 100


def plain(value: Any) -> str:
    """Whether YAML read it as a date or as text."""
    return " ".join(str("" if value is None else value).split())


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def _terms(text: str) -> list[tuple[Fraction, str]]:
    """The amounts and units of a duration."""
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


def duration_in_ett(text: str, clock: "Clock | None") -> float:
    """In fractions until the end, so that every spelling of a time gives the same number."""
    total = Fraction(0)
    for amount, unit in _terms(text):
        if unit == "ett":
            total += amount
        elif clock is None:
            raise InputError(
                "days need a source whose files state their units, or physics.width; "
                "give eddy turnover times, as `5 ett`"
            )
        else:
            total += amount * clock.seconds_in(unit) / Fraction(str(clock.ett_seconds))
    return float(total)


def _roundest(seconds: float, slack: float) -> float:
    """The time of fewest digits that `seconds` may stand for."""
    near = (round(seconds / unit) * unit for unit in (_DAY, 3600, 60, 1))
    return next((each for each in near if abs(each - seconds) <= slack), round(seconds, 6))


@dataclass(frozen=True)
class Clock:
    ett_seconds: float
    epoch: Epoch | None = None  # the record's start, if it has dates

    def seconds_in(self, unit: str) -> int:
        if unit in _UNITS:
            return _UNITS[unit]
        if not (name := _CALENDAR_UNITS.get(unit.removesuffix("s"))):
            raise InputError(f"has the unknown unit `{unit}`; use s, min, h, days or weeks")
        try:
            return int(calendar_unit(name, self.epoch.calendar if self.epoch else "standard") or 0)
        except ValueError as error:
            raise InputError(str(error)) from None

    def date_in_ett(self, text: str) -> float:
        """Dates are UTC unless they name a zone."""
        parts = _DATE.fullmatch(text)
        assert parts and self.epoch
        fields: Any = [int(each or 0) for each in parts.groups()[:6]]
        calendar, local = self.epoch.calendar, None
        try:
            with warnings.catch_warnings(action="ignore"):  # that CF has no year 0 in the Julian calendar
                date = cftime.datetime(*fields, calendar=calendar, has_year_zero=calendar != "standard")
        except ValueError:
            raise InputError(f"is no date in the source's {calendar} calendar") from None
        with suppress(ValueError):  # a model's 30 February has no summer time
            local = datetime(*fields)
        date += timedelta(
            seconds=float(parts[7] or 0), minutes=-zones.minutes_ahead(zones.named(parts[8] or ""), local)
        )
        seconds = Epoch(date.isoformat(" "), calendar).seconds_after(self.epoch)
        return float(Fraction(str(seconds)) / Fraction(str(self.ett_seconds)))

    def _seconds(self, ett: float, digits: int) -> tuple[float, float]:
        """And how far off they may be, if `ett` was rounded to so many digits."""
        exponent = int(f"{ett:e}".partition("e")[2])
        return ett * self.ett_seconds, max(0.51 * 10.0 ** (exponent + 1 - digits), 1e-10) * self.ett_seconds

    def duration(self, ett: float, digits: int = 10) -> str:
        """As a config takes it, in the largest unit that says it in two decimals."""
        seconds, slack = self._seconds(ett, digits)
        fitting = [(name, size) for name, size in _SPOKEN.items() if abs(seconds) + slack >= size or not seconds]
        for name, size in fitting:
            if abs((amount := round(seconds / size, 2)) * size - seconds) <= slack:
                return f"{amount:.12g} {name}{'s' * (amount != 1)}"
        name, size = fitting[0] if fitting else ("second", 1)
        return f"{seconds / size:.{digits + 1}g} {name}s"

    def moment(self, ett: float, digits: int = 10) -> str:
        """As a config takes it: a date, or else the time since the record's start."""
        if self.epoch:
            seconds, slack = self._seconds(ett, digits)
            with suppress(OverflowError, ValueError):
                hours, minutes, rest = map(float, self.epoch.date.partition(" ")[2].split(":"))
                since_midnight = 3600 * hours + 60 * minutes + rest
                date = self.epoch.shifted(_roundest(seconds + since_midnight, slack) - since_midnight).date
                return date.removesuffix(":00").removesuffix(" 00:00")
        return self.duration(ett, digits)
