"""The truth against one standard deviation about the ensemble mean, at the observation points."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.report.figures.style import (
    COLOURS,
    DASHES,
    LEAD_LABEL,
    NAMES,
    Drawn,
    Settings,
    legend_below,
    point_panels,
)


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    entries = from_settings(settings)
    one_truth = len({entry.cells for entry in entries}) == 1
    for variable, name in NAMES.items():
        figure, axes = point_panels(products[0], LEAD_LABEL, name)
        for index, (entry, merged) in enumerate(zip(entries, products, strict=True)):
            colour, dash, leads = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)], merged["lead"].values
            mean, spread, truth = (
                merged[f"{variable}_{part}_at_points"][0].values.T for part in ("mean", "spread", "truth")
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
            f"The truth (thick) and one standard deviation about the ensemble mean (shaded) for {name}, from the start "
            f"at {float(products[0]['start'][0]):g} ett: {', '.join(entry.name for entry in entries)}."
        )
        yield figure, caption
