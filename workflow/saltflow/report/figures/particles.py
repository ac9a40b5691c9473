"""The truth beside two members."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.model.grid import VARIABLES
from saltflow.report.figures.maps import flow_maps
from saltflow.report.figures.style import Drawn, Settings, of_top_layer
from saltflow.report.units import Units
from saltflow.verification.parts import layer_of


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), units = from_settings(settings), Units.of(products[0])
    for lead in settings["leads"]:
        now = layer_of(products[0]).isel(start=0, lead=lead)
        rows = {"truth": {name: now[f"{name}_truth"].values for name in VARIABLES}}
        for member in now["example"].values:
            rows[f"member {member}"] = {name: now[f"{name}_example"][member].values for name in VARIABLES}
        when = f"{units.time_text(float(now['lead']))} after the start at {units.instant_text(float(now['start']))}"
        caption = f"The truth and two members of {entry.name}, all smoothed, {when}. Method: {entry.method_label}."
        yield flow_maps(rows, when, units, [basin_of(now)] * len(rows)), caption + of_top_layer(now)
