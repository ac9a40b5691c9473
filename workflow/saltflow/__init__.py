"""Stochastic Lie transport for 2D flow: solver, calibration and ensemble forecasts."""

from importlib import import_module
from typing import Any

from saltflow.system import loaded as _loaded

_loaded.install()

from saltflow.compat import paths as _old_paths  # noqa: E402

__version__ = "0.3.0"

# Imported on first use, so that a short job pays only for the modules it needs.
HOMES = {
    "Sea": "interface.sea",
    "open_flow": "sources.opening",
    "fit_flow": "interface.flow",
    "Basin": "geometry.basin",
    "Layers": "geometry.layers",
    "Solver": "model.solver",
    "Physics": "model.physics",
    "ETT": "model.physics",
    "coarse_grain": "calibration.coarse",
    "displacement": "calibration.trajectories",
    "Modes": "calibration.modes",
    "calibrate": "calibration.eofs",
    "Boundary": "ensemble.boundary",
    "Method": "ensemble.forecasting",
    "forecast": "ensemble.forecasting",
    "fit_amplitude": "ensemble.amplitude",
    "track_amplitude": "ensemble.amplitude",
    "open_observations": "observations.opening",
    "assimilate": "assimilation.entry",
    "SaltflowError": "errors",
    "InputError": "errors",
    "UnstableError": "errors",
}
__all__ = list(HOMES)

_old_paths.install()


def __getattr__(name: str) -> Any:
    if name in _old_paths.MODULES:
        return import_module(f"saltflow.{name}")
    if name not in HOMES:
        raise AttributeError(f"module 'saltflow' has no attribute {name!r}")
    return getattr(import_module(f"saltflow.{HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
