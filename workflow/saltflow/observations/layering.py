"""The layer of each observed value, from its own `layer` or from its depth."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from saltflow.errors import InputError
from saltflow.observations import depths
from saltflow.observations.layout.request import Depth, Request
from saltflow.observations.layout.rows import reject
from saltflow.observations.records import VARIABLES, Fate


def in_one_layer(rows: pd.DataFrame, depth: Depth, request: Request) -> pd.DataFrame:
    """For a model that does not know how deep it is. Its rows must be of one depth, or `depth` must choose."""
    rows = depths.chosen(rows, depth, request)
    for origin, count in rows["layer"].groupby(rows["origin"]).nunique().items():
        if count > 1:
            request.note(str(origin), f"it has {count} layers, which all count as the model's only one")
    return rows.assign(layer=0.0)


def in_layers(
    rows: pd.DataFrame, count: int, thickness_m: Sequence[float] | None, depth: Depth, request: Request
) -> pd.DataFrame:
    """A stated layer comes before a depth. A depth on an interface belongs to the layer above, and sea level to 0."""
    if thickness_m is not None and len(thickness_m) != count:
        raise InputError(f"scales.thickness_m lists {len(thickness_m)} layers, but the basin has {count}")
    rows = rows.copy() if depth is None else depths.chosen(rows, depth, request).copy()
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
    asked = depths.checked(depth)
    usual = min(count - 1, int(np.searchsorted(np.cumsum(thickness_m), np.mean(asked)))) if asked and thickness_m else 0
    for origin in rows["origin"][of_flow & ~placed].unique() if count > 1 else ():
        request.note(origin, f"it states no depth or layer, so its values are taken to be of layer {usual}")
    return rows.assign(layer=layers.fillna(usual).clip(0, count - 1).where(of_flow, 0.0))
