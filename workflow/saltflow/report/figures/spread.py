"""The truth against one standard deviation about the ensemble mean, at the observation points."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.report.figures.style import (
    COLOURS,
    DASHES,
    Drawn,
    Settings,
    legend_below,
    names,
    of_top_layer,
    point_panels,
)
from saltflow.report.units import Units, labelled
from saltflow.verification.parts import layer_of


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    entries, units = from_settings(settings), Units.of(products[0])
    one_truth = len({entry.cells for entry in entries}) == 1
    for variable, name in names(products[0]).items():
        factor, unit = units.quantity(variable)
        figure, axes = point_panels(products[0], units.lead_label, labelled(name, unit))
        for index, (entry, merged) in enumerate(zip(entries, map(layer_of, products), strict=True)):
            colour, dash = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
            leads = units.time[0] * merged["lead"].values
            mean, spread, truth = (
                factor * merged[f"{variable}_{part}_at_points"][0].values.T for part in ("mean", "spread", "truth")
            )
            for panel, low, high, true in zip(axes, mean - spread, mean + spread, truth, strict=True):
                panel.fill_between(
                    leads, low, high, facecolor=(colour, 0.2), edgecolor=colour, linestyle=dash, label=entry.size_label
                )
                if not one_truth:
                    panel.plot(leads, true, dash, color=colour, linewidth=2.2, label=f"truth on {entry.cells} cells")
                elif index == len(entries) - 1:
                    panel.plot(leads, true, color="k", linewidth=2, label="truth")
        legend_below(figure, axes[0], 3)
        caption = (
            f"The truth (thick) and one standard deviation about the ensemble mean (shaded) for smoothed {name}, "
            f"from the start at {units.instant_text(float(products[0]['start'][0]))}: "
            f"{', '.join(entry.name for entry in entries)}."
        )
        yield figure, caption + of_top_layer(products[0])
