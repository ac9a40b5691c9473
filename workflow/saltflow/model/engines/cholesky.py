"""Direct solves with a distributed stiffness matrix, on any mesh. The engine uses `Factor` where there is land.

PETSc's own triangular solves are several times faster than MUMPS's, but serial. So each rank factorises the inside of
its part of the mesh, and the unknowns between the parts are found from their dense Schur complement.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from saltflow.geometry.grid import Array

MOST_INTERFACE_UNKNOWNS = 3000  # past this the dense part outweighs the rest, and MUMPS takes over

Solve = Callable[[Array], Array]


class Factor:
    """K = L L^T. `solve` applies the inverse of K, `forward` that of L, and `backward` that of L^T."""

    def __init__(self, matrix: Any, package: str) -> None:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._owner = PETSc.PC().create(matrix.comm)
        self._owner.setOperators(matrix)
        self._owner.setType("cholesky")
        self._owner.setFactorSolverType(package)
        if package == "petsc":
            self._owner.setFactorOrdering("nd")
        self._owner.setUp()
        self._given, self._result = matrix.createVecs()
        factor = self._owner.getFactorMatrix()
        self.solve, self.forward, self.backward = (
            partial(self._apply, operation) for operation in (factor.solve, factor.solveForward, factor.solveBackward)
        )

    def _apply(self, operation: Any, values: Array) -> Array:
        self._given.array[:] = values
        operation(self._given, self._result)
        return np.array(self._result.array_r)


def _local_matrix(block: Any) -> Any:
    indices = block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(block.shape, csr=(*indices, block.data), comm=PETSc.COMM_SELF)


def direct_solver(stiffness: Any, comm: Any) -> Solve:
    """A function from this rank's part of a load vector to its part of the solution."""
    first, end = stiffness.getOwnershipRange()
    rows = scipy.sparse.csr_array(stiffness.getValuesCSR()[::-1], shape=(end - first, stiffness.size[1]))
    # The entries along the hypotenuses are zero on this mesh; kept, they would only add fill.
    rows.data[np.abs(rows.data) < 1e-9] = 0
    rows.eliminate_zeros()
    on_interface = np.diff(rows[:, :first].indptr) > 0
    inside, own = np.flatnonzero(~on_interface), np.flatnonzero(on_interface)
    interface = np.concatenate(comm.allgather(first + own))
    if len(interface) > MOST_INTERFACE_UNKNOWNS or not all(comm.allgather(len(inside))):
        return Factor(stiffness, "mumps").solve
    factor = Factor(_local_matrix(rows[inside][:, first + inside]), "petsc")
    if not len(interface):
        return factor.solve

    # The coupling stays sparse under the inverse of L, so one forward and one backward sweep do for a solve.
    columns = rows[inside][:, interface].T.tocsr()
    reach = scipy.sparse.vstack(
        [scipy.sparse.csr_array(factor.forward(columns[[k]].toarray()[0])[None]) for k in range(len(interface))]
    )
    places, schur = np.searchsorted(interface, first + own), -(reach @ reach.T).toarray()
    schur[places] += rows[own][:, interface].toarray()
    inverse = np.linalg.inv(comm.allreduce(schur))

    def solve(load: Array) -> Array:
        halfway = factor.forward(load[inside])
        interface_load = -(reach @ halfway)
        interface_load[places] += load[own]
        between, solution = inverse @ comm.allreduce(interface_load), np.empty_like(load)
        solution[inside], solution[own] = factor.backward(halfway - reach.T @ between), between[places]
        return solution

    return solve
