"""A campaign's clock: dates and durations to eddy turnover times (ett), and back."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from saltflow.conventions import durations
from saltflow.conventions.dates import SECONDS_IN, Epoch
from saltflow.errors import InputError


def plain(value: Any) -> str:
    """Whether YAML read it as a date or as text."""
    return " ".join(str("" if value is None else value).split())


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
    near = (round(seconds / unit) * unit for unit in SECONDS_IN.values())
    return next((each for each in near if abs(each - seconds) <= slack), round(seconds, 6))


@dataclass(frozen=True)
class Clock:
    ett_seconds: float
    epoch: Epoch | None = None  # the record's start, if it has dates

    def seconds_in(self, unit: str) -> int:
        return durations.seconds_in(unit, self.epoch.calendar if self.epoch else "standard")

    def date_in_ett(self, text: str) -> float:
        """Dates are UTC unless they name a zone."""
        assert self.epoch
        try:
            seconds = Epoch(text, self.epoch.calendar).seconds_after(self.epoch)
        except InputError:
            raise
        except ValueError:
            raise InputError(f"is no date in the source's {self.epoch.calendar} calendar") from None
        return float(Fraction(str(seconds)) / Fraction(str(self.ett_seconds)))

    def _seconds(self, ett: float, digits: int) -> tuple[float, float]:
        """And how far off they may be, if `ett` was rounded to so many digits."""
        exponent = int(f"{ett:e}".partition("e")[2])
        return ett * self.ett_seconds, max(0.51 * 10.0 ** (exponent + 1 - digits), 1e-10) * self.ett_seconds

    def duration(self, ett: float, digits: int = 10) -> str:
        """As a config takes it, in the largest unit that says it in two decimals."""
        seconds, slack = self._seconds(ett, digits)
        fitting = [(name, size) for name, size in SECONDS_IN.items() if abs(seconds) + slack >= size or not seconds]
        for name, size in fitting:
            if abs((amount := round(seconds / size, 2)) * size - seconds) <= slack:
                return f"1 {name}" if amount == 1 else f"{amount:.12g} {name}s"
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
