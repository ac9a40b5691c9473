"""Coarse-graining."""

from functools import lru_cache

import numpy as np

from saltflow.geometry import checks
from saltflow.geometry.basin import FILTERS, Basin
from saltflow.geometry.grid import Array, to_corners


@lru_cache(maxsize=8)
def _near_moved_coasts(fine: Basin, cells: int) -> Array:
    """`[y, x]` on the coarse basin: the vertices within a cell of those cells whose land is not the fine basin's."""
    coarse = fine.coarser(cells)
    rows = ((np.arange(fine.rows) + 0.5) * coarse.rows / fine.rows).astype(int)
    columns = ((np.arange(fine.cells) + 0.5) * cells / fine.cells).astype(int)
    row, column = np.nonzero(fine.wet_cells != coarse.wet_cells[np.ix_(rows, columns)])
    all_water = Basin(cells, coarse.height, coarse.periodic)
    moved = np.zeros(all_water.corner_shape)
    moved[rows[row], columns[column]] = 1
    moved[...] = to_corners(all_water.vertex_mean(moved)).max(axis=(-2, -1), keepdims=True)  # and the cells around
    near = all_water.vertex_mean(moved) > 0
    if fine.shrink_land and (fine.cells % cells or fine.rows * cells != coarse.rows * fine.cells):
        near |= coarse.near_coast(2)  # on grids that do not nest, every coast moves by a part of a cell
    return near


def _resmoothed(truth: Array, streamfunction: Array, fine: Basin, cells: int, kind: str) -> Array:
    """Moving a coast after smoothing leaves a kink, which deconvolution would turn into a false current.

    So near a moved coast the order is reversed: the unsmoothed flow gets the coarse coast, and is then smoothed.
    """
    if not (near := _near_moved_coasts(fine, cells)).any():
        return truth
    coarse = fine.coarser(cells)
    excess = coarse.deconvolve(truth, kind) - fine.coarse_grain(streamfunction, cells, None)
    on_land = coarse.coast >= 0  # each coast has one value, so it is corrected whole
    # Open edges, and the coasts that they meet, are given. Smoothing spares them, so they have no excess.
    excess = coarse.enclosed(excess) if coarse.open_edges else excess - excess[..., :1, :1]
    return truth - coarse.reconvolve((near | on_land) * excess, kind)


def coarse_grain(streamfunction: Array, cells: int, kind: str = "helmholtz", *, basin: Basin | None = None) -> Array:
    """A fine flow, smoothed and taken at the vertices of `basin.coarser(cells)`. Other functions call it `truth`.

    Where the coarse coast is not the fine one, the flow beside it is smoothed along the coarse coast.

    - `streamfunction`: `[y, x]` or `[layer, y, x]` on the fine `basin`, and constant along each coast.
    - `cells`: across the coarse grid. It need not divide the fine grid's count.
    - `kind`: of smoothing, `helmholtz` or `box`. It is one coarse cell wide.
    """
    checks.one_of("filter", kind, FILTERS)
    basin = Basin.of(streamfunction, basin)
    streamfunction = basin.checked("streamfunction", streamfunction)
    truth = basin.coarse_grain(streamfunction, cells, kind)
    return truth if basin.wet is None else _resmoothed(truth, streamfunction, basin, cells, kind)
