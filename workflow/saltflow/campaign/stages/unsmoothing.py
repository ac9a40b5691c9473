"""What products need of the record to deliver the unsmoothed flow, and to score it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from saltflow.campaign.stages.calibration import CoarseSettings, TruthSettings, coarse_settings
from saltflow.campaign.stages.fine import ScheduleSettings, schedule_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job
from saltflow.campaign.stages.record import segments
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb

_MOST_FRAMES = 100


class UnresolvedSettings(CoarseSettings):
    steps: list[int]


class UnsmoothedTruthSettings(TypedDict):
    cells: int
    schedule: ScheduleSettings
    steps: list[int]


@dataclass(frozen=True)
class Unresolved(Job):
    cells: int

    rule, script = "unresolved", "measure_unresolved.py"

    @property
    def path(self) -> Path:
        return self.plan.results / "calibration" / f"unresolved_n{self.cells}.nc"

    def _steps(self) -> list[int]:
        samples = self.plan.schedule.samples(*self.plan.span_steps(self.plan.calibration_span))
        return list(samples[:: math.ceil(len(samples) / _MOST_FRAMES)])

    def inputs(self) -> Inputs:
        return {"segments": segments(self.plan, self.plan.calibration_span)}

    def settings(self) -> UnresolvedSettings:
        return {**coarse_settings(self.plan, self.cells), "steps": self._steps()}

    def cost(self) -> Cost:
        fine_mb = field_mb(self.plan)
        return Cost(1.5 + len(self._steps()) * (0.01 + 0.06 * fine_mb), 300 + fine_work_mb(self.plan, 30))


@dataclass(frozen=True)
class UnsmoothedTruth(Job):
    """The record's own flow on a coarse grid, at the outputs of one forecast."""

    cells: int
    span: str

    rule, script = "unsmoothed_truth", "sample_record.py"

    @property
    def path(self) -> Path:
        return self.plan.results / "truth" / f"unsmoothed_n{self.cells}" / f"{self.span}.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"n{self.cells}_{self.span}.log"

    def inputs(self) -> Inputs:
        return {"segments": segments(self.plan, self.span)}

    def settings(self) -> UnsmoothedTruthSettings:
        plan, (first, last) = self.plan, self.plan.span_steps(self.span)
        steps = range(first, last + 1, plan.schedule.step_at(plan.config.forecast.output_every_ett))
        return UnsmoothedTruthSettings(cells=self.cells, schedule=schedule_settings(plan), steps=list(steps))

    def cost(self) -> Cost:
        plan, fine_mb = self.plan, field_mb(self.plan)
        return Cost(
            1.5 + 0.02 * plan.leads * fine_mb, 300 + 20 * fine_mb, 1.5 * plan.leads * field_mb(plan, self.cells)
        )


@dataclass(frozen=True)
class FitClimate(Job):
    cells: int

    rule, script = "climate", "fit_climate.py"

    @property
    def path(self) -> Path:
        return self.plan.results / "calibration" / f"climate_n{self.cells}.nc"

    def inputs(self) -> Inputs:
        return {"segments": segments(self.plan, self.plan.calibration_span)}

    def settings(self) -> TruthSettings:
        first, last = self.plan.span_steps(self.plan.calibration_span)
        return {**coarse_settings(self.plan, self.cells), "first": first, "last": last}

    def cost(self) -> Cost:
        plan, fine_mb = self.plan, field_mb(self.plan)
        frames, thinned_mb = plan.until_ett / plan.config.fine.snapshot_every_ett, field_mb(plan, min(self.cells, 32))
        memory = 300 + fine_work_mb(plan, 60) + 9 * frames * thinned_mb
        return Cost(1.5 + frames * (0.01 + 0.03 * fine_mb), memory, 14 * field_mb(plan, self.cells))


STAGES: tuple[type[Job], ...] = (Unresolved, UnsmoothedTruth, FitClimate)
