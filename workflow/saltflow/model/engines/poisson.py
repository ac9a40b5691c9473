"""The Firedrake engine's Poisson solve, whose work and memory are shared evenly between the ranks.

On this mesh the stiffness matrix is the five-point stencil. Each rank takes whole rows of vertices for a sine transform
along x, and then whole sine modes for their tridiagonal systems along y.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.fft import dst
from scipy.linalg.lapack import dpttrf, dpttrs

from saltflow.model.grid import Array


def _share(count: int, comm: Any) -> Array:
    return np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def _indices(values: Array) -> Any:
    return PETSc.IS().createGeneral(values.ravel().astype(PETSc.IntType), comm=PETSc.COMM_SELF)


class SineSolver:
    """`like` is a PETSc vector over the vertices, and `vertices` the place in `[y, x]` of each that this rank owns."""

    def __init__(self, like: Any, vertices: Array, cells: int, rows: int, comm: Any) -> None:
        self._width, height = cells - 1, rows - 1
        own_rows, own_modes = _share(height, comm), _share(self._width, comm)
        self._by_row = PETSc.Vec().createMPI((len(own_rows) * self._width, None), comm=comm)
        self._by_mode = PETSc.Vec().createMPI((len(own_modes) * height, None), comm=comm)

        y, x = np.divmod(vertices, cells + 1)
        inside = np.flatnonzero((y % rows > 0) & (x % cells > 0))
        places = (y[inside] - 1) * self._width + x[inside] - 1
        self._to_rows = PETSc.Scatter().create(
            like, _indices(like.owner_range[0] + inside), self._by_row, _indices(places)
        )
        turned, own = own_modes[:, None] + self._width * np.arange(height), np.arange(*self._by_mode.owner_range)
        self._to_modes = PETSc.Scatter().create(self._by_row, _indices(turned), self._by_mode, _indices(own))

        # The modes' systems, end to end, are one system with no coupling at the joins.
        self._diagonal = np.repeat(2 + 4 * np.sin(np.pi * (own_modes + 1) / (2 * cells)) ** 2, height)
        coupling = np.where(np.arange(1, len(own)) % height, -1.0, 0.0)
        self._factors = dpttrf(self._diagonal, coupling)[:2] if len(own) > 1 else None

    def _transform(self) -> None:
        if len(values := self._by_row.array.reshape(-1, self._width)):
            values[:] = dst(values, type=1, norm="ortho", overwrite_x=True)

    def solve(self, load: Any, solution: Any) -> None:
        """K solution = load off the walls. The wall values of both are ignored."""
        self._to_rows.scatter(load, self._by_row)
        self._transform()
        self._to_modes.scatter(self._by_row, self._by_mode)
        values = self._by_mode.array
        values[:] = dpttrs(*self._factors, values, overwrite_b=True)[0] if self._factors else values / self._diagonal
        self._to_modes.scatter(self._by_mode, self._by_row, mode=PETSc.ScatterMode.REVERSE)
        self._transform()
        self._to_rows.scatter(self._by_row, solution, mode=PETSc.ScatterMode.REVERSE)
