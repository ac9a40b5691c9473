"""One job for each of an ensemble's particles, their tracked amplitude, and their merge."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from saltflow.campaign.stages.amplitude import FitAmplitude
from saltflow.campaign.stages.assimilation import analysis_for
from saltflow.campaign.stages.calibration import Calibration, Truth
from saltflow.campaign.stages.forecasting import Forecasting, member_cost, model_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, spelt
from saltflow.campaign.stages.member import ModelSettings, ParticleSettings
from saltflow.campaign.stages.sizes import field_mb
from saltflow.ensemble.tracking import RECENT_ETT, recent_intervals

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan


class ProductSettings(TypedDict):
    scales: dict[str, Any] | None  # the user's units, in which the product is written


class MergeSettings(ProductSettings):
    ensemble: dict[str, Any]  # the fields of `Entry`
    model: ModelSettings
    starts: list[float]


def target(plan: Plan, cells: int, start: float) -> Truth:
    """The truth over one forecast."""
    return Truth(plan, cells, plan.forecast_span(start))


def _recent(plan: Plan, cells: int, start: float) -> Truth:
    """The truth that leads up to a start."""
    every = plan.config.forecast.output_every_ett
    intervals = min(recent_intervals(every), int(start / every + 1e-9))
    return Truth(plan, cells, plan.span_before(start, intervals * every))


def particle_folder(plan: Plan, name: str) -> Path:
    return plan.results / "particles" / name


@dataclass(frozen=True)
class TrackAmplitude(Forecasting):
    ensemble: str
    start: float

    rule, script, revision = "track_amplitude", "track_amplitude.py", 1

    @property
    def path(self) -> Path:
        return self.plan.results / "calibration" / "tracked" / self.ensemble / f"start_{spelt(self.start, '.10g')}.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / self.ensemble / f"{self.path.stem}.log"

    def inputs(self) -> Inputs:
        fit, cells = FitAmplitude(self.plan, self.ensemble), self.plan.ensembles[self.ensemble].cells
        recent = _recent(self.plan, cells, self.start)
        return {"recent": [recent], "calibration": fit.inputs()["calibration"], "fit": [fit]}

    def settings(self) -> ModelSettings:
        return model_settings(self.plan, self.ensemble)

    def cost(self) -> Cost:
        return Cost(*member_cost(self.plan, self.ensemble, 2 * RECENT_ETT))


@dataclass(frozen=True)
class Particle(Forecasting):
    ensemble: str
    start: float
    member: int

    rule, script, revision = "particle", "run_particle.py", 1

    @property
    def path(self) -> Path:
        name = f"start_{spelt(self.start, '.10g')}/member_{self.member}.nc"
        return particle_folder(self.plan, self.ensemble) / name

    @property
    def log(self) -> Path:
        name = f"start_{spelt(self.start, '.10g')}_member_{self.member}.log"
        return self.plan.logs / self.rule / self.ensemble / name

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self.plan.ensembles[self.ensemble]
        return {
            "target": [target(plan, chosen.cells, self.start)],
            "history": [Truth(plan, chosen.cells, plan.calibration_span)] * (chosen.start == "deformed"),
            "calibration": [Calibration(plan, chosen.cells, chosen.modes)] * (chosen.noise != "none"),
            "fit": [FitAmplitude(plan, self.ensemble)] * (chosen.amplitude == "fit"),
            "tracked": [TrackAmplitude(plan, self.ensemble, self.start)] * (chosen.amplitude == "tracked"),
            "analysis": [analysis_for(plan, self.ensemble, self.start)] if chosen.start == "analysis" else [],
        }

    def settings(self) -> ParticleSettings:
        return {**model_settings(self.plan, self.ensemble), "start_ett": self.start, "member": self.member}

    def cost(self) -> Cost:
        plan = self.plan
        stored_mb = plan.leads * field_mb(plan, plan.ensembles[self.ensemble].cells) + 0.02
        return Cost(*member_cost(plan, self.ensemble, plan.config.forecast.length_ett), stored_mb)


def particles(plan: Plan, name: str) -> list[Job]:
    entry = plan.entries[name]
    return [Particle(plan, entry.parent, start, member) for start in plan.starts for member in range(entry.members)]


@dataclass(frozen=True)
class Merge(Job):
    ensemble: str

    rule, script = "merge", "merge_ensemble.py"

    @property
    def path(self) -> Path:
        return self.plan.product(f"ensemble_{self.ensemble}")

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"{self.ensemble}.log"

    def _targets(self) -> list[Truth]:
        return [target(self.plan, self.plan.entries[self.ensemble].cells, start) for start in self.plan.starts]

    def inputs(self) -> Inputs:
        return {"members": particles(self.plan, self.ensemble), "targets": self._targets()}

    def settings(self) -> MergeSettings:
        plan, entry = self.plan, self.plan.entries[self.ensemble]
        model = model_settings(plan, entry.parent)
        return MergeSettings(ensemble=asdict(entry), model=model, starts=plan.starts, scales=plan.scales)

    def launch(self) -> Launch:
        return Launch(threads=self.plan.config.dask.workers)

    def arguments(self, threads: int) -> dict[str, Any]:
        return {
            # Members are named by their folder, since thousands overflow a command.
            "folder": particle_folder(self.plan, self.plan.entries[self.ensemble].parent),
            "targets": [truth.path for truth in self._targets()],
            "scheduler": self.plan.config.dask.scheduler or "",
            "workers": threads,
            "output": self.path,
        }

    def cost(self) -> Cost:
        plan, entry, starts = self.plan, self.plan.entries[self.ensemble], len(self.plan.starts)
        member_mb, points_mb = plan.leads * field_mb(plan, entry.cells), 4e-4 * plan.leads * entry.members * starts
        seconds = 2 + starts * entry.members * (0.01 + 0.02 * member_mb)
        memory = plan.config.dask.workers * (300 + 60 * member_mb) + 12 * starts * member_mb + 3 * points_mb
        return Cost(seconds, memory, (6 * starts + 4) * member_mb + points_mb)
