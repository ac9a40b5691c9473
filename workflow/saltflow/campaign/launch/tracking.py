"""What has become of the jobs that a run submitted to SLURM, also where its accounts are absent, late or failing."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable

from saltflow.system import slurm

VANISHED = "VANISHED"  # SLURM no longer knows the job, so its files must tell
_ROUNDS_OF_DOUBT = 3
_HINTS = {
    "OUT_OF_MEMORY": "raise its mem_mb under cluster.resources",
    "TIMEOUT": "raise its runtime_minutes under cluster.resources",
}


def first_word(state: str) -> str:
    return re.split(r"[^A-Z_]", state)[0]


class Tracker:
    def __init__(self) -> None:
        self._doubts = Counter[str]()
        self.silent_rounds = 0  # in which neither sacct nor squeue has answered

    @property
    def is_in_doubt(self) -> bool:
        return any(0 < rounds < _ROUNDS_OF_DOUBT for rounds in self._doubts.values())

    def states(self, run_name: str, jobs: Iterable[str], accounts_query: str | None) -> dict[str, str]:
        """Of the jobs whose state is known. squeue is asked for those that the accounts lack."""
        jobs = list(jobs)
        found = slurm.states(*shlex.split(accounts_query)) if accounts_query else None
        queue = None if found and set(jobs) <= found.keys() else slurm.queued(f"--name={run_name}")
        self.silent_rounds = self.silent_rounds + 1 if found is None and queue is None else 0
        known = (queue or {}) | (found or {})
        for job in jobs:
            # A preempted job is soon pending again, if the site requeues it.
            in_doubt = known.get(job) == "PREEMPTED" or (job not in known and queue is not None)
            self._doubts[job] = self._doubts[job] + 1 if in_doubt else 0
            if self._doubts[job] >= _ROUNDS_OF_DOUBT:
                known[job] = VANISHED
        return known


def reason(job: str, state: str) -> str:
    """Why a job ended badly, in SLURM's words."""
    if state == VANISHED:
        return f"SLURM job {job} was preempted or is no longer known, and has not made its files."
    said = (slurm.ask("squeue", "--noheader", "--all", "--states=all", "--format=%r", f"--jobs={job}") or "").strip()
    cause = f" ({said})" if said not in ("", "None") else ""
    hint = _HINTS.get(first_word(state))
    return f"SLURM job {job} ended as {state}{cause}" + (f"; if no retry is left, {hint}." if hint else ".")
