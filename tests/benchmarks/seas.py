"""The CPU time of a `stencil` step with layers, in a channel and with coasts, over that of one layer in a plain box.

.venv/bin/python tests/benchmarks/seas.py [--against OLD] [--altimetry FILE] [--precision single]

OLD is a checkout of another release, whose box is then the measure. FILE is a map of the Mediterranean's sea level at
1/8 degree, whose missing values are the land. Each case is timed in turn with its box, in a process of its own.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROUNDS, STEPS = 9, 30
WIND = "-0.01*sin(2*pi*y)"


def octagon():
    """MQGeometry's three layers in 5120 km, with the corners cut at a quarter."""
    import saltflow

    centres = np.abs(np.arange(256) - 127.5)
    coupling = [0, *(9.375e-5**2 / gravity * 5120e3**2 for gravity in (0.025, 0.0125)), 0]
    return saltflow.Basin(
        256, wet=np.add.outer(centres, centres) < 192, layers=saltflow.Layers((400, 1100, 2600), coupling)
    )


def mediterranean(path):
    import netCDF4

    import saltflow

    with netCDF4.Dataset(path) as dataset:
        wet = ~np.ma.getmaskarray(dataset["adt"][0])
    return saltflow.Basin(wet.shape[1], wet.shape[0] / wet.shape[1], wet=wet)


def serve(precision, case):
    """Times a few steps for each line that it is sent."""
    import saltflow

    basins = {
        "octagon": octagon,
        "channel": lambda: saltflow.Basin(256, 0.5, True),
        "layered channel": lambda: saltflow.Basin(
            256, 0.5, True, layers=saltflow.Layers((1, 3), (0, 4400, 0), (0.02, 0))
        ),
        "mediterranean": lambda: mediterranean(case[1]),
    }
    size = {"basin": basins[case[0]]()} if case[0] in basins else {"cells": int(case[1]), "height": float(case[2])}
    solver = saltflow.Solver(**size, forcing=WIND, beta=7.0, precision=precision)
    print("ready", flush=True)
    for _ in sys.stdin:
        solver.advance(1e-3, 3)
        started = time.process_time()
        solver.advance(1e-3, STEPS)
        print(time.process_time() - started, flush=True)


def start(checkout, precision, *case):
    variables = os.environ | {"PYTHONPATH": str(checkout / "workflow"), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", __file__, "--precision", precision, "--serve", *map(str, case)]
    process = subprocess.Popen(command, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    process.stdout.readline()
    return process


def seconds(process):
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main():
    here = Path(__file__).parents[2]
    parser = argparse.ArgumentParser()
    parser.add_argument("--against", type=Path, default=here)
    parser.add_argument("--altimetry")
    parser.add_argument("--precision", default="double")
    parser.add_argument("--serve", nargs="+")
    options = parser.parse_args()
    if options.serve:
        return serve(options.precision, options.serve)
    cases = [(("box", cells, 1), (cells, 1)) for cells in (64, 256)]
    cases += [(("octagon",), (256, 1)), (("channel",), (256, 0.5)), (("layered channel",), (256, 0.5))]
    cases += [(("mediterranean", options.altimetry), (344, 128 / 344))] * bool(options.altimetry)
    for case, box in cases:
        with (
            start(here, options.precision, *case) as new,
            start(options.against, options.precision, "box", *box) as old,
        ):
            ratios = [seconds(new) / seconds(old) for _ in range(ROUNDS)]
        print(f"{case[0]} at {box[0]} cells: {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
    return None


main()
