"""Checks of the coarse models: ensembles, filters and a coarse spin-up."""

import math
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from saltflow.campaign.config.schema import Assimilation, CoarseModel
from saltflow.campaign.planning.plan import Plan, round_down
from saltflow.campaign.stages import observing
from saltflow.errors import InputError, at, duration, moment
from saltflow.geometry.checks import whole_multiple
from saltflow.geometry.coasts import TooLargeError
from saltflow.system.paths import matching_files

MAX_PARTICLES = 200_000
MOST_BLOCKS = 2000
_MOST_NOTES = 5
_MOST_ON_LAND = 0.1
_TWIN_KEYS = {"stations", "variables", "every_ett", "withheld_stations", "streamfunction_error_std"}
_TWIN_KEYS |= {"station_count", "layers", "tracks", "height_error_std"}


def _water_problems(plan: Plan, key: str, cells: int) -> Iterator[str]:
    if not (plan.config.physics.land or plan.config.source) or plan.basin.wet is None:
        return
    try:
        plan.basin.shrinking.coarser(cells)
    except TooLargeError as error:
        yield f"{key}: at {cells} cells {error}"
    except InputError:
        yield f"{key}: at {cells} cells the land leaves no open water, which takes 2 x 2 wet cells; use more cells"


def _resolution_problems(plan: Plan, key: str, cells: int) -> Iterator[str]:
    """A run of our own is coarsened exactly. A source's grid is as it comes, so any coarser one will do."""
    fine = plan.config.fine

    def fits(count: int) -> bool:
        rows = count * plan.height
        nests = count % 4 == 0 and fine.cells % count == 0 and math.isclose(rows, round(rows))
        return count < fine.cells and round(rows) >= 2 and (nests or bool(plan.config.source))

    if fits(cells) and plan.ratio(cells) <= fine.window_steps:
        yield from _water_problems(plan, key, cells)
        return
    counts = [count for count in range(fine.cells, 3, -1) if fits(count) and plan.ratio(count) <= fine.window_steps]
    usable = ", ".join(map(str, counts)) or "none"
    if counts and plan.config.source:
        usable = f"{counts[-1]} to {counts[0]}"
    if fits(cells):
        yield f"{key}: {cells} needs fine.window_steps of {plan.ratio(cells)}; without that, usable: {usable}"
    elif plan.config.source:
        yield f"{key}: {cells} must be below fine.cells ({fine.cells}) and give two rows or more; usable: {usable}"
    else:
        whole_rows = "" if plan.height == 1 else ", with a whole number of rows"
        yield (
            f"{key}: {cells} must be a multiple of 4 that is below fine.cells ({fine.cells}) and divides it"
            f"{whole_rows}; usable: {usable}"
        )


def coarse_spin_up(plan: Plan) -> Iterator[str]:
    fine, key = plan.config.fine, "fine.coarse_spin_up"
    if not (coarse := fine.coarse_spin_up):
        return
    if plan.config.source or not fine.spin_up_ett:
        yield f"{key}: there is no spin-up; leave it out"
    elif (
        coarse.cells >= fine.cells
        or not whole_multiple(coarse.cells * plan.height, 1)
        or coarse.cells * plan.height < 4
    ):
        yield f"{key}.cells: must be below fine.cells ({fine.cells}), and give a whole number of at least 4 rows"
    elif (coarse.length_ett or 0) >= fine.spin_up_ett:
        yield (
            f"{key}.length_ett: is a part of fine.spin_up_ett ({duration(fine.spin_up_ett, plain='{}')}), and must "
            "leave some for the fine grid; shorten it, or lengthen the spin-up"
        )
    else:
        yield from _water_problems(plan, f"{key}.cells", coarse.cells)


def _model_problems(plan: Plan, model: CoarseModel, key: str) -> Iterator[str]:
    yield from _resolution_problems(plan, f"{key}.cells", model.cells)
    if model.noise == "none" and model.fits_amplitude:
        yield f"{key}.amplitude: cannot be fitted with `noise: none`"


def _repeated_names(key: str, names: list[str]) -> list[str]:
    counts = Counter(map(str.lower, names))  # some file systems ignore case
    return [f"{key}: the name {name} is used {n} times; give each its own" for name, n in counts.items() if n > 1]


def ensembles(plan: Plan) -> Iterator[str]:
    for index, ensemble in enumerate(plan.config.ensembles):
        key = f"ensembles[{index}]"
        yield from _model_problems(plan, ensemble, key)
        if ensemble.start == "analysis" and ensemble.amplitude == "tracked":
            yield f"{key}.amplitude: `tracked` needs the record before each start, which an analysis lacks; use `fit`"
        if any(size >= ensemble.members for size in ensemble.subsets):
            yield f"{key}.subsets: each must be smaller than members ({ensemble.members})"
    yield from _repeated_names("ensembles", [entry.name for entry in plan.catalogue])
    if plan.particle_count > MAX_PARTICLES:
        yield f"ensembles: members x forecast.starts is {plan.particle_count} jobs; the limit is {MAX_PARTICLES}"


def _network_problems(plan: Plan, entry: Assimilation, key: str) -> Iterator[str]:
    for name in ("variables", "layers"):
        if len(set(getattr(entry, name))) < len(getattr(entry, name)):
            yield f"{key}.{name}: names one twice"
    if max(entry.layers) >= (count := plan.basin.layer_count):
        yield f"{key}.layers: there is no layer {max(entry.layers)}; they are numbered from 0 (the top) to {count - 1}"
    if entry.station_count and entry.stations != Assimilation.model_fields["stations"].default:
        yield f"{key}.station_count: takes the place of `stations`; keep one of the two"
    if "height" not in entry.variables:
        for name in entry.model_dump(include={"tracks", "height_error_std"}, exclude_defaults=True):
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
    for name in entry.model_dump(include={"depth", "flags"}, exclude_defaults=True):
        yield f"{key}.{name}: is for `observations`; leave it out of a twin"
    if entry.withhold:
        yield f"{key}.withhold: is for `observations`; a twin has withheld_stations"
    yield from _network_problems(plan, entry, key)


def _entry_problems(plan: Plan, entry: Assimilation, key: str) -> Iterator[str]:
    yield from _model_problems(plan, entry, key)
    if (entry.first_ett or plan.until_ett) < plan.until_ett:
        yield f"{key}.first_ett: lies inside the calibration period; start {at(plan.until_ett)} or later"
    if entry.last_ett and entry.last_ett < (entry.first_ett or plan.until_ett):
        yield f"{key}.last_ett: comes before the filter's start {at(entry.first_ett or plan.until_ett)}"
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
    for name in sorted(entry.model_dump(include=_TWIN_KEYS, exclude_defaults=True)):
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
            with suppress(InputError):  # `filters` names it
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


def filters(plan: Plan, *, times_hold: bool) -> Iterator[str]:
    entries = plan.config.assimilations
    yield from (repeated := _repeated_names("assimilations", [entry.name for entry in entries]))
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
