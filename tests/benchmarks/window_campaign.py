"""Through campaigns: the error in a window with open edges, over that of the whole basin's forecast there.

Run from tests/: python -m benchmarks.window_campaign FOLDER. It keeps the files that it finds there.
"""

import contextlib
import io
import sys
from pathlib import Path

import numpy as np

from saltflow import Basin
from saltflow.campaign.stages.ensemble import Particle, target
from saltflow.campaign.stages.job import upstream_first
from saltflow.files import particle, truth
from support.jobs import run_job
from support.window_campaign import QUIET, whole_plan, window_plan

FINE = {"spin_up_ett": 200, "record_ett": 40, "segment_ett": 40}
FORECAST = {"first_start_ett": 8, "starts": 8, "start_every_ett": 4, "length_ett": 4, "output_every_ett": 0.5}
REGIONS = {"inner": [0.375, 0.875, 0.125, 0.625], "northern wall": [0.125, 0.625, 0.5, 1]}
METHODS = {"n32": (32, True), "n64": (64, True), "n32_smoothed": (32, False)}
WIDTH, LEADS, CALIBRATION = 0.5, [1, 2, 4, 8], {"until_ett": 4}


def ensembles(width, edges):
    return [
        QUIET | {"name": f"{name}_{edges}", "cells": round(cells * width), "deconvolve": deconvolve, "edges": edges}
        for name, (cells, deconvolve) in METHODS.items()
    ]


def squared_errors(plan, name, cut):
    """`[start, lead]`: of velocity, at the vertices inside the box `cut` of the plan's basin, in its model's units."""
    cells, jobs = plan.ensembles[name].cells, [Particle(plan, name, start, 0) for start in plan.starts]
    with contextlib.redirect_stdout(io.StringIO()):
        for job, _ in upstream_first(jobs):
            if not job.path.exists():
                run_job(job, stamped=False)
    truths = [
        truth.read_snapshots(target(plan, cells, job.start).path, FORECAST["output_every_ett"])[0] for job in jobs
    ]
    errors = np.array([particle.read_fields(job.path, slice(None))[0] for job in jobs]) - truths
    west, east, south, north = (round(cells * side) for side in cut)
    velocity = Basin(cells).velocity(errors[:, LEADS])[..., south + 1 : north, west + 1 : east]
    return np.square(velocity).mean(axis=(2, 3, 4))


if __name__ == "__main__":
    np.set_printoptions(precision=2, suppress=True)
    whole = whole_plan(Path(sys.argv[1]), 128, FINE, FORECAST, ensembles(1, "given"), CALIBRATION)
    print("lead in ett", FORECAST["output_every_ett"] * np.array(LEADS))
    for place, region in REGIONS.items():
        plan = window_plan(whole, region, [*ensembles(WIDTH, "given"), *ensembles(WIDTH, "held")])
        for name, edges in [*((name, "given") for name in METHODS), ("n32", "held")]:
            reference = squared_errors(whole, f"{name}_given", region)
            own = WIDTH**2 * squared_errors(plan, f"{name}_{edges}", [0, 1, 0, 1])
            ratio, worst = np.sqrt(own.mean(axis=0) / reference.mean(axis=0)), np.sqrt(own / reference).max(axis=0)
            print(f"{place}, {name}, {edges}: {ratio}, worst start {worst}", flush=True)
