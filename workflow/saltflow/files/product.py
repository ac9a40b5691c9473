"""Analysis products, as xarray datasets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from saltflow.files import netcdf, product_basin, product_units


def described(dimensions: str | tuple[str, ...], values: Any, meaning: str) -> xr.Variable:
    return xr.Variable(dimensions, np.asarray(values), {"long_name": meaning, "units": "1"})


def coordinates(**values: Any) -> dict[str, xr.Variable]:
    """Coordinates whose meaning is the same in every file."""
    return {name: described(name, along, netcdf.COORDINATES[name]) for name, along in values.items()}


def write(path: Path, kind: str, settings: Mapping[str, Any], dataset: xr.Dataset) -> None:
    """With `scales` among the settings, the file is in the source's metres, seconds and dates.

    If the dataset describes its basin, its maps hold fill values on land.
    """
    scales = settings.get("scales")
    dataset = product_basin.with_layers(product_basin.filled_on_land(dataset), scales)
    if scales:
        dataset = product_units.in_users_units(dataset, scales)
    dataset = dataset.drop_encoding().assign_attrs(netcdf.global_attributes(kind, settings))
    with netcdf.writing(path) as partial:
        dataset.to_netcdf(partial, engine="netcdf4", encoding={name: {"_FillValue": None} for name in dataset.coords})


def read(path: Path) -> xr.Dataset:
    """Open a product in the model's units; values are read when they are used. Maps hold NaN on land."""
    dataset = xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    netcdf.check_format(path, dataset.attrs, None)
    restored = product_units.in_model_units(dataset)
    if "layer" in restored.dims:  # `write` adds them again, so what is made from this product need not carry them
        restored = restored.drop_vars(product_basin.LAYER_COORDINATES, errors="ignore")
        restored.set_close(dataset.close)
    return restored
