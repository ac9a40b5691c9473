"""Asking SLURM what has become of jobs."""

import os
import re
import subprocess

from saltflow.system.waiting import waiting_for

ENDED = frozenset("BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY TIMEOUT".split())
PAUSED = frozenset({"SUSPENDED", "STOPPED"})


def ask(*command: str) -> str | None:
    """What a client prints; None if it fails."""
    # A user's own filters, such as SQUEUE_STATES, would hide jobs.
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SACCT_"))}
    try:
        with waiting_for(f"{command[0]} to answer"):
            asked = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False, env=variables)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if asked.returncode else asked.stdout


def states(*command: str) -> dict[str, str] | None:
    """By job, from a client that prints `job|state`. A state may go on, as in `CANCELLED by 1000`."""
    text = ask(*command)
    return None if text is None else dict(re.findall(r"^ *([\d_]+)\|([A-Z_]+.*?) *$", text, re.MULTILINE))


def queued(*selection: str, fields: str = "%T") -> dict[str, str] | None:
    """The states of the jobs that the controller still knows, ended ones included."""
    return states("squeue", "--noheader", "--all", "--array", "--states=all", f"--format=%i|{fields}", *selection)
