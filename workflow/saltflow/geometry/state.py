"""From the model's state to its streamfunction, and back. Arrays have a layer axis, even for one layer.

The state is a corner field. In the water it is the potential vorticity. Over an island, its integral is the island's
circulation. A channel has one more number in each layer, its current: the mean of the eastward circulations of its two
walls. That is the height of a twist in the southern row of cells: opposite jumps at the two ends of each diagonal. The
twist adds nothing to the integral against any continuous field, and the engines keep it out of what they carry.
An open basin's state has a frame as well, which `edges` explains.

At order 4 the flow that advects, or carrier, is the streamfunction's projection on the elements. It differs from the
streamfunction's values at the vertices, and from the solution of `inversion`.
"""

from functools import partial

import numpy as np

from saltflow.geometry import coarsening, edges, grid, inversion, operators
from saltflow.geometry.coasts import OPEN_EDGE, Coasts
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import Layers, mixed

TWIST = np.array([[0.0, 1.0, -1.0], [0.0, 1.0, -1.0]])  # [triangle, corner], for a current of 1
# Weights for `operators.extrapolated`. A parabola also magnifies ripples, which only a coarser grid's means take out.
_LINE, _LINE_AND_PARABOLA = (2.0, -1.0), (2.5, -2.0, 0.5)


def current_of(coasts: Coasts, state: Array) -> Array:
    """`[..., layer]`; zero unless the basin is a channel. Missing values on land count as zero."""
    if not coasts.is_channel:
        return np.zeros(state.shape[:-4])
    twists = np.nan_to_num((state[..., 0, :, :, :] * TWIST).sum(axis=(-2, -1)))
    return twists.mean(axis=-1) / np.square(TWIST).sum()


def with_current(coasts: Coasts, state: Array, current: Array | float) -> Array:
    if not coasts.is_channel:
        return state
    changed = state.astype(float)
    changed[..., 0, :, :, :] += (current - current_of(coasts, state))[..., None, None, None] * TWIST
    return changed


def _by_coast(coasts: Coasts, labels: Array, values: Array) -> Array:
    """`[..., coast]`: the sums of `values` over the places that `labels` gives to each coast."""
    land = labels >= 0
    rows = values.reshape(-1, *labels.shape)
    sums = [np.bincount(labels[land], row[land], coasts.count) for row in rows]
    return np.reshape(sums, (*values.shape[:-2], coasts.count))


def circulation(coasts: Coasts, state: Array) -> Array:
    """`[..., layer, coast]`: along each coast, with the land on the left."""
    by_cell = edges.inside(coasts, state).mean(axis=(-2, -1)) / coasts.cells**2
    result = _by_coast(coasts, coasts.of_cells, by_cell).astype(float)
    if coasts.is_open:  # no loop goes round an outer coast
        result[..., : coasts.first_island] = np.nan
        return result
    result[..., : coasts.first_island] -= by_cell.sum(axis=(-2, -1))[..., None] / coasts.first_island
    if coasts.is_channel:
        result[..., :2] += current_of(coasts, state)[..., None] * [-1, 1]
    return result


def _operator(coasts: Coasts, layers: Layers, solution: Array, order: int) -> Array:
    """The load that has this solution."""
    stretching = mixed(layers.stretching, inversion.stretching(coasts, solution, order))
    return inversion.stiffness(solution, order) + stretching / coasts.cells**2


def sag(coasts: Coasts, field: Array) -> Array:
    """By how much a smooth field's projection on the elements exceeds its values, in open water."""
    return coasts.joined(inversion.stiffness(field) + inversion.along_diagonals(field)) * coasts.free / 24


def _at_vertices(coasts: Coasts, carrier: Array) -> Array:
    """Sharpening stops at a shore, and leaves a kink there. So it is taken off before the sag is measured."""
    return carrier - sag(coasts, 2 * carrier - inversion.sharpened(coasts, carrier))


def streamfunction_of(coasts: Coasts, layers: Layers, carrier: Array) -> Array:
    """At order 4."""
    return levelled(coasts, layers, _at_vertices(coasts, carrier))


def _undone(operator: inversion.Operator, least: float, most: float, field: Array) -> Array:
    """The inverse of an `operator` that changes only the open water. The other values stay exactly as they are."""
    return field + inversion.inverse(operator, least, most, field - operator(field))


def _unsharpened(coasts: Coasts, field: Array) -> Array:
    return _undone(partial(inversion.sharpened, coasts), 1, 7 / 6, field)


def carrier_of(coasts: Coasts, layers: Layers, psi: Array, order: int) -> Array:
    psi = levelled(coasts, layers, psi)
    if order == 2:
        return psi
    return levelled(coasts, layers, _undone(partial(_at_vertices, coasts), 5 / 8, 1, psi))


def _solution_of(coasts: Coasts, layers: Layers, psi: Array, order: int) -> Array:
    carrier = carrier_of(coasts, layers, psi, order)
    return carrier if order == 2 else _unsharpened(coasts, carrier)


def energy(coasts: Coasts, layers: Layers, psi: Array, order: int) -> float:
    """That which the model keeps, for each unit of depth."""
    solution = _solution_of(coasts, layers, psi, order)
    return float(layers.shares @ (solution * _operator(coasts, layers, solution, order)).sum(axis=(1, 2))) / 2


def _load(coasts: Coasts, state: Array, order: int) -> Array:
    load = -operators.load(edges.inside(coasts, state))
    return load if order == 2 else inversion.sharpened_load(coasts, load)


def solve(coasts: Coasts, layers: Layers, state: Array, order: int = 2) -> Array:
    """The streamfunction of `state`, one vertical mode at a time."""
    modes, load = layers.modes, _load(coasts, state, order)
    if coasts.is_open:
        given = edges.spread(coasts, edges.in_frame(coasts, state)[..., edges.VALUE, edges.PSI, :])
        load -= _operator(coasts, layers, given, order)
    loads, currents = mixed(modes.of_layers, load), current_of(coasts, state) @ modes.of_layers.T
    by_mode = [
        inversion.solve(coasts, eigenvalue / coasts.cells**2, loads[..., mode, :, :], currents[..., mode], order)
        for mode, eigenvalue in enumerate(modes.eigenvalues)
    ]
    psi = mixed(modes.to_layers, np.stack(by_mode, axis=-3))
    psi = given + psi if coasts.is_open else psi
    return psi if order == 2 else streamfunction_of(coasts, layers, inversion.sharpened(coasts, psi))


def stretched_part(layers: Layers) -> Array:
    """`[layer, layer]`: keeps the modes that move an interface."""
    return layers.modes.to_layers * (layers.modes.eigenvalues > 0) @ layers.modes.of_layers


def levelled(coasts: Coasts, layers: Layers, psi: Array) -> Array:
    """With the constant in each layer that a solve would give it. Open edges give it the one that it has."""
    if coasts.is_open:
        return np.array(psi, float)
    grounded = np.subtract(psi, psi[..., :1, :1], dtype=float)
    if not any(layers.coupling):
        return grounded
    means = (grounded * coasts.mass).sum(axis=(-2, -1), keepdims=True) / coasts.mass.sum()
    return grounded - mixed(stretched_part(layers), means)


def _local_vorticity(
    coasts: Coasts, layers: Layers, psi: Array, reaching_walls: bool, weights: tuple[float, ...] = _LINE
) -> Array:
    """The potential vorticity, by differences."""
    relative = operators.laplacian(coasts, psi)
    reaching = operators.extended(coasts, relative) if reaching_walls else relative
    if coasts.is_open:
        reaching = np.where(
            coasts.of_vertices == OPEN_EDGE, operators.extrapolated(coasts, psi, relative, weights), reaching
        )
    return reaching - mixed(layers.stretching, levelled(coasts, layers, psi))


def edges_of(coasts: Coasts, layers: Layers, psi: Array, inflow: Array | None) -> Array:
    """Those that hold the flow `psi` as it is, and bring the q of `inflow`, or else its own."""
    return edges.held(psi, _local_vorticity(coasts, layers, psi, True) if inflow is None else inflow)


def coarse_inflow(coasts: Coasts, layers: Layers, psi: Array, coarse: Coasts) -> Array:
    return coarsening.along_edges(coasts, coarse, _local_vorticity(coasts, layers, psi, True, _LINE_AND_PARABOLA))


def _fitted(
    coasts: Coasts, layers: Layers, psi: Array, reaching_walls: bool, inflow: Array | None, load: Array | None
) -> Array:
    """`load` is the sharpened one that the vorticity must have at order 4. At order 2, differences give it."""
    first = _local_vorticity(coasts, layers, psi, reaching_walls) * coasts.water
    if inflow is not None:
        first = np.where(coasts.of_vertices == OPEN_EDGE, inflow, first)
    wanted = first if load is None else _unsharpened(coasts, coasts.joined(load) * coasts.free) * -(coasts.cells**2)
    return first + operators.of_load(coasts, wanted - operators.tested(coasts, first))


def vorticity_of(coasts: Coasts, layers: Layers, psi: Array, reaching_walls: bool, order: int = 2) -> Array:
    """The continuous potential vorticity that fits `psi` at each vertex in open water. It is zero inland."""
    load = None if order == 2 else _operator(coasts, layers, _solution_of(coasts, layers, psi, order), order)
    return _fitted(coasts, layers, psi, reaching_walls, None, load)


def state_of(
    coasts: Coasts, layers: Layers, psi: Array, reaching_walls: bool, inflow: Array | None, order: int = 2
) -> Array:
    psi = levelled(coasts, layers, psi)
    load = _operator(coasts, layers, _solution_of(coasts, layers, psi, order), order)
    state = grid.to_corners(_fitted(coasts, layers, psi, reaching_walls, inflow, None if order == 2 else load))
    if not (coasts.has_land or coasts.periodic or coasts.is_open):  # a lone wall has no circulation of its own
        return state
    state[..., ~coasts.wet, :, :] = 0
    # What the equation of each coast lacks is its circulation.
    wanted = _by_coast(coasts, coasts.of_vertices, _load(coasts, state, order) - load)
    islands = coasts.of_cells >= coasts.first_island
    owners = coasts.of_cells[islands]
    state[..., islands, :, :] = (wanted[..., owners] * coasts.cells**2 / np.bincount(owners)[owners])[..., None, None]
    if coasts.is_open:
        return edges.framed(coasts, state, edges_of(coasts, layers, psi, inflow))
    return with_current(coasts, state, (wanted[..., 1] - wanted[..., 0]) / 2) if coasts.is_channel else state


def model_budget(coasts: Coasts, layers: Layers, psi: Array, bottoms: Array, order: int) -> Array:
    carrier = carrier_of(coasts, layers, psi, order)
    load = None if order == 2 else _operator(coasts, layers, _unsharpened(coasts, carrier), order)
    q, y = _fitted(coasts, layers, psi, True, None, load), grid.vertices(coasts.cells, coasts.rows / coasts.cells)[1]
    stretching, means = mixed(layers.stretching, carrier), operators.tested(coasts, q)
    relative = means + (stretching * coasts.free if order == 2 else operators.tested(coasts, stretching))
    carrier = carrier - np.multiply.outer(layers.flow, y)
    v = operators.tested_advection(coasts, carrier, y)
    advection = operators.tested_advection(coasts, carrier, q) + layers.gradients(0.0)[:, None, None] * v
    slopes = np.zeros((len(bottoms), *psi.shape))
    slopes[:, -1] = operators.tested_advection(coasts, carrier[-1], bottoms)
    return np.stack([means, relative, v, advection, *slopes])


def budget_terms(coasts: Coasts, layers: Layers, psi: Array) -> Array:
    q = _local_vorticity(coasts, layers, psi, False)
    v, q_x = (coasts.cells * (coasts.beside(each, 0, 1) - coasts.beside(each, 0, -1)) / 2 for each in (psi, q))
    imposed = np.array(layers.flow)[:, None, None] * q_x + layers.gradients(0.0)[:, None, None] * v
    return np.stack([q, v, operators.advection(coasts, psi, q) + imposed]) * coasts.free
