"""The unsmoothed flow in files: what a grid cannot hold of it, and the record's own."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.calibration.unsmoothing import UNSMOOTHED, Unsmoother
from saltflow.files import netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array

_UNRESOLVED, _TRUTH = "unresolved flow", "unsmoothed truth"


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
