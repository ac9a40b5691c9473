"""What is made of a filter's analyses."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired

from saltflow.campaign.stages import unsmoothing
from saltflow.campaign.stages.assimilation import FilterBlock, FilterSettings, filter_blocks, filter_settings
from saltflow.campaign.stages.figure import FigureJob
from saltflow.campaign.stages.job import Cost, Inputs, Job, as_json
from saltflow.campaign.stages.observing import (
    Observe,
    ReadingSettings,
    Representation,
    blocks,
    entry_named,
    files_of,
    reading_settings,
    segments_with,
    stored_steps,
)
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb
from saltflow.campaign.stages.source_frames import source_frames

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan


class SummarySettings(FilterSettings):
    name: str
    truths: list[list[float]]  # the fine step and the time of each analysis that can be scored
    has_truth: bool
    scales: dict[str, Any] | None
    edges_until_ett: NotRequired[float]  # the end of the record, which gives any open edges


@dataclass(frozen=True)
class _OfFilter(Job):
    assimilation: str

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"{self.assimilation}.log"


@dataclass(frozen=True)
class Rejections(_OfFilter):
    rule, script = "rejections", "list_rejections.py"

    @property
    def path(self) -> Path:
        return self.plan.results / "tables" / f"rejected_{self.assimilation}.csv"

    def inputs(self) -> Inputs:
        return {"blocks": filter_blocks(self.plan, self.assimilation), "files": files_of(self.plan, self.assimilation)}

    def settings(self) -> ReadingSettings:
        return reading_settings(self.plan, self.assimilation)

    def cost(self) -> Cost:
        rows = sum(block.count for block in blocks(self.plan, self.assimilation).values())
        return Cost(0.5 + 5e-5 * rows, 200 + 2e-3 * rows)


@dataclass(frozen=True)
class AnalysisSummary(_OfFilter):
    rule, script = "analysis", "summarise_analyses.py"

    @property
    def path(self) -> Path:
        return self.plan.product(f"analysis_{self.assimilation}")

    def _times(self) -> list[float]:
        return [time for block in blocks(self.plan, self.assimilation).values() for time in block.times]

    def _truths(self) -> list[list[float]]:
        return stored_steps(self.plan, self._times()) if entry_named(self.plan, self.assimilation).has_truth else []

    def inputs(self) -> Inputs:
        cells = entry_named(self.plan, self.assimilation).cells
        return {
            "blocks": filter_blocks(self.plan, self.assimilation),
            "rejections": [Rejections(self.plan, self.assimilation)],
            "segments": segments_with(self.plan, (step for step, _ in self._truths())),
            "frames": source_frames(self.plan, self.assimilation),
            "unresolved": [unsmoothing.Unresolved(self.plan, cells)],
            "fitted": [unsmoothing.FitClimate(self.plan, cells)],
        }

    def settings(self) -> SummarySettings:
        plan, name = self.plan, self.assimilation
        settings: SummarySettings = {
            **filter_settings(plan, name),
            "name": name,
            "truths": self._truths(),
            "has_truth": entry_named(plan, name).has_truth,
            "scales": plan.scales,
        }
        if plan.has_open_edges:
            settings["edges_until_ett"] = plan.config.fine.record_ett
        return settings

    def cost(self) -> Cost:
        entry = entry_named(self.plan, self.assimilation)
        series_mb = len(self._times()) * field_mb(self.plan, entry.cells)
        seconds = 2 + 0.08 * entry.members * series_mb + 0.01 * len(self._truths()) * field_mb(self.plan)
        return Cost(seconds, 400 + 45 * series_mb + fine_work_mb(self.plan, 20), 13 * series_mb)


STAGES: tuple[type[Job], ...] = (*unsmoothing.STAGES, Observe, Representation, FilterBlock, Rejections, AnalysisSummary)


def products(plan: Plan) -> list[Job]:
    return [AnalysisSummary(plan, entry.name) for entry in plan.config.assimilations]


def figures(plan: Plan) -> list[FigureJob]:
    """Each kind of figure has a first word of its own, so that no filter's name can make two alike."""

    def job(family: str, module: str, names: list[str], drawn: list[str]) -> FigureJob:
        settings = as_json({"names": names, "scales": plan.scales})
        return FigureJob(family, module, "Assimilation", [f"analysis_{name}" for name in names], drawn, settings)

    entries = plan.config.assimilations
    scored = [entry.name for entry in entries if entry.has_truth]
    return [job("filters", "filters", scored, ["filters"])] * (len(scored) > 1) + [
        job(f"filter_{index}", "analysis", [entry.name], [f"cycles_{entry.name}", f"animation_{entry.name}"])
        for index, entry in enumerate(entries)
    ]
