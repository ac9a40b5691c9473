"""Fits the forcing, damping and beta of q_t + u.grad(q) = forcing - damping q - beta v to a flow's frames.

The misfit is measured in the energy norm, in which the large scales count and the source's viscosity hardly does.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array


@dataclass(frozen=True)
class Fit:
    forcing: Array
    damping: float
    beta: float
    explained: float  # share of the mean square rate of change of the velocity that the fitted equation gives
    pairs: int


def _coefficients(gram: Array, damping: float | None, beta: float | None) -> Array:
    """Weights of q, v, advection and q_t. Those that are None are the least squares', with no negative damping."""
    weights = np.array([damping or 0.0, beta or 0.0, 1.0, 1.0])
    if free := [index for index, given in enumerate((damping, beta)) if given is None]:
        weights[free] = np.linalg.lstsq(gram[np.ix_(free, free)], -(gram @ weights)[free])[0]
    return _coefficients(gram, 0.0, beta) if weights[0] < 0 else weights


def fit(
    pairs: Iterable[tuple[Array, Array, float]],
    forcing: Array | None,
    damping: float | None,
    beta: float | None,
    basin: Basin | None = None,
) -> Fit:
    """`pairs` gives two streamfunctions and the time between them. What is None is fitted; the forcing is steady."""
    count, total, gram = 0, np.zeros(()), np.zeros((4, 4))
    for earlier, later, gap in pairs:
        basin = Basin.of(later, basin)
        if not count:
            waves, norm = basin.waves, basin.waves.stiffness**-0.5
        before, after = basin.budget_terms(earlier), basin.budget_terms(later)
        terms = np.array([*(before + after) / 2, (after[0] - before[0]) / gap])
        terms[2] -= 0 if forcing is None else forcing
        modes = (waves.of(terms) * norm).reshape(4, -1)
        count, total, gram = count + 1, total + terms, gram + modes @ modes.T
    change, mean = gram[3, 3], total / count
    if forcing is None:
        modes = (waves.of(mean) * norm).reshape(4, -1)
        scatter = gram - count * modes @ modes.T
        gram = np.where(np.abs(scatter) > 1e-10 * np.abs(gram), scatter, 0)  # a steady flow tells nothing
    weights = _coefficients(gram, damping, beta)
    if forcing is None:
        forcing = Basin.of(mean, basin).extended_to_walls(np.tensordot(weights, mean, axes=1))
    explained = 1 - weights @ gram @ weights / change if change else 0.0
    return Fit(forcing, float(weights[0]), float(weights[1]), float(explained), count)
