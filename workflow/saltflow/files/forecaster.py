"""From a job's settings and files to its coarse model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saltflow.ensemble.forecasting import Forecaster, Method, solver_for
from saltflow.files import modes, netcdf, truth


def read(settings: Mapping[str, Any], truths: Path, calibration: Path | None, history: Path | None) -> Forecaster:
    """`truths` gives the basin and the physics. A deformed start draws on the samples in `history`."""
    physics = truth.read_physics(truths, settings["damping"], settings["beta"], settings["step_scale"])
    solver = solver_for(netcdf.read_basin(truths), physics, settings["engine"], settings["precision"])
    noise = modes.read(calibration, settings["variance"] or 1.0, solver.dtype) if calibration else None
    samples = truth.History(history) if history else None
    return Forecaster(solver, physics.step_scale, Method(**settings["method"]), noise, samples)
