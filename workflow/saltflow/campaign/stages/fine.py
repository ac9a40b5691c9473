"""The fine run: spin-up, then the record, each in segments that restart from one another."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, spelt
from saltflow.campaign.stages.sizes import coast_set_up, field_mb, fine_work_mb, stepping
from saltflow.campaign.stages.start import FineStart

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan


class ScheduleSettings(TypedDict):
    dt: float
    sample_steps: int
    snapshot_steps: int
    window_steps: int


class FineSettings(TypedDict):
    cells: int
    height: float
    schedule: ScheduleSettings
    first: int
    last: int
    engine: str
    damping: float | list[float]
    beta: float
    coarsening: float  # the fine grid's cells over this one's


class RegridSettings(TypedDict):
    cells: int


def schedule_settings(plan: Plan) -> ScheduleSettings:
    values: Any = asdict(plan.schedule)
    return values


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

    def settings(self) -> FineSettings:
        plan, (first, last) = self.plan, self.steps()
        assert plan.damping is not None and plan.beta is not None  # only a source's are fitted
        return FineSettings(
            cells=self.cells,
            height=plan.height,
            schedule=schedule_settings(plan),
            first=first,
            last=last,
            engine=plan.config.fine.engine,
            damping=plan.damping,
            beta=plan.beta,
            coarsening=plan.config.fine.cells / self.cells,
        )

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

    @property
    def path(self) -> Path:
        return self.plan.fine_folder / "spin_up" / f"{spelt(self.index, '04')}.nc"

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

    @property
    def path(self) -> Path:
        return self.plan.fine_folder / "segments" / f"{spelt(self.index, '04')}.nc"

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

    @property
    def path(self) -> Path:
        return self.plan.fine_folder / "regridded" / f"{spelt(self.index, '04')}.nc"

    def inputs(self) -> Inputs:
        return {"start": [FineStart(self.plan)], "previous": [before_spin_up(self.plan, self.index)]}

    def settings(self) -> RegridSettings:
        return RegridSettings(cells=self.plan.config.fine.cells if self.index else self.plan.spin_up_legs[0].cells)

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
