"""How filters fared: cycle by cycle, in motion, and side by side."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from saltflow.files.netcdf import basin_of
from saltflow.geometry.grid import Array
from saltflow.products.parts import is_layered, layer_of
from saltflow.products.units import Units
from saltflow.products.variables import velocity
from saltflow.report.figures.charts import Chart, draw_charts
from saltflow.report.figures.maps import map_height, show_map
from saltflow.report.figures.style import SEQUENTIAL, Drawn, Settings, labelled, of_top_layer, panels

_ERRORS = {
    "unsmoothed_error": "unsmoothed: error",
    "unsmoothed_uncertainty": "unsmoothed: uncertainty",
    "unsmoothed_free_error": "free run: error",
    "unsmoothed_climate_error": "calibration mean: error",
}
_SMOOTHED = {
    "analysis_error": "analysis: error",
    "analysis_spread": "analysis: spread",
    "free_error": "free run: error",
    "free_spread": "free run: spread",
    "climate_error": "calibration mean: error",
}
_INNOVATIONS = {
    "innovation_rms": "observation minus forecast",
    "innovation_expected": "as the filter expects it",
    "residual_rms": "observation minus analysis",
    "observation_error": "error of the observations",
}
_WITHHELD = {
    "withheld_unsmoothed_rms": "minus unsmoothed analysis",
    "withheld_unsmoothed_expected": "as its uncertainty expects",
    "withheld_free_rms": "minus free run",
    "withheld_forecast_rms": "minus forecast",
}
_TUNING = {
    "relaxation": "relaxation",
    "amplitude": "noise amplitude",
    "model_error": "model error",
    "acceptance": "jitter moves accepted",
}
_PARTICLES = {"effective_size": "effective sample size", "stages": "tempering stages"}
_FRAMES = 30


def _charts(summary: xr.Dataset, units: Units) -> list[Chart]:
    """Those for which the filter has any series."""
    top = layer_of(summary)

    def chart(label: str, prefix: str, series: Mapping[str, str], unit: tuple[float, str] = (1.0, "")) -> Chart:
        curves = {text: top[prefix + name] for name, text in series.items() if prefix + name in top}
        return Chart(label, curves, unit, log="y" if prefix else "")

    charts = [chart("velocity", "velocity_", _ERRORS, units.speed)]
    charts.append(chart("smoothed velocity", "velocity_", _SMOOTHED, units.speed))
    for quantity in ("velocity", "streamfunction", "sea_level"):
        words, unit = quantity.replace("_", " "), units.quantity(quantity)
        charts.append(chart(f"innovations: {words}", f"{quantity}_", _INNOVATIONS, unit))
        charts.append(chart(f"withheld: {words}", f"{quantity}_", _WITHHELD, unit))
    charts += [chart("tuning", "", _TUNING), chart("count", "", _PARTICLES)]
    charts.append(chart("length", "", {"taper_length": "half-width of the taper"}, units.length))
    if is_layered(summary) and "velocity_unsmoothed_climate_error" in summary:
        ratios = (summary["velocity_unsmoothed_error"] / summary["velocity_unsmoothed_climate_error"]).T
        charts.append(Chart("error over the calibration mean's", {f"layer {k}": each for k, each in enumerate(ratios)}))
    return [each for each in charts if each.curves]


def _cycles(summary: xr.Dataset, name: str, units: Units) -> tuple[Figure, str]:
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
    return figure, caption


def draw_filter(products: list[xr.Dataset], settings: Settings) -> Iterator[tuple[Any, str]]:
    (summary,), (name,), units = products, settings["names"], Units(settings["scales"])
    yield _cycles(summary, name, units)
    frames, caption = animate(layer_of(summary), name, units)
    yield frames, caption + of_top_layer(summary)


def _shown_cycles(known: Array) -> Array:
    """The first few, in which the filter finds the flow, and then a run of the last."""
    return known if len(known) <= _FRAMES else np.concatenate([known[: _FRAMES // 3], known[-2 * _FRAMES // 3 :]])


def animate(summary: xr.Dataset, name: str, units: Units) -> tuple[Sequence[Image.Image], str]:
    scored = "velocity_analysis_error" in summary
    cycles = _shown_cycles(
        np.flatnonzero(summary["velocity_analysis_error" if scored else "velocity_analysis_spread"].notnull())
    )
    shown, (factor, unit), width, basin = summary.isel(time_ett=cycles), units.speed, units.length[0], basin_of(summary)
    mean = factor * np.nan_to_num(velocity(shown, "mean"))
    flows = {"analysis": np.hypot(*mean)}
    doubts = {"uncertainty": factor * np.hypot(*np.nan_to_num(velocity(shown, "uncertainty")))}
    if scored:
        truth = factor * np.nan_to_num(velocity(shown, "truth"))
        flows, doubts = {"record": np.hypot(*truth)} | flows, {"error": np.hypot(*(mean - truth))}
    (first, *_), (doubt,) = flows.values(), doubts.values()
    figure, (axes,) = panels(1, len(flows) + 1, (3.2 * (len(flows) + 1), 1.8 + map_height(basin, 2.8)))
    limit, most = np.percentile(first, 99.8) or 1, np.percentile(doubt, 99.8, axis=(1, 2)).max() or 1
    colours = [{"cmap": SEQUENTIAL, "vmin": 0, "vmax": limit}] * len(flows)
    # The first cycles are far less sure than the last. On a square-root scale both can be read.
    colours.append({"cmap": "Greys", "norm": PowerNorm(0.5, vmin=0, vmax=most)})
    images, marks = [], []
    for panel, (title, fields), scale in zip(axes, (flows | doubts).items(), colours, strict=True):
        images.append(show_map(panel, basin, fields[0], units, interpolation="bilinear", **scale))
        panel.set_title(title)
    for panel, colour in zip(axes[-2:], ("w", "#D55E00"), strict=True):
        marks += [panel.plot([], [], marker, color=colour, markersize=size)[0] for marker, size in ((".", 3), ("x", 4))]
    label = labelled("speed", unit)
    figure.colorbar(images[0], ax=axes[:-1], location="bottom", label=label, aspect=20 * len(flows), extend="max")
    label, ticks = labelled(f"velocity {title}", unit), MaxNLocator(3)  # few, as the scale crowds the larger ones
    figure.colorbar(images[-1], ax=axes[-1], location="bottom", label=label, ticks=ticks, extend="max")
    clock, heading, canvas = axes[0].title, axes[0].get_title(), FigureCanvasAgg(figure)

    # Only what moves is drawn again, which is ten times as fast.
    clock.set_alpha(0)
    canvas.draw()
    clock.set_alpha(1)
    land = [artist for panel in axes for artist in (*panel.images[1:], *panel.collections)]
    still, frames = canvas.copy_from_bbox(figure.bbox), []
    site_cycle, x, y, withheld = (summary[f"site_{part}"].values for part in ("cycle", "x", "y", "withheld"))
    for frame, cycle in enumerate(cycles):
        for image, fields in zip(images, (flows | doubts).values(), strict=True):
            image.set_data(fields[frame])
        for index, mark in enumerate(marks):
            here = (site_cycle == cycle) & (withheld == index % 2)
            mark.set_data(width * x[here], width * y[here])
        clock.set_text(f"{heading} at {units.instant_text(float(shown['time_ett'][frame]))}")
        canvas.restore_region(still)
        for artist in (*images, *land, *marks, clock):
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    beside = " beside the record" if scored else ""
    caption = (
        f"The first and the last analyses of {name}, in motion: the unsmoothed flow"
        f"{beside}. Dots are the stations that it assimilates; crosses are withheld."
    )
    return frames, caption


def draw_filters(products: list[xr.Dataset], settings: Settings) -> Drawn:
    units, errors, ratios = Units(settings["scales"]), {}, {}
    for name, summary in zip(settings["names"], map(layer_of, products), strict=True):
        errors[name] = summary.get("velocity_unsmoothed_error", np.nan * summary["lost"])
        ratios[name] = summary["velocity_unsmoothed_uncertainty"] / errors[name]
    charts = Chart("error of velocity", errors, units.speed, log="y"), Chart("uncertainty over error", ratios, ideal=1)
    caption = "The rms error of each filter's unsmoothed velocity in open water, and its uncertainty over that."
    yield draw_charts(charts, 2, units), caption + of_top_layer(products[0])
