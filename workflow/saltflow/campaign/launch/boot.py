"""Starts a job's script: in the run's fork server if one answers, and otherwise here.

python boot.py SCRIPT [OPTIONS]

Every job pays for what this file imports, so it imports nothing of saltflow unless the server is stuck.
"""

import gc
import marshal
import os
import socket
import struct
import sys

SERVER_VARIABLE = "SALTFLOW_FORK_SERVER"  # its name, then any modules that the script loads late
STARTED = b"s"
_KILLED = 137
_SECONDS_TO_START = 60


def is_own(connection: socket.socket) -> bool:
    """Whether the other end is this user's. An abstract socket has no permissions."""
    credentials = struct.Struct("iII")
    _, user, _ = credentials.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size))
    return bool(user == os.geteuid())


def _accepted(connection: socket.socket, name: str, modules: list[str], arguments: list[str]) -> bool:
    """A server that answers too late finds the connection closed, and does nothing."""
    connection.settimeout(_SECONDS_TO_START)
    try:
        connection.connect(f"\0{name}")
        if is_own(connection):
            socket.send_fds(connection, [b"."], [1, 2])
            connection.sendall(marshal.dumps((arguments, modules, os.getcwd(), dict(os.environ))))
            return connection.recv(1) == STARTED
    except TimeoutError:
        from saltflow.system.waiting import remind

        remind(f"the run's fork server has not answered for {_SECONDS_TO_START} s, so the job starts by itself")
    except OSError:
        pass
    return False


def run_in_server(server: str, arguments: list[str]) -> int | None:
    """The job's exit status, or None if it was not started."""
    name, *modules = server.split()
    with socket.socket(socket.AF_UNIX) as connection:
        if not _accepted(connection, name, modules, arguments):
            return None
        connection.settimeout(None)
        if status := connection.recv(1):
            return status[0]
    print("saltflow: the job's process was killed, perhaps for lack of memory", file=sys.stderr)
    return _KILLED


def run_here(arguments: list[str]) -> None:
    """With no garbage collection during the imports or at the exit, which saves a fifth of a short job."""
    import runpy

    gc.disable()  # until `run_job`
    sys.argv[:] = arguments
    runpy.run_path(arguments[0], run_name="__main__")
    gc.freeze()


if __name__ == "__main__":
    server = os.environ.pop(SERVER_VARIABLE, "")
    if server and (status := run_in_server(server, sys.argv[1:])) is not None:
        sys.exit(status)
    run_here(sys.argv[1:])
