"""How a campaign names times and their keys to its user."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from saltflow.campaign.config.clock import Clock
from saltflow.conventions.dates import is_date
from saltflow.errors import told
from saltflow.keys.times import SUFFIX, twin_of

_KEY = re.compile(rf"(?<![\w./-])[a-z]+(?:\[\d+\])?(?:\.[a-z_]+)+{SUFFIX}(?!\w|\.\w)")  # such as fine.record_ett
_USUAL_DIGITS = 6  # of the format `g`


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
            said = _on_the_clock(clock, kind, number)
            if with_ett:
                said = f"{number} ett = {said}"
            if kind != "at":
                return said
            return f"on {said}" if is_date(said) else f"at {said}"

        return _KEY.sub(lambda key: self.key(key[0]), told(text, tell))


def _on_the_clock(clock: Clock, kind: str, number: str) -> str:
    if not math.isfinite(ett := float(number)):
        return "any time"
    digits = max(_USUAL_DIGITS, len(re.sub(r"e.*|\D", "", number).lstrip("0")))
    return clock.duration(ett, digits) if kind == "duration" else clock.moment(ett, digits)
