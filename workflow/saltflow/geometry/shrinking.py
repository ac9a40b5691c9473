"""Coarse land that shrinks, and so spares the currents along it, but still parts the waters that the fine land parts.

The coarse cells cut the fine sea into pools. A wet cell stands for one of its pools, which must touch that of each
wet cell beside it. So every way through the coarse sea follows one through the fine sea, and crosses no land.
"""

from functools import lru_cache

import numpy as np

from saltflow.geometry.coasts import SIDES, Coasts, pieces
from saltflow.geometry.grid import Array, overlaps

_LEAST_WATER = 0.25  # of a cell, unless a strait needs it. Less adds too much still water to a fast current
_SPECK = 0.5  # in cells. A smaller island is not worth a headland
_DRY = -1
_RING = (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)
Cell = tuple[int, int]


class _Pools:
    """The pools, and which of them each coarse cell has `taken`. A patch is what a fine and a coarse cell share."""

    def __init__(self, fine: Coasts, rows: int, cells: int) -> None:
        along_y, along_x = overlaps(fine.rows, rows), overlaps(fine.cells, cells)
        (y, fine_y), (x, fine_x) = np.nonzero(along_y), np.nonzero(along_x)
        self.fine_cell, self.coarse_cell = np.ix_(fine_y, fine_x), np.broadcast_arrays(*np.ix_(y, x))
        self.area = np.outer(along_y[y, fine_y], along_x[x, fine_x]) / fine.wet.size
        spaced = np.ix_(np.arange(len(y)) + y, np.arange(len(x)) + x)  # with a dry line between coarse cells
        apart = np.zeros((len(y) + rows, len(x) + cells), bool)
        apart[spaced] = fine.wet[self.fine_cell]
        self.of_patch = pools = pieces(apart, False)[spaced]
        wet = pools != _DRY
        self.water = np.bincount(pools[wet], self.area[wet]).round(9)
        self.places = np.empty((len(self.water), 2), int)
        self.places[pools[wet]] = np.stack([along[wet] for along in self.coarse_cell], axis=-1)
        # One more row and column stand for the walls, which an index of -1 finds too.
        self.taken = np.full((rows + 1, cells + (not fine.periodic)), _DRY)
        self.taken[*self.places[self.water == 1].T] = np.flatnonzero(self.water == 1)
        self.coastal = [pool for pool in np.argsort(-self.water, kind="stable").tolist() if self.water[pool] < 1]
        self._touching: set[tuple[int, int]] = set()
        rimmed, on_coast = fine.rimmed(pools, _DRY), wet & (self.water[pools] < 1)
        for beside in (rimmed[:-2, 1:-1], rimmed[2:, 1:-1], rimmed[1:-1, :-2], rimmed[1:-1, 2:]):
            meeting = on_coast & (beside != pools)
            self._touching.update(zip(pools[meeting].tolist(), beside[meeting].tolist(), strict=True))

    def cell_of(self, pool: int) -> Cell:
        return tuple(self.places[pool].tolist())

    def _around(self, cell: Cell) -> list[Cell]:
        return [(cell[0] + north, (cell[1] + east) % self.taken.shape[1]) for north, east in _RING]

    def has_room(self, cell: Cell) -> bool:
        return all(self.taken[other] != _DRY for other in self._around(cell))

    def waters_at(self, cell: Cell) -> int:
        """How many meet there (Yokoi's number). With one, the cell can be wet or dry and no strait opens or closes."""
        wet = [self.taken[other] != _DRY for other in self._around(cell)]
        return sum(wet[k] and not (wet[k + 1] and wet[(k + 2) % 8]) for k in range(0, 8, 2))

    def joined_by(self, cell: Cell) -> float:
        """The water that this dry cell cuts off, in cells. It is infinite if the cell only bars a way round."""
        bodies = pieces(self.taken != _DRY, True)
        beside = {bodies[other] for other in self._around(cell)[::2]} - {_DRY}
        sizes = [self.water[self.taken[bodies == body]].sum() for body in beside]
        return sum(sizes) - max(sizes) if len(sizes) == self.waters_at(cell) else np.inf

    def rivals(self, pool: int) -> list[Cell]:
        """The cells that would have to be dry for this coastal pool to be taken."""
        cell = self.cell_of(pool)
        wet = [other for other in (cell, *self._around(cell)[::2]) if self.taken[other] != _DRY]
        return [other for other in wet if other == cell or (pool, self.taken[other]) not in self._touching]


def _open_strait(pools: _Pools, pool: int) -> None:
    """Take this pool in place of its rivals, if it joins two waters and they do not, and no water is lost by it."""
    cell, before = pools.cell_of(pool), {rival: pools.taken[rival] for rival in pools.rivals(pool)}
    for rival in before:
        if pools.waters_at(rival) > 1 or pools.has_room(rival):
            break
        pools.taken[rival] = _DRY
    else:
        lost = pools.water[list(before.values())].sum() - pools.water[pool]
        if pools.waters_at(cell) > 1 and pools.joined_by(cell) > lost:
            pools.taken[cell] = pool
            return
    for rival, held in before.items():
        pools.taken[rival] = held


def _dry_slivers(pools: _Pools, spared: set[int]) -> None:
    slivers = [pool for pool in reversed(pools.coastal) if pools.water[pool] < _LEAST_WATER and pool not in spared]
    changed = True
    while changed:  # a fjord dries from its head
        changed = False
        for pool in slivers:
            if pools.taken[cell := pools.cell_of(pool)] == pool and pools.waters_at(cell) <= 1:
                pools.taken[cell], changed = _DRY, True


def _keep_islands(pools: _Pools, fine: Coasts) -> None:
    """Give one cell to each island that has none, the largest first, and clear of other land if there is room."""
    coasts = fine.of_cells[pools.fine_cell]
    on_island = coasts >= fine.first_island
    islands: dict[int, dict[Cell, float]] = {}
    for coast, row, column, area in zip(*(a[on_island] for a in (coasts, *pools.coarse_cell, pools.area)), strict=True):
        land = islands.setdefault(coast, {})
        land[row, column] = land.get((row, column), 0) + area
    for land in sorted(islands.values(), key=lambda land: -sum(land.values())):
        if all(pools.taken[cell] != _DRY for cell in land):
            best = min(land, key=lambda cell: (pools.waters_at(cell), -land[cell]))
            if pools.has_room(best) or sum(land.values()) >= _SPECK:
                pools.taken[best] = _DRY


@lru_cache(maxsize=8)
def shrunk(fine: Coasts, rows: int, cells: int) -> tuple[Array, dict[str, Array]]:
    """The wet cells and the open edges. A cell's side is open if more of its pool meets an open edge than a wall."""
    pools = _Pools(fine, rows, cells)
    for pool in pools.coastal:
        if not pools.rivals(pool):
            pools.taken[pools.cell_of(pool)] = pool
    for pool in pools.coastal:
        if pools.taken[pools.cell_of(pool)] != pool:
            _open_strait(pools, pool)
    _dry_slivers(pools, {pool for side in fine.open_edges for pool in pools.of_patch[SIDES[side]].tolist()})
    _keep_islands(pools, fine)
    edges = {}
    for side, flags in fine.open_edges.items():
        axis, rim = int(side in ("south", "north")), SIDES[side]
        pool, (row, column) = pools.of_patch[rim], (along[rim] for along in pools.coarse_cell)
        held = pools.area[rim] * ((pool != _DRY) & (pool == pools.taken[row, column]))
        edges[side] = np.bincount((row, column)[axis], held * (2 * flags[pools.fine_cell[axis].ravel()] - 1)) > 0
    return pools.taken[:rows, :cells] != _DRY, edges
