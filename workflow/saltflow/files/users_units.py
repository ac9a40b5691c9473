"""The units and dates in which a campaign speaks. Every figure, table and sentence takes its own from `Units`."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from saltflow.model.physics import ETT
from saltflow.sources.conventions.dates import DAY, Epoch

if TYPE_CHECKING:
    import xarray as xr

    from saltflow.sources.scales import Scales

_SECONDS = {"days": DAY, "hours": 3600.0, "minutes": 60.0}
_QUANTITIES = {  # powers of metres and seconds, and the unit
    "streamfunction": (2, -1, "m²/s"),
    "vorticity": (0, -1, "1/s"),
    "u": (1, -1, "m/s"),
    "v": (1, -1, "m/s"),
    "velocity": (1, -1, "m/s"),
    "energy": (4, -2, "m⁴/s²"),
    "noise": (2, -0.5, "m²/√s"),
}
NUMBER = r"(?:-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf))"
ETT_WORD = r" ett(?!\w|\.\w)"
# One time or two in a sentence. After a `word` they are moments of the record, and otherwise lengths.
TIMES_IN_ETT = (
    rf"(?:\b(?P<word>at|near|between|from|until)(?: time)? )?(?<![\w./-])(?P<first>{NUMBER})"
    rf"(?: (?P<link>to|or|and) (?P<last>{NUMBER}))?{ETT_WORD}(?: of {NUMBER} s\b)?"
)


def degrees_text(angle: float, name: str) -> str:
    """Such as 5.5°W. `name` is longitude or latitude."""
    angle, sides = ((angle + 180) % 360 - 180, "EW") if name == "longitude" else (angle, "NS")
    return f"{round(abs(angle), 3):g}°{sides[bool(angle < 0)]}"


@dataclass(frozen=True)
class Units:
    """The model's without `scales`. Else SI, from the fields of `Scales`, and dates if those have a `start_date`."""

    scales: Mapping[str, Any] | None

    @classmethod
    def of(cls, product: "xr.Dataset") -> Self:
        """Those in which a product was written."""
        return cls(json.loads(product.attrs.get("saltflow_settings", "{}")).get("scales"))

    def quantity(self, name: str) -> tuple[float, str]:
        if not self.scales:
            return 1.0, ""
        if name == "sea_level":  # which has no size in the model's units, so products always hold metres
            return 1.0, "m"
        metres, seconds, unit = _QUANTITIES[name]
        size = self.scales["length_m"] ** metres * self.scales["time_s"] ** seconds
        if name == "vorticity" and size < 1e-4:  # as in any ocean; an axis's own exponent would run into its title
            return size * 1e6, "10⁻⁶/s"
        return size, unit

    @property
    def top(self) -> float | None:
        """The basin's height, in the unit of `length`. A coarse grid's rounded rows stand for it."""
        return self.scales["height_m"] / self.scales["length_m"] * self.length[0] if self.scales else None

    @property
    def time(self) -> tuple[float, str]:
        """The factor from ett, and the unit of a time axis."""
        if not self.scales:
            return 1.0, "ett"
        seconds = ETT * self.scales["time_s"]
        name, unit = next(((name, unit) for name, unit in _SECONDS.items() if 2 * seconds >= unit), ("seconds", 1.0))
        return seconds / unit, name

    @property
    def lead_label(self) -> str:
        return f"lead time ({self.time[1]})"

    def time_text(self, ett: float) -> str:
        """A lead or a duration, in the unit of a time axis."""
        return f"{ett * self.time[0]:.5g} {self.time[1]}"

    @property
    def length(self) -> tuple[float, str]:
        """The factor from the model's units, and the unit."""
        if not self.scales:
            return 1.0, ""
        return (
            (self.scales["length_m"] / 1e3, "km") if self.scales["length_m"] >= 1e4 else (self.scales["length_m"], "m")
        )

    @property
    def speed(self) -> tuple[float, str]:
        return self.quantity("u")

    @property
    def sea_level(self) -> float | None:
        """The metres that one unit of the top streamfunction stands for, if the Coriolis parameter is known."""
        if not (coriolis := self.scales and self.scales.get("coriolis")):
            return None
        from saltflow.sources.sea_level import GRAVITY  # imports xarray, 0.5 s, which a run itself does not need

        return float(self.quantity("streamfunction")[0] * coriolis / GRAVITY)

    def speed_text(self, value: float) -> str:
        return f"{value * self.speed[0]:.2g} {self.speed[1]}".strip()

    def duration_text(self, ett: float) -> str:
        if not self.scales:
            return f"{ett:g} eddy turnover time{'s' * (ett != 1)}"
        seconds = ett * ETT * self.scales["time_s"]
        name, unit = next(((name, unit) for name, unit in _SECONDS.items() if seconds >= 2 * unit), ("seconds", 1.0))
        return f"{seconds / unit:.5g} {name}"

    def size_text(self, name: str, value: float) -> str:
        factor, unit = self.quantity(name)
        return f"{value * factor:.3g} {unit}".strip()

    def length_text(self, length: float) -> str:
        return f"{length * self.length[0]:.4g} {self.length[1] or 'basin widths'}"

    @property
    def globe(self) -> "Scales | None":
        """What gives longitudes and latitudes, if the source has them."""
        if not self.scales:
            return None
        from saltflow.sources.scales import Scales  # as above

        return scales if (scales := Scales(**self.scales)).on_the_globe else None

    def place_text(self, x: float, y: float) -> str:
        if self.globe:
            angles = zip(self.globe.to_degrees(x, y), ("longitude", "latitude"), strict=True)
            return ", ".join(degrees_text(round(float(angle), 2), name) for angle, name in angles)
        width, unit = self.length
        return f"x = {width * x:.4g}, y = {width * y:.4g} {unit}" if unit else f"x = {x:.3g}, y = {y:.3g}"

    @property
    def is_dated(self) -> bool:
        return bool(self.scales and self.scales.get("start_date"))

    def clock(self, ett: Any) -> Any:
        """Times as an axis has them: days since the first date's midnight, or else the user's own clock."""
        if not self.scales:
            return ett
        if not self.is_dated:
            return (ett + self.scales.get("start_s", 0) / (ETT * self.scales["time_s"])) * self.time[0]
        return (ett * ETT * self.scales["time_s"] + self._epoch().seconds_after(self._midnight())) / DAY

    def _epoch(self) -> Epoch:
        assert self.scales
        return Epoch(self.scales["start_date"], self.scales.get("calendar") or "standard")

    def _midnight(self) -> Epoch:
        return Epoch(re.split("[ T]", self._epoch().date)[0], self._epoch().calendar)

    def date_on_clock(self, days: float) -> str:
        """To the second, without the parts of the time that are zero."""
        return self._midnight().shifted(round(days * DAY)).date.removesuffix(":00").removesuffix(" 00:00")

    def instant_text(self, ett: float) -> str:
        """A time of the record, such as `1901-03-01 12:00`, `day 390` or `19 ett`."""
        if self.is_dated:
            return self.date_on_clock(self.clock(ett))
        return f"{self.time[1].removesuffix('s')} {self.clock(ett):.8g}" if self.scales else f"{ett:.8g} ett"

    def reworded(self, text: str, *, leads: bool = False) -> str:
        """A sentence from code that knows only the model's clock, with the user's times in place of each `N ett`.

        After at, near, between, from or until, a time is one of the record, unless the sentence is about `leads`.
        """

        def converted(found: re.Match[str]) -> str:
            times, link = [float(each) for each in found.group("first", "last") if each], f" {found['link']} "
            if not all(map(math.isfinite, times)):
                return found[0]
            word = f"{found['word']} " if found["word"] else ""
            if word and not leads:
                return word + link.join(map(self.instant_text, times))
            return word + link.join(f"{time * self.time[0]:.5g}" for time in times) + f" {self.time[1]}"

        return re.sub(TIMES_IN_ETT, converted, text) if self.scales else text
