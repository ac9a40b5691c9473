"""Finds the bottom that a flow feels: a multiple of a known floor, smooth knots, both, or none.

Each is fitted to most of the frames and judged on the rest. So a flat sea stays flat, and a floor that is too steep for
these equations, or that the layers do not reach, counts only as far as it explains the flow.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from saltflow.calibration.budget import Budget, Pair, best_weights, known_weights
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import Physics

_MOST_KNOTS, _LEAST_SPACING = 120, 3  # in cells
_STIFFNESSES = (1e-2, 1e-1)  # of the knots: the cost of each one's height, over its mean effect
_FOLDS, _LEAST_PAIRS, _VALUES = 3, 36, 2e5
_FLOOR_GAIN, _KNOTS_GAIN = 0.05, 0.25  # the share of the misfit that each must take off


class Found(NamedTuple):
    bottom: Array | None
    of_floor: bool
    of_knots: bool


def _knots(basin: Basin) -> Array:
    """`[knot, y, x]`: smooth bumps on a lattice, wherever they reach open water."""
    spacing = max(np.sqrt(basin.wet_cells.sum() / _MOST_KNOTS), _LEAST_SPACING)
    bumps = []
    for cells, periodic in ((basin.rows, False), (basin.cells, basin.periodic)):
        count = max(1, round(cells / spacing))
        apart = np.abs(np.arange(count + (not periodic))[:, None] - np.linspace(0, count, cells + 1))
        bumps.append(np.exp(-(np.minimum(apart, count - apart if periodic else apart) ** 2)))
    knots = np.einsum("ay,bx->abyx", *bumps).reshape(-1, *basin.shape[-2:])
    return np.asarray(knots[(knots * basin.open_water).max(axis=(1, 2)) > 0.5])


def _joined(folds: Sequence[Budget]) -> Budget:
    return Budget._make(map(sum, zip(*folds, strict=True)))


def _held_back(folds: Sequence[Budget], known: Array, penalty: Array, layers: int) -> float:
    """The misfit of each fold, under the weights and the steady forcing that the others give."""
    misfit = 0.0
    for fold in folds:
        rest = _joined([each for each in folds if each is not fold])
        weights = best_weights(rest.scatter + rest.pairs * penalty, known, layers)
        drift = weights @ (fold.flows / fold.pairs - rest.flows / rest.pairs)
        misfit += float(weights @ fold.scatter @ weights + fold.pairs * drift @ drift)
    return misfit


def find(pairs: Sequence[Pair], basin: Basin, given: Physics, unknown: Collection[str], floor: Array | None) -> Found:
    """`floor` is the height of the source's own, in any units. `given` and `unknown` are those of `budget.fit`."""
    if len(pairs) < 2 * _FOLDS or not len(knots := _knots(basin)):
        return Found(None, False, False)
    layers, stride = basin.layer_count, len(pairs) // max(_LEAST_PAIRS, int(_VALUES / np.prod(basin.shape)))
    if layers == 1 and "beta" in unknown:  # a northward slope is then beta under another name
        north = basin.vertices[1] - basin.plan.mean(basin.vertices[1])
        knots -= np.multiply.outer(basin.plan.mean(knots * north, 1) / basin.plan.mean(north**2), north)
    pairs, shapes = pairs[:: max(1, stride)], np.stack([0 * knots[0] if floor is None else floor, *knots])
    parts = np.array_split(np.arange(len(pairs)), _FOLDS)
    folds = [Budget.of([pairs[k] for k in part], basin, 0.0, shapes, Basin.model_budget) for part in parts]
    whole, on_knots = _joined(folds), slice(layers + 3, -2)

    def trial(of_floor: bool, stiffness: float) -> tuple[float, Found]:
        free = np.where([of_floor, *[stiffness > 0] * len(knots)], np.nan, 0)
        known, costs = known_weights(given, {*unknown, "forcing"}, layers, free), np.zeros(len(whole.gram))
        costs[on_knots] = stiffness * np.diag(whole.scatter)[on_knots].mean() / whole.pairs
        weights = best_weights(whole.scatter + whole.pairs * np.diag(costs), known, layers)
        bottom = np.tensordot(weights[layers + 2 : -2], shapes, 1)
        misfit = _held_back(folds, known, np.diag(costs), layers)
        return misfit, Found(bottom if bottom.any() else None, of_floor, stiffness > 0)

    least, best = trial(False, 0)
    if floor is not None and (own := trial(True, 0))[0] < (1 - _FLOOR_GAIN) * least:
        least, best = own
    misfit, knotted = min((trial(best.of_floor, each) for each in _STIFFNESSES), key=lambda each: each[0])
    return knotted if misfit < (1 - _KNOTS_GAIN) * least else best
