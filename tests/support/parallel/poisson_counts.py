"""Counts what one solve costs each rank: mpiexec -n RANKS python poisson_counts.py CELLS

The ranks own bands of vertices, as in the Firedrake engine, and need only PETSc. Rank 0 prints as JSON, for each kind
of basin, the largest counts of any rank.
"""

import json
import math
import sys
from collections import Counter
from unittest.mock import patch

import numpy as np

CELLS = int(sys.argv.pop())

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402
from scipy import sparse  # noqa: E402

from saltflow import Basin  # noqa: E402
from saltflow.geometry import inversion  # noqa: E402
from saltflow.geometry.band import share  # noqa: E402
from saltflow.model.engines import poisson  # noqa: E402

COMM, SHIFT = MPI.COMM_WORLD, 0.01


def basins():
    y, x = (np.indices((CELLS, CELLS)) + 0.5) / CELLS
    wet = (np.hypot(x - 0.3, y - 0.4) > 0.1) & (np.hypot(x - 0.7, y - 0.6) > 0.05) & (np.hypot(x - 0.5, y - 1) > 0.2)
    return {"box": Basin(CELLS), "channel": Basin(CELLS, periodic=True), "coast": Basin(CELLS, 1, True, wet)}


def counted(name, operations_in, tally):
    """PETSc does not see SciPy's arithmetic, so it is counted from the arrays that SciPy is given."""
    function = getattr(poisson, name)

    def counting(*arguments, **options):
        tally["operations"] += operations_in(arguments[-1])
        return function(*arguments, **options)

    return patch.object(poisson, name, counting)


def held_bytes(part):
    if isinstance(part, poisson.SineSolver | poisson.CapacitanceSolver):
        return held_bytes(tuple(vars(part).values()))
    if isinstance(part, tuple):
        return sum(map(held_bytes, part))
    if sparse.issparse(part):
        return held_bytes((part.data, part.indices, part.indptr))
    return part.array_r.nbytes if isinstance(part, PETSc.Vec) else getattr(part, "nbytes", 0)


def count(coasts):
    rows = share(CELLS, COMM)
    places = np.arange(coasts.free.size).reshape(coasts.free.shape)
    vertices = places[rows.start : rows.stop + (rows.stop == CELLS), : coasts.width].ravel()
    load, tally = PETSc.Vec().createMPI((len(vertices), None), comm=COMM), Counter()
    if coasts.has_land:
        solver = poisson.CapacitanceSolver(load, vertices, coasts, COMM, SHIFT)
        tally["operations"] += 2 * (solver._block.size + 2 * solver._probes.nnz + 2 * solver._islands.nnz)
    else:
        solver = poisson.SineSolver(load, vertices, coasts, COMM, SHIFT)
    whole, solution = np.random.default_rng(0).standard_normal(places.shape), load.duplicate()
    whole[:, coasts.width :] = 0
    load.array[:] = whole.ravel()[vertices]
    solution.set(0)
    solver.solve(load, solution)  # the first also sets up the scatters
    with (
        counted("dst", lambda rows: 5 * CELLS * math.log2(2 * CELLS) * len(rows), tally),
        counted("fft", lambda rows: 2.5 * CELLS * math.log2(CELLS) * len(rows), tally),
        counted("dpttrs", lambda values: 5 * len(values), tally),
        PETSc.Log.Event(f"counted solve {coasts.periodic} {coasts.has_land}") as event,
    ):
        solver.solve(load, solution)
    logged = event.getPerfInfo()
    exact = COMM.bcast(None if COMM.rank else inversion.held(coasts, SHIFT)(whole))
    by_rank = COMM.allgather(
        {
            "operations": tally["operations"],
            # PETSc counts a message at both its ends.
            "messages": logged["numMessages"] / 2,
            "bytes_sent": logged["messageLength"] / 2,
            "bytes_held": held_bytes(solver),
            "error": np.abs(solution.array_r - exact.ravel()[vertices]).max(initial=0) / np.abs(exact).max(),
        }
    )
    return {name: max(each[name] for each in by_rank) for name in by_rank[0]}


PETSc.Log.begin()
counts = {name: count(basin.coasts) for name, basin in basins().items()}
if COMM.rank == 0:
    print(json.dumps(counts))
