"""Smoothing of streamfunctions, which leaves the outer coasts their values and never reaches across them.

Without land, it scales each wave. With land, it is built of second differences that stop at the shore. An island
moves as one piece, of its own area: held fast, a speck of land would stand out of the smoothed flow as a vortex.
With open edges, it leaves alone the flow with no vorticity that those drive. What remains is zero on the rim.
"""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from saltflow.geometry import checks, grid, inversion, series
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array
from saltflow.geometry.inversion import Operator
from saltflow.geometry.layers import MOST_LAYERS
from saltflow.geometry.state import States

FILTERS = ("helmholtz", "box")
# Minus the second difference scales a wave of k radians a cell by s = 4 sin^2(k / 2). These are power series in s.
Terms = tuple[float, ...]
_UNDOING: dict[str, Terms] = {
    "helmholtz": (0, 1, 1 / 12, 1 / 90, 1 / 560),  # k^2
    "box": (1, 1 / 24, 3 / 640, 5 / 7168),  # (k / 2) / sin(k / 2)
}
_MOST_FACTORISED = 2**15  # vertices, whose factors take some 200 MB


def _boxed(ratio: float, differences: list[Operator], psi: Array) -> Array:
    """The mean under a box `ratio` cells wide."""
    weights = np.minimum(ratio / 2 + 0.5 - np.arange(1, math.ceil(ratio / 2 + 0.5)), 1.0) / ratio
    for difference in differences:
        # Chebyshev's recurrence gives the mean of the two values at each distance, reflected in any shore between.
        nearer, further, change = psi, psi - difference(psi) / 2, np.zeros(psi.shape)
        for weight in weights:
            change += 2 * weight * (further - psi)
            nearer, further = further, 2 * further - nearer - difference(further)
        psi = psi + change
    return psi


def _series(terms: Terms, difference: Operator, field: Array) -> Array:
    total = terms[-1] * field
    for term in terms[-2::-1]:
        total = term * field + difference(total)
    return total


def _factors(kind: str, terms: Terms, differences: list[Operator]) -> list[Operator]:
    """Those whose product undoes a smoothing: 1 plus the series along both axes, or for a box each series in turn."""
    along = [partial(_series, terms, difference) for difference in differences]
    return [lambda psi: psi + along[0](psi) + along[1](psi)] if kind == "helmholtz" else [*along]


@lru_cache(maxsize=8)
def _matrices(coasts: Coasts) -> tuple[Any, list[Any]]:
    """The spreading of the unknowns, and `[unknown, vertex]` along x and y: minus the mean second difference."""
    numbers, distinct = inversion.unknowns(coasts), np.s_[:, : coasts.width]
    places = np.arange(1, numbers.size + 1).reshape(numbers.shape)

    def beside(north: int, east: int) -> Any:
        return inversion.spreading(coasts.beside(places, north, east)[distinct] - 1, numbers.size)

    own = inversion.spreading(numbers[distinct], numbers.max() + 1)
    means = own.T / own.sum(axis=0)[:, None]
    differences = [means @ (2 * beside(0, 0) - beside(y, x) - beside(-y, -x)) for y, x in ((0, 1), (1, 0))]
    return inversion.spreading(numbers, own.shape[1]), [each.tocsr() for each in differences]


@lru_cache(maxsize=16)
def _factorised(coasts: Coasts, kind: str, terms: Terms) -> list[Operator]:
    """The inverses of the `_factors`, for fields that are zero on the outer coasts."""
    from scipy import sparse

    spread, differences = _matrices(coasts)
    factors = _factors(kind, terms, [(each @ spread).dot for each in differences])
    sizes = spread.T @ spread  # a solve sums its load over each unknown's vertices
    identity = sparse.eye_array(spread.shape[1])
    return [inversion.Factors(inversion.unknowns(coasts), sizes @ factor(identity)) for factor in factors]


def _differences(coasts: Coasts) -> list[Operator]:
    """Minus the second difference in open water, its mean over each island, and zero on the outer coasts."""
    spread, matrices = _matrices(coasts)

    def difference(matrix: Any, field: Array) -> Array:
        return (spread @ (matrix @ field.reshape(-1, coasts.free.size).T)).T.reshape(field.shape)

    return [partial(difference, matrix) for matrix in matrices]


def _applied(factors: list[Operator], psi: Any) -> Array:
    for factor in reversed(factors):
        psi = factor(psi)
    return np.asarray(psi)


def _solved(coasts: Coasts, kind: str, terms: Terms, factorising: bool, psi: Array) -> Array:
    """The flow from which the `_factors` make `psi`."""
    largest = float(_factors(kind, terms, [partial(np.multiply, 4)] * 2)[0](np.ones(())))
    for number, factor in enumerate(_factors(kind, terms, _differences(coasts))):
        if factorising:
            psi = psi + _factorised(coasts, kind, terms)[number](psi - factor(psi))
        else:
            psi = inversion.undone(factor, 1, largest, psi)
    return psi


class Smoothing(States):
    def _scaled(self, gains: Array, psi: Array) -> Array:
        """Each wave by its gain. The walls keep their values, and so a channel its uniform current."""
        walls = psi[..., :1, :1].astype(float)
        if self.periodic:
            walls = walls + (psi[..., -1:, :1] - walls) * grid.axis(self.rows)[:, None]
        if not walls.any():  # spares two passes over a fine grid
            return series.scale_modes(psi, gains, self.periodic)
        return walls + series.scale_modes(psi - walls, gains, self.periodic)

    def _sparing_the_edges(self, operator: Operator, psi: Array) -> Array:
        inner = self.enclosed(psi if self.wet is None else np.asarray(psi, float))
        return psi + (operator(inner) - inner) if self.open_edges else operator(inner)

    def smooth(self, streamfunction: Array, cells: int, kind: str = "helmholtz") -> Array:
        """`streamfunction` on this grid, smoothed to the scale of `cells` by the `kind` helmholtz or box.

        The outer coasts and open edges keep their values, and each island is smoothed as one piece.
        """
        checks.one_of("filter", kind, FILTERS)
        ratio = self.cells / checks.whole_number("cells", cells, 2, self.cells)
        y, x = series.wavenumbers(self.rows, self.cells, self.periodic)
        operator: Operator
        if kind == "helmholtz" and self.wet is None:
            operator = partial(self._scaled, 1 / (1 + ratio**2 * inversion.symbol(y, x, 0.0, 2)))
        elif kind == "helmholtz":
            operator = partial(_solved, self.coasts, kind, (0, ratio**2), True)
        elif self.wet is None:
            along = (_boxed(ratio, [series.second_difference(each).__mul__], np.ones(len(each))) for each in (y, x))
            operator = partial(self._scaled, np.outer(*along))
        else:
            operator = partial(_boxed, ratio, _differences(self.coasts))
        return self._sparing_the_edges(operator, self._level(streamfunction))

    def _convolved(self, psi: Array, kind: str, power: int) -> Array:
        """With smoothing over one cell of a far finer flow, to the `power` 1 or -1."""
        checks.one_of("filter", kind, FILTERS)
        (y, x), terms = series.wavenumbers(self.rows, self.cells, self.periodic), _UNDOING[kind]
        operator: Operator
        if self.wet is None and self.open_edges:
            symbols: list[Operator] = [partial(np.multiply, series.second_difference(k)) for k in (x, y[:, None])]
            operator = partial(self._scaled, _applied(_factors(kind, terms, symbols), 1.0) ** -power)
        elif self.wet is None:
            box = np.outer(np.sinc(y / (2 * np.pi)), np.sinc(x / (2 * np.pi)))
            operator = partial(self._scaled, (box if kind == "box" else 1 / (1 + np.add.outer(y**2, x**2))) ** power)
        elif power == -1:
            operator = partial(_applied, _factors(kind, terms, _differences(self.coasts)))
        else:
            # Factorising pays for itself on an ensemble, but not on one flow.
            pays = np.size(psi) > MOST_LAYERS * self.coast.size and self.open_water.sum() <= _MOST_FACTORISED
            operator = partial(_solved, self.coasts, kind, terms, pays)
        return self.levelled(self._sparing_the_edges(operator, self._own(psi)))

    def deconvolve(self, truth: Array, kind: str = "helmholtz") -> Array:
        """The coarse-grained streamfunction `truth`, with smoothing of this `kind` undone at every scale it holds."""
        return self._convolved(truth, kind, -1)

    def reconvolve(self, streamfunction: Array, kind: str = "helmholtz") -> Array:
        """The `levelled` truth that `deconvolve` turns into `streamfunction`, for the same `kind`."""
        return self._convolved(streamfunction, kind, 1)
