"""All that saltflow asks of, and sets in, the running Snakemake and its SLURM plugin.

Much of it is undocumented, so read this module against them when their pins move. It holds no decisions of its own.
"""

import copy
import os
import re
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import nullcontext
from functools import partial, reduce
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, Protocol

from saltflow.campaign.config import overlays
from saltflow.campaign.launch.submissions import Setback, Submission, Tracker
from saltflow.errors import InputError, SaltflowError
from saltflow.system import waiting
from saltflow.system.paths import WORK_FOLDER

READ_AGAINST = {"snakemake": "9.27", "snakemake-executor-plugin-slurm": "2.8"}
PARTICLE_SLOTS = "particle_slots"  # a resource that keeps the particles of one submission from all running at once
_SLOTS_VARIABLE = "SALTFLOW_PARTICLE_SLOTS"  # the SLURM plugin passes no --resources on to a submitted job
_PACKED = "saltflow_particles"
_DEFAULT_RATE = (100, 1)
_QUIET_SECONDS = 300  # with no job started or finished, after which a run says what it waits for
_CLUSTER_RESOURCES = ("cluster", "clusters", "slurm_cluster")  # the plugin gives the first that is set to sbatch
_PLUGINS_WORDS = r"(?s)^SLURM sbatch failed.*? was '|'\.\n +sbatch call:.*|^Job submission failed with exception: "


class Guest(Protocol):
    """What Snakemake is made to ask before it acts. A job is known by its first output."""

    def makes(self, path: Path) -> bool: ...
    def is_to_run(self, path: Path) -> bool: ...
    def is_made(self, path: Path) -> bool: ...
    def has_changed(self, path: Path, kind: str) -> bool: ...
    def deletable(self, paths: list[Path], *, dry: bool) -> set[Path]: ...
    def check_leases(self) -> None: ...
    def after_failure(self) -> None: ...
    def unlock(self) -> None: ...
    def say(self, notice: str) -> None: ...


def _get(owner: Any, name: str) -> Any:
    try:
        return reduce(getattr, name.split("."), owner)
    except AttributeError:
        found = " and ".join(f"{package} {metadata.version(package)}" for package in READ_AGAINST)
        wanted = " ".join(f"'{package}=={version}.*'" for package, version in READ_AGAINST.items())
        raise SaltflowError(f"{found} lack `{name}`, which saltflow needs; pip install {wanted}") from None


def _set(owner: Any, name: str, value: Any) -> None:
    """Setting an attribute that is gone would pass in silence."""
    _get(owner, name)
    path, _, last = name.rpartition(".")
    setattr(_get(owner, path) if path else owner, last, value)


def _wrap(owner: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """`wrapper` takes the original, and then its arguments."""
    original = _get(owner, name)
    _set(owner, name, lambda *arguments, **keywords: wrapper(original, *arguments, **keywords))


def _members(job: Any) -> list[Any]:
    return list(job.jobs) if job.is_group() else [job]


def _keys(job: Any) -> list[Path]:
    return [Path(each.output[0]) if each.output else Path() for each in _members(job)]


class Host:
    """Wraps the `workflow` object of a Snakefile. In a module, the other Snakefile's settings are left alone."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._get, self._set = workflow, partial(_get, workflow), partial(_set, workflow)
        self.is_module: bool = not self._get("modifier.is_main_snakefile")()
        self.is_head: bool = self._get("is_main_process")
        self.lacked: dict[Path, list[str]] = {}  # by job, what each of its submissions has run out of
        if self._get("modifier.path_modifier.modifies_prefixes"):
            raise InputError("saltflow's module takes no `prefix`; set `results` in its config instead")
        if not self.is_head and _SLOTS_VARIABLE in os.environ:
            self._get("register_resource")(PARTICLE_SLOTS, int(os.environ[_SLOTS_VARIABLE]))

    @property
    def config_files(self) -> list[Path]:
        return [] if self.is_module else [Path(name) for name in self._get("overwrite_configfiles") or ()]

    def config_layers(self, config: dict[str, Any]) -> list[dict[str, Any]]:
        """The overlays as the user typed them, since Snakemake's reader takes 0123 for 83."""
        assignments = self._get("config_settings.config_args") or ()
        files = [overlays.read_file(path) for path in self.config_files]
        if self.is_module or any("__use_yte__" in layer for layer in files):
            return [config]
        return [*files, *map(overlays.read_assignment, assignments)]

    def admit(self, guest: Guest) -> None:
        """For the flags that act without a DAG."""

        def unlock(original: Callable[[], None]) -> None:
            guest.unlock()
            if self.is_module:
                original()

        def forget(original: Callable[[Any], None], paths: Any) -> None:
            guest.say("--cleanup-metadata has no effect: files carry their own record. --touch accepts edited code")
            if self.is_module:
                original(paths)

        _wrap(self._workflow, "unlock", unlock)
        _wrap(self._workflow, "cleanup_metadata", forget)

    # The rest is known only once the DAG is being built.

    @property
    def schedules(self) -> bool:
        """In a run or a dry run; not for --dag, --summary and the like."""
        return self._get("executor_plugin") is not None

    @property
    def executes(self) -> bool:
        return self.schedules and not self._get("dryrun")

    @property
    def touches(self) -> bool:
        return bool(self._get("touch"))

    @property
    def submits(self) -> bool:
        return bool(self._get("non_local_exec"))

    @property
    def prints_commands(self) -> bool:
        return bool(self._get("output_settings.printshellcmds"))

    @property
    def uses_conda(self) -> bool:
        return any(method.name == "CONDA" for method in self._get("deployment_settings.deployment_method"))

    def flags(self) -> Iterator[str]:
        """Those that were given, of the flags that concern what saltflow has taken over. Ask before `take_over`."""
        triggers = self._get("dag_settings.rerun_triggers")
        given = {
            "--rerun-triggers": len(triggers) < len(_get(import_module("snakemake.settings.enums"), "RerunTrigger")),
            "--consider-ancient": self._get("workflow_settings.consider_ancient"),
            "--all-temp": self._get("storage_settings.all_temp"),
            "--nolock": self.schedules and not self._get("execution_settings.lock"),
            "--immediate-submit": self.schedules and self._get("remote_execution_settings.immediate_submit"),
        }
        return (flag for flag, is_given in given.items() if is_given)

    def is_forced(self, path: Path) -> bool:
        rules = self._get("dag.forcerules")
        return str(path) in self._get("dag.forcefiles") or any(rule.is_producer(str(path)) for rule in rules)

    def force(self, paths: list[Path]) -> None:
        self._get("dag.forcefiles").update(map(str, paths))

    def take_over(self, guest: Guest) -> None:
        """saltflow's files are whole or absent, say what made them, and have a lock of their own."""
        self._leave_files_to(guest)
        if not self.is_head:
            return
        self._answer_for_changes(guest)
        if self.executes and not self.touches:
            self._ask_before_each_job(guest)
            self._tell_of_failure(guest)
            self._tell_of_waits()
            if self._get("executor_plugin.name") == "slurm":
                _SlurmPlugin(guest, self.lacked)
        if self.is_module:
            return
        self._set("dag_settings.rerun_triggers", frozenset())
        self._set("dag.ignore_incomplete", True)
        self._set("persistence.lock", nullcontext)
        rate = self.executes and self._get("scheduling_settings.max_jobs_per_timespan")
        if rate and (rate.max_jobs, rate.timespan) == _DEFAULT_RATE:
            # Under a rate limit the scheduler gains a timer with every job, and soon takes a whole core.
            self._set("scheduling_settings.max_jobs_per_timespan", None)

    def follow_a_kill(self) -> None:
        if self.is_module:  # the dead run held Snakemake's lock too
            self._get("persistence.cleanup_locks")()
            self._set("persistence.lock", nullcontext)
            self._set("dag_settings.force_incomplete", True)

    def _leave_files_to(self, guest: Guest) -> None:
        """Snakemake would remove a job's outputs before it runs and after it fails, and touch them in between."""
        to_delete: set[Path] = set()

        async def remove(original: Any, file: Any, *arguments: Any, **keywords: Any) -> None:
            if not guest.makes(Path(file)):
                guest.check_leases()  # a log may by now be another run's
            elif Path(file) not in to_delete:
                return
            await original(file, *arguments, **keywords)

        async def clean_up(original: Any, job: Any, *arguments: Any) -> None:
            if not guest.makes(_keys(job)[0]):
                await original(job, *arguments)

        async def check(original: Any, job: Any, **keywords: Any) -> None:
            untimed = {"no_touch": True, "check_output_mtime": False} if guest.makes(_keys(job)[0]) else {}
            await original(job, **keywords | untimed)

        async def delete_all(original: Any, only_temp: bool, dryrun: bool) -> None:
            jobs = self._get("dag._dependencies")
            ours = [Path(file) for job in jobs for file in job.output if guest.makes(Path(file))]
            to_delete.update([] if only_temp else guest.deletable(ours, dry=dryrun))
            for job in list(jobs):
                key = _keys(job)[0]
                if guest.makes(key) and key not in to_delete:
                    del jobs[job]
            await original(only_temp=only_temp, dryrun=dryrun)

        _wrap(import_module("snakemake.io"), "_IOFile.remove", remove)
        _wrap(import_module("snakemake.jobs"), "Job.cleanup", clean_up)
        _wrap(self._workflow, "dag.check_and_touch_output", check)
        _wrap(self._workflow, "dag.clean", delete_all)

    def _answer_for_changes(self, guest: Guest) -> None:
        """For --list-changes and --summary, and for Snakemake's own rerun triggers in a module."""

        def changed(kind: str, original: Any, job: Any, file: Any = None) -> Any:
            if not guest.makes(_keys(job)[0]):
                return original(job, file=file)
            if self.schedules:
                return []
            asked = [file] if file else job.output
            return [each for each in asked if guest.has_changed(Path(each), kind)]

        for kind in ("code", "input", "params"):
            _wrap(self._workflow, f"persistence.{kind}_changed", partial(changed, kind))

    def _ask_before_each_job(self, guest: Guest) -> None:
        def run(original: Any, job_scheduler: Any, jobs: Any, executor: Any = None) -> None:
            needed = []
            for job in jobs:
                answers = [not guest.makes(key) or guest.is_to_run(key) for key in _keys(job)]  # each must be asked
                if any(answers):
                    needed.append(job)
                else:
                    _get(job_scheduler, "finish_callback")(job)
            original(job_scheduler, needed, executor)

        _wrap(import_module("snakemake.scheduling.job_scheduler"), "JobScheduler.run", run)

    def _tell_of_failure(self, guest: Guest) -> None:
        """A module's own `onerror` would never be called."""

        def on_error(original: Callable[[Any], None], log: Any) -> None:
            guest.after_failure()
            original(log)

        _wrap(self._workflow, "_onerror", on_error)

    def _tell_of_waits(self) -> None:
        """Whatever holds a job up, the run names the job."""
        last, since = set[Any](), time.monotonic()

        def look() -> None:
            nonlocal last, since
            running = set(job_scheduler.running if (job_scheduler := self._get("scheduler")) else ())
            if running != last:
                last, since = running, time.monotonic()
            elif running and time.monotonic() - since > _QUIET_SECONDS:
                first, *others = sorted(key for job in running for key in _keys(job))
                waiting.remind(f"waiting for the job of {first}" + (f", and {len(others)} more" if others else ""))

        waiting.every(waiting.PATIENCE_SECONDS, look)
        waiting.relay_notices(WORK_FOLDER)

    def pack(self, group: str, size: int) -> None:
        """Submit the jobs of a group together. They run in turn, or as many at a time as --cores says."""
        self._get("parent_groupids")[group] = _PACKED
        self._set("group_settings.group_components", {**self._get("group_settings.group_components"), _PACKED: size})
        if self.is_head:
            slots = min(size, self._get("resource_settings.cores") or 1)
            self._get("register_resource")(PARTICLE_SLOTS, slots)
            os.environ[_SLOTS_VARIABLE] = str(slots)


def _clusters(job: Any) -> str | None:
    return next(filter(None, map(job.resources.get, _CLUSTER_RESOURCES)), None)


class _SlurmPlugin:
    """The plugin words each submission, and a `Tracker` says what comes of it."""

    def __init__(self, guest: Guest, lacked: dict[Path, list[str]]) -> None:
        self._guest, self._lacked = guest, lacked
        self._plugin = plugin = import_module("snakemake_executor_plugin_slurm")
        self._trackers: dict[str, Tracker] = {}
        self._states: dict[str, str] = {}
        _wrap(import_module("snakemake.jobs"), "GroupJob.log_error", self._tell_of_group)
        _wrap(plugin, "validate_account", self._validate_account)
        _wrap(plugin, "Executor.run_job", self._submit)
        _wrap(plugin, "Executor.check_active_jobs", self._check)
        _wrap(plugin, "Executor.cancel", self._cancel)
        _set(plugin, "query_job_status", self._query)

    def _tracker(self, executor: Any) -> Tracker:
        name, uses_accounts = _get(executor, "run_uuid"), _get(executor, "get_status_command")() == "sacct"
        query = partial(_get(self._plugin, "query_job_status_sacct"), name) if uses_accounts else None
        return self._trackers.setdefault(name, Tracker(name, query))

    def _tell_of_group(self, original: Any, group: Any, msg: str | None = None, **keywords: Any) -> None:
        _members(group)[0].log_error(msg, **keywords)  # the group's own report leaves the reason out
        original(group, msg, **keywords)

    def _validate_account(self, original: Any, account: str, logger: Any) -> Any:
        """Where the accounts cannot be listed, sbatch will judge."""
        try:
            return original(account, logger)
        except Exception as error:
            if "appears to be invalid" in str(error):
                raise
            return account

    def _submit(self, original: Any, executor: Any, job: Any) -> None:
        answers: list[str] = []
        _get(executor, "tmpdir")  # made on first use, and to be shared with the copy
        quiet = copy.copy(executor)  # reports to us, and not to Snakemake
        _set(quiet, "_report_job_submission_threadsafe", lambda info: answers.append(info.external_jobid))
        _set(quiet, "_report_job_error_threadsafe", lambda _, words: answers.append(words))
        for guess in ("_fallback_account_arg", "_fallback_partition"):  # SLURM knows its own defaults
            _set(quiet, guess, "")

        def sbatch() -> str:
            try:
                original(quiet, job)
            except Exception as error:  # the plugin's own handler fails on a group
                answers.append(str(error.__context__ or error))
            words = re.sub(_PLUGINS_WORDS, "", answers.pop())
            return "; ".join(words.splitlines()).replace(":;", ":") or "sbatch failed without a word"

        outcome = self._tracker(executor).submit(sbatch, _clusters(job))
        info = _get(self._plugin, "SubmittedJobInfo")
        if isinstance(outcome, Setback):
            self._fail(executor, info(job), outcome)
            return
        kind, wildcards = "group" if job.is_group() else "rule", _get(self._plugin, "get_job_wildcards")(job)
        log = _get(executor, "slurm_logdir") / f"{kind}_{job.name}" / wildcards / f"{outcome}.log"
        executor.report_job_submission(info(job, outcome, {"slurm_logfile": log}))

    def _fail(self, executor: Any, info: Any, setback: Setback) -> None:
        if setback.lacked:
            for key in _keys(info.job):
                self._lacked.setdefault(key, []).append(setback.lacked)
        if setback.is_final:
            _set(info.job, "_attempt", _get(info.job, "restart_times") + 1)
        logs = [str(info.aux["slurm_logfile"])] if info.aux else []
        executor.report_job_error(info, msg=f"{setback.why} ", aux_logs=logs)

    def _submission(self, info: Any) -> Submission:
        ours = [key for key in _keys(info.job) if self._guest.makes(key)]
        logs = [info.aux["slurm_logfile"], *(Path(log) for job in _members(info.job) for log in job.log)]
        return Submission(info.external_jobid, _clusters(info.job), lambda: all(map(self._guest.is_made, ours)), logs)

    async def _query(self, *_: Any) -> tuple[dict[str, str], float]:
        return self._states, 0.0

    async def _check(self, original: Any, executor: Any, active: list[Any]) -> AsyncIterator[Any]:
        """The plugin hears only of jobs that run or have succeeded."""
        tracker = self._tracker(executor) if active else None  # the first check may come before the executor is whole
        ended = tracker.ended([*map(self._submission, active)]) if tracker else {}
        for each in active:
            if setback := ended.get(each.external_jobid):
                self._fail(executor, each, setback)
        others = [each for each in active if not ended.get(each.external_jobid)]
        self._states = {each.external_jobid: "RUNNING" for each in others} | dict.fromkeys(ended, "COMPLETED")
        async for each in original(executor, others):
            yield each
        if tracker and tracker.is_in_doubt:  # the plugin waits longer each time that nothing has finished
            pause = _get(executor, "workflow.executor_settings.init_seconds_before_status_checks")
            _set(executor, "next_seconds_between_status_checks", pause)

    def _cancel(self, original: Any, executor: Any) -> None:
        self._tracker(executor).stopping.set()
        original(executor)
