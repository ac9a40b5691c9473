"""Takes a forcing or a bottom to a coarser grid, where its values at the vertices alone would be aliased."""

import numpy as np

from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array


def _projection(fine: int, coarse: int, periodic: bool) -> Array:
    """`[coarse vertex, fine vertex]` along one axis: the broken line that is nearest in the mean square."""
    hats = np.maximum(1 - np.abs(np.arange(coarse + 1)[:, None] - np.linspace(0, coarse, fine + 1)), 0)
    if periodic:
        hats = np.vstack([hats[0] + hats[-1], hats[1:-1]])
    weighted = hats * np.r_[0.5, np.ones(fine - 1), 0.5]
    matrix = np.linalg.solve(weighted @ hats.T, weighted)
    return np.vstack([matrix, matrix[0]]) if periodic else matrix


def averaged(field: Array, fine: Basin, coarse: Basin) -> Array:
    """The nearest vertex field `[..., y, x]` of the `coarse` basin. It has the same integral, with land included."""
    along_y, along_x = _projection(fine.rows, coarse.rows, False), _projection(fine.cells, coarse.cells, fine.periodic)
    return along_y @ field @ along_x.T


def unaliased(field: Array, fine: Basin, coarse: Basin) -> Array:
    """The field's own values if the `coarse` basin can hold its curvature, and otherwise the `averaged` ones."""
    bend = max(np.linalg.norm(np.diff(field, 2, axis)) for axis in (-2, -1)) * (fine.cells / coarse.cells) ** 2
    shortest_wave = np.pi**2 * np.linalg.norm(field - field.mean(axis=(-2, -1), keepdims=True))
    return averaged(field, fine, coarse) if bend > shortest_wave else fine.resample(field, coarse.cells)
