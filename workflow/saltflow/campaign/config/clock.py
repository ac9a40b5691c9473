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
from saltflow.sources.conventions import durations
from saltflow.sources.conventions.dates import Epoch

_DAY = 86400
_SPOKEN = {"day": _DAY, "hour": 3600, "minute": 60, "second": 1}
_DATE = re.compile(
    r"(\d{4,5})[-/](\d\d?)[-/](\d\d?)(?:[t ](\d\d?)(?::(\d\d)(?::(\d\d)(\.\d+)?)?)?)?(?: ?([a-z+-].*))?", re.IGNORECASE
)


def plain(value: Any) -> str:
    """Whether YAML read it as a date or as text."""
    return " ".join(str("" if value is None else value).split())


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def duration_in_ett(text: str, clock: "Clock | None") -> float:
    """In fractions until the end, so that every spelling of a time gives the same number."""
    total = Fraction(0)
    for amount, unit in durations.terms(text):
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
        return durations.seconds_in(unit, self.epoch.calendar if self.epoch else "standard")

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
