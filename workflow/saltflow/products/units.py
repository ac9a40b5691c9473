"""The units and dates in which a campaign speaks. Every figure, table and sentence takes its own from `Units`."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from saltflow import errors
from saltflow.conventions.dates import DAY, Epoch
from saltflow.model.physics import ETT

if TYPE_CHECKING:
    import xarray as xr

    from saltflow.conventions.scales import Scales

_SECONDS = {"days": DAY, "hours": 3600.0, "minutes": 60.0}
FLOW_POWERS = {  # of metres and seconds
    "streamfunction": (2, -1),
    "vorticity": (0, -1),
    "u": (1, -1),
    "v": (1, -1),
    "velocity": (1, -1),
    "energy": (4, -2),
    "noise": (2, -0.5),
}
_SPELT = {(2, -1): "m²/s", (0, -1): "1/s", (1, -1): "m/s", (4, -2): "m⁴/s²", (2, -0.5): "m²/√s"}


def counted(number: int, noun: str) -> str:
    """Such as `no lakes`, `1 lake` or `2 lakes`."""
    return f"1 {noun}" if number == 1 else f"{number or 'no'} {noun}s"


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
        metres, seconds = FLOW_POWERS[name]
        size = self.scales["length_m"] ** metres * self.scales["time_s"] ** seconds
        if name == "vorticity" and size < 1e-4:  # as in any ocean; an axis's own exponent would run into its title
            return size * 1e6, "10⁻⁶/s"
        return size, _SPELT[metres, seconds]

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
        metres = self.scales["length_m"]
        return (metres / 1e3, "km") if metres >= 1e4 else (metres, "m")

    @property
    def speed(self) -> tuple[float, str]:
        return self.quantity("u")

    @property
    def sea_level(self) -> float | None:
        """The metres that one unit of the top streamfunction stands for, if the Coriolis parameter is known."""
        if not (coriolis := self.scales and self.scales.get("coriolis")):
            return None
        from saltflow.conventions.scales import GRAVITY  # imports xarray, 0.5 s, which a run itself does not need

        return float(self.quantity("streamfunction")[0] * coriolis / GRAVITY)

    def duration_text(self, ett: float) -> str:
        if not self.scales:
            return "1 eddy turnover time" if ett == 1 else f"{ett:g} eddy turnover times"
        seconds = ett * ETT * self.scales["time_s"]
        name, unit = next(((name, unit) for name, unit in _SECONDS.items() if seconds >= 2 * unit), ("seconds", 1.0))
        return f"{seconds / unit:.5g} {name}"

    def size_text(self, name: str, value: float, digits: int = 3) -> str:
        factor, unit = self.quantity(name)
        return f"{value * factor:.{digits}g} {unit}".strip()

    def length_text(self, length: float) -> str:
        return f"{length * self.length[0]:.4g} {self.length[1] or 'basin widths'}"

    @property
    def globe(self) -> "Scales | None":
        """What gives longitudes and latitudes, if the source has them."""
        if not self.scales:
            return None
        from saltflow.conventions.scales import Scales  # as above

        scales = Scales(**self.scales)
        return scales if scales.on_the_globe else None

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

    def told(self, text: str) -> str:
        """A message, with the times that `errors.moment`, `at` and `duration` put in it given in these units."""
        return errors.told(text, self._time_words if self.scales else None)

    def _time_words(self, kind: str, number: str) -> str:
        if kind == "duration":
            return self.time_text(float(number))
        instant = self.instant_text(float(number))
        return f"at {instant}" if kind == "at" else instant
