"""The index of another model's files."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from saltflow.files import fine, netcdf
from saltflow.model.physics import ETT
from saltflow.sources import description
from saltflow.sources.reader import Reader
from saltflow.sources.series import Index, Points, Series, points_of
from saltflow.system.paths import matching_files

KIND = "source index"


def _add_text(dataset: netcdf.Dataset, name: str, value: Any, meaning: str) -> None:
    """As a variable, since a change in an attribute would not reach the jobs that read it."""
    dataset.createVariable(name, str, ())[0] = json.dumps(value)
    dataset[name].long_name = f"{meaning}, in JSON"


def _add_points(dataset: netcdf.Dataset, points: Points) -> None:
    arrays = {f"grid_{name}": values for name, values in points.arrays.items()}
    arrays |= {f"coordinate_{k}": each.values for k, each in enumerate(points.coordinates.values())}
    for name, values in arrays.items():
        dimensions = [dataset.createDimension(f"{name}_{k}", size).name for k, size in enumerate(values.shape)]
        dataset.createVariable(name, values.dtype.newbyteorder("="), dimensions)[...] = values
    labels = [
        [name, each.dims, {key: np.asarray(value).tolist() for key, value in each.attrs.items()}]
        for name, each in points.coordinates.items()
    ]
    _add_text(dataset, "points", points.facts | {"coordinates": labels}, "how the source's own points lie")


def read_points(path: Path) -> Points:
    with netcdf.read(path, KIND) as dataset:
        facts = json.loads(dataset["points"][0])
        coordinates = {
            name: xr.Variable(dimensions, dataset[f"coordinate_{k}"][...], attributes)
            for k, (name, dimensions, attributes) in enumerate(facts.pop("coordinates"))
        }
        names = [name for name in dataset.variables if name.startswith("grid_")]
        return Points(facts, {name.removeprefix("grid_"): dataset[name][...] for name in names}, coordinates)


def write(path: Path, settings: Mapping[str, Any], index: Index, flow: Reader | None = None) -> None:
    """With the `flow`, it also keeps what was found, and the source's points for when its files are archived."""
    with netcdf.create(path, KIND, settings) as dataset:
        if flow:
            dataset.notes, dataset.dropped_part = "\n".join(description.findings(flow)), description.dropped_part(flow)
            _add_points(dataset, points_of(flow))
        if index.outline:
            _add_text(dataset, "outline", index.outline, "the water in the files' own cells")
        dataset.createDimension("source", len(index.paths))
        dataset.createVariable("path", str, ("source",))[:] = np.array(index.paths, dtype=object)
        dataset["path"].long_name = "name of the file"
        netcdf.add_coordinate(dataset, "time", index.times, "time since the start of the record, in time units")
        shape = ("time", "piece")[: index.files.ndim]
        if index.files.ndim > 1:
            dataset.createDimension("piece", index.files.shape[1])
        netcdf.add(dataset, "file", shape, "number of the file that holds the frame", index.files, "i4")
        netcdf.add(dataset, "position", shape, "index of the frame in its file", index.positions, "i4")


def read(path: Path) -> Index:
    """The user's files are known by their bytes and their order, so they may have been renamed since."""
    with netcdf.read(path, KIND) as dataset:
        then = list(dataset["path"][:])
        now = [str(each) for each in matching_files(json.loads(dataset.saltflow_settings).get("files", []))]
        paths = now if len(now) == len(then) else then
        outline = json.loads(dataset["outline"][0]) if "outline" in dataset.variables else None
        return Index(paths, dataset["time"][:], dataset["file"][:], dataset["position"][:], outline)


def frames_of(index: Index, series: Series) -> fine.Frames:
    return {round(time / ETT, 10): partial(series.streamfunction, time) for time in index.times.tolist()}
