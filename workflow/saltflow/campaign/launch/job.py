"""Turns a script's `main` into a command line: one option for each of its parameters."""

import argparse
import gc
import inspect
import json
import resource
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NoReturn, is_typeddict

from saltflow.campaign.launch.context import JobContext
from saltflow.campaign.stages.job import ADDED_SETTINGS, Settings
from saltflow.errors import SaltflowError

USAGE_PREFIX = "usage of this job: "


class _GivenSettings(Settings):
    """A command of an earlier release lacks the settings that were added since. They read as what it meant."""

    def __missing__(self, key: str) -> Any:
        return ADDED_SETTINGS[key]


_OPTIONS: dict[Any, dict[str, Any]] = {
    Settings: {"type": lambda text: _GivenSettings(json.loads(text)), "required": True},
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


def _parser(main: Callable[..., None]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=sys.modules[main.__module__].__doc__)
    for name, parameter in inspect.signature(main).parameters.items():
        kind = Settings if is_typeddict(parameter.annotation) else parameter.annotation
        option = _OPTIONS.get(kind, {"type": kind, "required": True})
        parser.add_argument(f"--{name.replace('_', '-')}", **option)
    parser.add_argument(
        "--ticket", type=JobContext.from_json, help="what a run tells its job besides; see `launch.context`"
    )
    return parser


def run_job(main: Callable[..., None]) -> None:
    started = time.monotonic() - time.process_time()  # counts the imports, which are all computation
    if not gc.isenabled():
        gc.freeze()  # what was imported stays, so later collections need not look at it
        gc.enable()
    arguments = vars(_parser(main).parse_args())
    del sys.argv[1:]  # or PETSc would take them for its own
    ticket, script = arguments.pop("ticket"), inspect.currentframe().f_back.f_code  # type: ignore[union-attr]
    try:
        with ticket.honoured(script, arguments) if ticket else nullcontext():
            main(**arguments)
    except (SaltflowError, OSError) as error:
        print(f"saltflow: {error}", file=sys.stderr, flush=True)
        _fail()
    except Exception:
        traceback.print_exc()
        _fail()
    print(USAGE_PREFIX + _usage(started))
