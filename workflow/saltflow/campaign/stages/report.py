"""The verdicts, the figures, and the report that ends every run."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import gallery
from saltflow.campaign.stages.gallery import headline
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings, paths_of
from saltflow.campaign.stages.sizes import field_mb
from saltflow.campaign.stages.verification import campaign_settings, products


@dataclass(frozen=True)
class Claims(Job):
    rule, script = "claims", "judge_claims.py"

    @property
    def path(self) -> Path:
        return self.plan.results / "tables" / "claims.csv"

    def outputs(self) -> list[Path]:
        return [self.path, self.path.with_name("skill.csv"), self.path.with_name("scores.csv")]

    def inputs(self) -> Inputs:
        return {"products": products(self.plan)}

    def settings(self) -> Settings:
        return campaign_settings(self.plan)

    def arguments(self, threads: int) -> dict[str, Any]:
        claims, skill, scores = self.outputs()
        return {"products": paths_of(products(self.plan)), "claims": claims, "skill": skill, "scores": scores}


@cache
def _families(plan: Plan) -> dict[str, gallery.Family]:
    return {family.name: family for family in gallery.families(plan)}


@dataclass(frozen=True)
class Plot(Job):
    """Draws one family of figures. Each family has a rule of its own, `plot_<family>`."""

    family: str

    rule, script = "plot", "draw_figures.py"
    log_name = "{family}"

    @property
    def figures(self) -> gallery.Family:
        return _families(self.plan)[self.family]

    @property
    def path(self) -> Path:
        return self.outputs()[0]

    def outputs(self) -> list[Path]:
        return [self.plan.figures / f"{name}.png" for name in self.figures.figures]

    def inputs(self) -> Inputs:
        by_name = {job.path.stem: job for job in products(self.plan)}
        return {"products": [by_name[name] for name in self.figures.products]}

    def settings(self) -> Settings:
        return self.figures.settings

    def arguments(self, threads: int) -> dict[str, Any]:
        drawing = f"saltflow.report.figures.{self.figures.drawing}"
        return {"drawing": drawing, "products": paths_of(self.inputs()["products"]), "outputs": self.outputs()}

    def unimported_code(self) -> tuple[str, ...]:
        module, _ = self.figures.drawing.split(":")
        return (f"report/figures/{module}.py",)

    def cost(self) -> Cost:
        return Cost(2, 600 + 100 * field_mb(self.plan), 1)


def plots(plan: Plan) -> list[Plot]:
    return [Plot(plan, family) for family in _families(plan)]


@dataclass(frozen=True)
class Report(Job):
    rule, script = "html_report", "write_report.py"

    @property
    def path(self) -> Path:
        return self.plan.report

    def inputs(self) -> Inputs:
        return {"tables": [Claims(self.plan)], "figures": plots(self.plan), "products": products(self.plan)}

    def settings(self) -> Settings:
        entry, lead = headline(self.plan) if self.plan.catalogue else (None, 0)
        return {**campaign_settings(self.plan), "headline": (entry.name if entry else "", lead)}

    def arguments(self, threads: int) -> dict[str, Any]:
        files = super().arguments(threads)
        claims, skill, _ = files.pop("tables")
        sections = gallery.sections(list(_families(self.plan).values()))
        return files | {"sections": sections, "claims": claims, "skill": skill}

    def unimported_code(self) -> tuple[str, ...]:
        return ("report/page.html",)
