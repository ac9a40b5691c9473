"""Tapers between nodes and places. Only pairs that are near each other cost time or memory."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from saltflow.assimilation.core.letkf import gaspari_cohn
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.seas.places import locate


def _pairs(basin: Basin, nodes: Array, places: Array, reach: float) -> tuple[Array, Array]:
    """The indices of those within `reach` in a straight line. Positions are `[(x, y), ...]`."""
    box = [1, 4 * basin.height] if basin.periodic else None
    one, other = (KDTree(each.T % box if box else each.T, boxsize=box) for each in (nodes, places))
    found = one.sparse_distance_matrix(other, reach * (1 + 1e-9), output_type="ndarray")
    return found["i"], found["j"]


def _straight(basin: Basin, one: Array, other: Array) -> Array:
    return np.sqrt(Basin(basin.cells, basin.height, basin.periodic).squared_distance(one, other))


def detours_from(basin: Basin, nodes: Array, reach: float) -> csr_array:
    """`[node, cell]`: what land adds to the way to each cell within `reach`. Other cells get 0."""
    shape, reach = (nodes.shape[1], basin.wet_cells.size), reach + 3 / basin.cells
    if basin.wet is None:
        return csr_array(shape)
    centres = (np.indices(basin.wet_cells.shape)[::-1].reshape(2, -1) + 0.5) / basin.cells
    wet = basin.wet_cells.ravel()
    node, cell = _pairs(basin, nodes, centres, reach)
    by_land = wet[cell] & np.isin(node, node[~wet[cell]])
    if not by_land.any():
        return csr_array(shape)
    node, cell = node[by_land], cell[by_land]
    ends = nodes[:, node], centres[:, cell]
    return csr_array((np.sqrt(basin.squared_distance(*ends)) - _straight(basin, *ends), (node, cell)), shape=shape)


def tapers_between(
    basin: Basin, nodes: Array, places: Array, half_width: float, detours: csr_array | None = None
) -> csr_array:
    """`[node, place]`. A basin with land needs the nodes' `detours`."""
    node, place = _pairs(basin, nodes, places, 2 * half_width)
    distances = _straight(basin, nodes[:, node], places[:, place])
    if detours is not None and detours.nnz and len(node):
        found = locate(basin.coasts, places)
        distances += detours[node, (found.row * basin.cells + found.column)[place]]
    tapers = csr_array((gaspari_cohn(distances, half_width), (node, place)), shape=(nodes.shape[1], places.shape[1]))
    tapers.eliminate_zeros()
    return tapers
