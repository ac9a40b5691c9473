"""A fitted noise amplitude, with the trials that led to it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.files import netcdf
from saltflow.grid import Array

KIND = "amplitude"


def write(path: Path, settings: Mapping[str, Any], amplitudes: Array, leads: Array, spread_over_error: Array) -> None:
    with netcdf.create(path, KIND, settings) as dataset:
        netcdf.add_coordinate(dataset, "trial", np.arange(len(amplitudes)), "trial; the last is the fit")
        netcdf.add_coordinate(dataset, "lead", leads)
        netcdf.add(dataset, "amplitude", ("trial",), "factor on the noise", amplitudes)
        netcdf.add(dataset, "spread_over_error", ("trial", "lead"), "of the hindcasts' velocity", spread_over_error)


def read(path: Path) -> float:
    with netcdf.read(path, KIND) as dataset:
        return float(dataset["amplitude"][-1])
