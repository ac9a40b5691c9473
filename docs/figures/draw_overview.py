"""Draws the pictures of docs/overview.md. Run it from the checkout, after docs/assimilation.md with `cells: 32`."""

from pathlib import Path

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import saltflow

BLUE, ORANGE = "#0072B2", "#D55E00"


def product(name):
    return xr.load_dataset(f"results/outlook/products/{name}.nc", decode_timedelta=False)


def save(figure, name):
    figure.savefig(Path(__file__).with_name(f"overview_{name}.png"), dpi=90)


def maps(titles):
    figure, axes = plt.subplots(1, 3, figsize=(9.5, 2.6), layout="constrained")
    for axis, title in zip(axes, titles, strict=True):
        axis.set(title=title, aspect="equal", xticks=[], yticks=[])
    return figure, axes


def draw_smoothing():
    flow = product("flow_n32").isel(time=-1)
    basin = saltflow.Basin(cells=32, height=0.75)
    sharpened = basin.velocity(basin.deconvolve(flow.streamfunction_truth.values) / float(flow.x[-1]))
    velocities = [(flow.u_fine, flow.v_fine), (flow.u_truth, flow.v_truth), sharpened]
    figure, axes = maps(["the fine flow", "smoothed, on the coarse grid", "deconvolved"])
    for axis, (u, v) in zip(axes, velocities, strict=True):
        shown = axis.imshow(np.hypot(u, v), origin="lower", extent=(0, 4, 0, 3), vmin=0, vmax=0.5)
    figure.colorbar(shown, ax=axes, label="speed (m/s)", shrink=0.85)
    save(figure, "smoothing")


def draw_modes():
    modes = product("modes_n32")
    figure, axes = maps([f"mode {number}" for number in (1, 2, 3)])
    for axis, mode in zip(axes, modes.zeta.values, strict=False):
        levels = np.linspace(-1, 1, 14) * abs(mode).max()
        axis.contourf(modes.x, modes.y, mode, levels, cmap="RdBu_r")
        axis.contour(modes.x, modes.y, mode, levels, colors="0.3", linewidths=0.4, linestyles="solid")
    save(figure, "modes")


def draw_mooring():
    """At the withheld mooring whose current varies most."""
    analysis, outlook = product("analysis_observed"), product("outlook_ahead")
    rows = analysis[["row_x", "row_y", "row_fate", "row_variable", "velocity_row_observed"]].to_dataframe()
    x, y = (
        rows.query("row_fate == 1 and row_variable == 0")
        .groupby(["row_x", "row_y"])
        .velocity_row_observed.std()
        .idxmax()
    )
    analysis, outlook = (
        each[[name for name in each if name.startswith("u_uns")]].interp(x=x, y=y) for each in (analysis, outlook)
    )
    veros = xr.open_dataset("gyre.snapshot.nc", decode_timedelta=False)
    veros["Time"] = pd.Timestamp("1900-01-01") + pd.to_timedelta(veros.Time.values, unit="D")
    actual = veros.u.sel(Time=slice(analysis.time[0], outlook.time[-1])).mean("zt").interp(xu=x / 1000, yt=y / 1000)

    figure, axis = plt.subplots(figsize=(9.5, 3), layout="constrained")
    mean, band = analysis.u_unsmoothed_mean, 2 * analysis.u_unsmoothed_uncertainty
    axis.plot(actual.Time, actual, color="black", label="the real current")
    axis.plot(analysis.time, analysis.u_unsmoothed_free_mean, ":", color="0.4", label="without observations")
    axis.plot(analysis.time, mean, color=BLUE, label="analyses")
    axis.fill_between(analysis.time, mean - band, mean + band, color=BLUE, alpha=0.2, linewidth=0)
    mean, band = outlook.u_unsmoothed_mean, 2 * outlook.u_unsmoothed_uncertainty
    axis.plot(outlook.time, mean, "o", color=ORANGE, label="outlook")
    axis.vlines(outlook.time.values, mean - band, mean + band, color=ORANGE)
    axis.xaxis.set_major_formatter(matplotlib.dates.DateFormatter("%d %b"))
    axis.set(ylabel="eastward current (m/s)")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    save(figure, "mooring")


draw_smoothing()
draw_modes()
draw_mooring()
