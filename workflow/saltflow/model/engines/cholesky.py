"""Direct solves with a distributed stiffness matrix, on any mesh."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from saltflow.geometry.grid import Array
from saltflow.geometry.inversion import Operator as Solve


def direct_solver(stiffness: Any, comm: Any) -> Solve:
    """From this rank's part of a load to its part of the solution. PETSc's own solves beat MUMPS's, but are serial."""
    stiffness.setOption(PETSc.Mat.Option.SPD, True)
    factor, (given, result) = PETSc.PC().create(stiffness.comm), stiffness.createVecs()
    factor.setOperators(stiffness)
    factor.setType("cholesky")
    factor.setFactorSolverType("mumps" if comm.size > 1 else "petsc")
    if comm.size == 1:
        factor.setFactorOrdering("nd")
    factor.setUp()

    def solve(load: Array) -> Array:
        given.array[:] = load
        factor.apply(given, result)
        return np.array(result.array_r)

    return solve
