"""Choosing among the depths that files hold, and placing each value in one of the model's layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from saltflow.errors import InputError
from saltflow.observations.records import VARIABLES, Depth, Fate, Request
from saltflow.observations.screening import reject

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


def first_few(texts: Any, most: int) -> str:
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "..."])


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


def chosen(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Without the rows at other depths. Sea level, and files that state no depth, are kept."""
    if not (ends := checked(request.depth)):
        if are_mixed(open_rows := rows[~rows["depth_chosen"]]):
            flow = open_rows[open_rows["variable"].isin(VARIABLES) & open_rows["depth"].notna()]
            raise InputError(
                f"{first_few(flow['origin'].unique(), 3)}: the values lie at {listed(flow['depth'])}, "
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
    reject(rows, of_flow & layered & ~stated, Fate.MISSING_VALUE, "no depth")
    return rows.drop(given.index[~kept.to_numpy(bool)]).reset_index(drop=True)


def in_one_layer(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """For a model that does not know how deep it is. Its rows must be of one depth, or `depth` must choose."""
    rows = chosen(rows, request)
    for origin, count in rows["layer"].groupby(rows["origin"]).nunique().items():
        if count > 1:
            request.note(str(origin), f"it has {count} layers, which all count as the model's only one")
    return rows.assign(layer=0.0)


def in_layers(rows: pd.DataFrame, count: int, thickness_m: Sequence[float] | None, request: Request) -> pd.DataFrame:
    """With each row's `layer`, as stated or else by depth. An interface is of the layer above, and sea level of 0."""
    if thickness_m is not None and len(thickness_m) != count:
        raise InputError(f"scales.thickness_m lists {len(thickness_m)} layers, but the basin has {count}")
    rows = rows if request.depth is None else chosen(rows, request)
    of_flow = rows["variable"].isin(VARIABLES)
    stated = of_flow & rows["layer"].notna()
    if len(wrong := rows[stated & ~rows["layer"].isin(range(count)) & (rows["rejected"] == "")]):
        origin, place, layer = wrong[["origin", "place", "layer"]].iloc[0]
        raise InputError(f"{origin}, {place}: there is no layer {layer:g}; number them from 0 (the top) to {count - 1}")
    layers = rows["layer"].where(stated)
    if (by_depth := of_flow & ~stated & rows["depth"].notna()).any():
        if thickness_m is None:
            raise InputError(
                f"{rows['origin'][by_depth].iloc[0]} gives depths, but the layers' thicknesses in metres are unknown; "
                "give each row a `layer`, or give the scales a thickness_m"
            )
        floors = np.cumsum(thickness_m)
        layers[by_depth] = np.searchsorted(floors, rows["depth"][by_depth])
        reject(rows, layers == count, Fate.OUTSIDE_THE_BASIN, f"below the last layer, which ends at {floors[-1]:g} m")
    placed = rows["origin"].isin(rows["origin"][layers.notna()].unique())
    reject(rows, of_flow & placed & layers.isna(), Fate.MISSING_VALUE, "no depth or layer")
    asked = checked(request.depth)
    usual = min(count - 1, int(np.searchsorted(np.cumsum(thickness_m), np.mean(asked)))) if asked and thickness_m else 0
    if count > 1:
        for origin in rows["origin"][of_flow & ~placed].unique():
            request.note(origin, f"it states no depth or layer, so its values are taken to be of layer {usual}")
    return rows.assign(layer=layers.fillna(usual).clip(0, count - 1).where(of_flow, 0.0))
