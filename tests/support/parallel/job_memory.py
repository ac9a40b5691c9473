"""Runs jobs in turn on every rank, and measures each one's memory: job_memory.py JSON, a list of their command lines.

Rank 0 prints as JSON, for each job, the bytes that each rank's process held before it, and how far it then grew.
The first job of each kind pays for loading its kernels, so it should be a tiny one.
"""

import contextlib
import ctypes
import gc
import io
import json
import re
import runpy
import sys
from pathlib import Path

COMMANDS = json.loads(sys.argv.pop())

from firedrake import COMM_WORLD, PETSc  # noqa: E402

from saltflow.geometry.band import Band  # noqa: E402

del Band.whole  # so that a job which gathers a field fails


def process_bytes(name):
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measured(command):
    gc.collect()
    PETSc.garbage_cleanup(COMM_WORLD)
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts anew
    before, sys.argv = process_bytes("VmRSS"), command
    with contextlib.redirect_stdout(io.StringIO()):
        runpy.run_path(command[0], run_name="__main__")
    return COMM_WORLD.gather({"before": before, "growth": process_bytes("VmHWM") - before})


results = [measured(command) for command in COMMANDS]
if COMM_WORLD.rank == 0:
    print(json.dumps(results))
