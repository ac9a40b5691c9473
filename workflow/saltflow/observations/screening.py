"""The checks of observations that need no forecast."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.records import Fate, Observations

LONGEST_GAP_ETT = 1000.0

_WALL_TOLERANCE = 1e-6


def screen(given: Observations, names: Array, height: float, period: tuple[float, float]) -> Observations:
    """With the fate of each that cannot be used. `names` are the stations', or empty."""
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
    _mark_duplicates(given, names, fate)
    usable = fate == Fate.ASSIMILATED
    times = np.unique(given.time_ett[usable])
    if len(gaps := np.flatnonzero(np.diff(times) > LONGEST_GAP_ETT)):
        raise InputError(
            f"nothing is observed between {times[gaps[0]]:g} and {times[gaps[0] + 1]:g} ett, and a gap may be at most "
            f"{LONGEST_GAP_ETT:g} ett; check those times and their units"
        )
    return replace(given, x=np.where(usable, x, given.x), y=np.where(usable, y, given.y), fate=fate)


def _mark_duplicates(given: Observations, names: Array, fate: Array) -> None:
    """A value that is repeated counts once. If one station gives two values for one thing, neither is trusted."""
    seen: dict[tuple[object, ...], int] = {}
    by_station: dict[tuple[object, ...], list[int]] = {}
    things = list(zip(*(c.tolist() for c in (given.time_ett, given.x, given.y, given.variable)), strict=True))
    order = np.lexsort((names.astype(str), given.error_std))
    for row in order[fate[order] == Fate.ASSIMILATED].tolist():
        if seen.setdefault((*things[row], given.value[row]), row) != row:
            fate[row] = Fate.DUPLICATE
        else:
            by_station.setdefault((*things[row], names[row]), []).append(row)
    fate[[row for rows in by_station.values() if len(rows) > 1 for row in rows]] = Fate.CONFLICTING_DUPLICATE


def withhold(given: Observations, names: Array, which: float | Sequence[str]) -> Observations:
    """Keep from the filter the stations named, or about that share. No station's lot depends on the others."""
    if isinstance(which, int | float):
        if not 0 <= which < 1:
            raise InputError(f"withhold must be a share below 1 or a list of stations, not {which!r}")
        keys = (name or f"{x:.6f} {y:.6f}" for name, x, y in zip(names, given.x, given.y, strict=True))
        chosen = np.array([zlib.crc32(key.encode()) * 2654435761 % 2**32 < which * 2**32 for key in keys], dtype=bool)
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
