"""Measurements of a fine flow: synthetic observations, and what a coarse grid cannot represent of them."""

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from saltflow.assimilation.flow import waves_of
from saltflow.assimilation.observations import VARIABLES
from saltflow.assimilation.stations import Stations
from saltflow.calibration import coarse
from saltflow.calibration.trajectories import path_velocity
from saltflow.model import grid
from saltflow.model.grid import Array

_MAP_POINTS = 42  # along each axis; 41 is prime, so they do not favour the coarse vertices


def lattice(columns: int, rows: int, height: float) -> tuple[Array, Array]:
    """The x and y of stations that are evenly spaced between the walls, x running fastest."""
    x, y = np.meshgrid(np.arange(1, columns + 1) / (columns + 1), height * np.arange(1, rows + 1) / (rows + 1))
    return x.ravel(), y.ravel()


def interpolate(fields: Array, x: Array, y: Array, variable: Array, height: float) -> Array:
    """Bilinear values of `[variable, y, x]` fields that reach from wall to wall."""
    indices = variable, y / height * grid.rows_of(fields), x * grid.cells_of(fields)
    return map_coordinates(fields, indices, order=1, mode="nearest")


def measure(fine: Array, x: Array, y: Array, variable: Array) -> Array:
    """What perfect instruments would read in the unfiltered flow of the streamfunction `fine`."""
    return interpolate(np.concatenate([path_velocity(fine), fine[None]]), x, y, variable, grid.height_of(fine))


def representation_variances(frames: Iterable[Array], cells: int, kind: str) -> Array:
    """`[variable, y, x]`: the mean square by which fine flows differ from the operator's reading of their truths."""
    variable, y, x = np.indices((len(VARIABLES), _MAP_POINTS, _MAP_POINTS)).reshape(3, -1)
    squares = []
    for fine in frames:
        truth, height = coarse.coarse_grain(fine, cells, kind), grid.height_of(fine)
        points = x / (_MAP_POINTS - 1), y * height / (_MAP_POINTS - 1), variable
        read = Stations(*points, grid.rows_of(truth), cells, height).read(waves_of(truth, kind))
        squares.append(np.square(measure(fine, *points) - read))
    return gaussian_filter(np.mean(squares, axis=0).reshape(-1, _MAP_POINTS, _MAP_POINTS), (0, 1, 1), mode="nearest")
