"""The truth beside two members."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.model.grid import VARIABLES
from saltflow.report.figures.maps import flow_maps
from saltflow.report.figures.style import Drawn, Settings


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,) = from_settings(settings)
    for lead in settings["leads"]:
        now = products[0].isel(start=0, lead=lead)
        rows = {"truth": {name: now[f"{name}_truth"].values for name in VARIABLES}}
        for member in now["example"].values:
            rows[f"member {member}"] = {name: now[f"{name}_example"][member].values for name in VARIABLES}
        when = f"{float(now['lead']):g} ett after the start at {float(now['start']):g} ett"
        yield flow_maps(rows, when), f"The truth and two members of {entry.name}, {when}. Method: {entry.method_label}."
