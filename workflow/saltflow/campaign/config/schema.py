"""The config's keys and types. Defaults are in config/config.yaml; rules that span keys are in `constraints`."""

import json
import re
import shlex
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

MAX_CELLS = 8192
MAX_MEMBERS = 100_000
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if isinstance(value, float | str) and str(value).lower().lstrip("+-") in ("nan", "inf", "infinity"):
        raise ValueError("must be a finite number")
    return value


def _count(value: Any) -> Any:
    """Lets `1e3`, which YAML reads as text, be a whole number."""
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d{1,2}", value):
        return float(value)
    return _plain_number(value)


def _safe_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError("becomes a file name: use up to 64 letters, digits, _ . or -, starting with a letter or digit")
    return name


def _usable_path(path: str) -> str:
    if not path.strip() or path.startswith("-") or re.search(r"[{}\x00-\x1f]", path):
        raise ValueError("must be a path without braces or control characters that does not start with -")
    return path


def _command(text: str) -> str:
    if not shlex.split(text):
        raise ValueError("must be a command")
    return text


def _number_as_formula(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


Count = Annotated[int, BeforeValidator(_count), Field(ge=1, le=1_000_000)]
Cells = Annotated[int, BeforeValidator(_count), Field(ge=4, le=MAX_CELLS)]
Members = Annotated[int, BeforeValidator(_count), Field(ge=2, le=MAX_MEMBERS)]
NonNegative = Annotated[float, BeforeValidator(_plain_number), Field(ge=0, le=1e12, allow_inf_nan=False)]
Positive = Annotated[float, BeforeValidator(_plain_number), Field(gt=0, le=1e12, allow_inf_nan=False)]
Duration = Annotated[Positive, Field(ge=1e-6, le=1e6)]
Location = Annotated[str, AfterValidator(_usable_path)]
SlurmName = Annotated[str, BeforeValidator(_number_as_formula), Field(pattern=r"^[\w][\w.,@+-]*$")]
EngineName = Literal["stencil", "firedrake"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class FieldFile(Section):
    file: Location
    variable: str | None = None
    x: str | None = None
    y: str | None = None


FieldSource = Annotated[FieldFile | str | None, BeforeValidator(_number_as_formula)]


class Physics(Section):
    damping: NonNegative
    forcing: FieldSource
    vorticity: FieldSource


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


class Ensemble(Section):
    name: Annotated[str, AfterValidator(_safe_name)]
    cells: Cells
    members: Members
    variance: Annotated[Positive, Field(le=1)] = 0.9
    noise: Literal["none", "white", "correlated"] = "white"
    start: Literal["deformed", "exact"] = "deformed"
    deconvolve: bool = False
    amplitude: Positive | Literal["fit"] = 1.0
    modes: Literal["unresolved", "residual"] = "unresolved"
    subsets: list[Members] = []


class Verification(Section):
    lagrangian_paths: Annotated[Members, Field(le=10_000)]
    consistency_paths: Annotated[Members, Field(le=10_000)]
    bootstrap_samples: Annotated[Count, Field(ge=100, le=100_000)]


class Dask(Section):
    scheduler: Annotated[str, Field(pattern=r"^((tcp|tls)://)?\S+:\d+$")] | None
    workers: Annotated[Count, Field(le=256)]


class Resources(Section):
    mem_mb: Annotated[int, BeforeValidator(_count), Field(ge=1)] | None = None
    runtime_minutes: Count | None = None


class Cluster(Section):
    partition: SlurmName | None
    account: SlurmName | None
    mpi_launcher: Annotated[str, AfterValidator(_command)] | None
    particles_per_job: Count
    resources: dict[str, Resources]


class Config(Section):
    results: Location
    seed: Annotated[int, BeforeValidator(_count), Field(ge=0, lt=2**63)]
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


def overlay_schema() -> str:
    """JSON Schema for editors. An overlay may leave out any key that has a default in config/config.yaml."""
    schema = Config.model_json_schema()
    schema.pop("required")
    for name, section in schema["$defs"].items():
        if name not in ("Ensemble", "Source", "FieldFile"):
            section.pop("required", None)
    return json.dumps(schema, indent=1) + "\n"


if __name__ == "__main__":
    print(overlay_schema(), end="")
