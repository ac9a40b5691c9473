"""Coarse-graining, and its approximate inverse on the coarse grid."""

import numpy as np

from saltflow import checks, elliptic, grid
from saltflow.errors import InputError
from saltflow.grid import Array

# To second order, each filter is 1 + strength x Laplacian / cells^2.
FILTER_STRENGTH = {"helmholtz": 1.0, "box": 1 / 24}


def nesting_ratio(fine_cells: int, cells: int) -> int:
    if fine_cells % checks.whole_number("cells", cells, 2):
        raise InputError(f"cells must divide the fine grid's {fine_cells}, and {cells} does not")
    return fine_cells // cells


def _helmholtz(streamfunction: Array, coefficient: float) -> Array:
    eigenvalues = elliptic.stiffness_eigenvalues(grid.cells_of(streamfunction))
    return elliptic.scale_modes(streamfunction, 1 / (1 + coefficient * eigenvalues))


def smooth(streamfunction: Array, cells: int, kind: str = "helmholtz") -> Array:
    """Filter a fine streamfunction to the scale of `cells`, staying on the fine grid."""
    checks.one_of("filter", kind, FILTER_STRENGTH)
    fine_cells = grid.cells_of(streamfunction)
    ratio = nesting_ratio(fine_cells, cells)
    if kind == "helmholtz":
        return _helmholtz(streamfunction, ratio**2)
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


def deconvolve(truth: Array, kind: str = "helmholtz") -> Array:
    """Undo the filter as far as the coarse grid can."""
    return truth + FILTER_STRENGTH[kind] * elliptic.stiffness(truth)


def reconvolve(streamfunction: Array, kind: str = "helmholtz") -> Array:
    """The exact inverse of `deconvolve`."""
    return _helmholtz(streamfunction, FILTER_STRENGTH[kind])
