"""Smoothing of streamfunctions, which leaves the outer coasts their values and never reaches across them.

Without land, it scales each wave. With land, it is built of second differences that stop at the shore. An island
moves as one piece, of its own area: held fast, a speck of land would stand out of the smoothed flow as a vortex.
With open edges, it leaves alone the flow with no vorticity that those drive. What remains is zero on the rim.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from saltflow.geometry import edges, inversion
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array
from saltflow.geometry.inversion import Operator
from saltflow.geometry.layers import MOST_LAYERS
from saltflow.geometry.waves import box_weights

_AXES = (0, 1), (1, 0)
# Minus the second difference scales a wave of k radians a cell by s = 4 sin^2(k / 2). These are power series in s.
_SQUARED_WAVENUMBER = 0, 1, 1 / 12, 1 / 90, 1 / 560
_INVERSE_BOX = 1, 1 / 24, 3 / 640, 5 / 7168  # (k / 2) / sin(k / 2)
_LARGEST_FACTOR = {  # at s = 4
    "helmholtz": 1 + 2 * float(polyval(4, _SQUARED_WAVENUMBER)),
    "box": float(polyval(4, _INVERSE_BOX)),
}
_MOST_FACTORISED = 2**15  # vertices, whose factors take some 200 MB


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


def _differences(coasts: Coasts) -> list[Operator]:
    return [partial(_difference, coasts, axis) for axis in _AXES]


def _series(terms: tuple[float, ...], difference: Operator, field: Array) -> Array:
    total = terms[-1] * field
    for term in terms[-2::-1]:
        total = term * field + difference(total)
    return total


def _sharpened(differences: list[Operator], psi: Array) -> Array:
    return psi + sum(_series(_SQUARED_WAVENUMBER, difference, psi) for difference in differences)


def _factors(kind: str, differences: list[Operator]) -> list[Operator]:
    """Those whose product undoes the smoothing."""
    if kind == "helmholtz":
        return [partial(_sharpened, differences)]
    return [partial(_series, _INVERSE_BOX, difference) for difference in differences]


@lru_cache(maxsize=2)
def _factorised(coasts: Coasts, kind: str) -> list[Operator]:
    """The inverses of the `_factors`, for fields that are zero on the outer coasts."""
    from scipy import sparse

    numbers = inversion.unknowns(coasts, True) + 1
    distinct, count = np.s_[:, : coasts.width], numbers.max() + 1

    def picking(picked: Array) -> Any:
        """`[vertex, unknown]`. Number 0 is none."""
        return sparse.eye_array(count, format="csr")[picked.ravel()][:, 1:]

    own, spread = picking(numbers[distinct]), picking(numbers)
    means, identity = own.T / own.sum(axis=0)[:, None], sparse.eye_array(count - 1)
    differences = []
    for north, east in _AXES:
        sides = sum(picking(coasts.beside(numbers, way * north, way * east)[distinct]) for way in (1, -1))
        differences.append((2 * identity - means @ sides).dot)

    def inverse(factor: Operator) -> Operator:
        # `solve_with` sums a field over each unknown's vertices.
        matrix = (spread.T @ spread @ factor(identity)).tocsc()
        factors = sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return partial(inversion.solve_with, spread, factors)

    return [inverse(factor) for factor in _factors(kind, differences)]


def _scaled(coasts: Coasts, psi: Array, factors: Array) -> Array:
    level = psi[..., :1, :1]
    if not level.any():  # spares two passes over a fine grid
        return coasts.rectangle.scaled(psi, factors)
    return level + coasts.rectangle.scaled(np.subtract(psi, level, dtype=float), factors)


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
        return _scaled(coasts, psi, coasts.rectangle.response(kind, ratio))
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
        return _scaled(coasts, psi, 1 / coasts.rectangle.continuous_response(kind))
    psi = np.asarray(psi, float)
    for factor in reversed(_factors(kind, _differences(coasts))):
        psi = factor(psi)
    return psi


@_sparing_the_edges
def reconvolve(coasts: Coasts, psi: Array, kind: str) -> Array:
    if _has_waves(coasts):
        return _scaled(coasts, psi, coasts.rectangle.continuous_response(kind))
    psi = np.asarray(psi, float)
    factors = _factors(kind, _differences(coasts))
    # Factorising pays for itself on an ensemble, but not on one flow.
    if psi.size > MOST_LAYERS * coasts.free.size and coasts.free.sum() <= _MOST_FACTORISED:
        inverses = _factorised(coasts, kind)
    else:
        inverses = [partial(inversion.inverse, factor, 1.0, _LARGEST_FACTOR[kind]) for factor in factors]
    for factor, inverse in zip(factors, inverses, strict=True):
        psi = psi + inverse(psi - factor(psi))
    return psi
