"""Intervals from resampling the starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from saltflow.geometry.grid import Array
from saltflow.products.variables import Quantity, described, numbering

PERCENTILES = (2.5, 97.5)
LEAST_STARTS = 5  # with fewer, an interval of a skewed score covers too little or says nothing
_NUDGE = 1e-6


def ratio(numerator: Array, denominator: Array) -> Array:
    """NaN where the denominator is zero, as at lead 0 of an exact start."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def bound_coordinate() -> dict[str, xr.Variable]:
    return numbering("percentile", PERCENTILES, "percentile of the bootstrap over start dates")


def with_interval(
    name: str, along: tuple[str, ...], estimate: tuple[Array, Array], meaning: str, quantity: Quantity
) -> dict[str, xr.Variable]:
    """The variables of an estimate: `name`, and `name_interval`."""
    of_interval = replace(quantity, counterparts=tuple(f"{each}_interval" for each in quantity.counterparts))
    bounds = described(("percentile", *along), estimate[1], f"{meaning}, 95% interval", of_interval)
    return {name: described(along, estimate[0], meaning, quantity), f"{name}_interval": bounds}


def interval_text(scores: xr.Dataset, name: str, factor: float = 1.0) -> str:
    """One number with any interval, such as `0.46 (0.39 to 0.61)`. Empty if there is none."""
    if name not in scores or np.isnan(scores[name]):
        return ""
    low, high = factor * scores[f"{name}_interval"].values
    return f"{factor * float(scores[name]):.2f}" + (f" ({low:.2f} to {high:.2f})" if np.isfinite(low) else "")


def _with_error(statistic: Callable[..., Array], weights: Array, by_start: Sequence[Array]) -> tuple[Array, Array]:
    """For each row of weights, the statistic of the weighted means and its standard error, by the delta method."""
    mean = partial(np.tensordot, weights, axes=1)
    means = [mean(values) for values in by_start]
    value, slopes = statistic(*means), []
    for index, values in enumerate(by_start):
        step = _NUDGE * np.abs(values).mean(axis=0)
        nudged = statistic(*means[:index], means[index] + step, *means[index + 1 :])
        slopes.append(np.where(step > 0, ratio(nudged - value, step), 0))
    centred = [values - values.mean(axis=0) for values in by_start]
    variance = sum(
        slopes[i] * slopes[j] * (mean(a * b) - mean(a) * mean(b))
        for (i, a), (j, b) in product(enumerate(centred), repeat=2)
    )
    return value, np.sqrt(np.maximum(variance, 0) / (len(by_start[0]) - 1))


@dataclass(frozen=True)
class Bootstrap:
    samples: int
    seed: int

    def estimate(self, statistic: Callable[..., Array], *by_start: Array) -> tuple[Array, Array]:
        """A function of means over starts, `[...]`, and its 95% interval, `[percentile, ...]`.

        The interval is the studentised bootstrap's, and no narrower on either side than Student's. All arguments are
        resampled alike, so comparisons are paired. With too few starts it is NaN.
        """
        value, starts = statistic(*(values.mean(axis=0) for values in by_start)), len(by_start[0])
        if starts < LEAST_STARTS:
            return value, np.full((len(PERCENTILES), *value.shape), np.nan)
        even = np.full(starts, 1 / starts)
        weights = np.random.default_rng(self.seed).multinomial(starts, even, self.samples) / starts
        _, error = _with_error(statistic, even, by_start)
        resampled, errors = _with_error(statistic, weights, by_start)
        # A resample of equal values, as of shares or capture times, has no error of its own to be scaled by.
        scaled = np.nan_to_num(ratio(resampled - value, np.where(errors > 1e-4 * error, errors, error)))
        below, above = np.percentile(scaled, PERCENTILES, axis=0)
        student = stdtrit(starts - 1, PERCENTILES[1] / 100)
        low, high = value - error * np.maximum(above, student), value + error * np.maximum(-below, student)
        never_negative = np.all([values.min(axis=0) >= 0 for values in by_start], axis=0)
        # A few starts tend to miss the long tail of a positive score; Student's interval for its log allows for that.
        tail = np.nan_to_num(value * np.exp(ratio(student * error, np.where(never_negative, value, 0))), nan=-np.inf)
        return value, np.stack([np.where(never_negative, np.maximum(low, 0), low), np.maximum(high, tail)])
