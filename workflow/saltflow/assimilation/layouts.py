"""Where a twin's instruments lie: on a lattice, spread over the water, or along a satellite's tracks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array

IsWater = Callable[[Array], Array]  # of [(x, y), place]
_MOST_CANDIDATES = 4_000_000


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
        if len(wet := np.flatnonzero(is_water(places))) >= count:
            return places[:, wet[((np.arange(count) + 0.5) * len(wet) / count).astype(int)]]
        columns += 1 + columns // 50
    raise InputError(f"the basin has too little water for {count} stations; list their places in `stations`")


def scattered(count: int, height: float, is_water: IsWater, random: np.random.Generator) -> Array:
    places, drawn = np.empty((2, 0)), 0
    while places.shape[1] < count:
        if (drawn := drawn + count) > _MOST_CANDIDATES:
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
