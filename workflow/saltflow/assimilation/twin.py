"""Measurements of a fine flow: synthetic observations, and what a coarse grid cannot represent of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from saltflow.assimilation.flow import waves_of
from saltflow.assimilation.stations import Stations
from saltflow.calibration import coarse
from saltflow.calibration.trajectories import path_velocity
from saltflow.model import grid
from saltflow.model.grid import Array
from saltflow.observations.records import TIME_DECIMALS, VARIABLES, Fate, Observations

_STREAM = 3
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


@dataclass(frozen=True)
class Network:
    seed: int
    stations: int | list[list[float]]  # so many across the basin, about as far apart along y; or each x and y
    withheld: int  # further stations, placed at random, that serve only to score the filter
    error_std: Mapping[str, float]  # of each variable that is observed

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_STREAM, *key)))

    def observe(self, fine: Array, step: int, time_ett: float) -> Observations:
        """The errors depend only on the seed, the fine `step`, the variable and the station's place in the list."""
        height = grid.height_of(fine)
        if isinstance(self.stations, int):
            given = np.array(lattice(self.stations, max(1, round((self.stations + 1) * height) - 1), height))
        else:
            given = np.transpose(self.stations)
        places = np.hstack([given, (self._random().uniform(0.05, 0.95, (self.withheld, 2)) * [1, height]).T])
        count, observed = places.shape[1], sorted(map(VARIABLES.index, self.error_std))
        (x, y), variable = np.tile(places, len(observed)), np.repeat(observed, count)
        deviation = np.repeat([self.error_std[VARIABLES[index]] for index in observed], count)
        errors = deviation * np.concatenate([self._random(step, index).standard_normal(count) for index in observed])
        fate = np.tile(np.where(np.arange(count) < given.shape[1], Fate.ASSIMILATED, Fate.WITHHELD), len(observed))
        times = np.full(len(x), round(time_ett, TIME_DECIMALS))
        return Observations(times, x, y, variable, measure(fine, x, y, variable) + errors, deviation, fate)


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
