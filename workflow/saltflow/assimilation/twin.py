"""A twin experiment: where its instruments lie, what they read in a fine flow, and what a coarse grid misses of it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from saltflow.assimilation.filter_model import stations_in, waves_of
from saltflow.calibration.coarse import coarse_grain
from saltflow.errors import InputError
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.observations.records import HEIGHT, QUANTITIES, TIME_DECIMALS, VARIABLES, Fate, Observations

IsWater = Callable[[Array], Array]  # of [(x, y), place]
_MOST_CANDIDATES = 4_000_000
_STREAM = 3
_MAP = Basin(41)  # a lattice that is stretched over the basin; 41 is prime, so it does not favour the coarse vertices
_ON_LAND = 1e-6  # the weight of a point there, which reads the nearest water

_coarser = lru_cache(maxsize=4)(Basin.coarser)


def lattice(columns: int, rows: int, height: float) -> tuple[Array, Array]:
    """The x and y of stations that are evenly spaced between the walls, x running fastest."""
    x, y = np.meshgrid(np.arange(1, columns + 1) / (columns + 1), height * np.arange(1, rows + 1) / (rows + 1))
    return x.ravel(), y.ravel()


def centres(columns: int, height: float) -> Array:
    """`[(x, y), place]`: the middles of nearly square tiles, which are evenly spaced round a channel too."""
    rows = max(1, round(columns * height))
    return np.reshape(
        np.meshgrid((np.arange(columns) + 0.5) / columns, height * (np.arange(rows) + 0.5) / rows), (2, -1)
    )


def spread(count: int, height: float, is_water: IsWater) -> Array:
    """Exactly `count` places, from the coarsest tiles that have so many in water."""
    columns = max(1, math.isqrt(int(count / height)) - 1)
    while (places := centres(columns, height)).shape[1] < _MOST_CANDIDATES:
        wet = np.flatnonzero(is_water(places))
        if len(wet) >= count:
            return places[:, wet[((np.arange(count) + 0.5) * len(wet) / count).astype(int)]]
        columns += 1 + columns // 50
    raise InputError(f"the basin has too little water for {count} stations; list their places in `stations`")


def scattered(count: int, height: float, is_water: IsWater, random: np.random.Generator) -> Array:
    places, drawn = np.empty((2, 0)), 0
    while places.shape[1] < count:
        drawn += count
        if drawn > _MOST_CANDIDATES:
            raise InputError("the basin has no water away from its walls; set withheld_stations to 0")
        tried = (random.uniform(0.05, 0.95, (count, 2)) * [1, height]).T
        places = np.hstack([places, tried[:, is_water(tried)]])
    return places[:, :count]


@dataclass(frozen=True)
class Orbit:
    """Straight passes at equal intervals, northward and southward in turn. Each takes no time."""

    repeat_ett: float
    passes: int
    spacing: float
    angle: float  # degrees from north
    frames_ett: float  # between the frames that can be observed

    def _track(self, number: int, height: float, periodic: bool) -> Array:
        southward, count = number % 2, (self.passes + 1 - number % 2) // 2
        # Like a satellite's, each pass lies far from the one before, and later ones fill the gaps.
        stride = next(each for each in range(max(1, round(0.38 * count)), count + 1) if math.gcd(each, count) == 1)
        share = (number // 2 * stride % count + 0.25 + southward / 2) / count
        slope = math.tan(math.radians(self.angle))
        step = self.spacing / math.hypot(1, slope)
        y = np.arange(min(step, height) / 2, height, step)
        overhang = 0 if periodic else slope * height
        x = share * (1 + overhang) - overhang / 2 + (y - height / 2) * (-slope if southward else slope)
        return np.stack([x % 1, y]) if periodic else np.stack([x, y])[:, (x > 0) & (x < 1)]

    def places(self, time_ett: float, height: float, periodic: bool) -> Array:
        """Of the passes whose nearest frame is the one at this time."""
        first, end = (
            math.ceil((time_ett + side * self.frames_ett) * self.passes / self.repeat_ett - 1e-6)
            for side in (-0.5, 0.5)
        )
        numbers = sorted({number % self.passes for number in range(first, min(end, first + self.passes))})
        return np.hstack([np.empty((2, 0)), *(self._track(number, height, periodic) for number in numbers)])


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
            return spread(self.count, height, partial(in_water, basin, self.cells))
        if not isinstance(self.stations, int):
            return np.transpose(self.stations)
        if basin.periodic:
            return centres(self.stations, height)
        return np.array(lattice(self.stations, max(1, round((self.stations + 1) * height) - 1), height))

    def rows(self, time_ett: float, basin: Basin) -> Observations:
        """What is observed at that time, with values of 0."""
        is_water, parts = partial(in_water, basin, self.cells), []
        withheld = scattered(self.withheld, basin.height, is_water, self._random())
        for variable in sorted(map(QUANTITIES.index, self.error_std)):
            if variable == HEIGHT and self.tracks:
                given = Orbit(**self.tracks).places(time_ett, basin.height, basin.periodic)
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
    stations, squares = stations_in(coarse.waves, *points, basin.height, layer), []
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
