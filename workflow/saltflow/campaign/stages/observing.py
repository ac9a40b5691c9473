"""A filter's observations, cut into blocks of time. Each block's job depends on its own observations alone."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from saltflow.campaign.stages.calibration import CoarseSettings, coarse_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job, as_json, spelt
from saltflow.campaign.stages.record import segment_holding
from saltflow.campaign.stages.sizes import field_mb
from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.system.paths import matching_files

if TYPE_CHECKING:
    from saltflow.campaign.config.assimilation import Assimilation
    from saltflow.campaign.planning.plan import Plan
    from saltflow.observations.reading import Reading

_TWIN_ERRORS = {"velocity": 2e-3, "streamfunction": 1e-4}
_MOST_FRAMES = 40  # for the error of representation


class ReadingSettings(TypedDict):
    height: float
    scales: dict[str, Any] | None
    error_std: float | None
    withhold: float | list[str]
    period: list[float | None]
    depth: float | list[float] | None
    flags: list[str] | None


class TwinSettings(TypedDict):
    seed: int
    stations: int | list[list[float]]
    withheld: int
    error_std: dict[str, float]  # by variable


class ObserveSettings(TypedDict):
    times: list[float]  # the first and the last
    digest: str | None  # of the user's observations in that time
    twin: TwinSettings | None
    steps: list[list[float]]  # of a twin: each fine step and its time


class RepresentationSettings(CoarseSettings):
    steps: list[int]


@dataclass(frozen=True)
class Block:
    times: list[float]
    count: int  # of observations
    digest: str | None = None


def entry_named(plan: Plan, name: str) -> Assimilation:
    return next(entry for entry in plan.config.assimilations if entry.name == name)


def files_of(plan: Plan, name: str) -> list[Path]:
    return matching_files(entry_named(plan, name).observations or [])


def reading_settings(plan: Plan, name: str) -> ReadingSettings:
    entry = entry_named(plan, name)
    period = [entry.first_ett or plan.until_ett, entry.last_ett]
    return ReadingSettings(
        height=plan.height,
        scales=plan.source_scales,
        error_std=entry.error_std,
        withhold=entry.withhold,
        period=period,
        depth=list(entry.depth) if isinstance(entry.depth, tuple) else entry.depth,
        flags=entry.flags,
    )


@cache
def reading_of(plan: Plan, name: str) -> Reading:
    from saltflow.observations import reading

    # The rows as they were written are large, and only the list of rejections needs them.
    return replace(reading.read_as(files_of(plan, name), reading_settings(plan, name)), rows=None)


def in_model_units(plan: Plan, values: Any, quantity: str) -> Array:
    """A config's numbers, which are SI with a source."""
    if not plan.config.source:
        return np.asarray(values, dtype=float)
    from saltflow.observations import reading

    return reading.converted(
        np.asarray(values, dtype=float), quantity, "", None, reading.scales_from(plan.source_scales)
    )


def twin_settings(plan: Plan, name: str) -> TwinSettings:
    entry, errors = entry_named(plan, name), dict(_TWIN_ERRORS)
    for quantity, given in {"velocity": entry.error_std, "streamfunction": entry.streamfunction_error_std}.items():
        if given is not None:
            errors[quantity] = float(in_model_units(plan, given, quantity))
    stations: Any = entry.stations
    if not isinstance(stations, int):
        x, y = (in_model_units(plan, along, axis) for along, axis in zip(np.transpose(stations), "xy", strict=True))
        if len(outside := np.flatnonzero((x < 0) | (x > 1) | (y < 0) | (y > plan.height))):
            raise InputError(f"the station at {list(stations[outside[0]])} lies outside the basin")
        stations = np.transpose([x, y]).tolist()
    by_variable: dict[str, float] = {variable: errors.get(variable, errors["velocity"]) for variable in entry.variables}
    return TwinSettings(
        seed=plan.config.seed, stations=stations, withheld=entry.withheld_stations, error_std=by_variable
    )


def _twin_times(plan: Plan, entry: Assimilation) -> list[float]:
    fine, schedule = plan.config.fine, plan.schedule
    first, every = (
        schedule.step_at(t) for t in (entry.first_ett or plan.until_ett, entry.every_ett or fine.sample_every_ett)
    )
    last = schedule.step_at(entry.last_ett or fine.record_ett)
    return [schedule.ett(step) for step in (first, *range(first - first % every + every, last + 1, every))]


def _by_block(times: Any, first_ett: float, block_ett: float) -> dict[int, list[float]]:
    grouped: dict[int, list[float]] = {}
    for time in times:
        grouped.setdefault(max(0, math.ceil((time - first_ett) / block_ett - 1e-7) - 1), []).append(float(time))
    return grouped


@cache
def blocks(plan: Plan, name: str) -> dict[int, Block]:
    """Those that hold observations, in order."""
    entry = entry_named(plan, name)
    cut = entry.first_ett or plan.until_ett, entry.block_ett
    if entry.observations is None:
        twin = twin_settings(plan, name)
        stations = twin["stations"] ** 2 if isinstance(twin["stations"], int) else len(twin["stations"])
        count = (stations + twin["withheld"]) * len(entry.variables)
        return {k: Block(times, count * len(times)) for k, times in _by_block(_twin_times(plan, entry), *cut).items()}
    given = reading_of(plan, name).observations
    seen, found = given[given.usable()], {}
    for index, times in _by_block(np.unique(seen.time_ett), *cut).items():
        own = seen.between(times[0], times[-1])
        found[index] = Block(times, len(own), own.digest())
    return found


def stored_steps(plan: Plan, times: list[float]) -> list[list[float]]:
    """The fine step and the time of each of `times` at which the record holds a frame."""
    schedule, pairs = plan.schedule, []
    for time in times:
        step = schedule.step_at(time)
        stored = step % schedule.sample_steps == 0 or step % schedule.snapshot_steps == 0
        if stored and abs(schedule.ett(step) - time) < 1e-4 and time <= plan.config.fine.record_ett:
            pairs.append([step, time])
    return pairs


def segments_with(plan: Plan, steps: Any) -> list[Job]:
    """A segment's end is also the next one's start; the earlier is taken, so a longer record changes nothing."""
    return list(dict.fromkeys(segment_holding(plan, max(0, int(step) - 1)) for step in steps))


@dataclass(frozen=True)
class InBlocks(Job):
    assimilation: str
    block: int

    @property
    def path(self) -> Path:
        return self.plan.results / "assimilation" / self.assimilation / f"{self.rule}_{spelt(self.block, '04d')}.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"{self.assimilation}_{spelt(self.block, '04d')}.log"

    @property
    def entry(self) -> Assimilation:
        return entry_named(self.plan, self.assimilation)

    @property
    def own(self) -> Block:
        return blocks(self.plan, self.assimilation)[self.block]


@dataclass(frozen=True)
class Observe(InBlocks):
    rule, script, revision = "observe", "gather_observations.py", 1

    def _steps(self) -> list[list[float]]:
        return [] if self.entry.observations else stored_steps(self.plan, self.own.times)

    def inputs(self) -> Inputs:
        return {"segments": segments_with(self.plan, (step for step, _ in self._steps()))}

    def settings(self) -> ObserveSettings:
        twin = None if self.entry.observations else twin_settings(self.plan, self.assimilation)
        times = [self.own.times[0], self.own.times[-1]]
        return ObserveSettings(times=times, digest=self.own.digest, twin=twin, steps=self._steps())

    def arguments(self, threads: int) -> dict[str, Any]:
        # The user's files are not inputs, or a row added to them would rerun every block.
        plan, name = self.plan, self.assimilation
        return super().arguments(threads) | {
            "files": files_of(plan, name),
            "how": as_json(reading_settings(plan, name)),
        }

    def cost(self) -> Cost:
        rows = sum(block.count for block in blocks(self.plan, self.assimilation).values()) if self.own.digest else 0
        seconds = 0.6 + 5e-5 * rows + 0.01 * len(self._steps()) * field_mb(self.plan)
        return Cost(seconds, 200 + 2e-3 * rows + 20 * field_mb(self.plan), 0.02 + 5e-5 * self.own.count)


@dataclass(frozen=True)
class Representation(Job):
    cells: int

    rule, script, revision = "representation", "measure_representation.py", 1

    @property
    def path(self) -> Path:
        return self.plan.results / "calibration" / f"representation_n{self.cells}.nc"

    def _steps(self) -> list[int]:
        samples = self.plan.schedule.samples(*self.plan.span_steps(self.plan.calibration_span))
        return list(samples[:: math.ceil(len(samples) / _MOST_FRAMES)])

    def inputs(self) -> Inputs:
        return {"segments": segments_with(self.plan, self._steps())}

    def settings(self) -> RepresentationSettings:
        return {**coarse_settings(self.plan, self.cells), "steps": self._steps()}

    def cost(self) -> Cost:
        return Cost(0.6 + len(self._steps()) * (0.01 + 0.02 * field_mb(self.plan)), 200 + 20 * field_mb(self.plan))
