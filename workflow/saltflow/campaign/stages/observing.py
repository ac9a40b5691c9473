"""A filter's observations, cut into blocks of time. Each block's job depends on its own observations alone."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.campaign.config.schema import Assimilation
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.calibration import coarse_settings, land_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings, as_json
from saltflow.campaign.stages.record import segment_holding
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.observations.cache import Screened, screened
from saltflow.observations.records import TIME_DECIMALS, Fate
from saltflow.system.paths import matching_files

NEAR_ETT = 0.005  # a frame this near to an analysis scores it, since the flow has hardly changed
_TWIN_ERRORS = {"velocity": 2e-3, "streamfunction": 1e-4, "height": 1e-4}
_HEIGHT_ERROR_M = 0.01
_MOST_TRACK_POINTS = 2000  # across the basin
_MOST_FRAMES = 40  # for the error of representation


@dataclass(frozen=True)
class Block:
    windows: list[list[float]]  # the times that are observed in each
    count: int  # of observations
    digest: str | None = None  # of the user's observations in it
    averaged: bool = False  # whether any window is

    @cached_property
    def times(self) -> list[float]:
        """Of its analyses."""
        return [window[-1] for window in self.windows]


def entry_named(plan: Plan, name: str) -> Assimilation:
    return next(entry for entry in plan.config.assimilations if entry.name == name)


def files_of(plan: Plan, name: str) -> list[Path]:
    return matching_files(entry_named(plan, name).observations or [])


def reading_settings(plan: Plan, name: str) -> Settings:
    entry = entry_named(plan, name)
    # Rounded as the observations' times are, or one at either end could fall outside.
    period = [time and round(time, TIME_DECIMALS) for time in (entry.first_ett or plan.until_ett, entry.last_ett)]
    settings: Settings = {
        **entry.model_dump(mode="json", include={"error_std", "withhold", "depth", "flags"}),
        "height": plan.height,
        "scales": plan.source_scales,
        "period": period,
    }
    if not plan.basin.plain:
        settings["basin"], settings["cells"] = plan.basin.shrinking.description, entry.cells
    return settings


@cache
def reading_of(plan: Plan, name: str) -> Screened:
    return screened(files_of(plan, name), reading_settings(plan, name))


def in_model_units(plan: Plan, values: Any, quantity: str) -> Array:
    """A config's numbers, which are SI with a source or a case in SI."""
    if not (scales := plan.source_scales):
        return np.asarray(values, dtype=float)
    from saltflow.observations import reading

    return reading.converted(np.asarray(values, dtype=float), quantity, "", None, reading.scales_from(scales))


def _twin_stations(plan: Plan, entry: Assimilation) -> int | list[list[float]]:
    if isinstance(entry.stations, int):
        return entry.stations
    from saltflow.observations import reading

    east, north = np.transpose(entry.stations).astype(float)
    x, y = places = np.array(reading.positions(east, north, reading.scales_from(plan.source_scales)))
    inside = (x >= 0) & (x <= 1) & (y >= 0) & (y <= plan.height)
    if not inside.all():
        raise InputError(f"the station at {list(entry.stations[inside.argmin()])} lies outside the basin")
    if plan.basin.wet is not None:
        for basin in (plan.basin, plan.basin.shrinking.coarser(entry.cells)):
            wet = basin.in_water(places, plan.height)
            if not wet.all():
                station = list(entry.stations[wet.argmin()])
                raise InputError(f"the station at {station} lies on land at {basin.cells} cells; move it")
    return places.T.tolist()


def _twin_every_ett(plan: Plan, entry: Assimilation) -> float:
    """A satellite's passes go to the nearest of the most frequent frames."""
    sample, snapshot = plan.config.fine.sample_every_ett, plan.config.fine.snapshot_every_ett
    return entry.every_ett or (min(sample, snapshot) if entry.tracks else sample)


def _orbit(plan: Plan, entry: Assimilation) -> dict[str, Any]:
    assert entry.tracks
    width = (plan.source_scales or {}).get("length_m", 1.0)
    spacing = entry.tracks.spacing / width if entry.tracks.spacing else 1 / entry.cells
    if not 1 / _MOST_TRACK_POINTS <= spacing <= plan.height:
        raise InputError(
            f"tracks.spacing must lie between {width / _MOST_TRACK_POINTS:g} and {width * plan.height:g}; "
            f"it is in {'metres' if plan.source_scales else 'basin widths'}"
        )
    return entry.tracks.model_dump() | {"spacing": spacing, "frames_ett": _twin_every_ett(plan, entry)}


def twin_settings(plan: Plan, name: str) -> Settings:
    """The fields of `Network`."""
    entry, errors = entry_named(plan, name), dict(_TWIN_ERRORS)
    for quantity, given in {"velocity": entry.error_std, "streamfunction": entry.streamfunction_error_std}.items():
        if given is not None:
            errors[quantity] = float(in_model_units(plan, given, quantity))
    if "height" in entry.variables:
        usual = _HEIGHT_ERROR_M if plan.source_scales else errors["height"]
        given = usual if entry.height_error_std is None else entry.height_error_std
        errors["height"] = abs(float(in_model_units(plan, given, "length")))
    twin: Settings = {
        "seed": plan.config.seed,
        "stations": _twin_stations(plan, entry),
        "withheld": entry.withheld_stations,
        "error_std": {variable: errors.get(variable, errors["velocity"]) for variable in entry.variables},
    }
    if entry.station_count:
        twin["count"] = entry.station_count
    if entry.layers != [0]:
        twin["layers"] = sorted(entry.layers)
    if entry.tracks:
        twin["tracks"] = _orbit(plan, entry)
    if plan.basin.wet is not None:
        twin["cells"] = entry.cells
    return twin


def _twin_times(plan: Plan, entry: Assimilation) -> list[float]:
    fine, schedule = plan.config.fine, plan.schedule
    first, every = (schedule.step_at(t) for t in (entry.first_ett or plan.until_ett, _twin_every_ett(plan, entry)))
    last = schedule.step_at(entry.last_ett or fine.record_ett)
    return [schedule.ett(step) for step in (first, *range(first - first % every + every, last + 1, every))]


def _by_block(plan: Plan, entry: Assimilation, times: Array, analysis_ett: Array) -> dict[int, list[list[float]]]:
    """A window belongs whole to the block in which it opens, so blocks change no number, and it never changes block."""
    gathered: dict[float, list[float]] = {}
    times, rows = np.unique(times, return_index=True)
    for time, end in zip(times.tolist(), analysis_ett[rows].tolist(), strict=True):
        gathered.setdefault(end, []).append(time)
    first_ett, grouped = entry.first_ett or plan.until_ett, dict[int, list[list[float]]]()
    for window in gathered.values():
        index = max(0, math.ceil((window[0] - first_ett) / entry.block_ett - 1e-7) - 1)
        grouped.setdefault(index, []).append(window)
    return grouped


def _in_time_for_forecasts(plan: Plan, entry: Assimilation, times: Array, analysis_ett: Array) -> Array:
    """A forecast needs an analysis at or before its start, so the first window is cut if one starts inside it."""
    early = times <= plan.starts[0] + 1e-6
    starts_inside = early[0] and analysis_ett[0] > times[early][-1]
    if starts_inside and entry.has_truth and any(plan.filter_of(each) == entry for each in plan.config.ensembles):
        return np.where(early, times[early][-1], analysis_ett)
    return analysis_ett


def _twin_counts(plan: Plan, entry: Assimilation) -> dict[float, int]:
    """Of the values at each time at which the filter is offered any."""
    twin, times = twin_settings(plan, entry.name), _twin_times(plan, entry)
    if not (entry.tracks or "cells" in twin):  # an estimate is enough, and spares the import of SciPy
        stations = twin["stations"] ** 2 if isinstance(twin["stations"], int) else len(twin["stations"])
        fields = sum(1 if variable == "height" else len(entry.layers) for variable in entry.variables)
        return dict.fromkeys(times, (twin.get("count", stations) + twin["withheld"]) * fields)
    from saltflow.assimilation.twin import Network

    network, counts = Network(**twin), {}
    for time in times if entry.tracks else times[:1]:
        rows = network.rows(time, plan.basin.shrinking)
        if (rows.fate == Fate.ASSIMILATED).any():
            counts[time] = len(rows)
    if not counts:
        raise InputError("none of its stations or tracks lies in water in its period; give it more, or station_count")
    return counts if entry.tracks else dict.fromkeys(times, counts[times[0]])


def _twin_blocks(plan: Plan, entry: Assimilation) -> dict[int, Block]:
    counts = _twin_counts(plan, entry)
    times = analysis_ett = np.array(list(counts))
    if entry.window_ett:
        from saltflow.observations import windows

        analysis_ett = _in_time_for_forecasts(plan, entry, times, windows.ends(times, entry.window_ett))
    grouped = _by_block(plan, entry, times, analysis_ett)
    return {
        index: Block(own, sum(counts[time] for window in own for time in window), averaged=bool(entry.average))
        for index, own in grouped.items()
    }


@cache
def blocks(plan: Plan, name: str) -> dict[int, Block]:
    """Those that hold observations, in order."""
    entry = entry_named(plan, name)
    if entry.observations is None:
        return _twin_blocks(plan, entry)
    from saltflow.assimilation import batches
    from saltflow.observations import windows

    given = reading_of(plan, name).observations
    seen, found = given[given.usable()], {}
    analysis_ett = _in_time_for_forecasts(plan, entry, seen.time_ett, windows.analysis_times(seen, entry.window_ett))
    may_average = entry.average is not False and entry.method != "none"
    if entry.method != "none":
        batches.check_sizes(seen, analysis_ett, entry.cells, plan.height, may_average)
    for index, gathered in _by_block(plan, entry, seen.time_ett, analysis_ett).items():
        first, last = gathered[0][0], gathered[-1][-1]
        inside = slice(seen.time_ett.searchsorted(first), seen.time_ett.searchsorted(last, "right"))
        own = seen[inside]
        by_window = (own[rows] for rows in windows.slices(analysis_ett[inside]))
        dense = (windows.is_dense(batch, entry.cells, plan.height) for batch in by_window)
        found[index] = Block(gathered, len(own), own.digest(), may_average and any(dense))
    return found


def stored_steps(plan: Plan, times: list[float], near_ett: float = NEAR_ETT) -> list[list[float]]:
    """For each of `times` that is near a frame of the record, the nearest frame's fine step and that time."""
    schedule, pairs = plan.schedule, []
    end = schedule.step_at(plan.config.fine.record_ett)
    for time in times:
        step = min(schedule.step_at(time), end)
        sample, snapshot = step - step % schedule.sample_steps, step - step % schedule.snapshot_steps
        around = min(step, sample + schedule.window_steps), sample + schedule.sample_steps
        stored = [each for each in (*around, snapshot, snapshot + schedule.snapshot_steps) if each <= end]
        distance, nearest = min((abs(schedule.ett(each) - time), each) for each in stored)
        if distance <= near_ett:
            pairs.append([nearest, time])
    return pairs


def segments_with(plan: Plan, steps: Any) -> list[Job]:
    """A segment's end is also the next one's start; the earlier is taken, so a longer record changes nothing."""
    return list(dict.fromkeys(segment_holding(plan, max(0, int(step) - 1)) for step in steps))


@dataclass(frozen=True)
class InBlocks(Job):
    assimilation: str
    block: int

    stored_as = "assimilation/{assimilation}/{rule}_{block:04}.nc"
    log_name = "{assimilation}_{block:04}"

    @property
    def entry(self) -> Assimilation:
        return entry_named(self.plan, self.assimilation)

    @property
    def own(self) -> Block:
        return blocks(self.plan, self.assimilation)[self.block]


@dataclass(frozen=True)
class Observe(InBlocks):
    rule, script, revision = "observe", "gather_observations.py", 1
    setting_meanings = dict.fromkeys(
        ("digest", "times", "windows"),
        "rows were added to the observations or changed, or their keys did, or an earlier release misread them",
    )

    def _steps(self) -> list[list[float]]:
        """Of a twin: each fine step and its time."""
        observed = [time for window in self.own.windows for time in window]
        return [] if self.entry.observations else stored_steps(self.plan, observed)

    def inputs(self) -> Inputs:
        return {"segments": segments_with(self.plan, (step for step, _ in self._steps()))}

    def settings(self) -> Settings:
        twin = None if self.entry.observations else twin_settings(self.plan, self.assimilation)
        windows = self.own.windows
        first_and_last = [windows[0][0], windows[-1][-1]]
        settings: Settings = {"times": first_and_last, "digest": self.own.digest, "twin": twin, "steps": self._steps()}
        gathered = [[round(each[k], TIME_DECIMALS) for k in (0, -1)] for each in windows if len(each) > 1]
        if gathered:
            settings["windows"] = gathered
        return settings | land_settings(self.plan)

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
    stored_as = "calibration/representation_n{cells}.nc"

    def _steps(self) -> list[int]:
        samples = self.plan.schedule.samples(*self.plan.span_steps(self.plan.calibration_span))
        return list(samples[:: math.ceil(len(samples) / _MOST_FRAMES)])

    def inputs(self) -> Inputs:
        return {"segments": segments_with(self.plan, self._steps())}

    def settings(self) -> Settings:
        return {**coarse_settings(self.plan, self.cells), "steps": self._steps()}

    def cost(self) -> Cost:
        return Cost(0.6 + len(self._steps()) * (0.01 + 0.02 * field_mb(self.plan)), 200 + fine_work_mb(self.plan, 20))
