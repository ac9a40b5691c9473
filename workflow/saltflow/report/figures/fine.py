"""The fine run's start and its energy."""

import numpy as np
import xarray as xr

from saltflow.report.figures.maps import map_height, signed_map
from saltflow.report.figures.style import COLOURS, Drawn, Settings, panels


def draw(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    (run,) = products
    start = run["starting_vorticity"].values
    figure, ((panel,),) = panels(1, 1, (5.6, 0.6 + map_height(start, 4)))
    figure.colorbar(signed_map(panel, start, np.abs(start).max()), label="vorticity")
    yield figure, "The vorticity from which the fine run starts."

    figure, ((panel,),) = panels(1, 1, (8, 3.6))
    panel.plot(run["time_ett"], run["energy"], color=COLOURS[0])
    if run["time_ett"][0] < 0:
        panel.axvspan(float(run["time_ett"][0]), 0, color="0.92", label="spin-up")
        panel.plot(0, run["energy"].sel(time_ett=0), "o", color=COLOURS[1], markersize=8, label="end of spin-up")
        panel.legend(loc="lower right")
    panel.set(
        xlabel="time since the start of the record (ett)",
        ylabel="kinetic energy",
        ylim=(0, 1.1 * float(run["energy"].max())),
    )
    yield figure, "Kinetic energy of the fine flow. The record, which all later stages use, starts at time 0."
