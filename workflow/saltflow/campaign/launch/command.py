"""The shell command that runs a job, and the one that starts a fork server for such commands."""

import atexit
import os
import shlex
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from saltflow.campaign.launch import boot, environment
from saltflow.campaign.stages.job import Job, as_json
from saltflow.model.solver import ENGINES

_SECONDS_TO_STOP = 2


def _options(arguments: Mapping[str, Any]) -> Iterator[str]:
    for name, value in arguments.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, list):
            yield from [flag, *map(str, value)] * bool(value)
        elif value is not None:
            yield f"{flag}={value}"


def _variables() -> list[str]:
    # In the command, since Snakemake clears PYTHONPATH for conda, and a module must not change other rules' jobs.
    return ["env", *(f"{name}={value}" for name, value in environment.job_variables().items())]


def start_fork_server() -> str:
    """Returns its name. It ends with this process; a job that finds it gone starts by itself."""
    name = f"saltflow-{os.urandom(12).hex()}"
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"\0{name}")
        listener.listen(socket.SOMAXCONN)
        python = environment.python_command("", python=sys.executable)
        server = subprocess.Popen(
            [*_variables(), *python, "-P", "-m", "saltflow.campaign.launch.fork_server", str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
        )

        @atexit.register
        def stop() -> None:
            with suppress(subprocess.TimeoutExpired):
                server.communicate(timeout=_SECONDS_TO_STOP)  # waiting lets `time` count its jobs

    return name


def _late_modules(job: Job) -> list[str]:
    files = [Path("saltflow", name) for name in job.unimported_code() if name.endswith(".py")]
    engine = job.launch().engine
    return [".".join(path.with_suffix("").parts) for path in files] + ([ENGINES[engine]] if engine else [])


def shell_command(
    job: Job, threads: int, python: str, bookkeeping: Mapping[str, Any], fork_server: str | None = None
) -> str:
    """`bookkeeping` holds the options that every script takes; see `launch.job`."""
    launch, variables = job.launch(), _variables()
    start = environment.python_command(launch.engine or "", launch.ranks, job.plan.config.cluster.mpi_launcher, python)
    if launch.ranks == 1 and launch.engine != "firedrake":  # which needs its objects collected before MPI ends
        start += ["-P", boot.__file__]
        if fork_server:
            variables.append(f"{boot.SERVER_VARIABLE}={' '.join([fork_server, *_late_modules(job)])}")
    arguments = {"settings": as_json(job.settings()), **job.arguments(threads), **bookkeeping}
    return shlex.join([*variables, *start, str(environment.SCRIPTS / job.script), *_options(arguments)])
