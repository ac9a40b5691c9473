"""Names that the library no longer uses. Most are `Basin`'s methods, for bare arrays."""

from pathlib import Path

import numpy as np

from saltflow.errors import InputError
from saltflow.files import netcdf
from saltflow.files.truth import KIND
from saltflow.geometry import checks, grid, inversion, series
from saltflow.geometry.basin import FILTERS, Basin  # noqa: F401
from saltflow.geometry.grid import Array

LEAD_LABEL = "lead time (ett)"
MOST_INTERFACE_UNKNOWNS = 3000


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


def vertex_mean(corners: Array) -> Array:
    rows, cells = corners.shape[-4:-2]
    return Basin(cells, rows / cells).vertex_mean(corners)


def vertex_velocity(streamfunction: Array) -> Array:
    return Basin.of(streamfunction).velocity(streamfunction)


def vertex_variables(streamfunction: Array, vorticity: Array) -> dict[str, Array]:
    return Basin.of(streamfunction).variables(streamfunction, vorticity)


def field_norms(streamfunction: Array, vorticity: Array) -> Array:
    return Basin.of(streamfunction).norms(streamfunction, vorticity)


def interior_indices(cells: int, most: int) -> Array:
    """Evenly spaced interior rows or columns: all of them, or fewer than `most`."""
    stride = -(-cells // most)
    return np.arange(stride, cells, stride)


def stiffness_eigenvalues(cells: int, rows: int | None = None) -> Array:
    return inversion.symbol(*series.wavenumbers(rows or cells, cells, False), 0.0, 2)


def stiffness(field: Array) -> Array:
    return grid.zero_on_walls(inversion.stiffness(field))


def vorticity_of(streamfunction: Array, *, reaching_walls: bool = False) -> Array:
    return Basin.of(streamfunction).vorticity_of(streamfunction, reaching_walls=reaching_walls)


def nearest_streamfunction(velocity: Array) -> Array:
    return Basin.of(velocity).nearest_streamfunction(velocity)
