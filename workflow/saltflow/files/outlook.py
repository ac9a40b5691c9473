"""One member's forecast from the last analysis."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.files import netcdf
from saltflow.model.basin import Basin
from saltflow.model.grid import Array

KIND = "outlook particle"
States = Iterable[tuple[Array, Array]]


def write_member(
    path: Path, settings: Mapping[str, Any], basin: Basin, start_ett: float, every_ett: float, states: States
) -> None:
    psi, vorticity = np.swapaxes([(field, basin.vertex_mean(corners)) for field, corners in states], 0, 1)
    with netcdf.create(path, KIND, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "time_ett", np.round(start_ett + every_ett * np.arange(len(psi)), 10))
        netcdf.add(dataset, "streamfunction", ("time_ett", ...), "streamfunction", psi, "f4")
        netcdf.add(
            dataset, "vorticity", ("time_ett", ...), f"{netcdf.vorticity_name(basin)}, vertex mean", vorticity, "f4"
        )


def read_member(path: Path) -> tuple[Array, Array, Array]:
    """The times, the streamfunction and the vorticity."""
    with netcdf.read(path, KIND) as dataset:
        return dataset["time_ett"][:], dataset["streamfunction"][...], dataset["vorticity"][...]
