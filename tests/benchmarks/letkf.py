"""CPU time of an LETKF analysis at 64 cells with 32 members, beside the forecast before it and DAPPER's analysis.

Run envs/build-peer.sh dapper first, and then, on one thread:

    OPENBLAS_NUM_THREADS=1 .venv/bin/python tests/benchmarks/letkf.py
"""

import sys
import time
from pathlib import Path

import numpy as np

import saltflow

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from saltflow.assimilation import letkf
from saltflow.assimilation.climate import climate_of
from saltflow.assimilation.cycling import Cycler
from saltflow.assimilation.filter_model import FilterModel, stations_in
from saltflow.assimilation.localisation import Patches
from saltflow.assimilation.settings import Filter
from saltflow.assimilation.team import on_threads
from saltflow.geometry import grid
from saltflow.observations.records import Observations
from support.dapper_analysis import ask_dapper
from support.domains import Parts

CELLS, MODES, REPEATS = 64, 150, 3
HALF_WIDTHS = {49: 0.2, 490: 0.2, 225: 0.12, 2250: 0.12}  # by stations, each of which gives u and v


def fastest(work):
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return min(seconds)


def replaying(team):
    """Runs the first forecast and repeats its result, so that later cycles cost only their analysis."""
    ends = []

    def run(tasks):
        if not ends:
            run.seconds = fastest(lambda: ends.append(team(tasks)))
        return ends[0]

    return run


def dappers_seconds(states, predicted, seen, half_width):
    """The same members, observations, nodes and tapers. DAPPER gives a cell its nearest node's weights."""
    patches, variances = Patches(seen.x, seen.y, half_width, saltflow.Basin(CELLS)), np.square(seen.error_std)
    tapers = patches.tapers.toarray()
    side = round(len(tapers) ** 0.5)
    node_y, node_x = np.indices((side, side)).reshape(2, -1, 1) / (side - 1)
    nearest = np.rint((np.arange(CELLS) + 0.5) / CELLS * (side - 1)).astype(int)
    domain = np.repeat(side * nearest[:, None] + nearest, 6)
    problem = {"states": states, "predicted": predicted, "values": seen.value, "variances": variances}
    distances = np.hypot(node_x - seen.x, node_y - seen.y)
    theirs = ask_dapper(**problem, distances=distances, half_width=half_width, domain_of_value=domain)
    ours = letkf.analyse(**problem | {"states": states[:, ::50]}, domains=Parts(tapers, domain[::50]))
    np.testing.assert_allclose(ours, theirs["local"][:, ::50], atol=1e-7)
    return fastest(lambda: letkf.analyse(**problem, domains=patches)), float(theirs["seconds"])


def main():
    random, solver, history = np.random.default_rng(1), saltflow.Solver(CELLS), []
    for _ in range(40):
        solver.advance(0.02, 50)
        history.append(saltflow.coarse_grain(solver.streamfunction, CELLS))
    history = np.array(history)
    zeta = grid.zero_on_walls(1e-8 * random.normal(size=(MODES, CELLS + 1, CELLS + 1)))
    modes, climate = (
        saltflow.Modes(zeta, np.ones(MODES), np.ones(MODES), 0.02),
        climate_of(solver.basin, history, 0.4, "helmholtz"),
    )
    teams = {}
    for precision in ("double", "single"):
        flow = FilterModel(solver.basin, 1.0, modes, Filter().model_method(), saltflow.Physics(), "stencil", precision)
        with on_threads(flow, 1) as team:
            teams[precision] = replaying(team)
            cycler = Cycler(Filter(method="none"), flow, climate, teams[precision])
            start = cycler.start(history)
            once = Observations(np.array([0, 0.4]), *np.full((2, 2), 0.5), np.zeros(2, int), *np.zeros((3, 2)))
            first, second = cycler.run(start, once)
        print(f"forecast over 0.4 ett, {precision} precision: {1e3 * teams[precision].seconds:.0f} ms")

    print("| observations | half-width | whole analysis, ms | its LETKF step, ms | DAPPER's step, ms |")
    for stations, half_width in HALF_WIDTHS.items():
        (x, y), variable = np.tile(random.uniform(0.02, 0.98, (2, stations)), 2), np.repeat([0, 1], stations)
        states = second.state.members
        predicted, same = stations_in(flow.basis, x, y, variable, 1.0).read(flow.waves(states)), np.ones(2 * stations)
        seen = Observations(0.4 * same, x, y, variable, random.normal(predicted[0], 2e-3), 2e-3 * same, 0 * variable)
        cycler = Cycler(Filter(half_width=half_width), flow, climate, teams["single"])
        whole = fastest(lambda cycler=cycler, seen=seen: list(cycler.run(first.state, seen)))
        step, dappers = dappers_seconds(states[:, : flow.corner_count], predicted, seen, half_width)
        print(f"| {len(seen)} | {half_width} | {1e3 * whole:.0f} | {1e3 * step:.0f} | {1e3 * dappers:.0f} |")


if __name__ == "__main__":
    main()
