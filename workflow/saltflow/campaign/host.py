"""All that saltflow asks of, and sets in, the running Snakemake. Check this module when Snakemake's pin moves."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from saltflow.campaign.config import overlays
from saltflow.errors import InputError

PARTICLE_SLOTS = "particle_slots"  # a resource that keeps the particles of one submission from all running at once
_SLOTS_VARIABLE = "SALTFLOW_PARTICLE_SLOTS"  # the SLURM plugin passes no --resources on to a submitted job
_PACKED = "saltflow_particles"
_DEFAULT_RATE = (100, 1)


class Host:
    """Wraps the `workflow` object of a Snakefile. In a module, the other Snakefile's settings are left alone."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.is_module: bool = not workflow.modifier.is_main_snakefile()
        self.is_head: bool = workflow.is_main_process
        if workflow.modifier.path_modifier.modifies_prefixes:
            raise InputError("saltflow's module takes no `prefix`; set `results` in its config instead")
        if not self.is_head and _SLOTS_VARIABLE in os.environ:
            workflow.register_resource(PARTICLE_SLOTS, int(os.environ[_SLOTS_VARIABLE]))

    @property
    def config_files(self) -> list[Path]:
        return [] if self.is_module else [Path(name) for name in self._workflow.overwrite_configfiles or ()]

    def config_layers(self, config: dict[str, Any]) -> list[dict[str, Any]]:
        """The overlays as the user typed them, since Snakemake's reader takes 0123 for 83."""
        assignments = self._workflow.config_settings.config_args or ()
        files = [overlays.read_file(path) for path in self.config_files]
        if self.is_module or any("__use_yte__" in layer for layer in files):
            return [config]
        return [*files, *map(overlays.read_assignment, assignments)]

    # The rest is known only once the DAG is being built.

    @property
    def executes(self) -> bool:
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    @property
    def touches(self) -> bool:
        return bool(self._workflow.touch)

    @property
    def submits(self) -> bool:
        return bool(self._workflow.non_local_exec)

    @property
    def uses_conda(self) -> bool:
        return any(method.name == "CONDA" for method in self._workflow.deployment_settings.deployment_method)

    def is_forced(self, path: Path) -> bool:
        dag = self._workflow.dag
        return str(path) in dag.forcefiles or any(rule.is_producer(str(path)) for rule in dag.forcerules)

    def force(self, paths: list[Path]) -> None:
        self._workflow.dag.forcefiles.update(map(str, paths))

    def disregard_records(self) -> None:
        """saltflow's files are whole or absent, say what made them, and have a lock of their own."""
        if not self.is_module:
            self._workflow.dag_settings.rerun_triggers = frozenset()
            self._workflow.dag.ignore_incomplete = True
            self._workflow.persistence.lock = nullcontext

    def take_over(self, *, after_a_kill: bool) -> None:
        workflow = self._workflow
        if after_a_kill and self.is_module:  # the dead run held Snakemake's lock too
            workflow.persistence.cleanup_locks()
            workflow.persistence.lock = nullcontext
            workflow.dag_settings.force_incomplete = True
        rate = workflow.scheduling_settings.max_jobs_per_timespan
        if rate and not self.is_module and (rate.max_jobs, rate.timespan) == _DEFAULT_RATE:
            # Under a rate limit the scheduler gains a timer with every job, and soon takes a whole core.
            workflow.scheduling_settings.max_jobs_per_timespan = None

    def pack(self, group: str, size: int) -> None:
        """Submit the jobs of a group together. They run in turn, or as many at a time as --cores says."""
        workflow = self._workflow
        workflow.parent_groupids[group] = _PACKED
        workflow.group_settings.group_components = {**workflow.group_settings.group_components, _PACKED: size}
        if self.is_head:
            slots = min(size, workflow.resource_settings.cores or 1)
            workflow.register_resource(PARTICLE_SLOTS, slots)
            os.environ[_SLOTS_VARIABLE] = str(slots)
