"""Single precision beside double: conservation, and the scores of the paper's method in the calibration period."""

import argparse
from pathlib import Path

import numpy as np
from side_by_side import row

from saltflow import Solver, forecast
from saltflow.compat import retired
from saltflow.files import modes, truth
from saltflow.geometry import grid
from saltflow.model.physics import PAPER_VORTICITY
from saltflow.products.scores import fair_crps

PRECISIONS, LEADS, RESAMPLINGS = ("double", "single"), [1, 5, 10, 20], 40


def conservation(cells, steps):
    for precision in PRECISIONS:
        solver = Solver(cells, damping=0, forcing="0", vorticity=f"0.1 + {PAPER_VORTICITY}", precision=precision)
        start, energy = solver.vorticity, grid.energy(solver.streamfunction)
        solver.advance(1.28 / cells, steps)
        drift = grid.integral(solver.vorticity - start) / grid.l2_norm(start)
        row(cells, steps, precision, f"{drift:.1e}", f"{grid.energy(solver.streamfunction) / energy - 1:.2e}")


def scores(errors):
    """`[CRPS or spread, lead]` of `[member, lead, value]` errors."""
    crps = [fair_crps(at_lead, np.zeros(errors.shape[-1])).mean() for at_lead in errors.swapaxes(0, 1)]
    return np.array([crps, np.sqrt(errors.var(axis=0, ddof=1).mean(axis=-1))])


def velocity_errors(asked, precision):
    truths, noise = truth.read_snapshots(asked.history, 1)[0], modes.read(asked.modes, 0.9)
    options = {"members": asked.members, "length_ett": LEADS[-1], "history": truth.History(asked.history)}
    by_start = []
    for first in np.linspace(0, len(truths) - 1 - LEADS[-1], asked.starts).astype(int):
        psi = forecast(truths[first], noise, start_ett=float(first), precision=precision, **options).streamfunction
        errors = retired.vertex_velocity(psi[:, LEADS] - truths[first:][LEADS])[..., 2:-1:2, 2:-1:2]
        by_start.append(errors.reshape(asked.members, len(LEADS), -1))
    return np.concatenate(by_start, axis=-1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("history", type=Path, help="a truth of the paper's flow, such as truth/n64/0_to_73.nc")
    parser.add_argument("modes", type=Path, help="the calibration on the same grid")
    parser.add_argument("--starts", type=int, default=2)
    parser.add_argument("--members", type=int, default=16)
    asked = parser.parse_args()
    row("cells", "steps", "precision", "change of total vorticity over its norm", "of energy", heading=True)
    conservation(64, 2500)
    conservation(256, 1000)
    double, single = (velocity_errors(asked, precision) for precision in PRECISIONS)
    picks = np.random.default_rng(0).integers(asked.members, size=(RESAMPLINGS, asked.members))
    exact, rounded, scatter = scores(double), scores(single), np.std([scores(double[pick]) for pick in picks], axis=0)
    print()
    row("velocity", "lead", "double", "single over double, less 1", "sampling error over double", heading=True)
    for (score, lead), value in np.ndenumerate(exact):
        relative = f"{rounded[score, lead] / value - 1:.1e}", f"{scatter[score, lead] / value:.1e}"
        row(("CRPS", "spread")[score], LEADS[lead], f"{value:.3g}", *relative)


if __name__ == "__main__":
    main()
