"""The operators of a closed box that `saltflow.grid` and `saltflow.elliptic` offer. `Basin` does their work."""

import numpy as np

from saltflow.geometry import grid, inversion
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.geometry.waves import Waves


def vertex_mean(corners: Array) -> Array:
    rows, cells = corners.shape[-4:-2]
    return Basin(cells, rows / cells).vertex_mean(corners)


def vertex_velocity(streamfunction: Array) -> Array:
    return Basin.of(streamfunction).velocity(streamfunction)


def vertex_variables(streamfunction: Array, vorticity: Array) -> dict[str, Array]:
    return Basin.of(streamfunction).variables(streamfunction, vorticity)


def field_norms(streamfunction: Array, vorticity: Array) -> Array:
    return Basin.of(streamfunction).norms(streamfunction, vorticity)


def interior_indices(cells: int, most: int) -> Array:
    """Evenly spaced interior rows or columns: all of them, or fewer than `most`."""
    stride = -(-cells // most)
    return np.arange(stride, cells, stride)


def stiffness_eigenvalues(cells: int, rows: int | None = None) -> Array:
    return Waves(rows or cells, cells).stiffness


def stiffness(field: Array) -> Array:
    return grid.zero_on_walls(inversion.stiffness(field))


def vorticity_of(streamfunction: Array, *, reaching_walls: bool = False) -> Array:
    return Basin.of(streamfunction).vorticity_of(streamfunction, reaching_walls=reaching_walls)


def nearest_streamfunction(velocity: Array) -> Array:
    return Basin.of(velocity).nearest_streamfunction(velocity)
