"""The fine run's start and its energy."""

import numpy as np
import xarray as xr

from saltflow.files.netcdf import basin_of, vorticity_name
from saltflow.report.figures.maps import map_height, signed_map
from saltflow.report.figures.style import COLOURS, Drawn, Settings, of_top_layer, panels
from saltflow.report.units import Units, labelled, time_axis
from saltflow.verification.flow import energy_name
from saltflow.verification.parts import layer_of


def draw(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    run = layer_of(products[0])
    units, basin = Units.of(run), basin_of(run)
    factor, unit = units.quantity("vorticity")
    name, start = vorticity_name(basin), factor * run["starting_vorticity"].values
    figure, ((panel,),) = panels(1, 1, (5.6, 0.6 + map_height(basin, 4)))
    figure.colorbar(signed_map(panel, start, np.nanmax(np.abs(start)), units, basin), label=labelled(name, unit))
    yield figure, f"The {name} from which the fine flow starts.{of_top_layer(run)}"

    factor, unit = units.quantity("energy")
    energy = factor * run["energy"]
    figure, ((panel,),) = panels(1, 1, (8, 3.6))
    panel.plot(units.clock(run["time_ett"].values), energy, color=COLOURS[0])
    if run["time_ett"][0] < 0:
        panel.axvspan(units.clock(float(run["time_ett"][0])), units.clock(0), color="0.92", label="spin-up")
        panel.plot(units.clock(0), energy.sel(time_ett=0), "o", color=COLOURS[1], markersize=8, label="end of spin-up")
        panel.legend(loc="lower right")
    panel.set(
        ylabel=labelled(energy_name(basin), unit),
        ylim=(0, 1.1 * float(energy.max())),
    )
    time_axis(panel, units)
    begins, subject = (
        units.instant_text(0),
        energy_name(basin).capitalize() + ", averaged over the depth," * bool(basin.layers),
    )
    yield figure, f"{subject} of the fine flow. The record, which all later stages use, starts at {begins}."
