"""The coarse-grained flow over a span of time, with the forcing on the same grid."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.ensemble.boundary import Boundary
from saltflow.files import netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import TERMS, Physics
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
    fitted: Mapping[str, Any] | None = None,
    basin: Basin | None = None,
    boundary: Boundary | None = None,
) -> None:
    """`fitted` holds the `read_constants` of the fine run's start. A `forcing` without layers is the top layer's."""
    basin = basin or Basin.of(forcing)
    with netcdf.create(path, KIND, settings, basin) as dataset:
        netcdf.add(dataset, "forcing", tuple(basin.axes)[-forcing.ndim :], "forcing of the vorticity", forcing)
        for name, value in (fitted or {}).items():
            netcdf.add(dataset, name, ("layer",) * np.ndim(value), f"{name}, as in the fine run's start", value)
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
            sampled = netcdf.add(
                dataset, "sampled_streamfunction", ("sample_ett", ...), "streamfunction at the samples"
            )
            for index, step in enumerate(samples):
                sampled[index] = truth_at(step)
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


def _constants(dataset: netcdf.Dataset) -> dict[str, Any]:
    return {name: dataset[name][...].tolist() for name in ("damping", "beta", "stress") if name in dataset.variables}


def read_constants(path: Path) -> dict[str, Any]:
    """Those of `damping`, `beta` and `stress` that a start or a truth holds. Damping may be a list, by layer."""
    with netcdf.read(path, None) as dataset:
        return _constants(dataset)


def read_physics(path: Path, settings: Any, *older: Any) -> Physics:
    """The terms that the file holds. A job's `settings` give the others, and the `step_scale`."""
    if older:
        settings = dict(zip(("damping", "beta", "step_scale"), (settings, *older), strict=True))
    given = {key: settings[key] for key in (*TERMS, "step_scale") if key in settings}
    with netcdf.read(path, KIND) as dataset:
        return Physics(**given | _constants(dataset) | {"forcing": dataset["forcing"][...]})


class History(Sequence[Array]):
    """The sampled streamfunctions, read one at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with netcdf.read(path, KIND) as dataset:
            self._count: int = dataset.dimensions["sample_ett"].size

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        with netcdf.read(self._path, KIND) as dataset:
            return np.asarray(dataset["sampled_streamfunction"][index])
