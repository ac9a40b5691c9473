"""Analysis products, as xarray datasets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from saltflow.files import netcdf, product_units


def described(dimensions: str | tuple[str, ...], values: Any, meaning: str) -> xr.Variable:
    return xr.Variable(dimensions, np.asarray(values), {"long_name": meaning, "units": "1"})


def coordinates(**values: Any) -> dict[str, xr.Variable]:
    """Coordinates whose meaning is the same in every file."""
    return {name: described(name, along, netcdf.COORDINATES[name]) for name, along in values.items()}


def write(path: Path, kind: str, settings: Mapping[str, Any], dataset: xr.Dataset) -> None:
    """With `scales` among the settings, the file is in the source's metres, seconds and dates."""
    if scales := settings.get("scales"):
        dataset = product_units.in_users_units(dataset, scales)
    dataset = dataset.drop_encoding().assign_attrs(netcdf.global_attributes(kind, settings))
    with netcdf.writing(path) as partial:
        dataset.to_netcdf(partial, engine="netcdf4", encoding={name: {"_FillValue": None} for name in dataset.coords})


def read(path: Path) -> xr.Dataset:
    """Open a product in the model's units; values are read when they are used."""
    dataset = xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    netcdf.check_format(path, dataset.attrs, None)
    return product_units.in_model_units(dataset)
