"""The paper's minimum relative L2 distance."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.model.grid import NORMED_FIELDS
from saltflow.report.figures.style import Drawn, Settings, legend_below, line_style, panels
from saltflow.report.units import Units


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    units = Units.of(products[0])
    figure, (axes,) = panels(1, 3, (10, 3.6 + 0.12 * len(products)))
    for panel, field in zip(axes, NORMED_FIELDS, strict=True):
        for index, (entry, merged) in enumerate(zip(from_settings(settings), products, strict=True)):
            label = entry.size_label if entry.is_papers else entry.name
            distance = merged[f"{field}_min_distance"].mean("start")
            panel.plot(units.time[0] * merged["lead"], distance, label=label, **line_style(index))
        panel.set(title=field, xlabel=units.lead_label, ylim=(0, None))
    axes[0].set_ylabel("minimum relative L2 distance")
    legend_below(figure, axes[0])
    caption = "Relative L2 distance from the smoothed truth to the nearest member, averaged over the starts."
    yield figure, caption + " Layers count by their thickness." * (products[0].sizes.get("layer", 1) > 1)
