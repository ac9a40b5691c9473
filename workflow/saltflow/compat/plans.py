"""A plan that knows where each stage's files lie, and the functions that return one."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from saltflow.campaign.checks import validation
from saltflow.campaign.driver import session
from saltflow.campaign.launch import environment
from saltflow.campaign.planning import plan
from saltflow.campaign.stages import calibration, ensemble, fine, merge, record, verification
from saltflow.campaign.stages.job import paths_of
from saltflow.campaign.state.ownership import Ownership


class Plan(plan.Plan):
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
        return calibration.Calibration(self, cells, modes).path

    def amplitude(self, name: str) -> Path:
        return ensemble.FitAmplitude(self, name).path

    def particle_folder(self, name: str) -> Path:
        return ensemble.particle_folder(self, name)

    def particles(self, name: str) -> list[str]:
        return [str(job.path) for job in ensemble.particles(self, name)]

    def targets(self, name: str) -> list[Path]:
        return paths_of(merge.Merge(self, name).inputs()["targets"])

    def hindcast_inputs(self, name: str) -> dict[str, Path]:
        return {role: paths_of(jobs)[0] for role, jobs in ensemble.FitAmplitude(self, name).inputs().items()}

    def particle_inputs(self, name: str, start: float) -> dict[str, list[Path]]:
        return {role: paths_of(jobs) for role, jobs in ensemble.Particle(self, name, start, 0).inputs().items()}

    @property
    def product_names(self) -> list[str]:
        return [job.path.stem for job in verification.products(self)]


def checked_plan(values: Mapping[str, Any]) -> Plan:
    return Plan(validation.checked_plan(values).config)


def plan_from(layers: Sequence[Mapping[str, Any]]) -> Plan:
    return Plan(validation.plan_from(layers).config)


def load(config: Mapping[str, Any]) -> Plan:
    environment.prepare_for_jobs()
    return Plan(session.load_layers([config]).config)


def begin(plan: plan.Plan, config: Mapping[str, Any], config_files: Iterable[Path | str]) -> None:
    session.begin_with(plan, Ownership(plan, config.get(session.ORIGIN_KEY, session.origin_of(config_files))))
