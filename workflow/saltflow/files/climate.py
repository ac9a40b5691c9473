"""The calibration period's mean flow and damped forecast, for the smoothed variables and for the unsmoothed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.calibration.climate import Climate
from saltflow.calibration.unsmoothing import UNSMOOTHED
from saltflow.files import netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import VARIABLES

KIND = "climate"
_NAMES = (*VARIABLES, *(f"{name}_unsmoothed" for name in UNSMOOTHED))
_MAPS = {"mean": "mean over the calibration period", "pattern": "variance, over its mean in open water"}
_SERIES = {"memory": "share of an anomaly that is left", "variance": "variance of the damped forecast's error"}


def write(path: Path, settings: Mapping[str, Any], basin: Basin, climate: Climate) -> None:
    """The first axis of `climate` has the smoothed variables, and then the unsmoothed."""
    with netcdf.create(path, KIND, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "lead", climate.lags_ett)
        for meanings, dimensions in ((_MAPS, (...,)), (_SERIES, (*list(basin.axes)[:-2], "lead"))):
            for part, meaning in meanings.items():
                for name, values in zip(_NAMES, getattr(climate, part), strict=True):
                    netcdf.add(dataset, f"{name}_{part}", dimensions, f"{name}: {meaning}", values)


def read(path: Path) -> tuple[Climate, Climate]:
    """Of the smoothed variables, and of the unsmoothed."""
    with netcdf.read(path, KIND) as dataset:
        parts = {part: np.stack([dataset[f"{name}_{part}"][...] for name in _NAMES]) for part in _MAPS | _SERIES}
        climate = Climate(lags_ett=dataset["lead"][...], **parts)
    return climate[: len(VARIABLES)], climate[len(VARIABLES) :]
