"""The Firedrake engine's solves for one vertical mode, whose work and memory are shared between the ranks.

On this mesh the stiffness matrix is the five-point stencil. Without land, each rank takes whole rows of vertices for a
transform along x, and then whole waves for their tridiagonal systems along y. With land, `capacitance` builds on
that; for a long shore on few ranks, the matrix is factorised instead.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.fft import dst, fft
from scipy.linalg.lapack import dpttrf, dpttrs

from saltflow.model.band import share
from saltflow.model.engines.cholesky import Factor
from saltflow.model.grid import Array


def _indices(values: Array) -> Any:
    return PETSc.IS().createGeneral(values.ravel().astype(PETSc.IntType), comm=PETSc.COMM_SELF)


class SineSolver:
    """`like` is a PETSc vector over the vertices, and `vertices` the place in `[y, x]` of each that this rank owns.

    `shift` is added to the diagonal. If `periodic`, Hartley's real Fourier transform takes the sine transform's place.
    """

    def __init__(
        self, like: Any, vertices: Array, cells: int, rows: int, comm: Any, shift: float = 0.0, periodic: bool = False
    ) -> None:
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
        self._diagonal = np.repeat(2 + 4 * np.sin(np.pi * half_waves / (2 * cells)) ** 2 + shift, height)
        coupling = np.where(np.arange(1, len(own)) % height, -1.0, 0.0)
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
    """Solves with `matrix` for a field that is zero on the outer coasts, and has one value on each island.

    `free` marks this rank's vertices in open water. `islands` numbers its vertices on islands from 0; others are below.
    """

    def __init__(self, matrix: Any, free: Array, islands: Array, count: int, comm: Any) -> None:
        numbers, on_island = np.arange(*matrix.owner_range), islands >= 0
        # One vertex stands for each island. The other vertices on land keep an equation of their own, with no load.
        leaders = np.full(count, -1)
        np.maximum.at(leaders, islands[on_island], numbers[on_island])
        unknowns = numbers.copy()
        unknowns[on_island] = comm.allreduce(leaders, np.maximum)[islands[on_island]]

        def selection(chosen: Array, columns: Array) -> Any:
            indices = (part.astype(PETSc.IntType) for part in (np.append(0, np.cumsum(chosen)), columns[chosen]))
            return PETSc.Mat().createAIJ(matrix.sizes, csr=(*indices, np.ones(chosen.sum())), comm=comm)

        self._spread = selection(free | on_island, unknowns)
        reduced = matrix.ptap(self._spread)
        reduced.axpy(1.0, selection(~free & ~(on_island & (unknowns == numbers)), numbers))
        self._factor, self._reduced = Factor(reduced, "mumps" if comm.size > 1 else "petsc"), reduced.createVecLeft()

    def solve(self, load: Any, solution: Any) -> None:
        self._spread.multTranspose(load, self._reduced)
        self._reduced.array[:] = self._factor.solve(self._reduced.array_r)
        self._spread.mult(self._reduced, solution)
