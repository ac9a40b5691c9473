"""The mean flow of the calibration period, and a forecast that needs no model: anomalies damped towards that mean."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array

FITTED_CELLS = 32  # the damping is fitted on a lattice of this size
_MOST_LAGS = 40


@dataclass(frozen=True)
class Climate:
    """Maps are `[..., y, x]` and series `[..., lag]`, with the same leading axes, such as variable and layer."""

    mean: Array
    pattern: Array  # the variance at each vertex, over its mean in open water
    lags_ett: Array  # from 0
    memory: Array  # the share of an anomaly that is left after each lag
    variance: Array  # of the damped forecast's error, in the mean over open water

    def __getitem__(self, index: slice | int | tuple[slice | int, ...]) -> "Climate":
        return Climate(self.mean[index], self.pattern[index], self.lags_ett, self.memory[index], self.variance[index])

    def at(self, lead_ett: float) -> tuple[Array, Array]:
        """The memory and the variance."""
        weights = np.array([np.interp(lead_ett, self.lags_ett, each) for each in np.eye(len(self.lags_ett))])
        memory, variance = self.memory @ weights, self.variance @ weights
        if (times := lead_ett / self.lags_ett[-1]) <= 1:
            return memory, variance
        # Past the longest lag that the record can show, go on as a first-order autoregression.
        kept = np.minimum(memory, 1 - 1e-9) ** 2
        return memory**times, variance * (1 - kept**times) / (1 - kept)

    def forecast(self, start: Array, lead_ett: float) -> tuple[Array, Array]:
        """The mean and the standard deviation of a normal law, from the fields at the `start`."""
        memory, variance = (each[..., None, None] for each in self.at(lead_ett))
        return start - (1 - memory) * (start - self.mean), np.sqrt(variance * self.pattern)


def _fit(series: Array, lags: Array) -> tuple[Array, Array]:
    """The memory and the error's variance at each lag, from trial forecasts within `series`, `[time, point]`.

    Each trial knows only the mean of its own past. The whole period's mean holds a part of the answer, so with it a
    short record would seem to forget too fast, and the spread would be too small.
    """
    past = np.cumsum(series, axis=0, dtype=float) / np.arange(1, len(series) + 1)[:, None]
    fitted = []
    for lag in lags:
        starts = np.arange((len(series) - lag) // 2, len(series) - lag)
        before, after = series[starts] - past[starts], series[starts + lag] - past[starts]
        size = np.vdot(before, before)
        memory = np.clip(np.vdot(before, after) / size, 0, 1) if size else 1.0
        fitted.append((memory, np.mean(np.square(after - memory * before))))
    memories, variances = np.transpose(fitted)
    return memories, variances


def fit_climate(basin: Basin, frames: Iterable[Array], every_ett: float) -> Climate:
    """From two or more frames `[..., y, x]`, `every_ett` apart. Each of their fields is fitted on its own."""
    mean = squares = np.zeros(())
    thinned = []
    for count, frame in enumerate(frames, 1):
        departure = frame - mean
        mean, squares = mean + departure / count, squares + np.square(departure) * (count - 1) / count
        thinned.append(basin.interior(frame, FITTED_CELLS).astype("f4"))
    lags = np.unique([0, *np.rint(np.geomspace(1, len(thinned) // 2, _MOST_LAGS)).astype(int)])
    memory, variance = np.empty((2, *mean.shape[:-2], len(lags)))
    for field in np.ndindex(mean.shape[:-2]):
        memory[field], variance[field] = _fit(np.stack([each[field] for each in thinned]), lags)
    typical = basin.interior(squares, FITTED_CELLS).mean(axis=-1)[..., None, None]
    return Climate(mean, squares / np.where(typical > 0, typical, 1), every_ett * lags, memory, variance)
