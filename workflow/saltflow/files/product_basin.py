"""What a product shows of its basin: fill values on land, and where its layers lie."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from saltflow.files import netcdf
from saltflow.model.basin import Basin

LAYER_COORDINATES = ("layer_thickness", "layer_depth", "layer_imposed_flow")
_WITHOUT_IMPOSED_FLOW = re.compile(r"(u|streamfunction)_(\w+_)?(mean|truth|example|at_points)")
_LEFT_OUT = "It leaves out the eastward layer_imposed_flow."


def _basin(dataset: xr.Dataset, suffix: str = "") -> Basin | None:
    return netcdf.basin_of(dataset, suffix) if netcdf.BASIN + suffix in dataset.attrs else None


def filled_on_land(dataset: xr.Dataset) -> xr.Dataset:
    """Every map gets NaN inland. Shores keep their values."""
    for suffix in ("", "_fine"):
        if (basin := _basin(dataset, suffix)) is None or basin.wet is None:
            continue
        water = xr.Variable((f"y{suffix}", f"x{suffix}"), basin.water)
        dataset = dataset.assign(
            {
                name: values.variable.copy(data=values.variable.where(water).data)
                for name, values in dataset.data_vars.items()
                if set(water.dims) <= set(values.dims) and values.dtype.kind == "f"
            }
        )
    return dataset


def with_layers(dataset: xr.Dataset, scales: Mapping[str, Any] | None) -> xr.Dataset:
    """With each layer's thickness and imposed flow, and its depth if `scales` gives the metres."""
    if "layer" not in dataset.dims or dataset["layer"].dtype.kind != "i":
        return dataset
    basin, metres = _basin(dataset), (scales or {}).get("thickness_m")
    layers, known = basin.layers if basin else None, {}
    if metres:
        known["layer_thickness"] = metres, {"long_name": "thickness of the layer at rest", "units": "m"}
        depth = {"long_name": "depth of the middle of the layer at rest", "standard_name": "depth", "positive": "down"}
        known["layer_depth"] = np.cumsum(metres) - np.divide(metres, 2), depth | {"units": "m"}
    elif layers:
        known["layer_thickness"] = layers.shares, {"long_name": "the layer's share of the depth", "units": "1"}
    if layers and any(layers.flow):
        known["layer_imposed_flow"] = layers.flow, {"long_name": "imposed eastward speed", "units": "1"}
        dataset = dataset.copy()
        for name, variable in dataset.data_vars.items():
            if _WITHOUT_IMPOSED_FLOW.fullmatch(str(name)) and _LEFT_OUT not in variable.attrs.get("comment", ""):
                variable.attrs["comment"] = f"{variable.attrs.get('comment', '')} {_LEFT_OUT}".strip()
    numbers = dataset["layer"].values
    return dataset.assign_coords(
        {name: ("layer", np.array(values, float)[numbers], said) for name, (values, said) in known.items()}
    )
