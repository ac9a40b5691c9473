"""What layers, coasts, a bottom and order 4 cost the `stencil` engine: in each step, and once for each basin.

.venv/bin/python tests/benchmarks/seas.py [--against OLD] [--altimetry FILE] [--precision single] [--only TABLE]

OLD is a checkout of another release, whose box is then timed too. FILE is a map of the Mediterranean's sea level at
1/8 degree, whose missing values are the land. All times are CPU time on one thread. A basin and its boxes take turns,
so each ratio is of times taken side by side.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from side_by_side import ROOT, row, spanned, variables

import saltflow

ROUNDS, CELL_STEPS = 9, 2**21  # the latter in each round
WIND = "-0.01*sin(2*pi*y)"
TOGETHER = 8
STEPS_PER_WIND = 24  # hourly steps under daily frames


def octagon():
    """MQGeometry's three layers in 5120 km, with the corners cut at a quarter."""
    centres = np.abs(np.arange(256) - 127.5)
    coupling = [0, *(9.375e-5**2 / gravity * 5120e3**2 for gravity in (0.025, 0.0125)), 0]
    layers = saltflow.Layers((400, 1100, 2600), coupling)
    return saltflow.Basin(256, wet=np.add.outer(centres, centres) < 192, layers=layers)


def channel(cells, count):
    """With more than one layer, the flow is sheared."""
    coupling, flow = (0, *(4400, 8800)[: count - 1], 0), (*(0.02, 0.01)[: count - 1], 0)
    layers = saltflow.Layers((1, 3, 6)[:count], coupling, flow)
    return saltflow.Basin(cells, 0.5, True, layers=layers if count > 1 else None)


def mediterranean(path):
    import netCDF4

    with netCDF4.Dataset(path) as dataset:
        wet = ~np.ma.getmaskarray(dataset["adt"][0])
    return saltflow.Basin(wet.shape[1], wet.shape[0] / wet.shape[1], wet=wet)


def serve(precision):
    """For each line that describes a basin, prints the milliseconds of a step."""
    solvers = {}
    for line in sys.stdin:
        if line not in solvers:
            size = json.loads(line)
            size = size if len(size) == 2 else {"basin": saltflow.Basin.from_description(size)}
            solvers = dict(list(solvers.items())[-1:])
            solvers[line] = saltflow.Solver(**size, forcing=WIND, beta=7.0, precision=precision)
        solver = solvers[line]
        steps, dt = max(8, CELL_STEPS // solver.forcing.size), 0.01 / solver.cells
        solver.advance(dt, 3)
        started = time.process_time()
        solver.advance(dt, steps)
        print(1e3 * (time.process_time() - started) / steps, flush=True)


def server(checkout, precision):
    command = [sys.executable, __file__, "--precision", precision, "--serve"]
    return subprocess.Popen(command, env=variables(checkout), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def milliseconds(process, description):
    print(json.dumps(description), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def print_steps(coasts, against, precision):
    basins = [("box", saltflow.Basin(cells)) for cells in (64, 256)] * bool(against) + list(coasts.items())
    basins += [("channel", channel(cells, count)) for cells in (64, 128, 256, 512) for count in (1, 2, 3)]
    headings = ["over the box, for each layer", *["over one layer of the other release's box"] * bool(against)]
    row("basin", "cells", "layers", "ms a step", *headings, heading=True)
    with ExitStack() as stack:
        servers = [stack.enter_context(server(checkout, precision)) for checkout in (ROOT, against) if checkout]
        for name, basin in basins:
            box, count = {"cells": basin.cells, "height": basin.height}, basin.layer_count
            turns = [(servers[0], basin.description), *((each, box) for each in servers)]
            own, *boxes = np.transpose([[milliseconds(*turn) for turn in turns] for _ in range(ROUNDS)])
            ratios = [spanned(own / each / layers, ".2f") for each, layers in zip(boxes, (count, 1), strict=False)]
            row(name, f"{basin.cells} x {basin.rows}", count, spanned(own), *ratios)


def watched_seconds(solver, winds):
    """Of a run as a forecast makes it. With no `winds`, the forcing stays as it is."""
    from saltflow.model.stability import Watch

    watch = Watch(solver, 0.01 / solver.cells, 0.0, "the run", "")
    watch.advance(3, check=False)
    started = time.process_time()
    for frame in range(max(1, CELL_STEPS // solver.forcing.size // STEPS_PER_WIND)):
        if winds:
            solver.forcing = winds[frame % len(winds)]
            if solver.basin.is_channel:
                solver.stress = 1e-4
        watch.advance(STEPS_PER_WIND, check=False)
    return time.process_time() - started


def print_options(coasts, precision):
    basins = [("box", saltflow.Basin(cells)) for cells in (64, 256, 512)] + list(coasts.items())
    basins += [("channel", channel(cells, count)) for cells in (64, 256) for count in (1, 2)]
    row("basin", "cells", "layers", "order 4 over order 2", "a bottom and a changing wind over neither", heading=True)
    for name, basin in basins:
        x, y = basin.vertices
        winds = [0.01 * np.sin(2 * np.pi * (x + y) + phase) for phase in range(2)]
        keys = {"basin": basin, "forcing": winds[0], "beta": 7.0, "precision": precision}
        usual, fourth, sloping = (saltflow.Solver(**keys, **own) for own in ({}, {"order": 4}, {"bottom": "x*(1-x)"}))
        turns = (usual, ()), (fourth, ()), (sloping, winds)
        plain, *others = np.transpose([[watched_seconds(*turn) for turn in turns] for _ in range(ROUNDS)])
        size = f"{basin.cells} x {basin.rows}"
        row(name, size, basin.layer_count, *(spanned(each / plain, ".2f") for each in others))


def write_inputs(folder, basin):
    """For the shortest of jobs, which is then nearly all set-up: a deconvolved member that takes one step."""
    import particle_job

    from saltflow.calibration.modes import Modes
    from saltflow.files import modes, truth
    from saltflow.model.schedule import Schedule

    x, y = basin.vertices
    flow = 1e-4 * np.sin(np.pi * x) * np.sin(np.pi * y / basin.height) * basin.open_water * np.ones(basin.shape)
    schedule, noise = Schedule(1e-3, 1, 1, 1), Modes(flow[None] / 100, np.ones(1), np.ones(1), 0.01)
    truth.write(folder / "truth.nc", {}, flow, schedule, range(2), range(1), lambda _: flow, basin=basin)
    modes.write(folder / "modes.nc", {}, noise, np.zeros((1, 2, *flow.shape)), 1.0, basin)
    (folder / "run.json").touch()
    plan = particle_job.plan_of(configs=[ROOT / "config" / "paper.yaml"])
    settings = particle_job.Particle(plan, "n64_v90", 73, 0).settings()
    method = {"start": "exact", "deconvolve": True}
    return settings | {"cells": basin.cells, "variance": 1.0, "every_ett": schedule.ett(1), "method": method}


def job_seconds(folder, settings, cache, count=1):
    """Of `count` particle jobs that start together, from process start to file."""
    import particle_job

    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    jobs = [particle_job.start(ROOT, folder, settings, f"{job}.nc", XDG_CACHE_HOME=cache) for job in range(count)]
    if any([job.wait() for job in jobs]):  # noqa: C419  # wait for all
        sys.exit("a job failed")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def print_set_ups(coasts, precision, runs):
    from saltflow.system.paths import cache_folder

    saltflow.Solver(4, precision=precision)  # so that no job compiles the kernels
    headings = "without land", "first job", "later job", f"each of {TOGETHER} first jobs that start together"
    row("seconds of a one-step particle job", *headings, "cache, MB", heading=True)
    for name, basin in coasts.items():
        with tempfile.TemporaryDirectory() as temporary:
            jobs, times = [], []
            for number, each in enumerate([saltflow.Basin(basin.cells, basin.height, layers=basin.layers), basin]):
                (folder := Path(temporary, str(number))).mkdir()
                jobs.append((folder, write_inputs(folder, each) | {"precision": precision}))
            (cache := Path(temporary, "saltflow")).mkdir()
            (cache / "kernels").symlink_to(cache_folder() / "kernels")
            for _ in range(runs):
                times.append([job_seconds(*jobs[0], temporary)])
                for counts in ((1, 1), (TOGETHER,)):
                    for path in cache.glob("coasts/*"):
                        path.unlink()
                    times[-1] += [job_seconds(*jobs[1], temporary, count) / count for count in counts]
            size = sum(map(os.path.getsize, cache.glob("coasts/*"))) / 1e6
        row(name, *(spanned(each, ".2f") for each in np.transpose(times)), f"{size:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--altimetry")
    parser.add_argument("--precision", default="double")
    parser.add_argument("--only", choices=["steps", "options", "set-up"])
    parser.add_argument("--runs", type=int, default=3, help="of each set-up")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(options.precision)
        return
    coasts = {"octagon": octagon()} | ({"Mediterranean": mediterranean(options.altimetry)} if options.altimetry else {})
    if options.only in (None, "steps"):
        print_steps(coasts, options.against, options.precision)
        print()
    if options.only in (None, "options"):
        print_options(coasts, options.precision)
        print()
    if options.only in (None, "set-up"):
        print_set_ups(coasts, options.precision, options.runs)


if __name__ == "__main__":
    main()
