"""What a filter takes from the calibration period."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from saltflow.assimilation.flow import waves_of
from saltflow.errors import InputError
from saltflow.model.basin import Basin
from saltflow.model.grid import Array

_MOST_WAVES_OF_ERROR = 1500
_CHANGE_ETT = 2.0


@dataclass(frozen=True)
class Climate:
    """Arrays have an entry for each of the basin's waves."""

    mean: Array
    unresolved: Array  # variances of the shortest waves, a guide to what lies beyond the grid
    error: Array  # variances of the waves in a forecast's error, up to a factor; 0 for those that hardly count
    eddy_length: float  # rms speed over rms vorticity, of the departures from the mean
    largest: Array  # [variable]: the greatest magnitude that was reached


def climate_of(basin: Basin, history: Array, every_ett: float, kind: str) -> Climate:
    waves, shortness = waves_of(basin, history, kind), basin.waves.shortness
    squared_number = np.square(np.pi * basin.cells * shortness)
    energy = waves.var(axis=0) * squared_number
    if not energy.sum() > 1e-20 * np.sum(np.square(waves[0]) * squared_number):
        raise InputError("history does not vary in time, so it gives no spread to start from; is the flow steady?")
    # A forecast errs in the waves that change while it runs.
    lag = int(np.clip(round(_CHANGE_ETT / every_ett), 1, len(waves) // 2))
    change = np.square(waves[lag:] - waves[:-lag]).mean(axis=0) * squared_number
    change = gaussian_filter(change, 1.0, mode="nearest", axes=(-2, -1))
    change[change < np.sort(change, axis=None)[-_MOST_WAVES_OF_ERROR:][0]] = 0
    speed = max(np.abs(basin.velocity(frame)).max() for frame in history)
    return Climate(
        mean=waves.mean(axis=0),
        unresolved=np.square(waves).mean(axis=0) * (shortness > 0.5),
        error=change / squared_number,
        eddy_length=float(np.sqrt(energy.sum() / np.sum(energy * squared_number))),
        largest=np.array([speed, speed, np.abs(history).max()]),
    )


def first_truths(history: Array, members: int, random: np.random.Generator) -> Array:
    """Frames from equal stretches of the history; where it has too few, also mixtures with its mean and covariance.

    Its last fifth is left out: those frames are nearly the truth at the start, which would flatter the filter.
    """
    history = history[: len(history) - len(history) // 5]
    count = min(members, len(history))
    frames = history[((np.arange(count) + random.random()) * len(history) / count).astype(int)]
    mean, weights = history.mean(axis=0), random.standard_normal((members - count, len(history)))
    mixtures = mean + np.tensordot(weights / np.sqrt(len(history) - 1), history - mean, axes=1)
    return random.permutation(np.concatenate([frames, mixtures]))
