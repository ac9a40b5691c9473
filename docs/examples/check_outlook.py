"""Compares the tutorial's analyses and outlook with Veros's own output, without saltflow. See docs/assimilation.md."""

import numpy as np
import pandas as pd
import xarray as xr

veros = xr.open_dataset("gyre.snapshot.nc", decode_timedelta=False)
veros["Time"] = pd.Timestamp("1900-01-01") + pd.to_timedelta(veros.Time.values, unit="D")
veros = veros.isel(xu=slice(-1), yu=slice(-1))  # without the east and north walls, where Veros has no values
analysis, outlook = (
    xr.load_dataset(f"results/outlook/products/{name}.nc", decode_timedelta=False)
    for name in ("analysis_observed", "outlook_ahead")
)
last = analysis.isel(time=-1)


def actual(times):
    """Veros's depth-mean u and v at all its points, as one list of values."""
    return np.concatenate([veros[name].sel(Time=times).mean("zt").values.ravel() for name in "uv"])


def delivered(product, ending):
    """A product's u and v, interpolated linearly to the same points. Veros counts in km."""
    u = product[f"u_{ending}"].interp(x=1000 * veros.xu, y=1000 * veros.yt).transpose(..., "yt", "xu")
    v = product[f"v_{ending}"].interp(x=1000 * veros.xt, y=1000 * veros.yu).transpose(..., "yu", "xt")
    return np.concatenate([u.values.ravel(), v.values.ravel()])


def rms(values):
    """In mm/s."""
    return 1000 * np.sqrt(np.mean(values**2))


def scores(product):
    flow = actual(product.time.values)
    error, uncertainty = delivered(product, "unsmoothed_mean") - flow, delivered(product, "unsmoothed_uncertainty")
    return {
        "error": rms(error),
        "uncertainty": rms(uncertainty),
        "% within two": 100 * np.mean(abs(error) <= 2 * uncertainty),
        "smoothed error": rms(delivered(product, "mean") - flow),
        "flow": rms(flow),
    }


table = {"analyses, last 60 days": scores(analysis.isel(time=slice(-60, None))), "last analysis": scores(last)}
for days in (10, 20, 30):
    date = last.time.values + np.timedelta64(days, "D")
    persistence = rms(delivered(last, "unsmoothed_mean") - actual(date))
    table[f"outlook, {days} days"] = scores(outlook.sel(time=date)) | {"persistence": persistence}
print(pd.DataFrame(table).T.round(1).to_string(na_rep=""))
