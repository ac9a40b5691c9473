"""The units in which the report speaks: the source's own where it has any, and else the model's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from saltflow.model.physics import ETT

_SECONDS = {"days": 86400.0, "hours": 3600.0, "minutes": 60.0}


@dataclass(frozen=True)
class Units:
    scales: Mapping[str, Any] | None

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
        return (self.scales["length_m"] / self.scales["time_s"], "m/s") if self.scales else (1.0, "")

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
