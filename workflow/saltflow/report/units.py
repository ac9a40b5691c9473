"""The units in which the report speaks: the source's own where it has any, and else the model's."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from saltflow.model.physics import ETT

if TYPE_CHECKING:
    import xarray as xr

_SECONDS = {"days": 86400.0, "hours": 3600.0, "minutes": 60.0}
_QUANTITIES = {  # powers of metres and seconds, and the unit
    "streamfunction": (2, -1, "m²/s"),
    "vorticity": (0, -1, "1/s"),
    "u": (1, -1, "m/s"),
    "v": (1, -1, "m/s"),
    "energy": (4, -2, "m⁴/s²"),
    "noise": (2, -0.5, "m²/√s"),
}


@dataclass(frozen=True)
class Units:
    scales: Mapping[str, Any] | None

    @classmethod
    def of(cls, product: "xr.Dataset") -> Self:
        """Those in which a product was written."""
        return cls(json.loads(product.attrs.get("saltflow_settings", "{}")).get("scales"))

    def quantity(self, name: str) -> tuple[float, str]:
        if not self.scales:
            return 1.0, ""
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
        """On the time axis."""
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

    def speed_text(self, value: float) -> str:
        return f"{value * self.speed[0]:.2g} {self.speed[1]}".strip()

    def duration_text(self, ett: float) -> str:
        if not self.scales:
            return f"{ett:g} eddy turnover time{'s' * (ett != 1)}"
        seconds = ett * ETT * self.scales["time_s"]
        name, unit = next(((name, unit) for name, unit in _SECONDS.items() if seconds >= 2 * unit), ("seconds", 1.0))
        return f"{seconds / unit:.3g} {name}"


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


MODEL_UNITS = Units(None)
