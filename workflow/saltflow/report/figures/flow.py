"""The fine flow beside its coarse-grained truth."""

import xarray as xr

from saltflow.model.grid import VARIABLES
from saltflow.report.figures.maps import flow_maps
from saltflow.report.figures.style import Drawn, Settings
from saltflow.report.units import Units


def draw(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    for flow in products:
        units = Units.of(flow)
        cells = {"fine": flow.sizes["x_fine"] - 1, "truth": flow.sizes["x"] - 1}
        for index, time in enumerate(flow["time_ett"].values):
            rows = {
                f"{version}, {count} cells": {name: flow[f"{name}_{version}"][index].values for name in VARIABLES}
                for version, count in cells.items()
            }
            when = units.time_text(time)
            caption = f"The fine flow (top) and the truth on {cells['truth']} cells (bottom) at {when}."
            yield flow_maps(rows, f"time {when}", units), caption
