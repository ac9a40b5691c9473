"""Writes moorings.csv: 40 moorings in the Veros gyre, as if they were real. See docs/assimilation.md."""

import numpy as np
import pandas as pd
import xarray as xr

ERROR = 0.01  # m/s, of each instrument
DATES = pd.date_range("1901-03-01", "1901-05-31", freq="D")

veros = xr.open_dataset("gyre.snapshot.nc", decode_timedelta=False)
veros["Time"] = pd.Timestamp("1900-01-01") + pd.to_timedelta(veros.Time.values, unit="D")
flow = veros[["u", "v"]].sel(Time=DATES).mean("zt")

random = np.random.default_rng(1)
stations = {"station": [f"M{number:02}" for number in range(1, 41)]}
x, y = (xr.DataArray(random.uniform(30, size - 30, 40).round(), stations) for size in (1200, 900))  # km, as in Veros
seen = xr.Dataset({"x": 1000 * x, "y": 1000 * y, "u": flow.u.interp(xu=x, yt=y), "v": flow.v.interp(xt=x, yu=y)})

rows = seen.rename(Time="time").to_dataframe(["time", "station"])[["x", "y", "u", "v"]]
rows[["u", "v"]] += random.normal(0, ERROR, (len(rows), 2))
rows.assign(error_std=ERROR).round(4).to_csv("moorings.csv")
