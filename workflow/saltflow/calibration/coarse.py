"""Coarse-graining."""

from saltflow.model.basin import Basin
from saltflow.model.grid import Array


def coarse_grain(streamfunction: Array, cells: int, kind: str = "helmholtz", *, basin: Basin | None = None) -> Array:
    """The truth, `[y, x]` on `basin.coarser(cells)`: a fine flow, filtered and taken at the coarse vertices.

    - `streamfunction`: `[y, x]` on the fine `basin`, and zero on its walls.
    - `cells`: across the coarse grid. It need not divide the fine grid's count.
    - `kind`: the filter, `helmholtz` or `box`. It is one coarse cell wide.
    """
    basin = Basin.of(streamfunction, basin)
    return basin.resample(basin.smooth(basin.checked("streamfunction", streamfunction), cells, kind), cells)
