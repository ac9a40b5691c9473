"""Fields on the uniform triangular mesh of the unit square.

A vertex field (CG1) is `[..., y, x]`. A corner field (DG1) is `[..., y cell, x cell, triangle, corner]`.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# (dy, dx) of each corner from its cell's lower left vertex, by triangle, anticlockwise.
CORNER_OFFSETS = (((0, 0), (0, 1), (1, 0)), ((1, 1), (1, 0), (0, 1)))
VARIABLES = ("streamfunction", "vorticity", "u", "v")
NORMED_FIELDS = ("streamfunction", "vorticity", "velocity")


def axis(cells: int) -> Array:
    return np.arange(cells + 1) / cells


def vertices(cells: int) -> tuple[Array, Array]:
    """The x and the y of every vertex."""
    x, y = np.meshgrid(axis(cells), axis(cells))
    return x, y


def cells_of(field: Array) -> int:
    return field.shape[-1] - 1


def zero_on_walls(field: Array) -> Array:
    """A copy of a vertex field with its wall values set to zero."""
    inside = np.zeros(field.shape)
    inside[..., 1:-1, 1:-1] = field[..., 1:-1, 1:-1]
    return inside


def _corner_views(field: Array) -> Iterator[tuple[int, int, Array]]:
    cells = cells_of(field)
    for triangle, offsets in enumerate(CORNER_OFFSETS):
        for corner, (dy, dx) in enumerate(offsets):
            yield triangle, corner, field[..., dy : dy + cells, dx : dx + cells]


def to_corners(field: Array) -> Array:
    """The same continuous function as a corner field."""
    cells = cells_of(field)
    corners = np.empty((*field.shape[:-2], cells, cells, 2, 3))
    for triangle, corner, view in _corner_views(field):
        corners[..., triangle, corner] = view
    return corners


@cache
def _triangles_at_vertices(cells: int) -> Array:
    count = np.zeros((cells + 1, cells + 1))
    for _, _, view in _corner_views(count):
        view += 1
    return count


def sum_at_vertices(corners: Array) -> Array:
    cells = corners.shape[-3]
    total = np.zeros((*corners.shape[:-4], cells + 1, cells + 1))
    for triangle, corner, view in _corner_views(total):
        view += corners[..., triangle, corner]
    return total


def vertex_mean(corners: Array) -> Array:
    """At each vertex, the mean over the triangles that meet there."""
    return sum_at_vertices(corners) / _triangles_at_vertices(corners.shape[-3])


def vertex_velocity(streamfunction: Array) -> Array:
    """`[..., component, y, x]`: (-psi_y, psi_x), averaged over the triangles that meet at each vertex."""
    psi, cells = np.asarray(streamfunction, dtype=float), cells_of(streamfunction)
    u, v = -np.diff(psi, axis=-2), np.diff(psi, axis=-1)
    velocity = np.zeros((*psi.shape[:-2], 2, cells + 1, cells + 1))
    for component, by_triangle in enumerate([(u[..., :-1], u[..., 1:]), (v[..., :-1, :], v[..., 1:, :])]):
        for triangle, _, view in _corner_views(velocity[..., component, :, :]):
            view += by_triangle[triangle]
    velocity *= cells / _triangles_at_vertices(cells)
    return velocity


def vertex_variables(streamfunction: Array, vorticity: Array) -> dict[str, Array]:
    """The four verified variables, from two vertex fields."""
    u, v = np.moveaxis(vertex_velocity(streamfunction), -3, 0)
    return {"streamfunction": streamfunction, "vorticity": vorticity, "u": u, "v": v}


def integral(corners: Array) -> float:
    return float(corners.mean())


def l2_norm(corners: Array) -> float:
    """The exact L2 norm of a corner field."""
    sums = corners[..., 0] + corners[..., 1] + corners[..., 2]
    return float(np.sqrt((np.square(corners).sum() + np.square(sums).sum()) / (12 * sums.size)))


def energy(streamfunction: Array) -> float:
    """Half the integral of |u|^2, for a streamfunction that is zero on the walls."""
    return 0.5 * float(sum(np.square(np.diff(streamfunction, axis=along)).sum() for along in (0, 1)))


def field_norms(streamfunction: Array, vorticity: Array) -> Array:
    """Exact L2 norms, in the order of NORMED_FIELDS; `vorticity` is a corner field."""
    return np.array([l2_norm(to_corners(streamfunction)), l2_norm(vorticity), np.sqrt(2 * energy(streamfunction))])


def observation_indices(cells: int) -> tuple[Array, Array]:
    """Row and column of the nine points (i/4, j/4), x running fastest."""
    quarters = np.arange(1, 4) * (cells // 4)
    return np.repeat(quarters, 3), np.tile(quarters, 3)


def interior_indices(cells: int, most: int) -> Array:
    """Evenly spaced interior rows or columns: all of them, or fewer than `most`."""
    stride = -(-cells // most)
    return np.arange(stride, cells, stride)
