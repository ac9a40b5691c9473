"""Runs fixed cases on one engine: engine_cases.py ENGINE OUTPUT.npz. Firedrake's Python runs this too."""

import sys

import numpy as np

import saltflow
from saltflow.geometry import grid
from saltflow.model.stability import Watch


def seas():
    """Layers, channels and coasts, alone and together. Specks have too long a shore for a capacitance matrix."""
    two, three = saltflow.Layers((1, 3), (0, 60, 0), (0.02, -0.01)), saltflow.Layers((1, 2, 4), (3, 90, 40, 10))
    wet = np.ones((10, 15), bool)
    wet[:3, 4:7] = wet[5:7, 9:11] = wet[6, [0, -1]] = False
    specks, barred = np.ones((24, 32), bool), wet.copy()
    specks[2:-1:3, 1::3] = barred[:, 13] = False
    close = np.ones((9, 11), bool)  # islands that one cell parts from each other, and from the walls
    close[1, [0, 2, 4]] = close[3:8, 4] = False
    yield saltflow.Basin(10, 0.7)
    yield saltflow.Basin(9, 7 / 9, layers=saltflow.Layers((1,), (0, 100)))
    yield saltflow.Basin(12, 0.5, True)
    yield saltflow.Basin(6, 0.5, True, np.arange(18).reshape(3, 6) != 1, saltflow.Layers((1, 3), (0, 60, 0)))
    yield saltflow.Basin(13, 9 / 13, True, layers=two)
    yield saltflow.Basin(15, 10 / 15, False, wet, three)
    yield saltflow.Basin(15, 10 / 15, True, wet, three)
    yield saltflow.Basin(15, 10 / 15, True, barred)
    yield saltflow.Basin(32, 0.75, True, specks, saltflow.Layers((1, 3), (0, 60, 0)))
    yield saltflow.Basin(11, 9 / 11, True, close, saltflow.Layers((1, 3), (0, 60, 0)))
    yield saltflow.Basin(8, 7 / 8, open_edges=["south", "north", "west", "east"])
    yield saltflow.Basin(15, 10 / 15, False, wet, three, {"south": True, "west": True, "east": np.arange(10) < 4})
    yield saltflow.Basin(32, 0.75, False, specks, open_edges=["north", "east"])


def run_sea(basin, engine, order=2, has_bottom=False):
    random, results = np.random.default_rng(basin.cells), {}
    forcing, frozen, *noises = basin.coasts.sealed(random.standard_normal((6, *basin.shape)))
    physics = {"damping": random.random(basin.layer_count), "beta": 3.0, "stress": 0.1 * basin.is_channel}
    bottom = 0.5 * random.standard_normal(basin.shape[-2:]) if has_bottom else None
    solver = saltflow.Solver(basin=basin, engine=engine, forcing=forcing, bottom=bottom, order=order, **physics)
    solver.vorticity = 0.3 * random.standard_normal(basin.corner_shape)
    if basin.plain:
        frozen, *noises = grid.zero_on_walls(np.array([frozen, *noises]))
    if basin.open_edges:
        solver.steer(noises[0] / basin.cells**2, inflow=forcing)
    results["first_psi"], watch = solver.streamfunction, Watch(solver, 0.02, 0.0, "the run", "")
    if basin.open_edges:
        solver.steer(frozen / basin.cells**2, 0.1)
        noises = basin.enclosed(np.array(noises))
    noises = np.array(noises) * 0.1 / basin.cells**2
    watch.advance(2, noises[:2])
    solver.forcing, solver.stress = frozen, -0.2 * basin.is_channel
    watch.advance(2, noises[2:])
    results["noisy"], results["noisy_psi"] = solver.vorticity, solver.streamfunction
    results["courant"], results["splits"] = np.array(watch.largest_courant), np.array(watch.split_steps)
    solver.transport(frozen / basin.cells**2, 0.03, 2)
    results["carried"], results["carried_psi"] = solver.vorticity, solver.streamfunction
    return results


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
    for number, basin in enumerate(seas()):
        for order in (2, 4):  # each basin has a bottom at one of them
            found = run_sea(basin, engine, order, has_bottom=(number + order // 2) % 2 == 0)
            results |= {f"sea{number}_order{order}_{name}": values for name, values in found.items()}
    alone = saltflow.Solver(5, engine, distributed=False)
    alone.advance(0.1, 2 + solver.rank)
    results["alone"] = alone.vorticity
    return solver.rank, results


if __name__ == "__main__":
    rank, arrays = run_cases(sys.argv[1])
    if rank == 0:
        np.savez(sys.argv[2], **arrays)
