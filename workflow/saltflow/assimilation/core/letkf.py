"""The local ensemble transform Kalman filter of Hunt, Kostelich and Szunyogh (2007), with the symmetric square root."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from saltflow.model.grid import Array

_TAPERS_AT_ONCE = 2**21
_BLAS_ROWS = 96  # a whole number of its tiles
_VALUES_IN_CACHE = 2**16


class Domains(Protocol):
    """The parts of the state that are analysed apart."""

    @property
    def tapers(self) -> Array | csr_array:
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


def _whitened(predicted: Array, values: Array, variances: Array) -> tuple[Array, Array]:
    """The `[observation, member]` anomalies and the innovations, over the observations' errors."""
    mean = predicted.mean(axis=0)
    return ((predicted - mean) / np.sqrt(variances)).T.copy(), (values - mean) / np.sqrt(variances)


def by_row(matrix: csr_array) -> Iterator[tuple[Array, Array]]:
    """The columns and the values of each row's entries."""
    for first, end in pairwise(matrix.indptr.tolist()):
        yield matrix.indices[first:end], matrix.data[first:end]


def _tapered_sums(tapers: csr_array, innovations: Array, seen: Array) -> Array:
    """By dense products of a few rows each. They round as one product of all rows does; a sparse one would not."""
    count, rows = tapers.shape[0], _BLAS_ROWS * (1 + _TAPERS_AT_ONCE // (_BLAS_ROWS * len(seen)))
    parts = np.split(np.arange(count), range(rows, count - rows + 1, rows))
    return np.vstack([(tapers[part].toarray() * innovations) @ seen for part in parts])


def transforms(
    predicted: Array,
    values: Array,
    variances: Array,
    tapers: Array | csr_array,
    inflation: float = 1.0,
    relaxation: float = 0.0,
) -> Array:
    """`[domain, new member, old member]`: the analysis is the prior mean plus these times the prior anomalies.

    `predicted` is `[member, observation]`. `inflation` widens the analysis anomalies as far as the observations reach
    them, and `relaxation` is the share of the prior anomalies that they keep.
    """
    members, sparse, (seen, innovations) = len(predicted), csr_array(tapers), _whitened(predicted, values, variances)
    information = np.empty((sparse.shape[0], members, members))
    for domain, (near, taper) in enumerate(by_row(sparse)):
        local = seen[near] * np.sqrt(taper)[:, None]
        information[domain] = local.T @ local
    eigenvalues, vectors = np.linalg.eigh(information)
    shrinking = (members - 1) / (members - 1 + np.maximum(eigenvalues, 0))
    pull = np.einsum("dm,dmk->dk", _tapered_sums(sparse, innovations, seen), vectors)
    shift = np.einsum("dmk,dk->dm", vectors, pull * shrinking / (members - 1))
    factors = relaxation + (1 - relaxation) * np.sqrt(shrinking)
    factors *= 1 + (inflation - 1) * sparse.max(axis=1).toarray()[:, None]
    return (vectors * factors[:, None, :]) @ vectors.transpose(0, 2, 1) + shift[:, None, :]


class Change(NamedTuple):
    """A transform less the identity is the transpose of `onto @ back`. Few observations make both narrow."""

    onto: Array  # [old member, direction]
    back: Array  # [direction, new member]


def changes(predicted: Array, values: Array, variances: Array, tapers: csr_array, relaxation: float) -> list[Change]:
    """The `transforms` without inflation. A domain with fewer observations than members costs less."""
    members, (seen, innovations) = len(predicted), _whitened(predicted, values, variances)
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
