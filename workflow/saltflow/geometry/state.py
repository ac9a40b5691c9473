"""From the model's state to its streamfunction, and back. Arrays have a layer axis, even for one layer.

The state is a corner field. In the water it is the potential vorticity. Over an island, its integral is the island's
circulation. A channel has one more number in each layer, its current: the mean of the eastward circulations of its two
walls. That is the height of a twist in the southern row of cells: opposite jumps at the two ends of each diagonal. The
twist adds nothing to the integral against any continuous field, and the engines keep it out of what they carry.
An open basin's state has a frame as well, which `edges` explains.
"""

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


def solve(coasts: Coasts, layers: Layers, state: Array) -> Array:
    """The streamfunction of `state`, one vertical mode at a time."""
    modes, load = layers.modes, -operators.load(edges.inside(coasts, state))
    if coasts.is_open:
        given = edges.spread(coasts, edges.in_frame(coasts, state)[..., edges.VALUE, edges.PSI, :])
        load -= inversion.stiffness(given)
    loads, currents = mixed(modes.of_layers, load), current_of(coasts, state) @ modes.of_layers.T
    by_mode = [
        inversion.solve(coasts, eigenvalue / coasts.cells**2, loads[..., mode, :, :], currents[..., mode])
        for mode, eigenvalue in enumerate(modes.eigenvalues)
    ]
    psi = mixed(modes.to_layers, np.stack(by_mode, axis=-3))
    return given + psi if coasts.is_open else psi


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


def vorticity_of(
    coasts: Coasts, layers: Layers, psi: Array, reaching_walls: bool, inflow: Array | None = None
) -> Array:
    """The continuous potential vorticity that fits `psi` at each vertex in open water. It is zero inland."""
    first = _local_vorticity(coasts, layers, psi, reaching_walls) * coasts.water
    if inflow is not None:
        first = np.where(coasts.of_vertices == OPEN_EDGE, inflow, first)
    ring = coasts.around(first) + coasts.beside(first, 1, -1) + coasts.beside(first, -1, 1)
    return first + operators.of_load(coasts, first / 2 - ring / 12)


def state_of(coasts: Coasts, layers: Layers, psi: Array, reaching_walls: bool, inflow: Array | None) -> Array:
    psi = levelled(coasts, layers, psi)
    state = grid.to_corners(vorticity_of(coasts, layers, psi, reaching_walls, inflow))
    if not (coasts.has_land or coasts.periodic or coasts.is_open):  # a lone wall has no circulation of its own
        return state
    state[..., ~coasts.wet, :, :] = 0
    # What the equation of each coast lacks is its circulation.
    stretching = mixed(layers.stretching, psi) * coasts.mass / coasts.cells**2
    wanted = -_by_coast(coasts, coasts.of_vertices, inversion.stiffness(psi) + stretching + operators.load(state))
    islands = coasts.of_cells >= coasts.first_island
    owners = coasts.of_cells[islands]
    state[..., islands, :, :] = (wanted[..., owners] * coasts.cells**2 / np.bincount(owners)[owners])[..., None, None]
    if coasts.is_open:
        return edges.framed(coasts, state, edges_of(coasts, layers, psi, inflow))
    return with_current(coasts, state, (wanted[..., 1] - wanted[..., 0]) / 2) if coasts.is_channel else state


def budget_terms(coasts: Coasts, layers: Layers, psi: Array) -> Array:
    q = _local_vorticity(coasts, layers, psi, False)
    v, q_x = (coasts.cells * (coasts.beside(each, 0, 1) - coasts.beside(each, 0, -1)) / 2 for each in (psi, q))
    imposed = np.array(layers.flow)[:, None, None] * q_x + layers.gradients(0.0)[:, None, None] * v
    return np.stack([q, v, operators.advection(coasts, psi, q) + imposed]) * coasts.free
