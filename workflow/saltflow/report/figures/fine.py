"""The fine run's start and its energy."""

import numpy as np
import xarray as xr

from saltflow.files.netcdf import basin_of
from saltflow.report.figures.maps import map_height, signed_map
from saltflow.report.figures.style import COLOURS, Drawn, Settings, panels
from saltflow.report.units import Units, labelled


def draw(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    (run,) = products
    units, basin = Units.of(run), basin_of(run)
    (factor, unit), (per_ett, time_unit) = units.quantity("vorticity"), units.time
    start = factor * run["starting_vorticity"].values
    figure, ((panel,),) = panels(1, 1, (5.6, 0.6 + map_height(basin, 4)))
    figure.colorbar(signed_map(panel, start, np.abs(start).max(), units, basin), label=labelled("vorticity", unit))
    yield figure, "The vorticity from which the fine flow starts."

    factor, unit = units.quantity("energy")
    energy = factor * run["energy"]
    figure, ((panel,),) = panels(1, 1, (8, 3.6))
    panel.plot(per_ett * run["time_ett"], energy, color=COLOURS[0])
    if run["time_ett"][0] < 0:
        panel.axvspan(per_ett * float(run["time_ett"][0]), 0, color="0.92", label="spin-up")
        panel.plot(0, energy.sel(time_ett=0), "o", color=COLOURS[1], markersize=8, label="end of spin-up")
        panel.legend(loc="lower right")
    panel.set(
        xlabel=f"time since the start of the record ({time_unit})",
        ylabel=labelled("kinetic energy", unit),
        ylim=(0, 1.1 * float(energy.max())),
    )
    yield figure, "Kinetic energy of the fine flow. The record, which all later stages use, starts at time 0."
