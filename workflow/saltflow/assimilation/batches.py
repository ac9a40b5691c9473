"""The observations that one analysis takes: how many they may be, and the datum of their sea level.

Sea level is measured from an unknown datum, so each window's observations say nothing of its basin-wide mean.
"""

import numpy as np

from saltflow.errors import InputError, at
from saltflow.geometry.grid import Array
from saltflow.observations import windows
from saltflow.observations.records import HEIGHT, Fate, Observations

MOST_VALUES = 200_000  # nudging takes some 40 kB for each


def check_sizes(seen: Observations, analysis_ett: Array, cells: int, height: float, average: bool) -> None:
    """Refuse a window with too many values. Those that will be averaged count as their means."""
    for rows in windows.slices(analysis_ett):
        if rows.stop - rows.start <= MOST_VALUES:
            continue
        offered = seen[rows][seen.fate[rows] == Fate.ASSIMILATED]
        if average and windows.is_dense(offered, cells, height):
            offered = windows.by_cell(offered, np.square(offered.error_std) + 1, cells, height).observations
        if len(offered) > MOST_VALUES:
            raise InputError(
                f"the analysis {at(analysis_ett[rows.start])} would take {len(offered):,} values, and the limit "
                f"is {MOST_VALUES:,}; thin the observations, or shorten window_ett"
                + ("" if average else ", or set average to true")
            )


def rough_datum(seen: Observations, mean: Array) -> Array:
    """For each row, what brings the members' `mean` to the observed level, whatever a few wild values say."""
    is_height = seen.variable == HEIGHT
    if not is_height.any():
        return np.zeros(len(seen))
    offered = is_height & (seen.fate == Fate.ASSIMILATED)
    return is_height * np.median((seen.value - mean)[offered if offered.any() else is_height])


def level(values: Array, seen: Observations, precisions: Array) -> Array:
    """`[..., row]`: at each row of sea level, the mean of `values` over those rows; 0 at the others."""
    is_height = seen.variable == HEIGHT
    if not is_height.any():
        return np.zeros(len(seen))
    weights = is_height * precisions
    weights = weights if weights.any() else is_height
    return np.multiply.outer(values @ weights / weights.sum(), is_height)


def on_datum(readings: Array, seen: Observations, precisions: Array) -> Array:
    """Each member's `[..., row]` readings, raised by the constant that fits the observed sea level best."""
    return readings + level(seen.value - readings, seen, precisions)
