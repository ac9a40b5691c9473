"""The config's `source`: the files, and the checks of each of the `SourceOptions`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator, create_model

from saltflow.keys.values import Length, Location, NonNegative, Positive, Real, Section
from saltflow.sources.options import SourceOptions


def _level(value: Any) -> Any:
    if value in ("surface", "mean"):
        return value
    if not str(value).removeprefix("-").isdecimal():
        raise ValueError("must be surface, mean or the index of a level")
    return int(value)


def _numbers(value: Any) -> Any:
    """A command line gives them as text, with commas between."""
    if isinstance(value, str):
        return value.strip("[] ").split(",")
    return [value] if isinstance(value, int | float) else value


def _must_be(advice: str, fits: Callable[[Any], bool] = bool) -> WrapValidator:
    """One message, whether a value is of the wrong type or does not fit."""

    def checked(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        with suppress(ValueError):
            if (found := handler(value)) is None or fits(found):
                return found
        raise ValueError(f"must be {advice}")

    return WrapValidator(checked)


_LAYERS = _must_be(
    "own, for the model's own layers, or rising depths in metres, as [0, 500, 4000]",
    lambda layers: layers == "own" or (any(layers) and all(upper < lower for upper, lower in pairwise(layers))),
)
_BOX = _must_be(
    "[west, east, south, north], in degrees or on the files' own x and y in metres",
    lambda sides: len(sides) == 4 and sides[0] != sides[1] and sides[2] < sides[3],
)
Locations = Annotated[list[Location], BeforeValidator(lambda v: [v] if isinstance(v, str) else v or [])]
# The options that are narrower than their type. Any other number must be positive.
_NARROWER: dict[str, Any] = {
    "mesh": Locations,
    "level": Annotated[int | Literal["surface", "mean"], BeforeValidator(_level)],
    "layers": Annotated[Literal["own"] | Annotated[list[NonNegative], BeforeValidator(_numbers)] | None, _LAYERS],
    "radius": Annotated[
        Length | Literal["fit", "infinite"] | None, _must_be("a length in metres, or fit, or infinite")
    ],
    "reduced_gravity": Annotated[list[Positive], BeforeValidator(_numbers), Field(min_length=1)] | None,
    "region": Annotated[list[Real], BeforeValidator(_numbers), _BOX] | None,
    "coriolis": Annotated[float, Field(allow_inf_nan=False), _must_be("a number other than 0")] | None,
    "skip_ett": NonNegative,
}
_NUMBERS: dict[Any, Any] = {float: Positive, float | None: Positive | None}


def _with_the_options(section: type[Section]) -> Any:
    keys: dict[str, Any] = {}
    for option in fields(defaults := SourceOptions()):
        kind = _NARROWER.get(option.name) or _NUMBERS.get(option.type, option.type)
        keys[option.name] = kind, getattr(defaults, option.name)
    return create_model(section.__name__, __base__=section, __module__=__name__, **keys)


@_with_the_options
class Source(Section):
    files: Annotated[Locations, Field(min_length=1)]

    if TYPE_CHECKING:

        def __getattr__(self, option: str) -> Any: ...

    @property
    def clashes(self) -> str | None:
        if bool(self.u) != bool(self.v) or (self.u and self.streamfunction):
            return "name either streamfunction, or both u and v"
        if self.layers and self.level != "surface":
            return "give either level or layers"
        if self.reduced_gravity and not self.layers:
            return "reduced_gravity needs layers, whose thickness it acts with; for one level, give radius"
        return "give either radius or reduced_gravity" if self.radius and self.reduced_gravity else None
