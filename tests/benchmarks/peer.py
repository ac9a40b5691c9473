"""Error against CPU time for the stencil engine and for fluidsim's pseudo-spectral solver, on one thread each.

The flow is inviscid and unforced. The error is that of the streamfunction at the vertices that all grids share,
against fluidsim on a finer grid. That is itself in error by less than the finest fluidsim run shown.
"""

import argparse
import math
import time

import numpy as np
from peer_environment import run_peer
from side_by_side import ratios, row, seconds_at, spanned

from saltflow import ETT, Solver
from saltflow.geometry import formula
from saltflow.model.stability import Watch

START = "sin(4*pi*x)*sin(4*pi*y) + 0.4*sin(3*pi*x)*sin(3*pi*y) + 0.3*sin(5*pi*x)*sin(2*pi*y)"
SPEED = 0.075  # about the most at the start
# Each solver steps near its own limit of SPEED x step / cell width; `stencil` splits any step that is past it.
COURANT = {"stencil": 0.22, "fluidsim": 1.0}
STENCIL_CELLS = {2: (32, 64, 128, 256), 4: (16, 32, 48, 64, 96, 128, 192)}  # for each order
PEER_CELLS, REFERENCE_CELLS, SHARED_CELLS = (16, 32, 64, 128, 192), 256, 16
EQUAL_ERRORS = 0.05, 0.01, 0.002


def steps_for(solver, cells, length_ett):
    steps = math.ceil(length_ett * ETT * SPEED * cells / COURANT[solver])
    return length_ett * ETT / steps, steps


def run_stencil(cells, length_ett, runs, precision, order):
    seconds = []
    for _ in range(runs):
        solver = Solver(cells, damping=0, forcing="0", vorticity=START, precision=precision, order=order)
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
    parser.add_argument("--order", type=int, choices=STENCIL_CELLS, default=4)
    asked = parser.parse_args()
    cases = [(cells, length, asked.runs) for length in asked.lengths_ett for cells in PEER_CELLS]
    peer = run_fluidsim(cases + [(REFERENCE_CELLS, length, 1) for length in asked.lengths_ett])
    row("ett", "solver", "cells", "relative error", "CPU seconds", heading=True)
    compared = []
    for length in asked.lengths_ett:
        solvers, curves = {"fluidsim": {cells: peer[cells, length] for cells in PEER_CELLS}}, []
        for precision in ("double", "single"):
            solvers[f"`stencil`, {precision}"] = {
                cells: run_stencil(cells, length, asked.runs, precision, asked.order)
                for cells in STENCIL_CELLS[asked.order]
            }
        for name, ends in solvers.items():
            errors = [error(psi, peer[REFERENCE_CELLS, length][0]) for psi, _ in ends.values()]
            curves.append((errors, [seconds for _, seconds in ends.values()]))
            for cells, found, seconds in zip(ends, *curves[-1], strict=True):
                row(f"{length:g}", name, cells, f"{found:.1e}", spanned(seconds))
        for wanted in EQUAL_ERRORS:
            theirs, *ours = (seconds_at(wanted, *curve) for curve in curves)
            compared.append((f"{length:g}", f"{wanted:.1%}", *(ratios(each, theirs) for each in ours)))
    print("\nCPU time of `stencil` over that of fluidsim, at equal error:\n")
    row("ett", "error", "double", "single", heading=True)
    for cells in compared:
        row(*cells)


if __name__ == "__main__":
    main()
