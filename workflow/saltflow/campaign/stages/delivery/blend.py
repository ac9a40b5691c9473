"""The fit of an ensemble's blend with statistics, and the delivered forecast's product."""

from dataclasses import dataclass
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import kinds, outlook
from saltflow.campaign.stages.delivery.rehearsal import Rehearsal
from saltflow.campaign.stages.ensemble import Particle
from saltflow.campaign.stages.fine import schedule_settings
from saltflow.campaign.stages.forecasting import FitAmplitude, OfEnsemble, history_of, noise_of
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, Settings, paths_of
from saltflow.campaign.stages.record import segments, winds
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb


class _OfDelivered(OfEnsemble):
    log_name = "{ensemble}"

    @property
    def members(self) -> int:
        return kinds.member_count(self.chosen)


@dataclass(frozen=True)
class FitBlend(_OfDelivered):
    rule, script = "fit_blend", "fit_blend.py"
    stored_as = "calibration/blend_{ensemble}.nc"

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self.chosen
        last = outlook.last_analysis(plan, self.ensemble)
        return {
            "rehearsal": [Rehearsal(plan, last.assimilation)] if last else [],
            "history": history_of(plan, chosen),
            "calibration": noise_of(plan, chosen),
            "fit": [FitAmplitude(plan, self.ensemble)] if chosen.fits_amplitude else [],
            "winds": winds(plan, chosen.cells, 0, plan.until_ett),
            "segments": segments(plan, plan.calibration_span),
        }

    def settings(self) -> Settings:
        plan, own = self.plan, super().settings() | self.outside_settings(of_trials=True)
        return own | {
            "schedule": schedule_settings(plan),
            "leads": plan.leads - 1,
            "starts": 2 * plan.config.calibration.hindcast.starts,
            "members": self.members,
            "fitted_forcing": "forcing" in plan.config.physics.fitted,
        }

    def cost(self) -> Cost:
        plan, starts = self.plan, 2 * self.plan.config.calibration.hindcast.starts
        seconds, memory = self.member_cost(2 * starts * plan.config.forecast.length_ett)
        stored = plan.leads * self.members / 2
        seconds += 2 + starts * plan.leads * (0.004 + 0.1 * field_mb(plan))
        return Cost(seconds, memory + 200 + fine_work_mb(plan, 60 + starts + 2 * stored), stored * field_mb(plan) / 2)


@dataclass(frozen=True)
class Deliver(_OfDelivered):
    """From each of the scored starts, or from the last analysis."""

    rule, script = "deliver", "deliver.py"
    stored_as = "products/delivered_{ensemble}.nc"

    @property
    def is_outlook(self) -> bool:
        return self.ensemble not in self.plan.entries

    def _members(self) -> list[Job]:
        plan, numbers = self.plan, range(self.members)
        if self.is_outlook:
            return [outlook.OutlookParticle(plan, self.ensemble, member) for member in numbers]
        return [Particle(plan, self.ensemble, start, member) for start in plan.starts for member in numbers]

    def _of_the_record(self) -> Inputs:
        plan = self.plan
        spans = [] if self.is_outlook else map(plan.forecast_span, plan.starts)
        held = dict.fromkeys(job for span in spans for job in segments(plan, span))
        return {"fitted": [FitBlend(plan, self.ensemble)], "segments": list(held)}

    def inputs(self) -> Inputs:
        return {"members": self._members(), **self._of_the_record()}

    def settings(self) -> Settings:
        plan = self.plan
        return {
            "name": self.ensemble,
            "edges": plan.edges_of(self.chosen),
            "outside": plan.outside,
            "members": self.members,
            "starts": [] if self.is_outlook else plan.starts,
            "schedule": schedule_settings(plan),
            "scales": plan.scales,
        }

    def launch(self) -> Launch:
        return Launch()

    def arguments(self, threads: int) -> dict[str, Any]:
        files = {role: paths_of(jobs) for role, jobs in self._of_the_record().items()}
        return files | {"folder": self._members()[0].path.parents[1], "output": self.path}

    def cost(self) -> Cost:
        plan, fine_mb = self.plan, field_mb(self.plan)
        maps = plan.leads * (1 if self.is_outlook else len(plan.starts))
        memory = 400 + fine_work_mb(plan, 60 + self.members * (5 + plan.leads / 2) + 12 * plan.leads)
        return Cost(2 + maps * (10 + self.members) * (5e-4 + 0.012 * fine_mb), memory, 3 * maps * fine_mb)


def products(plan: Plan) -> list[Job]:
    chosen = [kinds.scored(plan), *kinds.outlooks(plan)] if kinds.by_default(plan) else []
    return [Deliver(plan, each.name) for each in chosen if each]
