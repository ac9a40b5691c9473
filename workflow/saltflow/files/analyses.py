"""A filter's own files: its observations, its blocks of cycles, and the error of representation.

A block that gains observations goes on from where it stopped. For that, the last block keeps a second name for its
file. New observations may fall in its last window, so it also keeps the states from before that.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.assimilation.state import BY_OBSERVATION, DIAGNOSTICS, Cycle, State, Tuning
from saltflow.errors import InputError
from saltflow.files import netcdf, stamp
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.observations.records import Observations
from saltflow.system.atomic import atomic_path

KIND = "analyses"
RUNS = ("filter", "free")
_ANALYSIS_TIME = "observed_analysis_ett"  # left out where each row has its own time
_COLUMNS = {
    "time_ett": "time of the observation, in eddy turnover times",
    "x": "x of the observation",
    "y": "y of the observation",
    "variable": "0 for u, 1 for v, 2 for the streamfunction, 3 for sea level (held as the top streamfunction)",
    "value": "observed value",
    "error_std": "standard deviation of the instrument's error",
    "fate": "0 if it is offered to the filter, 1 if it is withheld",
    "layer": "layer of the observation, from 0 at the top",
}
_ZERO_IF_ABSENT = ("layer", "datum")  # so that one layer's currents keep the files that they have always had


def _column(dataset: netcdf.Dataset, prefix: str, name: str) -> Array:
    if name in _ZERO_IF_ABSENT and f"{prefix}_{name}" not in dataset.variables:
        return np.zeros(len(dataset.dimensions["observation"]), "i1")
    return dataset[f"{prefix}_{name}"][:]


def _add_observations(dataset: netcdf.Dataset, observations: Observations, analysis_ett: Array | None) -> None:
    dataset.createDimension("observation", len(observations))
    for name, column in observations.columns().items():
        kind = "f8" if column.dtype.kind == "f" else "i1"
        if name not in _ZERO_IF_ABSENT or column.any():
            netcdf.add(dataset, f"observed_{name}", ("observation",), _COLUMNS[name], column, kind)
    if analysis_ett is not None and (analysis_ett != observations.time_ett).any():
        netcdf.add(dataset, _ANALYSIS_TIME, ("observation",), "time of the analysis that takes it", analysis_ett)


def write_observations(
    path: Path, settings: Mapping[str, Any], observations: Observations, analysis_ett: Array | None = None
) -> None:
    with netcdf.create(path, "observations", settings) as dataset:
        _add_observations(dataset, observations, analysis_ett)


def read_analysis_times(path: Path, kind: str = KIND) -> Array:
    """For each row of `read_observations`, the time of the analysis that takes it, which is never before its own."""
    with netcdf.read(path, kind) as dataset:
        return dataset[_ANALYSIS_TIME if _ANALYSIS_TIME in dataset.variables else "observed_time_ett"][:]


def read_observations(path: Path, kind: str = KIND) -> Observations:
    with netcdf.read(path, kind) as dataset:
        return Observations(**{name: _column(dataset, "observed", name) for name in _COLUMNS})


def write_representation(path: Path, settings: Mapping[str, Any], variances: Array) -> None:
    with netcdf.create(path, "representation", settings) as dataset:
        netcdf.add_coordinate(dataset, "variable", np.arange(len(variances)), _COLUMNS["variable"])
        layer = ["layer"] if variances.ndim > 3 else []
        if layer:
            netcdf.add_coordinate(dataset, "layer", np.arange(variances.shape[1]), _COLUMNS["layer"])
        for name, count in zip(("north", "east"), variances.shape[-2:], strict=True):
            netcdf.add_coordinate(dataset, name, np.linspace(0, 1, count), f"share of the way to the {name} wall")
        netcdf.add(dataset, "variance", ("variable", *layer, "north", "east"), "variance of representation", variances)


def read_representation(path: Path) -> Array:
    with netcdf.read(path, "representation") as dataset:
        return dataset["variance"][...]


def _add_run(dataset: netcdf.Dataset, run: str, cycles: Iterable[Cycle]) -> None:
    def add(name: str, dimensions: tuple[Any, ...], meaning: str, values: Any = None, kind: str = "f8") -> Any:
        return netcdf.add(dataset, f"{run}_{name}", dimensions, meaning, values, kind)

    results, diagnostics = [], []
    for index, cycle in enumerate(cycles):
        if not index:
            netcdf.add_coordinate(dataset, f"{run}_member", np.arange(len(cycle.streamfunction)), "member number")
            psi = add("streamfunction", ("time_ett", f"{run}_member", ...), "streamfunction", kind="f4")
        psi[index] = cycle.streamfunction
        results.append(cycle.by_observation)
        diagnostics.append(cycle.diagnostics)
    for name, meaning in BY_OBSERVATION.items():
        column = np.concatenate([part[name] for part in results])
        if name not in _ZERO_IF_ABSENT or column.any():
            add(name, ("observation",), meaning, column)
    for name, meaning in DIAGNOSTICS.items():
        add(name, ("time_ett",), meaning, [part.get(name, np.nan) for part in diagnostics])
    _add_state(dataset, run, cycle.state)


def _add_state(dataset: netcdf.Dataset, run: str, state: State) -> None:
    """The file has the dimension of the run's members, and the state's time is the last of its `time_ett`."""
    dataset.createDimension(f"{run}_value", state.members.shape[1])
    meaning = "corner vorticity and noise amplitudes at the end"
    netcdf.add(dataset, f"{run}_state", (f"{run}_member", f"{run}_value"), meaning, state.members, "f8")
    netcdf.add(dataset, f"{run}_cycles", (), "cycles since the start", state.cycles, "i4")
    for name, value in asdict(state.tuning).items():
        netcdf.add(dataset, f"{run}_tuning_{name}", (), f"{name}, as tuned at the end", value, "f8")


def write(
    path: Path,
    settings: Mapping[str, Any],
    basin: Basin,
    observations: Observations,
    runs: Mapping[str, Iterable[Cycle]],
    origin: str,
    analysis_ett: Array | None = None,
) -> None:
    """Cycles are written as they come. `origin` is a digest of all that they depend on but their observations."""
    with netcdf.create(path, KIND, settings, basin) as dataset:
        dataset.saltflow_origin = origin
        times = observations.time_ett if analysis_ett is None else analysis_ett
        netcdf.add_coordinate(dataset, "time_ett", np.unique(times))
        _add_observations(dataset, observations, analysis_ett)
        for run, cycles in runs.items():
            _add_run(dataset, run, cycles)


def read_state(path: Path, run: str) -> State:
    with netcdf.read(path, KIND) as dataset:
        tuning = Tuning(*(float(dataset[f"{run}_tuning_{field.name}"][...]) for field in fields(Tuning)))
        cycles, time = int(dataset[f"{run}_cycles"][...]), float(dataset["time_ett"][-1])
        return State(dataset[f"{run}_state"][...], cycles, time, tuning)


def read_results(path: Path, run: str, names: Iterable[str] = BY_OBSERVATION) -> dict[str, Array]:
    with netcdf.read(path, KIND) as dataset:
        return {name: _column(dataset, run, name) for name in names}


def read_members(path: Path, run: str) -> Iterator[Array]:
    """`[member, *shape]` at each time in turn."""
    with netcdf.read(path, KIND) as dataset:
        yield from dataset[f"{run}_streamfunction"]


def kept_cycles(block: Path, run: str) -> Iterator[Cycle]:
    """Each with the block's last state, since no other is stored."""
    path = _kept(block)
    state, times = read_state(path, run), read_analysis_times(path)
    results, diagnostics = read_results(path, run), read_results(path, run, DIAGNOSTICS)
    for index, (time, members) in enumerate(zip(np.unique(times), read_members(path, run), strict=True)):
        own = {name: column[times == time] for name, column in results.items()}
        yield Cycle(state, members, own, {name: column[index] for name, column in diagnostics.items()})


def origin_of(settings: Mapping[str, Any], arrays: Iterable[Any]) -> str:
    code = stamp.being_made.code if stamp.being_made else ""
    running = hashlib.sha256(json.dumps([settings, code], sort_keys=True).encode())
    for array in arrays:
        running.update(np.asarray(array, dtype=float).tobytes())
    return running.hexdigest()[:20]


def _kept(block: Path) -> Path:
    return block.with_name(f".{block.name}.kept")


def _before_last(block: Path) -> Path:
    return block.with_name(f".{block.name}.before_last")


def _digest(observations: Observations, analysis_ett: Array, until_ett: float) -> str:
    """Of the windows that have closed by then."""
    closed = analysis_ett <= until_ett
    return observations[closed].digest() + hashlib.sha256(analysis_ett[closed].astype("<f8").tobytes()).hexdigest()


def kept_states(block: Path, origin: str, observations: Observations, analysis_ett: Array) -> Path | None:
    """The file of the states to go on from, if what was kept holds the first cycles of this block and not all."""
    kept = _kept(block)
    try:
        done, done_ett = read_observations(kept), read_analysis_times(kept)
        if netcdf.read_attributes(kept)["saltflow_origin"] != origin:
            return None
        for states, until in zip((kept, _before_last(block)), np.unique(done_ett)[::-1], strict=False):
            digest = _digest(done, done_ett, until)
            if until < analysis_ett[-1] and digest == _digest(observations, analysis_ett, until):
                belongs = states == kept or netcdf.read_attributes(states)["saltflow_origin"] == origin + digest
                return states if belongs else None
    except InputError:
        pass
    return None


def _keep_before_last(block: Path, states: Mapping[str, State]) -> None:
    origin, time = netcdf.read_attributes(block)["saltflow_origin"], next(iter(states.values())).time_ett
    digest = _digest(read_observations(block), read_analysis_times(block), time)
    with netcdf.create(_before_last(block), KIND, {}) as dataset:
        dataset.saltflow_origin = origin + digest
        netcdf.add_coordinate(dataset, "time_ett", [time])
        for run, state in states.items():
            dataset.createDimension(f"{run}_member", len(state.members))
            _add_state(dataset, run, state)


def keep(block: Path, before_last: Mapping[str, State], *, may_grow: bool) -> None:
    """`before_last` holds the state from which each run began its last cycle."""
    _kept(block).unlink(missing_ok=True)
    _before_last(block).unlink(missing_ok=True)
    if may_grow:
        _keep_before_last(block, before_last)
        try:
            os.link(block, _kept(block))
        except OSError:  # a file system without hard links
            with atomic_path(_kept(block)) as partial:
                shutil.copyfile(block, partial)
