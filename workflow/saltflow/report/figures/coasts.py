"""The fine coast beside each coarse one."""

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap

from saltflow.files.netcdf import basin_of
from saltflow.report.figures.maps import map_height, outline, show_map
from saltflow.report.figures.style import COLOURS, MARKERS, Drawn, Settings, legend_below, panels
from saltflow.report.units import Units
from saltflow.verification.coasts import CHANGES, coast_notes
from saltflow.verification.parts import COASTAL_CELLS, zones

_SEA = ListedColormap(["#f2f8fc", "#c6e0f2"])


def draw(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    for flow in products:
        units, fine, coarse = Units.of(flow), basin_of(flow, "_fine"), basin_of(flow)
        figure, ((panel,),) = panels(1, 1, (10, 1.3 + map_height(coarse, 7.5)))
        near = zones(coarse).get("coastal", np.zeros(coarse.shape[-2:], bool))
        show_map(panel, coarse, near | (coarse.coast >= 0) & near.any(), units, cmap=_SEA, vmin=0, vmax=1)
        width, stretch = units.length[0], coarse.height / fine.height
        outline(panel, fine, width, width * coarse.height, colors="k", linewidths=0.9, label="fine coast")
        changes = fine.coast_changes(coarse.cells)
        for (name, words), marker, colour in zip(CHANGES.items(), MARKERS, COLOURS[1:], strict=False):
            if places := getattr(changes, name):
                x, y = width * np.transpose(places)
                style = {"color": colour, "markersize": 13, "markerfacecolor": "none", "markeredgewidth": 2}
                panel.plot(x, stretch * y, marker, label=" ".join(words), zorder=5, **style)
        legend_below(figure, panel, 4)
        caption = (
            f"The land on {coarse.cells} cells (grey) and the fine coast (line). Darker water lies within "
            f"{COASTAL_CELLS} cells of land or a wall, and is scored as near the coast. "
        )
        yield figure, caption + " ".join(coast_notes(fine, coarse.cells, units))
