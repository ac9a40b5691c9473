"""Whether a file that an earlier release wrote follows from its inputs, by working some of it out again."""

import math
import sys
from functools import cache, singledispatch

import numpy as np

from saltflow.calibration.coarse import coarse_grain
from saltflow.calibration.trajectories import displacement
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.analysis import SourceFrames
from saltflow.campaign.stages.calibration import CalibrateModes, Displacements, Truth
from saltflow.campaign.stages.fine import FineSegment, FineStart, SpinUp
from saltflow.campaign.stages.job import Job, paths_of
from saltflow.campaign.stages.record import ImportSegment, segment_holding
from saltflow.campaign.stages.source_index import IndexSource, source_keys
from saltflow.files import fine, modes, netcdf, truth, unsmoothed
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.sources import case_fields, fitting
from saltflow.sources.reader import open_source
from saltflow.sources.series import Index, Series, index_of


def _alike(stored: Array, now: Array, tolerance: float = 1e-9) -> bool:
    return np.shape(stored) == np.shape(now) and bool(np.abs(stored - now).max() <= tolerance * np.abs(now).max())


def _window(plan: Plan, step: int, steps: int) -> Array:
    return fine.Record([segment_holding(plan, step).path]).window(step, steps)


@singledispatch
def follows_from_inputs(job: Job) -> bool:
    """Without a check of its own, what was read from a source is in doubt."""
    return not job.aids


@follows_from_inputs.register
def _start(job: FineStart) -> bool:
    settings = job.settings()
    start = case_fields.start_of(settings)
    if "source" in settings:
        start = fitting.start_of(_series(job.plan), settings, start)
    pairs = start.terms | {"vorticity": start.state}
    if start.explained is not None:
        pairs["explained"] = start.explained
    return all(np.allclose(fine.read_variable(job.path, name), now, 1e-9, 1e-14) for name, now in pairs.items())


@follows_from_inputs.register
def _segment(job: SpinUp | FineSegment) -> bool:
    if isinstance(previous := job.previous(), FineStart):
        return True
    return math.isclose(fine.read_variable(previous.path, "energy")[-1], fine.read_variable(job.path, "energy")[0])


@cache
def _listed(plan: Plan) -> Index:
    print("saltflow: comparing what was imported earlier with the source's files", file=sys.stderr)
    keys = source_keys(plan)
    skip_ett = keys["skip_ett"] - plan.record.late_s / keys["ett_seconds"]
    flow = open_source(plan.source_files, keys | {"skip_ett": skip_ett}, plan.survey.outline)
    return index_of(flow, plan.config.fine.cells, 0)


@cache
def _series(plan: Plan) -> Series:
    return Series(_listed(plan), source_keys(plan))


@follows_from_inputs.register
def _index(job: IndexSource) -> bool:
    """It describes the flow as it was read, so it is as right as the first segment."""
    first = ImportSegment(job.plan, 0)
    return not first.path.exists() or bool(first.archived_inputs()) or _import(first)


@follows_from_inputs.register
def _frames(job: SourceFrames) -> bool:
    series, times = _series(job.plan), _listed(job.plan).times
    with series.flow.open_files, netcdf.read(job.path, unsmoothed.FRAMES_KIND) as dataset:
        frames = (int(np.abs(times - time * ETT).argmin()) for time in dataset["time_ett"][:])
        return all(map(_alike, dataset["streamfunction"], (series.frame(k).streamfunction for k in frames)))


@follows_from_inputs.register
def _import(job: ImportSegment) -> bool:
    """Every frame, since a release may have mended how some of them are read."""
    series = _series(job.plan)
    with series.flow.open_files, netcdf.read(job.path, fine.KIND) as dataset:
        stored = dataset["streamfunction"]
        return all(_alike(stored[k], series.streamfunction(time)) for k, time in enumerate(dataset["time"][:]))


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
    with netcdf.read(job.path, modes.DISPLACEMENTS_KIND) as dataset:
        return _alike(dataset["displacement"][0], now, 1e-8)


@follows_from_inputs.register
def _calibration(job: CalibrateModes) -> bool:
    variance = modes.read_displacements(paths_of(job.inputs()["samples"])[0])[0].var(axis=0, ddof=1).sum()
    with netcdf.read(job.path, modes.KIND) as dataset:
        return _alike(dataset["eigenvalue"][:].sum(), variance, 1e-8)
