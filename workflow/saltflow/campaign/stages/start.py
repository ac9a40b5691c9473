"""The forcing and the starting vorticity, on the fine grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

from saltflow.campaign.stages.job import Cost, Inputs, Job, paths_of
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb
from saltflow.campaign.stages.source_index import IndexSource, without_paths
from saltflow.model.physics import PAPER_FORCING, PAPER_VORTICITY

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan


class FitSettings(TypedDict):
    until_ett: float
    forcing: bool
    damping: float | list[float] | None  # in model units, where they are not fitted
    beta: float | None


class CaseSettings(TypedDict):
    """What a case of our own may have beyond the paper's. Numbers are in model units."""

    periodic: bool
    land: str | dict[str, Any] | None
    layers: dict[str, Any] | None
    damping: list[float] | None  # if each layer has its own
    per_pascal: float | None  # the acceleration that a wind stress gives
    disturbance: dict[str, Any] | None
    in_si: bool


class StartSettings(TypedDict):
    cells: int
    height: float
    forcing: str | dict[str, Any]
    vorticity: str | dict[str, Any]
    time_unit: float
    source: NotRequired[dict[str, Any]]  # these four only where they are used
    wind_stress: NotRequired[dict[str, Any]]
    fit: NotRequired[FitSettings]
    case: NotRequired[CaseSettings]


def _field(field: Any, default: str) -> Any:
    if field is None or isinstance(field, str):
        return default if field is None else field
    return field.model_dump() | {"file": str(Path(field.file).expanduser())}


def _case(plan: Plan) -> CaseSettings:
    physics, ocean = plan.config.physics, plan.ocean
    width = ocean.width if ocean else 1.0
    disturbance = {
        "speed": (physics.perturbation or 0) * plan.time_unit / width,
        "size": ocean.eddy_size / width if ocean else 1 / 8,
        "seed": plan.config.fine.seed,
    }
    return CaseSettings(
        periodic=physics.periodic,
        land=_field(physics.land, "") or None,
        layers=plan.basin.description.get("layers"),
        damping=plan.damping if isinstance(plan.damping, list) else None,
        per_pascal=ocean.acceleration_per_pascal * plan.time_unit**2 / width if ocean and physics.wind_stress else None,
        disturbance=disturbance if physics.perturbation else None,
        in_si=bool(ocean),
    )


def _fits(plan: Plan) -> bool:
    return bool(plan.config.physics.fitted or (plan.config.source and plan.survey.fits_coupling))


def _reads_the_source(plan: Plan) -> bool:
    return bool(plan.config.source and (_fits(plan) or plan.config.physics.wind_stress or not plan.basin.plain))


@dataclass(frozen=True)
class FineStart(Job):
    rule, script, revision = "fine_start", "make_start.py", 1
    in_fine_folder, aids = True, ("index",)

    @property
    def path(self) -> Path:
        return self.plan.fine_start

    def inputs(self) -> Inputs:
        plan, physics = self.plan, self.plan.config.physics
        winds = [Path(name).expanduser() for each in physics.stresses.values() if (name := getattr(each, "file", None))]
        fields: Inputs = {"fields": [*plan.field_files, *winds]}
        if not _reads_the_source(plan):
            return fields | {"index": []}
        last = plan.schedule.step_at(plan.until_ett) if _fits(plan) else 0
        return {**fields, "index": [IndexSource(plan)], **plan.source_files_for(0, last)}

    def arguments(self, threads: int) -> dict[str, Any]:
        return {"index": paths_of(self.inputs()["index"]), "output": self.path}

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return without_paths(super().comparable(settings))

    def settings(self) -> StartSettings:
        plan, physics = self.plan, self.plan.config.physics
        settings = StartSettings(
            cells=self.plan.config.fine.cells,
            height=self.plan.height,
            forcing="0" if physics.forcing == "fit" else _field(physics.forcing, PAPER_FORCING),
            vorticity=_field(physics.vorticity, PAPER_VORTICITY),
            time_unit=self.plan.time_unit,
        )
        if plan.config.source and _reads_the_source(plan):
            settings["source"] = plan.config.source.model_dump(exclude={"files"})
        if physics.wind_stress:
            settings["wind_stress"] = physics.wind_stress.model_dump()
        if _fits(plan):
            settings["fit"] = FitSettings(
                until_ett=plan.until_ett, forcing=physics.forcing == "fit", damping=plan.damping, beta=plan.beta
            )
        if plan.ocean or physics.periodic or physics.land or physics.perturbation:
            settings["case"] = _case(plan)
        return settings

    def cost(self) -> Cost:
        return Cost(
            2 + 30 * _fits(self.plan) * (0.3 + field_mb(self.plan)),
            400 + fine_work_mb(self.plan, 40),
            6 * field_mb(self.plan),
        )
