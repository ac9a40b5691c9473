"""What each job asks SLURM for."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from saltflow.campaign.config.schema import Resources
from saltflow.campaign.stages.ensemble import Particle
from saltflow.campaign.stages.job import Job

GROWING = ("mem_mb", "mem_mb_per_cpu", "runtime")
SIZED = (*GROWING, "cpus_per_task", "mpi", "tasks", "tasks_per_node", "nodes")
_TIME_MARGIN, _MEMORY_MARGIN, _SPARE_MB = 4.0, 1.5, 300
_LEAST_MINUTES = 10  # a slow shared disk can take minutes over the imports alone


def _placement(ranks: int, most_on_a_node: int | None) -> dict[str, Any]:
    """The SLURM plugin takes `tasks` or `tasks_per_node`, never both, and neither if it is 1."""
    on_a_node = min(ranks, most_on_a_node or 0)
    tasks = {"tasks_per_node": on_a_node} if on_a_node > 1 else {"tasks": ranks}
    nodes = {"nodes": math.ceil(ranks / on_a_node)} if on_a_node else {}
    return {"mpi": "srun", **tasks, **nodes}


def request(job: Job, attempt: int = 1, *, lacked: Sequence[str] = (), opens_submission: bool = True) -> dict[str, Any]:
    """What earlier tries `lacked` is doubled. Of jobs that share a submission, one asks for the time to start it."""
    cluster, cost, launch = job.plan.config.cluster, job.cost(), job.launch()
    given, factor = cluster.resources.get(job.rule, Resources()), 2 ** (attempt - 1)
    minutes = _TIME_MARGIN * cost.core_seconds / launch.ranks / 60
    if opens_submission:
        minutes += _LEAST_MINUTES
    memory = "mem_mb_per_cpu" if launch.ranks > 1 and not given.mem_mb else "mem_mb"
    megabytes = given.mem_mb or math.ceil(_MEMORY_MARGIN * cost.memory_mb / launch.ranks + _SPARE_MB)
    asked = {
        memory: factor * megabytes * 2 ** lacked.count("memory"),
        "runtime": factor * (given.runtime_minutes or math.ceil(minutes)) * 2 ** lacked.count("runtime"),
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
