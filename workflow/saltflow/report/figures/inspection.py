"""What `saltflow inspect` draws of a user's files: a frame of a flow, or the stations."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from saltflow.report.figures.style import COLOURS, legend_below

_MOST_LABELS = 30


def draw_frame(streamfunction: xr.DataArray) -> Figure:
    """The streamfunction, and its vorticity, in which a misread grid would show as stripes or noisy walls.

    Of several layers it draws the top one. Land, which is NaN, is grey.
    """
    title = ", top layer" if streamfunction.sizes.get("layer", 1) > 1 else ""
    streamfunction = streamfunction.isel(layer=0, missing_dims="ignore")
    psi, x, y = streamfunction.values, streamfunction["x"].values, streamfunction["y"].values
    vorticity = np.diff(psi, 2, axis=0)[:, 1:-1] / (y[1] - y[0]) ** 2 + np.diff(psi, 2)[1:-1] / (x[1] - x[0]) ** 2
    in_si = streamfunction.attrs["units"] != "1"
    size, unit = 1.0, ""
    if in_si:
        size, unit = (1e3, " (km)") if np.ptp(x) > 5e3 else (1, " (m)")
    figure = Figure(figsize=(11, 1 + 4.2 * min(1.5, np.ptp(y) / np.ptp(x))), dpi=110, layout="constrained")
    panels = [("streamfunction", " (m² s⁻¹)", psi, slice(None)), ("vorticity", " (s⁻¹)", vorticity, slice(1, -1))]
    for axes, (name, units, values, inside) in zip(figure.subplots(1, 2), panels, strict=True):
        limit = np.nanpercentile(np.abs(values), 99.5) or 1
        image = axes.pcolormesh(x[inside] / size, y[inside] / size, values, cmap="RdBu_r", vmin=-limit, vmax=limit)
        heading = name + units if in_si else name
        axes.set(title=heading + title, facecolor="0.7" if np.isnan(psi).any() else "w")
        axes.set(xlabel=f"x{unit}", ylabel=f"y{unit}", aspect="equal")
        figure.colorbar(image, ax=axes, shrink=0.8)
    time, seconds = streamfunction["time"], " s" if in_si else ""
    figure.suptitle(f"{time.values:.6g}{seconds}" if time.dtype.kind == "f" else str(time.values)[:19])
    return figure


def draw_stations(stations: pd.DataFrame) -> Figure:
    """From the columns `station`, `usable`, and `lon` and `lat` or `x` and `y`. A drifter's rows are in order."""
    figure = Figure((8, 6.5), dpi=110, layout="constrained")
    axes = figure.subplots()
    if "lon" in stations:
        x, y = stations["lon"], stations["lat"]
        x = x % 360 if np.ptp(x % 360) < np.ptp(x) - 1e-6 else x  # across the date line
        axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
        axes.set_aspect(1 / max(0.1, np.cos(np.radians(y.mean()))), adjustable="datalim")
    else:
        x, y = stations["x"], stations["y"]
        axes.set(xlabel="x", ylabel="y")
        axes.set_aspect(1, adjustable="datalim")
    size = float(np.clip(8000 / len(stations), 3, 36))
    kinds = (False, "all values rejected", COLOURS[1], "x"), (True, "usable values", COLOURS[0], "o")
    for usable, label, colour, marker in kinds:
        if (at := stations["usable"] == usable).any():
            axes.scatter(x[at], y[at], size, colour, marker=marker, linewidths=0.8, label=label)
    named = stations[stations["station"] != ""].groupby("station").groups
    for name, rows in named.items() if len(named) <= _MOST_LABELS else ():
        axes.plot(x[rows], y[rows], color=COLOURS[-1], linewidth=0.5, zorder=0)
        last = x[rows[-1]], y[rows[-1]]
        axes.annotate(str(name)[:24], last, (4, 4), textcoords="offset points", fontsize=8, parse_math=False)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=6)
    axes.grid(alpha=0.3)
    legend_below(figure, axes)
    return figure
