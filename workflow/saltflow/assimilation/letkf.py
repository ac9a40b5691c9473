"""The local ensemble transform Kalman filter of Hunt, Kostelich and Szunyogh (2007), with the symmetric square root.

It serves any model. States are `[member, value]`.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from saltflow.geometry.grid import Array

_VALUES_IN_CACHE = 2**16


class Domains(Protocol):
    """The parts of the state that are analysed apart."""

    @property
    def tapers(self) -> Array | csr_array:
        """`[domain, observation]`: factors on each observation's precision."""

    def combine(self, transforms: Array, anomalies: Array) -> Array:
        """Apply each domain's `[new member, old member]` matrix to its part of the anomalies."""


def gaspari_cohn(distance: Array, half_width: float) -> Array:
    """Gaspari and Cohn's (1999) fifth-order taper: 1 at no distance, and 0 from two half-widths on."""
    r = np.minimum(np.asarray(distance) / half_width, 2.0)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    far = (2 - r) ** 4 * (r**2 + 2 * r - 0.5) / (12 * np.maximum(r, 1))
    return np.where(r <= 1, near, far)


class Change(NamedTuple):
    """The members gain the transpose of `onto @ back` times their anomalies. Few observations make both narrow."""

    onto: Array  # [old member, direction]
    back: Array  # [direction, new member]


def changes(predicted: Array, values: Array, variances: Array, tapers: csr_array, relaxation: float) -> list[Change]:
    """What the observations do to each domain. One with fewer observations than members costs less.

    `predicted` is `[member, observation]`, and `relaxation` is the share of the prior anomalies that are kept.
    """
    members, mean, errors = len(predicted), predicted.mean(axis=0), np.sqrt(variances)
    seen, innovations = ((predicted - mean) / errors).T.copy(), (values - mean) / errors
    counts, found = np.diff(tapers.indptr), dict[int, Change]()
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for domains in np.array_split(alike, min(len(alike), 1 + len(alike) * count * members // _VALUES_IN_CACHE)):
            entries = tapers.indptr[domains, None] + np.arange(count)
            near, roots = tapers.indices[entries], np.sqrt(tapers.data[entries])[..., None]
            local, misses = seen[near] * roots, innovations[near, None] * roots
            # The directions are the principal axes of `local`, of unit length or times the root of their eigenvalue.
            if count < members:
                eigenvalues, vectors = np.linalg.eigh(local @ local.mT)
                directions, pull, scale = vectors.mT @ local, vectors.mT @ misses, 1.0
            else:
                eigenvalues, vectors = np.linalg.eigh(local.mT @ local)
                directions, pull, scale = vectors.mT, vectors.mT @ (local.mT @ misses), np.maximum(eigenvalues, 0)
            total = members - 1 + np.maximum(eigenvalues, 0)
            narrowing = (1 - relaxation) * scale / (total + np.sqrt((members - 1) * total))
            back = pull / total[..., None] - narrowing[..., None] * directions
            found.update(zip(domains.tolist(), map(Change, directions.mT, back), strict=True))
    return [found[domain] for domain in range(len(counts))]


def analyse(
    states: Array, predicted: Array, values: Array, variances: Array, domains: Domains, relaxation: float = 0.0
) -> Array:
    """The members after seeing `values`, whose errors are independent with these `variances`. See also `changes`."""
    found = changes(predicted, values, variances, csr_array(domains.tapers), relaxation)
    matrices = np.array([back.T @ onto.T for onto, back in found]) + np.eye(len(states))
    mean = states.mean(axis=0)
    return mean + domains.combine(matrices, states - mean)
