"""The config's keys and types. Defaults are in config/config.yaml; rules that span keys are in `constraints`."""

import json
import operator
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model, model_validator
from pydantic.json_schema import SkipJsonSchema

from saltflow.assimilation.settings import MOST_MEMBERS, Filter
from saltflow.campaign.config.physics import FieldFile, LandFile, PhysicsKeys
from saltflow.ensemble.catalogue import Entry, ModeKind
from saltflow.ensemble.options import Option, options_of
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
    Real,
    Section,
    SlurmName,
    Whole,
    number_as_text,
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
    "forecast": {"today_ett", "files"},  # they move daily, and replace nothing, since each day's forecast is kept
}

Files = Annotated[list[Location], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)]
Points = Annotated[list[tuple[Real, Real]], Field(min_length=1, max_length=10_000)]
Labels = list[Annotated[str, BeforeValidator(number_as_text)]]
Flags = Annotated[Labels, BeforeValidator(lambda v: [v] if isinstance(v, str | int) else v), Field(min_length=1)]
Order = Literal[2, 4]  # of the scheme, for waves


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
    order: Order = 2


class Hindcast(Section):
    starts: Count
    members: Members
    length_ett: Duration | None


class CalibrationKeys(Section):
    until_ett: Duration | None
    filter: Literal["helmholtz", "box"]
    hindcast: Hindcast


class ForecastKeys(Section):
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
    order: Order = 2
    today_ett: Duration | None = None  # from which the newest forecast starts; None is the last frame
    files: Files | None = None  # that hold that frame in place of the source, on its grid


def _key_type(option: Option) -> Any:
    """Its type, with numbers read and bounded as in all other keys."""
    bounds = option.bounds
    limits: dict[str, Any] = {"ge": bounds.at_least, "gt": bounds.above, "le": bounds.at_most, "lt": bounds.below}
    real: Any = Real
    if bounds.at_least == 0:
        real = NonNegative
    elif bounds.above == 0:
        real = Positive
    numbers = {int: Annotated[Whole, Field(**limits)], float: Annotated[real, Field(**limits)]}
    return reduce(operator.or_, (numbers.get(kind, kind) for kind in option.kinds))


def with_keys_of(declaration: type, but: tuple[str, ...]) -> Callable[[Any], Any]:
    """Gives a section a key for each option of a dataclass, unless it has one of that name."""

    def extended(section: type[Section]) -> Any:
        options = (each for each in options_of(declaration) if each.name not in (*but, *section.model_fields))
        keys: dict[str, Any] = {each.name: (_key_type(each), each.default) for each in options}
        return create_model(section.__name__, __base__=section, __module__=__name__, **keys)

    return extended


class CoarseModel(Section):
    """What an ensemble and a filter have in common."""

    name: Name
    cells: Cells
    order: Order = 2  # if it is left out, forecast.order

    if TYPE_CHECKING:

        def __getattr__(self, option: str) -> Any: ...

    @property
    def fits_amplitude(self) -> bool:
        return isinstance(self.amplitude, str)


@with_keys_of(Entry, but=("parent", "outside"))
class Ensemble(CoarseModel):
    members: Members
    assimilation: Name | None = None
    edges: Literal["given", "held", "relaxed"] = "given"
    subsets: list[Members] = []


class Tracks(Section):
    """A satellite's passes over the basin, along which a twin observes sea level."""

    repeat_ett: Duration  # after which it flies the same tracks again
    passes: Annotated[Count, Field(le=1000)] = 16  # in that time, northward and southward in turn
    spacing: Positive | None = None  # of the points along a track; None is one coarse cell
    angle: Annotated[NonNegative, Field(le=80)] = 25.0  # degrees from north


@with_keys_of(Filter, but=("seed", "filter"))  # which are the whole campaign's
class Assimilation(CoarseModel):
    free_members: Annotated[Whole, Field(ge=0, le=MOST_MEMBERS)] = 8
    first_ett: Positive | None = None
    last_ett: Positive | None = None
    block_ett: Duration = 10.0
    window_ett: NonNegative | None = None  # None follows the observations; 0 is an analysis at each time
    average: bool | None = None  # dense observations, over each cell; None is true, but for a twin
    threads: Annotated[Count, Field(le=1024)] = 1
    ranks: Annotated[Count, Field(le=MOST_MEMBERS)] = 1

    observations: Files | None = None  # None is a twin experiment
    truth: bool | None = None
    withhold: Annotated[NonNegative, Field(lt=1)] | Labels = 0.0
    error_std: NonNegative | None = None
    depth: NonNegative | tuple[Real, Real] | None = None  # metres
    flags: Flags | None = None  # the quality flags that pass; None is good and probably good
    stations: Annotated[Count, Field(le=100)] | Points = 7
    station_count: Annotated[Count, Field(le=10_000)] | None = None  # in all, in place of `stations`
    variables: Annotated[list[Literal["u", "v", "streamfunction", "height"]], Field(min_length=1)] = ["u", "v"]
    layers: Annotated[list[Annotated[Whole, Field(ge=0)]], Field(min_length=1)] = [0]  # observed; 0 is the top
    tracks: Tracks | None = None  # sea level is then observed along these, and not at the stations
    every_ett: Duration | None = None
    withheld_stations: Annotated[Whole, Field(ge=0, le=1000)] = 16
    streamfunction_error_std: NonNegative | None = None
    height_error_std: NonNegative | None = None  # metres; None is 0.01

    variance: Annotated[Positive, Field(le=1)] = 0.99
    modes: ModeKind = "unresolved"
    amplitude: Positive | Literal["fit"] | None = None

    @property
    def has_truth(self) -> bool:
        """Whether the stored record is the flow that was observed."""
        return self.observations is None if self.truth is None else self.truth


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
    physics: PhysicsKeys
    fine: Fine
    source: Source | None
    calibration: CalibrationKeys
    forecast: ForecastKeys
    ensembles: Annotated[list[Ensemble], Field(min_length=1, max_length=200)]
    verification: Verification
    dask: Dask
    cluster: Cluster
    assimilations: Annotated[list[Assimilation], Field(max_length=50)] = []
    # For messages: the keys that the user wrote as `X_ett`. A frozen copy of the config has no other trace of that.
    typed_in_ett: SkipJsonSchema[list[str]] = Field(default=[], repr=False)

    @model_validator(mode="before")
    @classmethod
    def _with_orders(cls, values: Any) -> Any:
        """An ensemble or a filter that has no `order` of its own takes the forecasts'."""
        if not (isinstance(forecast := values.get("forecast"), dict) and forecast.get("order") == 4):
            return values
        lists = {key: values[key] for key in NAMED_LISTS if isinstance(values.get(key), list)}
        return values | {
            key: [{"order": 4} | each if isinstance(each, dict) else each for each in entries]
            for key, entries in lists.items()
        }


def overlay_schema() -> str:
    """JSON Schema for editors. An overlay may leave out any key that has a default in config/config.yaml."""
    schema = Config.model_json_schema()
    schema.pop("required")
    given_whole = [each.__name__ for each in (Ensemble, Assimilation, Source, FieldFile, LandFile, CoarseSpinUp)]
    for name, section in schema["$defs"].items():
        add_twins(section)
        if name not in given_whole:
            section.pop("required", None)
    return json.dumps(schema, indent=1) + "\n"


if __name__ == "__main__":
    print(overlay_schema(), end="")
