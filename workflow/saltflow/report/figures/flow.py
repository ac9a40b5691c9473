"""The fine flow beside its coarse-grained truth."""

import xarray as xr

from saltflow.files.netcdf import basin_of
from saltflow.model.grid import VARIABLES
from saltflow.report.figures.maps import flow_maps
from saltflow.report.figures.style import Drawn, Settings, of_top_layer
from saltflow.report.units import Units
from saltflow.verification.parts import layer_of


def draw(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    for flow in map(layer_of, products):
        units, basins = Units.of(flow), {"fine": basin_of(flow, "_fine"), "truth": basin_of(flow)}
        for index, time in enumerate(flow["time_ett"].values):
            rows = {
                f"{version}, {on.cells} cells": {name: flow[f"{name}_{version}"][index].values for name in VARIABLES}
                for version, on in basins.items()
            }
            when = units.instant_text(time)
            caption = f"The fine flow (top) and the smoothed truth on {basins['truth'].cells} cells (bottom) at {when}."
            yield flow_maps(rows, when, units, list(basins.values())), caption + of_top_layer(flow)
