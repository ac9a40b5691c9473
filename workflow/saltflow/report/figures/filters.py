"""Several filters side by side."""

import xarray as xr

from saltflow.report.figures.analysis import TIME_LABEL
from saltflow.report.figures.style import Drawn, Settings, legend_below, line_style, panels
from saltflow.report.units import Units, labelled


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    figure, ((errors, ratios),) = panels(1, 2, (10, 4 + 0.06 * len(products)))
    factor, unit = Units(settings["scales"]).speed
    for index, (name, summary) in enumerate(zip(settings["names"], products, strict=True)):
        if "velocity_analysis_error" in summary:
            error = summary["velocity_analysis_error"].dropna("time_ett")
            style = line_style(index) | {"markevery": 0.15, "linewidth": 1.1}
            errors.semilogy(error["time_ett"], factor * error, label=name, **style)
            ratios.plot(error["time_ett"], summary["velocity_analysis_spread"] / error, **style)
    ratios.axhline(1, color="k", linewidth=0.8)
    errors.set(xlabel=TIME_LABEL, ylabel=labelled("RMSE of velocity", unit))
    ratios.set(xlabel=TIME_LABEL, ylabel="spread over error", ylim=(0, 2))
    legend_below(figure, errors, 4)
    yield (
        figure,
        "The error of each filter's mean against the truth, at the interior vertices, and its spread over that.",
    )
