"""The `source` section: its keys, its checks, and the scales of its files."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from saltflow.campaign.config.source_survey import Survey, surveyed
from saltflow.campaign.config.values import Location, NonNegative, Positive, Section
from saltflow.files.external.options import Options
from saltflow.system.paths import matching_files

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan


def _level(value: Any) -> Any:
    if value in ("surface", "mean"):
        return value
    if not str(value).removeprefix("-").isdecimal():
        raise ValueError("must be surface, mean or the index of a level")
    return int(value)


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


def completed(values: Mapping[str, Any], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The merged config, with keys that the user's own overlays, `given`, leave open taken from the files."""
    from saltflow.campaign.config import source_completion  # which needs the whole schema, and so this module

    return source_completion.completed(values, given) if values.get("source") else values


def survey(plan: "Plan") -> Survey:
    assert plan.config.source
    return surveyed(plan.config.source.model_dump())


def scales(plan: "Plan", *, even_without_units: bool = False) -> dict[str, Any] | None:
    """The fields of `files.external.scales.Scales`; None where there are no units."""
    if not plan.config.source or not ((found := survey(plan)).has_units or even_without_units):
        return None
    from saltflow.files.external.dates import Epoch

    start = found.first_s + plan.config.source.skip_ett * plan.config.source.ett_seconds
    epoch = Epoch(*found.epoch).shifted(start) if found.epoch else None
    return {
        "length_m": found.width,
        "time_s": plan.time_unit,
        "height": plan.height,
        "height_m": found.height,
        "west_m": found.west,
        "south_m": found.south,
        "longitudes": found.longitudes,
        "latitudes": found.latitudes,
        "start_s": start,
        "start_date": epoch and epoch.date,
        "calendar": epoch and epoch.calendar,
    }


def _against_the_files(plan: "Plan", source: Source) -> Iterator[str]:
    found, config = survey(plan), plan.config
    if config.fine.cells != found.cells:
        yield f"fine.cells: the basin in source.files is {found.cells} cells wide; set that, or leave it out"
    elif round(plan.height * found.cells) != found.rows:
        yield f"physics.height: that of source.files is {found.rows / found.cells:.10g}; set that, or leave it out"
    if (cover := found.span_s / source.ett_seconds - source.skip_ett) < config.fine.record_ett * (1 - 1e-6):
        yield (
            f"fine.record_ett: source.files cover {cover:.6g} ett of {source.ett_seconds:g} s, but the record needs "
            f"{config.fine.record_ett:.6g}; lower it or leave it out, or correct source.ett_seconds"
        )
    if config.physics.wind_stress and not found.depth:
        yield "physics.wind_stress: the files do not say how deep the water is; set source.depth, in metres"


def problems(plan: "Plan") -> Iterator[str]:
    if source := plan.config.source:
        lines = [f"source.files: nothing matches {name}" for name in source.files if not matching_files([name])]
        lines += [f"source: {source.clashes}"] * bool(source.clashes)
        yield from lines or _against_the_files(plan, source)
