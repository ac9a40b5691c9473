"""Turns a script's `main` into a command line: one option for each of its parameters."""

import argparse
import inspect
import json
import resource
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from saltflow.errors import SaltflowError

Settings = dict[str, Any]
USAGE_PREFIX = "usage of this job: "

_OPTIONS: dict[Any, dict[str, Any]] = {
    Settings: {"type": json.loads, "required": True},
    list[Path]: {"type": Path, "nargs": "*", "default": []},
    Path | None: {"type": Path, "nargs": "?"},
}


def _usage(started: float) -> str:
    own, children = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    cpu_seconds = own.ru_utime + own.ru_stime + children.ru_utime + children.ru_stime
    seconds, peak_mb = time.monotonic() - started, max(own.ru_maxrss, children.ru_maxrss) / 1024
    return json.dumps({"seconds": round(seconds, 3), "cpu_seconds": round(cpu_seconds, 3), "peak_mb": round(peak_mb)})


def _fail() -> NoReturn:
    # An ordinary exit would wait in PETSc's clean-up for ranks that are themselves waiting for this one.
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.size > 1:
        mpi.COMM_WORLD.Abort(1)
    sys.exit(1)


def run_job(main: Callable[..., None]) -> None:
    started = time.monotonic() - time.process_time()  # counts the imports, which are all computation
    parser = argparse.ArgumentParser(description=sys.modules[main.__module__].__doc__)
    for name, parameter in inspect.signature(main).parameters.items():
        option = _OPTIONS.get(parameter.annotation, {"type": parameter.annotation, "required": True})
        parser.add_argument(f"--{name.replace('_', '-')}", **option)
    arguments = vars(parser.parse_args())
    del sys.argv[1:]  # or PETSc would take them for its own
    try:
        main(**arguments)
    except (SaltflowError, OSError) as error:
        print(f"saltflow: {error}", file=sys.stderr, flush=True)
        _fail()
    except Exception:
        traceback.print_exc()
        _fail()
    print(USAGE_PREFIX + _usage(started))
