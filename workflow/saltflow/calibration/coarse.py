"""Coarse-graining. The other functions are `Basin`'s, for bare arrays."""

from saltflow.errors import InputError
from saltflow.model import checks
from saltflow.model.basin import FILTERS, Basin  # noqa: F401
from saltflow.model.grid import Array


def coarse_grain(streamfunction: Array, cells: int, kind: str = "helmholtz", *, basin: Basin | None = None) -> Array:
    """The truth, `[y, x]` on `basin.coarser(cells)`: a fine flow, filtered and taken at the coarse vertices.

    - `streamfunction`: `[y, x]` on the fine `basin`, and zero on its walls.
    - `cells`: across the coarse grid. It need not divide the fine grid's count.
    - `kind`: the filter, `helmholtz` or `box`. It is one coarse cell wide.
    """
    basin = Basin.of(streamfunction, basin)
    return basin.resample(basin.smooth(basin.checked("streamfunction", streamfunction), cells, kind), cells)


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
