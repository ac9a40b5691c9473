"""A fitted noise amplitude, with the trials that led to it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.ensemble.noise import AmplitudeLaw
from saltflow.files import netcdf
from saltflow.model.grid import Array

KIND = "amplitude"


def write(
    path: Path, settings: Mapping[str, Any], law: AmplitudeLaw, amplitudes: Array, leads: Array, ratios: Array
) -> None:
    with netcdf.create(path, KIND, settings) as dataset:
        netcdf.add_coordinate(dataset, "trial", np.arange(len(amplitudes)), "trial; the last is the fit")
        netcdf.add_coordinate(dataset, "lead", leads)
        netcdf.add(dataset, "amplitude", ("trial",), "factor on the noise for a typical start", amplitudes)
        netcdf.add(dataset, "power", (), "power of the start's vorticity that the factor follows", law.power)
        netcdf.add(dataset, "typical_vorticity", (), "root mean square vorticity of the starts", law.typical_vorticity)
        netcdf.add(dataset, "spread_over_error", ("trial", "lead"), "of the hindcasts' velocity", ratios)


def read(path: Path) -> AmplitudeLaw:
    with netcdf.read(path, KIND) as dataset:
        return AmplitudeLaw(
            *(float(np.ravel(dataset[name][...])[-1]) for name in ("amplitude", "power", "typical_vorticity"))
        )
