"""The LETKF's localisation: tapers between nodes and places, and how the nodes' analyses are joined.

Only pairs that are near each other cost time or memory.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse import csr_array, eye_array, vstack
from scipy.spatial import KDTree

from saltflow.assimilation.filter_model import FilterModel
from saltflow.assimilation.letkf import Change, gaspari_cohn
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.geometry.places import locate
from saltflow.observations.records import HEIGHT, Observations

_NODES_PER_HALF_WIDTH = 2.0
_LEAST_CELLS_APART, _LEAST_ACROSS = 2, 3
_LEAST_COVER = 0.1  # of the nodes' tapers together; water with less gets a node of its own
_SWEEPS = 32  # of diffusion, which spread a coast's value over about three cells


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


@lru_cache(maxsize=64)
def _cubics(nodes: int, count: int) -> BSpline:
    """Gives `[position, node]`: cubic interpolation from nodes that are evenly spaced over `count` cells."""
    return make_interp_spline(np.linspace(0, count, nodes), np.eye(nodes))


class Patches:
    """For the plain box: analyses at a lattice of nodes, whose weights are interpolated to the cells.

    The weights act on vorticity. On the streamfunction, their roughness would be differentiated twice.
    """

    def __init__(
        self, x: Array, y: Array, half_width: float, basin: Basin, lags_at: tuple[Array, Array] | None = None
    ) -> None:
        """`lags_at` is the x and y of each lag that the states end with."""
        self._basin, self._lags_at = basin, lags_at
        rows, cells = basin.rows, basin.cells
        along_y, along_x = (
            np.linspace(0, n / cells, 1 + max(3, min(n, math.ceil(_NODES_PER_HALF_WIDTH * n / cells / half_width))))
            for n in (rows, cells)
        )
        self._nodes = len(along_y), len(along_x)
        nodes = np.reshape(np.meshgrid(along_x, along_y), (2, -1))
        self.tapers = tapers_between(basin, nodes, np.stack([x, y]), half_width)

    def combine(self, transforms: Array, anomalies: Array) -> Array:
        """The noise's amplitudes, which belong to no place, are left as they are."""
        members, rows, cells = len(anomalies), self._basin.rows, self._basin.cells
        in_y, in_x = _cubics(self._nodes[0], rows), _cubics(self._nodes[1], cells)
        along_y, along_x = in_y(np.arange(rows) + 0.5), in_x(np.arange(cells) + 0.5)
        by_node_row = transforms.reshape(self._nodes[0], -1)
        combined = anomalies.copy()
        for row in range(rows):
            weights = along_x @ (along_y[row] @ by_node_row).reshape(self._nodes[1], -1)
            values = slice(6 * cells * row, 6 * cells * (row + 1))
            old = anomalies[:, values].reshape(members, cells, 6).swapaxes(0, 1)
            combined[:, values] = (weights.reshape(cells, members, members) @ old).swapaxes(0, 1).reshape(members, -1)
        if self._lags_at:
            x, y = self._lags_at
            along_y, along_x, lags = in_y(y * cells).T, in_x(x * cells).T, anomalies[:, -len(x) :]
            by_node = zip(np.ndindex(self._nodes), transforms, strict=True)
            combined[:, -len(x) :] = sum(along_y[j] * along_x[i] * (transform @ lags) for (j, i), transform in by_node)
        return combined


def _shares(tapers: csr_array) -> csr_array:
    return csr_array(tapers / np.maximum(tapers.sum(axis=0), 1e-300))


def _blended(changes: list[Change], shares: csr_array, anomalies: Array) -> Array:
    """The increments of `[place, ..., member]` anomalies, of whose places each node has these `shares`."""
    increments, members = np.zeros(anomalies.shape), anomalies.shape[-1]
    for change, (first, end) in zip(changes, pairwise(shares.indptr.tolist()), strict=True):
        near, share = shares.indices[first:end], shares.data[first:end]
        if change.back.size and len(near):
            amounts = anomalies.take(near, axis=0).reshape(-1, members) @ change.onto
            amounts.reshape(len(near), -1)[...] *= share[:, None]
            increments[near] += (amounts @ change.back).reshape(len(near), *anomalies.shape[1:])
    return increments


def _shores(basin: Basin) -> tuple[Array, Array]:
    """Each coast's label, and the flat index of a vertex on it. Members agree on open edges, so those count as one."""
    labels, vertices = np.unique(basin.coast, return_index=True)
    is_shore = ~basin.open_water.flat[vertices]
    return labels[is_shore], vertices[is_shore]


@lru_cache(maxsize=4)
def _skirts(basin: Basin) -> Array:
    """`[coast, y, x]`: 1 on each coast, 0 on the others, and fading into the water."""
    skirts = np.equal.outer(_shores(basin)[0], basin.coast).astype(float)
    for _ in range(_SWEEPS):
        skirts += basin.relative_vorticity(skirts) / (5 * basin.cells**2)
    return skirts


@dataclass(frozen=True)
class _Lattice:
    nodes: Array  # [(x, y), node]
    spacing: float
    detours: csr_array  # [node, cell]
    shares: csr_array  # [node, vertex]: of those in open water, and of one on each coast


@lru_cache(maxsize=8)
def _lattice(basin: Basin, across: int) -> _Lattice:
    """`basin` has no layers."""
    rows = max(1, round(across * basin.height))
    x, y = np.meshgrid(np.arange(across + (not basin.periodic)) / across, np.linspace(0, basin.height, rows + 1))
    spacing, free = max(1 / across, basin.height / rows), np.flatnonzero(basin.open_water)
    vertices, cover = basin.vertices.reshape(2, -1)[:, free], np.zeros(len(free))
    # As far as an observation acts, at the largest half-width that asks for this lattice.
    reach = 2 * _NODES_PER_HALF_WIDTH / (across - 1) if across > _LEAST_ACROSS else math.inf
    nodes, detours, tapers = [], [], []

    def add(new: Array) -> None:
        around = detours_from(basin, new, reach)
        found = tapers_between(basin, new, vertices, spacing, around)
        used = np.flatnonzero(np.diff(found.indptr))
        nodes.append(new[:, used])
        detours.append(around[used])
        tapers.append(found[used])
        cover[:] += found.sum(axis=0)

    add(np.array([x, y])[:, basin.in_water((x, y))])
    while cover.min() < _LEAST_COVER:
        add(vertices[:, [cover.argmin()]])
    of_water, every = _shares(vstack(tapers)), eye_array(basin.coast.size, format="csr")
    of_coasts = _shares(csr_array(of_water @ _skirts(basin).reshape(-1, basin.coast.size)[:, free].T))
    shares = of_water @ every[free] + of_coasts @ every[_shores(basin)[1]]
    return _Lattice(np.hstack(nodes), spacing, vstack(detours), shares)


class SeaPatches:
    """For layers, channels and coasts: analyses at nodes in the water, blended by distance through it.

    The weights act on the streamfunction of every layer, and its increment becomes potential vorticity.
    On potential vorticity they would stir up far-reaching currents in the layers that nobody observes.
    """

    def __init__(self, model: FilterModel, used: Observations, half_width: float) -> None:
        self._model, self._basin = model, model.basin.plan
        across = min(self._basin.cells // _LEAST_CELLS_APART, math.ceil(_NODES_PER_HALF_WIDTH / half_width))
        self._lattice = _lattice(self._basin, max(_LEAST_ACROSS, across))
        self._of_sea_level = bool((used.variable == HEIGHT).any())
        self.tapers = self._tapers(used.x, used.y, half_width)

    def _tapers(self, x: Array, y: Array, half_width: float) -> csr_array:
        places = np.stack([x, y * self._basin.height / self._model.height])
        return tapers_between(self._basin, self._lattice.nodes, places, half_width, self._lattice.detours)

    def _grounded(self, psi: Array) -> Array:
        """Weights that vary turn a constant into a current, so it is the one that the observations are read with."""
        if self._of_sea_level:
            return psi - self._basin.interior(psi).mean(axis=-1)[..., None, None]
        return psi - psi[..., :1, :1]

    def increments(self, changes: list[Change], psi: Array) -> Array:
        """Of the members' streamfunctions. Each coast takes the mean of the weights along it, so it keeps one value."""
        skirts, shores = _skirts(self._basin).reshape(-1, self._basin.coast.size).T, _shores(self._basin)[1]
        anomalies = self._grounded(psi - psi.mean(axis=0))
        inner = anomalies.reshape(len(psi), -1, len(skirts)).T.copy()  # [vertex, layer, member]
        on_coasts = inner[shores]
        inner -= np.tensordot(skirts, on_coasts, 1)
        inner[shores] = on_coasts
        increments = _blended(changes, self._lattice.shares, inner)
        on_coasts, increments[shores] = increments[shores], 0
        increments += np.tensordot(skirts, on_coasts, 1)
        return np.ascontiguousarray(increments.T).reshape(psi.shape)

    def lag_increments(self, changes: list[Change], lags: Array, x: Array, y: Array) -> Array:
        """Of the members' `lags`, which are at these places."""
        shares = _shares(self._tapers(x, y, self._lattice.spacing))
        return _blended(changes, shares, np.ascontiguousarray((lags - lags.mean(axis=0)).T)).T
