"""Compares the tutorial's forecasts with Veros's own output, without saltflow. See docs/assimilation.md."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

veros = xr.open_dataset("gyre.snapshot.nc", decode_timedelta=False)
veros["Time"] = pd.Timestamp("1900-01-01") + pd.to_timedelta(veros.Time.values, unit="D")
veros = veros.isel(xu=slice(-1), yu=slice(-1))  # without the east and north walls, where Veros has no values


def actual(time):
    """Veros's depth-mean u and v at all its points, as one list of values."""
    return np.concatenate([veros[name].sel(Time=time).mean("zt").values.ravel() for name in "uv"])


def delivered(maps, statistic):
    """A forecast's U and V, interpolated linearly to the same points. Veros counts in km."""
    u = maps[f"U_{statistic}"].interp(x=1000 * veros.xu, y=1000 * veros.yt).transpose("yt", "xu")
    v = maps[f"V_{statistic}"].interp(x=1000 * veros.xt, y=1000 * veros.yu).transpose("yu", "xt")
    return np.concatenate([u.values.ravel(), v.values.ravel()])


rows = []
for path in sorted(Path("results/outlook/forecasts").glob("*.nc")):  # one for each end of the observations so far
    forecast = xr.open_dataset(path, decode_timedelta=False).swap_dims(time="lead")
    for days in (0, 10, 20, 30):
        maps = forecast.sel(lead=days).fillna(0)  # on land
        flow = actual(maps.time.values)
        misses = {
            "error": delivered(maps, "mean") - flow,
            "uncertainty": delivered(maps, "uncertainty"),
            "persistence": delivered(forecast.sel(lead=0).fillna(0), "mean") - flow,
        }
        rows.append({"days": days} | {name: np.mean(values**2) for name, values in misses.items()})

print("Root mean squares of one component, in mm/s:")
print((1000 * pd.DataFrame(rows).groupby("days").mean() ** 0.5).round(1))
