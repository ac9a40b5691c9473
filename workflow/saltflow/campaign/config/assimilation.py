"""The `assimilations` list: the keys of an entry, and their checks."""

import shutil
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from saltflow.campaign.config.values import (
    Cells,
    Count,
    Duration,
    Location,
    Members,
    Name,
    NonNegative,
    Positive,
    Real,
    Section,
    Whole,
    number_as_text,
)
from saltflow.errors import InputError
from saltflow.model.checks import whole_multiple
from saltflow.system.paths import matching_files

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan

MOST_BLOCKS = 2000
_TWIN_KEYS = {"stations", "variables", "every_ett", "withheld_stations", "streamfunction_error_std"}
Share = Annotated[NonNegative, Field(lt=1)]
Files = Annotated[list[Location], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)]
Points = Annotated[list[tuple[Real, Real]], Field(min_length=1, max_length=10_000)]


class Assimilation(Section):
    name: Name
    cells: Cells
    method: Literal["letkf", "particle", "none"] = "letkf"
    members: Annotated[Members, Field(le=2000)] = 32
    free_members: Annotated[Whole, Field(ge=0, le=2000)] = 8
    first_ett: Positive | None = None
    last_ett: Positive | None = None
    block_ett: Duration = 10.0
    threads: Annotated[Count, Field(le=1024)] = 1
    ranks: Annotated[Count, Field(le=2000)] = 1

    observations: Files | None = None  # None is a twin experiment
    truth: bool | None = None
    withhold: Share | list[Annotated[str, BeforeValidator(number_as_text)]] = 0.0
    error_std: NonNegative | None = None
    stations: Annotated[Count, Field(le=100)] | Points = 7
    variables: Annotated[list[Literal["u", "v", "streamfunction"]], Field(min_length=1)] = ["u", "v"]
    every_ett: Duration | None = None
    withheld_stations: Annotated[Whole, Field(ge=0, le=1000)] = 16
    streamfunction_error_std: NonNegative | None = None

    variance: Annotated[Positive, Field(le=1)] = 0.99
    noise: Literal["none", "white", "correlated"] = "correlated"
    modes: Literal["unresolved", "residual"] = "unresolved"
    deconvolve: bool = True
    amplitude: Positive | None = None
    representation_std: NonNegative | None = None
    nudging: bool = True
    half_width: Positive | None = None
    relaxation: Share | None = None
    threshold: Share = 0.5
    moves: Annotated[Whole, Field(ge=0, le=1000)] = 1
    correlation: Share = 0.9
    most_stages: Annotated[Count, Field(le=1000)] = 8

    @property
    def has_truth(self) -> bool:
        """Whether the stored record is the flow that was observed."""
        return self.observations is None if self.truth is None else self.truth


def without_demo(values: Mapping[str, Any], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The demo's filter and its ensemble go together, and with its flow. `given` is the user's overlays."""
    if not isinstance(ensembles := values["ensembles"], list):
        return values
    own_ensembles, own_filters = (given.get(key) is not None for key in ("ensembles", "assimilations"))
    others = [each for each in ensembles if not (isinstance(each, Mapping) and each.get("start") == "analysis")]
    if not own_ensembles and (own_filters or given.get("source")):
        values = {**values, "ensembles": (ensembles := others)}
    return values if own_filters or len(others) < len(ensembles) else {**values, "assimilations": []}


def filter_of(plan: "Plan", ensemble: Any) -> Assimilation | None:
    """The filter from whose analyses an ensemble starts."""
    named = [each for each in plan.config.assimilations if ensemble.assimilation in (None, each.name)]
    return named[0] if ensemble.start == "analysis" and len(named) == 1 else None


def is_scored(plan: "Plan", ensemble: Any) -> bool:
    return (source := filter_of(plan, ensemble)) is None or source.has_truth


def _twin_problems(plan: "Plan", entry: Assimilation, key: str) -> Iterator[str]:
    fine = plan.config.fine
    for name in ("every_ett", "first_ett"):
        value = getattr(entry, name)
        if value and not any(whole_multiple(value, unit) for unit in (fine.sample_every_ett, fine.snapshot_every_ett)):
            yield (
                f"{key}.{name}: a twin observes stored frames, so it must be a multiple of fine.sample_every_ett "
                f"({fine.sample_every_ett:g}) or of fine.snapshot_every_ett ({fine.snapshot_every_ett:g})"
            )
    for name in ("first_ett", "last_ett"):
        if (getattr(entry, name) or 0) > fine.record_ett:
            yield f"{key}.{name}: a twin cannot observe past fine.record_ett ({fine.record_ett:g})"
    if entry.withhold:
        yield f"{key}.withhold: is for `observations`; a twin has withheld_stations"
    if len(set(entry.variables)) < len(entry.variables):
        yield f"{key}.variables: names one twice"


def _entry_problems(plan: "Plan", entry: Assimilation, key: str) -> Iterator[str]:
    from saltflow.campaign.config.constraints import resolution_problems

    yield from resolution_problems(plan, f"{key}.cells", entry.cells)
    if (entry.first_ett or plan.until_ett) < plan.until_ett:
        yield f"{key}.first_ett: lies inside the calibration period; start at {plan.until_ett:g} ett or later"
    if entry.last_ett and entry.last_ett < (entry.first_ett or plan.until_ett):
        yield f"{key}.last_ett: comes before the filter's start at {entry.first_ett or plan.until_ett:g} ett"
    if entry.free_members == 1:
        yield f"{key}.free_members: a spread needs 2 or more; 0 leaves out the free run"
    if entry.threads > 1 and plan.config.forecast.engine == "firedrake":
        yield f"{key}.threads: Firedrake cannot share a process between threads; use ranks"
    launched = plan.config.cluster.mpi_launcher or plan.uses_firedrake or any(map(shutil.which, ("mpiexec", "srun")))
    if entry.ranks > 1 and not launched:
        yield f"{key}.ranks: there is no mpiexec here; install MPI, set cluster.mpi_launcher, or use threads"
    if entry.observations is None:
        yield from _twin_problems(plan, entry, key)
        return
    for name in sorted(entry.model_fields_set & _TWIN_KEYS):
        if getattr(entry, name) != Assimilation.model_fields[name].default:
            yield f"{key}.{name}: is for a twin experiment; leave it out, or leave out `observations`"
    yield from (f"{key}.observations: nothing matches {p}" for p in entry.observations if not matching_files([p]))


def _observation_problems(plan: "Plan", entry: Assimilation, key: str) -> Iterator[str]:
    from saltflow.campaign.stages import observing

    try:
        blocks = observing.blocks(plan, entry.name)
    except InputError as error:
        yield f"{key}: {error}"
        return
    if len(blocks) > MOST_BLOCKS:
        yield f"{key}.block_ett: gives {len(blocks)} blocks, and the limit is {MOST_BLOCKS}; lengthen it"
    first = next(iter(blocks.values())).times[0]
    forecasts = any(filter_of(plan, ensemble) == entry for ensemble in plan.config.ensembles)
    if forecasts and entry.has_truth and plan.starts[0] < first - 1e-6:
        yield (
            f"forecast.first_start_ett: {entry.name} has no analysis until {first:g} ett, and the first forecast "
            f"starts at {plan.starts[0]:g}; start later"
        )


def _ensemble_problems(plan: "Plan") -> Iterator[str]:
    names = ", ".join(entry.name for entry in plan.config.assimilations) or "it is empty"
    for index, ensemble in enumerate(plan.config.ensembles):
        key, source = f"ensembles[{index}]", filter_of(plan, ensemble)
        if ensemble.start != "analysis":
            if ensemble.assimilation:
                yield f"{key}.assimilation: needs `start: analysis`"
        elif source is None:
            yield f"{key}.assimilation: must name one entry of assimilations ({names})"
        elif ensemble.cells != source.cells:
            yield f"{key}.cells: must be the {source.cells} of the filter {source.name}"
        elif ensemble.members > source.members:
            yield f"{key}.members: the filter {source.name} has only {source.members} to start from"


def problems(plan: "Plan", *, times_hold: bool = True) -> Iterator[str]:
    entries = plan.config.assimilations
    repeated = [name for name, count in Counter(entry.name.lower() for entry in entries).items() if count > 1]
    yield from (f"assimilations: the name {name} is used twice; give each filter its own" for name in repeated)
    if repeated or not times_hold:
        return
    yield from _ensemble_problems(plan)
    for index, entry in enumerate(entries):
        key = f"assimilations[{index}]"
        yield from list(_entry_problems(plan, entry, key)) or _observation_problems(plan, entry, key)
