"""One job for each of an ensemble's particles, and their tracked amplitude."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from saltflow.campaign.stages.amplitude import FitAmplitude
from saltflow.campaign.stages.assimilation import analysis_for
from saltflow.campaign.stages.calibration import Calibration, Truth
from saltflow.campaign.stages.forecasting import Forecasting, member_cost, model_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job, spelt
from saltflow.campaign.stages.member import ModelSettings, ParticleSettings
from saltflow.campaign.stages.sizes import field_mb
from saltflow.ensemble.tracking import RECENT_ETT, recent_intervals

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan


class ProductSettings(TypedDict):
    scales: dict[str, Any] | None  # the user's units, in which the product is written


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
            "lead_in": self._lead_in(),
        }

    def _lead_in(self) -> list[Truth]:
        """The open edges on the way from an analysis to the start."""
        plan, chosen = self.plan, self.plan.ensembles[self.ensemble]
        if chosen.start != "analysis" or not plan.has_open_edges:
            return []
        analysed = max(
            time for time in analysis_for(plan, self.ensemble, self.start).own.times if time <= self.start + 1e-6
        )
        return [Truth(plan, chosen.cells, plan.span_around(analysed, self.start))] * (analysed < self.start - 1e-6)

    def settings(self) -> ParticleSettings:
        settings: ParticleSettings = {
            **model_settings(self.plan, self.ensemble),
            "start_ett": self.start,
            "member": self.member,
        }
        if edges := self.plan.edges_of(self.plan.ensembles[self.ensemble]):
            settings["edges"] = edges
        return settings

    def cost(self) -> Cost:
        plan = self.plan
        stored_mb = plan.leads * field_mb(plan, plan.ensembles[self.ensemble].cells) + 0.02
        return Cost(*member_cost(plan, self.ensemble, plan.config.forecast.length_ett), stored_mb)


def particles(plan: Plan, name: str) -> list[Job]:
    entry = plan.entries[name]
    return [Particle(plan, entry.parent, start, member) for start in plan.starts for member in range(entry.members)]
