"""The config's keys and types. Defaults are in config/config.yaml; rules that span keys are in `constraints`."""

import json
from typing import Annotated, Any, Literal

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from saltflow.campaign.config.assimilation import Assimilation
from saltflow.campaign.config.physics import Physics
from saltflow.keys.times import add_twins
from saltflow.keys.values import (
    Cells,
    Command,
    Count,
    Duration,
    EngineName,
    Location,
    Members,
    Name,
    NonNegative,
    Positive,
    Section,
    SlurmName,
    Whole,
)
from saltflow.sources.keys import Source

# Keys that say where and how a campaign runs, and change none of its numbers.
OPERATIONAL: dict[str, Any] = {
    "results": True,
    "overwrite": True,
    "typed_in_ett": True,
    "dask": True,
    "cluster": True,
    "assimilations": {"__all__": {"ranks", "threads"}},
    "fine": {"ranks", "threads", "folder"},
}


class CoarseSpinUp(Section):
    cells: Cells
    length_ett: Duration | None = None


class Fine(Section):
    cells: Cells
    engine: EngineName
    ranks: Annotated[Count, Field(le=4096)]
    threads: Annotated[Count, Field(le=256)]
    folder: Location | None
    step_scale: Duration
    spin_up_ett: NonNegative
    record_ett: Duration
    segment_ett: Duration
    sample_every_ett: Duration
    snapshot_every_ett: Duration
    window_steps: Count
    coarse_spin_up: CoarseSpinUp | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1


class Hindcast(Section):
    starts: Count
    members: Members
    length_ett: Duration | None


class Calibration(Section):
    until_ett: Duration | None
    filter: Literal["helmholtz", "box"]
    hindcast: Hindcast


class Forecast(Section):
    engine: EngineName
    step_scale: Duration
    first_start_ett: Duration | None
    starts: Annotated[Count, Field(le=1000)]
    start_every_ett: Duration
    length_ett: Duration
    output_every_ett: Duration
    deformation_std: Annotated[NonNegative, Field(le=100)]
    deformation_ett: Annotated[NonNegative, Field(le=1000)]
    precision: Literal["double", "single"] = "double"


class Ensemble(Section):
    name: Name
    cells: Cells
    members: Members
    variance: Annotated[Positive, Field(le=1)] = 0.9
    noise: Literal["none", "white", "correlated"] = "white"
    start: Literal["deformed", "exact", "analysis"] = "deformed"
    assimilation: Name | None = None
    deconvolve: bool = False
    amplitude: Positive | Literal["fit", "tracked"] = 1.0
    modes: Literal["unresolved", "residual"] = "unresolved"
    edges: Literal["given", "held"] = "given"
    subsets: list[Members] = []

    @property
    def fits_amplitude(self) -> bool:
        return isinstance(self.amplitude, str)


class Verification(Section):
    lagrangian_paths: Annotated[Members, Field(le=10_000)]
    consistency_paths: Annotated[Members, Field(le=10_000)]
    bootstrap_samples: Annotated[Count, Field(ge=100, le=100_000)]


class Dask(Section):
    scheduler: Annotated[str, Field(pattern=r"^((tcp|tls)://)?\S+:\d+$")] | None
    workers: Annotated[Count, Field(le=256)]


class Resources(Section):
    mem_mb: Annotated[Whole, Field(ge=1)] | None = None
    runtime_minutes: Count | None = None


class Cluster(Section):
    partition: SlurmName | None
    account: SlurmName | None
    mpi_launcher: Command | None
    particles_per_job: Count
    resources: dict[str, Resources]
    ranks_per_node: Annotated[Count, Field(le=4096)] | None = None


NAMED_LISTS = ("ensembles", "assimilations")  # the keys whose entries each have a name


class Config(Section):
    results: Location
    seed: Annotated[Whole, Field(ge=0, lt=2**63)]
    overwrite: bool
    physics: Physics
    fine: Fine
    source: Source | None
    calibration: Calibration
    forecast: Forecast
    ensembles: Annotated[list[Ensemble], Field(min_length=1, max_length=200)]
    verification: Verification
    dask: Dask
    cluster: Cluster
    assimilations: Annotated[list[Assimilation], Field(max_length=50)] = []
    # For messages: the keys that the user wrote as `X_ett`. A frozen copy of the config has no other trace of that.
    typed_in_ett: SkipJsonSchema[list[str]] = Field(default=[], repr=False)


def overlay_schema() -> str:
    """JSON Schema for editors. An overlay may leave out any key that has a default in config/config.yaml."""
    schema = Config.model_json_schema()
    schema.pop("required")
    for name, section in schema["$defs"].items():
        add_twins(section)
        if name not in ("Ensemble", "Assimilation", "Source", "FieldFile", "LandFile", "CoarseSpinUp"):
            section.pop("required", None)
    return json.dumps(schema, indent=1) + "\n"


if __name__ == "__main__":
    print(overlay_schema(), end="")
