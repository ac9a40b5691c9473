"""The segments of the record, whether they are run here or imported from another model's flow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.fine import FineSegment, FineStart, schedule_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.sizes import field_mb
from saltflow.campaign.stages.source_index import IndexSource, ReadsSource, reading_cost, source_keys, without_paths
from saltflow.model.physics import ETT
from saltflow.sources.survey import files_of

_WIND_STEPS = (1, 32)  # the fewest and the most coarse steps between the stored frames of a wind


@dataclass(frozen=True)
class ImportSegment(ReadsSource):
    index: int

    rule, script, revision = "import_segment", "import_segment.py", 1
    in_fine_folder = True
    stored_as = "segments/{index:04}.nc"

    def inputs(self) -> Inputs:
        first, last = FineSegment(self.plan, self.index).steps()
        files = self.plan.source_files_for(first, max(self.plan.schedule.frames(first, last)))
        return {"index": [IndexSource(self.plan)], **files}

    def settings(self) -> Settings:
        plan, (first, last) = self.plan, FineSegment(self.plan, self.index).steps()
        return {
            "source": source_keys(plan),
            "cells": plan.config.fine.cells,
            "schedule": schedule_settings(plan),
            "first": first,
            "last": last,
        }

    def cost(self) -> Cost:
        stored_mb = self.plan.segment_frames * field_mb(self.plan)
        return reading_cost(self.plan, 0.03 * stored_mb + 0.005 * self.plan.segment_frames, stored_mb)


def imported(plan: Plan) -> list[ImportSegment]:
    return [ImportSegment(plan, k) for k in range(plan.span_steps(plan.whole_span)[1] // plan.segment_steps)]


@dataclass(frozen=True)
class ImportWind(Job):
    """A changing wind on a coarse grid, over one segment. Segments go on past the record, while the wind does."""

    cells: int
    index: int

    rule, script, revision = "import_wind", "import_wind.py", 1
    log_name, aids = "n{cells}_{path.stem}", ("index",)
    stored_as = "wind/n{cells}/{index:04}.nc"
    setting_meanings = dict.fromkeys(["time_ett", "offsets_ett"], "the wind's times")

    def _times(self) -> tuple[list[float], list[float]]:
        """Those that it stores, and the offsets from each over which it averages a wind that has more frames."""
        plan, length = self.plan, self.plan.config.fine.segment_ett
        assert plan.wind
        own, step = plan.wind.spacing_s / (plan.time_unit * ETT), plan.config.forecast.step_scale / self.cells / ETT
        count = max(1, round(length / min(max(own, _WIND_STEPS[0] * step), _WIND_STEPS[1] * step)))
        times = {round(min(length * (self.index + k / count), plan.wind_until_ett), 9) for k in range(count + 1)}
        samples = math.ceil(length / count / own - 1e-3)
        return sorted(times), [length / count * ((k + 0.5) / samples - 0.5) for k in range(samples)]

    def inputs(self) -> Inputs:
        plan, (times, offsets) = self.plan, self._times()
        assert plan.wind
        first, last = times[0] + offsets[0], times[-1] + offsets[-1]
        inputs: Inputs = {"index": [IndexSource(plan)], "own": [], "x": [], "y": []}
        for axis, spec in self.settings()["wind_stress"].items():
            if not isinstance(spec, str) and spec["file"]:
                spans = {path: plan.wind.spans.get(str(path)) for path in files_of(spec, [])}
                ends = {path: [*map(plan.ett_of, span)] for path, span in spans.items() if span}
                inputs[axis] = [path for path, end in ends.items() if end[0] < last - 1e-9 and end[1] > first + 1e-9]
            elif not isinstance(spec, str):
                files = plan.source_files_for(plan.schedule.step_at(max(first, 0)), plan.schedule.step_at(last))
                inputs["own"] = [*files["frames"], *files["mesh"]]
        return inputs

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return without_paths({**settings, "steady": None})  # which follows from the files

    def settings(self) -> Settings:
        plan, stress, (times, offsets) = self.plan, self.plan.config.physics.wind_stress, self._times()
        assert plan.wind
        assert stress
        scales = plan.source_scales or {}
        return {
            "source": source_keys(plan),
            "wind_stress": stress.model_dump(),
            "steady": plan.wind.steady,
            "epoch": plan.survey.epoch,
            "start_s": scales["start_s"],
            "place": [scales[key] for key in ("length_m", "west_m", "south_m", "longitudes", "latitudes")],
            "cells": self.cells,
            "time_ett": times,
            "offsets_ett": offsets,
        }

    def cost(self) -> Cost:
        times, offsets = self._times()
        seconds = len(times) * len(offsets) * (0.005 + 0.05 * field_mb(self.plan))
        return reading_cost(self.plan, seconds + 10 * field_mb(self.plan), len(times) * field_mb(self.plan, self.cells))


def winds(plan: Plan, cells: int, first_ett: float, last_ett: float) -> list[Job]:
    """The segments of a changing wind that cover these times, or the last that there is."""
    if not plan.wind:
        return []
    length = plan.config.fine.segment_ett
    last = max(0, math.ceil(min(last_ett, plan.wind_until_ett) / length - 1e-6) - 1)
    return [ImportWind(plan, cells, index) for index in range(min(int(first_ett / length + 1e-6), last), last + 1)]


@dataclass(frozen=True)
class DescribeSource(Job):
    rule, script = "describe_source", "describe_source.py"
    stored_as = "products/source.nc"

    def inputs(self) -> Inputs:
        return {"index": [IndexSource(self.plan)], "start": [FineStart(self.plan)], "segments": imported(self.plan)}

    def settings(self) -> Settings:
        wind = {"wind": self.plan.wind.note} if self.plan.wind else {}
        return self.plan.physics_settings | {"scales": self.plan.scales} | wind


def segment_holding(plan: Plan, step: int) -> Job:
    return (ImportSegment if plan.config.source else FineSegment)(plan, step // plan.segment_steps)


def segments(plan: Plan, span: str | None = None) -> list[Job]:
    """The segments that cover a span, or the whole record."""
    first, last = plan.span_steps(span or plan.whole_span)
    return [segment_holding(plan, step) for step in range(first - first % plan.segment_steps, last, plan.segment_steps)]
