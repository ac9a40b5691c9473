"""The `physics` section."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from saltflow.geometry.layers import MOST_LAYERS
from saltflow.keys.values import Length, Location, NonNegative, Positive, Real, Section, number_as_text
from saltflow.model.physics import TERMS

MOST_HEIGHT = 64
# The keys that have a meaning only beside `width`.
SI_KEYS = (
    *("length", "depths", "reduced_gravity", "deformation_radius", "latitude", "coriolis"),
    *("flow", "density", "speed", "ett_seconds"),
)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _land_test(text: str) -> str:
    if not re.fullmatch(r"missing|([<>]=?|==) *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        raise ValueError("must be a test of the map's values, such as '== 0' or '> 0.5', or `missing`")
    return text


_BY_LAYER = Field(min_length=1, max_length=MOST_LAYERS)


class FieldFile(Section):
    file: Location
    variable: str | None = None
    x: str | None = None
    y: str | None = None


FieldSource = Annotated[FieldFile | str | None, BeforeValidator(number_as_text)]


class LandFile(FieldFile):
    where: Annotated[str, AfterValidator(_land_test)] | None = None  # None is what the variable declares


class StressVariable(Section):
    variable: str
    file: Location | Annotated[list[Location], Field(min_length=1)] | None = None  # None is the source's own files


Stress = Annotated[StressVariable | str, BeforeValidator(number_as_text)]


class WindStress(Section):
    x: Stress = "0"
    y: Stress = "0"


class PhysicsKeys(Section):
    damping: NonNegative | Literal["fit"] | Annotated[list[NonNegative], _BY_LAYER]
    forcing: FieldSource
    vorticity: FieldSource
    height: Annotated[Positive, Field(le=MOST_HEIGHT)] = 1.0
    beta: Real | Literal["fit"] = 0.0
    bottom: FieldSource = None
    wind_stress: WindStress | None = None
    periodic: bool = False
    land: LandFile | str | None = None
    perturbation: NonNegative | None = None

    width: Length | None = None
    length: Length | None = None
    depths: Annotated[list[Length], BeforeValidator(_listed), _BY_LAYER] | None = None
    reduced_gravity: Annotated[list[Positive], BeforeValidator(_listed), _BY_LAYER] | None = None
    deformation_radius: Length | None = None
    latitude: Annotated[Real, Field(ge=-90, le=90)] | None = None
    coriolis: Real | None = None
    flow: Real | Annotated[list[Real], _BY_LAYER] | None = None
    density: Positive = 1025.0
    speed: Positive | None = None
    ett_seconds: Positive | None = None

    @property
    def layer_count(self) -> int:
        return len(self.depths or [None])

    @property
    def fitted(self) -> list[str]:
        return [key for key, term in TERMS.items() if term.configured and getattr(self, key) == "fit"]

    @property
    def floor(self) -> FieldFile | str | None:
        """The depth that `bottom` gives, unless it is flat or to be fitted."""
        return None if self.bottom in ("flat", "fit") else self.bottom

    @property
    def stresses(self) -> dict[str, StressVariable | str]:
        return {f"physics.wind_stress.{axis}": stress for axis, stress in self.wind_stress or ()}
