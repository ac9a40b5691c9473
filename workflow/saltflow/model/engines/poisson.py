"""The Firedrake engine's solves for one vertical mode, whose work and memory are shared between the ranks.

On this mesh the stiffness matrix is the five-point stencil, or at order 4 the nine-point one. Without land, each rank
takes whole rows of vertices for a transform along x, and then whole waves for their tridiagonal systems along y. With
land, a capacitance matrix builds on that; for a long shore on few ranks, the matrix is factorised instead.
"""

import math
from itertools import product
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.fft import dst, fft
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpttrf, dpttrs

from saltflow.geometry import inversion
from saltflow.geometry.band import share
from saltflow.geometry.coasts import OPEN_WATER, Coasts
from saltflow.geometry.grid import Array
from saltflow.model.engines.cholesky import direct_solver

_PANEL = 128  # rows that are eliminated together


def _indices(values: Array) -> Any:
    return PETSc.IS().createGeneral(values.ravel().astype(PETSc.IntType), comm=PETSc.COMM_SELF)


class SineSolver:
    """`like` is a PETSc vector over the vertices, and `vertices` the place in `[y, x]` of each that this rank owns.

    `shift` and `order` are as in `geometry.inversion`. In a channel, Hartley's real Fourier transform takes the sine
    transform's place. Any land is ignored.
    """

    def __init__(self, like: Any, vertices: Array, coasts: Coasts, comm: Any, shift: float, order: int = 2) -> None:
        rows, cells, periodic = coasts.rows, coasts.cells, coasts.periodic
        first = 0 if periodic else 1
        self._periodic, self._width, height = periodic, cells - first, rows - 1
        own_rows = [row for row in share(rows, comm) if row]  # those of its band, so that none has to move
        own_modes = np.array(share(self._width, comm), int)
        self._by_row = PETSc.Vec().createMPI((len(own_rows) * self._width, None), comm=comm)
        self._by_mode = PETSc.Vec().createMPI((len(own_modes) * height, None), comm=comm)

        y, x = np.divmod(vertices, cells + 1)
        inside = np.flatnonzero((y % rows > 0) & (x % cells >= first))
        places = (y[inside] - 1) * self._width + x[inside] - first
        self._to_rows = PETSc.Scatter().create(
            like, _indices(like.owner_range[0] + inside), self._by_row, _indices(places)
        )
        turned, own = own_modes[:, None] + self._width * np.arange(height), np.arange(*self._by_mode.owner_range)
        self._to_modes = PETSc.Scatter().create(self._by_row, _indices(turned), self._by_mode, _indices(own))

        # The modes' systems, end to end, are one system with no coupling at the joins.
        half_waves = 2 * own_modes if periodic else own_modes + 1
        symbols = inversion.symbol(np.array([0, np.pi / 2]), np.pi * half_waves / cells, shift, order)
        row_sums, self._diagonal = symbols.repeat(height, axis=1)
        coupling = np.where(np.arange(1, len(own)) % height, (row_sums - self._diagonal)[1:] / 2, 0.0)
        self._factors = dpttrf(self._diagonal, coupling)[:2] if len(own) > 1 else None

    def _transform(self) -> None:
        if not len(values := self._by_row.array.reshape(-1, self._width)):
            return
        if self._periodic:
            waves = fft(values, norm="ortho")
            values[:] = waves.real - waves.imag
        else:
            values[:] = dst(values, type=1, norm="ortho", overwrite_x=True)

    def solve(self, load: Any, solution: Any) -> None:
        """Off the walls. The wall values of `load` are ignored, and those of `solution` left as they are."""
        self._to_rows.scatter(load, self._by_row)
        self._transform()
        self._to_modes.scatter(self._by_row, self._by_mode)
        values = self._by_mode.array
        values[:] = dpttrs(*self._factors, values, overwrite_b=True)[0] if self._factors else values / self._diagonal
        self._to_modes.scatter(self._by_mode, self._by_row, mode=PETSc.ScatterMode.REVERSE)
        self._transform()
        self._to_rows.scatter(self._by_row, solution, mode=PETSc.ScatterMode.REVERSE)


class CoastSolver:
    """Does what `CapacitanceSolver` does, by a Cholesky factor."""

    def __init__(self, like: Any, vertices: Array, coasts: Coasts, comm: Any, shift: float, order: int = 2) -> None:
        numbers = inversion.unknowns(coasts)
        values, *indices = inversion.entries(coasts, numbers, vertices, shift, order)
        matrix = PETSc.Mat().createAIJ(int(numbers.max()) + 1, comm=comm)
        matrix.setPreallocationCOO(*(each.astype(PETSc.IntType) for each in indices))
        matrix.setValuesCOO(values)
        self._solve, self._unknowns, own = direct_solver(matrix, comm), matrix.createVecLeft(), numbers.flat[vertices]
        solved = _indices(like.owner_range[0] + np.flatnonzero(own >= 0))
        self._to_unknowns = PETSc.Scatter().create(like, solved, self._unknowns, _indices(own[own >= 0]))

    def solve(self, load: Any, solution: Any) -> None:
        self._unknowns.set(0)
        self._to_unknowns.scatter(load, self._unknowns, addv=True)
        self._unknowns.array[:] = self._solve(self._unknowns.array_r)
        self._to_unknowns.scatter(self._unknowns, solution, mode=PETSc.ScatterMode.REVERSE)


def solver_for(coasts: Coasts, ranks: int) -> Any:
    """The smallest on each rank. MUMPS shares out about 3 n log2(n) numbers for n vertices, but each lists all n."""
    if not coasts.has_land:
        return SineSolver
    n = coasts.free.size
    return CapacitanceSolver if len(coasts.held_shore()) ** 2 < n * (3 * math.log2(n) + 4 * ranks) else CoastSolver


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


def _entries(chosen: Array, values: Any, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    """A matrix of the `chosen` among these, which broadcast. Those in the same place add up."""
    values, rows, columns = (np.broadcast_to(each, chosen.shape)[chosen] for each in (values, rows, columns))
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def _by_a_shore(coasts: Coasts, vertices: Array) -> Array:
    """The places, among `vertices`, of those in open water or on an island that have a neighbour of another kind."""
    y, x = np.divmod(vertices, coasts.cells + 1)
    label, differs = coasts.of_vertices[y, x], np.zeros(len(vertices), bool)
    for dy, dx in product((-1, 0, 1), repeat=2):
        differs |= coasts.of_vertices[(y + dy).clip(0, coasts.rows), (x + dx) % coasts.width] != label
    return np.flatnonzero(differs & ((label == OPEN_WATER) | (label >= coasts.first_island)))


class CapacitanceSolver:
    """Solves for a field that is zero on the outer coasts, and has one value on each island.

    A first solve on the whole rectangle shows how far the shore is from zero. The capacitance matrix turns that into
    sources along the shore, and into each island's value, with which a second solve is right. Each rank holds some rows
    of the matrix. The arguments are those of `SineSolver`.
    """

    def __init__(self, like: Any, vertices: Array, coasts: Coasts, comm: Any, shift: float, order: int = 2) -> None:
        self._rectangle = SineSolver(like, vertices, coasts, comm, shift, order)
        self._comm, self._load, shore = comm, like.duplicate(), coasts.held_shore(order)
        labels, near = coasts.of_vertices.ravel(), _by_a_shore(coasts, vertices)
        self._free, on_island = labels[vertices] == OPEN_WATER, labels[vertices] >= coasts.first_island
        around, weights, masses = inversion.stencils(coasts, vertices[near], order)
        weights = weights + shift * masses
        # The unknowns are a source at each vertex of the shore, and then each island's value.
        size = len(shore) + coasts.count - coasts.first_island
        own_unknown, unknown_beside = (labels[each].astype(int) + size - coasts.count for each in (vertices, around))
        by_island, every, shape = labels[around] >= coasts.first_island, np.arange(len(vertices)), (size, len(vertices))

        self._islands = _entries(on_island, 1.0, own_unknown, every, shape)
        self._probes = _entries(np.isin(vertices, shore), 1.0, shore.searchsorted(vertices), every, shape)
        self._probes -= _entries(by_island & self._free[near, None], weights, unknown_beside, near[:, None], shape)
        between_islands = comm.allreduce(
            _entries(by_island & on_island[near, None], weights, unknown_beside, own_unknown[near, None], (size, size))
        )

        own = share(size, comm)
        self._counts, self._block = comm.allgather(len(own)), np.zeros((len(own), size))
        on_shore = shore[own.start : own.stop]
        inversion.fill_with_responses(self._block[: len(on_shore), : len(shore)], coasts, shift, order, on_shore, shore)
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
