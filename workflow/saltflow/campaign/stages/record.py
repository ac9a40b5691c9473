"""The segments of the record, whether they are run here or imported."""

from __future__ import annotations

from typing import TYPE_CHECKING

from saltflow.campaign.stages.fine import FineSegment
from saltflow.campaign.stages.job import Job
from saltflow.campaign.stages.source import ImportSegment

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan


def segment_holding(plan: Plan, step: int) -> Job:
    return (ImportSegment if plan.config.source else FineSegment)(plan, step // plan.segment_steps)


def segments(plan: Plan, span: str | None = None) -> list[Job]:
    """The segments that cover a span, or the whole record."""
    first, last = plan.span_steps(span or plan.whole_span)
    return [segment_holding(plan, step) for step in range(first - first % plan.segment_steps, last, plan.segment_steps)]
