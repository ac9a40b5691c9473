"""A campaign's clock: dates and durations to eddy turnover times (ett), and back into the words of its user."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from saltflow.conventions.dates import SECONDS_IN, Epoch, duration_terms, is_date, seconds_in
from saltflow.errors import InputError, told
from saltflow.keys.times import SUFFIX, twin_of

_KEY = re.compile(rf"(?<![\w./-])[a-z]+(?:\[\d+\])?(?:\.[a-z_]+)+{SUFFIX}(?!\w|\.\w)")  # such as fine.record_ett
_USUAL_DIGITS = 6  # of the format `g`


def duration_in_ett(text: str, clock: "Clock | None") -> float:
    """In fractions until the end, so that every spelling of a time gives the same number."""
    total = Fraction(0)
    for amount, unit in duration_terms(text):
        if unit == "ett":
            total += amount
        elif clock is None:
            raise InputError(
                "days need a source whose files state their units, or physics.width; "
                "give eddy turnover times, as `5 ett`"
            )
        else:
            seconds = seconds_in(unit, clock.epoch.calendar if clock.epoch else "standard")
            total += amount * seconds / Fraction(str(clock.ett_seconds))
    return float(total)


def _roundest(seconds: float, slack: float) -> float:
    """The time of fewest digits that `seconds` may stand for."""
    near = (round(seconds / unit) * unit for unit in SECONDS_IN.values())
    return next((each for each in near if abs(each - seconds) <= slack), round(seconds, 6))


@dataclass(frozen=True)
class Clock:
    ett_seconds: float
    epoch: Epoch | None = None  # the record's start, if it has dates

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


@dataclass(frozen=True)
class Wording:
    clock: Clock | None
    typed_in_ett: Collection[str] = ()  # the keys that the user wrote as `X_ett`

    def key(self, key: str) -> str:
        """`X_ett` or its twin `X`, whichever the user knows it by."""
        return key if key in self.typed_in_ett or not self.clock else twin_of(key)

    def line(self, text: str) -> str:
        """A message, with its marked times on the clock. One who wrote the key at fault in ett is told both."""
        if not (clock := self.clock):
            return told(text)
        with_ett = text.partition(":")[0] in self.typed_in_ett

        def tell(kind: str, number: str) -> str:
            digits = max(_USUAL_DIGITS, len(re.sub(r"e.*|\D", "", number).lstrip("0")))
            say = clock.duration if kind == "duration" else clock.moment
            said = say(float(number), digits) if math.isfinite(float(number)) else "any time"
            if with_ett:
                said = f"{number} ett = {said}"
            if kind != "at":
                return said
            return f"on {said}" if is_date(said) else f"at {said}"

        return _KEY.sub(lambda key: self.key(key[0]), told(text, tell))
