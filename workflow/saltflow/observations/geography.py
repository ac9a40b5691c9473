"""Observed places and currents on the model's map: degrees, turned axes, a channel's join, and land."""

import numpy as np
import pandas as pd

from saltflow.conventions.scales import Scales
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.observations.layout.rows import reject
from saltflow.observations.records import Fate

_STEP_DEGREES = 1e-4
_LEAST_TURN = 0.02  # radians; a lone component may be turned by so little


def in_degrees(values: Array, units: str, scales: Scales) -> bool:
    """Bare numbers are degrees if the source's are; as metres, they would all lie against one wall."""
    return units == "degrees" or (not units and scales.on_the_globe and bool(np.median(np.abs(values)) <= 360))


def bearing_of_east(lon: Array, lat: Array, scales: Scales) -> Array:
    """In radians, anticlockwise from the model's x."""
    x, y = np.subtract(scales.from_degrees(lon + _STEP_DEGREES, lat), scales.from_degrees(lon - _STEP_DEGREES, lat))
    return np.arctan2(y * scales.y_unit_m, x * scales.length_m)


def turn(model: pd.DataFrame, angles: Array) -> None:
    """Eastward and northward currents become those along x and y. `angles` are each row's `bearing_of_east`."""
    currents = model["variable"].isin(["u", "v"]) & (angles != 0)
    usable = model[currents & (model["rejected"] == "") & model["value"].notna()]
    keys = ["station", "time", "x", "y", "depth", "layer"]
    usable = usable.assign(row=usable.index, repeat=usable.groupby([*keys, "variable"], dropna=False).cumcount())
    pairs = usable[usable["variable"] == "u"].merge(usable[usable["variable"] == "v"], on=[*keys, "repeat"])
    east, north = pairs["row_x"].to_numpy(), pairs["row_y"].to_numpy()
    cos, sin = np.cos(angles[east]), np.sin(angles[east])
    u, v, u_std, v_std = pairs[["value_x", "value_y", "error_std_x", "error_std_y"]].to_numpy(float).T
    model.loc[east, "value"], model.loc[north, "value"] = cos * u - sin * v, sin * u + cos * v
    model.loc[east, "error_std"] = np.hypot(cos * u_std, sin * v_std)
    model.loc[north, "error_std"] = np.hypot(sin * u_std, cos * v_std)
    alone = currents & ~model.index.isin([*east, *north]) & (np.abs(angles) > _LEAST_TURN)
    reject(model, alone, Fate.MISSING_VALUE, "the grid is turned here, so both components are needed")


def reject_on_land(model: pd.DataFrame, basin: Basin, fine: Basin | None, height: float) -> None:
    """Water that the filter's grid lacks counts as land: the nearest that it has may be another sea."""
    x, y = model["x"].to_numpy(), model["y"].to_numpy()
    inside = (x >= 0) & (x <= 1) & (y >= 0) & (y <= height)
    lost = f"in water on the fine grid, but not at {basin.cells} cells" if fine else ""
    for grid, detail in ((fine, ""), (basin, lost)):
        if grid and grid.wet is not None:
            dry = np.zeros(len(model), bool)
            dry[inside] = ~grid.in_water((x[inside], y[inside]), height)
            reject(model, dry, Fate.ON_LAND, detail)
