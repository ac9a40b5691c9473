"""Lets a block that gains observations go on from where it stopped.

Snakemake deletes a job's output before it runs it again, so the last block keeps a second name for its file.
New observations may fall in its last window, so it also keeps the states from before that.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.assimilation.state import State
from saltflow.errors import InputError
from saltflow.files import analyses, netcdf, stamp
from saltflow.model.grid import Array
from saltflow.observations.records import Observations
from saltflow.system.atomic import atomic_path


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


@dataclass(frozen=True)
class Beginning:
    """A block's first cycles are those of the file `cycles`, up to the time of the states in the file `states`."""

    cycles: Path
    states: Path


def _digest(observations: Observations, analysis_ett: Array, until_ett: float) -> str:
    """Of the windows that have closed by then."""
    closed = analysis_ett <= until_ett
    return observations[closed].digest() + hashlib.sha256(analysis_ett[closed].astype("<f8").tobytes()).hexdigest()


def beginning_of(block: Path, origin: str, observations: Observations, analysis_ett: Array) -> Beginning | None:
    """What was kept, if it holds the first cycles of this block and not all of them."""
    kept = _kept(block)
    try:
        done, done_ett = analyses.read_observations(kept), analyses.read_analysis_times(kept)
        if netcdf.read_attributes(kept)["saltflow_origin"] != origin:
            return None
        for states, until in zip((kept, _before_last(block)), np.unique(done_ett)[::-1], strict=False):
            digest = _digest(done, done_ett, until)
            if until < analysis_ett[-1] and digest == _digest(observations, analysis_ett, until):
                belongs = states == kept or netcdf.read_attributes(states)["saltflow_origin"] == origin + digest
                return Beginning(kept, states) if belongs else None
    except InputError:
        pass
    return None


def _keep_before_last(block: Path, states: Mapping[str, State]) -> None:
    origin, time = netcdf.read_attributes(block)["saltflow_origin"], next(iter(states.values())).time_ett
    digest = _digest(analyses.read_observations(block), analyses.read_analysis_times(block), time)
    with netcdf.create(_before_last(block), analyses.KIND, {}) as dataset:
        dataset.saltflow_origin = origin + digest
        netcdf.add_coordinate(dataset, "time_ett", [time])
        for run, state in states.items():
            dataset.createDimension(f"{run}_member", len(state.members))
            analyses.add_state(dataset, run, state)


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
