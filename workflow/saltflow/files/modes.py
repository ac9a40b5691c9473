"""The noise at one resolution: the Lagrangian displacements that were measured, and the modes calibrated on them."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.calibration.modes import Modes, count_modes
from saltflow.files import netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array

KIND, DISPLACEMENTS_KIND = "modes", "displacements"
_CACHED_VALUES = 2**17  # read at a time, so that they are converted while still in cache


def write(
    path: Path,
    settings: Mapping[str, Any],
    modes: Modes,
    xi: Array,
    divergence_free_share: float,
    basin: Basin | None = None,
) -> None:
    with netcdf.create(path, KIND, settings, Basin.of(xi, basin)) as dataset:
        netcdf.add_coordinate(dataset, "mode", np.arange(1, len(xi) + 1))
        netcdf.add_coordinate(dataset, "component", [0, 1])
        netcdf.add(dataset, "eigenvalue", ("mode",), "variance of the mode", modes.eigenvalues)
        netcdf.add(dataset, "correlation_time", ("mode",), "e-folding time, in time units", modes.correlation_times)
        netcdf.add(dataset, "zeta", ("mode", ...), "streamfunction of the mode", modes.zeta)
        netcdf.add(dataset, "xi", ("mode", "component", ...), "EOF times the root of its eigenvalue", xi, "f4")
        netcdf.add(dataset, "step", (), "duration of each displacement, in time units", modes.step)
        netcdf.add(dataset, "divergence_free_share", (), "share of the variance that zeta keeps", divergence_free_share)


def read(path: Path, variance: float = 1.0, dtype: str = "float64") -> Modes:
    """The leading modes that hold the share `variance`, with `zeta` as `dtype`."""
    with netcdf.read(path, KIND) as dataset:
        count, stored = count_modes(dataset["eigenvalue"][:], variance), dataset["zeta"]
        zeta = np.empty((count, *stored.shape[1:]), dtype)
        at_once = max(1, _CACHED_VALUES // zeta[0].size)
        for first in range(0, count, at_once):
            zeta[first : first + at_once] = stored[first : min(count, first + at_once)]
        eigenvalues, times = (dataset[name][:count] for name in ("eigenvalue", "correlation_time"))
        return Modes(zeta, eigenvalues, times, float(dataset["step"][...]))


def read_xi(path: Path, variance: float) -> Array:
    with netcdf.read(path, KIND) as dataset:
        return dataset["xi"][: count_modes(dataset["eigenvalue"][:], variance)]


def read_divergence_free_share(path: Path) -> float:
    with netcdf.read(path, KIND) as dataset:
        return float(dataset["divergence_free_share"][...])


def write_displacements(
    path: Path,
    settings: Mapping[str, Any],
    cells: Basin | int,
    step: float,
    times_ett: Sequence[float],
    samples: Iterable[Array],
) -> None:
    with netcdf.create(path, DISPLACEMENTS_KIND, settings, cells) as dataset:
        netcdf.add_coordinate(dataset, "sample_ett", times_ett)
        netcdf.add_coordinate(dataset, "component", [0, 1])
        netcdf.add(dataset, "step", (), "duration of each path, in time units", step)
        meaning = "resolved path minus fine path, over the root of their duration"
        netcdf.add(dataset, "displacement", ("sample_ett", "component", ...), meaning, iter(samples))


def read_displacements(path: Path) -> tuple[Array, float, Array]:
    """The displacements, the duration of each, and their times in ett."""
    with netcdf.read(path, DISPLACEMENTS_KIND) as dataset:
        return dataset["displacement"][...], float(dataset["step"][...]), dataset["sample_ett"][...]
