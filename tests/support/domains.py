"""Domains for the LETKF in models other than the flow."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.stats import ortho_group


@dataclass(frozen=True)
class Parts:
    """Plain sets of a state's values. One domain with tapers of 1 gives the global filter."""

    tapers: np.ndarray
    domain_of_value: np.ndarray

    def combine(self, transforms, anomalies):
        return np.einsum("vij,jv->iv", transforms[self.domain_of_value], anomalies)


def inflated_and_rotated(states, inflation, random):
    """As DAPPER treats an analysis. The rotation is uniformly random, and keeps the mean."""
    contrasts, mean = helmert(len(states)), states.mean(axis=0)
    rotation = contrasts.T @ ortho_group.rvs(len(states) - 1, random_state=random) @ contrasts
    return mean + inflation * rotation @ (states - mean)
