"""The merge of an ensemble's particles, and what products need of the record to deliver and score the flow itself."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from saltflow.campaign.stages.calibration import Truth, coarse_settings
from saltflow.campaign.stages.ensemble import particle_folder, particles, target
from saltflow.campaign.stages.fine import schedule_settings
from saltflow.campaign.stages.forecasting import model_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, Settings, paths_of
from saltflow.campaign.stages.record import segments
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb

_MOST_FRAMES = 100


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
        return {"cells": self.cells, "schedule": schedule_settings(plan), "steps": list(steps)}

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


@dataclass(frozen=True)
class Merge(Job):
    ensemble: str

    rule, script = "merge", "merge_ensemble.py"
    log_name = "{ensemble}"

    @property
    def path(self) -> Path:
        return self.plan.product(f"ensemble_{self.ensemble}")

    def _targets(self) -> list[Truth]:
        return [target(self.plan, self.plan.entries[self.ensemble].cells, start) for start in self.plan.starts]

    def _of_the_record(self) -> Inputs:
        targets = self._targets()
        return {
            "targets": targets,
            "unresolved": [Unresolved(self.plan, targets[0].cells)],
            "unsmoothed_truths": [UnsmoothedTruth(self.plan, truth.cells, truth.span) for truth in targets],
        }

    def inputs(self) -> Inputs:
        return {"members": particles(self.plan, self.ensemble), **self._of_the_record()}

    def settings(self) -> Settings:
        plan, entry = self.plan, self.plan.entries[self.ensemble]
        model = model_settings(plan, entry.parent)
        return {"ensemble": entry.description, "model": model, "starts": plan.starts, "scales": plan.scales}

    def launch(self) -> Launch:
        return Launch(threads=self.plan.config.dask.workers)

    def arguments(self, threads: int) -> dict[str, Any]:
        return {
            # Members are named by their folder, since thousands overflow a command.
            "folder": particle_folder(self.plan, self.plan.entries[self.ensemble].parent),
            **{role: paths_of(jobs) for role, jobs in self._of_the_record().items()},
            "scheduler": self.plan.config.dask.scheduler or "",
            "workers": threads,
            "output": self.path,
        }

    def cost(self) -> Cost:
        plan, entry, starts = self.plan, self.plan.entries[self.ensemble], len(self.plan.starts)
        member_mb = plan.leads * field_mb(plan, entry.cells)
        points_mb = 4e-4 * plan.basin.layer_count * plan.leads * entry.members * starts
        seconds = 2 + starts * entry.members * (0.01 + 0.05 * member_mb)
        memory = plan.config.dask.workers * (300 + 110 * member_mb) + 21 * starts * member_mb + 3 * points_mb
        return Cost(seconds, memory, (10.5 * starts + 4) * member_mb + points_mb)
