"""The shell command that runs a job, and the one that starts a fork server for such commands."""

import atexit
import os
import shlex
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from saltflow.campaign.folders import LIBRARY, SCRIPTS
from saltflow.campaign.launch import boot, environment
from saltflow.campaign.launch.ticket import Ticket
from saltflow.campaign.stages.job import Job, as_json
from saltflow.campaign.state.fingerprint import loaded_by_name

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
    files = (path.relative_to(LIBRARY.parent) for path in loaded_by_name(job) if path.suffix == ".py")
    for_land = [] if job.plan.basin.wet is None else ["scipy.ndimage", "scipy.sparse.linalg"]
    return [*(".".join(path.with_suffix("").parts) for path in files), *for_land]


def may_fork(job: Job) -> bool:
    """Firedrake needs its objects collected before MPI ends."""
    return job.launch().ranks == 1 and job.launch().engine != "firedrake"


def shell_command(job: Job, threads: int, python: str, ticket: Ticket | None, fork_server: str | None = None) -> str:
    launch, variables, launcher = job.launch(), _variables(), job.plan.config.cluster.mpi_launcher
    start = environment.python_command(launch.engine or "", launch.ranks, launcher, python, launch.threads)
    if may_fork(job):
        start += ["-P", boot.__file__]
        if fork_server:
            variables.append(f"{boot.SERVER_VARIABLE}={' '.join([fork_server, *_late_modules(job)])}")
    arguments = {"settings": as_json(job.settings()), **job.arguments(threads), "ticket": ticket and ticket.as_json()}
    return shlex.join([*variables, *start, str(SCRIPTS / job.script), *_options(arguments)])
