"""Time and peak memory at usual sizes and at ten times those, in fresh processes: python tests/benchmarks/sizes.py"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import yaml
from side_by_side import ROOT, row, spanned, variables

from saltflow import Solver
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.launch.command import shell_command
from saltflow.campaign.stages.calibration import CalibrateModes, Truth
from saltflow.campaign.stages.job import upstream_first
from saltflow.campaign.stages.observing import Observe, blocks
from saltflow.system.paths import cache_folder

CELL, DAY = 15e3, 86400.0
ENOUGH_SECONDS = 4
# Each run starts without these parts of the cache, unless it is one that a user makes after the row above.
REMEMBERED, AGAIN = ("sources", "observations", "coasts"), ", after that"
# A process starts with its parent's peak memory, so a small one stands between.
METER = """import os, subprocess, sys, time
start, job = time.perf_counter(), subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, used = os.wait4(job.pid, 0)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
sys.exit(bool(status))"""
ON_A_COAST = """import numpy as np, saltflow
basin = saltflow.Basin(640, 0.4, wet=np.load("wet.npy"))
flows = [np.sin(waves * basin.vertices).prod(axis=0) * basin.open_water / 100 for waves in range(5, 10)]
"""
CALIBRATING = """saltflow.coarse_grain(flows[0], 160, basin=basin), basin.coast_changes(160)
samples = [saltflow.displacement(np.array(flows[k : k + 2]), 1e-4, 160, basin=basin) for k in range(4)]
saltflow.calibrate(np.array(samples), 1e-4, 1.0, basin=basin.coarser(160))"""
SOLVING = "solver = saltflow.Solver(basin=basin); solver.streamfunction = flows[0]; solver.advance(1e-5, 10)"
DRY_RUN = [sys.executable, "-m", "saltflow", "run", "--configfile", "config.yaml", "-n"]


def python(code):
    return [sys.executable, "-c", code]


def saltflow(arguments):
    return [sys.executable, "-m", "saltflow", *shlex.split(arguments)]


def command(job):
    return shlex.split(shell_command(job, 1, sys.executable, None))


def write_flow(path, days, wet):
    """On a C-grid."""
    rows, columns = wet.shape
    x, y = np.pi * np.linspace(0, 1, columns + 1), np.pi * np.linspace(0, 1, rows + 1)[:, None]
    afloat = np.lib.stride_tricks.sliding_window_view(np.pad(wet, 1), (2, 2)).all(axis=(-2, -1))
    with netCDF4.Dataset(path, "w") as file:
        along = {"time": DAY * np.array(days), "xF": CELL * np.arange(columns + 1), "yF": CELL * np.arange(rows + 1)}
        for name, values in (along | {"xC": along["xF"][1:] - CELL / 2, "yC": along["yF"][1:] - CELL / 2}).items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = "s" if name == "time" else "m"
        u, v = (
            file.createVariable(name, "f8", ("time", *at)) for name, at in (("u", ("yC", "xF")), ("v", ("yF", "xC")))
        )
        u.units = v.units = "m/s"
        for frame, day in enumerate(days):
            psi = 1e4 * np.sin(y) * (np.sin(x) + np.cos(day / 9) * np.sin(2 * x) * np.cos(y)) * afloat
            u[frame], v[frame] = -np.diff(psi, axis=0) / CELL, np.diff(psi, axis=1) / CELL


def frames(folder, count, per_file, **keys):
    for first in range(0, count, per_file):
        write_flow(folder / f"flow_{first:06d}.nc", range(first, first + per_file), np.ones((24, 32), bool))
    source = {"files": str(folder / "flow_*.nc"), "ett_seconds": 10 * DAY}
    (folder / "config.yaml").write_text(
        yaml.safe_dump(config := {"source": source, "results": str(folder / "r")} | keys)
    )
    return config


def one_file(folder, scale):
    plan = plan_from([frames(folder, 200 * scale, 200 * scale)])
    yield "`inspect`", saltflow("inspect flow_*.nc")
    yield "`open_flow` and its mean", python("import saltflow; saltflow.open_flow('flow_*.nc').mean('time').compute()")
    yield "dry run", DRY_RUN
    cells, measured = plan.resolutions[0], set()
    for job, _ in upstream_first([CalibrateModes(plan, cells), Truth(plan, cells, plan.calibration_span)]):
        if job.rule in measured:
            subprocess.run(command(job), check=True, capture_output=True)
        else:
            yield f"a job `{job.rule}`", command(job)
        measured.add(job.rule)


def many_files(folder, scale):
    frames(folder, 200 * scale, 1)
    yield "`inspect`", saltflow(f"inspect {shlex.quote(str(folder))}/flow_*.nc")
    yield f"dry run{AGAIN}", DRY_RUN


def observed(folder, times, stations):
    """Moorings that report u and v every six hours."""
    random, time = np.random.default_rng(0), DAY * (100 + np.arange(times) / 4)
    x, y = (CELL * cells * random.random(stations).round(4) for cells in (32, 24))
    u, v = random.normal(0, 0.05, (2, times, stations)).round(4)
    table = {"time": time[:, None], "x": x, "y": y, "station": np.arange(stations), "u": u, "v": v}
    rows = pd.DataFrame({name: np.broadcast_to(each, u.shape).ravel() for name, each in table.items()})
    rows.to_csv(folder / "seen.csv", index=False)
    with netCDF4.Dataset(folder / "seen.nc", "w") as file:
        axes = file.createDimension("time", times).name, file.createDimension("station", stations).name
        for name, values in (table | {"time": time}).items():
            file.createVariable(name, "f8", axes if values.ndim > 1 else axes[name != "time"])[:] = values
    for kind, name in {"CSV": "seen.csv", "NetCDF": "seen.nc"}.items():
        yield f"`open_observations`, {kind}", python(f"import saltflow; saltflow.open_observations({name!r})")
    entry = {"name": "seen", "observations": str(folder / "seen.csv"), "cells": 16, "error_std": 0.01, "withhold": 0.1}
    config = frames(folder, 200, 200, assimilations=[entry])
    yield "`inspect --observations`, NetCDF", saltflow("inspect flow_*.nc --observations seen.nc --error-std 0.01")
    yield "dry run, CSV", DRY_RUN
    plan = plan_from([config])
    yield f"a job `observe`{AGAIN}", command(Observe(plan, "seen", min(blocks(plan, "seen"))))


def coast(folder, across, length):
    """Fifteen rows of islands, each a bar, in 640 by 256 cells."""
    wet = np.ones((256, 640), bool)
    for y, x in product(range(16, 256, 16), range(32, 32 + 56 * across, 56)):
        wet[y - 4 : y + 4, x : x + length] = False
    np.save(folder / "wet.npy", wet)
    write_flow(folder / "flow.nc", range(5), wet)
    yield "`open_flow`", python("import saltflow; saltflow.open_flow('flow.nc')")
    yield "`coarse_grain` to `calibrate`", python(ON_A_COAST + CALIBRATING)
    yield "a `Solver`, its state and 10 steps", python(ON_A_COAST + SOLVING)


CASES = {
    "200 frames in one file": one_file,
    "200 frames, a file each": many_files,
    "200 times of 100 moorings": lambda folder, scale: observed(folder, 200 * scale, 100),
    "100 moorings at 200 times": lambda folder, scale: observed(folder, 200, 100 * scale),
    "1,800 points on 15 islands": lambda folder, scale: coast(folder, 1, 60 * scale - 8),
    "15 islands of 56 points": lambda folder, scale: coast(folder, scale, 20),
}


def measure(name, scale, folder, options):
    """For each command of a case, the seconds and the MB of each run."""
    cache, found = folder / "cache" / "saltflow", {}
    cache.mkdir(parents=True)
    for built in options.built:
        (cache / built.name).symlink_to(built)
    os.environ.update(variables(ROOT), XDG_CACHE_HOME=str(cache.parent))
    for what, words in CASES[name](folder, scale):
        runs = found.setdefault(what, [])
        while len(runs) < options.runs and sum(seconds for seconds, _ in runs) < ENOUGH_SECONDS:
            for kind in () if what.endswith(AGAIN) else REMEMBERED:
                shutil.rmtree(cache / kind, ignore_errors=True)
            done = subprocess.run([sys.executable, "-c", METER, *words], cwd=folder, capture_output=True, text=True)
            assert not done.returncode, done.stderr
            wall, cpu, peak = map(float, done.stdout.split())
            runs.append((cpu if options.cpu_time else wall, peak))
    return {what: np.transpose(runs) for what, runs in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help=f"of each command, until it has taken {ENOUGH_SECONDS} s")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--only", default="", help="a word in the names of the cases to run")
    options = parser.parse_args()
    Solver(8).advance(1e-3, 1)  # compiles the kernel, which all cases then share
    options.built = [each for each in cache_folder().iterdir() if each.name not in REMEMBERED]
    names = [name for name in CASES if options.only in name]
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(options.cores, max_tasks_per_child=1) as pool:
        jobs = {
            (name, scale): pool.submit(measure, name, scale, Path(folder, f"{number}_{scale}"), options)
            for number, name in enumerate(names)
            for scale in (10, 1)
        }
        row("usual size", "what", "seconds", "at 10 times", "peak MB", "at 10 times", heading=True)
        for name in names:
            sizes = [jobs[name, scale].result() for scale in (1, 10)]
            for number, what in enumerate(sizes[0]):
                seconds, peaks = zip(*(each[what] for each in sizes), strict=True)
                times = (spanned(each, ".1f") if len(each) > 1 else f"{each[0]:.1f}" for each in seconds)
                row("" if number else name, what, *times, *(f"{max(each):.0f}" for each in peaks))


if __name__ == "__main__":
    main()
