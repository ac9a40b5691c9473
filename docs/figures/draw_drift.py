"""Draws drift.gif, in the environment and from the forecasts of docs/drift.md:

python docs/figures/draw_drift.py island.snapshot.nc results/basin/forecasts/1900-11-01T000000.nc
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image
from scipy import ndimage

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import drift

DAYS, FINER = 40, 4
RELEASES_KM = [
    (130, 250),
    (150, 700),
    (330, 420),
    (390, 760),
    (520, 200),
    (660, 560),
    (800, 330),
    (860, 700),
    (1020, 430),
]
NIGHT, LAND, SHORE, FLOAT = "#0a1a2f", "#cfc5ab", "#8f866f", "#ffa630"
SEA = LinearSegmentedColormap.from_list("sea", ["#0d2440", "#14496e", "#1c7293", "#3aa0ad"])
SPEEDS = np.linspace(0, 0.32, 9)


def draw_sea(figure, now):
    axis = figure.add_axes((0, 0.07, 1, 0.93), xlim=(0, 1.2e6), ylim=(0, 9e5))
    axis.set_axis_off()
    x, y, u, v = now.x.values, now.y.values, now.U_mean.values, now.V_mean.values
    nearest_water = tuple(ndimage.distance_transform_edt(np.isnan(u), return_distances=False, return_indices=True))
    speed = ndimage.zoom(np.hypot(u, v)[nearest_water], FINER)
    shading = axis.contourf(speed, SPEEDS, extent=(*x[[0, -1]], *y[[0, -1]]), cmap=SEA, extend="max")
    some = np.s_[2::3, 2::3]
    lengths = np.sqrt(np.hypot(u, v))  # so that slow water shows its direction too
    axis.quiver(
        x[2::3],
        y[2::3],
        (u / lengths)[some],
        (v / lengths)[some],
        color="#8db8d2",
        scale=19,
        width=0.0015,
        headwidth=5,
        pivot="mid",
    )
    axis.contourf(x, y, now.land_binary_mask, [0.5, 1], colors=[LAND], zorder=2)
    axis.contour(x, y, now.land_binary_mask, [0.5], colors=[SHORE], linewidths=1, zorder=2)
    bar = figure.colorbar(
        shading, figure.add_axes((0.79, 0.04, 0.18, 0.015)), orientation="horizontal", ticks=[0, 0.1, 0.2, 0.3]
    )
    bar.ax.tick_params(colors="white", length=0, labelsize=9)
    figure.text(0.765, 0.035, "current, m/s", color="white", ha="right", va="center", size=11)
    axis.plot([7.3e5, 8.3e5], [3e4, 3e4], color=NIGHT, linewidth=2)
    axis.text(7.8e5, 4.2e4, "100 km", color=NIGHT, ha="center", size=10)
    return axis


def frame(forecast, clouds, true, step):
    """`clouds` and `true` are paths, as in drift.py."""
    figure = Figure(figsize=(7.6, 6.13), dpi=100, facecolor=NIGHT)
    axis = draw_sea(figure, forecast.sel(time=forecast.time[0] + np.timedelta64(round(step * drift.STEP), "s")))
    members, true = clouds[: step + 1].reshape(step + 1, -1), true[: step + 1]
    axis.plot(members.real, members.imag, color=FLOAT, linewidth=0.7, alpha=0.45)
    axis.plot(true.real, true.imag, color="white", linewidth=1.5)
    dot = {"marker": "o", "linestyle": "", "markeredgecolor": NIGHT, "markeredgewidth": 0.6}
    dots = [dot | {"color": FLOAT, "markersize": 6.5}, dot | {"color": "white", "markersize": 8}]
    for ends, style in zip((members[-1], true[-1]), dots, strict=True):
        axis.plot(ends.real, ends.imag, **style)
    labels = [f"floats in the {clouds.shape[1]} members", "true floats"]
    legend = {"ncols": 2, "frameon": False, "labelcolor": "white", "fontsize": 11, "handletextpad": 0.1}
    figure.legend(
        [Line2D([], [], **style) for style in dots], labels, loc="center left", bbox_to_anchor=(0, 0.035), **legend
    )
    figure.text(0.85, 0.945, f"day {step // drift.STEPS_A_DAY}", color=NIGHT, size=18, weight="bold")
    (canvas := FigureCanvasAgg(figure)).draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def main(record, path):
    forecast, starts = xr.open_dataset(path), np.array(RELEASES_KM) @ [1e3, 1e3j]
    clouds = drift.forecast_paths(path, starts, DAYS)
    true = drift.veros_paths(drift.open_veros(record), forecast.time.values[0], starts, DAYS)
    frames = [frame(forecast, clouds, true, step) for step in range(0, len(true), drift.STEPS_A_DAY)]
    # With one palette and no dither, a frame stores only what has changed.
    palette = frames[-1].quantize(48, Image.Quantize.FASTOCTREE)
    first, *others = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    milliseconds = [600, *[150] * (len(others) - 1), 2000]
    first.save(
        Path(__file__).with_name("drift.gif"), save_all=True, append_images=others, duration=milliseconds, loop=0
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
