"""Lagrangian displacements at one resolution over a span of time."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from saltflow.files import netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array

KIND = "displacements"


def write(
    path: Path,
    settings: Mapping[str, Any],
    cells: Basin | int,
    step: float,
    times_ett: Sequence[float],
    samples: Iterable[Array],
) -> None:
    with netcdf.create(path, KIND, settings, cells) as dataset:
        netcdf.add_coordinate(dataset, "sample_ett", times_ett)
        netcdf.add_coordinate(dataset, "component", [0, 1])
        netcdf.add(dataset, "step", (), "duration of each path, in time units", step)
        meaning = "resolved path minus fine path, over the root of their duration"
        variable = netcdf.add(dataset, "displacement", ("sample_ett", "component", ...), meaning)
        for index, sample in enumerate(samples):
            variable[index] = sample


def read(path: Path) -> tuple[Array, float, Array]:
    """The displacements, the duration of each, and their times in ett."""
    with netcdf.read(path, KIND) as dataset:
        return dataset["displacement"][...], float(dataset["step"][...]), dataset["sample_ett"][...]
