"""Gathers observations for a filter, which makes one analysis for each window of time, at its last observation.

In a dense window, such as a radar's map, the values of each variable in each cell of the coarse grid count as one.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from saltflow.geometry.grid import Array
from saltflow.geometry.layers import MOST_LAYERS
from saltflow.observations.records import QUANTITIES, TIME_DECIMALS, Fate, Observations

WINDOW_ETT = 0.4
_PAUSE = 2.0  # times what a window has lasted so far
_TOP_SPEED = 1.0  # basin widths in an ett: twice that of the fastest water
_APART = 1e3  # basin widths, so that no place of one variable is near a place of another
_LEAST_VALUES, _CROWD = 100, 4
_SHARED = 0.3  # of the variance of representation, which a cell's values have in common; the gyre has 0.1 to 0.26


def _revisits(earlier: Observations, later: Observations) -> bool:
    """Whether an instrument may have reported in both. Many drifters have no names, so this goes by place."""
    before, now = (np.column_stack([each.x, each.y, _APART * each.variable]) for each in (earlier, later))
    reach = _TOP_SPEED * (later.time_ett[0] - earlier.time_ett[0])
    return bool(np.linalg.norm(before[0] - now[0]) <= reach or KDTree(before).query(now)[0].min() <= reach)


def ends(times: Array, window_ett: float, closes: Callable[[int, int], bool] | None = None) -> Array:
    """For each of the ordered `times`, the last in its window. A window opens with the first that no other holds.

    `closes(first, last)` says whether one that holds those indices ends early.
    """
    length = max(0.0, window_ett - 1.5 * 10.0**-TIME_DECIMALS)  # times are rounded
    found, first = np.array(times, dtype=float), 0
    while first < len(found):
        last = int(np.searchsorted(found, found[first] + length, "right")) - 1
        if closes:
            last = next((index for index in range(first, last) if closes(first, index)), last)
        found[first : last + 1], first = found[last], last + 1
    return found


def analysis_times(seen: Observations, window_ett: float | None = None) -> Array:
    """For each of `seen`, which are in order of time, the time of the analysis that takes it.

    Without `window_ett`, a window also closes when the instruments pause and then start on their next round, so those
    that report together have a window for each time. Later observations can change no window but the last.
    """
    if window_ett is not None:
        return ends(seen.time_ett, window_ett)
    times, counts = np.unique(seen.time_ett, return_counts=True)
    rows = np.append(0, np.cumsum(counts))

    def closes(first: int, last: int) -> bool:
        pauses = times[last + 1] - times[last] > _PAUSE * (times[last] - times[first])
        return pauses and _revisits(seen[rows[first] : rows[last + 1]], seen[rows[last + 1] : rows[last + 2]])

    return np.repeat(ends(times, WINDOW_ETT, closes), counts)


def slices(analysis_ett: Array) -> Iterator[slice]:
    """The rows of each window in turn."""
    firsts = np.unique(analysis_ett, return_index=True)[1].tolist()
    return (slice(*pair) for pair in pairwise([*firsts, len(analysis_ett)]))


def _boxes(seen: Observations, cells: int, height: float) -> Array:
    """A number for each variable in each layer of each cell. The rows are stretched to fill `height`."""
    rows = max(1, round(cells * height))
    column, row = (np.minimum(share * n, n - 1).astype(int) for share, n in ((seen.x, cells), (seen.y / height, rows)))
    return ((row * cells + column) * MOST_LAYERS + seen.layer) * len(QUANTITIES) + seen.variable


def is_dense(window: Observations, cells: int, height: float) -> bool:
    """Whether it offers many values, and most share their cell with several. A few close moorings do not count."""
    if len(window) < _LEAST_VALUES:
        return False
    counts = np.unique(_boxes(window[window.fate == Fate.ASSIMILATED], cells, height), return_counts=True)[1]
    return bool(counts.sum() >= _LEAST_VALUES and counts[counts >= _CROWD].sum() >= math.ceil(counts.sum() / 2))


@dataclass(frozen=True)
class Means:
    """What a filter analyses in place of some rows."""

    observations: Observations
    variances: Array  # of instrument and representation
    places: int
    weights: csr_array | None = None  # [mean, row]; None if each row stands for itself

    def of(self, values: Array) -> Array:
        """The same means of any `[..., row]` values, such as the members' own."""
        return values if self.weights is None else (self.weights @ values.T).T


def unaveraged(rows: Observations, variances: Array) -> Means:
    return Means(rows, variances, len(np.unique(rows.x + 1j * rows.y)))


def by_cell(rows: Observations, variances: Array, cells: int, height: float) -> Means:
    """Weighted by precision. Instruments err independently, but part of what the grid misses is the same for all."""
    boxes, box = np.unique(_boxes(rows, cells, height), return_inverse=True)
    shares = 1 / variances / np.bincount(box, 1 / variances)[box]
    weights = csr_array((shares, (box, np.arange(len(rows)))))
    shared = _SHARED * (variances - np.square(rows.error_std))
    means = Observations(
        time_ett=weights @ rows.time_ett,
        x=weights @ rows.x,
        y=weights @ rows.y,
        variable=boxes % len(QUANTITIES),
        value=weights @ rows.value,
        error_std=np.sqrt(weights @ (shares * np.square(rows.error_std))),
        fate=np.full(len(boxes), Fate.ASSIMILATED),
        layer=boxes // len(QUANTITIES) % MOST_LAYERS,
    )
    of_means = weights @ (shares * (variances - shared)) + np.square(weights @ np.sqrt(shared))
    return Means(means, of_means, len(np.unique(boxes // (MOST_LAYERS * len(QUANTITIES)))), weights)
