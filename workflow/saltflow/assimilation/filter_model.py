"""The stochastic coarse model as a filter sees it.

A state is one row: the corner vorticity, then the amplitude of each noise mode if the noise is correlated. `waves` are
the coefficients of the unsmoothed streamfunction, which is what instruments measure. In the plain box those are of
sines. Other basins solve for the vertices and are read there, so their coefficients are the vertices' values.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltflow.calibration.modes import Modes
from saltflow.ensemble.boundary import Boundary
from saltflow.ensemble.forecasting import Method
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.geometry.waves import Stations, Vertices, Waves
from saltflow.model.physics import ETT, Physics, steps_to_cover
from saltflow.observations.records import VARIABLES, Observations

_VALUES_IN_CACHE = 2**15  # a state takes many passes over its streamfunction


@dataclass(frozen=True)
class FilterModel:
    basin: Basin  # with the scheme's order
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

    @cached_property
    def basis(self) -> Waves:
        """That of `waves`."""
        basin = self.basin
        if basin.plain:
            return basin.waves
        return Vertices(basin)

    def reading(self, seen: Observations) -> Stations:
        """They read `waves`."""
        return stations_in(self.basis, seen.x, seen.y, seen.variable, self.height, seen.layer)

    def steps(self, duration_ett: float) -> int:
        return steps_to_cover(duration_ett * ETT, self.physics.step_scale / self.basin.cells)

    def normals_shape(self, duration_ett: float) -> tuple[int, int, int]:
        """`[step, draw, mode]` of the standard normals that drive one member."""
        draws = {"none": 0, "white": 1, "correlated": 2}[self.method.noise]
        return self.steps(duration_ett), draws, len(self.modes.eigenvalues) if self.modes else 0

    def _in_parts(self, count: int) -> list[slice]:
        """Of so many members."""
        each = max(1, _VALUES_IN_CACHE // math.prod(self.basin.shape))
        return [slice(first, first + each) for first in range(0, count, each)]

    def _corners(self, states: Array) -> Array:
        return states[:, : self.corner_count].reshape(-1, *self.basin.corner_shape)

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
        if not (self.boundary and self.basin.open_edges):
            return states
        psi, inflow = self.boundary.at(time_ett)
        steered = self.basin.steered(self._corners(states), psi, 0.0, inflow)
        return np.hstack([steered.reshape(len(states), -1), states[:, self.corner_count :]])

    def states_of(self, truths: Array, random: np.random.Generator) -> Array:
        amplitudes = random.standard_normal((len(truths), self.value_count - self.corner_count))
        flows = self.method.starting_flow(truths, self.basin)
        return np.hstack([np.vstack([self._vorticity(flows[part]) for part in self._in_parts(len(flows))]), amplitudes])

    def streamfunctions(self, waves: Array) -> Array:
        """Coarse-grained, like the truth."""
        return self.basin.reconvolve(self.basis.on_vertices(waves), self.method.filter)

    def solve(self, states: Array) -> Array:
        """The coefficients of the model's own streamfunctions."""
        corners = self._corners(states).astype(float, copy=False)
        return np.concatenate([self.basis.solve(corners[part]) for part in self._in_parts(len(states))])

    def unsmoothed(self, coefficients: Array) -> Array:
        """The `waves` that go with these of the model's own streamfunctions."""
        if self.method.deconvolve:
            return coefficients
        return self.basis.of(self.basin.deconvolve(self.basis.on_vertices(coefficients), self.method.filter))

    def waves(self, states: Array) -> Array:
        return self.unsmoothed(self.solve(states))

    def shifted(self, states: Array, coefficients: Array) -> Array:
        """With a sum of the basin's waves added to each member's unsmoothed flow."""
        added, shifted = self.basin.waves.on_vertices(coefficients), states.copy()
        self.add(shifted, added if self.method.deconvolve else self.basin.reconvolve(added, self.method.filter))
        return shifted


def waves_of(basin: Basin, truths: Array, kind: str) -> Array:
    return basin.waves.of(basin.deconvolve(truths, kind))


def stations_in(basis: Waves, x: Array, y: Array, variable: Array, height: float, layer: Array | int = 0) -> Stations:
    """They read the coefficients of that basis."""
    return basis.stations(x, y, variable == VARIABLES.index("u"), variable == VARIABLES.index("v"), height, layer)
