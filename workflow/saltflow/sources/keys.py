"""The keys of the config's `source`, which `open_flow` takes too."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from saltflow.keys.values import Location, NonNegative, Positive, Section
from saltflow.sources.options import Options


def _level(value: Any) -> Any:
    if value in ("surface", "mean"):
        return value
    if not str(value).removeprefix("-").isdecimal():
        raise ValueError("must be surface, mean or the index of a level")
    return int(value)


def _not_zero(value: float) -> float:
    if not value:
        raise ValueError("must not be 0")
    return value


Locations = Annotated[list[Location], BeforeValidator(lambda v: [v] if isinstance(v, str) else v or [])]


class Source(Section):
    files: Annotated[Locations, Field(min_length=1)]
    mesh: Locations = []
    streamfunction: str | None = None
    u: str | None = None
    v: str | None = None
    x: str | None = None
    y: str | None = None
    time: str | None = None
    level: Annotated[int | Literal["surface", "mean"], BeforeValidator(_level)] = "surface"
    points: Literal["corners", "centres"] | None = None
    coriolis: Annotated[float, Field(allow_inf_nan=False), AfterValidator(_not_zero)] | None = None
    depth: Positive | None = None
    density: Positive = Options.density
    ett_seconds: Positive = Options.ett_seconds
    skip_ett: NonNegative = Options.skip_ett
    flip_sign: bool = False
    ignore_units: bool = False
    wall_tolerance: Positive = Options.wall_tolerance
    divergence_tolerance: Positive = Options.divergence_tolerance
    flatness_tolerance: Positive = Options.flatness_tolerance
    max_cells_per_frame: Positive = Options.max_cells_per_frame

    @property
    def clashes(self) -> str | None:
        wrong = bool(self.u) != bool(self.v) or (self.u and self.streamfunction)
        return "name either streamfunction, or both u and v" if wrong else None
