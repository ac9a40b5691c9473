"""Several filters side by side."""

import xarray as xr

from saltflow.report.figures.style import Drawn, Settings, legend_below, line_style, of_top_layer, panels
from saltflow.report.units import Units, labelled, time_axis
from saltflow.verification.parts import layer_of


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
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
    yield (
        figure,
        "The error of each filter's unsmoothed velocity, at the interior vertices, and its uncertainty over that."
        + of_top_layer(products[0]),
    )
