"""Counts what one Poisson solve costs each rank: mpiexec -n RANKS python poisson_counts.py CELLS [mesh]

With `mesh`, it is the Firedrake engine's own solve. Otherwise the ranks own blocks of vertices and need only PETSc.
Rank 0 prints the largest counts of any rank as JSON.
"""

import json
import math
import sys

import numpy as np

CELLS, ON_MESH = int(sys.argv[1]), "mesh" in sys.argv
del sys.argv[1:]
if ON_MESH:
    import firedrake  # noqa: F401  # it must be the one to start PETSc

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import saltflow  # noqa: E402
from saltflow.model import elliptic  # noqa: E402
from saltflow.model.engines import poisson  # noqa: E402

COMM = MPI.COMM_WORLD


def own_vertices():
    """This rank's solver, a vector to give it, and its vertices."""
    if ON_MESH:
        engine = saltflow.Solver(CELLS, "firedrake")._engine
        return engine._modes[0].held, engine._modes[0].load, engine._space.vertices.owned
    down, across = MPI.Compute_dims(COMM.size, 2)
    band = np.array_split(np.arange((CELLS + 1) ** 2).reshape(CELLS + 1, -1), down)[COMM.rank // across]
    vertices = np.array_split(band, across, axis=1)[COMM.rank % across].ravel()
    load = PETSc.Vec().createMPI((len(vertices), None), comm=COMM)
    return poisson.SineSolver(load, vertices, CELLS, CELLS, COMM), load, vertices


def count_calls(name, operations_in, tally):
    """PETSc does not see SciPy's arithmetic, so it is counted from the arrays that SciPy is given."""
    function = getattr(poisson, name)

    def counted(*arguments, **options):
        tally.append(operations_in(arguments[-1]))
        return function(*arguments, **options)

    setattr(poisson, name, counted)


def held_bytes(solver):
    parts = [part for value in vars(solver).values() for part in (value if isinstance(value, tuple) else [value])]
    arrays = [part.array_r if isinstance(part, PETSc.Vec) else part for part in parts]
    return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))


def main():
    PETSc.Log.begin()
    solver, load, vertices = own_vertices()
    whole, solution, operations = np.random.default_rng(0).standard_normal((CELLS + 1,) * 2), load.duplicate(), []
    load.array[:] = whole.ravel()[vertices]
    solution.set(0)
    solver.solve(load, solution)  # the first also sets up the scatters
    count_calls("dst", lambda rows: 5 * CELLS * math.log2(2 * CELLS) * len(rows), operations)
    count_calls("dpttrs", lambda values: 5 * len(values), operations)
    with PETSc.Log.Event("counted solve") as event:
        solver.solve(load, solution)
    logged, exact = event.getPerfInfo(), elliptic.scale_modes(whole, 1 / elliptic.stiffness_eigenvalues(CELLS))
    counts = {
        "operations": sum(operations),
        # PETSc counts a message at both its ends.
        "messages": logged["numMessages"] / 2,
        "bytes_sent": logged["messageLength"] / 2,
        "bytes_held": held_bytes(solver),
        "error": np.abs(solution.array_r - exact.ravel()[vertices]).max(initial=0) / np.abs(exact).max(),
    }
    if by_rank := COMM.gather(counts):
        print(json.dumps({name: max(each[name] for each in by_rank) for name in counts}))


main()
