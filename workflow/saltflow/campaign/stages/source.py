"""Another model's flow, in place of the fine run."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from saltflow.campaign.stages.fine import FineSegment, ScheduleSettings, schedule_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job
from saltflow.campaign.stages.sizes import field_mb

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan


class IndexSettings(TypedDict):
    source: dict[str, Any]
    files: list[str]
    cells: int


class ImportSettings(TypedDict):
    source: dict[str, Any]
    cells: int
    schedule: ScheduleSettings
    first: int
    last: int


def _source(plan: Plan) -> dict[str, Any]:
    return plan.config.source.model_dump(exclude={"files"}) if plan.config.source else {}


@dataclass(frozen=True)
class IndexSource(Job):
    rule, script, revision = "index_source", "index_source.py", 1

    @property
    def path(self) -> Path:
        return self.plan.fine_folder / "source_index.nc"

    def inputs(self) -> Inputs:
        return {"files": self.plan.source_files}

    def settings(self) -> IndexSettings:
        config = self.plan.config
        patterns = config.source.files if config.source else []
        return IndexSettings(source=_source(self.plan), files=patterns, cells=config.fine.cells)

    def arguments(self, threads: int) -> dict[str, Any]:
        # The record's length is only checked, so a longer one keeps what is imported.
        return {"record_ett": self.plan.config.fine.record_ett, "output": self.path}

    def follows_from_inputs(self) -> bool:
        return False


@dataclass(frozen=True)
class ImportSegment(Job):
    index: int

    rule, script, revision = "import_segment", "import_segment.py", 1

    @property
    def path(self) -> Path:
        return FineSegment(self.plan, self.index).path

    def inputs(self) -> Inputs:
        return {"index": [IndexSource(self.plan)]}

    def settings(self) -> ImportSettings:
        plan, (first, last) = self.plan, FineSegment(self.plan, self.index).steps()
        return ImportSettings(
            source=_source(plan), cells=plan.config.fine.cells, schedule=schedule_settings(plan), first=first, last=last
        )

    def cost(self) -> Cost:
        stored_mb = self.plan.segment_frames * field_mb(self.plan)
        return Cost(2 + 0.03 * stored_mb, 400 + 40 * field_mb(self.plan), stored_mb)


STAGES: tuple[type[Job], ...] = (IndexSource, ImportSegment)


def products(plan: Plan) -> list[Job]:
    """What a campaign with a source publishes besides the usual."""
    return []
