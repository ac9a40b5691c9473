"""Localisation for the flow: analyses at a lattice of nodes, whose weights are interpolated to the cells."""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from saltflow.assimilation.tapers import tapers_between
from saltflow.model.basin import Basin
from saltflow.model.grid import Array

_NODES_PER_HALF_WIDTH = 2.0


def _cubics(nodes: int, count: int, positions: Array) -> Array:
    """`[position, node]`: cubic interpolation from nodes that are evenly spaced over `count` cells."""
    return make_interp_spline(np.linspace(0, count, nodes), np.eye(nodes))(positions)


@lru_cache(maxsize=64)
def _spline(nodes: int, count: int) -> Array:
    """To the centres of the cells."""
    return _cubics(nodes, count, np.arange(count) + 0.5)


class Patches:
    """The weights act on vorticity. On the streamfunction, their roughness would be differentiated twice."""

    def __init__(
        self, x: Array, y: Array, half_width: float, basin: Basin, lags_at: tuple[Array, Array] | None = None
    ) -> None:
        """`lags_at` is the x and y of each lag that the states end with."""
        self._lags_at = lags_at
        self._basin, rows, cells = basin, basin.rows, basin.cells
        along_y, along_x = (
            np.linspace(0, n / cells, 1 + max(3, min(n, math.ceil(_NODES_PER_HALF_WIDTH * n / cells / half_width))))
            for n in (rows, cells)
        )
        self._nodes = len(along_y), len(along_x)
        nodes = np.reshape(np.meshgrid(along_x, along_y), (2, -1))
        self.tapers = tapers_between(basin, nodes, np.stack([x, y]), half_width)

    def combine(self, transforms: Array, anomalies: Array) -> Array:
        """The noise's amplitudes, which belong to no place, are left as they are."""
        members, rows, cells = len(anomalies), self._basin.rows, self._basin.cells
        along_y, along_x = _spline(self._nodes[0], rows), _spline(self._nodes[1], cells)
        by_node_row = transforms.reshape(self._nodes[0], -1)
        combined = anomalies.copy()
        for row in range(math.prod(self._basin.corner_shape[:-3])):
            weights = along_x @ (along_y[row % rows] @ by_node_row).reshape(self._nodes[1], -1)
            values = slice(6 * cells * row, 6 * cells * (row + 1))
            old = anomalies[:, values].reshape(members, cells, 6).swapaxes(0, 1)
            combined[:, values] = (weights.reshape(cells, members, members) @ old).swapaxes(0, 1).reshape(members, -1)
        if self._lags_at:
            x, y = self._lags_at
            combined[:, -len(x) :] = self._at_places(transforms, anomalies[:, -len(x) :], x, y)
        return combined

    def _at_places(self, transforms: Array, anomalies: Array, x: Array, y: Array) -> Array:
        rows, cells = self._basin.rows, self._basin.cells
        along_y, along_x = _cubics(self._nodes[0], rows, y * cells).T, _cubics(self._nodes[1], cells, x * cells).T
        combined = np.zeros_like(anomalies)
        for (row, column), transform in zip(np.ndindex(self._nodes), transforms, strict=True):
            combined += along_y[row] * along_x[column] * (transform @ anomalies)
        return combined
