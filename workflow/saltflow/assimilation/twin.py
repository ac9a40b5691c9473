"""Measurements of a fine flow: synthetic observations, and what a coarse grid cannot represent of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from saltflow.assimilation.flow import stations_in, waves_of
from saltflow.calibration.coarse import coarse_grain
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.observations.records import TIME_DECIMALS, VARIABLES, Fate, Observations

_STREAM = 3
_MAP = Basin(41)  # a lattice that is stretched over the basin; 41 is prime, so it does not favour the coarse vertices


def lattice(columns: int, rows: int, height: float) -> tuple[Array, Array]:
    """The x and y of stations that are evenly spaced between the walls, x running fastest."""
    x, y = np.meshgrid(np.arange(1, columns + 1) / (columns + 1), height * np.arange(1, rows + 1) / (rows + 1))
    return x.ravel(), y.ravel()


def interpolate(fields: Array, x: Array, y: Array, variable: Array, height: float, basin: Basin = _MAP) -> Array:
    """Bilinear values of `[variable, y, x]` fields that reach from wall to wall."""
    return basin.sample(fields, np.stack([x, y]), height)[variable, np.arange(len(x))]


def measure(fine: Array, x: Array, y: Array, variable: Array, basin: Basin) -> Array:
    """What perfect instruments would read in the unfiltered flow of the streamfunction `fine`."""
    return interpolate(np.array([*basin.velocity(fine, along_walls=True), fine]), x, y, variable, basin.height, basin)


@dataclass(frozen=True)
class Network:
    seed: int
    stations: int | list[list[float]]  # so many across the basin, about as far apart along y; or each x and y
    withheld: int  # further stations, placed at random, that serve only to score the filter
    error_std: Mapping[str, float]  # of each variable that is observed

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_STREAM, *key)))

    def observe(self, fine: Array, step: int, time_ett: float, basin: Basin | None = None) -> Observations:
        """The errors depend only on the seed, the fine `step`, the variable and the station's place in the list."""
        basin = Basin.of(fine, basin)
        height = basin.height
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
        return Observations(times, x, y, variable, measure(fine, x, y, variable, basin) + errors, deviation, fate)


def representation_variances(basin: Basin, frames: Iterable[Array], cells: int, kind: str) -> Array:
    """`[variable, y, x]`: the mean square by which fine flows differ from the operator's reading of their truths."""
    variable, y, x = np.indices((len(VARIABLES), *_MAP.shape)).reshape(3, -1)
    points, coarse = (x / _MAP.cells, y * basin.height / _MAP.rows, variable), basin.coarser(cells)
    stations, squares = stations_in(coarse, *points, basin.height), []
    for fine in frames:
        read = stations.read(waves_of(coarse, coarse_grain(fine, cells, kind, basin=basin), kind))
        squares.append(np.square(measure(fine, *points, basin) - read))
    return gaussian_filter(np.mean(squares, axis=0).reshape(-1, *_MAP.shape), (0, 1, 1), mode="nearest")
