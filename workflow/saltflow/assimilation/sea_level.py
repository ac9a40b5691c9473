"""Sea level is measured from an unknown datum, so each window's observations say nothing of its basin-wide mean."""

import numpy as np

from saltflow.model.grid import Array
from saltflow.observations.records import HEIGHT, Fate, Observations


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
