"""The fine run: its start, the spin-up and the record. The last two run in segments that restart from one another."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, Settings, paths_of
from saltflow.campaign.stages.sizes import coast_set_up, field_mb, fine_work_mb, stepping
from saltflow.campaign.stages.source_index import IndexSource, without_paths
from saltflow.model.physics import CONFIGURED_FIELDS, PAPER_VORTICITY, TERMS
from saltflow.sources.survey import files_of


def field_setting(field: Any, default: str | None = None) -> Any:
    if field is None or isinstance(field, str):
        return default if field is None else field
    return field.model_dump() | {"file": str(Path(field.file).expanduser())}


def _case(plan: Plan) -> Settings:
    """What a case of our own may have beyond the paper's. Numbers are in model units."""
    physics, ocean = plan.config.physics, plan.ocean
    width = ocean.width if ocean else 1.0
    disturbance = {
        "speed": (physics.perturbation or 0) * plan.time_unit / width,
        "size": ocean.eddy_size / width if ocean else 1 / 8,
        "seed": plan.config.fine.seed,
    }
    case = {
        "periodic": physics.periodic,
        "land": field_setting(physics.land) or None,
        "layers": plan.basin.description.get("layers"),
        "damping": plan.damping if isinstance(plan.damping, list) else None,  # if each layer has its own
        "per_pascal": ocean.acceleration_per_pascal * plan.time_unit**2 / width
        if ocean and physics.wind_stress
        else None,
        "disturbance": disturbance if physics.perturbation else None,
        "in_si": bool(ocean),
    }
    if ocean and ocean.coriolis and physics.floor:
        coriolis = ocean.coriolis * plan.time_unit
        case["bottom"] = {"depth": field_setting(physics.floor), "thickness": physics.depths, "coriolis": coriolis}
    return case


def _fields(plan: Plan) -> Settings:
    """The terms that the config gives as fields. One that is to be fitted is zero until then."""
    physics, settings = plan.config.physics, Settings()
    for key in CONFIGURED_FIELDS:
        term = TERMS[key]
        field = "0" if key in physics.fitted else field_setting(getattr(physics, key), term.default)
        if term.is_stated(field):
            settings[key] = field
            if term.metres:
                settings["length_unit"] = plan.length_unit
    return settings


def fits_physics(plan: Plan) -> bool:
    return bool(plan.config.physics.fitted or (plan.config.source and plan.survey.fits_coupling))


def asked_terms(plan: Plan) -> Settings:
    """A field that is to be fitted is true, and a number None."""
    return {key: key in plan.config.physics.fitted for key in CONFIGURED_FIELDS} | plan.physics_settings


def has_steady_wind(plan: Plan) -> bool:
    """One that changes is no part of the start."""
    return bool(plan.config.physics.wind_stress and not plan.wind)


def _reads_the_source(plan: Plan) -> bool:
    return bool(plan.config.source and (fits_physics(plan) or has_steady_wind(plan) or not plan.basin.plain))


@dataclass(frozen=True)
class FineStart(Job):
    rule, script, revision = "fine_start", "make_start.py", 1
    in_fine_folder, aids = True, ("index",)
    stored_as = "start.nc"

    def inputs(self) -> Inputs:
        plan, physics = self.plan, self.plan.config.physics
        stresses = [each for each in physics.stresses.values() if not (isinstance(each, str) or plan.wind)]
        winds = [path for each in stresses for path in files_of(each.model_dump(), [])]
        fields: Inputs = {"fields": [*plan.field_files, *winds]}
        if not _reads_the_source(plan):
            return fields | {"index": []}
        last = plan.schedule.step_at(plan.until_ett) if fits_physics(plan) else 0
        return {**fields, "index": [IndexSource(plan)], **plan.source_files_for(0, last)}

    def arguments(self, threads: int) -> dict[str, Any]:
        return {"index": paths_of(self.inputs()["index"]), "output": self.path}

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return without_paths(super().comparable(settings))

    def settings(self) -> Settings:
        plan, physics = self.plan, self.plan.config.physics
        settings = _fields(plan) | {
            "cells": plan.config.fine.cells,
            "height": plan.height,
            "vorticity": field_setting(physics.vorticity, PAPER_VORTICITY),
            "time_unit": plan.time_unit,
        }
        if plan.config.source and _reads_the_source(plan):
            settings["source"] = plan.config.source.model_dump(exclude={"files"})
        if physics.wind_stress and not plan.wind:
            settings["wind_stress"] = physics.wind_stress.model_dump()
        if fits_physics(plan):
            settings["fit"] = {"until_ett": plan.until_ett, **asked_terms(plan)}
        if plan.ocean or physics.periodic or physics.land or physics.perturbation:
            settings["case"] = _case(plan)
        return settings

    def cost(self) -> Cost:
        plan = self.plan
        fit_seconds = 30 * (0.3 + field_mb(plan)) if fits_physics(plan) else 0
        return Cost(2 + fit_seconds, 400 + fine_work_mb(plan, 40), 6 * field_mb(plan))


def schedule_settings(plan: Plan) -> Settings:
    return asdict(plan.schedule)


def _order(plan: Plan) -> Settings:
    return {} if plan.config.fine.order == 2 else {"order": plan.config.fine.order}


@dataclass(frozen=True)
class _Segment(Job):
    index: int

    script, revision = "run_fine.py", 1
    in_fine_folder = True

    def previous(self) -> Job:
        raise NotImplementedError

    def steps(self) -> tuple[int, int]:
        raise NotImplementedError

    @property
    def cells(self) -> int:
        return self.plan.config.fine.cells

    def inputs(self) -> Inputs:
        plan, previous = self.plan, self.previous()
        if (previous.cells if isinstance(previous, _Segment) else plan.config.fine.cells) != self.cells:
            previous = Regrid(plan, self.index if isinstance(self, SpinUp) else plan.spin_up_segments)
        start = FineStart(plan) if self.cells == plan.config.fine.cells else Regrid(plan, 0)
        return {"start": [start], "previous": [previous]}

    def settings(self) -> Settings:
        plan, (first, last) = self.plan, self.steps()
        return plan.physics_settings | {
            **_order(plan),
            "cells": self.cells,
            "height": plan.height,
            "schedule": schedule_settings(plan),
            "first": first,
            "last": last,
            "engine": plan.config.fine.engine,
            "coarsening": plan.config.fine.cells / self.cells,
        }

    def launch(self) -> Launch:
        fine = self.plan.config.fine
        ranks = -(-fine.ranks * self.cells // fine.cells)  # a coarser grid has work for fewer
        return Launch(fine.engine, ranks, fine.threads if fine.engine == "stencil" else 1)

    def arguments(self, threads: int) -> dict[str, Any]:
        return super().arguments(threads) | {"threads": threads}

    def cost(self) -> Cost:
        plan, fine = self.plan, self.plan.config.fine
        (first, last), ranks = self.steps(), self.launch().ranks
        steps = (last - first) * self.cells / fine.cells
        return Cost(*stepping(plan, fine.engine, self.cells, steps, ranks), 6 * field_mb(plan, self.cells))


@dataclass(frozen=True)
class SpinUp(_Segment):
    rule = "spin_up"
    stored_as = "spin_up/{index:04}.nc"

    def previous(self) -> Job:
        return before_spin_up(self.plan, self.index)

    def steps(self) -> tuple[int, int]:
        return self.plan.spin_up_legs[self.index][:2]

    @property
    def cells(self) -> int:
        return self.plan.spin_up_legs[self.index].cells


@dataclass(frozen=True)
class FineSegment(_Segment):
    rule = "fine_segment"
    stored_as = "segments/{index:04}.nc"

    def previous(self) -> Job:
        return before_segment(self.plan, self.index)

    def steps(self) -> tuple[int, int]:
        return self.index * self.plan.segment_steps, (self.index + 1) * self.plan.segment_steps

    def cost(self) -> Cost:
        run = super().cost()
        return replace(run, disk_mb=run.disk_mb + self.plan.segment_frames * field_mb(self.plan))


@dataclass(frozen=True)
class Regrid(Job):
    """The start of a leg of the spin-up, on that leg's grid."""

    index: int

    rule, script, revision = "regrid", "regrid_fine.py", 1
    in_fine_folder = True
    stored_as = "regridded/{index:04}.nc"

    def inputs(self) -> Inputs:
        return {"start": [FineStart(self.plan)], "previous": [before_spin_up(self.plan, self.index)]}

    def settings(self) -> Settings:
        plan = self.plan
        return {"cells": plan.config.fine.cells if self.index else plan.spin_up_legs[0].cells, **_order(plan)}

    def cost(self) -> Cost:
        plan, cells = self.plan, self.settings()["cells"]
        seconds = 1 + field_mb(plan) + coast_set_up(plan, plan.config.fine.cells)[0]
        return Cost(seconds, 200 + fine_work_mb(plan, 40), 7 * field_mb(plan, cells))


def before_spin_up(plan: Plan, index: int) -> Job:
    return SpinUp(plan, index - 1) if index else FineStart(plan)


def before_segment(plan: Plan, index: int) -> Job:
    return FineSegment(plan, index - 1) if index else before_spin_up(plan, plan.spin_up_segments)


def spin_up(plan: Plan) -> list[Job]:
    return [SpinUp(plan, index) for index in range(plan.spin_up_segments)]
