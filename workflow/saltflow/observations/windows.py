"""Gathers observations into windows of time. A filter makes one analysis for each, at its last observation."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from saltflow.model.grid import Array
from saltflow.observations.records import TIME_DECIMALS, Observations

WINDOW_ETT = 0.4
_PAUSE = 2.0  # times what a window has lasted so far
_TOP_SPEED = 1.0  # basin widths in an ett: twice that of the fastest water
_APART = 1e3  # basin widths, so that no place of one variable is near a place of another


def _revisits(earlier: Observations, later: Observations) -> bool:
    """Whether an instrument may have reported in both. Many drifters have no names, so this goes by place."""
    before, now = (np.column_stack([each.x, each.y, _APART * each.variable]) for each in (earlier, later))
    reach = _TOP_SPEED * (later.time_ett[0] - earlier.time_ett[0])
    return bool(np.linalg.norm(before[0] - now[0]) <= reach or KDTree(before).query(now)[0].min() <= reach)


def ends(times: Array, window_ett: float) -> Array:
    """For each of the ordered `times`, the last in its window. A window opens with the first that no other holds."""
    found, first = np.array(times, dtype=float), 0
    while first < len(found):
        last = _last_within(found, first, window_ett)
        found[first : last + 1], first = found[last], last + 1
    return found


def _last_within(times: Array, first: int, window_ett: float) -> int:
    length = max(0.0, window_ett - 1.5 * 10.0**-TIME_DECIMALS)  # times are rounded
    return int(np.searchsorted(times, times[first] + length, "right")) - 1


def analysis_times(seen: Observations, window_ett: float | None = None) -> Array:
    """For each of `seen`, which are in order of time, the time of the analysis that takes it.

    Without `window_ett`, a window also closes when the instruments pause and then start on their next round, so those
    that report together have a window for each time. Later observations can change no window but the last.
    """
    if window_ett is not None:
        return ends(seen.time_ett, window_ett)
    times, counts = np.unique(seen.time_ett, return_counts=True)
    rows, found, first = np.append(0, np.cumsum(counts)), times.copy(), 0
    while first < len(times):
        last = _last_within(times, first, WINDOW_ETT)
        for index in range(first, last):
            pauses = times[index + 1] - times[index] > _PAUSE * (times[index] - times[first])
            if pauses and _revisits(seen[rows[first] : rows[index + 1]], seen[rows[index + 1] : rows[index + 2]]):
                last = index
                break
        found[first : last + 1], first = times[last], last + 1
    return np.repeat(found, counts)


def slices(analysis_ett: Array) -> Iterator[slice]:
    """The rows of each window in turn."""
    firsts = np.unique(analysis_ett, return_index=True)[1].tolist()
    return (slice(*pair) for pair in pairwise([*firsts, len(analysis_ett)]))
