"""The stochastic coarse model as a filter sees it.

A state is one row: the corner vorticity, then the amplitude of each noise mode if the noise is correlated. `waves` are
the coefficients of the unsmoothed streamfunction, which is what instruments measure. In the plain box those are of
sines. Other basins solve for the vertices and are read there, so their coefficients are the vertices' values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saltflow.calibration.modes import Modes
from saltflow.ensemble.boundary import Boundary
from saltflow.ensemble.forecasting import Method, solver_for
from saltflow.ensemble.noise import correlated_increments, drive
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.physics import ETT, Physics, steps_to_cover
from saltflow.model.seas.vertices import Vertices
from saltflow.model.stability import STEPS_BETWEEN_CHECKS, Watch
from saltflow.model.waves import Stations
from saltflow.observations.records import VARIABLES, Observations

_VALUES_IN_CACHE = 2**15  # outside the plain box, a state takes many passes over its streamfunction
_REMEDY = "Lower the step_scale or the filter's amplitude, or check the observations' units and errors."


@dataclass(frozen=True)
class Flow:
    basin: Basin
    height: float  # of the observed basin, which the rows fill even if they were rounded
    modes: Modes | None
    method: Method  # its noise, deconvolve and filter
    physics: Physics
    engine: str = "stencil"
    precision: str = "double"
    boundary: Boundary | None = None

    @property
    def corner_count(self) -> int:
        return math.prod(self.basin.corner_shape)

    @property
    def value_count(self) -> int:
        """Of a state, without any lags that it carries."""
        return self.corner_count + (self.normals_shape(1.0)[2] if self.method.noise == "correlated" else 0)

    def stations(self, x: Array, y: Array, variable: Array, layer: Array | int = 0) -> Stations:
        """They read `waves`."""
        basin = self.basin
        if basin.plain:
            return stations_in(basin, x, y, variable, self.height, layer)
        basis = Vertices(basin.rows, basin.cells, basin.periodic, coasts=basin.coasts, layers=basin.layers)
        return basis.stations(x, y, *_velocities(variable), self.height, layer)

    def reading(self, seen: Observations) -> Stations:
        return self.stations(seen.x, seen.y, seen.variable, seen.layer)

    def steps(self, duration_ett: float) -> int:
        return steps_to_cover(duration_ett * ETT, self.physics.step_scale / self.basin.cells)

    def normals_shape(self, duration_ett: float) -> tuple[int, int, int]:
        """`[step, draw, mode]` of the standard normals that drive one member."""
        draws = {"none": 0, "white": 1, "correlated": 2}[self.method.noise]
        return self.steps(duration_ett), draws, len(self.modes.eigenvalues) if self.modes else 0

    def _in_parts(self, count: int) -> list[slice]:
        """Of so many members."""
        each = count if self.basin.plain else max(1, _VALUES_IN_CACHE // math.prod(self.basin.shape))
        return [slice(first, first + each) for first in range(0, count, each)]

    def _vorticity(self, streamfunctions: Array) -> Array:
        """The leading values of the states that have these. Nothing flows in through their open edges."""
        inflow = np.zeros(streamfunctions.shape) if self.basin.open_edges else None
        return self.method.state_of(streamfunctions, self.basin, inflow).reshape(len(streamfunctions), -1)

    def add(self, states: Array, streamfunctions: Array) -> None:
        """Add these to the model's own, in place: one to each member. Open edges are left as they are."""
        enclosed = self.basin.enclosed(streamfunctions)
        for part in self._in_parts(len(states)):
            states[part, : self.corner_count] += self._vorticity(enclosed[part])

    def with_edges_at(self, states: Array, time_ett: float) -> Array:
        """States from other times, with the open edges of this one."""
        if not self.boundary:
            return states
        psi, inflow = self.boundary.at(time_ett)
        corners = states[:, : self.corner_count].reshape(-1, *self.basin.corner_shape)
        steered = self.basin.steered(corners, psi, 0.0, inflow)
        return np.hstack([steered.reshape(len(states), -1), states[:, self.corner_count :]])

    def states_of(self, truths: Array, random: np.random.Generator) -> Array:
        amplitudes = random.standard_normal((len(truths), self.value_count - self.corner_count))
        flows = self.method.starting_flow(truths, self.basin)
        return np.hstack([np.vstack([self._vorticity(flows[part]) for part in self._in_parts(len(flows))]), amplitudes])

    def streamfunctions(self, waves: Array) -> Array:
        """Coarse-grained, like the truth."""
        basin = self.basin
        return basin.reconvolve(basin.waves.on_vertices(waves) if basin.plain else waves, self.method.filter)

    def solve(self, states: Array) -> Array:
        """The model's own streamfunctions."""
        corners = states[:, : self.corner_count].reshape(-1, *self.basin.corner_shape)
        return np.concatenate([self.basin.solve(corners[part]) for part in self._in_parts(len(states))])

    def unsmoothed(self, streamfunctions: Array) -> Array:
        """From the model's own."""
        return streamfunctions if self.method.deconvolve else self.basin.deconvolve(streamfunctions, self.method.filter)

    def waves(self, states: Array) -> Array:
        basin = self.basin
        if not basin.plain:
            return self.unsmoothed(self.solve(states))
        waves = basin.waves.solve(states[:, : self.corner_count].reshape(-1, *basin.corner_shape))
        return waves if self.method.deconvolve else waves_of(basin, basin.waves.on_vertices(waves), self.method.filter)

    def shifted(self, states: Array, coefficients: Array) -> Array:
        """With a sum of the basin's waves added to each member's unsmoothed flow."""
        added, shifted = self.basin.waves.on_vertices(coefficients), states.copy()
        self.add(shifted, added if self.method.deconvolve else self.basin.reconvolve(added, self.method.filter))
        return shifted


def waves_of(basin: Basin, truths: Array, kind: str) -> Array:
    return basin.waves.of(basin.deconvolve(truths, kind))


def _velocities(variable: Array) -> tuple[Array, Array]:
    return variable == VARIABLES.index("u"), variable == VARIABLES.index("v")


def stations_in(basin: Basin, x: Array, y: Array, variable: Array, height: float, layer: Array | int = 0) -> Stations:
    """They read the coefficients of the basin's waves."""
    return basin.waves.stations(x, y, *_velocities(variable), height, layer)


@dataclass(frozen=True)
class Glance:
    """After so many steps, the stations' readings times `weights` are added to the lags of these `rows`; see `lags`."""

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


class Runner:
    """Has a solver, so it serves one thread."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._solver = solver_for(flow.basin, flow.physics, flow.engine, flow.precision, distributed=False)
        dtype, modes = self._solver.dtype, None if flow.method.noise == "none" else flow.modes
        self._zeta = flow.basin.checked_noise("modes", modes.zeta, len(modes.zeta), dtype=dtype) if modes else None
        self._room = np.empty((STEPS_BETWEEN_CHECKS, *flow.basin.shape), dtype)

    def __call__(self, task: Task) -> Array:
        flow, steps = self._flow, len(task.normals)
        corners, amplitudes, lags = np.split(task.state.copy(), [flow.corner_count, flow.value_count])
        self._solver.vorticity = corners.reshape(flow.basin.corner_shape)
        dt, increments = task.duration_ett * ETT / steps, np.empty((steps, 0))
        if flow.modes and flow.method.noise == "correlated":
            increments, amplitudes = correlated_increments(flow.modes, amplitudes, dt, task.normals)
        elif flow.method.noise == "white":
            increments = np.sqrt(dt) * task.normals[:, 0]
        watch = Watch(self._solver, dt, task.start_ett * ETT, "a member of the filter", _REMEDY)

        def advance(done: int, until: int) -> None:
            edges = flow.boundary
            for leg in edges.legs(self._solver, task.start_ett, dt, done, until) if edges else [(done, until)]:
                advance_steadily(*leg)

        def advance_steadily(done: int, until: int) -> None:
            factors = task.amplitude * increments[done:until]
            drive(watch, until - done, lambda first, count: factors[first:][:count], self._zeta, self._room)

        done = 0
        for glance in task.glances:
            advance(done, glance.step)
            done = glance.step
            waves = flow.waves(self._solver.vorticity.reshape(1, -1))[0]
            lags[glance.rows] += glance.weights * glance.stations.read(waves)
        advance(done, steps)
        return np.concatenate([self._solver.vorticity.ravel(), amplitudes, lags])
