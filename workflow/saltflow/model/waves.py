"""The waves of a closed rectangle: its sine series, and all that `Basin` works out through them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from saltflow.model import elliptic, grid
from saltflow.model.grid import Array


def _box_response(count: int, ratio: float) -> Array:
    """The box reaches past a wall into the flow's mirror image, which is what the sine modes describe."""
    reach = math.ceil(ratio / 2 - 0.5)
    offsets = np.arange(-reach, reach + 1)
    weights = np.minimum(ratio / 2 + 0.5 - np.abs(offsets), 1.0) / ratio
    return np.cos(np.pi * np.outer(np.arange(1, count), offsets) / count) @ weights


@lru_cache(maxsize=8)
def interpolation(fine: int, coarse: int) -> Array:
    """`[coarse vertex, fine vertex]` along one axis: the line between the walls, plus a sine series for the rest."""
    modes, given, wanted = np.arange(1, fine), grid.axis(fine), grid.axis(coarse)
    matrix = np.zeros((coarse + 1, fine + 1))
    matrix[1:-1] = np.sin(np.pi * np.outer(wanted[1:-1], modes)) @ np.sin(np.pi * np.outer(modes, given)) * (2 / fine)
    matrix[:, [0, -1]] = 0
    matrix[:, 0], matrix[:, -1] = 1 - wanted - matrix @ (1 - given), wanted - matrix @ given
    return matrix


def _sines(positions: Array, count: int, length: float, differentiated: Array) -> Array:
    numbers = np.pi * np.arange(1, count) / length
    waves = np.sqrt(2 / count) * np.sin(np.outer(positions, numbers) + np.pi / 2 * differentiated[:, None])
    waves[differentiated] *= numbers
    return waves


@dataclass(frozen=True)
class Stations:
    """The observation operator: reads the flow, or its exact derivatives, from the coefficients of its waves."""

    _along_y: Array
    _along_x: Array

    def read(self, coefficients: Array) -> Array:
        """`[..., observation]`."""
        if coefficients.ndim > 2:  # one at a time stays in the cache
            return np.array([self.read(each) for each in coefficients])
        return np.einsum("ox,ox->o", self._along_y @ coefficients, self._along_x)

    def variances(self, wave_variances: Array) -> Array:
        """Of each observed value, if the waves are independent."""
        return (np.square(self._along_y) @ wave_variances * np.square(self._along_x)).sum(axis=1)

    def waves(self, chosen: Array) -> Array:
        """`[observation, wave]`: what each of the waves marked in `chosen` gives, at unit amplitude."""
        along_y, along_x = np.nonzero(chosen)
        return self._along_y[:, along_y] * self._along_x[:, along_x]


@dataclass(frozen=True)
class Waves:
    """An orthonormal basis for streamfunctions. Coefficients are `[..., y wave, x wave]`, the longest first."""

    rows: int
    cells: int

    def of(self, streamfunction: Array) -> Array:
        return elliptic.sine_coefficients(streamfunction)

    def on_vertices(self, coefficients: Array) -> Array:
        return elliptic.with_walls(elliptic.sine_coefficients(elliptic.with_walls(coefficients)))

    @property
    def stiffness(self) -> Array:
        """Twice the kinetic energy of each wave, at unit amplitude."""
        return elliptic.stiffness_eigenvalues(self.cells, self.rows)

    @property
    def shortness(self) -> Array:
        """Each wave's wavenumber, over that of a wave two cells long."""
        return np.hypot((np.arange(1, self.rows) / self.rows)[:, None], np.arange(1, self.cells) / self.cells)

    def solve(self, corners: Array) -> Array:
        """The coefficients of the streamfunction of a corner vorticity."""
        sums = corners[..., 0] + corners[..., 1] + corners[..., 2]
        return self.of(grid.sum_at_vertices(corners + sums[..., None]) / (-24 * self.cells**2)) / self.stiffness

    def response(self, kind: str, ratio: float) -> Array:
        """What a filter `ratio` cells wide leaves of each wave."""
        if kind == "helmholtz":
            return 1 / (1 + ratio**2 * self.stiffness)
        return np.outer(_box_response(self.rows, ratio), _box_response(self.cells, ratio))

    def continuous_response(self, kind: str) -> Array:
        """The same for a filter one cell wide that acted on a far finer grid."""
        along_y, along_x = (np.pi * np.arange(1, count) / count for count in (self.rows, self.cells))
        if kind == "helmholtz":
            return 1 / (1 + np.add.outer(along_y**2, along_x**2))
        return np.outer(np.sin(along_y / 2) / (along_y / 2), np.sin(along_x / 2) / (along_x / 2))

    def by_shell(self, values: Array) -> Array:
        """Sums `[..., shell]`, where shell k holds the waves whose wavenumber rounds to (k + 1) pi."""
        along_y = np.arange(1, self.rows) / (self.rows / self.cells)
        shells = np.rint(np.hypot(along_y[:, None], np.arange(1, self.cells))).astype(int).ravel() - 1
        sums = [np.bincount(shells, row) for row in values.reshape(-1, shells.size)]
        return np.reshape(sums, (*values.shape[:-2], -1))

    def stations(self, x: Array, y: Array, is_u: Array, is_v: Array, height: float) -> Stations:
        """Those that read neither u nor v read the streamfunction. The rows are stretched to fill `height`."""
        along_y = np.where(is_u, -1, 1)[:, None] * _sines(y, self.rows, height, is_u)
        return Stations(along_y, _sines(x, self.cells, 1.0, is_v))
