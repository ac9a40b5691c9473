"""The unsmoothed flow in files: what a grid cannot hold of it, the record's own, and its variables in products."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from saltflow.calibration.unsmoothing import UNSMOOTHED, Unsmoother
from saltflow.files import netcdf
from saltflow.files.product import described
from saltflow.files.users_units import Units
from saltflow.model.basin import Basin
from saltflow.model.grid import Array

_UNRESOLVED, _TRUTH = "unresolved flow", "unsmoothed truth"
_MEANINGS = {
    "mean": "best estimate of the unsmoothed flow",
    "uncertainty": "standard error of the unsmoothed estimate, with what the grid cannot hold",
    "truth": "unsmoothed record",
    "free_mean": "unsmoothed mean of the free run",
}
_OF_THE_FLOW = re.compile(r"(u|v|velocity|streamfunction|vorticity)_(.+)")
_NOT_SMOOTHED = re.compile(r"unsmoothed|unresolved|innovation|residual|observation|withheld|row")


def write_unsmoother(path: Path, settings: Mapping[str, Any], unsmoother: Unsmoother) -> None:
    with netcdf.create(path, _UNRESOLVED, settings, unsmoother.basin) as dataset:
        dataset.smoothing = unsmoother.kind
        netcdf.add(dataset, "height", (), "height of the record's basin", unsmoother.height)
        for name, variance in zip(UNSMOOTHED, unsmoother.unresolved, strict=True):
            netcdf.add(dataset, f"{name}_variance", (...,), f"{name}: variance of what the grid cannot hold", variance)


def read_unsmoother(path: Path) -> Unsmoother:
    with netcdf.read(path, _UNRESOLVED) as dataset:
        unresolved = np.stack([dataset[f"{name}_variance"][...] for name in UNSMOOTHED])
        return Unsmoother(netcdf.basin_of(dataset), dataset.smoothing, float(dataset["height"][...]), unresolved)


def write_truth(
    path: Path, settings: Mapping[str, Any], basin: Basin, times_ett: Sequence[float], flows: Iterable[Array]
) -> None:
    with netcdf.create(path, _TRUTH, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "time_ett", times_ett)
        stored = [netcdf.add(dataset, name, ("time_ett", ...), f"unsmoothed {name}", dtype="f4") for name in UNSMOOTHED]
        for index, flow in enumerate(flows):
            for variable, field in zip(stored, flow, strict=True):
                variable[index] = field


def read_truth(path: Path) -> Array:
    """`[variable, time, y, x]`."""
    with netcdf.read(path, _TRUTH) as dataset:
        return np.stack([dataset[name][...] for name in UNSMOOTHED])


def variables(basin: Basin, along: str, **flows: Array) -> dict[str, xr.Variable]:
    """A product's, from `[variable, along, y, x]` arrays that are named as in `_MEANINGS`."""
    return {
        f"{name}_unsmoothed_{kind}": described((along, *basin.axes), field.astype("f4"), f"{name}: {_MEANINGS[kind]}")
        for kind, flow in flows.items()
        for name, field in zip(UNSMOOTHED, flow, strict=True)
    }


def unresolved_variables(unsmoother: Unsmoother) -> dict[str, xr.Variable]:
    meaning = "rms of what the grid cannot hold, in the calibration period"
    return {
        f"{name}_unresolved": described(tuple(unsmoother.basin.axes), size.astype("f4"), f"{name}: {meaning}")
        for name, size in zip(UNSMOOTHED, np.sqrt(unsmoother.unresolved), strict=True)
    }


def stacked(dataset: xr.Dataset, kind: str) -> Array:
    """`[variable, ..., y, x]` of a product's unsmoothed variables of one `kind`."""
    return np.stack([dataset[f"{name}_unsmoothed_{kind}"].values for name in UNSMOOTHED], dtype=float)


def mark_smoothed(dataset: xr.Dataset, cells: int, kind: str, units: Units) -> xr.Dataset:
    """Each smoothed variable comes to say so, over what length, and which variable has the flow itself."""
    marked, length = dataset.copy(), units.scales["length_m"] / cells if units.scales else 1 / cells
    unit, words = ("m", "m") if units.scales else ("1", "basin widths")
    for name, variable in marked.data_vars.items():
        if not (parts := _OF_THE_FLOW.fullmatch(str(name))) or _NOT_SMOOTHED.search(str(name)):
            continue
        quantity, rest = parts[1], parts[2].removesuffix("_at_points").replace("spread", "uncertainty")
        candidates = (f"{quantity}_unsmoothed_{ending}" for ending in (rest, "mean", "error"))
        fallback = "u_unsmoothed_mean v_unsmoothed_mean" if "u_unsmoothed_mean" in dataset else None
        itself = next((each for each in candidates if each in dataset), fallback)
        comment = f"Of the flow smoothed over {length:.6g} {words} ({kind}), which weakens jets and small eddies."
        variable.attrs |= {
            "long_name": f"smoothed {variable.attrs['long_name']}",
            "comment": comment + f" For the flow itself, see {itself}." * bool(itself),
            "smoothing_length": length,
            "smoothing_length_units": unit,
        } | ({"unsmoothed_variable": itself} if itself else {})
    return marked
