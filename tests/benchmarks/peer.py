"""Error against CPU time for the stencil engine and for fluidsim's pseudo-spectral solver, on one thread each.

The flow is inviscid and unforced. The error is that of the streamfunction at the vertices that all grids share,
against fluidsim on a finer grid. That is itself in error by less than the finest fluidsim run shown.
"""

import argparse
import math
import time

import numpy as np
from peer_environment import run_peer
from side_by_side import row, spanned

from saltflow import ETT, Solver
from saltflow.geometry import formula
from saltflow.model.stability import Watch

START = "sin(4*pi*x)*sin(4*pi*y) + 0.4*sin(3*pi*x)*sin(3*pi*y) + 0.3*sin(5*pi*x)*sin(2*pi*y)"
SPEED = 0.075  # about the most at the start
# Each solver steps near its own limit of SPEED x step / cell width; `stencil` splits any step that is past it.
COURANT = {"stencil": 0.22, "fluidsim": 1.0}
CELLS = {"stencil": (32, 64, 128, 256), "fluidsim": (16, 32, 64, 128)}
REFERENCE_CELLS, SHARED_CELLS = 192, 16


def steps_for(solver, cells, length_ett):
    steps = math.ceil(length_ett * ETT * SPEED * cells / COURANT[solver])
    return length_ett * ETT / steps, steps


def run_stencil(cells, length_ett, runs, precision):
    seconds = []
    for _ in range(runs):
        solver = Solver(cells, damping=0, forcing="0", vorticity=START, precision=precision)
        dt, steps = steps_for("stencil", cells, length_ett)
        started = time.process_time()
        Watch(solver, dt, 0.0, "the run", "").advance(steps)
        seconds.append(time.process_time() - started)
    return solver.streamfunction, seconds


def run_fluidsim(cases):
    """For each (cells, length, runs), the streamfunction and the seconds."""
    starts = {f"start{index}": formula.evaluate(START, case[0]) for index, case in enumerate(cases)}
    stepping = [(*steps_for("fluidsim", cells, length), runs) for cells, length, runs in cases]
    ends = run_peer("fluidsim", cases=stepping, **starts)
    return {case[:2]: (ends[f"psi{index}"], ends[f"seconds{index}"]) for index, case in enumerate(cases)}


def error(streamfunction, reference):
    one, other = (psi[:: len(psi) // SHARED_CELLS, :: len(psi) // SHARED_CELLS] for psi in (streamfunction, reference))
    return np.linalg.norm(one - other) / np.linalg.norm(other)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lengths_ett", type=float, nargs="*", default=[4, 10])
    parser.add_argument("--runs", type=int, default=3)
    asked = parser.parse_args()
    cases = [(cells, length, asked.runs) for length in asked.lengths_ett for cells in CELLS["fluidsim"]]
    peer = run_fluidsim(cases + [(REFERENCE_CELLS, length, 1) for length in asked.lengths_ett])
    row("ett", "solver", "cells", "relative error", "CPU seconds", heading=True)
    for length in asked.lengths_ett:
        ends = {("fluidsim", cells): peer[cells, length] for cells in CELLS["fluidsim"]}
        for precision in ("double", "single"):
            for cells in CELLS["stencil"]:
                ends[f"`stencil`, {precision}", cells] = run_stencil(cells, length, asked.runs, precision)
        for (name, cells), (psi, seconds) in ends.items():
            row(f"{length:g}", name, cells, f"{error(psi, peer[REFERENCE_CELLS, length][0]):.1e}", spanned(seconds))


if __name__ == "__main__":
    main()
