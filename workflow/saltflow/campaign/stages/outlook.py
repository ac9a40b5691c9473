"""Forecasts from the last analysis of real observations. They have no truth, and may lie past the stored record."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saltflow.campaign.stages.assimilation import analysis_for
from saltflow.campaign.stages.calibration import Calibration, Truth
from saltflow.campaign.stages.ensemble import FitAmplitude, ModelSettings, Particle, model_settings
from saltflow.campaign.stages.figure import FigureJob
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, as_json
from saltflow.campaign.stages.sizes import field_mb
from saltflow.campaign.stages.unsmoothing import Unresolved

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan

_LAST = float("inf")


class OutlookSettings(ModelSettings):
    member: int
    outputs: int


class OutlookMergeSettings(ModelSettings):
    members: int
    scales: dict[str, Any] | None


@dataclass(frozen=True)
class OutlookParticle(Job):
    outlook: str
    member: int

    rule, script, revision = "outlook_particle", "run_outlook.py", 1

    @property
    def path(self) -> Path:
        return self.plan.results / "particles" / self.outlook / "latest" / f"member_{self.member}.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / self.outlook / f"member_{self.member}.log"

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self.plan.ensembles[self.outlook]
        return {
            "analysis": [analysis_for(plan, self.outlook, _LAST)],
            "history": [Truth(plan, chosen.cells, plan.calibration_span)],
            "calibration": [Calibration(plan, chosen.cells, chosen.modes)] * (chosen.noise != "none"),
            "fit": [FitAmplitude(plan, self.outlook)] * chosen.fits_amplitude,
            "edges": [analysis_for(plan, self.outlook, _LAST).edges()] if plan.has_open_edges else [],
        }

    def settings(self) -> OutlookSettings:
        return {**model_settings(self.plan, self.outlook), "member": self.member, "outputs": self.plan.leads - 1}

    def launch(self) -> Launch:
        return Launch(self.plan.config.forecast.engine)

    def cost(self) -> Cost:
        return Particle(self.plan, self.outlook, 0.0, self.member).cost()


@dataclass(frozen=True)
class Outlook(Job):
    outlook: str

    rule, script = "outlook", "merge_outlook.py"

    @property
    def path(self) -> Path:
        return self.plan.product(f"outlook_{self.outlook}")

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"{self.outlook}.log"

    def _unresolved(self) -> Unresolved:
        return Unresolved(self.plan, self.plan.ensembles[self.outlook].cells)

    def inputs(self) -> Inputs:
        count = self.plan.ensembles[self.outlook].members
        members = [OutlookParticle(self.plan, self.outlook, member) for member in range(count)]
        return {"members": members, "unresolved": [self._unresolved()]}

    def settings(self) -> OutlookMergeSettings:
        plan = self.plan
        return {
            **model_settings(plan, self.outlook),
            "members": plan.ensembles[self.outlook].members,
            "scales": plan.scales,
        }

    def arguments(self, threads: int) -> dict[str, Any]:
        folder = OutlookParticle(self.plan, self.outlook, 0).path.parent
        return {"folder": folder, "unresolved": self._unresolved().path, "output": self.path}

    def cost(self) -> Cost:
        chosen = self.plan.ensembles[self.outlook]
        member_mb = self.plan.leads * field_mb(self.plan, chosen.cells)
        return Cost(2 + chosen.members * (0.01 + 0.05 * member_mb), 300 + 110 * member_mb, 7 * member_mb)


STAGES: tuple[type[Job], ...] = (OutlookParticle, Outlook)


def names(plan: Plan) -> list[str]:
    return [name for name in plan.ensembles if name not in plan.entries]


def products(plan: Plan) -> list[Job]:
    return [Outlook(plan, name) for name in names(plan)]


def figures(plan: Plan) -> list[FigureJob]:

    return [
        FigureJob(
            f"outlook_{k}",
            "outlook",
            "Outlook",
            [f"outlook_{name}"],
            [f"outlook_{name}"],
            as_json({"name": name, "scales": plan.scales}),
        )
        for k, name in enumerate(names(plan))
    ]
