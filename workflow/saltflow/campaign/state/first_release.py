"""Spot checks of 0.1.0's files, which do not name their inputs, for when an input is the newer."""

import math
from functools import singledispatch
from pathlib import Path

import numpy as np

from saltflow.calibration.coarse import coarse_grain
from saltflow.calibration.trajectories import displacement
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.calibration import Calibration, Displacements, Truth
from saltflow.campaign.stages.fine import FineSegment, SpinUp
from saltflow.campaign.stages.job import Job, paths_of
from saltflow.campaign.stages.record import segment_holding
from saltflow.campaign.stages.source import imported
from saltflow.campaign.stages.source_index import IndexSource, source_keys
from saltflow.campaign.stages.start import FineStart
from saltflow.files import displacements, fine, modes, netcdf, source_index, truth
from saltflow.model.grid import Array, to_corners
from saltflow.sources.field import field_on_grid
from saltflow.sources.series import Series, build_index


def _alike(stored: Array, now: Array, tolerance: float = 1e-9) -> bool:
    return np.shape(stored) == np.shape(now) and bool(np.abs(stored - now).max() <= tolerance * np.abs(now).max())


def _window(plan: Plan, step: int, steps: int) -> Array:
    return fine.Record([segment_holding(plan, step).path]).window(step, steps)


@singledispatch
def follows_from_inputs(job: Job) -> bool:
    return True


@follows_from_inputs.register
def _start(job: FineStart) -> bool:
    settings = job.settings()
    forcing = settings["time_unit"] ** 2 * field_on_grid(settings["forcing"], settings["cells"], "physics.forcing")
    vorticity = to_corners(field_on_grid(settings["vorticity"], settings["cells"], "physics.vorticity"))
    pairs = {"forcing": forcing, "vorticity": vorticity}
    return all(np.allclose(fine.read_variable(job.path, name), now, 1e-12, 1e-14) for name, now in pairs.items())


@follows_from_inputs.register
def _segment(job: SpinUp | FineSegment) -> bool:
    if isinstance(previous := job.previous(), FineStart):
        return True
    return math.isclose(fine.read_variable(previous.path, "energy")[-1], fine.read_variable(job.path, "energy")[0])


@follows_from_inputs.register
def _index(job: IndexSource) -> bool:
    """Not if a time was written twice with other values: 0.1.0 took the earlier frame."""
    plan, keys = job.plan, source_keys(job.plan)
    then, now = source_index.read(job.path), build_index(plan.source_files, keys, plan.config.fine.cells, 0)
    if then.paths != now.paths or then.files.shape != now.files.shape or not _alike(then.times, now.times):
        return False
    old, new = Series(then, keys), Series(now, keys)
    moved = np.flatnonzero((then.files != now.files) | (then.positions != now.positions))
    if not all(_alike(old.frame(int(k)).streamfunction, new.frame(int(k)).streamfunction) for k in moved):
        return False
    if all(path.stat().st_ctime <= job.path.stat().st_mtime for path in plan.source_files):
        return True
    for path in filter(Path.exists, paths_of(imported(plan))):
        with new.flow.shelf, netcdf.read(path, fine.KIND) as dataset:
            stored = dataset["streamfunction"]
            if not all(_alike(stored[k], new.streamfunction(time)) for k, time in enumerate(dataset["time"][:])):
                return False
    return True


@follows_from_inputs.register
def _truth(job: Truth) -> bool:
    settings = job.settings()
    now = coarse_grain(_window(job.plan, settings["first"], 0)[0], job.cells, settings["filter"])
    with netcdf.read(job.path, truth.KIND) as dataset:
        return _alike(dataset["streamfunction"][0], now, 1e-8)


@follows_from_inputs.register
def _displacements(job: Displacements) -> bool:
    settings, schedule = job.settings(), job.plan.schedule
    window = _window(job.plan, schedule.samples(settings["first"], settings["last"])[0], settings["ratio"])
    now = displacement(window, schedule.dt, job.cells, settings["filter"], settings["resolved"])
    with netcdf.read(job.path, displacements.KIND) as dataset:
        return _alike(dataset["displacement"][0], now, 1e-8)


@follows_from_inputs.register
def _calibration(job: Calibration) -> bool:
    variance = displacements.read(paths_of(job.inputs()["samples"])[0])[0].var(axis=0, ddof=1).sum()
    with netcdf.read(job.path, modes.KIND) as dataset:
        return _alike(dataset["eigenvalue"][:].sum(), variance, 1e-8)
