"""What each coarse grid takes from the record: its physics, truth, noise modes and climate, and what it cannot hold."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.fine import (
    FineStart,
    asked_terms,
    field_setting,
    fits_physics,
    has_steady_wind,
    schedule_settings,
)
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings, paths_of
from saltflow.campaign.stages.record import segments, winds
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb
from saltflow.campaign.stages.source_index import IndexSource, ReadsSource, reading_cost, source_keys
from saltflow.geometry.checks import whole_multiple

RESOLVED_FLOW = {"unresolved": "filtered", "residual": "deconvolved"}

_MOST_FRAMES, _MOST_PAIRS = 100, 300


def land_settings(plan: Plan) -> Settings:
    """Tells a file apart from one of a release whose coarse land did not shrink."""
    return {} if plan.basin.wet is None else {"shrink_land": True}


def coarse_settings(plan: Plan, cells: int) -> Settings:
    grid = {"cells": cells, "ratio": plan.ratio(cells), **land_settings(plan)}
    return {**grid, "filter": plan.config.calibration.filter, "schedule": schedule_settings(plan)}


def _has_bottom(plan: Plan) -> bool:
    return bool(plan.config.source) and plan.config.physics.bottom not in (None, "flat")


@dataclass(frozen=True)
class FitPhysics(ReadsSource):
    """A source's physics on one coarse grid. That grid's truths carry it to the members and the filters."""

    cells: int

    rule, script, revision = "fit_physics", "fit_physics.py", 1
    stored_as = "calibration/physics_n{cells}.nc"

    def inputs(self) -> Inputs:
        plan = self.plan
        inputs: Inputs = {"start": [FineStart(plan)], "segments": segments(plan, plan.calibration_span), "index": []}
        inputs["winds"] = winds(plan, self.cells, 0, plan.until_ett)
        if _has_bottom(plan):
            grid, file = plan.source_files_for(0, 0), getattr(plan.config.physics.bottom, "file", None)
            inputs["index"], inputs["first"] = [IndexSource(plan)], grid["first"] + grid["mesh"]
            inputs["fields"] = [Path(file).expanduser()] if file else []
        return inputs

    def arguments(self, threads: int) -> dict[str, Any]:
        read = {role: paths_of(items) for role, items in self.inputs().items() if role not in ("first", "fields")}
        return read | {"output": self.path}

    def _span_steps(self) -> int:
        """From one of the source's frames to the next, if the samples fall on them; or else what is stored of that."""
        plan, source = self.plan, self.plan.config.source
        assert source
        gap_ett = plan.survey.gap_s / source.ett_seconds
        steps = max(1, plan.schedule.step_at(gap_ett))
        on_frames = all(
            whole_multiple(each, gap_ett) for each in (plan.config.fine.sample_every_ett, source.skip_ett or gap_ett)
        )
        return steps if on_frames else min(steps, plan.schedule.window_steps)

    def _steps(self) -> range:
        last = self.plan.span_steps(self.plan.calibration_span)[1]
        samples = self.plan.schedule.samples(0, last - max(0, self._span_steps() - self.plan.schedule.window_steps))
        return samples[:: math.ceil(len(samples) / _MOST_PAIRS)]

    def settings(self) -> Settings:
        plan, steps = self.plan, self._steps()
        settings = {
            **coarse_settings(plan, self.cells),
            "steps": [steps.start, steps.stop, steps.step],
            "span_steps": self._span_steps(),
            "fit": asked_terms(plan),
            "fits_coupling": plan.survey.fits_coupling,
            "steady_wind": has_steady_wind(plan),
            "length_unit": plan.length_unit,
            "time_unit": plan.time_unit,
            "has_units": plan.survey.has_units,
        }
        if _has_bottom(plan):
            settings |= {"bottom": field_setting(plan.config.physics.bottom), "source": source_keys(plan)}
        return settings

    def cost(self) -> Cost:
        pairs, coarse_mb = len(self._steps()), field_mb(self.plan, self.cells)
        usual = reading_cost(self.plan, 3 + pairs * (0.1 * field_mb(self.plan) + 5 * coarse_mb), 10 * coarse_mb)
        return Cost(usual.core_seconds, usual.memory_mb + (5 * pairs + 3000) * coarse_mb, usual.disk_mb)


@dataclass(frozen=True)
class PhysicsSummary(Job):
    cells: int

    rule, script = "physics", "summarise_physics.py"
    stored_as = "products/physics_n{cells}.nc"

    def inputs(self) -> Inputs:
        return {"physics": [FitPhysics(self.plan, self.cells)]}

    def settings(self) -> Settings:
        return {"scales": self.plan.scales}


def fitted_physics(plan: Plan, cells: int) -> list[Job]:
    """Empty where the config gives all of the physics."""
    return [FitPhysics(plan, cells)] if fits_physics(plan) or _has_bottom(plan) else []


def physics_products(plan: Plan) -> list[Job]:
    grids = sorted({*plan.resolutions, *(entry.cells for entry in plan.config.assimilations)})
    return [PhysicsSummary(plan, cells) for cells in grids if fitted_physics(plan, cells)]


@dataclass(frozen=True)
class Truth(Job):
    cells: int
    span: str

    rule, script, revision = "truth", "make_truth.py", 1
    stored_as = "truth/n{cells}/{span}.nc"
    log_name = "n{cells}_{span}"

    def inputs(self) -> Inputs:
        plan, physics = self.plan, fitted_physics(self.plan, self.cells)
        return {"start": [FineStart(plan)], "physics": physics, "segments": segments(plan, self.span)}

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
    stored_as = "displacements/n{cells}_{modes}/{span}.nc"
    log_name = "n{cells}_{modes}_{span}"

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
    stored_as = "calibration/n{cells}_{modes}.nc"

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
    stored_as = "calibration/unresolved_n{cells}.nc"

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
    stored_as = "truth/unsmoothed_n{cells}/{span}.nc"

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
    stored_as = "calibration/climate_n{cells}.nc"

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
