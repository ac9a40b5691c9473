"""The parts of a basin that are scored on their own: each layer, and the water near the coast and away from it."""

import xarray as xr

from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.geometry.places import COASTAL_CELLS

ZONES = {"coastal": "near the coast", "offshore": "away from the coast"}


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


def layer_axis(basin: Basin) -> tuple[str, ...]:
    """The dimension that only a basin with layers has."""
    return tuple(basin.axes)[:-2]


def layer_of(product: xr.Dataset, layer: int = 0) -> xr.Dataset:
    """One layer's variables, by default the top one's, with any that have no layer."""
    return product.isel(layer=layer, drop=True, missing_dims="ignore")


def is_layered(product: xr.Dataset) -> bool:
    return product.sizes.get("layer", 1) > 1


def each_layer(product: xr.Dataset) -> list[xr.Dataset]:
    return [layer_of(product, layer) for layer in range(product.sizes.get("layer", 1))]
