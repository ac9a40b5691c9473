"""What `saltflow inspect` draws of a user's files: a frame of a flow, or the stations."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from saltflow.report.figures.style import COLOURS, DIVERGING, labelled, legend_below, panels

_MOST_LABELS = 30


def draw_frame(streamfunction: xr.DataArray) -> Figure:
    """The streamfunction, and its vorticity, in which a misread grid would show as stripes or noisy walls.

    Of several layers it draws the top one. Land, which is NaN, is grey.
    """
    title = ", top layer" if streamfunction.sizes.get("layer", 1) > 1 else ""
    psi, in_si = streamfunction.isel(layer=0, missing_dims="ignore"), streamfunction.attrs["units"] != "1"
    along_y, along_x = (
        (psi.shift({k: 1}) - 2 * psi + psi.shift({k: -1})) / float(psi[k][1] - psi[k][0]) ** 2 for k in "yx"
    )
    width, height = np.ptp(psi["x"].values), np.ptp(psi["y"].values)
    size, unit = (1e3, "km") if in_si and width > 5e3 else (1, "m" if in_si else "")
    figure, (row,) = panels(1, 2, (11, 1 + 4.2 * min(1.5, height / width)))
    fields = {("streamfunction", "m² s⁻¹"): psi, ("vorticity", "s⁻¹"): along_y + along_x}
    for axes, ((name, units), values) in zip(row, fields.items(), strict=True):
        limit = np.nanpercentile(np.abs(values), 99.5) or 1
        image = axes.pcolormesh(psi["x"] / size, psi["y"] / size, values, cmap=DIVERGING, vmin=-limit, vmax=limit)
        axes.set(title=labelled(name, units if in_si else "") + title, facecolor="0.7", aspect="equal")
        axes.set(xlabel=labelled("x", unit), ylabel=labelled("y", unit))
        figure.colorbar(image, ax=axes, shrink=0.8)
    time, seconds = streamfunction["time"], " s" if in_si else ""
    figure.suptitle(f"{time.values:.6g}{seconds}" if time.dtype.kind == "f" else str(time.values)[:19])
    return figure


def draw_stations(stations: pd.DataFrame) -> Figure:
    """From the columns `station`, `usable`, and `lon` and `lat` or `x` and `y`. A drifter's rows are in order."""
    figure, ((axes,),) = panels(1, 1, (8, 6.5))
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
