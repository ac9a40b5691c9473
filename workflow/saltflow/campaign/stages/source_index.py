"""The list of the frames in another model's files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from saltflow.campaign.stages.job import Inputs, Job

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan

_ADDED_KEYS = ("mesh", "level", "depth", "density", "divergence_tolerance", "flatness_tolerance")  # since 0.1.0


class IndexSettings(TypedDict):
    source: dict[str, Any]
    files: list[str]
    cells: int


def source_keys(plan: Plan) -> dict[str, Any]:
    """Added keys are left out at their defaults, so that what an earlier release imported is kept."""
    if not (given := plan.config.source):
        return {}
    usual = {key for key in _ADDED_KEYS if getattr(given, key) == type(given).model_fields[key].default}
    return given.model_dump(exclude={"files", *usual})


@dataclass(frozen=True)
class IndexSource(Job):
    rule, script, revision = "index_source", "index_source.py", 1

    @property
    def path(self) -> Path:
        return self.plan.fine_folder / "source_index.nc"

    def inputs(self) -> Inputs:
        return {"files": self.plan.source_files, "mesh": [Path(name) for name in self.plan.survey.mesh]}

    def settings(self) -> IndexSettings:
        config = self.plan.config
        patterns = config.source.files if config.source else []
        return IndexSettings(source=source_keys(self.plan), files=patterns, cells=config.fine.cells)

    def arguments(self, threads: int) -> dict[str, Any]:
        # The record's length is only checked, so a longer one keeps what is imported.
        return {"record_ett": self.plan.config.fine.record_ett, "output": self.path}
