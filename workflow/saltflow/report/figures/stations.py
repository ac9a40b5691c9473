"""Where observations were made."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from saltflow.report.figures.style import COLOURS, legend_below

_MOST_LABELS = 30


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
