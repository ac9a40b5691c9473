"""The products behind every figure and verdict."""

from dataclasses import dataclass, replace
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import analysis, export, outlook
from saltflow.campaign.stages.calibration import (
    CalibrateModes,
    Displacements,
    FitClimate,
    coarse_settings,
    physics_products,
)
from saltflow.campaign.stages.delivery import blend
from saltflow.campaign.stages.ensemble import particle_folder, particles
from saltflow.campaign.stages.fine import FineStart, before_segment, spin_up
from saltflow.campaign.stages.gallery import headline
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, Settings
from saltflow.campaign.stages.merge import Merge
from saltflow.campaign.stages.record import segment_holding, segments
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb


def bootstrap_settings(plan: Plan) -> Settings:
    samples = plan.config.verification.bootstrap_samples
    return {"seed": plan.config.seed, "bootstrap_samples": samples, "scales": plan.scales}


def campaign_settings(plan: Plan) -> Settings:
    return {
        "config": plan.defining_config,
        "catalogue": [entry.description for entry in plan.catalogue],
        "starts": plan.starts,
        "until_ett": plan.until_ett,
        "scales": plan.scales,
    }


@dataclass(frozen=True)
class FineSummary(Job):
    rule, script = "fine_summary", "summarise_fine.py"
    stored_as = "products/fine.nc"

    def inputs(self) -> Inputs:
        return {"start": [FineStart(self.plan)], "segments": spin_up(self.plan) + segments(self.plan)}

    def settings(self) -> Settings:
        config = self.plan.config
        return {"cells": config.fine.cells, "imported": bool(config.source), "scales": self.plan.scales}

    def cost(self) -> Cost:
        return replace(FineStart(self.plan).cost(), core_seconds=1 + field_mb(self.plan))


@dataclass(frozen=True)
class _ByResolution(Job):
    cells: int

    log_name = "n{cells}"
    stored_as = "products/{rule}_n{cells}.nc"


@dataclass(frozen=True)
class FlowComparison(_ByResolution):
    rule, script = "flow", "compare_flow.py"

    def inputs(self) -> Inputs:
        record = segments(self.plan)
        return {"before": [before_segment(self.plan, 0)], "first": record[:1], "last": record[-1:]}

    def settings(self) -> Settings:
        plan = self.plan
        last, imported = plan.span_steps(plan.whole_span)[1], bool(plan.config.source)
        coarse, lakes = coarse_settings(plan, self.cells), plan.basin.lakes
        return {**coarse, "last": last, "imported": imported, "lakes": lakes, "scales": plan.scales}

    def cost(self) -> Cost:
        return FineSummary(self.plan).cost()


@dataclass(frozen=True)
class ModesSummary(_ByResolution):
    rule, script = "modes", "summarise_modes.py"

    def inputs(self) -> Inputs:
        plan = self.plan
        samples = [Displacements(plan, self.cells, span) for span in (plan.calibration_span, plan.later_span)]
        return {"calibration": [CalibrateModes(plan, self.cells)], "samples": samples}

    def settings(self) -> Settings:
        return {**CalibrateModes(self.plan, self.cells).settings(), "scales": self.plan.scales}

    def cost(self) -> Cost:
        fine, one_mb = self.plan.config.fine, field_mb(self.plan, self.cells)
        samples = fine.record_ett / fine.sample_every_ett
        return Cost(2 + 0.02 * samples * one_mb, 300 + 9 * samples * one_mb + 4e-5 * samples**2, 4 * one_mb)


@dataclass(frozen=True)
class Lagrangian(_ByResolution):
    rule, script = "lagrangian", "trace_paths.py"

    def inputs(self) -> Inputs:
        holding = [segment_holding(self.plan, step) for step in self.plan.lagrangian_samples]
        return {"calibration": [CalibrateModes(self.plan, self.cells)], "segments": holding}

    def settings(self) -> Settings:
        plan = self.plan
        return {
            **coarse_settings(plan, self.cells),
            "samples": plan.lagrangian_samples,
            "seed": plan.config.seed,
            "paths": plan.config.verification.lagrangian_paths,
            "scales": plan.scales,
        }

    def cost(self) -> Cost:
        plan = self.plan
        modes_mb = 2 * plan.calibration_samples * field_mb(plan, self.cells)
        seconds = 3 + plan.config.verification.lagrangian_paths * (0.005 + 2e-4 * modes_mb)
        return Cost(seconds, 400 + 2 * modes_mb + fine_work_mb(plan, 60))


@dataclass(frozen=True)
class Consistency(Job):
    rule, script = "consistency", "measure_consistency.py"
    stored_as = "products/consistency.nc"

    def settings(self) -> Settings:
        config = self.plan.config
        order = {} if config.forecast.order == 2 else {"order": config.forecast.order}
        return {"seed": config.seed, "paths": config.verification.consistency_paths} | order

    def launch(self) -> Launch:
        return Launch("stencil")

    def cost(self) -> Cost:
        return Cost(3 + 0.1 * self.plan.config.verification.consistency_paths)


@dataclass(frozen=True)
class Scores(Job):
    ensemble: str

    rule, script = "scores", "score_ensemble.py"
    log_name = "{ensemble}"
    stored_as = "products/scores_{ensemble}.nc"

    def _climate(self) -> FitClimate:
        return FitClimate(self.plan, self.plan.entries[self.ensemble].cells)

    def inputs(self) -> Inputs:
        merged, members = Merge(self.plan, self.ensemble), particles(self.plan, self.ensemble)
        return {"merged": [merged], "members": members, "fitted": [self._climate()]}

    def settings(self) -> Settings:
        return bootstrap_settings(self.plan)

    def arguments(self, threads: int) -> dict[str, Any]:
        folder = particle_folder(self.plan, self.plan.entries[self.ensemble].parent)
        merged = Merge(self.plan, self.ensemble)
        return {"merged": merged.path, "folder": folder, "fitted": self._climate().path, "output": self.path}

    def cost(self) -> Cost:
        plan, entry = self.plan, self.plan.entries[self.ensemble]
        memory = 900 + 0.3 * entry.members + 60 * plan.leads * field_mb(plan, entry.cells)
        return Cost(Merge(plan, self.ensemble).cost().core_seconds, memory, 1)


@dataclass(frozen=True)
class Compare(Job):
    rule, script = "compare", "compare_ensembles.py"
    stored_as = "products/comparison.nc"

    def inputs(self) -> Inputs:
        return {"scores": [Scores(self.plan, name) for name in self.plan.entries]}

    def settings(self) -> Settings:
        opening, lead = headline(self.plan)
        catalogue = [entry.description for entry in self.plan.catalogue]
        return {**bootstrap_settings(self.plan), "catalogue": catalogue, "headline": (opening.name, lead)}


def products(plan: Plan) -> list[Job]:
    """Every job that writes to products/."""
    jobs: list[Job] = [FineSummary(plan), *physics_products(plan)]
    jobs += [stage(plan, cells) for stage in (FlowComparison, ModesSummary, Lagrangian) for cells in plan.resolutions]
    jobs += [stage(plan, name) for stage in (Merge, Scores) for name in plan.entries]
    if plan.entries:
        jobs.append(Compare(plan))
    jobs += blend.products(plan)
    return [*jobs, Consistency(plan), *export.products(plan), *analysis.products(plan), *outlook.products(plan)]
