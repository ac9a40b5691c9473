"""Runs a script under Firedrake's Python, on more ranks than there are cores."""

import json
import os
import subprocess
from pathlib import Path

from saltflow.campaign.launch import environment


def run_on(ranks, script, *arguments):
    variables = os.environ | environment.job_variables() | {"OMPI_MCA_mpi_yield_when_idle": "1"}
    command = [*environment.python_command("firedrake", ranks), script, *arguments]
    return subprocess.check_output(list(map(str, command)), env=variables, text=True, timeout=900)


def poisson_counts(ranks, *arguments):
    return json.loads(run_on(ranks, Path(__file__).parent / "parallel" / "poisson_counts.py", *arguments))
