"""What `saltflow inspect` does with observations: it describes them, or proposes the keys that lead to an outlook."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.campaign.checks import models
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.command_line import costs, sizing
from saltflow.campaign.command_line.printing import time_key
from saltflow.campaign.planning.plan import Plan, round_down
from saltflow.campaign.stages import observing
from saltflow.errors import InputError, at, moment
from saltflow.geometry.grid import Array
from saltflow.observations import depths, description, reading, screening
from saltflow.observations.records import Fate
from saltflow.report.figures import inspection
from saltflow.system.atomic import atomic_path
from saltflow.system.paths import matching_files

_KEYS = ("depth", "error_std", "flags", "calendar")
_FILTER = "observed"
_MOST_CALIBRATED = 0.9  # of the record; the report tests the noise on the rest
_FEWEST_FRAMES, _ENOUGH_FRAMES = 20, 100  # to calibrate on
_OUTLOOK_ETT = 3.0  # beyond which little skill is left
_CYCLES_IN_A_BLOCK, _MOST_BLOCKS = 50, 200
_FEWEST_TO_WITHHOLD, _WITHHELD = 10, 0.1
REMARKS = {
    "calibration.until": "the noise and the physics are fitted to the source up to here",
    "forecast.length": "of the outlook, which starts at the last observation",
    "assimilations.name": "of the filter, which corrects the model with the observations",
    "assimilations.cells": "across the basin, in the model that forecasts",
    "assimilations.error_std": "m/s, or m of sea level, for values that state no error",
    "assimilations.withhold": "this share of the stations only scores the filter",
    "assimilations.amplitude": "of the noise; found from trial forecasts in the calibration period",
    "assimilations.block": "one job, and the most that a crash can lose",
    "ensembles.name": "of the outlook",
    "ensembles.members": "runs that differ by chance; no more than the filter has",
    "ensembles.start": "from the filter's last estimate",
    "ensembles.noise": "random currents that change gradually, in place of those too small for the grid",
    "ensembles.deconvolve": "undo the coarse grid's smoothing before the run",
}


def are_observations(patterns: Sequence[str]) -> bool:
    files = matching_files(patterns)
    return bool(files) and all(map(description.holds_observations, files))


def options(keys: Mapping[str, Any]) -> dict[str, Any]:
    """From text such as `10,30` or `[good, suspect]`."""
    if unknown := sorted(keys.keys() - set(_KEYS)):
        raise InputError(f"observations take {', '.join(_KEYS)}, not {', '.join(unknown)}; for a model, add --as flow")
    found: dict[str, Any] = {key: re.split(r"[,:\s]+|(?<=\d)-", text.strip("[] ")) for key, text in keys.items()}
    try:
        if "depth" in keys:
            ends = [float(end) for end in found["depth"]]
            found["depth"] = ends[0] if len(ends) == 1 else ends
        if "error_std" in keys:
            found["error_std"] = float(keys["error_std"])
    except ValueError as error:
        raise InputError(f"depth and error_std take numbers, in m and m/s ({error})") from None
    if "calendar" in keys:
        found["calendar"] = keys["calendar"]
    return found


def findings(patterns: Sequence[str], keys: Mapping[str, Any], figure: Path) -> list[str]:
    found = description.contents(patterns, **options(keys))
    notes = description.sentences(found)
    if found.stations.empty:
        return notes
    try:
        with atomic_path(figure) as partial:
            inspection.draw_stations(found.stations).savefig(partial, format=figure.suffix[1:] or "png")
        return [*notes, f"The stations are mapped in {figure}."]
    except (OSError, ValueError) as error:
        return [*notes, f"No map is drawn ({error}); --figure names the file."]


@dataclass(frozen=True)
class Proposal:
    config: dict[str, Any]
    notes: list[str]
    warnings: list[str]


def _checked_notes(plan: Plan, patterns: Sequence[str], options: Mapping[str, Any]) -> list[str]:
    """Refuses files that need a depth or an error which the user has not given."""
    found = description.contents(patterns, calendar=(plan.source_scales or {}).get("calendar") or "standard", **options)
    takes_height = (plan.source_scales or {}).get("coriolis") is not None
    usable = found.table[(found.table["rejected"] == "") & ((found.table["variable"] != "height") | takes_height)]
    wanted = []
    found = replace(found, needs_depth=found.needs_depth and plan.basin.layer_count == 1)
    if found.needs_depth:
        wanted.append(f"lie at {depths.listed(usable['depth'])}: add --depth with one, or a range such as 10,30")
    if usable["error_std"].isna().groupby(found.rows["origin"]).all().any():
        wanted.append("state no error: add --error-std with the instrument's, in m/s (m for sea level), such as 0.02")
    if wanted:
        raise InputError("the observations " + "; and they ".join(wanted))
    return description.sentences(found)


def _read(plan: Plan, patterns: Sequence[str], options: Mapping[str, Any]) -> reading.Reading:
    usual = {"height": plan.height, "scales": plan.source_scales, "error_std": None, "withhold": 0.0}
    if not plan.basin.plain:
        usual |= {"basin": plan.basin.shrinking.description, "cells": plan.resolutions[0]}
    try:
        found = reading.read_as(matching_files(patterns), {**usual, "period": [0.0, None], **options})
        return replace(found, rows=None)  # which are large
    except InputError as error:
        raise InputError(plan.wording.line(error.marked)) from None


def _end_of_calibration(plan: Plan, times: Array) -> float:
    """Just before the observations. If that leaves too little, the earliest of them are given up."""
    fine, source = plan.config.fine, plan.config.source
    assert source
    frame = max(plan.survey.gap_s / source.ett_seconds, fine.sample_every_ett)
    least = min(_FEWEST_FRAMES * frame, plan.until_ett)
    end = min(times[0] - 1e-5, _MOST_CALIBRATED * fine.record_ett)
    if end < least:
        end = max(least, min(plan.until_ett, float(np.median(times))))
    if times[-1] <= least:
        raise InputError(
            plan.wording.line(
                f"the observations end {at(times[-1])}, but calibration needs the source until {moment(least)} or "
                "longer, and must come first; give later observations, or a source that begins earlier"
            )
        )
    snapshot = fine.snapshot_every_ett
    return round(round_down(end, snapshot if round_down(end, snapshot) >= max(least, 0.8 * end) else frame), 10)


def _block_ett(plan: Plan, times: Array) -> float:
    snapshot = plan.config.fine.snapshot_every_ett
    cycles = _CYCLES_IN_A_BLOCK * float(np.median(np.diff(times))) if len(times) > 1 else math.inf
    return snapshot * math.ceil(max(min(cycles, 10.0), np.ptp(times) / _MOST_BLOCKS) / snapshot - 1e-3)


def _rejections(plan: Plan, places: Array) -> Iterator[str]:
    """Those that only a basin and a period show."""
    given = observing.reading_of(plan, _FILTER)
    rows = given.observations
    for fate, why in (
        (Fate.OUTSIDE_THE_BASIN, "lie outside the basin"),
        (Fate.OUTSIDE_THE_PERIOD, "come before calibration ends"),
    ):
        if len(which := np.flatnonzero(rows.fate == fate)):
            yield f"The campaign also rejects {len(which):,} values that {why}. The first is {places[which[0]]}."
    keys = screening.station_keys(rows, given.stations)
    used, withheld = (rows.fate == fate for fate in (Fate.ASSIMILATED, Fate.WITHHELD))
    times = rows.time_ett[used | withheld]
    yield (
        f"The filter takes {used.sum():,} values from {len(set(keys[used]))} stations, and "
        f"{len(set(keys[withheld])) or 'no'} more are withheld to score it."
    )
    yield plan.wording.line(
        f"It runs from {moment(times.min(), plain='{}')} to {moment(times.max())}. The outlook goes on "
        f"until {moment(times.max() + plan.config.forecast.length_ett)}, in {plan.product('outlook_ahead')}."
    )


def _warnings(plan: Plan, times: Array) -> Iterator[str]:
    yield from models.warnings(plan)
    if early := int((times < plan.until_ett).sum()):
        yield (
            f"the observations begin too early to calibrate before them, so their first {early} of {len(times)} times "
            "are left out; a source that begins earlier would keep them"
        )
    if (frames := plan.calibration_frames) < _ENOUGH_FRAMES:
        yield f"calibration has only {frames} frames; {_ENOUGH_FRAMES} or more describe the noise better"


def proposed(base: Mapping[str, Any], patterns: Sequence[str], options: Mapping[str, Any]) -> Proposal:
    """`base` holds the source and the physics, and `options` any of depth, error_std and flags."""
    if absent := [pattern for pattern in patterns if not matching_files([pattern])]:
        raise InputError(f"--observations: nothing matches {absent[0]}")
    if (plan := plan_from([base])).noise_only:
        raise InputError(f"the source's {plan.survey.frames} frames are too few to forecast from; it needs ten or more")
    notes, given = _checked_notes(plan, patterns, options), _read(plan, patterns, options)
    usable = given.observations.usable()
    times = np.unique(given.observations.time_ett[usable])
    until = _end_of_calibration(plan, times)
    later = usable[given.observations.time_ett[usable] >= until]
    reporting = len(set(screening.station_keys(given.observations, given.stations)[later]))
    snapshot, cells = plan.config.fine.snapshot_every_ett, plan.resolutions[0]
    entry: dict[str, Any] = {
        "name": _FILTER,
        "observations": list(patterns),
        **options,
        "cells": cells,
        "amplitude": "fit",
    }
    if reporting >= _FEWEST_TO_WITHHOLD:
        entry["withhold"] = _WITHHELD
    model = {"noise": "correlated", "deconvolve": True, "amplitude": "fit"}
    length = snapshot * max(1, round(_OUTLOOK_ETT / snapshot))
    length = sizing.forecast_length(plan, length, plan.config.fine.record_ett)
    config = {
        **base,
        "calibration": time_key(plan, "until", until),
        "forecast": time_key(plan, "length", length) | {"order": 4},
        "assimilations": [entry | time_key(plan, "block", _block_ett(plan, times[times >= until]))],
        "ensembles": [{"name": "ahead", "cells": cells, "members": 16, "start": "analysis", **model}],
    }
    config = sizing.on_finest_grid(config)
    plan = plan_from([config])
    notes += [costs.timeline(plan), *_rejections(plan, given.places), sizing.note(plan)]
    return Proposal(config, notes, list(_warnings(plan, times)))
