"""Localisation for layers, channels and coasts: analyses at nodes in the water, blended by distance through it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from saltflow.assimilation.core.letkf import gaspari_cohn
from saltflow.assimilation.flow import Flow
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.observations.records import HEIGHT, Observations

_NODES_PER_HALF_WIDTH = 2.0
_LEAST_CELLS_APART = 2
_LEAST_COVER = 0.1  # of the nodes' tapers together; water with less gets a node of its own
_SWEEPS = 32  # of diffusion, which spread a coast's value over about three cells


def _tapers(basin: Basin, nodes: Array, places: Array, half_width: float) -> Array:
    """`[node, place]`. Only pairs that are near in a straight line need a path through the water."""
    squares = Basin(basin.cells, basin.height, basin.periodic).squared_distance(nodes[:, :, None], places)
    tapers, (node, place) = np.zeros(squares.shape), np.nonzero(squares < 4 * half_width**2)
    if len(node):
        distances = np.sqrt(basin.squared_distance(nodes[:, node], places[:, place]))
        tapers[node, place] = gaspari_cohn(distances, half_width)
    return tapers


def _shares(tapers: Array) -> Array:
    return tapers / np.maximum(tapers.sum(axis=0), 1e-300)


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
    patches: list[tuple[Array, Array]]  # each node's vertices in open water, as flat indices, and its share of them
    coast_shares: Array  # [coast, node]


@lru_cache(maxsize=8)
def _lattice(basin: Basin, across: int) -> _Lattice:
    """`basin` has no layers."""
    rows = max(1, round(across * basin.height))
    x, y = np.meshgrid(np.arange(across + (not basin.periodic)) / across, np.linspace(0, basin.height, rows + 1))
    spacing, free = max(1 / across, basin.height / rows), np.flatnonzero(basin.open_water)
    vertices, cover = basin.vertices.reshape(2, -1)[:, free], np.zeros(len(free))
    nodes, patches = [], []

    def add(node: Array) -> None:
        (taper,) = _tapers(basin, node[:, None], vertices, spacing)
        if len(near := np.flatnonzero(taper)):
            nodes.append(node)
            patches.append((near, taper[near]))
            cover[near] += taper[near]

    for node in np.transpose([x, y], (1, 2, 0))[basin.in_water((x, y))]:
        add(node)
    while cover.min() < _LEAST_COVER:
        add(vertices[:, cover.argmin()])
    shared = [(free[near], taper / cover[near]) for near, taper in patches]
    skirts = _skirts(basin).reshape(-1, basin.coast.size)
    by_coast = np.array([skirts[:, near] @ shares for near, shares in shared])
    return _Lattice(np.transpose(nodes), spacing, shared, _shares(by_coast).T)


class SeaPatches:
    """The weights act on the streamfunction of every layer, and its increment becomes potential vorticity.

    On potential vorticity they would stir up far-reaching currents in the layers that nobody observes.
    """

    def __init__(self, flow: Flow, used: Observations, half_width: float, lags_at: tuple[Array, Array] | None) -> None:
        """`lags_at` is the x and y of each lag that the states end with."""
        self._flow, self._basin, self._lags_at = flow, flow.basin.plan, lags_at
        most = max(3, self._basin.cells // _LEAST_CELLS_APART)
        self._lattice = _lattice(self._basin, min(most, max(3, math.ceil(_NODES_PER_HALF_WIDTH / half_width))))
        self._of_sea_level = bool((used.variable == HEIGHT).any())
        self.tapers = _tapers(self._basin, self._lattice.nodes, self._on_grid(used.x, used.y), half_width)

    def _on_grid(self, x: Array, y: Array) -> Array:
        return np.stack([x, y * self._basin.height / self._flow.height])

    def _grounded(self, psi: Array) -> Array:
        """Weights that vary turn a constant into a current, so it is the one that the observations are read with."""
        if self._of_sea_level:
            return psi - self._basin.interior(psi).mean(axis=-1)[..., None, None]
        return psi - psi[..., :1, :1]

    def _increments(self, changes: Array, psi: Array) -> Array:
        """Each coast takes the mean of the weights along it, so it keeps one value."""
        lattice, skirts = self._lattice, _skirts(self._basin).reshape(-1, self._basin.coast.size)
        inner = psi.reshape(len(psi), -1, skirts.shape[1]).T.copy()  # [vertex, layer, member]
        on_coasts = inner[_shores(self._basin)[1]]
        inner -= np.tensordot(skirts.T, on_coasts, 1)
        increments = np.tensordot(
            skirts.T, on_coasts @ np.tensordot(lattice.coast_shares, changes, 1).swapaxes(1, 2), 1
        )
        for change, (near, shares) in zip(changes, lattice.patches, strict=True):
            own = inner[near] * shares[:, None, None]
            increments[near] += (own.reshape(-1, len(psi)) @ change.T).reshape(own.shape)
        return increments.T.reshape(psi.shape).copy()

    def combine(self, transforms: Array, anomalies: Array) -> Array:
        """The noise's amplitudes, which belong to no place, are left as they are."""
        flow, changes, combined = self._flow, transforms - np.eye(len(anomalies)), anomalies.copy()
        psi = flow.basin.solve(anomalies[:, : flow.corner_count].reshape(-1, *flow.basin.corner_shape))
        combined[:, : flow.corner_count] += flow.increments(self._increments(changes, self._grounded(psi)))
        if self._lags_at:
            tapers = _tapers(self._basin, self._lattice.nodes, self._on_grid(*self._lags_at), self._lattice.spacing)
            for change, shares in zip(changes, _shares(tapers), strict=True):
                near = np.flatnonzero(shares)
                combined[:, flow.value_count + near] += shares[near] * (change @ anomalies[:, flow.value_count + near])
        return combined
