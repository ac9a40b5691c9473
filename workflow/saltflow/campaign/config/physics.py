"""The `physics` section: its keys, its checks, and its values in the model's units."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, Field

from saltflow.campaign.config.values import Location, NonNegative, Positive, Real, Section, number_as_text
from saltflow.errors import InputError
from saltflow.model import formula

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan


class FieldFile(Section):
    file: Location
    variable: str | None = None
    x: str | None = None
    y: str | None = None


FieldSource = Annotated[FieldFile | str | None, BeforeValidator(number_as_text)]


class Physics(Section):
    damping: NonNegative
    forcing: FieldSource
    vorticity: FieldSource
    height: Annotated[Positive, Field(le=64)] = 1.0
    beta: Real = 0.0


def damping(plan: "Plan") -> float | None:
    """In the model's units; None if it is to be fitted."""
    return plan.config.physics.damping * plan.time_unit


def beta(plan: "Plan") -> float | None:
    """In the model's units; None if it is to be fitted."""
    return plan.config.physics.beta


def problems(plan: "Plan") -> Iterator[str]:
    config = plan.config
    for key, field in (("physics.forcing", config.physics.forcing), ("physics.vorticity", config.physics.vorticity)):
        if isinstance(field, str):
            try:
                formula.evaluate(field, min(config.fine.cells, 512), plan.height)
            except InputError as error:
                yield f"{key}: {error}" + ("; for a file, write {file: ...}" if field.endswith(".nc") else "")
        elif field and not Path(field.file).expanduser().is_file():
            yield f"{key}.file: there is no file {field.file}"
    if (plan.damping or 0) * config.forecast.step_scale / min(plan.resolutions) > 1:
        yield "physics.damping: removes the flow within one coarse step; with a source, give it per second"
