"""What an open basin is given on its rim, and how its state carries that.

Its `edges` are `[..., (value, rate of change), (psi, q), place]`, for the places of `coasts.along`. The state has a
frame, one cell wide, round the basin's cells. Each cell of the frame holds the four numbers of one place.
"""

from functools import lru_cache

import numpy as np

from saltflow.geometry import inversion
from saltflow.geometry.coasts import OPEN_EDGE, SIDES, Coasts, along, side_length
from saltflow.geometry.grid import Array

VALUE, RATE = 0, 1
PSI, Q = 0, 1


def held(psi: Array, q: Array) -> Array:
    """The edges that keep the values of these vertex fields."""
    values = np.stack([along(psi), along(q)], axis=-2, dtype=float)
    return np.stack([values, np.zeros(values.shape)], axis=-3)


@lru_cache(maxsize=8)
def _frame(coasts: Coasts) -> tuple[Array, Array]:
    """The row and the column of each place's cell."""
    y, x = np.indices((coasts.rows + 2, coasts.cells + 2))
    sides = np.s_[0, :-1], np.s_[-1, 1:], np.s_[1:, 0], np.s_[:-1, -1]
    return np.concatenate([y[side] for side in sides]), np.concatenate([x[side] for side in sides])


def in_frame(coasts: Coasts, state: Array) -> Array:
    """The edges of a state."""
    return np.moveaxis(state[..., *_frame(coasts), :, :2], -3, -1)


def framed(coasts: Coasts, corners: Array, edges: Array) -> Array:
    """The state that has these cells and these edges."""
    state = np.pad(corners, [(0, 0)] * (corners.ndim - 4) + [(1, 1), (1, 1), (0, 0), (0, 0)])
    state[..., *_frame(coasts), :, :2] = np.moveaxis(edges, -1, -3)
    return state


@lru_cache(maxsize=8)
def sources(coasts: Coasts) -> Array:
    """`[y, x]`: the place that gives each vertex its psi, or -1. An outer coast has one place for all its vertices."""
    labels = coasts.of_vertices
    places, on_rim = np.full(labels.shape, -1), along(labels)
    vertices, is_open = along(np.arange(labels.size).reshape(labels.shape)), on_rim == OPEN_EDGE
    places.flat[vertices[is_open]] = np.flatnonzero(is_open)
    found, firsts = np.unique(on_rim, return_index=True)
    outer = (labels >= 0) & (labels < coasts.first_island)
    places[outer] = firsts[np.searchsorted(found, labels[outer])]
    return places


def couplings(coasts: Coasts, order: int) -> tuple[Array, Array, Array, Array]:
    """How the given psi adds to the loads where psi is unknown.

    It lists flat vertices, rising, and for each a place, that place's weight, and its weight for each unit of shift.
    """
    places = sources(coasts)
    near = coasts.around(coasts.around(places >= 0)) | coasts.around(places >= 0)
    vertices = np.flatnonzero(near & (places < 0))
    around, weights, masses = inversion.stencils(coasts, vertices, order)
    given = (places.ravel()[around] >= 0) & (weights != 0)
    return vertices[np.nonzero(given)[0]], places.ravel()[around[given]], -weights[given], -masses[given]


def spread(coasts: Coasts, psi: Array) -> Array:
    """From `[..., place]`, the vertex field on the open edges and the outer coasts. It is zero elsewhere."""
    places = sources(coasts)
    return np.where(places >= 0, psi[..., places], 0.0)


def largest_inflow(coasts: Coasts, one: Array, other: Array, planetary: Array) -> Array:
    """A bound on the flux of (q + `planetary`)^2 into the basin, while the edges go steadily from `one` to `other`."""
    psi, q = np.moveaxis(np.stack([one, other])[..., VALUE, :, :], -2, 0)
    lengths = [side_length(side, coasts.rows, coasts.cells) + 1 for side in SIDES]
    inward = np.repeat([1, -1, -1, 1], lengths)[1:]
    inward[np.cumsum(lengths)[:-1] - 1] = 0  # from the end of one side to the start of the next
    flux, squares = (inward * np.diff(psi)).max(axis=0).clip(0), np.square(q + along(planetary)).max(axis=0)
    return np.asarray((flux * np.maximum(squares[..., 1:], squares[..., :-1])).sum(axis=-1))
