"""The parts of a basin that are scored on their own: each layer, and the water near the coast and away from it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.products.variables import coordinates

COASTAL_CELLS = 2
ZONES = {"coastal": "near the coast", "offshore": "away from the coast"}
_AFTER_LAYER = {"point", "rank", "wavenumber", "y", "x"}


def zones(basin: Basin) -> dict[str, Array]:
    """Masks `[y, x]` of the open water within `COASTAL_CELLS` of land or a wall, and of the rest. None without land."""
    if basin.wet is None:
        return {}
    near = basin.near_coast(COASTAL_CELLS)
    return {"coastal": near, "offshore": basin.open_water & ~near}


def scored_points(basin: Basin, most: int) -> dict[str, Array | slice]:
    """Indices into `basin.interior(field, most)`, by the ending of a score's quantity. Empty zones are left out."""
    masks = {f"_{name}": basin.interior(mask, most) for name, mask in zones(basin).items()}
    return {"": slice(None), **{ending: mask for ending, mask in masks.items() if mask.any()}}


def layer_of(product: xr.Dataset, layer: int = 0) -> xr.Dataset:
    """One layer's variables, by default the top one's, with any that have no layer."""
    return product.isel(layer=layer, drop=True, missing_dims="ignore")


def is_layered(product: xr.Dataset) -> bool:
    return product.sizes.get("layer", 1) > 1


def each_layer(product: xr.Dataset) -> list[xr.Dataset]:
    return [layer_of(product, layer) for layer in range(product.sizes.get("layer", 1))]


def joined_layers(basin: Basin, layers: Sequence[xr.Dataset]) -> xr.Dataset:
    """One dataset from each layer's. It has a layer axis only if the basin has."""
    if not basin.layers:
        return layers[0]
    variables = {}
    for name, first in layers[0].data_vars.items():
        axis = next((index for index, along in enumerate(first.dims) if along in _AFTER_LAYER), first.ndim)
        values = np.stack([layer[name].values for layer in layers], axis)
        variables[name] = xr.Variable((*first.dims[:axis], "layer", *first.dims[axis:]), values, first.attrs)
    return xr.Dataset(variables, layers[0].coords, layers[0].attrs).assign_coords(
        coordinates(layer=basin.axes["layer"])
    )
