"""Claiming a results folder, as functions."""

from collections.abc import Iterable
from pathlib import Path

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.state.ownership import Ownership


def pending_changes(plan: Plan) -> dict[Path, list[str]]:
    """For the fine run's folder and the results folder, the settings that this plan would replace there."""
    return Ownership(plan, []).pending_changes


def claim(plan: Plan, origin: list[str], published: Iterable[Path]) -> list[str]:
    return Ownership(plan, origin).claim(published)
