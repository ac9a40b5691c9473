"""Measurements of a fine flow: synthetic observations, and what a coarse grid cannot represent of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from saltflow.assimilation import layouts
from saltflow.assimilation.flow import stations_in, waves_of
from saltflow.assimilation.layouts import lattice
from saltflow.calibration.coarse import coarse_grain
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.observations.records import HEIGHT, QUANTITIES, TIME_DECIMALS, VARIABLES, Fate, Observations

_STREAM = 3
_MAP = Basin(41)  # a lattice that is stretched over the basin; 41 is prime, so it does not favour the coarse vertices
_ON_LAND = 1e-6  # the weight of a point there, which reads the nearest water

_coarser = lru_cache(maxsize=4)(Basin.coarser)


def interpolate(
    fields: Array, x: Array, y: Array, variable: Array, height: float, basin: Basin = _MAP, layer: Array | int = 0
) -> Array:
    """Bilinear values of `[variable, y, x]` or `[variable, layer, y, x]` fields that reach from wall to wall."""
    sampled = basin.sample(fields.reshape(-1, *fields.shape[-2:]), np.stack([x, y]), height)
    return sampled.reshape(len(fields), -1, len(x))[variable, layer, np.arange(len(x))]


def flow_fields(basin: Basin, streamfunction: Array) -> Array:
    """`[variable, *shape]`."""
    psi = basin.levelled(streamfunction) if basin.layers else streamfunction
    return np.array([*basin.velocity(streamfunction, along_walls=True), psi])


def measure(fine: Array, x: Array, y: Array, variable: Array, basin: Basin, layer: Array | int = 0) -> Array:
    """What perfect instruments would read in the unfiltered flow of the streamfunction `fine`."""
    return interpolate(flow_fields(basin, fine), x, y, variable, basin.height, basin, layer)


def in_water(basin: Basin, cells: int | None, places: Array) -> Array:
    """Both of the fine `basin` and of the filter's, `cells` across."""
    if basin.wet is None:
        return np.ones(places.shape[1], bool)
    return basin.in_water(places) & _coarser(basin, cells or basin.cells).in_water(places, basin.height)


@dataclass(frozen=True)
class Network:
    seed: int
    stations: int | list[list[float]]  # so many across the basin, about as far apart along y; or each x and y
    withheld: int  # further stations, placed at random, that serve only to score the filter
    error_std: Mapping[str, float]  # of each variable that is observed
    count: int | None = None  # of stations in all, in place of `stations`
    layers: Sequence[int] = (0,)
    tracks: Mapping[str, Any] | None = None  # the fields of an `Orbit`, which then observes the sea level
    cells: int | None = None  # of the filter, whose coast the instruments keep off too

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_STREAM, *key)))

    def _stations(self, basin: Basin) -> Array:
        height = basin.height
        if self.count:
            return layouts.spread(self.count, height, partial(in_water, basin, self.cells))
        if not isinstance(self.stations, int):
            return np.transpose(self.stations)
        if basin.periodic:
            return layouts.centres(self.stations, height)
        return np.array(lattice(self.stations, max(1, round((self.stations + 1) * height) - 1), height))

    def rows(self, time_ett: float, basin: Basin) -> Observations:
        """What is observed at that time, with values of 0."""
        is_water, parts = partial(in_water, basin, self.cells), []
        withheld = layouts.scattered(self.withheld, basin.height, is_water, self._random())
        for variable in sorted(map(QUANTITIES.index, self.error_std)):
            if variable == HEIGHT and self.tracks:
                given = layouts.Orbit(**self.tracks).places(time_ett, basin.height, basin.periodic)
            else:
                given = self._stations(basin)
            x, y = np.hstack([given[:, is_water(given)], withheld])
            fate = np.where(np.arange(len(x)) < len(x) - self.withheld, Fate.ASSIMILATED, Fate.WITHHELD)
            time, error = round(time_ett, TIME_DECIMALS), self.error_std[QUANTITIES[variable]]
            for layer in (0,) if variable == HEIGHT else sorted(self.layers):
                parts.append(np.broadcast_arrays(float(time), x, y, variable, 0.0, float(error), fate, layer))
        return Observations(*map(np.concatenate, zip(*parts, strict=True)))

    def observe(self, fine: Array, step: int, time_ett: float, basin: Basin | None = None) -> Observations:
        """The errors depend only on the seed, the fine `step`, the variable and the row's place in the list."""
        basin = Basin.of(fine, basin)
        rows = self.rows(time_ett, basin)
        counts = zip(*np.unique(rows.variable, return_counts=True), strict=True)
        normals = np.concatenate([self._random(step, int(index)).standard_normal(count) for index, count in counts])
        exact = measure(fine, rows.x, rows.y, rows.component, basin, rows.layer)
        return replace(rows, value=exact + rows.error_std * normals)


def representation_variances(basin: Basin, frames: Iterable[Array], cells: int, kind: str) -> Array:
    """`[variable, ..., y, x]`: the mean square by which fine flows differ from the readings of their truths."""
    variable, layer, y, x = np.indices((len(VARIABLES), basin.layer_count, *_MAP.shape)).reshape(4, -1)
    points, coarse = (x / _MAP.cells, y * basin.height / _MAP.rows, variable), basin.coarser(cells)
    stations, squares = stations_in(coarse, *points, basin.height, layer), []
    for fine in frames:
        read = stations.read(waves_of(coarse, coarse_grain(fine, cells, kind, basin=basin), kind))
        squares.append(np.square(measure(fine, *points, basin, layer) - read))

    def smoothed(values: Array) -> Array:
        maps = values.reshape(len(VARIABLES), *basin.shape[:-2], *_MAP.shape)
        return gaussian_filter(maps, 1, mode="nearest", axes=(-2, -1))

    if basin.wet is None:
        return smoothed(np.mean(squares, axis=0))
    weights = np.where(in_water(basin, cells, np.stack(points[:2])), 1, _ON_LAND)
    return smoothed(weights * np.mean(squares, axis=0)) / smoothed(weights)
