"""Quantile-quantile plots of the members at the observation points."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.report.figures.style import COLOURS, Drawn, Settings, names, nearest_lead, of_top_layer, point_panels
from saltflow.report.units import Units
from saltflow.verification.parts import layer_of


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), lead = from_settings(settings), nearest_lead(products[0], 4)
    scores, when = layer_of(products[0]).sel(lead=lead), Units.of(products[0]).time_text(lead)
    for variable, name in names(scores).items():
        figure, axes = point_panels(scores, "Gaussian quantile", "standardised value", sharey=True)
        for panel, quantiles, p_value in zip(
            axes, scores[f"{variable}_quantiles"].values, scores[f"{variable}_normality_p"][0].values, strict=True
        ):
            panel.axline((0, 0), slope=1, color="k", linewidth=0.8)
            panel.plot(scores["normal_quantile"], quantiles, ".", color=COLOURS[0])
            panel.text(0.04, 0.95, f"p = {p_value:.2g}", transform=panel.transAxes, va="top")
        caption = (
            f"Members of {entry.name} against a Gaussian (the line) for {name}, {when} after the first start. "
            "p is from the Shapiro-Wilk test, corrected for multiple testing."
        )
        yield figure, caption + of_top_layer(scores)
