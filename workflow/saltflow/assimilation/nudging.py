"""Corrections along the climate's waves, for errors that the members do not span."""

import math
from dataclasses import dataclass

import numpy as np

from saltflow.assimilation import sea_level
from saltflow.assimilation.climate import Climate
from saltflow.assimilation.core.model_error import Misfit, ModelError
from saltflow.assimilation.flow import Flow, stations_in
from saltflow.assimilation.tuning import CLIPPED
from saltflow.model.grid import Array
from saltflow.observations.records import Observations

_LEAST_OBSERVATIONS = 8  # fewer cannot size an error that covers the basin


@dataclass(frozen=True)
class Nudging:
    """Towards the observations `used`, whose errors have these `variances`."""

    flow: Flow
    climate: Climate
    used: Observations
    variances: Array

    def model_error(self) -> ModelError:
        chosen, profiles = self.climate.error > 0, self.climate.profiles
        deviations = np.sqrt(self.climate.error[chosen])

        def add(states: Array, weights: Array) -> Array:
            waves = np.zeros((len(weights), *chosen.shape))
            waves[:, chosen] = weights * deviations
            return self.flow.shifted(
                states, waves if profiles is None else np.einsum("kpyx,mpyx->mkyx", profiles, waves)
            )

        seen = self._seen(chosen, profiles) * deviations
        return ModelError(seen - sea_level.level(seen.T, self.used, 1 / self.variances).T.reshape(len(seen), -1), add)

    def _seen(self, chosen: Array, profiles: Array | None) -> Array:
        """`[observation, pattern]`."""
        flow, used = self.flow, self.used
        stations = stations_in(flow.basin, used.x, used.y, used.variable, flow.height, used.layer)
        if profiles is None:
            return stations.waves(chosen)
        needed, (profile, y, x) = chosen.any(axis=0), np.nonzero(chosen)
        by_layer = stations.waves(np.broadcast_to(needed, chosen.shape)).reshape(len(self.used), len(profiles), -1)
        place = np.cumsum(needed).reshape(needed.shape)[y, x] - 1
        return sum(by_layer[:, layer, place] * shape[profile, y, x] for layer, shape in enumerate(profiles))

    def apply(
        self, members: Array, predicted: Array, random: np.random.Generator, least_size: float = 0.0
    ) -> tuple[Array, float]:
        """Members with a draw of the model error given their misses, and its size; 0 if they are left as they are.

        They are, unless their mean misses the observations by clearly more than chance.
        """
        misses, count = self.used.value - predicted, len(self.used)
        excess = np.minimum(np.square(misses.mean(axis=0)) / self.variances, CLIPPED).mean() - 1
        if count < _LEAST_OBSERVATIONS or excess < 0.2 + 4 * math.sqrt(2 / count):
            return members, 0.0
        error = self.model_error()
        misfit = Misfit(self.variances, error, misses.mean(axis=0, keepdims=True))
        if misfit.size <= least_size:
            return members, 0.0
        return error.add(members, misfit.draw(misses, random)), misfit.size
