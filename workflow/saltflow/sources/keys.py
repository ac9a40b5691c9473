"""The keys of the config's `source`, which `open_flow` takes too."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from saltflow.keys.values import Location, NonNegative, Positive, Real, Section
from saltflow.sources.options import SourceOptions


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


def _numbers(value: Any) -> Any:
    """A command line gives them as text, with commas between."""
    if isinstance(value, str):
        return value.strip("[] ").split(",")
    return [value] if isinstance(value, int | float) else value


def _layers(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        layers = handler(value if value in (None, "own") else _numbers(value))
    except ValueError:
        layers = []
    if isinstance(layers, list) and not (any(layers) and all(upper < lower for upper, lower in pairwise(layers))):
        raise ValueError("must be own, for the model's own layers, or rising depths in metres, as [0, 500, 4000]")
    return layers


def _radius(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return handler(value)
    except ValueError:
        raise ValueError("must be a length in metres, or fit, or infinite") from None


def _box(sides: list[float]) -> list[float]:
    if len(sides) != 4 or sides[0] == sides[1] or sides[2] >= sides[3]:
        raise ValueError("must be [west, east, south, north], in degrees or on the files' own x and y in metres")
    return sides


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
    layers: Annotated[Literal["own"] | list[NonNegative] | None, WrapValidator(_layers)] = None
    radius: Annotated[Positive | Literal["fit", "infinite"] | None, WrapValidator(_radius)] = None
    reduced_gravity: Annotated[list[Positive], BeforeValidator(_numbers), Field(min_length=1)] | None = None
    region: Annotated[list[Real], BeforeValidator(_numbers), AfterValidator(_box)] | None = None
    periodic: bool | None = None
    points: Literal["corners", "centres"] | None = None
    coriolis: Annotated[float, Field(allow_inf_nan=False), AfterValidator(_not_zero)] | None = None
    depth: Positive | None = None
    density: Positive = SourceOptions.density
    ett_seconds: Positive = SourceOptions.ett_seconds
    skip_ett: NonNegative = SourceOptions.skip_ett
    flip_sign: bool = False
    ignore_units: bool = False
    wall_tolerance: Positive = SourceOptions.wall_tolerance
    divergence_tolerance: Positive = SourceOptions.divergence_tolerance
    flatness_tolerance: Positive = SourceOptions.flatness_tolerance
    max_cells_per_frame: Positive = SourceOptions.max_cells_per_frame

    @property
    def clashes(self) -> str | None:
        if bool(self.u) != bool(self.v) or (self.u and self.streamfunction):
            return "name either streamfunction, or both u and v"
        if self.layers and self.level != "surface":
            return "give either level or layers"
        if self.reduced_gravity and not self.layers:
            return "reduced_gravity needs layers, whose thickness it acts with; for one level, give radius"
        return "give either radius or reduced_gravity" if self.radius and self.reduced_gravity else None
