"""All that saltflow asks of, and sets in, the running Snakemake and its SLURM plugin.

Much of it is undocumented, so read this module against them when their pins move. It holds no decisions of its own.
"""

import os
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import nullcontext
from functools import partial, reduce
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, Protocol

from saltflow.campaign.config import overlays
from saltflow.campaign.launch import scheduler
from saltflow.errors import InputError, SaltflowError

READ_AGAINST = {"snakemake": "9.27", "snakemake-executor-plugin-slurm": "2.8"}
PARTICLE_SLOTS = "particle_slots"  # a resource that keeps the particles of one submission from all running at once
_SLOTS_VARIABLE = "SALTFLOW_PARTICLE_SLOTS"  # the SLURM plugin passes no --resources on to a submitted job
_PACKED = "saltflow_particles"
_DEFAULT_RATE = (100, 1)
_CLUSTER_RESOURCES = ("cluster", "clusters", "slurm_cluster")  # the plugin gives the first that is set to sbatch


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


def _keys(job: Any) -> list[Path]:
    return [Path(each.output[0]) if each.output else Path() for each in (job.jobs if job.is_group() else [job])]


class Host:
    """Wraps the `workflow` object of a Snakefile. In a module, the other Snakefile's settings are left alone."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._get, self._set = workflow, partial(_get, workflow), partial(_set, workflow)
        self.is_module: bool = not self._get("modifier.is_main_snakefile")()
        self.is_head: bool = self._get("is_main_process")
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
            if self._get("executor_plugin.name") == "slurm":
                _follow_slurm_jobs(guest)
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

    def pack(self, group: str, size: int) -> None:
        """Submit the jobs of a group together. They run in turn, or as many at a time as --cores says."""
        self._get("parent_groupids")[group] = _PACKED
        self._set("group_settings.group_components", {**self._get("group_settings.group_components"), _PACKED: size})
        if self.is_head:
            slots = min(size, self._get("resource_settings.cores") or 1)
            self._get("register_resource")(PARTICLE_SLOTS, slots)
            os.environ[_SLOTS_VARIABLE] = str(slots)


def _follow_slurm_jobs(guest: Guest) -> None:
    """The plugin forgets all jobs when a query fails, and waits for ever on a state that it does not know."""
    plugin, tracker = import_module("snakemake_executor_plugin_slurm"), scheduler.Tracker(guest.say)
    states: dict[str, str] = {}
    accounts_query = _get(plugin, "query_job_status_sacct")

    async def query(*_: Any) -> tuple[dict[str, str], float]:
        return {job: scheduler.first_word(state) for job, state in states.items()}, 0.0

    def submission(info: Any) -> scheduler.Submission:
        given = map(info.job.resources.get, _CLUSTER_RESOURCES)
        clusters = next((value for value in given if value), None)
        ours = [key for key in _keys(info.job) if guest.makes(key)]
        return scheduler.Submission(info.external_jobid, clusters, lambda: all(map(guest.is_made, ours)))

    async def check(original: Any, executor: Any, active: list[Any]) -> AsyncIterator[Any]:
        states.clear()
        pause = _get(executor, "workflow.executor_settings.init_seconds_before_status_checks")
        jobs, others = [*map(submission, active)], []
        if jobs:
            name, uses_accounts = _get(executor, "run_uuid"), _get(executor, "get_status_command")() == "sacct"
            states.update(tracker.states(name, jobs, accounts_query(name) if uses_accounts else None))
        for each, job in zip(active, jobs, strict=True):
            if why := scheduler.failure(job, states.get(job.number, "")):
                executor.report_job_error(each, msg=f"{why} ", aux_logs=[str(each.aux["slurm_logfile"])])
            else:
                others.append(each)
        async for each in original(executor, others):
            yield each
        if tracker.is_in_doubt:  # the plugin waits longer each time that nothing has finished
            _set(executor, "next_seconds_between_status_checks", pause)

    def tell_of_group(original: Any, group: Any, msg: str | None = None, **keywords: Any) -> None:
        next(iter(group.jobs)).log_error(msg, **keywords)  # the group's own report leaves the reason out
        original(group, msg, **keywords)

    _wrap(import_module("snakemake.jobs"), "GroupJob.log_error", tell_of_group)
    _set(plugin, "query_job_status", query)
    _wrap(plugin, "Executor.check_active_jobs", check)
