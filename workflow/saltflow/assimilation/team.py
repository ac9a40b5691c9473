"""Running a filter's members between analyses, over threads and MPI ranks.

All random numbers come with the tasks, so who runs one makes no difference.

A member's *lag* is what an instrument would have read in it at the observation's own time, less what it would read at
the analysis's. Through a cycle, each state carries its lags after its other values. They are resampled and transformed
with it, which makes the filters four-dimensional.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from saltflow.assimilation.filter_model import FilterModel
from saltflow.ensemble.noise import correlated_increments, drive
from saltflow.errors import InputError, SaltflowError
from saltflow.geometry import checks
from saltflow.geometry.grid import Array
from saltflow.geometry.waves import Stations
from saltflow.model.physics import ETT
from saltflow.model.solver import Solver
from saltflow.model.stability import STEPS_BETWEEN_CHECKS, Watch
from saltflow.observations.records import Observations

_REMEDY = "Lower the step_scale or the filter's amplitude, or check the observations' units and errors."
_STEPS_APART = 4  # in which the fastest water crosses about one cell; a reading costs as much as several steps


@dataclass(frozen=True)
class Glance:
    """After so many steps, the stations' readings times `weights` are added to the lags of these `rows`."""

    step: int
    rows: Array
    weights: Array
    stations: Stations


@dataclass(frozen=True)
class Task:
    """One member over one interval."""

    state: Array
    normals: Array
    amplitude: float
    start_ett: float
    duration_ett: float
    glances: Sequence[Glance] = ()


Team = Callable[[Sequence[Task]], list[Array]]


class Runner:
    """Has a solver, so it serves one thread."""

    def __init__(self, model: FilterModel) -> None:
        self._model = model
        self._solver = Solver.of(
            model.basin,
            model.physics,
            engine=model.engine,
            precision=model.precision,
            distributed=False,
            order=model.basin.order,
        )
        dtype, modes = self._solver.dtype, None if model.method.noise == "none" else model.modes
        self._zeta = model.basin.checked_noise("modes", modes.zeta, len(modes.zeta), dtype=dtype) if modes else None
        self._room = np.empty((STEPS_BETWEEN_CHECKS, *model.basin.shape), dtype)

    def __call__(self, task: Task) -> Array:
        model, steps = self._model, len(task.normals)
        corners, amplitudes, lags = np.split(task.state.copy(), [model.corner_count, model.value_count])
        self._solver.vorticity = corners.reshape(model.basin.corner_shape)
        dt, increments = task.duration_ett * ETT / steps, np.empty((steps, 0))
        if model.modes and model.method.noise == "correlated":
            increments, amplitudes = correlated_increments(model.modes, amplitudes, dt, task.normals)
        elif model.method.noise == "white":
            increments = np.sqrt(dt) * task.normals[:, 0]
        watch = Watch(self._solver, dt, task.start_ett * ETT, "a member of the filter", _REMEDY)

        def advance(done: int, until: int) -> None:
            edges = model.boundary
            legs = edges.legs(self._solver, task.start_ett, dt, done, until, steps) if edges else [(done, until)]
            for leg in legs:
                advance_steadily(*leg)

        def advance_steadily(done: int, until: int) -> None:
            factors = task.amplitude * increments[done:until]
            drive(watch, until - done, lambda first, count: factors[first:][:count], self._zeta, self._room)

        done = 0
        for glance in task.glances:
            advance(done, glance.step)
            done = glance.step
            waves = model.waves(self._solver.vorticity.reshape(1, -1))[0]
            lags[glance.rows] += glance.weights * glance.stations.read(waves)
        advance(done, steps)
        return np.concatenate([self._solver.vorticity.ravel(), amplitudes, lags])


def glances(model: FilterModel, window: Observations, start_ett: float, legs: int, steps: int) -> list[list[Glance]]:
    """For each of the equal legs from `start_ett` to the window's end, the readings whose sum is the lags.

    Members are read every few steps, and taken as linear in time between, so no observation's time changes a step.
    """
    total, rows = legs * steps, np.arange(len(window))
    marks = np.append(0, np.arange(total, 0, -_STEPS_APART)[::-1])
    position = total * ((window.time_ett - start_ett) / (window.time_ett[-1] - start_ett))
    after = np.maximum(np.searchsorted(marks, position), 1)
    share = (position - marks[after - 1]) / np.diff(marks)[after - 1]
    weights = np.concatenate([1 - share, share, np.full(len(rows), -1.0)])
    at = np.concatenate([marks[after - 1], marks[after], np.full(len(rows), total)])
    by_step = csr_array((weights, (at, np.tile(rows, 3))))
    by_step.eliminate_zeros()
    found: list[list[Glance]] = [[] for _ in range(legs)]
    for step in np.flatnonzero(np.diff(by_step.indptr)).tolist():
        entries, leg = slice(*by_step.indptr[step : step + 2]), max(0, step - 1) // steps
        read = by_step.indices[entries]
        stations = model.reading(window[read])
        found[leg].append(Glance(step - leg * steps, read, by_step.data[entries], stations))
    return found


def _shares(tasks: Sequence[Task], count: int) -> list[Sequence[Task]]:
    return [tasks[len(tasks) * part // count : len(tasks) * (part + 1) // count] for part in range(count)]


@contextmanager
def on_threads(model: FilterModel, threads: int) -> Iterator[Team]:
    if checks.whole_number("threads", threads, 1, 1024) > 1 and model.engine == "firedrake":
        raise InputError("Firedrake cannot share a process between threads; set threads to 1, and use ranks")
    runners = [Runner(model) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:

        def run(tasks: Sequence[Task]) -> list[Array]:
            spread = pool.map if threads > 1 else map
            parts = spread(lambda runner, share: [runner(task) for task in share], runners, _shares(tasks, threads))
            return [state for part in parts for state in part]

        yield run


def _world(ranks: int) -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SaltflowError(
            f"ranks need mpi4py and an MPI library ({str(error).splitlines()[0]}); install Open MPI or MPICH, "
            "load your site's module, or use threads"
        ) from None
    if MPI.COMM_WORLD.size != ranks:
        raise SaltflowError(
            f"{ranks} ranks were asked for, but MPI sees {MPI.COMM_WORLD.size}; "
            "set cluster.mpi_launcher to the launcher of the MPI library that mpi4py loads"
        )
    return MPI.COMM_WORLD


def _attempt(team: Team, tasks: Sequence[Task]) -> list[Array] | SaltflowError:
    try:
        return team(tasks)
    except SaltflowError as error:
        return error


def lead_or_serve(local: Team, ranks: int, work: Callable[[Team], None]) -> None:
    """Call `work` on rank 0, with a team made of every rank's `local` one. The others only advance members for it."""
    if ranks == 1:
        work(local)
        return
    world = _world(ranks)
    if world.rank:
        while (share := world.scatter(None)) is not None:
            world.gather(_attempt(local, share))
        return

    def run(tasks: Sequence[Task]) -> list[Array]:
        states = []
        for part in world.gather(_attempt(local, world.scatter(_shares(tasks, ranks)))):
            if isinstance(part, SaltflowError):
                raise part
            states += part
        return states

    try:
        work(run)
    except SaltflowError:
        world.scatter([None] * ranks)
        raise
    world.scatter([None] * ranks)
