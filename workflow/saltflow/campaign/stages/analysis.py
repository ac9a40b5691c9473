"""What is made of a filter's analyses."""

from dataclasses import dataclass

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.assimilation import filter_blocks, filter_settings
from saltflow.campaign.stages.calibration import FitClimate, Unresolved
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.observing import (
    NEAR_ETT,
    InBlocks,
    blocks,
    entry_named,
    files_of,
    reading_settings,
    segments_with,
    stored_steps,
)
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb
from saltflow.campaign.stages.source_index import IndexSource, ReadsSource, reading_cost, source_keys


@dataclass(frozen=True)
class Rejections(Job):
    assimilation: str

    rule, script = "rejections", "list_rejections.py"
    log_name = "{assimilation}"
    stored_as = "tables/rejected_{assimilation}.csv"

    def inputs(self) -> Inputs:
        return {"blocks": filter_blocks(self.plan, self.assimilation), "files": files_of(self.plan, self.assimilation)}

    def settings(self) -> Settings:
        return reading_settings(self.plan, self.assimilation)

    def cost(self) -> Cost:
        rows = sum(block.count for block in blocks(self.plan, self.assimilation).values())
        return Cost(0.5 + 5e-5 * rows, 200 + 2e-3 * rows)


@dataclass(frozen=True)
class SourceFrames(InBlocks, ReadsSource):
    """Frames that a source has at the times of analyses, and that the imported record left out.

    Dear, since the source's files may be archived once they are read.
    """

    rule, script, revision = "source_frames", "fetch_source_frames.py", 1

    def wanted(self) -> list[float]:
        """The block's analysis times that the source spans, but for those at which the record has a frame."""
        plan, source = self.plan, self.plan.config.source
        assert source
        stored = {time for _, time in stored_steps(plan, self.own.times, near_ett=1e-6)}
        end = plan.survey.span_s / source.ett_seconds - source.skip_ett + NEAR_ETT
        return [time for time in self.own.times if time <= end and time not in stored]

    def is_possible(self) -> bool:
        """Files that were archived before they were read leave their times unscored, and do not stop the campaign."""
        return bool(self.wanted()) and (self.path.exists() or not self.archived_inputs())

    def inputs(self) -> Inputs:
        times, step_at = self.wanted(), self.plan.schedule.step_at
        files = self.plan.source_files_for(step_at(times[0] - NEAR_ETT), step_at(times[-1] + NEAR_ETT))
        return {"index": [IndexSource(self.plan)], **files}

    def settings(self) -> Settings:
        plan = self.plan
        settings = {
            "source": source_keys(plan),
            "cells": plan.config.fine.cells,
            "height": plan.height,
            "times": self.wanted(),
            "near_ett": NEAR_ETT,
        }
        if not plan.basin.plain:
            settings["basin"] = plan.basin.description
        return settings

    def cost(self) -> Cost:
        count, one_mb = len(self.wanted()), field_mb(self.plan)
        return reading_cost(self.plan, count * (0.005 + 0.03 * one_mb), count * one_mb)


def source_frames(plan: Plan, name: str) -> list[SourceFrames]:
    """The jobs that complete a filter's truth; none if it has no truth, or the campaign no source."""
    if not (plan.config.source and entry_named(plan, name).has_truth):
        return []
    jobs = [SourceFrames(plan, name, index) for index in blocks(plan, name)]
    return [job for job in jobs if job.is_possible()]


@dataclass(frozen=True)
class AnalysisSummary(Job):
    assimilation: str

    rule, script = "analysis", "summarise_analyses.py"
    log_name = "{assimilation}"
    stored_as = "products/analysis_{assimilation}.nc"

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
            "unresolved": [Unresolved(self.plan, cells)],
            "fitted": [FitClimate(self.plan, cells)],
        }

    def settings(self) -> Settings:
        plan, name = self.plan, self.assimilation
        settings = {
            **filter_settings(plan, name),
            "name": name,
            "truths": self._truths(),
            "has_truth": entry_named(plan, name).has_truth,
            "scales": plan.scales,
        }
        if plan.has_open_edges:
            settings["edges_until_ett"] = plan.config.fine.record_ett
        if plan.wind:
            settings["wind_until_ett"] = plan.wind_until_ett
        return settings

    def cost(self) -> Cost:
        entry = entry_named(self.plan, self.assimilation)
        series_mb = len(self._times()) * field_mb(self.plan, entry.cells)
        seconds = 2 + 0.08 * entry.members * series_mb + 0.01 * len(self._truths()) * field_mb(self.plan)
        return Cost(seconds, 400 + 45 * series_mb + fine_work_mb(self.plan, 20), 13 * series_mb)


def products(plan: Plan) -> list[Job]:
    return [AnalysisSummary(plan, entry.name) for entry in plan.config.assimilations]
