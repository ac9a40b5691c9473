"""Fields on the uniform triangular mesh of a basin of width 1. Cells are square, so shapes give its height.

A vertex field (CG1) is `[..., y, x]`. A corner field (DG1) is `[..., y cell, x cell, triangle, corner]`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# (dy, dx) of each corner from its cell's lower left vertex, by triangle, anticlockwise.
CORNER_OFFSETS = (((0, 0), (0, 1), (1, 0)), ((1, 1), (1, 0), (0, 1)))
_SHIFTED = np.s_[:-1], np.s_[1:]
_VERTICES_OF = {(t, c): [_SHIFTED[step] for step in CORNER_OFFSETS[t][c]] for t, c in np.ndindex(2, 3)}
VARIABLES = ("streamfunction", "vorticity", "u", "v")
NORMED_FIELDS = ("streamfunction", "vorticity", "velocity")


def axis(cells: int, rows: int | None = None) -> Array:
    """The x of each column of vertices or, given `rows`, the y of each row."""
    return np.arange((cells if rows is None else rows) + 1) / cells


def rows_for(cells: int, height: float) -> int:
    """The whole number of rows of cells that comes nearest to `height`; halves round up."""
    return math.floor(cells * height + 0.5 + 1e-9)


def vertices(cells: int, height: float = 1.0) -> tuple[Array, Array]:
    """The x and the y of every vertex."""
    x, y = np.meshgrid(axis(cells), axis(cells, rows_for(cells, height)))
    return x, y


def overlaps(fine: int, coarse: int) -> Array:
    """`[coarse cell, fine cell]` along one axis, in whole parts of which a coarse cell has `fine`."""
    edges, fine_edges = np.arange(coarse + 1.0)[:, None] * fine, np.arange(fine + 1) * coarse
    return np.diff(fine_edges.clip(edges[:-1], edges[1:]))


def cells_of(field: Array) -> int:
    """The columns of cells under a vertex field."""
    return field.shape[-1] - 1


def rows_of(field: Array) -> int:
    """The rows of cells under a vertex field."""
    return field.shape[-2] - 1


def _area(corners: Array) -> float:
    return corners.shape[-4] / corners.shape[-3]


def zero_on_walls(field: Array) -> Array:
    """A copy of a vertex field with its wall values set to zero."""
    inside = np.zeros(field.shape)
    inside[..., 1:-1, 1:-1] = field[..., 1:-1, 1:-1]
    return inside


def to_corners(field: Array) -> Array:
    """The same continuous function as a corner field."""
    corners = np.empty((*field.shape[:-2], rows_of(field), cells_of(field), 2, 3))
    for corner, at in _VERTICES_OF.items():
        corners[..., *corner] = field[..., *at]
    return corners


def sum_at_vertices(corners: Array) -> Array:
    rows, cells = corners.shape[-4:-2]
    total = np.zeros((*corners.shape[:-4], rows + 1, cells + 1))
    for corner, at in _VERTICES_OF.items():
        total[..., *at] += corners[..., *corner]
    return total


def sum_of_triangles(lower: Array, upper: Array) -> Array:
    """At each vertex, the sum over the triangles that meet there. Each is `[..., y cell, x cell]`."""
    rows, cells = lower.shape[-2:]
    total = np.zeros((*lower.shape[:-2], rows + 1, cells + 1))
    total[..., :-1, :-1] = lower
    total[..., 1:, 1:] += upper
    on_diagonal = np.add(lower, upper, dtype=float)
    total[..., :-1, 1:] += on_diagonal
    total[..., 1:, :-1] += on_diagonal
    return total


def lumped_mass(wet: Array) -> Array:
    """`[y, x]`: the cells of water that each vertex stands for."""
    return sum_of_triangles(wet, wet) / 6


def integral(corners: Array) -> float:
    return float(corners.mean()) * _area(corners)


def l2_norm(corners: Array) -> float:
    """The exact L2 norm of a corner field."""
    sums = corners[..., 0] + corners[..., 1] + corners[..., 2]
    return float(np.sqrt((np.square(corners).sum() + np.square(sums).sum()) / (12 * sums.size) * _area(corners)))


def energy(streamfunction: Array) -> float:
    """Half the integral of |u|^2, for a streamfunction that is zero on the walls."""
    return 0.5 * float(sum(np.square(np.diff(streamfunction, axis=along)).sum() for along in (0, 1)))


def observation_indices(cells: int, rows: int | None = None) -> tuple[Array, Array]:
    """Row and column of the interior vertices nearest to the nine quarter points of the basin, x running fastest."""
    along_y, along_x = (np.clip((np.arange(1, 4) * count + 2) // 4, 1, count - 1) for count in (rows or cells, cells))
    return np.repeat(along_y, 3), np.tile(along_x, 3)
