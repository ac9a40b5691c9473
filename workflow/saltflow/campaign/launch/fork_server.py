"""A process that imports each script's modules once, and forks for every job that `boot` hands it.

Imports take longer than most jobs. Each job is still a process of its own, which ends when its `boot` does.
"""

import atexit
import gc
import marshal
import os
import runpy
import select
import signal
import socket
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, NoReturn

from saltflow.campaign.folders import LIBRARY
from saltflow.campaign.launch import boot
from saltflow.campaign.state import fingerprint
from saltflow.system.memo import version

_LIFELINE = 0  # standard input, which closes when the run ends
_IMPORTED_ON_FIRST_USE = {"xarray": ["dask.array", "distributed"], "matplotlib": ["matplotlib.backends.backend_agg"]}


class _ForkRequest(NamedTuple):
    arguments: list[str]
    modules: list[str]
    folder: str
    variables: dict[str, str]
    streams: list[int]


def _receive(connection: socket.socket) -> _ForkRequest | None:
    with suppress(OSError, EOFError, ValueError), connection.makefile("rb") as stream:
        if boot.is_own(connection):
            streams = socket.recv_fds(connection, 1, 2)[1]
            return _ForkRequest._make([*marshal.load(stream), streams])
    return None


def _preload(request: _ForkRequest, scripts: set[str]) -> None:
    with suppress(Exception):  # the job will meet the same error, and has a log to put it in
        if (script := request.arguments[0]) not in scripts:
            scripts.add(script)
            runpy.run_path(script)
            # Each job digests its code for its stamp. Finding the files, which is most of that, is then done already.
            fingerprint.digests_of([Path(script), *fingerprint.module_files(request.modules)])
        for name in request.modules:
            import_module(name)
        for package in _IMPORTED_ON_FIRST_USE.keys() & sys.modules.keys():
            for name in _IMPORTED_ON_FIRST_USE[package]:
                import_module(name)


def _reap() -> None:
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _serve(listener: socket.socket) -> tuple[socket.socket, _ForkRequest] | None:
    """Returns in each forked process with its job, and at last in the server with None."""
    files, scripts = list(LIBRARY.rglob("*.py")), set[str]()
    versions = list(map(version, files))
    while _LIFELINE not in select.select([_LIFELINE, listener.fileno()], [], [])[0]:
        connection = listener.accept()[0]
        if request := _receive(connection):
            # A job is stamped with the code on disk, so after an edit all jobs start by themselves.
            if list(map(version, files)) != versions:
                return None
            _preload(request, scripts)
            if os.fork() == 0:
                return connection, request
            for stream in request.streams:
                os.close(stream)
        connection.close()
        _reap()
    return None


def _end_with(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.recv(1)
    os.kill(os.getpid(), signal.SIGKILL)


def _work(connection: socket.socket, request: _ForkRequest) -> NoReturn:
    for source, target in zip([os.open(os.devnull, os.O_RDONLY), *request.streams], range(3), strict=True):
        os.dup2(source, target)
        os.close(source)
    os.chdir(request.folder)
    os.environ.update(request.variables)
    threading.Thread(target=_end_with, args=[connection], daemon=True).start()
    status = 1

    @atexit.register  # so it runs after the job's own exit handlers
    def report() -> None:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        connection.send(bytes([status]))
        os._exit(status)  # taking the modules apart would copy every page that they lie on

    connection.send(boot.STARTED)
    try:
        boot.run_here(request.arguments)
        status = 0
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
        raise
    sys.exit(status)


if __name__ == "__main__":
    gc.disable()
    with socket.socket(fileno=int(sys.argv[1])) as listening:
        job = _serve(listening)
    if job:
        _work(*job)
    _reap()
    os._exit(0)
