"""Forecasts from the last analysis of real observations. They have no truth, and may lie past the stored record."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saltflow.campaign.stages.assimilation import analysis_for
from saltflow.campaign.stages.calibration import Unresolved
from saltflow.campaign.stages.ensemble import Particle, particle_folder
from saltflow.campaign.stages.forecasting import FitAmplitude, Forecasting, history_of, model_settings, noise_of
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.record import winds
from saltflow.campaign.stages.sizes import field_mb

if TYPE_CHECKING:
    from saltflow.campaign.config.schema import CoarseModel
    from saltflow.campaign.planning.plan import Plan


@dataclass(frozen=True)
class OutlookParticle(Forecasting):
    outlook: str
    member: int

    rule, script, revision = "outlook_particle", "run_outlook.py", 1
    log_name = "{outlook}/{path.stem}"

    @property
    def path(self) -> Path:
        return particle_folder(self.plan, self.outlook) / "latest" / f"member_{self.member}.nc"

    @property
    def chosen(self) -> CoarseModel:
        return self.plan.ensembles[self.outlook]

    def inputs(self) -> Inputs:
        plan, last = self.plan, analysis_for(self.plan, self.outlook, math.inf)
        begun, length = last.own.times[-1], plan.config.forecast.length_ett
        return {
            "analysis": [last],
            "history": history_of(plan, self.chosen),
            "calibration": noise_of(plan, self.chosen),
            "fit": [FitAmplitude(plan, self.outlook)] if self.chosen.fits_amplitude else [],
            "edges": [last.edges()] if plan.has_open_edges else [],
            "winds": winds(plan, self.chosen.cells, begun, begun + length),
        }

    def settings(self) -> Settings:
        settings = super().settings() | {"member": self.member, "outputs": self.plan.leads - 1}
        return settings | ({"edges": self.chosen.edges} if self.plan.wind else {})

    def cost(self) -> Cost:
        return Particle(self.plan, self.outlook, 0.0, self.member).cost()


@dataclass(frozen=True)
class Outlook(Job):
    outlook: str

    rule, script = "outlook", "merge_outlook.py"
    log_name = "{outlook}"

    @property
    def path(self) -> Path:
        return self.plan.product(f"outlook_{self.outlook}")

    def _unresolved(self) -> Unresolved:
        return Unresolved(self.plan, self.plan.ensembles[self.outlook].cells)

    def inputs(self) -> Inputs:
        count = self.plan.ensembles[self.outlook].members
        members = [OutlookParticle(self.plan, self.outlook, member) for member in range(count)]
        return {"members": members, "unresolved": [self._unresolved()]}

    def settings(self) -> Settings:
        plan, chosen = self.plan, self.plan.ensembles[self.outlook]
        settings = model_settings(plan, self.outlook) | {"members": chosen.members, "scales": plan.scales}
        if plan.wind:
            settings["wind_until_ett"] = plan.wind_until_ett if chosen.edges == "given" else 0.0
        return settings

    def arguments(self, threads: int) -> dict[str, Any]:
        folder = OutlookParticle(self.plan, self.outlook, 0).path.parent
        return {"folder": folder, "unresolved": self._unresolved().path, "output": self.path}

    def cost(self) -> Cost:
        chosen = self.plan.ensembles[self.outlook]
        member_mb = self.plan.leads * field_mb(self.plan, chosen.cells)
        return Cost(2 + chosen.members * (0.01 + 0.05 * member_mb), 300 + 110 * member_mb, 7 * member_mb)


STAGES: tuple[type[Job], ...] = (OutlookParticle, Outlook)


def products(plan: Plan) -> list[Job]:
    return [Outlook(plan, name) for name in plan.ensembles if name not in plan.entries]
