"""Speeds and directions, as u and v."""

import numpy as np
import pandas as pd
from scipy.special import cosdg, sindg

from saltflow.observations.layout.request import Request
from saltflow.observations.layout.roles import POLAR

_SAME = ["time", "x", "y", "depth", "layer", "station"]


def as_components(rows: pd.DataFrame, origin: str, request: Request) -> pd.DataFrame:
    """A station that also gives u and v keeps those. Directions are clockwise from north."""
    free = ~rows["station"].isin(rows["station"][rows["variable"].isin(["u", "v"])].unique())
    is_speed, is_direction = free & (rows["variable"] == "speed"), free & rows["variable"].isin(POLAR[1:])
    if not is_speed.any() or not is_direction.any():
        return rows
    speeds, directions = (
        part.assign(repeat=part.groupby(_SAME, dropna=False).cumcount())
        for part in (rows[is_speed], rows[is_direction])
    )
    theirs = directions[[*_SAME, "repeat", "variable", "value", "value_units", "written_value", "rejected"]]
    pairs = speeds.merge(theirs, "left", on=[*_SAME, "repeat"], suffixes=("", "_d"))
    if (pairs["variable_d"] == "direction").any():
        request.note(
            origin, "its direction is taken as that towards which the water flows; if not, name it direction_from"
        )
    in_radians = pairs["value_units_d"].astype(str).str.lower().str.startswith("rad").to_numpy(bool)
    angle = np.where(in_radians, np.degrees(pairs["value_d"]), pairs["value_d"])
    speed = pairs["value"].where((pairs["value"] >= 0) & (np.abs(angle) <= 360))  # else one is a fill value
    speed = speed * np.where(pairs["variable_d"] == "direction from", -1, 1)
    shared = pairs[rows.columns].assign(
        rejected=pairs["rejected"].where(pairs["rejected"] != "", pairs["rejected_d"].fillna("")),
        written_value=[f"{a} at {b}" for a, b in zip(pairs["written_value"], pairs["written_value_d"], strict=True)],
    )
    components = [
        shared.assign(variable=name, value=speed * part(angle) + 0) for name, part in (("u", sindg), ("v", cosdg))
    ]
    return pd.concat([rows[~is_speed & ~is_direction], *components], ignore_index=True)
