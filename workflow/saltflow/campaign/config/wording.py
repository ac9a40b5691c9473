"""Rewords messages about times for a campaign that has a clock.

Checks write in ett, and name the keys `X_ett`. A number is taken for a time if `ett` follows it, if it follows a time's
key, or if it is "the nearest" for one. It is a moment after at, from, until or between, or if its key is a moment's.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from saltflow.campaign.config.clock import Clock, is_date
from saltflow.keys.times import SUFFIX, is_moment, twin_of

_NUMBER = r"(?:-?(?:\d+(?:\.\d+)?(?:e[-+]\d+)?|inf))"
_KEY = rf"(?<![\w./-])[a-z]+(?:\[\d+\])?(?:\.[a-z_]+)+{SUFFIX}(?!\w|\.\w)"
_ETT = r" ett(?!\w|\.\w)"
_TIMES = re.compile(
    rf"(?P<key>{_KEY})(?:: (?P<value>{_NUMBER})(?= is )| \((?P<bracketed>{_NUMBER})(?: ett)?\))?"
    rf"|\b(?P<word>at|from|until|between) (?P<first>{_NUMBER})(?: (?P<link>to|and) (?P<last>{_NUMBER}))?{_ETT}"
    rf"|(?P<lead>the nearest is|starts at) (?P<bare>{_NUMBER})(?:{_ETT})?"
    rf"|(?<![\w./-])(?P<length>{_NUMBER}){_ETT}(?: of {_NUMBER} s\b)?"
)
_USUAL_DIGITS = 6  # of the format `g`


@dataclass(frozen=True)
class Wording:
    clock: Clock | None
    typed_in_ett: Collection[str] = ()  # the keys that the user wrote as `X_ett`

    def key(self, key: str) -> str:
        return key if key in self.typed_in_ett or not self.clock else twin_of(key)

    def time(self, number: str, *, moment: bool, with_ett: bool = False) -> str:
        assert self.clock
        if not math.isfinite(ett := float(number)):
            return "any time"
        digits = max(_USUAL_DIGITS, len(re.sub(r"e.*|\D", "", number).lstrip("0")))
        said = self.clock.moment(ett, digits) if moment else self.clock.duration(ett, digits)
        return f"{number} ett = {said}" if with_ett else said

    def line(self, text: str) -> str:
        """One who wrote the key at fault in ett is told both."""
        if not self.clock:
            return text
        subject = text.partition(":")[0]
        with_ett = subject in self.typed_in_ett

        def time(number: str, moment: bool) -> str:
            return self.time(number, moment=moment, with_ett=with_ett)

        def reworded(found: re.Match[str]) -> str:
            if key := found["key"]:
                if found["value"]:
                    return f"{self.key(key)}: {time(found['value'], is_moment(key))}"
                return self.key(key) + (f" ({time(found['bracketed'], is_moment(key))})" if found["bracketed"] else "")
            if found["word"]:
                first = time(found["first"], True)
                if found["last"]:
                    end = f"{found['link']} {time(found['last'], True)}".replace("to any time", "on")
                    return f"{found['word']} {first} {end}"
                return f"{'on' if found['word'] == 'at' and is_date(first) else found['word']} {first}"
            if found["length"]:
                return time(found["length"], False)
            if found["lead"] == "the nearest is" and not subject.endswith(SUFFIX):
                return found[0]
            return f"{found['lead']} {time(found['bare'], found['lead'] == 'starts at' or is_moment(subject))}"

        text = _TIMES.sub(reworded, text if with_ett else text.replace(", or correct source.ett_seconds", ""))
        if is_moment(subject):
            return text.replace("is not a multiple of", "does not follow the record's start by a multiple of")
        return text
