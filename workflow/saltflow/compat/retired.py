"""Names that the library no longer uses. Most are `Basin`'s methods, for bare arrays."""

from pathlib import Path

from saltflow.errors import InputError
from saltflow.files import netcdf
from saltflow.files.truth import KIND
from saltflow.geometry import checks
from saltflow.geometry.basin import FILTERS, Basin  # noqa: F401
from saltflow.geometry.grid import Array

LEAD_LABEL = "lead time (ett)"


def nesting_ratio(fine_cells: int, cells: int) -> int:
    if fine_cells % checks.whole_number("cells", cells, 2):
        raise InputError(f"cells must divide the fine grid's {fine_cells}, and {cells} does not")
    return fine_cells // cells


def smooth(streamfunction: Array, cells: int, kind: str = "helmholtz") -> Array:
    return Basin.of(streamfunction).smooth(streamfunction, cells, kind)


def deconvolve(truth: Array, kind: str = "helmholtz") -> Array:
    return Basin.of(truth).deconvolve(truth, kind)


def reconvolve(streamfunction: Array, kind: str = "helmholtz") -> Array:
    return Basin.of(streamfunction).reconvolve(streamfunction, kind)


def path_velocity(streamfunction: Array) -> Array:
    return Basin.of(streamfunction).velocity(streamfunction, along_walls=True)


def sample(velocity: Array, positions: Array) -> Array:
    return Basin.of(velocity).sample(velocity, positions)


def rms_vorticity(streamfunction: Array) -> float:
    return Basin.of(streamfunction).rms_vorticity(streamfunction)


def energy_spectrum(streamfunction: Array) -> Array:
    return Basin.of(streamfunction).spectrum(streamfunction)


def read_forcing(path: Path) -> Array:
    with netcdf.read(path, KIND) as dataset:
        return dataset["forcing"][...]
