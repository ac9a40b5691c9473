"""The `source` section: its keys, its checks, and what the files say of the other keys."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from saltflow.campaign.config.values import Location, NonNegative, Positive, Section
from saltflow.system.paths import matching_files

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan


class Source(Section):
    files: Annotated[list[Location], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)]
    streamfunction: str | None = None
    u: str | None = None
    v: str | None = None
    x: str | None = None
    y: str | None = None
    time: str | None = None
    ett_seconds: Positive = 2.5
    skip_ett: NonNegative = 0.0
    flip_sign: bool = False
    ignore_units: bool = False
    wall_tolerance: Positive = 0.02
    max_cells_per_frame: Positive = 4.0


def completed(values: Mapping[str, Any], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The merged config, with keys that the user's own overlays, `given`, leave open taken from the files."""
    return values


def scales(plan: "Plan") -> dict[str, Any] | None:
    """The user's units, as JSON; None where there are none."""
    return None


def problems(plan: "Plan") -> Iterator[str]:
    config = plan.config
    if source := config.source:
        yield from (f"source.files: nothing matches {name}" for name in source.files if not matching_files([name]))
        if config.physics.forcing is None:
            yield "physics.forcing: forecasts need the forcing of the model that made source.files; give it, or 0"
        if bool(source.u) != bool(source.v) or (source.u and source.streamfunction):
            yield "source: name either streamfunction, or both u and v"
