"""The local ensemble transform Kalman filter of Hunt, Kostelich and Szunyogh (2007), with the symmetric square root."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from saltflow.model.grid import Array


class Domains(Protocol):
    """The parts of the state that are analysed apart."""

    @property
    def tapers(self) -> Array:
        """`[domain, observation]`: factors on each observation's precision."""

    def combine(self, transforms: Array, anomalies: Array) -> Array:
        """Apply each domain's `[new member, old member]` matrix to its part of the anomalies."""


@dataclass(frozen=True)
class Parts:
    """Domains that are plain sets of a state's values. One domain with tapers of 1 gives the global filter."""

    tapers: Array
    domain_of_value: Array

    def combine(self, transforms: Array, anomalies: Array) -> Array:
        return np.einsum("vij,jv->iv", transforms[self.domain_of_value], anomalies)


def gaspari_cohn(distance: Array, half_width: float) -> Array:
    """Gaspari and Cohn's (1999) fifth-order taper: 1 at no distance, and 0 from two half-widths on."""
    r = np.minimum(np.asarray(distance) / half_width, 2.0)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    far = (2 - r) ** 4 * (r**2 + 2 * r - 0.5) / (12 * np.maximum(r, 1))
    return np.where(r <= 1, near, far)


def transforms(
    predicted: Array, values: Array, variances: Array, tapers: Array, inflation: float = 1.0, relaxation: float = 0.0
) -> Array:
    """`[domain, new member, old member]`: the analysis is the prior mean plus these times the prior anomalies.

    `predicted` is `[member, observation]`. `inflation` widens the analysis anomalies as far as the observations reach
    them, and `relaxation` is the share of the prior anomalies that they keep.
    """
    members, mean = len(predicted), predicted.mean(axis=0)
    seen, innovations = ((predicted - mean) / np.sqrt(variances)).T.copy(), (values - mean) / np.sqrt(variances)
    information = np.empty((len(tapers), members, members))
    for domain, taper in enumerate(tapers):
        near = np.flatnonzero(taper)
        local = seen[near] * np.sqrt(taper[near])[:, None]
        information[domain] = local.T @ local
    eigenvalues, vectors = np.linalg.eigh(information)
    shrinking = (members - 1) / (members - 1 + np.maximum(eigenvalues, 0))
    pull = np.einsum("dm,dmk->dk", (tapers * innovations) @ seen, vectors)
    shift = np.einsum("dmk,dk->dm", vectors, pull * shrinking / (members - 1))
    factors = relaxation + (1 - relaxation) * np.sqrt(shrinking)
    factors *= 1 + (inflation - 1) * tapers.max(axis=1, initial=0)[:, None]
    return (vectors * factors[:, None, :]) @ vectors.transpose(0, 2, 1) + shift[:, None, :]


def _rotation(members: int, random: np.random.Generator) -> Array:
    """A uniformly random orthogonal matrix that keeps the mean."""
    from scipy.linalg import helmert
    from scipy.stats import ortho_group

    contrasts = helmert(members)
    return contrasts.T @ ortho_group.rvs(members - 1, random_state=random) @ contrasts + 1 / members


def analyse(
    states: Array,
    predicted: Array,
    values: Array,
    variances: Array,
    domains: Domains,
    *,
    inflation: float = 1.0,
    relaxation: float = 0.0,
    rotate_with: np.random.Generator | None = None,
) -> Array:
    """The members after seeing `values`, whose errors are independent with these `variances`."""
    matrices = transforms(predicted, values, variances, domains.tapers, inflation, relaxation)
    if rotate_with is not None:
        matrices = _rotation(len(states), rotate_with) @ matrices
    mean = states.mean(axis=0)
    return mean + domains.combine(matrices, states - mean)
