"""Error against CPU time in a two-layer channel, for the stencil engine and for pyqg-jax, on one thread each.

peer_channel_problem.py has the flow. The error is the streamfunction's at a run's own vertices, against pyqg-jax on a
finer grid. Times leave out setting up and compiling. The first use takes about three more minutes, for that reference.
"""

import argparse
import io
from itertools import pairwise
from pathlib import Path

import numpy as np
import peer_channel_problem as problem
from matplotlib.figure import Figure
from peer_channel_runs import REFERENCES, Case, error, references, run_pyqg_jax, run_stencil, sampled
from PIL import Image
from side_by_side import ROOT, ratios, row, seconds_at, spanned

# By day and cells. Both solvers take about the fewest equal steps that stay stable, from trials 10% apart; more steps
# gain next to nothing. The peer's filter is the best for its cost, of seven strengths from 0 to its default. With no
# filter it needs more steps, and is lost by day 60.
STENCIL_STEPS = {  # for each order
    2: {20: {32: 66, 64: 145, 128: 320, 192: 510}, 60: {32: 350, 64: 930, 128: 2100}},
    4: {20: {16: 31, 24: 48, 32: 66, 48: 105, 64: 145}, 60: {24: 253, 32: 385, 48: 682, 64: 930}},
}
PEER_FILTER = {20: {12: 23.6, 16: 10, 24: 3, 32: 1}, 60: {24: 3, 32: 3, 48: 1}}
PEER_STEPS = {  # at its limit, the rounding of single precision is enough to seed a blow-up
    "double": {20: {12: 5, 16: 8, 24: 26, 32: 50}, 60: {24: 110, 32: 180, 48: 400}},
    "single": {20: {12: 5, 16: 8, 24: 26, 32: 50}, 60: {24: 110, 32: 200, 48: 440}},
}
OURS, THEIRS, NO_WALLS = "`stencil`", "pyqg-jax", "pyqg-jax, no mirror"
SOLVERS = {
    (OURS, "double"): "o--",
    (OURS, "single"): "o-",
    (THEIRS, "double"): "s--",
    (THEIRS, "single"): "s-",
    (NO_WALLS, "single"): "^-",
}
COLOURS = {OURS: "#0072b2", THEIRS: "#d55e00", NO_WALLS: "#e69f00"}
EQUAL_ERRORS = {20: (0.1, 0.02, 0.005), 60: (0.15, 0.1, 0.05)}
STORED_DAY, STORED_CELLS, STORED_ROWS = 20, 8, range(6, 11)


def measure(days, order, runs, reference):
    """For each solver and precision, its runs from coarse to fine, each with its error."""
    cases = [
        (name, Case(days, cells, steps, PEER_FILTER[days][cells], precision, mirror=name == THEIRS))
        for name, precision in SOLVERS
        if name != OURS
        for cells, steps in PEER_STEPS[precision][days].items()
    ]
    names, peer_cases = zip(*cases, strict=True)
    made = list(zip(names, run_pyqg_jax(peer_cases, runs), strict=True))
    for cells, steps in STENCIL_STEPS[order][days].items():
        for precision in ("double", "single"):
            made.append((OURS, run_stencil(Case(days, cells, steps, precision=precision), order, runs)))
    curves = {solver: [] for solver in SOLVERS}
    for name, run in made:
        curve, found = curves[name, run.case.precision], error(run.psi, reference)
        if not found < (curve[-1][1] if curve else 1):
            raise SystemExit(f"{name} has an error of {found:.2g} in {run.case}; give it more steps")
        curve.append((run, found))
    return curves


def print_runs(results):
    row("day", "solver", "precision", "cells", "steps", "filter", "error", "CPU seconds", heading=True)
    for days, curves in results.items():
        for solver, curve in curves.items():
            for run, found in curve:
                case = run.case
                row(days, *solver, case.cells, case.steps, case.filterfac or "", f"{found:.1e}", spanned(run.seconds))


def print_equal_errors(results):
    print("\nCPU time of `stencil` over that of pyqg-jax, at equal error:\n")
    row("day", "error", "double", "single", "single, no mirror", heading=True)
    for days, curves in results.items():
        for wanted in EQUAL_ERRORS[days]:
            seconds = {
                solver: seconds_at(wanted, [found for _, found in curve], [run.seconds for run, _ in curve])
                for solver, curve in curves.items()
            }
            against = [ratios(seconds[OURS, each], seconds[name, each]) for name, each in SOLVERS if name != OURS]
            row(days, f"{wanted:.1%}", *against)


def print_convergence(results, converged, order):
    print("\nWhether the two solve one problem. All but the orders are relative errors:\n")
    headings = "orders of `stencil`", "`stencil`, extrapolated", "reference against a coarser run", "walls' mismatch"
    row("day", *headings, heading=True)
    for days, curves in results.items():
        (reference, coarser), curve = converged[days], curves[OURS, "double"]
        orders = [np.log(more / less) / np.log(b.case.cells / a.case.cells) for (a, more), (b, less) in pairwise(curve)]
        limit = problem.extrapolated(*(run.psi for run, _ in curve[-2:]), min(order, 3))  # upwinding is of order 3
        checks = error(limit, reference), error(coarser, reference), problem.wall_mismatch(reference)
        row(days, ", ".join(f"{each:.2f}" for each in orders), *(f"{each:.0e}" for each in checks))


def print_costs(results):
    def runs_of(*solvers):
        return [run for curves in results.values() for solver in solvers for run, _ in curves[solver]]

    with_mirror, without = ([np.median(run.seconds) for run in runs_of((n, "single"))] for n in (THEIRS, NO_WALLS))
    print(f"\n- The mirror image multiplies the time of pyqg-jax by {ratios(with_mirror, without)}.")
    peer = runs_of(*(solver for solver in SOLVERS if solver[0] != OURS))
    print(f"- It also compiles for {spanned([run.compiling for run in peer], '.2f')} CPU seconds, for each grid.")
    for name, runs in ((THEIRS, peer), (OURS, runs_of((OURS, "double"), (OURS, "single")))):
        print(f"- CPU over wall time, {name}: {spanned([run.seconds.sum() / run.wall.sum() for run in runs], '.2f')}.")


def draw(results, path):
    figure = Figure(figsize=(8.4, 4.0), layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True)
    for panel, (days, curves), state in zip(panels, results.items(), ("smooth waves", "eddies"), strict=True):
        for (name, precision), curve in curves.items():
            points = [np.median(run.seconds) for run, _ in curve], [found for _, found in curve]
            label = f"{name.replace(OURS, 'saltflow stencil')}, {precision}"
            panel.loglog(*points, SOLVERS[name, precision], color=COLOURS[name], markersize=4, label=label)
        panel.set(title=f"Day {days}: {state}", xlabel="CPU seconds")
        panel.grid(color="0.9")
    panels[0].set_ylabel("relative error of the streamfunction")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(drawn := io.BytesIO(), dpi=100)
    Image.open(drawn).quantize(128).save(path, optimize=True)  # a palette keeps the file small


def store(path):
    psi = sampled(references(STORED_DAY)[0], STORED_CELLS)
    case = REFERENCES[STORED_DAY][0]
    lines = [
        f"# The streamfunction of tests/benchmarks/peer_channel_problem.py at day {case.days}, in widths and days, by",
        f"# pyqg-jax at {case.cells} cells and {case.steps} steps. `peer_channel.py --store FILE` remakes it.",
        "# x,y,top,bottom",
    ]
    for j in STORED_ROWS:
        for i in range(STORED_CELLS):
            lines.append(f"{i / STORED_CELLS},{j / STORED_CELLS},{psi[0, j, i]:.5e},{psi[1, j, i]:.5e}")
    path.write_text("\n".join(lines) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--order", type=int, choices=STENCIL_STEPS, default=4)
    parser.add_argument("--picture", type=Path, default=ROOT / "docs" / "figures" / "peer_channel.png")
    parser.add_argument("--store", type=Path, help="only write the values of tests/data/peer_channel.csv to this file")
    asked = parser.parse_args()
    if asked.runs < 1:
        parser.error("--runs must be at least 1")
    if asked.store:
        store(asked.store)
        return
    converged = {days: references(days) for days in REFERENCES}
    results = {days: measure(days, asked.order, asked.runs, reference) for days, (reference, _) in converged.items()}
    print_runs(results)
    print_equal_errors(results)
    print_convergence(results, converged, asked.order)
    print_costs(results)
    draw(results, asked.picture)


if __name__ == "__main__":
    main()
