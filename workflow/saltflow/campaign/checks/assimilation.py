"""Checks of the `assimilations` list."""

import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from saltflow.campaign.checks.resolution import resolution_problems
from saltflow.campaign.config.schema import Assimilation
from saltflow.campaign.planning.plan import Plan, round_down
from saltflow.campaign.stages import observing
from saltflow.errors import InputError, at, duration, moment
from saltflow.geometry.checks import whole_multiple
from saltflow.system.paths import matching_files

MOST_BLOCKS = 2000
_MOST_NOTES = 5
_MOST_ON_LAND = 0.1
_TWIN_KEYS = {"stations", "variables", "every_ett", "withheld_stations", "streamfunction_error_std"}
_TWIN_KEYS |= {"station_count", "layers", "tracks", "height_error_std"}


def _network_problems(plan: Plan, entry: Assimilation, key: str) -> Iterator[str]:
    for name in ("variables", "layers"):
        if len(set(getattr(entry, name))) < len(getattr(entry, name)):
            yield f"{key}.{name}: names one twice"
    if max(entry.layers) >= (count := plan.basin.layer_count):
        yield f"{key}.layers: there is no layer {max(entry.layers)}; they are numbered from 0 (the top) to {count - 1}"
    if entry.station_count and entry.stations != Assimilation.model_fields["stations"].default:
        yield f"{key}.station_count: takes the place of `stations`; keep one of the two"
    if "height" not in entry.variables:
        for name in ("tracks", "height_error_std"):
            if getattr(entry, name) is not None:
                yield f"{key}.{name}: is for sea level; add height to `variables`"
        return
    if (scales := plan.source_scales) and not scales.get("coriolis"):
        keys = "source.coriolis" if plan.config.source else "physics.latitude"
        yield f"{key}.variables: height needs the Coriolis parameter, which this case lacks; set {keys}"
    if entry.variables == ["height"] and entry.layers != [0]:
        yield f"{key}.layers: sea level is of the top layer; add u and v to `variables`, or leave out `layers`"
    if entry.variables == ["height"] and entry.error_std is not None:
        yield f"{key}.error_std: is that of u and v; sea level has height_error_std"


def _twin_problems(plan: Plan, entry: Assimilation, key: str) -> Iterator[str]:
    fine = plan.config.fine
    for name in ("every_ett", "first_ett"):
        value = getattr(entry, name)
        if value and not any(whole_multiple(value, unit) for unit in (fine.sample_every_ett, fine.snapshot_every_ett)):
            yield (
                f"{key}.{name}: a twin observes stored frames, so it must be a multiple of fine.sample_every_ett "
                f"({duration(fine.sample_every_ett, plain='{}')}) or of fine.snapshot_every_ett "
                f"({duration(fine.snapshot_every_ett, plain='{}')})"
            )
    for name in ("first_ett", "last_ett"):
        if (getattr(entry, name) or 0) > fine.record_ett:
            yield f"{key}.{name}: a twin cannot observe past fine.record_ett ({duration(fine.record_ett, plain='{}')})"
    for name in ("depth", "flags"):
        if getattr(entry, name) is not None:
            yield f"{key}.{name}: is for `observations`; leave it out of a twin"
    if entry.withhold:
        yield f"{key}.withhold: is for `observations`; a twin has withheld_stations"
    yield from _network_problems(plan, entry, key)


def _fit_problems(plan: Plan, entry: Assimilation, key: str) -> Iterator[str]:
    every = plan.config.forecast.output_every_ett
    if entry.noise == "none":
        yield f"{key}.amplitude: cannot be fitted with `noise: none`"
    if not whole_multiple(plan.hindcast_ett, every) or plan.hindcast_ett > plan.until_ett:
        yield (
            f"{key}.amplitude: `fit` needs a calibration.hindcast.length_ett that is a multiple of "
            f"forecast.output_every_ett ({duration(every, plain='{}')}) and at most the calibration period "
            f"({duration(plan.until_ett)})"
        )


def _entry_problems(plan: Plan, entry: Assimilation, key: str) -> Iterator[str]:
    yield from resolution_problems(plan, f"{key}.cells", entry.cells)
    if (entry.first_ett or plan.until_ett) < plan.until_ett:
        yield f"{key}.first_ett: lies inside the calibration period; start {at(plan.until_ett)} or later"
    if entry.last_ett and entry.last_ett < (entry.first_ett or plan.until_ett):
        yield f"{key}.last_ett: comes before the filter's start {at(entry.first_ett or plan.until_ett)}"
    if entry.fits_amplitude:
        yield from _fit_problems(plan, entry, key)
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


def _starts_forecasts(plan: Plan, entry: Assimilation) -> bool:
    return entry.has_truth and any(plan.filter_of(ensemble) == entry for ensemble in plan.config.ensembles)


def later_first_start(plan: Plan) -> float | None:
    """The first snapshot by which all filters that start forecasts have observations, if the default is earlier."""
    if plan.config.forecast.first_start_ett is not None:
        return None
    firsts = [plan.starts[0]]
    for entry in plan.config.assimilations:
        if _starts_forecasts(plan, entry) and not any(_entry_problems(plan, entry, "")):
            with suppress(InputError):  # `problems` names it
                firsts.append(next(iter(observing.blocks(plan, entry.name).values())).windows[0][0] - 1e-6)
    if max(firsts) <= plan.starts[0]:
        return None
    return -round_down(-max(firsts), plan.config.fine.snapshot_every_ett)  # which rounds up


def _observation_problems(plan: Plan, entry: Assimilation, key: str) -> Iterator[str]:
    try:
        blocks = observing.blocks(plan, entry.name)
    except InputError as error:
        yield f"{key}: {error.marked}"
        return
    if len(blocks) > MOST_BLOCKS:
        yield f"{key}.block_ett: gives {len(blocks)} blocks, and the limit is {MOST_BLOCKS}; lengthen it"
    first = next(iter(blocks.values())).times[0]
    if _starts_forecasts(plan, entry) and plan.starts[0] < first - 1e-6:
        yield (
            f"forecast.first_start_ett: {entry.name} has no analysis until {moment(first)}, and the first forecast "
            f"starts at {moment(plan.starts[0], plain='{}')}; start later"
        )


def _ensemble_problems(plan: Plan) -> Iterator[str]:
    names = ", ".join(entry.name for entry in plan.config.assimilations) or "it is empty"
    for index, ensemble in enumerate(plan.config.ensembles):
        key, source = f"ensembles[{index}]", plan.filter_of(ensemble)
        if ensemble.edges != "given" and not plan.outside:
            yield (
                f"{key}.edges: this basin has no open edges to hold, nor a wind that changes, so every forecast is a "
                "true one; leave it out"
            )
        if ensemble.start != "analysis":
            if ensemble.assimilation:
                yield f"{key}.assimilation: needs `start: analysis`"
        elif source is None:
            yield f"{key}.assimilation: must name one entry of assimilations ({names})"
        elif ensemble.cells != source.cells:
            yield f"{key}.cells: must be the {source.cells} of the filter {source.name}"
        elif ensemble.members > source.members:
            yield f"{key}.members: the filter {source.name} has only {source.members} to start from"


def problems(plan: Plan, *, times_hold: bool = True) -> Iterator[str]:
    entries = plan.config.assimilations
    repeated = [name for name, count in Counter(entry.name.lower() for entry in entries).items() if count > 1]
    yield from (f"assimilations: the name {name} is used twice; give each filter its own" for name in repeated)
    if repeated or not times_hold:
        return
    yield from _ensemble_problems(plan)
    for index, entry in enumerate(entries):
        key = f"assimilations[{index}]"
        yield from list(_entry_problems(plan, entry, key)) or _observation_problems(plan, entry, key)


def _entry_warnings(plan: Plan, entry: Assimilation) -> Iterator[str]:
    from saltflow.observations import reading, screening
    from saltflow.observations.records import Fate

    given = observing.reading_of(plan, entry.name)
    rows, scales = given.observations, reading.scales_from(plan.source_scales)
    if misplaced := screening.misplacement(rows, given.stations, plan.height, entry.cells, scales):
        yield misplaced
    if (flagged := int((rows.fate == Fate.QUALITY_FLAG).sum())) > len(rows.usable()):
        yield f"quality flags reject {flagged} of {len(rows)} values; `flags` says which pass"
    if (dry := int((rows.fate == Fate.ON_LAND).sum())) > _MOST_ON_LAND * len(rows):
        yield f"{dry} of {len(rows)} values lie on land, on the fine grid or at {entry.cells} cells, and are rejected"
    if entry.withhold and not (rows.fate == Fate.WITHHELD).any():
        stations = len(set(screening.station_keys(rows, given.stations)[rows.usable()]))
        yield f"withhold takes none of the {stations} usable stations, so nothing independent scores the filter"
    yield from given.notes[:_MOST_NOTES]
    if len(given.notes) > _MOST_NOTES:
        yield f"`saltflow inspect` gives {len(given.notes) - _MOST_NOTES} more notes on the observations"


def warnings(plan: Plan) -> list[str]:
    """What does not stop a plan that has no problems, but changes what its results mean."""
    entries = [entry for entry in plan.config.assimilations if entry.observations]
    return [f"filter {entry.name}: {text}" for entry in entries for text in _entry_warnings(plan, entry)]
