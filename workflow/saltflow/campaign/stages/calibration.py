"""What each coarse grid takes from the record: its truth, its noise modes, its climate and what it cannot hold."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from saltflow.campaign.stages.fine import FineStart, schedule_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.record import segments
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan

RESOLVED_FLOW = {"unresolved": "filtered", "residual": "deconvolved"}

_MOST_FRAMES = 100


def land_settings(plan: Plan) -> Settings:
    """Tells a file apart from one of a release whose coarse land did not shrink."""
    return {} if plan.basin.wet is None else {"shrink_land": True}


def coarse_settings(plan: Plan, cells: int) -> Settings:
    grid = {"cells": cells, "ratio": plan.ratio(cells), **land_settings(plan)}
    return {**grid, "filter": plan.config.calibration.filter, "schedule": schedule_settings(plan)}


@dataclass(frozen=True)
class Truth(Job):
    cells: int
    span: str

    rule, script, revision = "truth", "make_truth.py", 1

    @property
    def path(self) -> Path:
        return self.plan.results / "truth" / f"n{self.cells}" / f"{self.span}.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"n{self.cells}_{self.span}.log"

    def inputs(self) -> Inputs:
        return {"start": [FineStart(self.plan)], "segments": segments(self.plan, self.span)}

    def settings(self) -> Settings:
        first, last = self.plan.span_steps(self.span)
        return {**coarse_settings(self.plan, self.cells), "first": first, "last": last}

    def cost(self) -> Cost:
        plan, (first, last) = self.plan, self.plan.span_steps(self.span)
        snapshots = len(plan.schedule.snapshots(first, last))
        samples = len(plan.schedule.samples(first, last)) if first == 0 else 0
        seconds = 1 + 0.01 * (snapshots + samples) * field_mb(plan)
        return Cost(seconds, 200 + fine_work_mb(plan, 20), (2 * snapshots + samples) * field_mb(plan, self.cells))


@dataclass(frozen=True)
class Displacements(Job):
    cells: int
    span: str
    modes: str = "unresolved"

    rule, script, revision = "displacements", "measure_displacements.py", 1

    @property
    def path(self) -> Path:
        return self.plan.results / "displacements" / f"n{self.cells}_{self.modes}" / f"{self.span}.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"n{self.cells}_{self.modes}_{self.span}.log"

    def inputs(self) -> Inputs:
        return {"segments": segments(self.plan, self.span)}

    def settings(self) -> Settings:
        return {**Truth(self.plan, self.cells, self.span).settings(), "resolved": RESOLVED_FLOW[self.modes]}

    def cost(self) -> Cost:
        frames = self.plan.ratio(self.cells) + 1
        samples = len(self.plan.schedule.samples(*self.plan.span_steps(self.span)))
        fine_mb, coarse_mb = field_mb(self.plan), field_mb(self.plan, self.cells)
        seconds = 1 + samples * frames * (0.015 * fine_mb + 0.06 * coarse_mb)
        return Cost(seconds, 200 + fine_work_mb(self.plan, 20 + 8 * frames), 2 * samples * coarse_mb)


@dataclass(frozen=True)
class CalibrateModes(Job):
    cells: int
    modes: str = "unresolved"

    rule, script, revision = "calibration", "calibrate_modes.py", 1

    @property
    def path(self) -> Path:
        return self.plan.results / "calibration" / f"n{self.cells}_{self.modes}.nc"

    def inputs(self) -> Inputs:
        return {"samples": [Displacements(self.plan, self.cells, self.plan.calibration_span, self.modes)]}

    def settings(self) -> Settings:
        return {"cells": self.cells, "filter": self.plan.config.calibration.filter, "until_ett": self.plan.until_ett}

    def cost(self) -> Cost:
        samples = self.plan.calibration_samples
        data_mb = 2 * samples * field_mb(self.plan, self.cells)
        return Cost(1 + 0.03 * data_mb + 1e-9 * samples**3, 200 + 5 * data_mb + 4e-5 * samples**2, data_mb)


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

    def settings(self) -> Settings:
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
    log_name = "n{cells}_{span}"

    @property
    def path(self) -> Path:
        return self.plan.results / "truth" / f"unsmoothed_n{self.cells}" / f"{self.span}.nc"

    def inputs(self) -> Inputs:
        return {"segments": segments(self.plan, self.span)}

    def settings(self) -> Settings:
        plan, (first, last) = self.plan, self.plan.span_steps(self.span)
        steps = range(first, last + 1, plan.schedule.step_at(plan.config.forecast.output_every_ett))
        return {"cells": self.cells, "schedule": schedule_settings(plan), "steps": list(steps), **land_settings(plan)}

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

    def settings(self) -> Settings:
        first, last = self.plan.span_steps(self.plan.calibration_span)
        return {**coarse_settings(self.plan, self.cells), "first": first, "last": last}

    def cost(self) -> Cost:
        plan, fine_mb = self.plan, field_mb(self.plan)
        frames, thinned_mb = plan.until_ett / plan.config.fine.snapshot_every_ett, field_mb(plan, min(self.cells, 32))
        memory = 300 + fine_work_mb(plan, 60) + 9 * frames * thinned_mb
        return Cost(1.5 + frames * (0.01 + 0.03 * fine_mb), memory, 14 * field_mb(plan, self.cells))
