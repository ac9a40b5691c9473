"""Frames that a source has at the times of analyses, and that the imported record left out."""

from dataclasses import dataclass

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.job import Cost, Inputs, Settings
from saltflow.campaign.stages.observing import NEAR_ETT, InBlocks, blocks, entry_named, stored_steps
from saltflow.campaign.stages.sizes import field_mb
from saltflow.campaign.stages.source_index import IndexSource, ReadsSource, reading_cost, source_keys


@dataclass(frozen=True)
class SourceFrames(InBlocks, ReadsSource):
    """Dear, since the source's files may be archived once they are read."""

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
