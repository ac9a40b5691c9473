"""How 0.1.0 asked a plan for each stage's files, settings and cost, and the functions that return such a plan."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partialmethod
from pathlib import Path
from typing import Any

from saltflow.campaign.checks import validation
from saltflow.campaign.driver import run
from saltflow.campaign.launch import command, scheduler
from saltflow.campaign.planning import plan
from saltflow.campaign.stages import calibration, ensemble, fine, merge, record, verification
from saltflow.campaign.stages.forecasting import FitAmplitude
from saltflow.campaign.stages.job import Cost, Job, as_json, paths_of
from saltflow.campaign.stages.registry import STAGES, all_jobs
from saltflow.campaign.stages.report import plots
from saltflow.campaign.state.ownership import Ownership


class PlanWithPaths(plan.Plan):
    def state_before_spin_up(self, index: int) -> Path:
        return fine.before_spin_up(self, index).path

    @property
    def spin_up(self) -> list[Path]:
        return paths_of(fine.spin_up(self))

    def state_before_segment(self, index: int) -> Path:
        return fine.before_segment(self, index).path

    def segments(self, span: str | None = None) -> list[Path]:
        return paths_of(record.segments(self, span))

    def segment_holding(self, step: int) -> Path:
        return record.segment_holding(self, step).path

    def truth(self, cells: Any, span: str) -> Path:
        return calibration.Truth(self, cells, span).path

    def target(self, cells: int, start: float) -> Path:
        return ensemble.target(self, cells, start).path

    def displacements(self, cells: Any, span: str, modes: str = "unresolved") -> Path:
        return calibration.Displacements(self, cells, span, modes).path

    def calibration(self, cells: Any, modes: str = "unresolved") -> Path:
        return calibration.CalibrateModes(self, cells, modes).path

    def amplitude(self, name: str) -> Path:
        return FitAmplitude(self, name).path

    def particle_folder(self, name: str) -> Path:
        return ensemble.particle_folder(self, name)

    def particles(self, name: str) -> list[str]:
        return [str(job.path) for job in ensemble.particles(self, name)]

    def targets(self, name: str) -> list[Path]:
        return paths_of(merge.Merge(self, name).inputs()["targets"])

    def hindcast_inputs(self, name: str) -> dict[str, Path]:
        return {role: paths_of(jobs)[0] for role, jobs in FitAmplitude(self, name).inputs().items()}

    def particle_inputs(self, name: str, start: float) -> dict[str, list[Path]]:
        return {role: paths_of(jobs) for role, jobs in ensemble.Particle(self, name, start, 0).inputs().items()}

    @property
    def product_names(self) -> list[str]:
        return [job.path.stem for job in verification.products(self)]


def checked_plan(values: Mapping[str, Any]) -> PlanWithPaths:
    return PlanWithPaths(validation.checked_plan(values).config)


def plan_from(layers: Sequence[Mapping[str, Any]]) -> PlanWithPaths:
    return PlanWithPaths(validation.plan_from(layers).config)


def load(config: Mapping[str, Any]) -> PlanWithPaths:
    command.prepare_for_jobs()
    return PlanWithPaths(run.load_layers([config]).config)


def begin(plan: plan.Plan, config: Mapping[str, Any], config_files: Iterable[Path | str]) -> None:
    run.begin_with(plan, Ownership(plan, config.get(run.ORIGIN_KEY, run.origin_of(config_files))))


class JobSettings:
    """Each job's settings as JSON, by one method a stage."""

    def __init__(self, plan: plan.Plan) -> None:
        self._plan = plan

    def _only(self, stage: Callable[..., Job]) -> str:
        return as_json(stage(self._plan).settings())

    def _by_index(self, stage: Callable[..., Job], index: int) -> str:
        return as_json(stage(self._plan, index).settings())

    def _by_cells(self, stage: Callable[..., Job], cells: int) -> str:
        return as_json(stage(self._plan, cells).settings())

    def _by_name(self, stage: Callable[..., Job], name: str) -> str:
        return as_json(stage(self._plan, name).settings())

    start = partialmethod(_only, fine.FineStart)
    spin_up = partialmethod(_by_index, fine.SpinUp)
    segment = partialmethod(_by_index, fine.FineSegment)
    source_index = partialmethod(_only, record.IndexSource)
    imported_segment = partialmethod(_by_index, record.ImportSegment)
    calibration = partialmethod(_by_cells, calibration.CalibrateModes)
    amplitude = partialmethod(_by_name, FitAmplitude)
    merge = partialmethod(_by_name, merge.Merge)
    comparison = partialmethod(_only, verification.Compare)
    fine_summary = partialmethod(_only, verification.FineSummary)
    flow = partialmethod(_by_cells, verification.FlowComparison)
    lagrangian = partialmethod(_by_cells, verification.Lagrangian)
    consistency = partialmethod(_only, verification.Consistency)

    def truth(self, cells: int, span: str) -> str:
        return as_json(calibration.Truth(self._plan, cells, span).settings())

    def displacements(self, cells: int, span: str, modes: str) -> str:
        return as_json(calibration.Displacements(self._plan, cells, span, modes).settings())

    def particle(self, name: str, start: float, member: int) -> str:
        return as_json(ensemble.Particle(self._plan, name, start, member).settings())

    def scores(self) -> str:
        return as_json(verification.bootstrap_settings(self._plan))

    def campaign(self) -> str:
        return as_json(verification.campaign_settings(self._plan))


class Costs:
    """Each job's cost, by one method a rule. Each takes the rule's wildcards that matter."""

    def __init__(self, plan: plan.Plan) -> None:
        self._plan = plan

    def _job(self, rule: str, wildcards: Any) -> Job:
        immaterial = {"index": 0, "modes": "unresolved", "start": 0, "member": 0, "cells": self._plan.resolutions[0]}
        return STAGES[rule].of(self._plan, immaterial | {"family": plots(self._plan)[0].family} | dict(wildcards))

    def __getattr__(self, rule: str) -> Callable[..., Cost]:
        if rule not in STAGES:
            raise AttributeError(rule)
        return lambda **wildcards: self._job(rule, wildcards).cost()

    def _of_any(self, rule: str, /, **_: Any) -> Cost:
        return self._job(rule, {}).cost()

    def _of_span(self, rule: str, /, cells: Any, span: str, **_: Any) -> Cost:
        return self._job(rule, {"cells": cells, "span": span}).cost()

    def _of_cells(self, rule: str, /, cells: Any, **_: Any) -> Cost:
        return self._job(rule, {"cells": cells}).cost()

    def _of_ensemble(self, rule: str, /, ensemble: str, **_: Any) -> Cost:
        return self._job(rule, {"ensemble": ensemble}).cost()

    plot = partialmethod(_of_any, "plot")
    consistency = partialmethod(_of_any, "consistency")
    spin_up = partialmethod(_of_any, "spin_up")
    fine_segment = partialmethod(_of_any, "fine_segment")
    import_segment = partialmethod(_of_any, "import_segment")
    truth = partialmethod(_of_span, "truth")
    displacements = partialmethod(_of_span, "displacements")
    calibration = partialmethod(_of_cells, "calibration")
    modes = partialmethod(_of_cells, "modes")
    lagrangian = partialmethod(_of_cells, "lagrangian")
    particle = partialmethod(_of_ensemble, "particle")
    fit_amplitude = partialmethod(_of_ensemble, "fit_amplitude")
    merge = partialmethod(_of_ensemble, "merge")
    scores = partialmethod(_of_ensemble, "scores")

    def all_jobs(self) -> Iterator[tuple[str, int, Cost]]:
        """(rule, jobs, the cost of each) for a campaign that starts from nothing."""
        return ((job.rule, 1, job.cost()) for job in all_jobs(self._plan))

    def resources(self, rule: str) -> dict[str, Any]:
        """A rule's scheduler resources; memory and time are functions of the wildcards and the attempt."""
        first = self._plan.config.ensembles[0].name
        typical = scheduler.request(self._job(rule, {"ensemble": first, "span": self._plan.calibration_span}), 1)

        def growing(name: str) -> Callable[[Any, int], Any]:
            return lambda wildcards, attempt: scheduler.request(self._job(rule, wildcards), attempt)[name]

        return {name: growing(name) if name in scheduler.GROWING else value for name, value in typical.items()}
