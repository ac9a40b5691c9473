"""The segments of the record, whether they are run here or imported from another model's flow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saltflow.campaign.stages.fine import FineSegment, FineStart, schedule_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.sizes import field_mb
from saltflow.campaign.stages.source_index import IndexSource, reading_cost, source_keys, without_paths

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan


@dataclass(frozen=True)
class ImportSegment(Job):
    index: int

    rule, script, revision = "import_segment", "import_segment.py", 1
    in_fine_folder, aids = True, ("index",)

    @property
    def path(self) -> Path:
        return FineSegment(self.plan, self.index).path

    def inputs(self) -> Inputs:
        first, last = FineSegment(self.plan, self.index).steps()
        files = self.plan.source_files_for(first, max(self.plan.schedule.frames(first, last)))
        return {"index": [IndexSource(self.plan)], **files}

    def arguments(self, threads: int) -> dict[str, Any]:
        return {"index": IndexSource(self.plan).path, "output": self.path}

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return without_paths(super().comparable(settings))

    def settings(self) -> Settings:
        plan, (first, last) = self.plan, FineSegment(self.plan, self.index).steps()
        return {
            "source": source_keys(plan),
            "cells": plan.config.fine.cells,
            "schedule": schedule_settings(plan),
            "first": first,
            "last": last,
        }

    def cost(self) -> Cost:
        stored_mb = self.plan.segment_frames * field_mb(self.plan)
        return reading_cost(self.plan, 0.03 * stored_mb + 0.005 * self.plan.segment_frames, stored_mb)


def imported(plan: Plan) -> list[ImportSegment]:
    return [ImportSegment(plan, k) for k in range(plan.span_steps(plan.whole_span)[1] // plan.segment_steps)]


@dataclass(frozen=True)
class DescribeSource(Job):
    rule, script = "describe_source", "describe_source.py"

    @property
    def path(self) -> Path:
        return self.plan.product("source")

    def inputs(self) -> Inputs:
        return {"index": [IndexSource(self.plan)], "start": [FineStart(self.plan)], "segments": imported(self.plan)}

    def settings(self) -> Settings:
        return self.plan.physics_settings | {"scales": self.plan.scales}


def segment_holding(plan: Plan, step: int) -> Job:
    return (ImportSegment if plan.config.source else FineSegment)(plan, step // plan.segment_steps)


def segments(plan: Plan, span: str | None = None) -> list[Job]:
    """The segments that cover a span, or the whole record."""
    first, last = plan.span_steps(span or plan.whole_span)
    return [segment_holding(plan, step) for step in range(first - first % plan.segment_steps, last, plan.segment_steps)]
