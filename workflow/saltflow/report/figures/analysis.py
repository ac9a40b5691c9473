"""How filters fared: cycle by cycle, in motion, and side by side."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import PowerNorm
from PIL import Image

from saltflow.files.netcdf import basin_of
from saltflow.geometry.grid import Array
from saltflow.products.parts import is_layered, layer_of
from saltflow.products.units import Units
from saltflow.products.variables import velocity
from saltflow.report.figures.charts import Chart, draw_charts
from saltflow.report.figures.maps import draw_speeds
from saltflow.report.figures.style import Drawn, Settings, of_top_layer

_ERRORS = ("unsmoothed_error", "unsmoothed_uncertainty", "unsmoothed_free_error", "unsmoothed_climate_error")
_SMOOTHED = ("analysis_error", "analysis_spread", "free_error", "free_spread", "climate_error")
_INNOVATIONS = ("innovation_rms", "innovation_expected", "residual_rms", "observation_error")
_WITHHELD = ("withheld_unsmoothed_rms", "withheld_unsmoothed_expected", "withheld_free_rms", "withheld_forecast_rms")
_TUNING = ("relaxation", "amplitude", "model_error", "acceptance")
_PARTICLES = ("effective_size", "stages")
_FRAMES = 30


def _charts(summary: xr.Dataset, units: Units) -> list[Chart]:
    """Those for which the filter has any series."""
    top = layer_of(summary)

    def chart(label: str, prefix: str, names: Sequence[str], unit: tuple[float, str] = (1.0, "")) -> Chart:
        known = {name: top[prefix + name] for name in names if prefix + name in top}
        curves = {each.long_name.split(": rms ")[1] if prefix else name: each for name, each in known.items()}
        return Chart(label, curves, unit, log="y" if prefix else "")

    charts = [chart("velocity", "velocity_", _ERRORS, units.speed)]
    charts.append(chart("smoothed velocity", "velocity_", _SMOOTHED, units.speed))
    for quantity in ("velocity", "streamfunction", "sea_level"):
        words, unit = quantity.replace("_", " "), units.quantity(quantity)
        charts.append(chart(f"innovations: {words}", f"{quantity}_", _INNOVATIONS, unit))
        charts.append(chart(f"withheld: {words}", f"{quantity}_", _WITHHELD, unit))
    charts += [chart("tuning", "", _TUNING), chart("count", "", _PARTICLES)]
    charts.append(chart("length", "", ["taper_length"], units.length))
    if is_layered(summary) and "velocity_unsmoothed_climate_error" in summary:
        ratios = (summary["velocity_unsmoothed_error"] / summary["velocity_unsmoothed_climate_error"]).T
        charts.append(Chart("error over the calibration mean's", {f"layer {k}": each for k, each in enumerate(ratios)}))
    return [each for each in charts if each.curves]


def draw_filter(products: list[xr.Dataset], settings: Settings) -> Iterator[tuple[Any, str]]:
    (summary,), (name,), units = products, settings["names"], Units.of(products[0])
    figure = draw_charts(_charts(summary, units), 2, units)
    lost = units.clock(summary["time_ett"].values)[summary["lost"].values > 0]
    for panel in figure.axes:
        panel.plot(lost, np.full(len(lost), 0.02), "k|", transform=panel.get_xaxis_transform())
    caption = (
        f"The filter {name}. Curves of velocity are rms values of one component. A filter that knows its error has "
        "innovations as large as it expects. Withheld stations are never assimilated."
    )
    if is_layered(summary):
        caption += " Errors against the record are those of the top layer, unless a layer is named."
    if len(lost):
        caption += " Black ticks mark the times at which the flow was lost."
    yield figure, caption
    frames, caption = animate(layer_of(summary), name, units)
    yield frames, caption + of_top_layer(summary)


def _shown_cycles(known: Array) -> Array:
    """The first few, in which the filter finds the flow, and then a run of the last."""
    return known if len(known) <= _FRAMES else np.concatenate([known[: _FRAMES // 3], known[-2 * _FRAMES // 3 :]])


def animate(summary: xr.Dataset, name: str, units: Units) -> tuple[Sequence[Image.Image], str]:
    scored = "velocity_analysis_error" in summary
    cycles = _shown_cycles(np.flatnonzero(summary[f"velocity_analysis_{'error' if scored else 'spread'}"].notnull()))
    shown, width = summary.isel(time_ett=cycles), units.length[0]
    flows, doubts = {"analysis": velocity(shown, "mean")}, {"uncertainty": velocity(shown, "uncertainty")}
    if scored:
        flows = {"record": velocity(shown, "truth")} | flows
        doubts = {"error": flows["analysis"] - flows["record"]} | doubts
    speeds = {title: np.nan_to_num(np.hypot(*each)) for title, each in (flows | doubts).items()}
    above, below = ({title: speeds[title].max(axis=0) for title in row} for row in (flows, doubts))
    figure = draw_speeds(basin_of(summary), above, below, units, widest=2.8)
    axes, canvas = figure.axes[: len(speeds)], FigureCanvasAgg(figure)
    for panel in axes[len(flows) :]:  # the first cycles are far less sure than the last; on this scale both can be read
        panel.images[0].set_norm(PowerNorm(0.5, *panel.images[0].get_clim()))
    marks = [axes[len(flows) - 1].plot([], [], marker, color="w", markersize=4)[0] for marker in ".x"]

    # Only what moves is drawn again, which is ten times as fast.
    clock, heading = axes[0].title, axes[0].get_title()
    clock.set_alpha(0)
    canvas.draw()
    clock.set_alpha(1)
    still, frames = canvas.copy_from_bbox(figure.bbox), []
    maps = [artist for panel in axes for artist in (*panel.images, *panel.collections)]
    site_cycle, x, y, withheld = (summary[f"site_{part}"].values for part in ("cycle", "x", "y", "withheld"))
    for frame, cycle in enumerate(cycles):
        for panel, fields in zip(axes, speeds.values(), strict=True):
            panel.images[0].set_data(units.speed[0] * fields[frame])
        for is_withheld, mark in enumerate(marks):
            here = (site_cycle == cycle) & (withheld == is_withheld)
            mark.set_data(width * x[here], width * y[here])
        clock.set_text(f"{heading} at {units.instant_text(float(shown['time_ett'][frame]))}")
        canvas.restore_region(still)
        for artist in (*maps, *marks, clock):
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    caption = f"The first and the last analyses of {name}, in motion: the unsmoothed flow."
    return frames, f"{caption} Dots are the stations that it assimilates; crosses are withheld."


def draw_filters(products: list[xr.Dataset], settings: Settings) -> Drawn:
    units, errors, ratios = Units(settings["scales"]), {}, {}
    for name, summary in zip(settings["names"], map(layer_of, products), strict=True):
        errors[name] = summary.get("velocity_unsmoothed_error", np.nan * summary["lost"])
        ratios[name] = summary["velocity_unsmoothed_uncertainty"] / errors[name]
    charts = Chart("error of velocity", errors, units.speed, log="y"), Chart("uncertainty over error", ratios, ideal=1)
    caption = "The rms error of each filter's unsmoothed velocity in open water, and its uncertainty over that."
    yield draw_charts(charts, 2, units), caption + of_top_layer(products[0])
