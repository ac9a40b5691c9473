"""The forcing and the starting vorticity, on the fine grid."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from saltflow.campaign.stages.job import Cost, Inputs, Job
from saltflow.campaign.stages.sizes import field_mb
from saltflow.model.physics import PAPER_FORCING, PAPER_VORTICITY


class StartSettings(TypedDict):
    cells: int
    height: float
    forcing: str | dict[str, Any]
    vorticity: str | dict[str, Any]
    time_unit: float


def _field(field: Any, default: str) -> Any:
    if field is None or isinstance(field, str):
        return default if field is None else field
    return field.model_dump() | {"file": str(Path(field.file).expanduser())}


@dataclass(frozen=True)
class FineStart(Job):
    rule, script, revision = "fine_start", "make_start.py", 1

    @property
    def path(self) -> Path:
        return self.plan.fine_start

    def inputs(self) -> Inputs:
        return {"fields": self.plan.field_files}

    def arguments(self, threads: int) -> dict[str, Any]:
        return {"output": self.path}

    def settings(self) -> StartSettings:
        physics = self.plan.config.physics
        return StartSettings(
            cells=self.plan.config.fine.cells,
            height=self.plan.height,
            forcing=_field(physics.forcing, PAPER_FORCING),
            vorticity=_field(physics.vorticity, PAPER_VORTICITY),
            time_unit=self.plan.time_unit,
        )

    def cost(self) -> Cost:
        return Cost(2, 400 + 40 * field_mb(self.plan), 6 * field_mb(self.plan))

    def follows_from_inputs(self) -> bool:
        from saltflow.files import fine
        from saltflow.files.external.field import field_on_grid
        from saltflow.model.grid import to_corners

        settings = self.settings()
        forcing = settings["time_unit"] ** 2 * field_on_grid(settings["forcing"], settings["cells"], "physics.forcing")
        vorticity = to_corners(field_on_grid(settings["vorticity"], settings["cells"], "physics.vorticity"))
        pairs = {"forcing": forcing, "vorticity": vorticity}
        return all(np.allclose(fine.read_variable(self.path, name), now, 1e-12, 1e-14) for name, now in pairs.items())
