"""Localisation for layers, channels and coasts: analyses at nodes in the water, blended by distance through it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from saltflow.assimilation.core.letkf import Change, by_row
from saltflow.assimilation.flow import Flow
from saltflow.assimilation.tapers import detours_from, tapers_between
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.observations.records import HEIGHT, Observations

_NODES_PER_HALF_WIDTH = 2.0
_LEAST_CELLS_APART, _LEAST_ACROSS = 2, 3
_LEAST_COVER = 0.1  # of the nodes' tapers together; water with less gets a node of its own
_SWEEPS = 32  # of diffusion, which spread a coast's value over about three cells


def _shares(tapers: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(tapers / np.maximum(tapers.sum(axis=0), 1e-300))


def _blended(changes: list[Change], shares: sparse.csr_array, anomalies: Array) -> Array:
    """The increments of `[place, ..., member]` anomalies, of whose places each node has these `shares`."""
    increments, members = np.zeros(anomalies.shape), anomalies.shape[-1]
    for change, (near, share) in zip(changes, by_row(shares), strict=True):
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
    detours: sparse.csr_array  # [node, cell]
    shares: sparse.csr_array  # [node, vertex]: of those in open water, and of one on each coast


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
    of_water, every = _shares(sparse.vstack(tapers)), sparse.eye_array(basin.coast.size, format="csr")
    of_coasts = _shares(sparse.csr_array(of_water @ _skirts(basin).reshape(-1, basin.coast.size)[:, free].T))
    shares = of_water @ every[free] + of_coasts @ every[_shores(basin)[1]]
    return _Lattice(np.hstack(nodes), spacing, sparse.vstack(detours), shares)


class SeaPatches:
    """The weights act on the streamfunction of every layer, and its increment becomes potential vorticity.

    On potential vorticity they would stir up far-reaching currents in the layers that nobody observes.
    """

    def __init__(self, flow: Flow, used: Observations, half_width: float) -> None:
        self._flow, self._basin = flow, flow.basin.plan
        across = min(self._basin.cells // _LEAST_CELLS_APART, math.ceil(_NODES_PER_HALF_WIDTH / half_width))
        self._lattice = _lattice(self._basin, max(_LEAST_ACROSS, across))
        self._of_sea_level = bool((used.variable == HEIGHT).any())
        self.tapers = self._tapers(used.x, used.y, half_width)

    def _tapers(self, x: Array, y: Array, half_width: float) -> sparse.csr_array:
        places = np.stack([x, y * self._basin.height / self._flow.height])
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
