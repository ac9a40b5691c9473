"""The checks of observations that need no forecast, and the choice of those to withhold."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from saltflow.errors import InputError, duration, moment
from saltflow.geometry.grid import Array
from saltflow.observations.records import Fate, Observations

if TYPE_CHECKING:
    from saltflow.conventions.scales import Scales

LONGEST_GAP_ETT = 1000.0

_WALL_TOLERANCE = 1e-6
_SAME = ["time", "x", "y", "depth", "layer", "station"]


def within_walls(x: Array, y: Array, height: float) -> Array:
    return (x >= 0) & (x <= 1) & (y >= 0) & (y <= height)


def reject(rows: pd.DataFrame, which: Any, fate: Fate, detail: Any = "") -> None:
    """Gives those rows a reason, unless they have one."""
    if np.any(which):
        reason = fate.reason if isinstance(detail, str) and not detail else f"{fate.reason}: " + detail
        rows["rejected"] = rows["rejected"].mask(which & (rows["rejected"] == ""), reason)


def reject_duplicates(rows: pd.DataFrame, thing: list[str], among: Any = True) -> None:
    """A value that is repeated counts once. If one station gives two values for one thing, neither is trusted."""
    usable = rows[among & (rows["rejected"] == "")].sort_values(["error_std", "station"], kind="stable")
    repeated = usable.duplicated([*thing, "value"])
    conflicting = usable[~repeated].duplicated([*thing, "station"], keep=False)
    for fate, found in ((Fate.DUPLICATE, repeated), (Fate.CONFLICTING_DUPLICATE, conflicting)):
        reject(rows, rows.index.isin(found.index[found]), fate)


def paired(*parts: pd.DataFrame) -> pd.DataFrame:
    """Each `row` of one part beside any of the other from its station, time and place, in columns `<name>_other`."""
    one, other = (part.assign(row=part.index, repeat=part.groupby(_SAME, dropna=False).cumcount()) for part in parts)
    return one.merge(other, "left", on=[*_SAME, "repeat"], suffixes=("", "_other"))


def screen(model: pd.DataFrame, height: float, period: tuple[float, float]) -> None:
    """Rejects rows in the model's units that a filter cannot use. Those a hair outside a wall are put on it."""
    time, x, y = model["time"], model["x"].clip(0, 1), model["y"].clip(0, height)
    reject(model, model[["time", "x", "y", "value", "error_std"]].isna().any(axis=1), Fate.MISSING_VALUE)
    reject(model, np.hypot(x - model["x"], y - model["y"]) > _WALL_TOLERANCE, Fate.OUTSIDE_THE_BASIN)
    reject(model, ~time.between(*period), Fate.OUTSIDE_THE_PERIOD)
    reject_duplicates(model, ["time", "x", "y", "layer", "variable"])
    usable = model["rejected"] == ""
    model.loc[usable, "x"], model.loc[usable, "y"] = x, y
    times = np.unique(time[usable])
    if len(gaps := np.flatnonzero(np.diff(times) > LONGEST_GAP_ETT)):
        raise InputError(
            f"nothing is observed between {moment(times[gaps[0]], plain='{}')} and {moment(times[gaps[0] + 1])}, and "
            f"a gap may be at most {duration(LONGEST_GAP_ETT)}; check those times and their units"
        )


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
