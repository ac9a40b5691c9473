"""The newest forecast: its members, and the file of currents that is made of them."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import kinds
from saltflow.campaign.stages.assimilation import filter_blocks
from saltflow.campaign.stages.delivery.blend import FitBlend
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.observing import NEAR_ETT
from saltflow.campaign.stages.outlook import Unscored, starting_frames
from saltflow.campaign.stages.record import segments
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb
from saltflow.campaign.stages.source_index import IndexSource, source_keys

_DAY = 86400
_MOST_OUTPUTS, _MOST_MB = 240, 1000  # unless daily ones are more


def _member_count(plan: Plan) -> int:
    return kinds.member_count(kinds.delivered(plan))


def output_count(plan: Plan) -> int:
    """Often enough to drift in: at the source's frames, or at every so many of them, and at least daily."""
    if not plan.clock:
        return plan.leads - 1
    seconds = plan.config.forecast.length_ett * plan.clock.ett_seconds
    daily, framed = (
        math.ceil(seconds / gap - 1e-3) for gap in (_DAY, plan.survey.gap_s if plan.config.source else _DAY)
    )
    wanted = max(framed, plan.leads - 1)
    most = min(wanted, _MOST_OUTPUTS, int(_MOST_MB / _member_count(plan) / field_mb(plan)))
    return next((count for count in range(most, daily - 1, -1) if not wanted % count), daily)


@dataclass(frozen=True)
class LatestMember(Unscored):
    member: int

    rule = "forecast_member"
    stored_as = "latest/member_{member}.nc"

    @property
    def name(self) -> str:
        return kinds.latest(self.plan)

    @property
    def output_count(self) -> int:
        return output_count(self.plan)

    def settings(self) -> Settings:
        return super().settings() | {"every_ett": self.plan.config.forecast.length_ett / self.output_count}


@dataclass(frozen=True)
class WriteForecast(Job):
    """It also puts a copy in the `archive`. That is no output, so nothing replaces or deletes it."""

    rule, script = "write_forecast", "write_forecast.py"
    stored_as = "forecast.nc"

    @property
    def archive(self) -> Path:
        return ScoreForecasts(self.plan).path.parent

    def inputs(self) -> Inputs:
        plan, first = self.plan, LatestMember(self.plan, 0)
        return {
            "members": [LatestMember(plan, member) for member in range(_member_count(plan))],
            "frames": [] if first.analysis else [starting_frames(plan)[0]],
            "fitted": [FitBlend(plan, first.name)],
            "index": [IndexSource(plan)] if plan.config.source else [],
        }

    def settings(self) -> Settings:
        chosen = LatestMember(self.plan, 0).chosen
        return {"scales": self.plan.scales, "edges": self.plan.edges_of(chosen), "outside": self.plan.outside}

    def arguments(self, threads: int) -> dict[str, Any]:
        return super().arguments(threads) | {"archive": self.archive}

    def cost(self) -> Cost:
        plan, members, times = self.plan, _member_count(self.plan), output_count(self.plan) + 1
        all_mb = members * times * field_mb(plan)
        memory = 400 + fine_work_mb(plan, 60 + times + members * (10 + plan.leads / 2))
        coarse_mb = members * times * field_mb(plan, kinds.delivered(plan).cells)
        return Cost(3 + 0.05 * all_mb, memory + coarse_mb, 2 * all_mb)


@dataclass(frozen=True)
class ScoreForecasts(Job):
    """Against the record's frames. Real observations that have no such truth are stood for by their analyses."""

    rule, script = "score_forecasts", "score_forecasts.py"
    stored_as = "forecasts/scores.csv"

    def inputs(self) -> Inputs:
        plan, first = self.plan, LatestMember(self.plan, 0)
        inputs: Inputs = {"forecast": [WriteForecast(plan)], "fitted": [FitBlend(plan, first.name)]}
        if first.analysis and not first.analysis.entry.has_truth:
            return inputs | {"blocks": filter_blocks(plan, first.analysis.assimilation)}
        if plan.config.source:
            return inputs | {"index": [IndexSource(plan)]}
        return inputs | {"segments": segments(plan, plan.later_span)}

    def settings(self) -> Settings:
        plan = self.plan
        return {"source": source_keys(plan), "scales": plan.scales, "near_ett": NEAR_ETT}

    def cost(self) -> Cost:
        return Cost(3 + field_mb(self.plan), 400 + fine_work_mb(self.plan, 60 + self.plan.leads * 10))


def products(plan: Plan) -> list[Job]:
    return [WriteForecast(plan), ScoreForecasts(plan)]
