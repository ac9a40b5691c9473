"""One Snakemake process's part in a campaign: its start, the lock, which jobs it runs, what it removes, its end."""

import atexit
import json
import os
import py_compile
import shlex
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from saltflow.campaign.checks import constraints
from saltflow.campaign.checks.source import only_noise
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.driver import console
from saltflow.campaign.driver.console import plain_errors, say
from saltflow.campaign.driver.ending import finish, nothing_new, stale_results, staleness_lines
from saltflow.campaign.folders import LIBRARY
from saltflow.campaign.host import Host
from saltflow.campaign.launch import command
from saltflow.campaign.launch.job import IN_A_RUN
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.delivery.latest import ScoreForecasts, WriteForecast
from saltflow.campaign.stages.fine import FineStart
from saltflow.campaign.stages.job import Job, paths_of, upstream_first
from saltflow.campaign.stages.record import segments
from saltflow.campaign.stages.registry import all_jobs
from saltflow.campaign.stages.report import plots
from saltflow.campaign.stages.source_index import IndexSource
from saltflow.campaign.stages.verification import products
from saltflow.campaign.state import lock, reading
from saltflow.campaign.state.audit import Audit, Fault, Verdict
from saltflow.campaign.state.ownership import Ownership
from saltflow.errors import InputError, SaltflowError
from saltflow.files.stamp import digest
from saltflow.system import atomic, loaded

AGAIN = os.EX_TEMPFAIL  # the exit status of a run that a second one would finish
ORIGIN_KEY = "_origin"  # `saltflow run` merges the config files itself, and passes their names under this key
_CHANGES = {"code": {Fault.CODE}, "params": {Fault.SETTINGS}, "input": {Fault.INPUTS, Fault.MISREAD}}
_IDLE_FLAGS = {
    "--rerun-triggers": "files say what made them, and that decides. Use --touch to accept edited code, or --forcerun",
    "--consider-ancient": "file times play no part. Use --touch to accept edited code",
    "--nolock": "a run always locks its results. Use --unlock if a dead run holds them",
    "--all-temp": "results are kept. Delete working files once the run is over",
}


def load_layers(layers: Sequence[Mapping[str, Any]]) -> Plan:
    with plain_errors():
        plan = plan_from([{key: value for key, value in layer.items() if key != ORIGIN_KEY} for layer in layers])
    # Snakemake follows the chain of segments recursively.
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 10_000 + 10 * (plan.spin_up_segments + len(segments(plan)))))
    return plan


def origin_of(config_files: Iterable[Path | str]) -> list[str]:
    return [os.path.relpath(path) for path in config_files]


def _compile_library() -> None:
    """Under PYTHONDONTWRITEBYTECODE each of thousands of jobs would compile it anew."""
    was, sys.dont_write_bytecode = sys.dont_write_bytecode, False
    for path in map(str, LIBRARY.rglob("*.py")):
        with suppress(OSError, SyntaxError):  # which the job that needs the file will report
            if path in loaded.FIRST:
                py_compile.compile(path, invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH, quiet=2)
            else:
                loaded.Loader(path, path).get_code(path)
    sys.dont_write_bytecode = was


def begin_with(plan: Plan, ownership: Ownership) -> None:
    with plain_errors():
        if plan.config.source and plan.record.lost and (redone := ownership.redone):
            raise InputError(
                f"{plan.record.lost[0]} is damaged, and without what it held of the source {redone[0].path} would be "
                f"replaced. Restore it from a copy, or delete {' and '.join(map(str, plan.record.lost))} to go on"
            )
        for notice in ownership.claim(paths_of([*products(plan), *plots(plan)])):
            say(notice)
        if plan.config.source:
            folders = [plan.results] if ownership.shares_fine_run else [plan.results, plan.fine_folder]
            for notice in plan.record.remember(folders, plan.last_wind_files):
                say(notice)
    _compile_library()


def _need_source_files(job: Job, why: str) -> None:
    if absent := job.archived_inputs():
        fix = "put it back, or accept the code with --touch" if why == Fault.CODE else "put it back"
        raise InputError(f"{job.path} {why}, but {absent[0]} has been archived; {fix}")


def _which_settings(job: Job, verdict: Verdict) -> str:
    found = verdict.path and verdict.why == Fault.SETTINGS and reading.read(verdict.path)
    if not (found and found.settings):
        return ""
    then, now = job.comparable(found.settings), job.comparable(job.settings())
    keys = [key for key in now if digest(then.get(key)) != digest(now[key])]
    return f" ({'; '.join(dict.fromkeys(job.setting_meanings.get(key, key) for key in keys))})" if keys else ""


class CampaignRun:
    """Answers `host.Guest`'s questions."""

    say = staticmethod(say)

    def __init__(self, plan: Plan, host: Host, config: Mapping[str, Any]) -> None:
        self._plan, self._host = plan, host
        self._origin = config.get(ORIGIN_KEY, origin_of(host.config_files))
        self._begun, self._has_firedrake, self._failed = False, False, False
        self._told: set[object] = set()
        self._variable = f"SALTFLOW_RUN_{digest(str(plan.results))}"  # hands the leases on to submitted jobs
        self._ran: set[Job] = set()
        self._kept = Counter[str]()
        self.jobs: dict[Path, Job] = {}  # by each output
        self.audit = Audit()
        self.leases: list[Path] = []
        host.admit(self)
        if not host.is_head:
            self.leases = [Path(name) for name in json.loads(os.environ.get(self._variable, "[]"))]
            lock.join_run(self.leases, "a submitted job")
            command.keep_slurm_conf()

    @cached_property
    def _ownership(self) -> Ownership:
        """As `_begin` found it, which in a run is under the lock."""
        return Ownership(self._plan, self._origin)

    @cached_property
    def _planned_rules(self) -> set[str]:
        return {job.rule for job in all_jobs(self._plan)}

    def _writes_fine_run(self, *, deleting: bool) -> bool:
        ownership = Ownership(self._plan, self._origin)  # not kept, since the fine run is not locked yet
        if deleting:
            return not ownership.shares_fine_run
        audit = Audit(self._host.is_forced, same_config=ownership.same_config)
        jobs = upstream_first([FineStart(self._plan), *segments(self._plan)])
        return not all(audit.verdict(job).current for job, _ in jobs)

    def _lock(self, *, deleting: bool = False) -> None:
        plan, host, held = self._plan, self._host, lock.RunLock()
        if not host.is_module:
            console.on_interrupt(held.release, submits=host.executes and host.submits)
        program = Path(sys.argv[0]).name.replace("__main__.py", "saltflow")
        what = f"{shlex.join([program, *sys.argv[1:]])} in {Path.cwd()}"
        held.hold({plan.results: True}, what)
        if plan.fine_folder != plan.results:
            held.hold({plan.fine_folder: self._writes_fine_run(deleting=deleting)}, what)
        if held.follows_a_kill:
            host.follow_a_kill()
        self.leases = held.written
        os.environ.update({self._variable: json.dumps([str(path) for path in self.leases]), IN_A_RUN: "1"})

    def _begin(self) -> None:
        """Not in `onstart`, which a module does not have, and which comes after the jobs are chosen."""
        host, self._begun = self._host, True
        flags = host.flags() if host.is_head else ()
        for flag in flags:
            if flag == "--immediate-submit":
                raise InputError(f"{flag} cannot work, since jobs run under this process's lock; leave it out")
            say(f"{flag} has no effect on saltflow's jobs: {_IDLE_FLAGS[flag]}")
        host.take_over(self)
        if not host.is_head:
            return
        if host.schedules:
            for warning in constraints.warnings(self._plan):
                say(f"warning: {warning}")
        if host.executes:
            self._lock()
        same_config = self._ownership.same_config
        self.audit = Audit(host.is_forced, recording=host.executes, accept_code=host.touches, same_config=same_config)
        if host.executes:
            begin_with(self._plan, self._ownership)
            atexit.register(self._save)
            atexit.register(self._end)

    def _save(self) -> None:
        with suppress(SaltflowError):  # the lock is another's by now
            self.audit.save()

    def add(self, job: Job) -> None:
        """Snakemake has put this job in its DAG."""
        self.jobs |= dict.fromkeys(job.outputs(), job)
        with plain_errors():
            if self._plan.noise_only and job.rule not in self._planned_rules:
                raise InputError(only_noise(self._plan))
            if not self._begun:
                self._begin()

    def _tell(self, job: Job, verdict: Verdict) -> None:
        """Of every damaged file, and of the first of each rule that is stale for each other reason."""
        key = verdict.path if verdict.why == Fault.DAMAGED else (job.rule, verdict.why)
        if verdict.why and key not in self._told and self._host.schedules:
            self._told.add(key)
            fate = "which --touch does not accept" if self._host.touches else "and will be remade"
            say(f"{verdict.path} {verdict.why}{_which_settings(job, verdict)}, {fate}")

    def _refuse_to_replace(self, job: Job, verdict: Verdict) -> None:
        """Before any work, if a file that is there may not or cannot be made again."""
        if job.in_fine_folder and not isinstance(job, IndexSource) and verdict.why != Fault.DAMAGED:
            self._ownership.check_fine_file(f"replace ({job.path.name} {verdict.why or 'is to be remade'})")
        if verdict.why or verdict.forced:
            _need_source_files(job, verdict.why or "is to be remade")

    def decide(self, job: Job) -> Verdict:
        """Judge a job of the DAG, and see that it runs if it is stale."""
        with plain_errors():
            verdict, runs = self.audit.verdict(job), self._host.executes and not self._host.touches
            if verdict.stale and any(path.exists() for path in job.outputs()) and not self._host.touches:
                if runs:
                    self._refuse_to_replace(job, verdict)
                self._host.force(job.outputs())
            self._tell(job, verdict)
            if runs and job.launch().engine == "firedrake" and not (verdict.current or self._has_firedrake):
                command.ensure_firedrake()
                self._has_firedrake = True
            return verdict

    def makes(self, path: Path) -> bool:
        return path in self.jobs

    def is_made(self, path: Path) -> bool:
        return self.audit.holds_now(self.jobs[path])

    def check_leases(self) -> None:
        """Ends a run that has lost its lock."""
        try:
            atomic.check_guards()
        except SaltflowError as error:
            console.abandon(f"saltflow: {error}")

    def is_to_run(self, path: Path) -> bool:
        """Asked once a job's inputs are there. If they came out as they were, its files still hold."""
        self.check_leases()
        job = self.jobs[path]
        with plain_errors():
            if not self.audit.verdict(job).forced and self.audit.holds_now(job):
                self._kept[job.rule] += 1
                return False
            _need_source_files(job, "is needed")
        if not self._ran:
            self._save()
        self._ran.add(job)
        job.log.unlink(missing_ok=True)  # or it would be shown for a job that never starts
        return True

    def has_changed(self, path: Path, kind: str) -> bool:
        return bool(_CHANGES[kind].intersection(self.audit.faults_now(self.jobs[path]).get(path, ())))

    def deletable(self, paths: list[Path], *, dry: bool) -> set[Path]:
        with plain_errors():
            if not dry:
                self._lock(deleting=True)
            ownership = Ownership(self._plan, self._origin)  # read again, under the lock
            ownership.check_deletion()
        if shared := ownership.shares_fine_run:
            say(f"the fine run in {self._plan.fine_folder} is another campaign's, and stays")
        only_copies = {path for path in paths if path.exists() and self.jobs[path].archived_inputs()}
        if only_copies:
            say(f"{len(only_copies)} files stay, since the source that they were made from is archived")
        staying = only_copies | {ScoreForecasts(self._plan).path}  # whose outcomes may be gone
        return {path for path in paths if not (shared and self.jobs[path].in_fine_folder)} - staying

    def unlock(self) -> None:
        """Others that share the fine run are left alone, if it is this campaign's own lock that is in the way."""
        with plain_errors():
            holders = lock.unlock(self._plan.results)
            holders += lock.unlock(self._plan.fine_folder, {(each.host, each.pid) for each in holders})
        for holder in dict.fromkeys(map(str, holders)):
            say(f"took the lock from {holder}. If that still runs, it can write no more")
        if not holders:
            say(f"{self._plan.results} is not locked; --configfile names another campaign")

    def _fresh_audit(self) -> Audit:
        """Of the files as the run has left them."""
        self._save()
        self.audit = Audit(recording=True, same_config=True)
        return self.audit

    def after_failure(self) -> None:
        self._failed = True

    def _end(self) -> None:
        """For a run that failed or had nothing to do, and for a module: none of them gets to `finish`."""
        with suppress(SaltflowError, OSError):  # which has been told as the run's own fault
            if stale := stale_results(self._plan, self._fresh_audit()):
                notice = (
                    f"not done. Results in {self._plan.results}, such as the report, may still be the earlier ones, "
                    "since only a job that succeeds replaces its files. Mend the fault first."
                )
                heading = notice if self._failed else f"not all in {self._plan.results} is current."
                say("\n".join([heading, *staleness_lines(self._plan, stale)]))
            self._tell_if_nothing_is_new()

    def _tell_if_nothing_is_new(self) -> None:
        job = WriteForecast(self._plan)
        if job.path in self.jobs and job not in self._ran and self.audit.verdict(job).current:
            say(nothing_new(self._plan))

    def finish(self) -> None:
        """A run is done only if what it made, and what it took to be current, is current at its end."""
        atexit.unregister(self._end)
        with plain_errors():
            if self._ran:
                self._stop_if_stale()
            finish(self._plan, self._kept, self.audit if self._ran else self._fresh_audit())
            self._tell_if_nothing_is_new()

    def _stop_if_stale(self) -> None:
        trusted = [job for job in self.jobs.values() if job in self._ran or self.audit.verdict(job).current]
        self._fresh_audit()
        stale = [job for job in trusted if self.audit.verdict(job).stale and job.path.exists()]
        if stale:
            verdicts = (self.audit.verdict(job) for job, _ in upstream_first(stale))
            first = next(verdict for verdict in verdicts if verdict.why)
            fault = f"{first.path} {first.why}"
            say(f"not done: something changed while the campaign ran, and {fault}. Repeat the command.")
            sys.exit(AGAIN if first.why == Fault.INPUTS else 1)
