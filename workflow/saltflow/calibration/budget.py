"""Fits the physics of a basin to a flow's frames.

The misfit is the kinetic energy of the error in the streamfunction's rate of change, in which the large scales count
and the source's viscosity hardly does. It is linear in the forcing, the damping, beta, the wind and the bottom. The
coupling also shapes that norm, so it is searched for, with the rest fitted at each trial.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array, to_corners
from saltflow.geometry.inversion import ORDERS
from saltflow.model.physics import TERMS, Physics

_SEARCH_VALUES, _LEAST_PAIRS = 1e6, 16  # in the frames on which couplings are tried
_FINAL_VALUES, _MOST_PAIRS = 3e7, 2000
_LEAST_RADIUS_CELLS, _MOST_RADIUS = 0.25, 2.0


class Pair(NamedTuple):
    earlier: Array  # streamfunctions
    later: Array
    gap: float  # the time between them
    wind: Array | float = 0.0  # the top layer's mean forcing in that time, by a wind that changes
    stress: float = 0.0  # and its acceleration along a channel


TermsOf = Callable[[Basin, Array, Array], Array]  # as `Basin.model_budget`
Pairs = Iterable[tuple[Any, ...]]  # each has the fields of a `Pair`


class View(NamedTuple):
    """How a coarse model sees the flow. Each way has its own errors, which a fit makes up for."""

    smoothed: bool = False  # or else deconvolved
    order: int = 2

    @property
    def ending(self) -> str:
        return "_smoothed" * self.smoothed + f"_order{self.order}" * (self.order != 2)

    @property
    def meaning(self) -> str:
        return ", for the smoothed flow" * self.smoothed + f", at order {self.order}" * (self.order != 2)


VIEWS = [View(smoothed, order) for smoothed in (False, True) for order in ORDERS]


@dataclass(frozen=True)
class Fit:
    basin: Basin  # with the coupling
    physics: Physics  # with the forcing and the damping of each layer
    explained: float  # share of the mean square rate of change of the velocity that the fitted equations give
    pairs: int
    at_a_limit: bool = False  # whether the frames ask for a radius outside those that were tried
    wind_weight: float = 1.0  # on a wind that changes, which the forcing then leaves out

    @property
    def terms(self) -> dict[str, Any]:
        """Those of the physics that a file must hold."""
        stated = {key: value for key, term in TERMS.items() if term.is_stated(value := getattr(self.physics, key))}
        return {key: value if TERMS[key].is_field else np.squeeze(value) for key, value in stated.items()}


def _by_layer(basin: Basin, field: Array) -> Array:
    return np.reshape(field, (-1, basin.layer_count, basin.rows + 1, basin.cells + 1))


def _closed(basin: Basin) -> Basin:
    return replace(basin, open_edges=())


def by_differences(basin: Basin, streamfunction: Array, bottoms: Array) -> Array:
    """As `Basin.model_budget` over a flat floor, but quicker, and of no scheme in particular."""
    assert not len(bottoms)
    closed = _closed(basin)
    q, v, advection = closed.budget_terms(streamfunction)
    return np.stack([q, closed.relative_vorticity(streamfunction), v, advection])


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


class Budget(NamedTuple):
    """Sums over pairs. The terms are each layer's drag, beta, the wind, each of the bottoms, advection and q_t."""

    pairs: int
    total: Array  # [term, layer, y, x]
    gram: Array  # [term, term]
    flows: Array  # of the `total`

    @classmethod
    def of(cls, pairs: Pairs, basin: Basin, forcing: Array | float, bottoms: Array, terms_of: TermsOf) -> "Budget":
        """`forcing` is that of the top layer, as far as it is known. `bottoms` is `[bottom, y, x]`."""
        closed, trusted, layers = _closed(basin), _trusted(basin), basin.layer_count
        each_layer, count, total, gram = np.eye(layers)[:, :, None, None], 0, np.zeros(()), np.zeros(())
        for earlier, later, gap, wind, _ in (Pair(*each) for each in pairs):
            before, after = (_by_layer(basin, terms_of(basin, each, bottoms)) for each in (earlier, later))
            _, relative, v, advection, *slopes = (before + after) / 2
            unexplained = advection - each_layer[0] * forcing, (after[0] - before[0]) / gap
            terms = (
                np.stack([*(each_layer * relative), v, -each_layer[0] * wind * trusted, *slopes, *unexplained])
                * trusted
            )
            flows = _flows(closed, terms)
            count, total, gram = count + 1, total + terms, gram + flows @ flows.T
        return cls(count, total, gram, _flows(closed, total))

    @property
    def scatter(self) -> Array:
        """What a steady forcing leaves of the `gram`."""
        scatter = self.gram - self.flows @ self.flows.T / self.pairs
        return np.where(np.abs(scatter) > 1e-10 * np.abs(self.gram), scatter, 0)  # a steady flow tells nothing


def best_weights(gram: Array, known: Array, layers: int) -> Array:
    """Of a `Budget`'s terms. What is NaN in `known` is fitted, with no negative drag."""
    from scipy import optimize

    weights, sizes = np.nan_to_num(known), np.sqrt(np.abs(np.diag(gram)))
    if len(free := np.flatnonzero(np.isnan(known) & (sizes > 0))):
        values, vectors = np.linalg.eigh(gram / np.outer(*[np.where(sizes > 0, sizes, 1)] * 2))
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        target = -root @ (weights * sizes)
        least = np.where(free < layers, 0, -np.inf)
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


def known_weights(given: Physics, unknown: Collection[str], layers: int, bottoms: Array) -> Array:
    """Of a `Budget`'s terms, with NaN for each that is to be fitted."""
    dampings = np.full(layers, np.nan)
    if "damping" not in unknown:
        dampings[:] = given.damping if np.ndim(given.damping) else [*[0] * (layers - 1), given.damping]
    wind = np.nan if "wind" in unknown else 1
    return np.array([*dampings, np.nan if "beta" in unknown else given.beta, wind, *bottoms, 1, 1])


def _means(pairs: Pairs, sums: dict[str, Any]) -> Pairs:
    """Passes the pairs on, and adds up what drives the coasts."""
    for pair in (Pair(*each) for each in pairs):
        flow = {"level": (pair.earlier + pair.later) / 2, "trend": (pair.later - pair.earlier) / pair.gap}
        for name, value in (flow | {"wind": pair.wind, "stress": pair.stress}).items():
            sums[name] = sums.get(name, 0) + value
        yield pair


def _fit(
    pairs: Pairs, basin: Basin, given: Physics, unknown: Collection[str], terms_of: TermsOf, *, whole: bool
) -> Fit:
    """With the basin's own coupling. Unless `whole`, only `explained` is of use."""
    layers, plan, sums = basin.layer_count, basin.shape[-2:], dict[str, Any]()
    forcing = np.zeros((layers, *plan))
    if "forcing" not in unknown:
        forcing[0] = given.forcing
    bottoms = np.reshape([] if given.bottom is None else given.bottom, (-1, *plan))
    budget = Budget.of(_means(pairs, sums), basin, forcing[0], bottoms, terms_of)
    gram, change, count = budget.scatter if "forcing" in unknown else budget.gram, budget.gram[-1, -1], budget.pairs
    on_bottom = np.full(len(bottoms), np.nan if "bottom" in unknown else 1)
    known = known_weights(given, unknown, layers, on_bottom)
    if not gram[layers + 1, layers + 1]:  # a wind that did not change in these frames
        known[layers + 1] = 1
    weights = best_weights(gram, known, layers)
    explained = float(1 - weights @ gram @ weights / change) if change else 0.0
    damping, (beta, on_wind), stress = weights[:layers], weights[layers : layers + 2].tolist(), given.stress
    if whole:
        # By Kelvin's theorem, what forces a coast is the change of its circulation, plus what the drag takes.
        states = (basin.state_of(sums[name] / count) for name in ("level", "trend"))
        held, rate = (basin.circulation(state).reshape(layers, -1) for state in states)
        wanted = rate + damping[:, None] * held
        if "forcing" in unknown:
            forcing[0] = on_wind * sums["wind"] / count
            steady = _closed(basin).extended_to_walls(np.tensordot(weights, budget.total / count, 1))
            forcing = _on_islands(basin, steady + forcing, wanted) - forcing
        if "stress" in unknown and basin.is_channel:
            stress = float(wanted[0, 1] - wanted[0, 0]) / 2 - on_wind * sums["stress"] / count
    fitted: dict[str, Any] = {"forcing": forcing.reshape(basin.shape), "damping": damping, "beta": beta}
    if len(bottoms):
        fitted["bottom"] = weights[layers + 2] * bottoms[0]
    return Fit(basin, replace(given, stress=stress, **fitted), explained, count, wind_weight=on_wind)


def _best_coupling(
    pairs: Pairs, basin: Basin, given: Physics, unknown: Collection[str], terms_of: TermsOf
) -> tuple[Basin, bool]:
    """First one factor on all the interfaces that can move, and then each one's own."""
    from scipy import optimize

    layers = basin.stack
    moving, radius = np.flatnonzero(layers.coupling), layers.radii[np.isfinite(layers.radii)][0]

    def trial(logarithms: Array | float) -> Basin:
        coupling = np.array(layers.coupling)
        coupling[moving] *= np.exp(logarithms)
        return replace(basin, layers=replace(layers, coupling=coupling.tolist())).with_order(basin.order)

    def misfit(logarithms: Array | float) -> float:
        return float(
            np.log(max(1 - _fit(pairs, trial(logarithms), given, unknown, terms_of, whole=False).explained, 1e-12))
        )

    least, most = 2 * np.log(radius / np.array([_MOST_RADIUS, _LEAST_RADIUS_CELLS / basin.cells]))
    best = optimize.minimize_scalar(misfit, bounds=(least, most), options={"xatol": 0.02}).x
    at_a_limit = not least + 0.1 < best < most - 0.1
    if len(moving) > 1:
        options = {"eps": 1e-3, "ftol": 1e-3, "maxfun": 15 * (len(moving) + 1)}
        bounds = [(best - 5, best + 5)] * len(moving)
        best = optimize.minimize(misfit, [best] * len(moving), method="L-BFGS-B", bounds=bounds, options=options).x
    return trial(best), at_a_limit


def fit(
    pairs: Callable[[int], Pairs],
    basin: Basin,
    given: Physics,
    unknown: Collection[str],
    *,
    coupling: bool = False,
    terms_of: TermsOf = by_differences,
) -> Fit:
    """The physics that best explains the frames: `given`, with its `unknown` terms fitted. The forcing is steady.

    `pairs(n)` gives up to n of them. A given forcing is the top layer's. An unknown bottom, or `wind`, is a multiple of
    the given one. With `coupling`, that is fitted too, and the basin's says only which interfaces can move.
    """
    values, at_a_limit = np.prod(basin.shape) * basin.layer_count, False
    if coupling:
        some = list(pairs(min(_MOST_PAIRS, max(_LEAST_PAIRS, int(_SEARCH_VALUES / values)))))
        basin, at_a_limit = _best_coupling(some, basin, given, unknown, terms_of)
    affordable = _MOST_PAIRS if basin.plain else max(10 * _LEAST_PAIRS, int(_FINAL_VALUES / values))
    found = _fit(pairs(min(_MOST_PAIRS, affordable)), basin, given, unknown, terms_of, whole=True)
    return replace(found, at_a_limit=at_a_limit)
