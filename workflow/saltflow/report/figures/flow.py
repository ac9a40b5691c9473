"""The record, what smoothing makes of it, and its coasts."""

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap

from saltflow.files.netcdf import basin_of, vorticity_name
from saltflow.geometry.grid import VARIABLES
from saltflow.products.flow import CHANGES, VERSIONS, coast_notes, energy_name
from saltflow.products.parts import COASTAL_CELLS, layer_of, zones
from saltflow.products.units import Units
from saltflow.report.figures.charts import Chart, draw_charts
from saltflow.report.figures.maps import Maps, draw_maps, flow_maps, map_height, outline, show_map
from saltflow.report.figures.style import Drawn, Settings, legend_below, line_style, of_top_layer, panels

_SEA = ListedColormap(["#f2f8fc", "#c6e0f2"])


def draw_fine_run(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    run = layer_of(products[0])
    units, basin = Units.of(run), basin_of(run)
    start = Maps(vorticity_name(basin), "vorticity", {"": run["starting_vorticity"].values}, [basin])
    yield draw_maps([start], units), f"The {start.label} from which the fine flow starts.{of_top_layer(run)}"

    figure = draw_charts([Chart(energy_name(basin), {"fine flow": run["energy"]}, units.quantity("energy"))], 1, units)
    if (first := float(run["time_ett"][0])) < 0:
        figure.axes[0].axvspan(units.clock(first), units.clock(0), color="0.92")
    subject, begins = energy_name(basin).capitalize(), units.instant_text(0)
    if basin.layers:
        subject += ", averaged over the depth,"
    yield figure, f"{subject} of the fine flow. The record starts at {begins}, after any spin-up (grey)."


def draw_flows(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    for flow in map(layer_of, products):
        units, basins = Units.of(flow), {"fine": basin_of(flow, "_fine"), "truth": basin_of(flow)}
        for index, time in enumerate(flow["time_ett"].values):
            rows = {VERSIONS[key]: {name: flow[f"{name}_{key}"][index].values for name in VARIABLES} for key in basins}
            when = units.instant_text(time)
            caption = f"The record at {when} (left), and the same smoothed on {basins['truth'].cells} cells (right)."
            yield flow_maps(rows, when, units, list(basins.values())), caption + of_top_layer(flow)


def draw_coasts(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    for flow in products:
        units, fine, coarse = Units.of(flow), basin_of(flow, "_fine"), basin_of(flow)
        figure, ((panel,),) = panels(1, 1, (10, 1.3 + map_height(coarse, 7.5)))
        near = zones(coarse).get("coastal", np.zeros(coarse.shape[-2:], bool))
        show_map(panel, coarse, near | (coarse.coast >= 0) & near.any(), units, cmap=_SEA, vmin=0, vmax=1)
        width, stretch = units.length[0], coarse.height / fine.height
        outline(panel, fine, width, width * coarse.height, colors="k", linewidths=0.9, label="fine coast")
        changes = fine.coast_changes(coarse.cells)
        for index, (name, words) in enumerate(CHANGES.items(), 1):
            if places := getattr(changes, name):
                x, y = width * np.transpose(places)
                style = line_style(index) | {"linestyle": "", "markersize": 13, "markeredgewidth": 2}
                panel.plot(x, stretch * y, label=" ".join(words), zorder=5, **style)
        legend_below(figure, panel, 4)
        caption = (
            f"The land on {coarse.cells} cells (grey) and the fine coast (line). Darker water lies within "
            f"{COASTAL_CELLS} cells of land or a wall, and is scored as near the coast. "
        )
        yield figure, caption + " ".join(coast_notes(fine, coarse.cells, units))
