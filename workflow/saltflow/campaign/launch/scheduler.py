"""What each job asks SLURM for, and what has become of it, also where SLURM's accounts are absent, late or failing."""

import math
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from saltflow.campaign.config.schema import Resources
from saltflow.campaign.stages.ensemble import Particle
from saltflow.campaign.stages.job import Job
from saltflow.system import slurm

GROWING = ("mem_mb", "mem_mb_per_cpu", "runtime")
SIZED = (*GROWING, "cpus_per_task", "mpi", "tasks", "tasks_per_node", "nodes")
_TIME_MARGIN, _MEMORY_MARGIN, _SPARE_MB = 4.0, 1.5, 300
_LEAST_MINUTES = 10  # a slow shared disk can take minutes over the imports alone
_VANISHED = "VANISHED"  # SLURM no longer knows the job, and it has not made its files
_FAILED = (slurm.ENDED | {_VANISHED}) - {"COMPLETED", "NODE_FAIL"}  # after a node's failure SLURM may requeue the job
_ROUNDS_OF_DOUBT = 3
_HINTS = {
    "OUT_OF_MEMORY": "raise its mem_mb under cluster.resources",
    "TIMEOUT": "raise its runtime_minutes under cluster.resources",
}


def _placement(ranks: int, most_on_a_node: int | None) -> dict[str, Any]:
    """The SLURM plugin takes `tasks` or `tasks_per_node`, never both, and neither if it is 1."""
    on_a_node = min(ranks, most_on_a_node or 0)
    tasks = {"tasks_per_node": on_a_node} if on_a_node > 1 else {"tasks": ranks}
    nodes = {"nodes": math.ceil(ranks / on_a_node)} if on_a_node else {}
    return {"mpi": "srun", **tasks, **nodes}


def request(job: Job, attempt: int, *, opens_submission: bool = True) -> dict[str, Any]:
    """Memory and time double with each retry. Of jobs that share a submission, one asks for the time to start it."""
    cluster, cost, launch = job.plan.config.cluster, job.cost(), job.launch()
    given, factor = cluster.resources.get(job.rule, Resources()), 2 ** (attempt - 1)
    minutes = _TIME_MARGIN * cost.core_seconds / launch.ranks / 60
    if opens_submission:
        minutes += _LEAST_MINUTES
    memory = "mem_mb_per_cpu" if launch.ranks > 1 and not given.mem_mb else "mem_mb"
    asked = {
        memory: factor * (given.mem_mb or math.ceil(_MEMORY_MARGIN * cost.memory_mb / launch.ranks + _SPARE_MB)),
        "runtime": factor * (given.runtime_minutes or math.ceil(minutes)),
        "slurm_partition": cluster.partition,
        "slurm_account": cluster.account,
        "cpus_per_task": launch.threads if launch.threads > 1 else None,  # unlike `threads`, not capped by --cores
    }
    if launch.ranks > 1:
        asked |= _placement(launch.ranks, cluster.ranks_per_node) | {"cpus_per_task": launch.threads}
    return {name: value for name, value in asked.items() if value}


class Packing:
    """Deals the particles that are to run into submissions, each of one ensemble."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._places: dict[str, dict[Job, int]] = defaultdict(dict)

    def add(self, job: Particle) -> str:
        """The name of the job's submission."""
        places = self._places[job.ensemble]
        place = places.setdefault(job, len(places))
        return f"particles_{job.ensemble}_{place // self._size}"

    def opens_submission(self, job: Job) -> bool:
        return not isinstance(job, Particle) or self._places[job.ensemble].get(job, 0) % self._size == 0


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
