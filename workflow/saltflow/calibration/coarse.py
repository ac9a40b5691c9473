"""Coarse-graining, and its approximate inverse on the coarse grid."""

import math
from functools import lru_cache

import numpy as np

from saltflow.errors import InputError
from saltflow.model import checks, elliptic, grid
from saltflow.model.grid import Array

FILTERS = ("helmholtz", "box")


def nesting_ratio(fine_cells: int, cells: int) -> int:
    if fine_cells % checks.whole_number("cells", cells, 2):
        raise InputError(f"cells must divide the fine grid's {fine_cells}, and {cells} does not")
    return fine_cells // cells


def coarse_rows(fine: Array, cells: int) -> int:
    """The rows of the `cells` grid under a fine field. If they are rounded, the basin is stretched to fill them."""
    rows = grid.rows_for(checks.whole_number("cells", cells, 2, grid.cells_of(fine)), grid.height_of(fine))
    if rows < 2:
        least = math.ceil(1.5 / grid.height_of(fine))
        raise InputError(f"{cells} cells leave fewer than two rows in a basin this narrow; use at least {least}")
    return rows


def _stride(fine: Array, cells: int) -> int | None:
    """How many fine cells make a coarse one, if every coarse vertex is a fine one."""
    ratio, rest = divmod(grid.cells_of(fine), cells)
    return ratio if not rest and ratio * coarse_rows(fine, cells) == grid.rows_of(fine) else None


def _box_response(count: int, ratio: float) -> Array:
    """The box reaches past a wall into the flow's mirror image, which is what the sine modes describe."""
    reach = math.ceil(ratio / 2 - 0.5)
    offsets = np.arange(-reach, reach + 1)
    weights = np.minimum(ratio / 2 + 0.5 - np.abs(offsets), 1.0) / ratio
    return np.cos(np.pi * np.outer(np.arange(1, count), offsets) / count) @ weights


def smooth(streamfunction: Array, cells: int, kind: str = "helmholtz") -> Array:
    """Filter a fine streamfunction to the scale of `cells`, staying on the fine grid."""
    checks.one_of("filter", kind, FILTERS)
    fine_cells, fine_rows = grid.cells_of(streamfunction), grid.rows_of(streamfunction)
    ratio = fine_cells / checks.whole_number("cells", cells, 2, fine_cells)
    if kind == "helmholtz":
        response = 1 / (1 + ratio**2 * elliptic.stiffness_eigenvalues(fine_cells, fine_rows))
    else:
        response = np.outer(_box_response(fine_rows, ratio), _box_response(fine_cells, ratio))
    return elliptic.scale_modes(streamfunction, response)


@lru_cache(maxsize=8)
def _interpolation(fine: int, coarse: int) -> Array:
    """`[coarse vertex, fine vertex]` along one axis: the line between the walls, plus a sine series for the rest."""
    modes, given, wanted = np.arange(1, fine), grid.axis(fine), grid.axis(coarse)
    matrix = np.zeros((coarse + 1, fine + 1))
    matrix[1:-1] = np.sin(np.pi * np.outer(wanted[1:-1], modes)) @ np.sin(np.pi * np.outer(modes, given)) * (2 / fine)
    matrix[:, [0, -1]] = 0
    matrix[:, 0], matrix[:, -1] = 1 - wanted - matrix @ (1 - given), wanted - matrix @ given
    return matrix


def sample_on(field: Array, cells: int) -> Array:
    """A smooth vertex field, such as the forcing, at the vertices of the `cells` grid. It is not filtered."""
    rows = coarse_rows(field, cells)
    if stride := _stride(field, cells):
        return field[..., ::stride, ::stride].copy()
    return _interpolation(grid.rows_of(field), rows) @ field @ _interpolation(grid.cells_of(field), cells).T


def coarse_grain(streamfunction: Array, cells: int, kind: str = "helmholtz") -> Array:
    """The truth: a fine `[y, x]` streamfunction, filtered and then taken at the vertices of the `cells` grid.

    Between fine vertices it is the sum of the filtered sine series, so cell counts need not divide.
    """
    return sample_on(smooth(checks.closed_streamfunction("streamfunction", streamfunction), cells, kind), cells)


def _response(field: Array, kind: str) -> Array:
    """What the continuous filter leaves of each sine mode of the coarse grid."""
    along_y, along_x = (np.pi * np.arange(1, count) / count for count in (grid.rows_of(field), grid.cells_of(field)))
    if kind == "helmholtz":
        return 1 / (1 + np.add.outer(along_y**2, along_x**2))
    return np.outer(np.sin(along_y / 2) / (along_y / 2), np.sin(along_x / 2) / (along_x / 2))


def deconvolve(truth: Array, kind: str = "helmholtz") -> Array:
    """Undo the filter for every mode that the coarse grid holds."""
    return elliptic.scale_modes(truth, 1 / _response(truth, kind))


def reconvolve(streamfunction: Array, kind: str = "helmholtz") -> Array:
    """The exact inverse of `deconvolve`."""
    return elliptic.scale_modes(streamfunction, _response(streamfunction, kind))
