"""Where each stage's files lie, as methods of the plan."""

from pathlib import Path
from typing import Any

from saltflow.campaign.stages import calibration, ensemble, fine, record, verification
from saltflow.campaign.stages.job import paths_of


class StagePaths:
    def state_before_spin_up(self: Any, index: int) -> Path:
        return fine.before_spin_up(self, index).path

    @property
    def spin_up(self: Any) -> list[Path]:
        return paths_of(fine.spin_up(self))

    def state_before_segment(self: Any, index: int) -> Path:
        return fine.before_segment(self, index).path

    def segments(self: Any, span: str | None = None) -> list[Path]:
        return paths_of(record.segments(self, span))

    def segment_holding(self: Any, step: int) -> Path:
        return record.segment_holding(self, step).path

    def truth(self: Any, cells: Any, span: str) -> Path:
        return calibration.Truth(self, cells, span).path

    def target(self: Any, cells: int, start: float) -> Path:
        return ensemble.target(self, cells, start).path

    def displacements(self: Any, cells: Any, span: str, modes: str = "unresolved") -> Path:
        return calibration.Displacements(self, cells, span, modes).path

    def calibration(self: Any, cells: Any, modes: str = "unresolved") -> Path:
        return calibration.Calibration(self, cells, modes).path

    def amplitude(self: Any, name: str) -> Path:
        return ensemble.FitAmplitude(self, name).path

    def particle_folder(self: Any, name: str) -> Path:
        return ensemble.particle_folder(self, name)

    def particles(self: Any, name: str) -> list[str]:
        return [str(job.path) for job in ensemble.particles(self, name)]

    def targets(self: Any, name: str) -> list[Path]:
        return paths_of(ensemble.Merge(self, name).inputs()["targets"])

    def hindcast_inputs(self: Any, name: str) -> dict[str, Path]:
        return {role: paths_of(jobs)[0] for role, jobs in ensemble.FitAmplitude(self, name).inputs().items()}

    def particle_inputs(self: Any, name: str, start: float) -> dict[str, list[Path]]:
        return {role: paths_of(jobs) for role, jobs in ensemble.Particle(self, name, start, 0).inputs().items()}

    @property
    def product_names(self: Any) -> list[str]:
        return [job.path.stem for job in verification.products(self)]
