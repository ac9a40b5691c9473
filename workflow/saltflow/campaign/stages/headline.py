"""The forecast by which a campaign is judged. It follows from the config, never from the scores."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan
    from saltflow.ensemble.catalogue import Entry

_PAPER_LEADS_ETT = (0, 3, 5)


def shown_leads(plan: Plan) -> list[int]:
    """The outputs nearest to the paper's leads, which shrink in proportion for a shorter forecast."""
    forecast = plan.config.forecast
    scale = min(1.0, forecast.length_ett / _PAPER_LEADS_ETT[-1]) / forecast.output_every_ett
    return sorted({round(lead * scale) for lead in _PAPER_LEADS_ETT})


def headline(plan: Plan) -> tuple[Entry, int]:
    """The ensemble and the output with which the report opens."""
    improved = (entry for entry in plan.catalogue if entry.deconvolve and entry.noise == "correlated")
    return next(improved, plan.catalogue[0]), next(lead for lead in shown_leads(plan) if lead)
