"""What each job is expected to cost, and what to ask a scheduler for."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from saltflow.campaign.config.plan import Plan
from saltflow.campaign.config.schema import Ensemble, Resources
from saltflow.campaign.stages.gallery import figure_jobs
from saltflow.model.physics import ETT

RULES = (
    "fine_start index_source spin_up fine_segment import_segment truth displacements calibration fit_amplitude "
    "particle merge scores compare fine_summary flow modes lagrangian consistency claims plot html_report"
).split()


@dataclass(frozen=True)
class _EngineCost:
    start_seconds: float
    step_seconds: float
    step_seconds_per_cell: float
    base_mb: float
    mb_per_cell: float


# Measured on one core of an AMD EPYC 7003; see docs/performance.md.
_ENGINES = {
    "stencil": _EngineCost(0.3, 0.0, 3.2e-8, 100, 2e-4),
    "firedrake": _EngineCost(5.0, 1.5e-3, 8e-7, 350, 3.5e-3),
}
_SECONDS_PER_FLOP = 2.5e-11
_TIME_MARGIN, _MEMORY_MARGIN, _LEAST_MINUTES = 4.0, 1.5, 10


@dataclass(frozen=True)
class Cost:
    core_seconds: float
    memory_mb: float = 400
    disk_mb: float = 0.1


def _field_mb(cells: int) -> float:
    return 8e-6 * (cells + 1) ** 2


def _stepping(engine: str, cells: int, steps: float, ranks: int = 1) -> tuple[float, float]:
    cost = _ENGINES[engine]
    seconds = ranks * (cost.start_seconds + steps * cost.step_seconds) + steps * cost.step_seconds_per_cell * cells**2
    return seconds, ranks * (cost.base_mb + 20 * _field_mb(cells)) + cost.mb_per_cell * cells**2


class Costs:
    """One method a rule, named after it. Each takes the rule's wildcards that matter."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._fine, self._forecast = plan, plan.config.fine, plan.config.forecast
        self._fine_mb = _field_mb(self._fine.cells)
        self._leads = self._forecast.length_ett / self._forecast.output_every_ett + 1
        self._samples = plan.until_ett / self._fine.sample_every_ett

    def _samples_in(self, span: str) -> int:
        return len(self._plan.schedule.samples(*self._plan.span_steps(span)))

    def _segment_frames(self) -> int:
        return len(self._plan.schedule.frames(0, self._plan.schedule.step_at(self._fine.segment_ett)))

    def _small(self, **_: Any) -> Cost:
        return Cost(2, 400 + 40 * self._fine_mb, 6 * self._fine_mb)

    fine_start = fine_summary = flow = _small

    def _tiny(self, **_: Any) -> Cost:
        return Cost(3, 600)

    index_source = compare = claims = html_report = _tiny

    def plot(self, **_: Any) -> Cost:
        return Cost(5, 600 + 100 * self._fine_mb, 1)

    def consistency(self, **_: Any) -> Cost:
        return Cost(3 + 0.1 * self._plan.config.verification.consistency_paths)

    def spin_up(self, **_: Any) -> Cost:
        steps = self._plan.schedule.step_at(self._fine.segment_ett)
        return Cost(*_stepping(self._fine.engine, self._fine.cells, steps, self._fine.ranks), 6 * self._fine_mb)

    def fine_segment(self, **_: Any) -> Cost:
        run = self.spin_up()
        return Cost(run.core_seconds, run.memory_mb, run.disk_mb + self._segment_frames() * self._fine_mb)

    def import_segment(self, **_: Any) -> Cost:
        stored_mb = self._segment_frames() * self._fine_mb
        return Cost(2 + 0.03 * stored_mb, 400 + 40 * self._fine_mb, stored_mb)

    def truth(self, cells: Any, span: str, **_: Any) -> Cost:
        first, last = self._plan.span_steps(span)
        snapshots, samples = len(self._plan.schedule.snapshots(first, last)), self._samples_in(span) * (first == 0)
        seconds = 1 + 0.01 * (snapshots + samples) * self._fine_mb
        return Cost(seconds, 200 + 20 * self._fine_mb, (2 * snapshots + samples) * _field_mb(int(cells)))

    def displacements(self, cells: Any, span: str, **_: Any) -> Cost:
        frames, samples = self._fine.cells / int(cells) + 1, self._samples_in(span)
        seconds = 1 + samples * frames * (0.015 * self._fine_mb + 0.06 * _field_mb(int(cells)))
        return Cost(seconds, 200 + (20 + 8 * frames) * self._fine_mb, 2 * samples * _field_mb(int(cells)))

    def calibration(self, cells: Any, **_: Any) -> Cost:
        data_mb = 2 * self._samples * _field_mb(int(cells))
        return Cost(1 + 0.03 * data_mb + 1e-9 * self._samples**3, 200 + 5 * data_mb + 4e-5 * self._samples**2, data_mb)

    def modes(self, cells: Any, **_: Any) -> Cost:
        samples = self._fine.record_ett / self._fine.sample_every_ett
        data_mb = 2 * samples * _field_mb(int(cells))
        return Cost(2 + 0.01 * data_mb, 300 + 3.5 * data_mb + 4e-5 * samples**2, 4 * _field_mb(int(cells)))

    def lagrangian(self, cells: Any, **_: Any) -> Cost:
        modes_mb = 2 * self._samples * _field_mb(int(cells))
        seconds = 3 + self._plan.config.verification.lagrangian_paths * (0.005 + 2e-4 * modes_mb)
        return Cost(seconds, 400 + 2 * modes_mb + 60 * self._fine_mb)

    def _member(self, ensemble: Ensemble, length_ett: float) -> tuple[float, float]:
        steps = length_ett * ETT * ensemble.cells / self._forecast.step_scale
        seconds, memory = _stepping(self._forecast.engine, ensemble.cells, steps)
        modes = 0 if ensemble.noise == "none" else 0.7 * ensemble.variance * self._samples
        noise_seconds = 2 * modes * ensemble.cells**2 * steps * _SECONDS_PER_FLOP
        return seconds + noise_seconds, memory + 70 + (modes + 2 * self._leads) * _field_mb(ensemble.cells)

    def particle(self, ensemble: str, **_: Any) -> Cost:
        chosen = self._plan.ensembles[ensemble]
        return Cost(*self._member(chosen, self._forecast.length_ett), self._leads * _field_mb(chosen.cells) + 0.02)

    def fit_amplitude(self, ensemble: str, **_: Any) -> Cost:
        hindcast, trials = self._plan.config.calibration.hindcast, 5
        chosen, runs = self._plan.ensembles[ensemble], trials * hindcast.starts * hindcast.members
        seconds, memory = self._member(chosen, runs * self._plan.hindcast_ett)
        return Cost(seconds, memory + (2 * self._samples + 20 * hindcast.members) * _field_mb(chosen.cells))

    def merge(self, ensemble: str, **_: Any) -> Cost:
        entry, starts = self._plan.entries[ensemble], len(self._plan.starts)
        member_mb, points_mb = self._leads * _field_mb(entry.cells), 4e-4 * self._leads * entry.members * starts
        seconds = 2 + starts * entry.members * (0.01 + 0.02 * member_mb)
        memory = self._plan.config.dask.workers * (300 + 60 * member_mb) + 12 * starts * member_mb + 3 * points_mb
        return Cost(seconds, memory, (6 * starts + 4) * member_mb + points_mb)

    def scores(self, ensemble: str, **_: Any) -> Cost:
        entry, merged = self._plan.entries[ensemble], self.merge(ensemble)
        return Cost(2 * merged.core_seconds, 900 + 0.3 * entry.members + 30 * self._leads * _field_mb(entry.cells), 1)

    def all_jobs(self) -> Iterator[tuple[str, int, Cost]]:
        """(rule, jobs, the cost of each) for a campaign that starts from nothing."""
        plan = self._plan
        for rule in ("fine_start", "fine_summary", "compare", "consistency", "claims", "html_report"):
            yield rule, 1, getattr(self, rule)()
        if plan.config.source:
            yield "index_source", 1, self.index_source()
            yield "import_segment", len(plan.segments()), self.import_segment()
        else:
            yield "spin_up", plan.spin_up_segments, self.spin_up()
            yield "fine_segment", len(plan.segments()), self.fine_segment()
        for cells in plan.resolutions:
            here = [ensemble for ensemble in plan.config.ensembles if ensemble.cells == cells]
            needs_history = any(ensemble.start == "deformed" or ensemble.amplitude == "fit" for ensemble in here)
            kinds = 1 + any(ensemble.modes == "residual" and ensemble.noise != "none" for ensemble in here)
            yield "truth", int(needs_history), self.truth(cells, plan.calibration_span)
            yield "truth", len(plan.starts), self.truth(cells, plan.target(cells, plan.starts[0]).stem)
            yield "displacements", kinds, self.displacements(cells, plan.calibration_span)
            yield "displacements", 1, self.displacements(cells, plan.later_span)
            yield "calibration", kinds, self.calibration(cells)
            for rule in ("flow", "modes", "lagrangian"):
                yield rule, 1, getattr(self, rule)(cells=cells)
        for name, ensemble in plan.ensembles.items():
            yield "fit_amplitude", int(ensemble.amplitude == "fit"), self.fit_amplitude(name)
            yield "particle", ensemble.members * len(plan.starts), self.particle(name)
        for name in plan.entries:
            yield "merge", 1, self.merge(name)
            yield "scores", 1, self.scores(name)
        yield "plot", len(figure_jobs(plan)), self.plot()

    def resources(self, rule: str) -> dict[str, Any]:
        """A rule's scheduler resources. Memory and time double with each retry."""
        cluster, estimate = self._plan.config.cluster, getattr(self, rule)
        given = cluster.resources.get(rule, Resources())
        ranks = self._fine.ranks if rule in ("spin_up", "fine_segment") else 1

        def growing(override: int | None, need: Callable[[Cost], float]) -> Callable[[Any, int], int]:
            return lambda wildcards, attempt: 2 ** (attempt - 1) * (override or math.ceil(need(estimate(**wildcards))))

        # Particles that share a submission have their times added up, so they share the minimum too.
        least = _LEAST_MINUTES / (cluster.particles_per_job if rule == "particle" else 1)
        resources = {
            "mem_mb": growing(given.mem_mb, lambda cost: _MEMORY_MARGIN * cost.memory_mb + 300),
            "runtime": growing(
                given.runtime_minutes, lambda cost: least + _TIME_MARGIN * cost.core_seconds / ranks / 60
            ),
            "slurm_partition": cluster.partition,
            "slurm_account": cluster.account,
        }
        # The SLURM plugin refuses `mpi` with a single task.
        mpi = {"mpi": "srun", "tasks": ranks, "cpus_per_task": 1} if ranks > 1 else {}
        return {name: value for name, value in resources.items() if value} | mpi
