"""Runs fixed cases on one engine: engine_cases.py ENGINE OUTPUT.npz. Firedrake's Python runs this too."""

import sys

import numpy as np

import saltflow
from saltflow.model import grid
from saltflow.model.stability import Watch


def run_cases(engine):
    solver = saltflow.Solver(cells=32, engine=engine, damping=0.01)
    for _ in range(100):
        solver.step(0.04)
    results = {"paper": solver.streamfunction}
    for cells, rows, beta in ((3, 3, 0), (7, 13, -2.0), (12, 12, 0), (33, 20, 7.0)):
        random = np.random.default_rng(cells)
        forcing, *noises = random.standard_normal((7, rows + 1, cells + 1))
        solver = saltflow.Solver(cells, engine, 0.3, forcing=forcing, height=rows / cells, beta=beta)
        solver.vorticity = results[f"given{cells}"] = random.standard_normal((rows, cells, 2, 3))
        results[f"returned{cells}"], results[f"first_psi{cells}"] = solver.vorticity, solver.streamfunction
        for noise in noises[1:]:
            solver.step(0.02, noise=grid.zero_on_walls(noise) * 0.03 / cells**2)
        results[f"noisy{cells}"], results[f"noisy_psi{cells}"] = solver.vorticity, solver.streamfunction
        solver.transport(grid.zero_on_walls(noises[0]) / cells**2, 0.03, 4)
        results[f"carried{cells}"], results[f"carried_psi{cells}"] = solver.vorticity, solver.streamfunction
    # Some steps are whole and some are split, for a flow that quickens and for its noise.
    solver = saltflow.Solver(12, engine, forcing="8*sin(2*pi*x)*y", vorticity="0", height=0.75, beta=2.0)
    watch = Watch(solver, 0.1, 0.0, "the run", "")
    watch.advance(20, grid.zero_on_walls(random.standard_normal((20, 10, 13))) * 2e-4)
    results["split"], results["courant"] = solver.vorticity, np.array(watch.largest_courant)
    results["splits"] = np.array([watch.split_steps, watch.most_substeps])
    alone = saltflow.Solver(5, engine, distributed=False)
    alone.advance(0.1, 2 + solver.rank)
    results["alone"] = alone.vorticity
    return solver.rank, results


if __name__ == "__main__":
    rank, arrays = run_cases(sys.argv[1])
    if rank == 0:
        np.savez(sys.argv[2], **arrays)
