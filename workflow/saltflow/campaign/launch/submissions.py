"""Gets each job into SLURM's queue once, and finds what has become of it.

The queue says whether a job lives. The accounts may be absent, late or wrong, so they only say why it ended.
"""

import re
import shlex
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from saltflow.system import slurm, waiting

_ROUNDS_OF_DOUBT = 3
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2.0, 120.0
_SECONDS_TO_KNOW_AN_ACCOUNT = 300  # SLURM also calls an account invalid while it cannot look it up
_MAY_BE_REQUEUED = frozenset({"NODE_FAIL", "PREEMPTED"})
_FINAL = slurm.ENDED - _MAY_BE_REQUEUED
# By what the queue says of a job, which states of the accounts say more.
_ACCOUNTS_ADD = {"": _FINAL, "FAILED": {"TIMEOUT", "OUT_OF_MEMORY"}, "CANCELLED": {"CANCELLED"}}

# Patterns of SLURM's words, in any case.
_BUSY = r"timed out|temporarily|try again|busy|unable to contact|connection|communication|zero bytes|standby"
_QUEUE_IS_FULL = r"Submit(Job)?s?\w*Limit"
_NEVER_STARTS = (
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|InvalidQOS|NotAllowed|NeverSatisfied"
    r"|Max\w*Per(Job|Node|Limit)|QOSMin"
)
_RAN_OUT = {
    "runtime": r"^TIMEOUT\b|DUE TO TIME LIMIT",
    "memory": r"OUT.OF.MEMORY|oom.kill|exceeded (job )?memory limit|MemoryError",
}
_REMEDIES = {  # the first that fits
    r"held|_HOLD|SPECIAL_EXIT": "`scontrol release` lets it start",
    _QUEUE_IS_FULL: "lower --jobs, or change cluster.account",
    r"time.?limit(?!s)|wall": "change cluster.partition, or lower runtime_minutes under cluster.resources or "
    "cluster.particles_per_job",
    r"mem(ory|per)": "change cluster.partition, or lower mem_mb under cluster.resources",
    r"account(?!ing)|assoc": "check cluster.account and cluster.partition",
    r"qos": "check cluster.account, --slurm-qos and the requests under cluster.resources",
    r"node|cpu|processor": "check cluster.partition, cluster.ranks_per_node, and the job's ranks and threads",
    r"partition": "check cluster.partition",
}


@dataclass(frozen=True)
class Submission:
    number: str
    clusters: str | None  # as sbatch was given them
    is_made: Callable[[], bool]  # whether its files are current
    logs: Sequence[Path] = ()


class Setback(NamedTuple):
    why: str
    lacked: str | None = None  # "runtime" or "memory"
    is_final: bool = False  # a retry would fare the same


def _fits(pattern: str, words: str) -> bool:
    return bool(re.search(pattern, words, re.IGNORECASE))


def _remedy(words: str, otherwise: str = "") -> str:
    return next((f"; {remedy}" for pattern, remedy in _REMEDIES.items() if _fits(pattern, words)), otherwise)


def _first_word(state: str) -> str:
    return re.split(r"[^A-Z_]", state)[0]


def _on(clusters: str | None) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []


def _failure(job: Submission, state: str, reason: str) -> Setback:
    words = state
    for log in job.logs:  # a step that is killed may leave its job merely FAILED
        with suppress(OSError):
            words += "\n" + log.read_text(errors="replace")
    lacked = next((resource for resource, pattern in _RAN_OUT.items() if _fits(pattern, words)), None)
    why = f"ended as {state}" if state else "is no longer in the queue, and has not made its files"
    if reason not in ("", "None"):
        why += f" ({reason})"
    if lacked:
        key = "mem_mb" if lacked == "memory" else "runtime_minutes"
        why += f". A retry gets twice the {lacked}; if none is left, raise {key} under cluster.resources"
    return Setback(f"SLURM job {job.number} {why}.", lacked)


class Tracker:
    """Of the jobs of one run, which all have its name. `accounts_query` gives the command, if there are accounts."""

    def __init__(self, run_name: str, accounts_query: Callable[[], str] | None) -> None:
        self._name, self._accounts_query = run_name, accounts_query
        self._submitting, self._numbers = threading.Lock(), set[str]()
        self._seen: dict[str, tuple[str | None, int, float]] = {}  # by job: its status, for how many rounds, since when
        self.is_in_doubt = self._has_repeated = False
        self.stopping = threading.Event()

    def _queue(self, clusters: str | None) -> dict[str, str] | None:
        return slurm.queued(f"--name={self._name}", *_on(clusters), fields="%T|%r")

    def _accounts(self) -> dict[str, str]:
        return (slurm.states(*shlex.split(self._accounts_query())) or {}) if self._accounts_query else {}

    def _unclaimed(self, states: dict[str, str]) -> list[str]:
        """SLURM may keep a job that it has refused, as one that failed."""
        taken = [number for number, state in states.items() if _first_word(state) not in _FINAL - {"COMPLETED"}]
        return [number for number in taken if number.isdigit() and number not in self._numbers]

    def submit(self, sbatch: Callable[[], str], clusters: str | None) -> str | Setback:
        """The job's number. `sbatch` returns that, or its complaint.

        One that complains may yet have been accepted. Jobs go in one at a time, so a number that is new is this job's.
        """
        with self._submitting:
            pause, words = _FIRST_PAUSE_SECONDS, ""
            queue: dict[str, str] | None = {}
            while not self.stopping.is_set():
                if queue is not None:  # only an answer shows that the last try was not accepted
                    with waiting.waiting_for("sbatch to answer"):
                        words = sbatch()
                    if words.isdigit():
                        self._numbers.add(words)
                        return words
                has_own_jobs = any(_first_word(state) not in slurm.ENDED for state in (queue or {}).values())
                is_first = pause == _FIRST_PAUSE_SECONDS
                may_pass = _fits(_BUSY, words) or (_fits(_QUEUE_IS_FULL, words) and (has_own_jobs or is_first))
                if may_pass:
                    waiting.remind(f"waiting for SLURM to take a job, and trying again. It said: {words}", "sbatch")
                    self._has_repeated = True
                    self.stopping.wait(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
                queue = self._queue(clusters)
                if accepted := self._unclaimed(self._accounts() | (queue or {})):
                    waiting.remind(f"SLURM took job {accepted[0]} although sbatch failed, so it is not repeated")
                    self._numbers.add(accepted[0])
                    return accepted[0]
                if not may_pass:
                    remedy = _remedy(words, "; check the keys under `cluster`, and the profile")
                    return Setback(f"SLURM refused it: {words.rstrip('.')}{remedy}.", is_final=True)
        return Setback("The run was stopped before SLURM took it.", is_final=True)

    def _cancel_doubles(self, queue: dict[str, str], clusters: str | None) -> None:
        """A submission that timed out may reach the queue only after it has been repeated."""
        if self._has_repeated and self._submitting.acquire(blocking=False):
            if doubles := self._unclaimed(queue):
                slurm.ask("scancel", *_on(clusters), *doubles)
                self._numbers.update(doubles)
            self._submitting.release()

    def _note(self, job: Submission, status: str | None) -> tuple[int, float]:
        """For how many rounds and seconds the queue has said the same of the job."""
        last, rounds, since = self._seen.get(job.number, (status, 0, time.monotonic()))
        rounds, since = (rounds + 1, since) if status == last else (1, time.monotonic())
        self._seen[job.number] = status, rounds, since
        return rounds, time.monotonic() - since

    def ended(self, jobs: Sequence[Submission]) -> dict[str, Setback | None]:
        """By number, with None for those that succeeded. It says why any others wait."""
        self._numbers.update(job.number for job in jobs)
        queues = {clusters: self._queue(clusters) for clusters in {job.clusters for job in jobs}}
        for clusters, queue in queues.items():
            self._cancel_doubles(queue or {}, clusters)
        accounts, self.is_in_doubt = cache(self._accounts), False
        ended: dict[str, Setback | None] = {}
        held_up = defaultdict(list)
        for job in jobs:
            queue = queues[job.clusters]
            rounds, seconds = self._note(job, status := None if queue is None else queue.get(job.number, ""))
            state, _, reason = (status or "").partition("|")
            if (
                state in _ACCOUNTS_ADD
                and _first_word(account := accounts().get(job.number, "")) in _ACCOUNTS_ADD[state]
            ):
                state = account
            is_over = _first_word(state) in _FINAL
            lacks_account = reason == "InvalidAccount" and seconds > _SECONDS_TO_KNOW_AN_ACCOUNT
            never_starts = state == "PENDING" and (_fits(_NEVER_STARTS, reason) or lacks_account)
            if state and not (is_over or never_starts or state in _MAY_BE_REQUEUED):
                if state != "RUNNING" and seconds >= waiting.PATIENCE_SECONDS:
                    held_up[f"{state} ({reason})"].append(job.number)
            elif rounds < _ROUNDS_OF_DOUBT and (queue is None or not is_over):
                self.is_in_doubt = True
            elif queue is None and not is_over:
                waiting.remind("waiting for squeue, which does not answer; the run goes on asking, and Ctrl-C stops it")
            elif state == "COMPLETED" or (not state and job.is_made()):
                ended[job.number] = None
            else:
                slurm.ask("scancel", *_on(job.clusters), job.number)  # or SLURM might yet run it beside its retry
                never = Setback(f"SLURM job {job.number} can never start ({reason}){_remedy(reason)}.", is_final=True)
                ended[job.number] = never if never_starts else _failure(job, state, reason)
        for status, (first, *others) in held_up.items():
            which = f"job {first} and {len(others)} more, which are" if others else f"job {first}, which is"
            waiting.remind(f"waiting for SLURM {which} {status}{_remedy(status)}", status)
        return ended
