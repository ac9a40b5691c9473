"""One job for each of an ensemble's particles, and their tracked amplitude."""

from dataclasses import dataclass
from pathlib import Path

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.assimilation import analysis_for
from saltflow.campaign.stages.calibration import Truth
from saltflow.campaign.stages.forecasting import FitAmplitude, OfEnsemble, noise_of
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.record import winds
from saltflow.campaign.stages.sizes import field_mb
from saltflow.ensemble.amplitude import RECENT_ETT, recent_intervals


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
class TrackAmplitude(OfEnsemble):
    start: float

    rule, script, revision = "track_amplitude", "track_amplitude.py", 1
    log_name = "{ensemble}/{path.stem}"
    stored_as = "calibration/tracked/{ensemble}/start_{start:.10g}.nc"

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self.chosen
        recent, fit = _recent(plan, chosen.cells, self.start), FitAmplitude(plan, self.ensemble)
        wind = winds(plan, chosen.cells, plan.schedule.ett(plan.span_steps(recent.span)[0]), self.start)
        return {"recent": [recent], "calibration": noise_of(plan, chosen), "fit": [fit], "winds": wind}

    def cost(self) -> Cost:
        return Cost(*self.member_cost(2 * RECENT_ETT))


@dataclass(frozen=True)
class Particle(OfEnsemble):
    start: float
    member: int

    rule, script, revision = "particle", "run_particle.py", 1
    log_name = "{ensemble}/{path.parent.name}_{path.stem}"
    stored_as = "particles/{ensemble}/start_{start:.10g}/member_{member}.nc"

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self.chosen
        return {
            "target": [target(plan, chosen.cells, self.start)],
            **self.past_inputs(),
            "calibration": noise_of(plan, chosen),
            "fit": [FitAmplitude(plan, self.ensemble)] if chosen.amplitude == "fit" else [],
            "tracked": [TrackAmplitude(plan, self.ensemble, self.start)] if chosen.amplitude == "tracked" else [],
            "analysis": [analysis_for(plan, self.ensemble, self.start)] if chosen.start == "analysis" else [],
            "lead_in": self._lead_in() if chosen.start == "analysis" and plan.has_open_edges else [],
            "winds": self._winds() if plan.wind else [],
        }

    @property
    def _begun_ett(self) -> float:
        """The time of its analysis, or else its start."""
        if self.chosen.start != "analysis":
            return self.start
        times = analysis_for(self.plan, self.ensemble, self.start).own.times
        return max(time for time in times if time <= self.start + 1e-6)

    def _winds(self) -> list[Job]:
        length = self.plan.config.forecast.length_ett if self.chosen.edges == "given" else 0
        return winds(self.plan, self.chosen.cells, self._begun_ett, self.start + length)

    def _lead_in(self) -> list[Truth]:
        """The open edges on the way from an analysis to the start."""
        if (analysed := self._begun_ett) >= self.start - 1e-6:
            return []
        return [Truth(self.plan, self.chosen.cells, self.plan.span_around(analysed, self.start))]

    def settings(self) -> Settings:
        return super().settings() | {"start_ett": self.start, "member": self.member} | self.outside_settings()

    def cost(self) -> Cost:
        stored_mb = self.plan.leads * field_mb(self.plan, self.chosen.cells) + 0.02
        return Cost(*self.member_cost(self.plan.config.forecast.length_ett), stored_mb)


def particles(plan: Plan, name: str) -> list[Job]:
    entry = plan.entries[name]
    return [Particle(plan, entry.parent, start, member) for start in plan.starts for member in range(entry.members)]
