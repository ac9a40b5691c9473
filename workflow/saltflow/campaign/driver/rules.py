"""Turns the stages into what Snakemake's rules are made of."""

import inspect
import os
import shlex
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from snakemake.io import ancient

from saltflow.campaign.driver.console import plain_errors
from saltflow.campaign.driver.run import CampaignRun, load_layers
from saltflow.campaign.host import PARTICLE_SLOTS, Host
from saltflow.campaign.launch import scheduler
from saltflow.campaign.launch.command import may_fork, shell_command, start_fork_server
from saltflow.campaign.launch.job import JobContext
from saltflow.campaign.stages.ensemble import Particle
from saltflow.campaign.stages.job import Job, paths_of
from saltflow.campaign.stages.report import Plot

Stage = type[Job] | Plot  # a family of figures has a rule to itself
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _signed(function: _Function) -> _Function:
    """Snakemake asks for a function's signature twice for each call, which takes longer than most of these do."""
    function.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return function


class Campaign:
    """`workflow`, `config` and `rules` are the Snakefile's own."""

    def __init__(self, workflow: Any, config: dict[str, Any], rules: Any) -> None:
        os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
        with plain_errors():
            self._host = Host(workflow)
            self.plan = load_layers(self._host.config_layers(config))
            self._run = CampaignRun(self.plan, self._host, config)
        self._rules = rules
        self._stages: dict[str, Stage] = {}
        self._fork_servers: dict[bool, str] = {}
        self._packing = scheduler.Packing(self.plan.config.cluster.particles_per_job)
        self._request = lru_cache(maxsize=256)(self._uncached_request)

    def _pattern(self, stage: Stage) -> Job:
        return stage if isinstance(stage, Job) else stage.pattern(self.plan)

    def _job(self, stage: Stage, wildcards: Any) -> Job:
        return stage if isinstance(stage, Job) else stage.of(self.plan, wildcards)

    def outputs(self, stage: Stage) -> list[Path]:
        return self._pattern(stage).outputs()

    def log(self, stage: Stage) -> Path:
        return self._pattern(stage).log

    def inputs(self, stage: Stage) -> Callable[[Any], list[Any]]:
        """The rule's input function, which also decides whether the job is current."""
        self._stages[f"plot_{stage.family}" if isinstance(stage, Plot) else stage.rule] = stage

        @_signed
        def of_job(wildcards: Any) -> list[Any]:
            self._run.add(job := self._job(stage, wildcards))
            named = dict.fromkeys(path for items in job.inputs().values() for path in paths_of(items))
            paths = [path for path in named if not self.plan.is_archived(path)]
            if not self._host.is_head or not (self._run.decide(job).current or self._host.touches):
                return paths
            # Snakemake would start a current job for an input that is newer, or that is made again for another job.
            return [ancient(str(path)) for path in paths if path.exists() or not self._host.schedules]

        return of_job

    def _job_of_rule(self, name: str, wildcards: Any) -> Job:
        if name not in self._stages:  # renamed by the Snakefile that uses this one as a module
            self._stages |= {
                getattr(self._rules, own).rule.name: stage
                for own, stage in self._stages.items()
                if hasattr(self._rules, own)
            }
        return self._job(self._stages[name], wildcards)

    def _uncached_request(self, name: str, wildcards: tuple[tuple[str, str], ...], attempt: int) -> dict[str, Any]:
        job = self._job_of_rule(name, dict(wildcards))
        if isinstance(job, Particle):
            self.submission(dict(wildcards))  # Snakemake asks for a job's resources before its group
        lacked = self._host.lacked.get(job.outputs()[0], ()) if attempt > 1 else ()
        asked = scheduler.request(job, lacked=lacked, opens_submission=self._packing.opens_submission(job))
        return asked | {PARTICLE_SLOTS: 1 if isinstance(job, Particle) and self._packs else None}

    @property
    def _packs(self) -> bool:
        return self.plan.config.cluster.particles_per_job > 1 and (self._host.submits or not self._host.is_head)

    def _resources(self, *names: str) -> dict[str, Any]:
        def resource(name: str) -> Callable[..., Any]:
            @_signed
            def of_job(wildcards: Any, attempt: int, rulename: str) -> Any:
                return self._request(rulename, tuple(wildcards.items()), attempt).get(name)

            return of_job

        cluster = self.plan.config.cluster
        fixed = {"slurm_partition": cluster.partition, "slurm_account": cluster.account}
        sized = {name: resource(name) for name in names}
        sized["mem"] = sized.pop("mem_mb")  # also in MB; only under this name may it be None, as it is for MPI jobs
        return sized | {name: value for name, value in fixed.items() if value}

    @property
    def resources(self) -> dict[str, Any]:
        return self._resources(*scheduler.SIZED)

    @property
    def particle_resources(self) -> dict[str, Any]:
        """Snakemake evaluates each function for thousands of jobs. Those that are None keep a site's defaults out."""
        slots = [PARTICLE_SLOTS] if self.plan.config.cluster.particles_per_job > 1 else []
        sized = self._resources("mem_mb", "runtime", *slots)
        return {name: None for name in scheduler.SIZED if name != "mem_mb"} | sized

    @_signed
    def threads(self, wildcards: Any, rulename: str) -> int:
        launch = self._job_of_rule(rulename, wildcards).launch()
        return launch.ranks * launch.threads

    @_signed
    def submission(self, wildcards: Any) -> str | None:
        """The group of a particle that shares its submission with others."""
        job = Particle.of(self.plan, wildcards)
        if not self._packs or (self._host.is_head and self._run.decide(job).current):
            return None
        self._host.pack(group := self._packing.add(job), self.plan.config.cluster.particles_per_job)
        return group

    def _fork_server(self, job: Job) -> str | None:
        """Particles have one to themselves, since a process that has imported less is quicker to fork."""
        host, kind = self._host, isinstance(job, Particle)
        if not (host.is_head and host.executes) or host.submits or host.uses_conda or host.is_module or host.touches:
            return None
        if not may_fork(job):
            return None
        if kind not in self._fork_servers:
            self._fork_servers[kind] = start_fork_server()
        return self._fork_servers[kind]

    @_signed
    def command(self, wildcards: Any, output: Any, threads: int) -> str:
        host, job = self._host, self._run.jobs[Path(output[0])]
        if host.schedules and not (host.executes or host.prints_commands):
            return ""  # a dry run neither runs nor shows it
        # A submitted job was given all its threads, whatever --cores says.
        threads = min(threads, job.launch().threads) if host.is_head else job.launch().threads
        context = None
        if host.executes or host.prints_commands:
            context = JobContext.for_job(job, self._run.audit.stamp_for(job), self._run.leases)
        python = "python" if host.uses_conda else sys.executable
        command = shell_command(job, threads, python, context, self._fork_server(job))
        return command if host.executes else f"mkdir -p {shlex.quote(str(job.log.parent))} && {command}"

    def finish(self) -> None:
        self._run.finish()
