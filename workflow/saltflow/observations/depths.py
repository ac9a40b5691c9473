"""Choosing among the depths that files hold."""

import numpy as np
import pandas as pd

from saltflow.errors import InputError
from saltflow.observations.layout.request import Depth, Request
from saltflow.observations.layout.rows import reject
from saltflow.observations.records import VARIABLES, Fate

PROFILE = ["origin", "station", "variable", "time", "x", "y"]


def checked(depth: Depth) -> tuple[float, ...]:
    """No number, one, or the two ends of a range."""
    try:
        ends = np.array([] if depth is None else depth, dtype=float).ravel()
    except (TypeError, ValueError):
        ends = np.array([np.nan])
    if isinstance(depth, bool) or len(ends) > 2 or not np.isfinite(ends).all() or (len(ends) == 1 and ends[0] < 0):
        raise InputError(f"depth must be metres below the surface, or a range such as [10, 30], not {depth!r}")
    return tuple(sorted(ends.tolist()))


def listed(depths: pd.Series) -> str:
    distinct = np.unique(depths.dropna().round(1))
    if len(distinct) > 30:
        return f"{len(distinct)} depths from {distinct[0]:g} to {distinct[-1]:g} m"
    return ", ".join(f"{depth:g}" for depth in distinct) + " m"


def are_mixed(rows: pd.DataFrame) -> bool:
    """Whether there are profiles, or depths further apart than tides and a leaning mooring explain."""
    rows = rows[(rows["rejected"] == "") & rows["depth"].notna() & rows["variable"].isin(VARIABLES)]
    if rows["depth"].nunique() < 2:
        return False
    site = [rows["station"], *(rows[axis].where(rows["station"] == "", 0) for axis in "xy")]
    by_station = rows["depth"].groupby(site).agg(["min", "max", "median"])
    return bool(
        (rows.groupby(PROFILE[1:])["depth"].nunique() > 1).any()
        or (by_station["max"] - by_station["min"] > np.maximum(5, 0.2 * by_station["median"])).any()
        or np.ptp(rows["depth"]) > max(20, 0.2 * rows["depth"].median())
    )


def _nearest(rows: pd.DataFrame, depth: float) -> pd.Series:
    """Each profile's nearest level, unless that is so far off that the level asked for must be missing there."""
    rows = rows.assign(off=(rows["depth"] - depth).abs(), profile=rows.groupby(PROFILE, dropna=False).ngroup())
    levels = rows.sort_values(["off", "depth"]).drop_duplicates(["profile", "depth"]).groupby("profile").head(2)
    two = levels.groupby("profile")["depth"].agg(["first", "last"])
    spacing = (two["first"] - two["last"]).abs().replace(0, np.nan).groupby(rows.groupby("profile")["origin"].first())
    reach = np.fmin(max(5.0, 0.1 * depth), 0.51 * rows["origin"].map(spacing.median()).astype(float))
    return (rows["depth"] == rows["profile"].map(two["first"])) & (rows["off"] <= reach)


def chosen(rows: pd.DataFrame, depth: Depth, request: Request) -> pd.DataFrame:
    """Without the rows at other depths. Sea level, and files that state no depth, are kept."""
    if not (ends := checked(depth)):
        if are_mixed(open_rows := rows[~rows["depth_chosen"]]):
            flow = open_rows[open_rows["variable"].isin(VARIABLES) & open_rows["depth"].notna()]
            origins = flow["origin"].unique()
            raise InputError(
                f"{', '.join(origins[:3])}{', ...' * (len(origins) > 3)}: the values lie at {listed(flow['depth'])}, "
                "which must not mix; set `depth` to one depth or to a range"
            )
        return rows
    of_flow = rows["variable"].isin(VARIABLES)
    stated = of_flow & rows["depth"].notna()
    given = rows[stated]
    kept = given["depth"].between(*ends) if len(ends) == 2 else _nearest(given, ends[0])
    asked = " to ".join(f"{end:g}" for end in ends)
    for origin, own in given[~kept.groupby(given["origin"]).transform("any").astype(bool)].groupby("origin"):
        lack = f"nothing lies at a depth of {asked} m; the values lie at {listed(own['depth'])}"
        if not kept.any():
            raise InputError(f"{origin}: {lack}; set `depth` to one of those or to a range")
        request.note(str(origin), lack)
    layered = rows["origin"].isin(given["origin"].unique())
    for origin in rows["origin"][of_flow & ~layered].unique():
        request.note(origin, f"it states no depth, so all its values are taken to be at {asked} m")
    rows = rows.copy()
    reject(rows, of_flow & layered & ~stated, Fate.MISSING_VALUE, "no depth")
    return rows.drop(given.index[~kept.to_numpy(bool)]).reset_index(drop=True)
