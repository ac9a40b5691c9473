"""The coarse-grained flow over a span of time, with its physics on the same grid."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.ensemble.boundary import Boundary
from saltflow.files import netcdf, terms
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.schedule import Schedule

KIND = "truth"
_ON_EDGES = {"edge_streamfunction": "streamfunction", "edge_inflow": "potential vorticity that flows in"}


def write(
    path: Path,
    settings: Mapping[str, Any],
    forcing: Array,
    schedule: Schedule,
    snapshots: Sequence[int],
    samples: Sequence[int],
    truth_at: Callable[[int], Array],
    others: Mapping[str, Any] | None = None,
    basin: Basin | None = None,
    boundary: Boundary | None = None,
) -> None:
    """`others` are any terms of the physics besides the `forcing`, which without layers is the top layer's."""
    basin = basin or Basin.of(forcing)
    with netcdf.create(path, KIND, settings, basin) as dataset:
        terms.add(dataset, {"forcing": forcing, **(others or {})})
        netcdf.add_coordinate(dataset, "time_ett", [schedule.ett(step) for step in snapshots])
        psi = netcdf.add(dataset, "streamfunction", ("time_ett", ...), "coarse-grained streamfunction")
        vorticity = netcdf.add(
            dataset, "vorticity", ("time_ett", ...), f"coarse-grained {netcdf.vorticity_name(basin)}"
        )
        for index, step in enumerate(snapshots):
            psi[index] = streamfunction = truth_at(step)
            vorticity[index] = basin.vorticity_of(streamfunction)
        if samples:
            netcdf.add_coordinate(dataset, "sample_ett", [schedule.ett(step) for step in samples])
            meaning = "streamfunction at the samples"
            netcdf.add(dataset, "sampled_streamfunction", ("sample_ett", ...), meaning, map(truth_at, samples))
        if boundary:
            _add_boundary(dataset, boundary)


def _add_boundary(dataset: netcdf.Dataset, boundary: Boundary) -> None:
    netcdf.add_coordinate(dataset, "edge_ett", boundary.time_ett, "time of the values on the open edges")
    dataset.createDimension("edge_vertex", boundary.values.shape[-1])
    dimensions = ("edge_ett", *list(boundary.basin.axes)[:-2], "edge_vertex")
    for index, (name, meaning) in enumerate(_ON_EDGES.items()):
        netcdf.add(dataset, name, dimensions, f"{meaning} on open edges and shores", boundary.values[:, index])


def read_boundary(*paths: Path) -> Boundary | None:
    """All that these truths hold of the open edges. None for a closed basin."""
    parts = []
    for path in paths:
        with netcdf.read(path, None) as dataset:
            if "edge_ett" in dataset.variables:
                values = np.stack([dataset[name][...] for name in _ON_EDGES], axis=1)
                parts.append(Boundary(netcdf.basin_of(dataset), dataset["edge_ett"][:], values))
    return Boundary.joined(parts) if parts else None


def read_snapshots(path: Path, every_ett: float) -> tuple[Array, Array]:
    """The streamfunction and the vertex vorticity, each `every_ett` from the file's first time."""
    with netcdf.read(path, KIND) as dataset:
        times = dataset["time_ett"][:]
        stride = round(every_ett / (times[1] - times[0]))
        return dataset["streamfunction"][::stride], dataset["vorticity"][::stride]


class History(Sequence[Array]):
    """The sampled streamfunctions, read one at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with netcdf.read(path, KIND) as dataset:
            self.time_ett: Array = dataset["sample_ett"][:]

    def __len__(self) -> int:
        return len(self.time_ett)

    def __getitem__(self, index: Any) -> Any:
        with netcdf.read(self._path, KIND) as dataset:
            return np.asarray(dataset["sampled_streamfunction"][index])
