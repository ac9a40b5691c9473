"""The `physics` section."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from saltflow.keys.values import Location, NonNegative, Positive, Real, Section, number_as_text


class FieldFile(Section):
    file: Location
    variable: str | None = None
    x: str | None = None
    y: str | None = None


FieldSource = Annotated[FieldFile | str | None, BeforeValidator(number_as_text)]


class StressVariable(Section):
    variable: str
    file: Location | None = None  # None is the source's own files


Stress = Annotated[StressVariable | str, BeforeValidator(number_as_text)]


class WindStress(Section):
    x: Stress = "0"
    y: Stress = "0"


class Physics(Section):
    damping: NonNegative | Literal["fit"]
    forcing: FieldSource
    vorticity: FieldSource
    height: Annotated[Positive, Field(le=64)] = 1.0
    beta: Real | Literal["fit"] = 0.0
    wind_stress: WindStress | None = None

    @property
    def fitted(self) -> list[str]:
        return [key for key in ("forcing", "damping", "beta") if getattr(self, key) == "fit"]

    @property
    def stresses(self) -> dict[str, StressVariable | str]:
        return {f"physics.wind_stress.{axis}": stress for axis, stress in self.wind_stress or ()}
