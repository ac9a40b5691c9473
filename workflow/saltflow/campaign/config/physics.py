"""The `physics` section: its keys, its checks, and its values in the model's units."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field

from saltflow.campaign.config import source
from saltflow.campaign.config.values import Location, NonNegative, Positive, Real, Section, number_as_text
from saltflow.errors import InputError
from saltflow.model import formula

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan

_MOST_BETA = 1e5  # in model units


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


def damping(plan: "Plan") -> float | None:
    """In the model's units; None if it is to be fitted."""
    given = plan.config.physics.damping
    return None if given == "fit" else given * plan.time_unit


def beta(plan: "Plan") -> float | None:
    """In the model's units; None if it is to be fitted."""
    if (given := plan.config.physics.beta) == "fit":
        return None
    return given * source.survey(plan).width * plan.time_unit if given and plan.config.source else given


def _fields(plan: "Plan") -> Iterator[str]:
    physics = plan.config.physics
    forcing = None if physics.forcing == "fit" else physics.forcing
    for key, field in {"physics.forcing": forcing, "physics.vorticity": physics.vorticity, **physics.stresses}.items():
        if isinstance(field, str):
            try:
                formula.evaluate(field, min(plan.config.fine.cells, 512), plan.height)
            except InputError as error:
                hint = (
                    "; for a variable, write {variable: ...}"
                    if key in physics.stresses and field.isidentifier()
                    else ""
                )
                yield f"{key}: {error}" + ("; for a file, write {file: ...}" if field.endswith(".nc") else hint)
        elif field and field.file and not Path(field.file).expanduser().is_file():
            yield f"{key}.file: there is no file {field.file}"


def problems(plan: "Plan") -> Iterator[str]:
    config, physics = plan.config, plan.config.physics
    yield from _fields(plan)
    if (plan.damping or 0) * config.forecast.step_scale / min(plan.resolutions) > 1:
        yield "physics.damping: removes the flow within one coarse step; with a source, give it per second"
    if not config.source:
        yield from (f"physics.{key}: only a source's can be fitted; give a value" for key in physics.fitted)
        if physics.wind_stress:
            yield "physics.wind_stress: needs a source, for its metres and seconds; give physics.forcing"
    elif physics.wind_stress and physics.forcing == "fit":
        yield "physics.forcing: a fitted forcing includes the wind; leave out it or physics.wind_stress"
    elif not any(source.problems(plan)) and abs(plan.beta or 0) > _MOST_BETA:
        yield "physics.beta: is far too large; with a source, give it per metre and second, such as 2e-11"
