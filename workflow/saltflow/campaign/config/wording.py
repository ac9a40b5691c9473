"""Rewords messages about times for a campaign that has a clock.

Checks write in ett, and name the keys `X_ett`. A number is taken for a time if `ett` follows it, if it follows a time's
key, or if it is "the nearest" for one. It is a moment after a word such as at or until, or if its key is a moment's.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from saltflow.campaign.config.clock import Clock, is_date
from saltflow.files.users_units import ETT_WORD, NUMBER, TIMES_IN_ETT
from saltflow.keys.times import SUFFIX, is_moment, twin_of

_KEY = rf"(?<![\w./-])[a-z]+(?:\[\d+\])?(?:\.[a-z_]+)+{SUFFIX}(?!\w|\.\w)"
_TIMES = re.compile(
    rf"(?P<key>{_KEY})(?:: (?P<value>{NUMBER})(?= is )| \((?P<bracketed>{NUMBER})(?: ett)?\))?"
    rf"|(?P<lead>the nearest is|starts at) (?P<bare>{NUMBER})(?:{ETT_WORD})?|{TIMES_IN_ETT}"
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
            if found["first"]:
                word = found["word"]
                times = [time(number, bool(word)) for number in found.group("first", "last") if number]
                said = f" {found['link']} ".join(times).replace("to any time", "on")
                return f"{'on' if word == 'at' and is_date(said) else word} {said}" if word else said
            if found["lead"] == "the nearest is" and not subject.endswith(SUFFIX):
                return found[0]
            return f"{found['lead']} {time(found['bare'], found['lead'] == 'starts at' or is_moment(subject))}"

        text = _TIMES.sub(reworded, text if with_ett else text.replace(", or correct source.ett_seconds", ""))
        if is_moment(subject):
            return text.replace("is not a multiple of", "does not follow the record's start by a multiple of")
        return text
