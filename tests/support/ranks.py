"""Runs a script under Firedrake's Python, on more ranks than there are cores."""

import contextlib
import io
import json
import os
import subprocess
from pathlib import Path

from saltflow.campaign.folders import SCRIPTS
from saltflow.campaign.launch import command as environment
from saltflow.campaign.launch.job import JobContext
from saltflow.campaign.stages.fine import FineSegment, FineStart
from saltflow.files.stamp import Stamp
from support.jobs import run_job
from support.seas import sea_plan

ISLAND = "hypot(x - 0.375, y - 0.25) < 0.1"
_PARALLEL = Path(__file__).parent / "parallel"


def run_on(ranks, script, *arguments):
    variables = os.environ | environment.job_variables() | {"OMPI_MCA_mpi_yield_when_idle": "1"}
    command = [*environment.python_command("firedrake", ranks), script, *arguments]
    return subprocess.check_output(list(map(str, command)), env=variables, text=True, timeout=1800)


def poisson_counts(ranks, *arguments):
    return json.loads(run_on(ranks, _PARALLEL / "poisson_counts.py", *arguments))


def two_steps(folder, cells, land, order):
    """The command line of a fine job of two layers in a channel, which takes two steps and stores their frames."""
    fine = {"cells": cells, "engine": "firedrake", "window_steps": cells // 8, "order": order}
    plan = sea_plan({"results": str(folder), "physics": {"land": land}, "fine": fine})
    start, segment = FineStart(plan), FineSegment(plan, 0)
    if not start.path.exists():
        with contextlib.redirect_stdout(io.StringIO()):
            run_job(start, stamped=False)
    settings = segment.settings() | {"first": 0, "last": 2}
    ticket = JobContext.for_job(segment, Stamp("", "", "", {}), [], locks=False)
    options = {"start": start.path, "previous": start.path, "output": folder / "segment.nc", "threads": 1}
    options |= {"settings": json.dumps(settings), "ticket": ticket.as_json()}
    return [str(SCRIPTS / segment.script), *(f"--{name}={value}" for name, value in options.items())]


def job_memory(ranks, folder, cells, lands=(ISLAND,), order=2):
    """For each of `lands`, what that job takes on each rank, in bytes."""
    commands = [two_steps(folder / f"{size} {bool(land)}", size, land, order) for land in lands for size in (32, cells)]
    return json.loads(run_on(ranks, _PARALLEL / "job_memory.py", json.dumps(commands)))[1::2]
