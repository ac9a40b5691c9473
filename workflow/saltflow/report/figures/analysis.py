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
from saltflow.report.figures.maps import map_height, show_map
from saltflow.report.figures.style import (
    SEQUENTIAL,
    Drawn,
    Settings,
    labelled,
    legend_below,
    line_style,
    of_top_layer,
    panels,
    plain_log_ticks,
    time_axis,
)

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


def _lines(panel: Any, summary: xr.Dataset, series: Mapping[str, str], factor: float, units: Units) -> None:
    for index, (name, label) in enumerate(series.items()):
        known = summary[name].dropna("time_ett")
        style = line_style(index) | ({"marker": ""} if len(known) > 20 else {})
        panel.plot(units.clock(known["time_ett"].values), factor * known, label=label, linewidth=1.1, **style)
    panel.legend(
        ncols=2 if len(series) < 7 else 4, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0.1
    )


def _over_climate(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each layer's unsmoothed velocity error over that of the mean flow, if there are several."""
    if not is_layered(summary) or "velocity_unsmoothed_climate_error" not in summary:
        return {}
    ratios = summary["velocity_unsmoothed_error"] / summary["velocity_unsmoothed_climate_error"]
    return {f"layer_{layer}": ratios.isel(layer=layer, drop=True) for layer in range(summary.sizes["layer"])}


def _cycles(summary: xr.Dataset, name: str, units: Units) -> tuple[Figure, str]:
    (factor, unit), by_layer = units.speed, _over_climate(summary)
    summary = layer_of(summary).assign(by_layer)
    shown = [("velocity", _ERRORS, labelled("velocity", unit), factor)]
    shown.append(("velocity", _SMOOTHED, labelled("smoothed velocity", unit), factor))
    for quantity in ("velocity", "streamfunction", "sea_level"):
        words, (scale, shown_unit) = quantity.replace("_", " "), units.quantity(quantity)
        shown.append((quantity, _INNOVATIONS, labelled(f"innovations: {words}", shown_unit), scale))
        shown.append((quantity, _WITHHELD, labelled(f"withheld: {words}", shown_unit), scale))
    shown += [("", _TUNING, "tuning", 1.0), ("", _PARTICLES, "count", 1.0)]
    shown.append(
        ("", {"taper_length": "half-width of the taper"}, labelled("length", units.length[1]), units.length[0])
    )
    shown.append(("", {name: name.replace("_", " ") for name in by_layer}, "error over the calibration mean's", 1.0))
    chosen = []
    for quantity, series, label, scale in shown:
        named = {f"{quantity}_{key}".lstrip("_"): text for key, text in series.items()}
        if present := {key: text for key, text in named.items() if key in summary}:
            chosen.append((present, label, scale, bool(quantity)))
    rows = (len(chosen) + 1) // 2
    figure, axes = panels(rows, 2, (10, 0.3 + 2.9 * rows))
    times, lost = units.clock(summary["time_ett"].values), summary["lost"].values > 0
    for panel, (series, label, scale, logarithmic) in zip(axes.flat, chosen, strict=False):
        _lines(panel, summary, series, scale, units)
        panel.set(ylabel=label, **({"yscale": "log"} if logarithmic else {"ylim": (0, None)}))
        time_axis(panel, units)
        if logarithmic:
            plain_log_ticks(panel.yaxis)
        if lost.any():
            panel.plot(times[lost], np.full(lost.sum(), 0.02), "k|", transform=panel.get_xaxis_transform())
    for panel in axes.flat[len(chosen) :]:
        panel.remove()
    caption = (
        f"The filter {name}. Curves of velocity are rms values of one component. A filter that knows its error has "
        "innovations as large as it expects. Withheld stations are never assimilated."
    )
    if by_layer:
        caption += " Errors against the record are those of the top layer, unless a layer is named."
    if lost.any():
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

    def velocity(kind: str) -> Array:
        return factor * np.nan_to_num([shown[f"{component}_unsmoothed_{kind}"].values for component in "uv"])

    flows, doubts = {"analysis": np.hypot(*velocity("mean"))}, {"uncertainty": np.hypot(*velocity("uncertainty"))}
    if scored:
        flows = {"record": np.hypot(*velocity("truth"))} | flows
        doubts = {"error": np.hypot(*(velocity("mean") - velocity("truth")))}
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
    figure, ((errors, ratios),) = panels(1, 2, (10, 4 + 0.06 * len(products)))
    units = Units(settings["scales"])
    factor, unit = units.speed
    for index, (name, summary) in enumerate(zip(settings["names"], map(layer_of, products), strict=True)):
        if "velocity_unsmoothed_error" in summary:
            error = summary["velocity_unsmoothed_error"].dropna("time_ett")
            style = line_style(index) | {"markevery": 0.15, "linewidth": 1.1}
            times = units.clock(error["time_ett"].values)
            errors.semilogy(times, factor * error, label=name, **style)
            ratios.plot(times, summary["velocity_unsmoothed_uncertainty"] / error, **style)
    ratios.axhline(1, color="k", linewidth=0.8)
    errors.set(ylabel=labelled("RMSE of velocity", unit))
    ratios.set(ylabel="uncertainty over error", ylim=(0, 2))
    for panel in (errors, ratios):
        time_axis(panel, units)
    legend_below(figure, errors, 4)
    caption = "The error of each filter's unsmoothed velocity, at the interior vertices, and its uncertainty over that."
    yield figure, caption + of_top_layer(products[0])
