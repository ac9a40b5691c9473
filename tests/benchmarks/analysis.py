"""CPU time of an LETKF analysis over that of the forecast before it, and its growth with the observations.

    OPENBLAS_NUM_THREADS=1 .venv/bin/python tests/benchmarks/analysis.py

Each filter is a twin on made-up flows, with the eddies, stations and noise modes of config/channel.yaml to each cell.
It runs through `saltflow.assimilate`, and all that lies between two forecasts counts as the analysis.
"""

import sys
import time
import tracemalloc
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from side_by_side import ROOT, ratios, row, spanned

import saltflow

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from saltflow.assimilation import entry
from saltflow.assimilation import twin as twins
from saltflow.assimilation.filter_model import stations_in, waves_of
from saltflow.assimilation.team import on_threads
from saltflow.model.physics import ETT
from saltflow.observations.records import QUANTITIES
from support.campaign import plan_of

EVERY_ETT, MODES, FRAMES, CYCLES, RUNS = 0.4, 74, 40, 9, 3
COURANT = 0.01  # of the rms speed


@dataclass(frozen=True)
class Case:
    basin: saltflow.Basin
    physics: saltflow.Physics
    members: int = 32
    stations: int = 128
    variable: str = "height"
    cycles: int = CYCLES


def of_config(name, cells, **keys):
    plan = plan_of(configs=[ROOT / "config" / f"{name}.yaml"])
    damping = tuple(plan.damping) if np.ndim(plan.damping) else plan.damping
    physics = saltflow.Physics(damping, "0", plan.config.forecast.step_scale, plan.beta)
    return Case(plan.basin.coarser(cells), physics, **keys)


def in_three_layers(case):
    basin, coupling = case.basin, case.basin.layers.coupling[1]
    layers = saltflow.Layers((0.1, 0.25, 0.65), (0, coupling / 2, coupling, 0))
    basin = saltflow.Basin(basin.cells, basin.height, basin.periodic, basin.wet, layers)
    return replace(case, basin=basin, physics=replace(case.physics, damping=0.03))


def eddies(basin, physics, count, random):
    shortness = basin.waves.shortness
    waves = random.normal(size=(count, *basin.shape[:-2], *shortness.shape)) / (1 + (shortness / 0.25) ** 6)
    psi = basin.waves.on_vertices(waves)
    return psi * COURANT / physics.step_scale / basin.velocity(psi[0]).std()


@cache
def twin(case):
    """The history lies round the truth's start, so that the filter follows the flow from its first cycle."""
    basin, physics, random = case.basin, case.physics, np.random.default_rng(1)
    start, zeta, spread = np.split(eddies(basin, physics, 1 + MODES + FRAMES, random), [1, 1 + MODES])
    modes = saltflow.Modes(2e-3 * zeta, np.ones(MODES), np.full(MODES, ETT), 0.02)
    method = saltflow.Method("correlated", "exact", deconvolve=True, amplitude=0.3)
    times = {"length_ett": EVERY_ETT * case.cycles, "every_ett": EVERY_ETT}
    truths = saltflow.forecast(start[0], modes, method, physics=physics, basin=basin, **times).streamfunction[0]
    x, y = twins.spread(case.stations, basin.height, basin.in_water)
    stations = stations_in(basin, x, y, np.full(len(x), QUANTITIES.index(case.variable)), basin.height)
    exact = stations.read(waves_of(basin, truths, "helmholtz"))
    error = 0.1 * exact.std()
    table = pd.concat(
        pd.DataFrame({"time": EVERY_ETT * cycle, "x": x, "y": y, "layer": 0, case.variable: random.normal(seen, error)})
        for cycle, seen in enumerate(exact)
    )
    return table.assign(error_std=error), modes, start + 0.2 * spread


def assimilate(case, **keys):
    table, modes, history = twin(case)
    return saltflow.assimilate(
        table, modes, history, members=case.members, physics=case.physics, basin=case.basin, **keys
    )


def by_cycle(case, **keys):
    """The seconds of each analysis but the first and the last, and of the forecast before it."""
    marks = []

    @contextmanager
    def timed(flow, threads):
        with on_threads(flow, threads) as team:

            def run(tasks):
                marks.append(time.process_time())
                ends = team(tasks)
                marks.append(time.process_time())
                return ends

            yield run

    with patch.object(entry, "on_threads", timed):
        assimilate(case, **keys)
    seconds = np.diff(marks)
    return seconds[1::2], seconds[:-1:2]


def peak_mb(case):
    twin(case)
    tracemalloc.start()
    assimilate(case)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def layered_cases():
    channel, islands = of_config("channel", 64), of_config("islands", 48)
    return {
        "channel.yaml": channel,
        "sequels.yaml": of_config("sequels", 128, members=64, stations=512, cycles=6),
        "islands.yaml": islands,
        "the channel in three layers": in_three_layers(channel),
        "the islands in three layers": in_three_layers(islands),
    }


def beside_the_forecast():
    row("basin", "cells", "members", "stations", "analysis, ms", "forecast, ms", "analysis over forecast", heading=True)
    for name, case in layered_cases().items():
        analyses, forecasts = by_cycle(case)
        times = (spanned(1e3 * seconds, ".0f") for seconds in (analyses, forecasts))
        row(name, case.basin.cells, case.members, case.stations, *times, ratios(analyses, forecasts))


def tenfold():
    """Each ratio is to the usual run, of 128 stations and 4 cycles."""
    row("basin", "ten times the", "one analysis", "whole run", "peak memory, MB", heading=True)
    box = Case(saltflow.Basin(48), saltflow.Physics(forcing="0", step_scale=2.3), variable="u", cycles=3)
    for name, usual in {"a box": box, "islands.yaml": of_config("islands", 48, cycles=3)}.items():
        memory = peak_mb(usual)
        for more, case in {"stations": replace(usual, stations=1280), "cycles": replace(usual, cycles=39)}.items():
            runs = [[timed_run(each) for each in (case, usual)] for _ in range(RUNS)]
            one, whole = (ratios(*pair) for pair in np.transpose(runs))
            row(name, more, one, whole, f"{memory:.0f} to {peak_mb(case):.0f}")


def timed_run(case):
    twin(case)
    began = time.process_time()
    return np.median(by_cycle(case)[0]), time.process_time() - began


if __name__ == "__main__":
    warnings.simplefilter("error", UserWarning)  # a filter that has lost the flow does other work
    beside_the_forecast()
    print()
    tenfold()
