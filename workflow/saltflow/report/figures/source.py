"""One frame of another model's flow, as it was read."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure


def draw_frame(streamfunction: xr.DataArray) -> Figure:
    """The streamfunction, and its vorticity, in which a misread grid would show as stripes or noisy walls.

    Of several layers it draws the top one. Land, which is NaN, is grey.
    """
    title = ", top layer" * (streamfunction.sizes.get("layer", 1) > 1)
    streamfunction = streamfunction.isel(layer=0, missing_dims="ignore")
    psi, x, y = streamfunction.values, streamfunction["x"].values, streamfunction["y"].values
    vorticity = np.diff(psi, 2, axis=0)[:, 1:-1] / (y[1] - y[0]) ** 2 + np.diff(psi, 2)[1:-1] / (x[1] - x[0]) ** 2
    in_si = streamfunction.attrs["units"] != "1"
    size, unit = ((1e3, " (km)") if np.ptp(x) > 5e3 else (1, " (m)")) if in_si else (1, "")
    figure = Figure(figsize=(11, 1 + 4.2 * min(1.5, np.ptp(y) / np.ptp(x))), dpi=110, layout="constrained")
    panels = [("streamfunction", " (m² s⁻¹)", psi, slice(None)), ("vorticity", " (s⁻¹)", vorticity, slice(1, -1))]
    for axes, (name, units, values, inside) in zip(figure.subplots(1, 2), panels, strict=True):
        limit = np.nanpercentile(np.abs(values), 99.5) or 1
        image = axes.pcolormesh(x[inside] / size, y[inside] / size, values, cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.set(title=name + units * in_si + title, facecolor="0.7" if np.isnan(psi).any() else "w")
        axes.set(xlabel=f"x{unit}", ylabel=f"y{unit}", aspect="equal")
        figure.colorbar(image, ax=axes, shrink=0.8)
    time = streamfunction["time"]
    figure.suptitle(f"{time.values:.6g}{' s' * in_si}" if time.dtype.kind == "f" else str(time.values)[:19])
    return figure
