"""The merge of an ensemble's particles into one product."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from saltflow.campaign.stages.calibration import Truth, Unresolved, UnsmoothedTruth
from saltflow.campaign.stages.ensemble import particle_folder, particles, target
from saltflow.campaign.stages.forecasting import model_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, Settings, paths_of
from saltflow.campaign.stages.sizes import field_mb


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
