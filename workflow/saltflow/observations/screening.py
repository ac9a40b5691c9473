"""The checks of observations that need no forecast, and the choice of those to withhold."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from saltflow.errors import InputError, duration, moment
from saltflow.geometry.grid import Array
from saltflow.observations.records import Fate, Observations

if TYPE_CHECKING:
    from saltflow.conventions.scales import Scales

LONGEST_GAP_ETT = 1000.0

_WALL_TOLERANCE = 1e-6


def within_walls(x: Array, y: Array, height: float) -> Array:
    return (x >= 0) & (x <= 1) & (y >= 0) & (y <= height)


def screen(given: Observations, names: Array, height: float, period: tuple[float, float]) -> Observations:
    """With the fate of each that cannot be used, if it has none yet. `names` are the stations', or empty."""
    fate = np.full(len(given), Fate.ASSIMILATED, dtype="i1")
    x, y = np.clip(given.x, 0, 1), np.clip(given.y, 0, height)
    faults = {
        Fate.OTHER_VARIABLE: given.variable < 0,
        Fate.MISSING_VALUE: np.isnan([given.time_ett, given.x, given.y, given.value, given.error_std]).any(axis=0),
        Fate.OUTSIDE_THE_BASIN: np.hypot(x - given.x, y - given.y) > _WALL_TOLERANCE,
        Fate.OUTSIDE_THE_PERIOD: (given.time_ett < period[0]) | (given.time_ett > period[1]),
        Fate.NEGATIVE_ERROR: given.error_std < 0,
    }
    for reason, found in reversed(faults.items()):
        fate[found] = reason
    fate = np.where(given.fate > Fate.WITHHELD, given.fate, fate)
    rows = pd.DataFrame(given.columns() | {"station": names})[fate == Fate.ASSIMILATED]
    for reason, labels in duplicates(rows, ["time_ett", "x", "y", "layer", "variable"]).items():
        fate[labels] = reason
    usable = fate == Fate.ASSIMILATED
    times = np.unique(given.time_ett[usable])
    if len(gaps := np.flatnonzero(np.diff(times) > LONGEST_GAP_ETT)):
        raise InputError(
            f"nothing is observed between {moment(times[gaps[0]], plain='{}')} and {moment(times[gaps[0] + 1])}, and "
            f"a gap may be at most {duration(LONGEST_GAP_ETT)}; check those times and their units"
        )
    return replace(given, x=np.where(usable, x, given.x), y=np.where(usable, y, given.y), fate=fate)


def duplicates(rows: pd.DataFrame, thing: list[str]) -> dict[Fate, pd.Index]:
    """A value that is repeated counts once. If one station gives two values for one thing, neither is trusted."""
    rows = rows.sort_values(["error_std", "station"], kind="stable")
    repeated = rows.duplicated([*thing, "value"])
    conflicting = rows[~repeated].duplicated([*thing, "station"], keep=False)
    return {Fate.DUPLICATE: rows.index[repeated], Fate.CONFLICTING_DUPLICATE: conflicting.index[conflicting]}


def station_keys(given: Observations, names: Array) -> Array:
    """A station is its name, wherever it drifts. One without a name is its position."""
    keys = [name or f"{x:.6f} {y:.6f}" for name, x, y in zip(names, given.x.tolist(), given.y.tolist(), strict=True)]
    return np.array(keys, dtype=object)


def _share_of(given: Observations, keys: Array, share: float) -> set[str]:
    """Stations draw lots as they first report, so that the share holds at every time and later rows change no lot."""
    usable = given.fate == Fate.ASSIMILATED
    firsts = pd.Series(given.time_ett[usable]).groupby(keys[usable]).min()
    chosen, count = list[str](), 0
    for _, newcomers in firsts.groupby(firsts):
        count += len(newcomers)
        due = min(math.floor(share * count + 0.5 + 1e-9), count - 1) - len(chosen)
        chosen += sorted(newcomers.index, key=lambda key: zlib.crc32(key.encode()) * 2654435761 % 2**32)[:due]
    return set(chosen)


def withhold(given: Observations, names: Array, which: float | Sequence[str]) -> Observations:
    """Keep from the filter the stations named, or that share of them, to the nearest station."""
    if isinstance(which, int | float):
        if not 0 <= which < 1:
            raise InputError(f"withhold must be a share below 1 or a list of stations, not {which!r}")
        if not which:
            return given
        names = station_keys(given, names)
        wanted = _share_of(given, names, which)
    else:
        wanted = {which} if isinstance(which, str) else set(map(str, which))
        if unknown := sorted(wanted - set(names)):
            raise InputError(f"withhold names {', '.join(unknown)}, but the observations have no such station")
    chosen = np.array([name in wanted for name in names], dtype=bool)
    return replace(given, fate=np.where(chosen & (given.fate == Fate.ASSIMILATED), Fate.WITHHELD, given.fate))


def tally(fate: Array) -> str:
    """Such as `missing value: 2, duplicate: 1`; empty if none was rejected."""
    counts = np.bincount(fate, minlength=len(Fate))
    return ", ".join(f"{each.reason}: {counts[each]}" for each in Fate if each > Fate.WITHHELD and counts[each])


def _rereadings(x: Array, y: Array, scales: "Scales | None") -> Iterator[tuple[str, Array, Array]]:
    """Each common slip, and the model's positions if it were put right."""
    if scales is None:
        yield "x and y may be swapped", y, x
        return
    if scales.on_the_globe:
        lon, lat = scales.to_degrees(x, y)
        yield "longitudes west may lack their minus sign", *scales.from_degrees(-lon, lat)
        yield "latitudes south may lack their minus sign", *scales.from_degrees(lon, -lat)
        yield "longitude and latitude may be swapped", *scales.from_degrees(lat, (lon + 180) % 360 - 180)
    corner, unit = np.array([[scales.west_m], [scales.south_m]]), np.array([[scales.length_m], [scales.y_unit_m]])
    given = corner + np.array([x, y]) * unit
    in_metres = {
        "they may be in basin widths, but a source needs metres": corner + given * scales.length_m,
        "kilometres may have been given as metres; if so, title the columns `x (km)` and `y (km)`": 1e3 * given,
        "metres may have been given as kilometres": given / 1e3,
        "x and y may be swapped": given[::-1],
        "they may count from the basin's corner, and not along the source's axes": corner + given,
    }
    for cause, meant in in_metres.items():
        yield cause, *(meant - corner) / unit


def likely_cause(x: Array, y: Array, height: float, scales: "Scales | None") -> str:
    """Of positions that do not lie where a user would have meant them to."""
    for cause, a, b in _rereadings(x, y, scales):
        if within_walls(a, b, height).mean() > 0.8 and (len(a) == 1 or max(np.ptp(a), np.ptp(b)) > 0.02):
            return cause
    if scales is None:
        return "without a source, x and y are in basin widths, from 0 to 1"
    return "check the units of the positions, and that the files are for this basin"


def misplacement(given: Observations, names: Array, height: float, cells: int, scales: "Scales | None") -> str | None:
    """A warning, if most stations miss the basin, or all crowd into the space of one coarse cell."""
    inside, outside = given.fate <= Fate.WITHHELD, given.fate == Fate.OUTSIDE_THE_BASIN
    keys = station_keys(given, names)
    within, placed = len(set(keys[inside])), inside | outside
    total = len(set(keys[placed]))
    x, y = given.x[placed], given.y[placed]
    if within < total / 2:
        return f"{total - within} of {total} stations lie outside the basin: {likely_cause(x, y, height, scales)}"
    crowded = within and max(np.ptp(given.x[inside]), np.ptp(given.y[inside])) < 1 / cells
    if crowded and (within > 1 or max(x.max(), y.max()) < 1 / cells):
        who = f"all {within} stations lie within one" if within > 1 else "the only station lies in the corner"
        return f"{who} cell of the {cells}-cell grid: {likely_cause(x, y, height, scales)}"
    return None
