"""The sizes and speeds behind every stage's cost. Measured on one core of an AMD EPYC 7003."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan

SECONDS_PER_FLOP = 2.5e-11


@dataclass(frozen=True)
class _EngineCost:
    start_seconds: float
    step_seconds: float
    step_seconds_per_cell: float
    base_mb: float
    mb_per_cell: float


_ENGINES = {
    "stencil": _EngineCost(0.3, 0.0, 3.2e-8, 100, 2e-4),
    "firedrake": _EngineCost(5.0, 1.5e-3, 8e-7, 350, 3.5e-3),
}


def field_mb(plan: Plan, cells: int | None = None) -> float:
    """One vertex field, on the fine grid unless `cells` is given."""
    cells = cells or plan.config.fine.cells
    return 8e-6 * (cells + 1) * (cells * plan.height + 1)


def stepping(plan: Plan, engine: str, cells: int, steps: float, ranks: int = 1) -> tuple[float, float]:
    """Core-seconds and MB, over all ranks."""
    cost, area = _ENGINES[engine], cells**2 * plan.height
    seconds = ranks * (cost.start_seconds + steps * cost.step_seconds) + steps * cost.step_seconds_per_cell * area
    return seconds, ranks * (cost.base_mb + 20 * field_mb(plan, cells)) + cost.mb_per_cell * area
