"""One Snakemake process's part in a campaign: the lock, and which jobs it must run."""

import json
import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saltflow.campaign.driver import interrupt, session
from saltflow.campaign.host import Host
from saltflow.campaign.launch import environment
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.job import Job, upstream_first
from saltflow.campaign.stages.record import segments
from saltflow.campaign.stages.start import FineStart
from saltflow.campaign.state import ownership
from saltflow.campaign.state.audit import DAMAGED, Audit, Verdict
from saltflow.campaign.state.lock import RunLock, join_run
from saltflow.files.stamp import digest


class Run:
    def __init__(self, plan: Plan, host: Host, config: Mapping[str, Any]) -> None:
        self._plan, self._host, self._config = plan, host, config
        self._begun, self._has_firedrake = False, False
        self._told: set[object] = set()
        self._variable = f"SALTFLOW_RUN_{digest(str(plan.results))}"  # hands the leases on to submitted jobs
        self.audit = Audit()
        self.leases: list[Path] = []
        if not host.is_head:
            self.leases = [Path(name) for name in json.loads(os.environ.get(self._variable, "[]"))]
            # Before Snakemake removes the job's old outputs, which may by now be a later run's.
            join_run(self.leases, "a submitted job")
            environment.keep_slurm_conf()

    def _writes_fine_run(self, same_config: bool) -> bool:
        audit = Audit(self._host.is_forced, same_config=same_config)
        jobs = upstream_first([FineStart(self._plan), *segments(self._plan)])
        return not all(audit.verdict(job).current for job, _ in jobs)

    def _lock(self, same_config: bool) -> None:
        plan, host, lock = self._plan, self._host, RunLock()
        if not host.is_module:
            interrupt.on_interrupt(lock.release, submits=host.submits)
        what = (
            f"{shlex.join([Path(sys.argv[0]).name.replace('__main__.py', 'saltflow'), *sys.argv[1:]])} in {Path.cwd()}"
        )
        lock.hold({plan.results: True}, what)
        if plan.fine_folder != plan.results:
            lock.hold({plan.fine_folder: self._writes_fine_run(same_config)}, what)
        host.take_over(after_a_kill=lock.follows_a_kill)
        self.leases = lock.written
        os.environ[self._variable] = json.dumps([str(path) for path in self.leases])

    def _begin(self) -> None:
        """Not in `onstart`, which a module does not have, and which comes after the jobs are chosen."""
        host, self._begun = self._host, True
        host.disregard_records()
        same_config = not any(ownership.pending_changes(self._plan).values())
        if host.executes:
            self._lock(same_config)
            session.begin(self._plan, self._config, host.config_files)
        self.audit = Audit(host.is_forced, recording=host.executes, accept_code=host.touches, same_config=same_config)

    def _tell(self, job: Job, verdict: Verdict) -> None:
        """Of every damaged file, and of the first of each rule that is stale for each other reason."""
        key = verdict.path if verdict.why == DAMAGED else (job.rule, verdict.why)
        if verdict.why and key not in self._told:
            self._told.add(key)
            session.say(f"{verdict.path} {verdict.why}, and will be remade")

    def decide(self, job: Job) -> Verdict:
        """Judge a job that Snakemake has put in its DAG, and see that it runs if it is stale."""
        with session.plain_errors():
            if not self._begun:
                self._begin()
            verdict = self.audit.verdict(job)
            self._tell(job, verdict)
            if verdict.stale and any(path.exists() for path in job.outputs()):
                self._host.force(job.outputs())
            runs_firedrake = job.launch().engine == "firedrake" and self._host.executes and not verdict.current
            if runs_firedrake and not (self._has_firedrake or self._host.touches):
                environment.ensure_firedrake()
                self._has_firedrake = True
            return verdict
