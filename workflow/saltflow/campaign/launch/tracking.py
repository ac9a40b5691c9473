"""What has become of the jobs that a run submitted to SLURM, also where its accounts are absent, late or failing."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from saltflow.system import slurm

_VANISHED = "VANISHED"  # SLURM no longer knows the job, and it has not made its files
_FAILED = (slurm.ENDED | {_VANISHED}) - {"COMPLETED", "NODE_FAIL"}  # after a node's failure SLURM may requeue the job
_ROUNDS_OF_DOUBT = 3
_HINTS = {
    "OUT_OF_MEMORY": "raise its mem_mb under cluster.resources",
    "TIMEOUT": "raise its runtime_minutes under cluster.resources",
}


def first_word(state: str) -> str:
    return re.split(r"[^A-Z_]", state)[0]


@dataclass(frozen=True)
class Submission:
    number: str
    clusters: str | None  # as sbatch was given them
    is_made: Callable[[], bool]  # whether its files are current


def _on(clusters: str | None) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []


class Tracker:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._doubts, self._silent_rounds = say, Counter[str](), 0

    @property
    def is_in_doubt(self) -> bool:
        return any(0 < rounds < _ROUNDS_OF_DOUBT for rounds in self._doubts.values())

    def states(self, run_name: str, jobs: Sequence[Submission], accounts_query: str | None) -> dict[str, str]:
        """By number, of the jobs whose state is known. Those that the accounts lack are sought in their own queue."""
        found = slurm.states(*shlex.split(accounts_query)) if accounts_query else None
        lacking = {job.clusters for job in jobs if job.number not in (found or {})}
        queues = {clusters: slurm.queued(f"--name={run_name}", *_on(clusters)) for clusters in lacking}
        self._silent_rounds = self._silent_rounds + 1 if found is None and None in queues.values() else 0
        if self._silent_rounds == _ROUNDS_OF_DOUBT:
            self._say("neither sacct nor squeue answers; the run goes on asking, and Ctrl-C stops it")
        known = {number: state for answer in (*queues.values(), found) for number, state in (answer or {}).items()}
        for job in jobs:
            # A preempted job is soon pending again, if the site requeues it.
            in_doubt = known[job.number] == "PREEMPTED" if job.number in known else queues[job.clusters] is not None
            self._doubts[job.number] = self._doubts[job.number] + 1 if in_doubt else 0
            if self._doubts[job.number] >= _ROUNDS_OF_DOUBT:
                known[job.number] = "COMPLETED" if job.is_made() else _VANISHED
        return known


def failure(job: Submission, state: str) -> str | None:
    """Why a job has failed, in SLURM's words; None if it has not."""
    if first_word(state) not in _FAILED:
        return None
    if state == _VANISHED:
        return f"SLURM job {job.number} was preempted or is no longer known, and has not made its files."
    selection = [f"--jobs={job.number}", *_on(job.clusters)]
    answer = slurm.ask("squeue", "--noheader", "--all", "--states=all", "--format=%r", *selection) or ""
    said = re.sub(r"(?m)^CLUSTER: .*", "", answer).strip()
    cause = f" ({said})" if said not in ("", "None") else ""
    hint = _HINTS.get(first_word(state))
    return f"SLURM job {job.number} ended as {state}{cause}" + (f"; if no retry is left, {hint}." if hint else ".")
