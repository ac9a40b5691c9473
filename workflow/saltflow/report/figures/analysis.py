"""How a filter fared, cycle by cycle."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from saltflow.report.figures.animation import animate
from saltflow.report.figures.style import Settings, line_style, of_top_layer, panels
from saltflow.report.units import Units, labelled, plain_log_ticks, time_axis
from saltflow.verification.parts import layer_of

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
    if summary.sizes.get("layer", 1) < 2 or "velocity_unsmoothed_climate_error" not in summary:
        return {}
    ratios = summary["velocity_unsmoothed_error"] / summary["velocity_unsmoothed_climate_error"]
    return {f"layer_{layer}": ratios.isel(layer=layer, drop=True) for layer in range(summary.sizes["layer"])}


def _cycles(summary: xr.Dataset, name: str, units: Units) -> tuple[Figure, str]:
    (factor, unit), by_layer, summary = units.speed, _over_climate(summary), layer_of(summary)
    summary = summary.assign(by_layer)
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
    caption += " Errors against the record are those of the top layer, unless a layer is named." * bool(by_layer)
    return figure, caption + " Black ticks mark the times at which the flow was lost." * bool(lost.any())


def draw(products: list[xr.Dataset], settings: Settings) -> Iterator[tuple[Any, str]]:
    (summary,), (name,), units = products, settings["names"], Units(settings["scales"])
    yield _cycles(summary, name, units)
    frames, caption = animate(layer_of(summary), name, units)
    yield frames, caption + of_top_layer(summary)
