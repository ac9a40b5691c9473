"""The index of another model's files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.files import netcdf
from saltflow.files.external.series import Index

KIND = "source index"


def write(path: Path, settings: Mapping[str, Any], index: Index) -> None:
    with netcdf.create(path, KIND, settings) as dataset:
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
    with netcdf.read(path, KIND) as dataset:
        return Index(list(dataset["path"][:]), dataset["time"][:], dataset["file"][:], dataset["position"][:])
