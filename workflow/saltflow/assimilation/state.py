"""What a cycle leaves behind: the members, what the filter has learnt from its innovations, and the results."""

import math
from dataclasses import dataclass, replace

import numpy as np

from saltflow.geometry.grid import Array

_RELAXATION, _AMPLITUDE = 0.57, 0.6
_SPREAD_RATE, _SPREAD_BOUNDS = 0.3, (-1.5, 1.5)
_SPREAD_LESSON = -0.05, 0.5  # a wide start must not teach the filter to be narrow for long after
_SPREAD_RETURN, _ERROR_RETURN = 0.08, 0.25  # draw each back to 0 where the innovations cannot tell them apart
_ERROR_RATE, _ERROR_BOUNDS = 0.2, (-4.0, 4.6)
_FULL_SAMPLE = 50  # observations; fewer teach less
_NETWORK_ETT = 0.4  # stations that report within about this time count as one network
_REACH = 4.3  # eddy lengths
CLIPPED = 16.0  # squared deviations, so that one wild value teaches little
MEDIAN_DEVIATION = 0.6745  # of a standard normal

BY_OBSERVATION = {
    "fate": "0 if assimilated, 1 if withheld, 5 if a gross outlier",
    "forecast": "mean of the members before the analysis",
    "forecast_spread": "standard deviation of the members before the analysis",
    "analysis": "mean of the members after the analysis",
    "analysis_spread": "standard deviation of the members after the analysis",
    "climate": "mean over the calibration period",
    "representation_std": "standard deviation of the error of representation",
    "datum": "for sea level, what is added to the analysis's top streamfunction to compare them; otherwise 0",
}
DIAGNOSTICS = {
    "amplitude": "factor on the noise",
    "half_width": "half-width of the taper, in basin widths",
    "relaxation": "share of the prior anomalies that is kept",
    "model_error": "size of the additive model error, over the flow's usual change",
    "effective_size": "effective sample size before tempering",
    "stages": "tempering stages",
    "acceptance": "share of the jitter's moves that were accepted",
}


@dataclass(frozen=True)
class Tuning:
    """What a filter has learnt. Each analysis uses only what was learnt before it."""

    spread: float = 0.0  # above 0 while the members have been too sure of themselves
    error: float = 0.0  # the logarithm of the factor on the variance of representation
    surprise: float = 1.0  # the size of recent innovations, over what was expected of them
    stations: float = 0.0

    @property
    def relaxation(self) -> float:
        odds = _RELAXATION / (1 - _RELAXATION) * math.exp(self.spread)
        return odds / (1 + odds)

    @property
    def amplitude(self) -> float:
        return _AMPLITUDE * math.exp(self.spread / 2)

    def relaxation_given(self, deviations: Array, shares: Array) -> float:
        """Less, at once, if the members are too wide beyond doubt, as they are after a climatological start."""
        most = np.minimum(np.square(deviations), CLIPPED).mean() + 2 * math.sqrt(2 / len(deviations))
        return self.relaxation * float(np.clip(1 + (most - 1) / max(shares.mean(), 0.2), 0.25, 1))

    def half_width(self, eddy_length: float, area: float, members: int) -> float:
        """Between the stations' spacing and the eddies' reach; more members can tell more distant correlations."""
        spacing = math.sqrt(area / max(self.stations, 1.0))
        return math.sqrt(spacing * _REACH * eddy_length) * (members / 32) ** 0.25

    def with_network(self, stations: int, since_ett: float) -> "Tuning":
        return replace(self, stations=stations + self.stations * max(0.0, 1 - since_ett / _NETWORK_ETT))

    def with_surprise(self, deviations: Array) -> "Tuning":
        """`deviations` are innovations over their expected size. A few cannot outvote the past."""
        share = len(deviations) / (len(deviations) + 8)
        found = float(np.clip(np.median(np.abs(deviations)) / MEDIAN_DEVIATION, 1, 100))
        return replace(self, surprise=self.surprise ** (1 - share) * found**share)

    def with_spread(self, deviations: Array, shares: Array) -> "Tuning":
        """`shares` are the members' part of each innovation's expected variance."""
        excess = np.clip(np.mean(shares * (np.minimum(np.square(deviations), CLIPPED) - 1)), *_SPREAD_LESSON)
        change = _SPREAD_RATE * min(1, len(deviations) / _FULL_SAMPLE) * (excess - _SPREAD_RETURN * self.spread)
        return replace(self, spread=float(np.clip(self.spread + change, *_SPREAD_BOUNDS)))

    def with_error(self, products: Array, shares: Array) -> "Tuning":
        """Innovation times residual has the observation's error variance as its mean (Desroziers and others, 2005).

        `products` are over the variance that was assumed, and `shares` are representation's part of that.
        """
        found = np.minimum(products, CLIPPED).mean()
        # A logarithm lets a far too large error fall quickly, but is biased for a few observations.
        excess = math.log(max(found, 0.05)) if len(products) >= _FULL_SAMPLE // 2 else found - 1
        excess = np.clip(excess / max(shares.mean(), 0.2), -3, 1.5)
        error = self.error + _ERROR_RATE * min(1, len(products) / _FULL_SAMPLE) * (excess - _ERROR_RETURN * self.error)
        return replace(self, error=float(np.clip(error, *_ERROR_BOUNDS)))


@dataclass(frozen=True)
class State:
    """All that a later cycle needs of the earlier ones."""

    members: Array
    cycles: int = 0
    time_ett: float = math.nan
    tuning: Tuning = Tuning()


@dataclass(frozen=True)
class Cycle:
    state: State
    streamfunction: Array  # [member, *shape], coarse-grained
    by_observation: dict[str, Array]
    diagnostics: dict[str, float]  # those that apply to the method
