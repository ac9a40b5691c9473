"""The shell command that runs a job."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from saltflow.campaign import environment
from saltflow.campaign.stages.job import Job, as_json


def _options(arguments: Mapping[str, Any]) -> Iterator[str]:
    for name, value in arguments.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, list):
            yield from [flag, *map(str, value)] * bool(value)
        elif value is not None:
            yield f"{flag}={value}"


def shell_command(job: Job, threads: int, python: str, bookkeeping: Mapping[str, Any]) -> str:
    """`bookkeeping` holds the options that every script takes; see `campaign.job`."""
    launch = job.launch()
    # In the command, since Snakemake clears PYTHONPATH for conda, and a module must not change other rules' jobs.
    variables = [f"{name}={value}" for name, value in environment.job_variables().items()]
    start = environment.python_command(launch.engine or "", launch.ranks, job.plan.config.cluster.mpi_launcher, python)
    if launch.ranks == 1 and launch.engine != "firedrake":  # which needs its objects collected before MPI ends
        start += ["-P", "-m", "saltflow.campaign.boot"]
    arguments = {"settings": as_json(job.settings()), **job.arguments(threads), **bookkeeping}
    return shlex.join(["env", *variables, *start, str(environment.SCRIPTS / job.script), *_options(arguments)])
