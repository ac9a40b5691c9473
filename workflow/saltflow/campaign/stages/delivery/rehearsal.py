"""A filter's rehearsal: its first observations, made again of the calibration period, where the answer is known.

Trial forecasts that start from its analyses err as an outlook does, also where the filter is too sure of itself.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from saltflow.campaign.stages.assimilation import FilterBlock, filter_blocks
from saltflow.campaign.stages.fine import schedule_settings
from saltflow.campaign.stages.forecasting import history_of
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, Settings
from saltflow.campaign.stages.observing import Observe, reading_of
from saltflow.campaign.stages.record import segments, winds

_LONGEST_ETT = 20


@dataclass(frozen=True)
class _OfFilter(Job):
    assimilation: str

    log_name = "{assimilation}"

    @property
    def first(self) -> FilterBlock:
        return filter_blocks(self.plan, self.assimilation)[0]

    @property
    def length_ett(self) -> float:
        return min(2 / 3 * self.plan.until_ett, _LONGEST_ETT)


@dataclass(frozen=True)
class ReplayObservations(_OfFilter):
    rule, script = "replay_observations", "replay_observations.py"
    stored_as = "assimilation/{assimilation}/replayed.nc"
    aids = ("observations",)  # its settings tell the rows that it takes

    def inputs(self) -> Inputs:
        plan, observed = self.plan, Observe(self.plan, self.assimilation, self.first.block)
        return {"observations": [observed], "segments": segments(plan, plan.calibration_span)}

    def settings(self) -> Settings:
        plan, windows = self.plan, self.first.own.windows
        count = 4 ** int(math.log(max(1, len(windows) - 1), 4) + 1e-9)  # so that added rows seldom change it
        first, last = windows[0][0], windows[count - 1][-1]
        if self.first.entry.observations:
            rows = reading_of(plan, self.assimilation).observations.between(first, last)
            identity = rows[rows.usable()].digest()
        else:
            identity = Observe(plan, self.assimilation, self.first.block).settings()["twin"]
        return {
            "rows": identity,
            "last_ett": last,
            "period_ett": windows[count][0] - first if count < len(windows) else plan.config.fine.sample_every_ett,
            "span_ett": [plan.until_ett - self.length_ett, plan.until_ett],
            "every_ett": plan.config.forecast.output_every_ett,
            "schedule": schedule_settings(plan),
            "seed": plan.config.seed,
        }


@dataclass(frozen=True)
class Rehearsal(_OfFilter):
    rule, script = "rehearsal", FilterBlock.script
    stored_as = "assimilation/{assimilation}/rehearsal.nc"

    def inputs(self) -> Inputs:
        plan, entry = self.plan, self.first.entry
        return self.first.inputs() | {
            "observations": [ReplayObservations(plan, self.assimilation)],
            "edges": history_of(plan, entry) if plan.has_open_edges else [],
            "winds": winds(plan, entry.cells, 0, plan.until_ett),
        }

    def settings(self) -> Settings:
        return self.first.settings() | {"free_members": 0}

    def launch(self) -> Launch:
        return self.first.launch()

    def arguments(self, threads: int) -> dict[str, Any]:
        return super().arguments(threads) | {"ranks": self.first.entry.ranks, "threads": threads, "may_grow": 0}

    def cost(self) -> Cost:
        usual, times = self.first.cost(), self.first.own.times
        span = max(times[-1] - times[0], self.plan.config.fine.sample_every_ett)
        return replace(usual, core_seconds=usual.core_seconds * self.length_ett / span)
