"""Smoothing of streamfunctions, which leaves the outer coasts their values and never reaches across them.

Without land, it scales each wave. With land, it is built of second differences that stop at the shore. An island
moves as one piece, of its own area: held fast, a speck of land would stand out of the smoothed flow as a vortex.
With open edges, it leaves alone the flow with no vorticity that those drive. What remains is zero on the rim.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from saltflow.model.grid import Array
from saltflow.model.seas import edges, inversion
from saltflow.model.seas.coasts import Coasts
from saltflow.model.waves import Waves, box_weights

_AXES = (0, 1), (1, 0)
# Minus the second difference scales a wave of k radians a cell by s = 4 sin^2(k / 2). These are power series in s.
_SQUARED_WAVENUMBER = 0, 1, 1 / 12, 1 / 90, 1 / 560
_INVERSE_BOX = 1, 1 / 24, 3 / 640, 5 / 7168  # (k / 2) / sin(k / 2)
_LARGEST_S = 4


@lru_cache(maxsize=8)
def _islands(coasts: Coasts) -> tuple[Array, Array, Array]:
    """The rows and columns of the islands' distinct vertices, island by island, and how many each has."""
    island = coasts.of_vertices[:, : coasts.width] - coasts.first_island
    rows, columns = np.nonzero(island >= 0)
    order = np.argsort(island[rows, columns], kind="stable")
    return rows[order], columns[order], np.bincount(island[rows, columns])


def _difference(coasts: Coasts, axis: tuple[int, int], field: Array) -> Array:
    """Minus the second difference in open water, its mean over each island, and zero on the outer coasts."""
    everywhere = 2 * field - coasts.beside(field, *axis) - coasts.beside(field, -axis[0], -axis[1])
    result, (rows, columns, sizes) = everywhere * coasts.free, _islands(coasts)
    if len(sizes):
        sums = np.add.reduceat(everywhere[..., rows, columns], np.cumsum(sizes) - sizes, axis=-1)
        result[..., rows, columns] = np.repeat(sums / sizes, sizes, axis=-1)
        result[..., -1] = result[..., 0]
    return result


def _series(coasts: Coasts, terms: tuple[float, ...], axis: tuple[int, int], field: Array) -> Array:
    total = terms[-1] * field
    for term in terms[-2::-1]:
        total = term * field + _difference(coasts, axis, total)
    return total


def _sharpened(coasts: Coasts, psi: Array) -> Array:
    return psi + sum(_series(coasts, _SQUARED_WAVENUMBER, axis, psi) for axis in _AXES)


def _scaled(coasts: Coasts, psi: Array, factors: Array) -> Array:
    waves, level = _waves(coasts), np.asarray(psi[..., :1, :1], float)
    return level + waves.on_vertices(waves.of(psi - level) * factors)


def _waves(coasts: Coasts) -> Waves:
    return Waves(coasts.rows, coasts.cells, coasts.periodic)


def _has_waves(coasts: Coasts) -> bool:
    return not (coasts.has_land or coasts.is_open)


def _sparing_the_edges(operator: Callable[..., Array]) -> Callable[..., Array]:
    def sparing(coasts: Coasts, psi: Array, *options: Any) -> Array:
        if not coasts.is_open:
            return operator(coasts, psi, *options)
        enclosed = edges.enclosed(coasts, psi)
        return psi + (operator(coasts, enclosed, *options) - enclosed)

    return sparing


@_sparing_the_edges
def smooth(coasts: Coasts, psi: Array, kind: str, ratio: float) -> Array:
    if _has_waves(coasts):
        return _scaled(coasts, psi, _waves(coasts).response(kind, ratio))
    psi = np.asarray(psi, float)
    if kind == "helmholtz":
        return psi - inversion.held(coasts, ratio**-2, land_has_mass=True)(inversion.stiffness(psi))
    offsets, weights = box_weights(ratio)
    for axis in _AXES:
        # Chebyshev's recurrence gives the mean of the two values at each distance, reflected in any shore between.
        nearer, further, change = psi, psi - _difference(coasts, axis, psi) / 2, np.zeros(psi.shape)
        for weight in weights[offsets > 0]:
            change += 2 * weight * (further - psi)
            nearer, further = further, 2 * further - nearer - _difference(coasts, axis, further)
        psi = psi + change
    return psi


@_sparing_the_edges
def deconvolve(coasts: Coasts, psi: Array, kind: str) -> Array:
    if _has_waves(coasts):
        return _scaled(coasts, psi, 1 / _waves(coasts).continuous_response(kind))
    psi = np.asarray(psi, float)
    if kind == "helmholtz":
        return _sharpened(coasts, psi)
    return _series(coasts, _INVERSE_BOX, _AXES[0], _series(coasts, _INVERSE_BOX, _AXES[1], psi))


@_sparing_the_edges
def reconvolve(coasts: Coasts, psi: Array, kind: str) -> Array:
    if _has_waves(coasts):
        return _scaled(coasts, psi, _waves(coasts).continuous_response(kind))
    psi = np.asarray(psi, float)
    if kind == "helmholtz":
        largest = 1 + 2 * np.polynomial.polynomial.polyval(_LARGEST_S, _SQUARED_WAVENUMBER)
        factors = [partial(_sharpened, coasts)]
    else:
        largest = np.polynomial.polynomial.polyval(_LARGEST_S, _INVERSE_BOX)
        factors = [partial(_series, coasts, _INVERSE_BOX, axis) for axis in _AXES]
    for factor in factors:
        psi = psi + inversion.inverse(factor, 1.0, float(largest), psi - factor(psi))
    return psi
