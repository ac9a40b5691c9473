"""The stochastic coarse model as a filter sees it.

A state is one row: the corner vorticity, then the amplitude of each noise mode if the noise is correlated. `waves` are
the sine coefficients of the unfiltered streamfunction, which is what instruments measure.
"""

from dataclasses import dataclass

import numpy as np

from saltflow.assimilation.stations import Stations
from saltflow.calibration import coarse
from saltflow.calibration.modes import Modes
from saltflow.ensemble.forecasting import Method
from saltflow.ensemble.noise import correlated_increments, synthesise
from saltflow.model import elliptic, grid
from saltflow.model.grid import Array
from saltflow.model.physics import ETT, Physics, steps_to_cover
from saltflow.model.solver import Solver
from saltflow.model.stability import STEPS_BETWEEN_CHECKS, Watch

_REMEDY = "Lower the step_scale or the filter's amplitude, or check the observations' units and errors."


@dataclass(frozen=True)
class Flow:
    rows: int
    cells: int
    height: float  # of the observed basin, which the rows fill even if they were rounded
    modes: Modes | None
    method: Method  # its noise, deconvolve and filter
    physics: Physics
    engine: str = "stencil"
    precision: str = "double"

    @property
    def corner_shape(self) -> tuple[int, ...]:
        return self.rows, self.cells, 2, 3

    @property
    def corner_count(self) -> int:
        return 6 * self.rows * self.cells

    def stations(self, x: Array, y: Array, variable: Array) -> Stations:
        return Stations(x, y, variable, self.rows, self.cells, self.height)

    def steps(self, duration_ett: float) -> int:
        return steps_to_cover(duration_ett * ETT, self.physics.step_scale / self.cells)

    def normals_shape(self, duration_ett: float) -> tuple[int, int, int]:
        """`[step, draw, mode]` of the standard normals that drive one member."""
        draws = {"none": 0, "white": 1, "correlated": 2}[self.method.noise]
        return self.steps(duration_ett), draws, len(self.modes.eigenvalues) if self.modes else 0

    def _vorticity(self, streamfunctions: Array) -> Array:
        vorticity = elliptic.vorticity_of(streamfunctions, reaching_walls=self.method.deconvolve)
        return grid.to_corners(vorticity).reshape(len(streamfunctions), -1)

    def states_of(self, truths: Array, random: np.random.Generator) -> Array:
        count = self.normals_shape(1.0)[2] if self.method.noise == "correlated" else 0
        amplitudes = random.standard_normal((len(truths), count))
        return np.hstack([self._vorticity(self.method.starting_flow(truths)), amplitudes])

    def streamfunctions(self, waves: Array) -> Array:
        """Coarse-grained, like the truth."""
        return coarse.reconvolve(_on_vertices(waves), self.method.filter)

    def waves(self, states: Array) -> Array:
        corners = states[:, : self.corner_count].reshape(-1, *self.corner_shape)
        sums = corners[..., 0] + corners[..., 1] + corners[..., 2]
        load = grid.sum_at_vertices(corners + sums[..., None]) / (-24 * self.cells**2)
        waves = elliptic.sine_coefficients(load) / elliptic.stiffness_eigenvalues(self.cells, self.rows)
        return waves if self.method.deconvolve else waves_of(_on_vertices(waves), self.method.filter)

    def shifted(self, states: Array, waves: Array) -> Array:
        """With `waves` added: one set for each member, or one for all."""
        added = _on_vertices(waves) if self.method.deconvolve else self.streamfunctions(waves)
        shifted = states.copy()
        shifted[:, : self.corner_count] += self._vorticity(added)
        return shifted


def waves_of(truths: Array, kind: str) -> Array:
    return elliptic.sine_coefficients(coarse.deconvolve(truths, kind))


def _on_vertices(waves: Array) -> Array:
    around = [(0, 0)] * (waves.ndim - 2) + [(1, 1)] * 2
    return np.pad(elliptic.sine_coefficients(np.pad(waves, around)), around)


@dataclass(frozen=True)
class Task:
    """One member over one interval."""

    state: Array
    normals: Array
    amplitude: float
    start_ett: float
    duration_ett: float


class Runner:
    """Has a solver, so it serves one thread."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._solver = Solver(
            flow.cells,
            flow.engine,
            flow.physics.damping,
            forcing=flow.physics.forcing,
            vorticity="0",
            height=flow.rows / flow.cells,
            beta=flow.physics.beta,
            precision=flow.precision,
            distributed=False,
        )
        self._zeta = np.ascontiguousarray(flow.modes.zeta, self._solver.dtype) if flow.modes else None
        self._room = np.empty((STEPS_BETWEEN_CHECKS, flow.rows + 1, flow.cells + 1), self._solver.dtype)

    def __call__(self, task: Task) -> Array:
        flow, steps = self._flow, len(task.normals)
        corners, amplitudes = np.split(task.state, [flow.corner_count])
        self._solver.vorticity = corners.reshape(flow.corner_shape)
        dt, increments = task.duration_ett * ETT / steps, None
        if flow.modes and flow.method.noise == "correlated":
            increments, amplitudes = correlated_increments(flow.modes, amplitudes, dt, task.normals)
        elif flow.method.noise == "white":
            increments = np.sqrt(dt) * task.normals[:, 0]
        watch = Watch(self._solver, dt, task.start_ett * ETT, "a member of the filter", _REMEDY)
        for done in range(0, steps, STEPS_BETWEEN_CHECKS):
            count, noise = min(STEPS_BETWEEN_CHECKS, steps - done), None
            if self._zeta is not None and increments is not None:
                noise = synthesise(task.amplitude * increments[done : done + count], self._zeta, self._room)
            watch.advance(count, noise, check=done + count == steps)
        return np.append(self._solver.vorticity, amplitudes)
