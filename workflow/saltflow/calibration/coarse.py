"""Coarse-graining."""

from saltflow.model import checks
from saltflow.model.basin import FILTERS, Basin
from saltflow.model.grid import Array


def coarse_grain(streamfunction: Array, cells: int, kind: str = "helmholtz", *, basin: Basin | None = None) -> Array:
    """The truth, a field of `basin.coarser(cells)`: a fine flow, filtered and taken at the coarse vertices.

    - `streamfunction`: `[y, x]` or `[layer, y, x]` on the fine `basin`, and constant along each coast.
    - `cells`: across the coarse grid. It need not divide the fine grid's count.
    - `kind`: the filter, `helmholtz` or `box`. It is one coarse cell wide.
    """
    checks.one_of("filter", kind, FILTERS)
    basin = Basin.of(streamfunction, basin)
    return basin.coarse_grain(basin.checked("streamfunction", streamfunction), cells, kind)
