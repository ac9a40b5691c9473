"""Intervals from resampling the start dates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from saltflow.files.product import described
from saltflow.model.grid import Array

PERCENTILES = (2.5, 97.5)


def ratio(numerator: Array, denominator: Array) -> Array:
    """NaN where the denominator is zero, as at lead 0 of an exact start."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def bound_coordinate() -> dict[str, xr.Variable]:
    return {"percentile": described("percentile", PERCENTILES, "percentile of the bootstrap over start dates")}


@dataclass(frozen=True)
class Bootstrap:
    samples: int
    seed: int

    def estimate(self, statistic: Callable[..., Array], *by_start: Array) -> tuple[Array, Array]:
        """A function of means over starts, `[lead]`, and its 95% interval, `[percentile, lead]`.

        All arguments are resampled alike, so comparisons are paired. With one start the interval is NaN.
        """
        value, starts = statistic(*(values.mean(axis=0) for values in by_start)), len(by_start[0])
        if starts < 2:
            return value, np.full((len(PERCENTILES), *value.shape), np.nan)
        weights = (
            np.random.default_rng(self.seed).multinomial(starts, np.full(starts, 1 / starts), self.samples) / starts
        )
        return value, np.percentile(statistic(*(weights @ values for values in by_start)), PERCENTILES, axis=0)
