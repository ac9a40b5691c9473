"""The verdicts, the figures, and the report that ends every run."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import gallery
from saltflow.campaign.stages.headline import headline
from saltflow.campaign.stages.job import Cost, Inputs, Job, paths_of
from saltflow.campaign.stages.sizes import field_mb
from saltflow.campaign.stages.verification import CampaignSettings, campaign_settings, products


@dataclass(frozen=True)
class Claims(Job):
    rule, script = "claims", "judge_claims.py"

    @property
    def path(self) -> Path:
        return self.plan.results / "tables" / "claims.csv"

    def outputs(self) -> list[Path]:
        return [self.path, self.path.with_name("skill.csv")]

    def inputs(self) -> Inputs:
        return {"products": products(self.plan)}

    def settings(self) -> CampaignSettings:
        return campaign_settings(self.plan)

    def arguments(self, threads: int) -> dict[str, Any]:
        claims, skill = self.outputs()
        return {"products": paths_of(products(self.plan)), "claims": claims, "skill": skill}


@cache
def _families(plan: Plan) -> dict[str, gallery.FigureJob]:
    return {family.name: family for family in gallery.figure_jobs(plan)}


@dataclass(frozen=True)
class Plot(Job):
    """Draws one family of figures. Each family has a rule of its own, `plot_<family>`."""

    family: str

    rule, script = "plot", "draw_figures.py"

    @property
    def figures(self) -> gallery.FigureJob:
        return _families(self.plan)[self.family]

    @property
    def path(self) -> Path:
        return self.outputs()[0]

    def outputs(self) -> list[Path]:
        return [self.plan.figures / f"{name}.png" for name in self.figures.figures]

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"{self.family}.log"

    def inputs(self) -> Inputs:
        by_name = {job.path.stem: job for job in products(self.plan)}
        return {"products": [by_name[name] for name in self.figures.products]}

    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self.figures.settings))

    def arguments(self, threads: int) -> dict[str, Any]:
        module = f"saltflow.report.figures.{self.figures.module}"
        return {"module": module, "products": paths_of(self.inputs()["products"]), "outputs": self.outputs()}

    def unimported_code(self) -> tuple[str, ...]:
        return (f"report/figures/{self.figures.module}.py",)

    def cost(self) -> Cost:
        return Cost(5, 600 + 100 * field_mb(self.plan), 1)


def plots(plan: Plan) -> list[Plot]:
    return [Plot(plan, family) for family in _families(plan)]


class ReportSettings(CampaignSettings):
    headline: tuple[str, int]  # an ensemble, and the number of an output


@dataclass(frozen=True)
class Report(Job):
    rule, script = "html_report", "write_report.py"

    @property
    def path(self) -> Path:
        return self.plan.report

    def inputs(self) -> Inputs:
        return {"tables": [Claims(self.plan)], "figures": plots(self.plan), "products": products(self.plan)}

    def settings(self) -> ReportSettings:
        entry, lead = headline(self.plan) if self.plan.catalogue else (None, 0)
        return {**campaign_settings(self.plan), "headline": (entry.name if entry else "", lead)}

    def arguments(self, threads: int) -> dict[str, Any]:
        files = super().arguments(threads)
        claims, skill = files.pop("tables")
        sections = gallery.sections(list(_families(self.plan).values()))
        return files | {"sections": sections, "claims": claims, "skill": skill}

    def unimported_code(self) -> tuple[str, ...]:
        return ("report/page.html",)
