"""The list of the frames in another model's files."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.sizes import field_mb
from saltflow.sources.options import SourceOptions

_FIRST_KEYS = (
    "streamfunction u v x y time ett_seconds skip_ett flip_sign ignore_units wall_tolerance max_cells_per_frame"
)


def _without_defaults(source: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that 0.1.0 lacked are left out at their defaults, so that what an earlier release imported is kept."""
    usual = {key: value for key, value in asdict(SourceOptions()).items() if key not in _FIRST_KEYS.split()}
    return {key: value for key, value in source.items() if key != "files" and usual.get(key, ...) != value}


def source_keys(plan: Plan) -> dict[str, Any]:
    return _without_defaults(plan.config.source.model_dump()) if plan.config.source else {}


def reading_cost(plan: Plan, seconds: float, disk_mb: float = 0.1) -> Cost:
    """With that of opening the source. Any water but a closed rectangle takes up to two sparse factors."""
    cells = 2 * plan.basin.wet_cells.size if plan.survey.outline else 0
    return Cost(3 + 7e-6 * cells + seconds, 400 + 40 * field_mb(plan) + 1.3e-3 * cells, disk_mb)


def without_paths(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The user's files count by their bytes, not by their names."""

    def bare(key: str, value: Any) -> Any:
        if key == "file":
            return bool(value)
        if not isinstance(value, Mapping):
            return value
        return without_paths(_without_defaults({**value, "mesh": []}) if key == "source" else value)

    return {key: bare(key, value) for key, value in settings.items()}


@dataclass(frozen=True)
class IndexSource(Job):
    rule, script, revision = "index_source", "index_source.py", 2
    in_fine_folder = True
    stored_as = "source_index.nc"
    setting_meanings = dict.fromkeys(["grown"], "frames were appended")

    def inputs(self) -> Inputs:
        return {"files": self.plan.record.listed}

    def settings(self) -> Settings:
        plan, source = self.plan, self.plan.config.source
        settings = {
            "source": source_keys(plan),
            "files": source.files if source else [],
            "cells": plan.config.fine.cells,
            "late_s": plan.record.late_s if source else 0.0,  # by which these files follow those that are archived
        }
        if source and (grown := plan.record.grown):
            settings["grown"] = grown
        if source and plan.survey.outline:
            settings["outline"] = plan.survey.outline
        return settings

    def cost(self) -> Cost:
        usual = reading_cost(self.plan, 0.015 * len(self.plan.survey.spans))
        return replace(usual, memory_mb=usual.memory_mb + 200 + 2e-4 * self.plan.survey.frames)

    def arguments(self, threads: int) -> dict[str, Any]:
        return {"output": self.path}


class ReadsSource(Job):
    """A job that finds the source's files through the index, and knows them by their bytes."""

    aids = ("index",)

    def arguments(self, threads: int) -> dict[str, Any]:
        return {"index": IndexSource(self.plan).path, "output": self.path}

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return without_paths(super().comparable(settings))
