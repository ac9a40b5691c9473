"""The list of the frames in another model's files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

from saltflow.campaign.stages.job import Cost, Inputs, Job
from saltflow.campaign.stages.sizes import field_mb
from saltflow.sources.options import Options

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan

_FIRST_KEYS = (
    "streamfunction u v x y time ett_seconds skip_ett flip_sign ignore_units wall_tolerance max_cells_per_frame"
)


class IndexSettings(TypedDict):
    source: dict[str, Any]
    files: list[str]
    cells: int
    late_s: float  # by which these files begin after the record, whose first files are archived
    outline: NotRequired[dict[str, Any]]  # as it was first traced, unless the water is a closed rectangle


def _without_defaults(source: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that 0.1.0 lacked are left out at their defaults, so that what an earlier release imported is kept."""
    usual = {key: value for key, value in asdict(Options()).items() if key not in _FIRST_KEYS.split()} | {"mesh": []}
    return {key: value for key, value in source.items() if key != "files" and usual.get(key, ...) != value}


def source_keys(plan: Plan) -> dict[str, Any]:
    return _without_defaults(plan.config.source.model_dump()) if plan.config.source else {}


def reading_cost(plan: Plan, seconds: float, disk_mb: float = 0.1) -> Cost:
    """With that of opening the source. Any water but a closed rectangle takes up to two sparse factors."""
    cells = plan.basin.wet_cells.size * 2 * bool(plan.survey.outline)
    return Cost(3 + 7e-6 * cells + seconds, 400 + 40 * field_mb(plan) + 1.3e-3 * cells, disk_mb)


def without_paths(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The user's files count by their bytes, not by their names."""

    def bare(key: str, value: Any) -> Any:
        if key == "file" or not isinstance(value, Mapping):
            return bool(value) if key == "file" else value
        return without_paths(_without_defaults({**value, "mesh": []}) if key == "source" else value)

    return {key: bare(key, value) for key, value in settings.items()}


@dataclass(frozen=True)
class IndexSource(Job):
    rule, script, revision = "index_source", "index_source.py", 2
    in_fine_folder = True

    @property
    def path(self) -> Path:
        return self.plan.fine_folder / "source_index.nc"

    def inputs(self) -> Inputs:
        return {"files": self.plan.record.listed}

    def settings(self) -> IndexSettings:
        config = self.plan.config
        patterns, late_s = (config.source.files, self.plan.record.late_s) if config.source else ([], 0.0)
        settings = IndexSettings(source=source_keys(self.plan), files=patterns, cells=config.fine.cells, late_s=late_s)
        if config.source and (outline := self.plan.survey.outline):
            settings["outline"] = outline
        return settings

    def cost(self) -> Cost:
        usual = reading_cost(self.plan, 0.015 * len(self.plan.survey.spans))
        return replace(usual, memory_mb=usual.memory_mb + 200 + 2e-4 * self.plan.survey.frames)

    def arguments(self, threads: int) -> dict[str, Any]:
        return {"output": self.path}
