"""Coarse-graining, and its approximate inverse on the coarse grid."""

import numpy as np

from saltflow.errors import InputError
from saltflow.model import checks, elliptic, grid
from saltflow.model.grid import Array

FILTERS = ("helmholtz", "box")


def nesting_ratio(fine_cells: int, cells: int) -> int:
    if fine_cells % checks.whole_number("cells", cells, 2):
        raise InputError(f"cells must divide the fine grid's {fine_cells}, and {cells} does not")
    return fine_cells // cells


def smooth(streamfunction: Array, cells: int, kind: str = "helmholtz") -> Array:
    """Filter a fine streamfunction to the scale of `cells`, staying on the fine grid."""
    checks.one_of("filter", kind, FILTERS)
    fine_cells = grid.cells_of(streamfunction)
    ratio = nesting_ratio(fine_cells, cells)
    if kind == "helmholtz":
        return elliptic.scale_modes(streamfunction, 1 / (1 + ratio**2 * elliptic.stiffness_eigenvalues(fine_cells)))
    # The box reaches past a wall into the flow's mirror image, which is what the sine modes describe.
    offsets = np.arange(-(ratio // 2), ratio // 2 + 1)
    weights = np.where(2 * np.abs(offsets) == ratio, 0.5, 1.0) / ratio
    response = np.cos(np.pi * np.outer(np.arange(1, fine_cells), offsets) / fine_cells) @ weights
    return elliptic.scale_modes(streamfunction, np.outer(response, response))


def coarse_grain(streamfunction: Array, cells: int, kind: str = "helmholtz") -> Array:
    """The truth: a fine `[y, x]` streamfunction, filtered and then taken at the vertices of the `cells` grid."""
    fine = checks.closed_streamfunction("streamfunction", streamfunction)
    ratio = nesting_ratio(grid.cells_of(fine), cells)
    return smooth(fine, cells, kind)[::ratio, ::ratio].copy()


def _response(cells: int, kind: str) -> Array:
    """What the continuous filter leaves of each sine mode of the coarse grid."""
    phases = np.pi * np.arange(1, cells) / cells
    if kind == "helmholtz":
        return 1 / (1 + np.add.outer(phases**2, phases**2))
    along_one_axis = np.sin(phases / 2) / (phases / 2)
    return np.outer(along_one_axis, along_one_axis)


def deconvolve(truth: Array, kind: str = "helmholtz") -> Array:
    """Undo the filter for every mode that the coarse grid holds."""
    return elliptic.scale_modes(truth, 1 / _response(grid.cells_of(truth), kind))


def reconvolve(streamfunction: Array, kind: str = "helmholtz") -> Array:
    """The exact inverse of `deconvolve`."""
    return elliptic.scale_modes(streamfunction, _response(grid.cells_of(streamfunction), kind))
