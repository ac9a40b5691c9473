"""A fitted noise amplitude, with the trials that led to it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.ensemble.amplitude import TrackingFit, TrackingLaw
from saltflow.ensemble.forecasting import Method
from saltflow.ensemble.noise import AmplitudeLaw
from saltflow.files import netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array

KIND = "amplitude"


def _add_trials(dataset: netcdf.Dataset, law: AmplitudeLaw, amplitudes: Array, leads: Array, ratios: Array) -> None:
    netcdf.add_coordinate(dataset, "trial", np.arange(len(amplitudes)), "trial; the last is the fit")
    netcdf.add_coordinate(dataset, "lead", leads)
    netcdf.add(dataset, "amplitude", ("trial",), "factor on the noise for a typical start", amplitudes)
    netcdf.add(dataset, "power", (), "power of the start's vorticity that the factor follows", law.power)
    netcdf.add(dataset, "typical_vorticity", (), "root mean square vorticity of the starts", law.typical_vorticity)
    netcdf.add(dataset, "spread_over_error", ("trial", "lead"), "of the hindcasts' velocity", ratios)


def write(
    path: Path, settings: Mapping[str, Any], law: AmplitudeLaw, amplitudes: Array, leads: Array, ratios: Array
) -> None:
    with netcdf.create(path, KIND, settings) as dataset:
        _add_trials(dataset, law, amplitudes, leads, ratios)


def read(path: Path) -> AmplitudeLaw:
    with netcdf.read(path, KIND) as dataset:
        return AmplitudeLaw(
            *(float(np.ravel(dataset[name][...])[-1]) for name in ("amplitude", "power", "typical_vorticity"))
        )


def write_tracking(path: Path, settings: Mapping[str, Any], fit: TrackingFit) -> None:
    """`read` gives its amplitude at the first lead, for a typical start."""
    with netcdf.create(path, KIND, settings) as dataset:
        _add_trials(dataset, AmplitudeLaw(0.0, 0.0, 1.0), fit.amplitudes[:, 0], fit.lead_ett, fit.spread_over_error)
        meaning = "factor on the noise in the interval before each lead, after typical errors"
        netcdf.add(dataset, "amplitude_by_lead", ("trial", "lead"), meaning, fit.amplitudes)
        meaning = "error of velocity over one interval without noise, over the change that a standard noise makes"
        netcdf.add(dataset, "typical_error", (), meaning, fit.law.typical_error)


def read_tracking(path: Path) -> TrackingLaw:
    with netcdf.read(path, KIND) as dataset:
        return TrackingLaw(
            float(dataset["typical_error"][...]), float(dataset["lead"][0]), dataset["amplitude_by_lead"][-1]
        )


def read_typical(path: Path | None, method: Method, basin: Basin, start: Array) -> Method:
    """`method` under any fit. A tracked amplitude is that of a start which follows typical errors."""
    if path is None:
        return method
    with netcdf.read(path, KIND) as dataset:
        is_tracked = "typical_error" in dataset.variables
    return read_tracking(path).applied(method) if is_tracked else method.scaled_by(read(path), start, basin)


def write_for_start(path: Path, settings: Mapping[str, Any], method: Method) -> None:
    leads, factors = np.transpose(method.growth)
    with netcdf.create(path, KIND, settings) as dataset:
        netcdf.add_coordinate(dataset, "lead", leads)
        netcdf.add(dataset, "amplitude", (), "factor on the noise in the first interval", method.amplitude)
        netcdf.add(dataset, "growth", ("lead",), "further factor at each lead", factors)


def read_for_start(path: Path, method: Method) -> Method:
    with netcdf.read(path, KIND) as dataset:
        growth = zip(dataset["lead"][:].tolist(), dataset["growth"][:].tolist(), strict=True)
        return replace(method, amplitude=float(dataset["amplitude"][...]), growth=tuple(growth))
