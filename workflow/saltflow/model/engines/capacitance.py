"""The Firedrake engine's solve with land, as two solves on the whole rectangle and a dense product between them.

The first solve shows how far the shore is from zero. The capacitance matrix turns that into sources along the shore,
and into each island's value, with which the second solve is right. Each rank holds some rows of the matrix.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.fft import dctn
from scipy.linalg.blas import dgemm

from saltflow.model.band import share
from saltflow.model.engines.poisson import SineSolver
from saltflow.model.grid import Array
from saltflow.model.seas.coasts import OPEN_WATER, Coasts

_PANEL = 128  # rows that are eliminated together


def shore_of(coasts: Coasts) -> Array:
    """The places in `[y, x]` of the vertices on land that have open water beside them, bar those on the rim."""
    shore = coasts.around(coasts.free) & ~coasts.free
    shore[[0, -1]] = shore[:, [-1] if coasts.periodic else [0, -1]] = False
    return np.flatnonzero(shore)


def is_smaller_than_a_factor(coasts: Coasts, ranks: int) -> bool:
    """On each rank. MUMPS shares out about 3 n log2(n) numbers for n vertices, but each rank lists all n."""
    vertices = coasts.free.size
    return len(shore_of(coasts)) ** 2 < vertices * (3 * math.log2(vertices) + 4 * ranks)


def _fill_with_responses(block: Array, coasts: Coasts, shift: float, at: Array, sources: Array) -> None:
    """The rectangle's psi `at` some vertices, for a unit load at each of the `sources`, by the method of images."""
    rows, cells = coasts.rows, coasts.cells
    north, east = (4 * np.sin(np.pi * np.arange(count + 1) / (2 * count)) ** 2 for count in (rows, cells))
    north[0] = np.inf  # the images cancel these waves
    torus = np.add.outer(north, east + shift)
    torus = dctn(np.divide(1 / (4 * rows * cells), torus, out=torus), type=1, overwrite_x=True)
    y, x = np.divmod(sources, cells + 1)
    for row, (own_y, own_x) in zip(block, np.transpose(np.divmod(at, cells + 1)), strict=True):
        dy, dx, mirrored_y = abs(y - own_y), abs(x - own_x), rows - abs(y + own_y - rows)
        sign, mirrored_x = (1, cells - dx) if coasts.periodic else (-1, cells - abs(x + own_x - cells))
        row[:] = torus[dy, dx] - torus[mirrored_y, dx] + sign * (torus[dy, mirrored_x] - torus[mirrored_y, mirrored_x])


def _invert(block: Array, own: range, comm: Any) -> None:
    """Gauss-Jordan elimination in place. The matrix is quasi-definite, so no rows need to change places."""
    for rank, rows in enumerate(comm.allgather(own)):
        for first in rows[::_PANEL]:
            columns = slice(first, min(first + _PANEL, rows.stop))
            panel = np.empty((columns.stop - first, block.shape[1]))
            if rank == comm.rank:
                pivots = block[first - own.start : columns.stop - own.start]
                inverse = np.linalg.inv(pivots[:, columns])
                panel[:], panel[:, columns] = inverse @ pivots, inverse
            comm.Bcast(panel, root=rank)
            if own:
                factors, block[:, columns] = block[:, columns].copy(), 0
                dgemm(-1.0, panel.T, factors.T, 1.0, block.T, overwrite_c=True)
            if rank == comm.rank:
                pivots[:] = panel


def _ones_at(rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    """Those in the same place add up."""
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


class CapacitanceSolver:
    """Solves for a field that is zero on the outer coasts, and has one value on each island.

    `like`, `vertices` and `shift` are as in `SineSolver`. `mass` is the cells of water that each vertex stands for.
    """

    def __init__(self, like: Any, vertices: Array, coasts: Coasts, comm: Any, shift: float, mass: Array) -> None:
        self._rectangle = SineSolver(like, vertices, coasts.cells, coasts.rows, comm, shift, coasts.periodic)
        self._comm, self._load, shore = comm, like.duplicate(), shore_of(coasts)
        y, x = np.divmod(vertices, coasts.cells + 1)
        label, self._free = coasts.of_vertices[y, x], coasts.free[y, x]
        steps = (0, 1), (0, -1), (1, 0), (-1, 0)
        beside = np.stack(
            [coasts.of_vertices[(y + dy).clip(0, coasts.rows), (x + dx) % coasts.width] for dy, dx in steps]
        )
        # The unknowns are a source at each vertex of the shore, and then each island's value.
        size = len(shore) + coasts.count - coasts.first_island
        own_unknown, unknown_beside = (each.astype(int) + size - coasts.count for each in (label, beside))
        on_island, by_island = label >= coasts.first_island, (beside >= coasts.first_island) & (beside != label)

        def at_vertices(unknowns: Array, chosen: Array) -> Any:
            return _ones_at(unknowns[chosen], np.nonzero(chosen)[-1], (size, len(vertices)))

        self._islands = at_vertices(own_unknown, on_island)
        self._probes = at_vertices(shore.searchsorted(vertices), np.isin(vertices, shore))
        self._probes += at_vertices(unknown_beside, by_island & (label == OPEN_WATER))
        diagonal = sparse.diags_array((beside != label).sum(axis=0) + shift * mass)
        between_islands = comm.allreduce(
            (self._islands @ diagonal - at_vertices(unknown_beside, by_island)) @ self._islands.T
        )

        own = share(size, comm)
        self._counts, self._block = comm.allgather(len(own)), np.zeros((len(own), size))
        on_shore = shore[own.start : own.stop]
        _fill_with_responses(self._block[: len(on_shore), : len(shore)], coasts, shift, on_shore, shore)
        response = like.duplicate()
        for island in range(len(shore), size):
            self._load.array[:] = self._probes[[island]].toarray()[0]
            self._rectangle.solve(self._load, response)
            column = self._summed(self._probes @ response.array_r) - between_islands[[island]].toarray()[0]
            self._block[:, island] = column[own.start : own.stop]
            if island in own:
                self._block[island - own.start] = column
        _invert(self._block, own, comm)

    def _summed(self, values: Array) -> Array:
        total = np.empty_like(values)
        self._comm.Allreduce(values, total)
        return total

    def solve(self, load: Any, solution: Any) -> None:
        self._load.array[:] = load.array_r * self._free
        self._rectangle.solve(self._load, solution)
        misfit = self._summed(self._probes @ solution.array_r + self._islands @ load.array_r)
        unknowns = np.empty_like(misfit)
        self._comm.Allgatherv(self._block @ -misfit, (unknowns, self._counts))
        self._load.array[:] += unknowns @ self._probes
        self._rectangle.solve(self._load, solution)
        solution.array[:] = np.where(self._free, solution.array_r, unknowns @ self._islands)
