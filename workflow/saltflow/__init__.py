"""Stochastic Lie transport for 2D flow: solver, calibration and ensemble forecasts."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that a short job pays only for the modules it needs.
_PUBLIC = {
    "Solver": "solver",
    "Physics": "physics",
    "ETT": "physics",
    "coarse_grain": "coarse",
    "displacement": "trajectories",
    "Modes": "noise",
    "calibrate": "calibration",
    "Method": "forecasting",
    "forecast": "forecasting",
    "fit_amplitude": "hindcast",
    "SaltflowError": "errors",
    "InputError": "errors",
    "UnstableError": "errors",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'saltflow' has no attribute {name!r}")
    return getattr(import_module(f"saltflow.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
