"""Observations, and the filters that assimilate them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from saltflow.campaign.stages.job import Job

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan
    from saltflow.campaign.stages.gallery import FigureJob

STAGES: tuple[type[Job], ...] = ()


def products(plan: Plan) -> list[Job]:
    return []


def figures(plan: Plan) -> list[FigureJob]:
    return []


def analysis_for(plan: Plan, ensemble: str, start: float) -> Job:
    """The job whose file holds the members from which an ensemble with `start: analysis` begins."""
    raise NotImplementedError
