"""Fits the physics of a basin to a flow's frames.

The misfit is the kinetic energy of the error in the streamfunction's rate of change, in which the large scales count
and the source's viscosity hardly does. It is linear in the forcing, the damping and beta. The coupling also shapes that
norm, so it is searched for, with the rest fitted at each trial.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array, to_corners
from saltflow.model.physics import Physics

Pairs = Iterable[tuple[Array, Array, float]]  # two streamfunctions, and the time between them
_SEARCH_VALUES, _LEAST_PAIRS = 1e6, 16  # in the frames on which couplings are tried
_FINAL_VALUES, _MOST_PAIRS = 3e7, 2000
_LEAST_RADIUS_CELLS, _MOST_RADIUS = 0.25, 2.0


@dataclass(frozen=True)
class Fit:
    basin: Basin  # with the coupling
    physics: Physics  # with the forcing and the damping of each layer
    explained: float  # share of the mean square rate of change of the velocity that the fitted equations give
    pairs: int
    at_a_limit: bool = False  # whether the frames ask for a radius outside those that were tried


def _by_layer(basin: Basin, field: Array) -> Array:
    return np.reshape(field, (basin.layer_count, basin.rows + 1, basin.cells + 1))


def _trusted(basin: Basin) -> Array:
    """The vertices in open water, but for those beside an open edge, where the vorticity is unknown."""
    edge = np.pad(basin.coast < -1, 1)
    beside = np.lib.stride_tricks.sliding_window_view(edge, (3, 3)).any(axis=(2, 3))
    return np.asarray((basin.coast == -1) & ~beside)


def _flows(basin: Basin, terms: Array) -> Array:
    """`[term, value]`: the velocities that those sources of vorticity would add, weighted for the kinetic energy."""
    if basin.plain:  # one transform does, in place of a solve
        return np.reshape(basin.waves.of(terms[:, 0]) * basin.waves.stiffness**-0.5, (len(terms), -1))
    psi = basin.solve(to_corners(terms.reshape(-1, *basin.shape))).reshape(terms.shape)
    psi = psi * np.sqrt(basin.stack.shares)[:, None, None]
    return np.hstack([np.diff(psi, axis=axis).reshape(len(terms), -1) for axis in (-2, -1)])


def _weights(gram: Array, known: Array) -> Array:
    """Of each layer's drag, beta, advection and q_t. What is NaN in `known` is fitted, with no negative drag."""
    from scipy import optimize

    weights, sizes = np.nan_to_num(known), np.sqrt(np.abs(np.diag(gram)))
    if len(free := np.flatnonzero(np.isnan(known) & (sizes > 0))):
        values, vectors = np.linalg.eigh(gram / np.outer(*[np.where(sizes > 0, sizes, 1)] * 2))
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        target = -root @ (weights * sizes)
        least = np.where(free < len(known) - 3, 0, -np.inf)
        weights[free] = optimize.lsq_linear(root[:, free], target, (least, np.inf), "bvls").x / sizes[free]
    return weights


def _on_islands(basin: Basin, forcing: Array, wanted: Array) -> Array:
    """The forcing's integral over each island drives its circulation. `wanted` is that, `[layer, coast]`."""
    state = np.zeros(basin.corner_shape)
    basin.in_cells(state)[...] = to_corners(forcing.reshape(basin.shape))
    forcing, held = forcing.copy(), basin.circulation(state).reshape(wanted.shape)
    for number in range(wanted.shape[1] - basin.islands, wanted.shape[1]):
        whole = basin.coast == number
        inland = whole & ~basin.water
        spread = inland if inland.sum() > whole.sum() / 4 else whole
        forcing[:, spread] += (wanted - held)[:, number, None] * basin.cells**2 / spread.sum()
    return forcing


def _known_weights(given: Physics, unknown: Collection[str], layers: int) -> Array:
    """Those of `_weights`, with NaN for each that is to be fitted."""
    dampings = np.full(layers, np.nan)
    if "damping" not in unknown:
        dampings[:] = given.damping if np.ndim(given.damping) else [*[0] * (layers - 1), given.damping]
    return np.array([*dampings, np.nan if "beta" in unknown else given.beta, 1, 1])


def _fit(pairs: Pairs, basin: Basin, given: Physics, unknown: Collection[str], *, whole: bool) -> Fit:
    """With the basin's own coupling. Unless `whole`, only `explained` is of use."""
    closed, trusted, layers = replace(basin, open_edges=()), _trusted(basin), basin.layer_count
    on_top = np.zeros((layers, *trusted.shape))
    if "forcing" not in unknown:
        on_top[0] = given.forcing
    count, total, gram, level, trend = 0, np.zeros(()), np.zeros((layers + 3,) * 2), np.zeros(()), np.zeros(())
    for earlier, later, gap in pairs:
        before, after = (closed.budget_terms(each).reshape(3, *on_top.shape) for each in (earlier, later))
        (_, v, advection), middle = (before + after) / 2, (earlier + later) / 2
        drags = np.eye(layers)[:, :, None, None] * _by_layer(basin, closed.relative_vorticity(middle))
        terms = np.stack([*drags, v, advection - on_top, (after[0] - before[0]) / gap]) * trusted
        flows = _flows(closed, terms)
        count, total, gram = count + 1, total + terms, gram + flows @ flows.T
        level, trend = level + middle, trend + (later - earlier) / gap
    change, mean = gram[-1, -1], total / count
    if "forcing" in unknown:
        flows = _flows(closed, mean)
        scatter = gram - count * flows @ flows.T
        gram = np.where(np.abs(scatter) > 1e-10 * np.abs(gram), scatter, 0)  # a steady flow tells nothing
    weights = _weights(gram, _known_weights(given, unknown, layers))
    explained = float(1 - weights @ gram @ weights / change) if change else 0.0
    forcing, damping, stress = on_top, weights[:layers], given.stress
    if whole:
        # By Kelvin's theorem, what forces a coast is the change of its circulation, plus what the drag takes.
        held, rate = (basin.circulation(basin.state_of(each / count)).reshape(layers, -1) for each in (level, trend))
        wanted = rate + damping[:, None] * held
        if "forcing" in unknown:
            forcing = _on_islands(basin, closed.extended_to_walls(np.tensordot(weights, mean, axes=1)), wanted)
        if "stress" in unknown and basin.is_channel:
            stress = float(wanted[0, 1] - wanted[0, 0]) / 2
    fitted: dict[str, Any] = {
        "forcing": forcing.reshape(basin.shape),
        "damping": damping,
        "beta": float(weights[layers]),
        "stress": stress,
    }
    return Fit(basin, replace(given, **fitted), explained, count)


def _best_coupling(pairs: Pairs, basin: Basin, given: Physics, unknown: Collection[str]) -> tuple[Basin, bool]:
    """First one factor on all the interfaces that can move, and then each one's own."""
    from scipy import optimize

    layers = basin.stack
    moving, radius = np.flatnonzero(layers.coupling), layers.radii[np.isfinite(layers.radii)][0]

    def trial(logarithms: Array | float) -> Basin:
        coupling = np.array(layers.coupling)
        coupling[moving] *= np.exp(logarithms)
        return replace(basin, layers=replace(layers, coupling=coupling.tolist()))

    def misfit(logarithms: Array | float) -> float:
        return float(np.log(max(1 - _fit(pairs, trial(logarithms), given, unknown, whole=False).explained, 1e-12)))

    least, most = 2 * np.log(radius / np.array([_MOST_RADIUS, _LEAST_RADIUS_CELLS / basin.cells]))
    best = optimize.minimize_scalar(misfit, bounds=(least, most), options={"xatol": 0.02}).x
    at_a_limit = not least + 0.1 < best < most - 0.1
    if len(moving) > 1:
        options = {"eps": 1e-3, "ftol": 1e-3, "maxfun": 15 * (len(moving) + 1)}
        bounds = [(best - 5, best + 5)] * len(moving)
        best = optimize.minimize(misfit, [best] * len(moving), method="L-BFGS-B", bounds=bounds, options=options).x
    return trial(best), at_a_limit


def fit(
    pairs: Callable[[int], Pairs], basin: Basin, given: Physics, unknown: Collection[str], *, coupling: bool = False
) -> Fit:
    """The physics that best explains the frames: `given`, with its `unknown` terms fitted. The forcing is steady.

    `pairs(n)` gives up to n of them. A given forcing is the top layer's. With `coupling`, that is fitted too, and the
    basin's says only which interfaces can move.
    """
    values, at_a_limit = np.prod(basin.shape) * basin.layer_count, False
    if coupling:
        some = list(pairs(min(_MOST_PAIRS, max(_LEAST_PAIRS, int(_SEARCH_VALUES / values)))))
        basin, at_a_limit = _best_coupling(some, basin, given, unknown)
    affordable = _MOST_PAIRS if basin.plain else max(10 * _LEAST_PAIRS, int(_FINAL_VALUES / values))
    found = _fit(pairs(min(_MOST_PAIRS, affordable)), basin, given, unknown, whole=True)
    return replace(found, at_a_limit=at_a_limit)
