"""One member of a filter's block. It stands apart so that particles do not depend on the filter's code."""

from pathlib import Path

import numpy as np

from saltflow.files import netcdf
from saltflow.model.grid import Array

KIND = "analyses"


def read(path: Path, member: int, by_ett: float = np.inf) -> tuple[float, Array]:
    """The time of the latest analysis not after `by_ett`, and one member's streamfunction then."""
    with netcdf.read(path, KIND) as dataset:
        times = dataset["time_ett"][:]
        index = np.searchsorted(times, by_ett + 1e-6, "right") - 1
        return float(times[index]), dataset["filter_streamfunction"][index, member].astype(float)
