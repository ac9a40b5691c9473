"""The index of another model's files."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.files import netcdf
from saltflow.sources.series import Index
from saltflow.system.paths import matching_files

KIND = "source index"


def write(path: Path, settings: Mapping[str, Any], index: Index, notes: Sequence[str] = ()) -> None:
    with netcdf.create(path, KIND, settings) as dataset:
        dataset.notes = "\n".join(notes)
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
        return Index(paths, dataset["time"][:], dataset["file"][:], dataset["position"][:])
