"""Which cells are sea, and which coast each vertex on land belongs to.

A coast is a connected piece of land, with the walls that it touches. Coast 0 has the southern wall. In a channel whose
walls no land joins, coast 1 has the northern one. The rest are islands, from south to north.
Open edges break the walls into any number of outer coasts, perhaps none. Those too come before the islands.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model import checks, grid
from saltflow.model.grid import Array
from saltflow.model.seas import rim

OPEN_WATER, OPEN_EDGE = -1, -2
MOST_CELLS = 2**21  # past this, a sparse factor needs too much memory
MOST_SHORE_POINTS = 50_000
MOST_ISLANDS = 500
_SINGLE_TOLERANCE = 1e-5


class TooLargeError(InputError):
    """A basin is past one of the limits above."""


def check_cells(count: int, kind: str = "with land") -> None:
    if count > MOST_CELLS:
        raise TooLargeError(f"a basin {kind} may have {MOST_CELLS} cells, and this has {count}; use fewer cells")


def pieces(mask: Array, periodic: bool, *, diagonal: bool = False) -> Array:
    """Numbers the connected parts of `mask` from 0, in the order of their first cells. The rest gets -1."""
    # Importing SciPy takes as long as a whole forecast, so only a basin with land does.
    from scipy import ndimage, sparse

    lapped = np.hstack([mask, mask[:, :1]]) if periodic else mask
    labels, count = ndimage.label(lapped, np.ones((3, 3)) if diagonal else None)
    if periodic:
        joins = sparse.coo_array((np.ones(len(mask)), (labels[:, 0], labels[:, -1])), shape=(count + 1, count + 1))
        labels = sparse.csgraph.connected_components(joins, directed=False)[1][labels[:, :-1]]
    return labels - 1


def _on_rim(labels: Array) -> Array:
    return np.concatenate([labels[side] for side in rim.SIDES.values()])


def _outer_first(land: Array) -> Array:
    order = np.argsort(~np.isin(np.arange(land.max() + 1), _on_rim(land)), kind="stable")
    return np.append(np.argsort(order), OPEN_WATER)[land]


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


class Coasts:
    """Equal basins share one, through `coasts_of`, so that whatever is worked out from it is kept once."""

    def __init__(self, rows: int, cells: int, periodic: bool, given: Array | None, opened: rim.Stretches) -> None:
        self.rows, self.cells, self.periodic, self.has_land = rows, cells, periodic, given is not None
        self.width = cells + (not periodic)  # the columns of distinct vertices
        self.wet = self.given = np.broadcast_to(True, (rows, cells)) if given is None else _frozen(given)
        self.lakes = 0
        if given is not None:
            check_cells(given.size)
            waters = pieces(given, periodic)
            sizes = np.bincount(waters[given], minlength=1)
            self.wet, self.lakes = _frozen(waters == sizes.argmax()), len(sizes) - 1
        in_water = {
            side: flags & self.wet[rim.SIDES[side]] for side, flags in rim.flags_of(opened, rows, cells).items()
        }
        self.open_edges = {side: _frozen(flags) for side, flags in in_water.items() if flags.any()}
        self.stretches, self.is_open = rim.stretches_of(self.open_edges, rows, cells), bool(self.open_edges)
        if given is not None:
            self._check_land()

    def _check_land(self) -> None:
        if not self.free.any():
            raise InputError(
                f"at {self.cells} cells this basin has no open water, which takes 2 x 2 wet cells in its largest sea; "
                "use more cells, or check that wet is True in the water"
            )
        for count, what, most in (
            (np.count_nonzero(self.water & (self.of_vertices >= 0)), "points on its coasts", MOST_SHORE_POINTS),
            (self.count - self.first_island, "islands", MOST_ISLANDS),
        ):
            if count > most:
                raise TooLargeError(
                    f"this basin has {count} {what}; the limit is {most}, so smooth the coast, or use fewer cells"
                )

    def rimmed(self, by_cell: Array, wall: Any) -> Array:
        """With one more cell on every side: `wall`, or the cell across a channel's join."""
        rimmed = np.pad(by_cell, 1, constant_values=wall)
        if self.periodic:
            rimmed[:, 0], rimmed[:, -1] = rimmed[:, -2], rimmed[:, 1]
        return rimmed

    @property
    def sea(self) -> Array:
        """`wet`, with one more cell on every side."""
        return rim.with_sea_beyond(self.wet, self.open_edges) if self.is_open else self.rimmed(self.wet, False)

    @cached_property
    def land(self) -> Array:
        """The coast of each cell, and of those beyond the walls."""
        dry = ~self.sea
        if self.is_open:
            return _outer_first(pieces(dry, False, diagonal=True)) if self.has_land else rim.walls(dry)
        if not self.has_land:
            land = dry.astype(np.int8) - 1
            land[-1] = self.periodic
            return land
        if not self.periodic:
            return pieces(dry, False, diagonal=True)
        land = np.pad(pieces(dry[:, 1:-1], True, diagonal=True), [(0, 0), (1, 1)], mode="wrap")
        north = land[-1, 0]
        return np.where(land == north, min(north, 1), land + ((land > 0) & (land < north)))

    @property
    def of_cells(self) -> Array:
        """`[y cell, x cell]`: the coast of each cell, or OPEN_WATER."""
        return self.land[1:-1, 1:-1]

    @cached_property
    def of_vertices(self) -> Array:
        """`[y, x]`: the coast of each vertex, or OPEN_WATER, or OPEN_EDGE."""
        land = self.land
        labels = np.maximum(np.maximum(land[:-1, :-1], land[:-1, 1:]), np.maximum(land[1:, :-1], land[1:, 1:]))
        for side in rim.SIDES.values() if self.is_open else ():
            labels[side][labels[side] == OPEN_WATER] = OPEN_EDGE
        return _frozen(labels)

    @property
    def is_channel(self) -> bool:
        """Whether water can go round between the walls."""
        return self.periodic and bool(self.land[-1, 0])

    @property
    def first_island(self) -> int:
        return int(_on_rim(self.land).max()) + 1 if self.is_open else 1 + self.is_channel

    @cached_property
    def count(self) -> int:
        return int(self.land.max()) + 1

    @cached_property
    def free(self) -> Array:
        """`[y, x]`: the vertices in open water."""
        return _frozen(self.of_vertices == OPEN_WATER)

    @cached_property
    def mass(self) -> Array:
        """`[y, x]`: the cells of water that each vertex stands for. Those on a channel's join share theirs."""
        return _frozen(grid.sum_at_vertices(np.broadcast_to(self.wet[..., None, None], (*self.wet.shape, 2, 3))) / 6)

    @cached_property
    def water(self) -> Array:
        """`[y, x]`: the vertices in open water or on a shore."""
        wet = self.rimmed(self.wet, False)
        return _frozen(wet[:-1, :-1] | wet[:-1, 1:] | wet[1:, :-1] | wet[1:, 1:])

    @cached_property
    def _anchors(self) -> tuple[Array, ...]:
        shore = np.flatnonzero(self.water & (self.of_vertices >= 0))
        return np.unravel_index(shore[np.unique(self.of_vertices.flat[shore], return_index=True)[1]], self.free.shape)

    def joined(self, sums: Array) -> Array:
        """Sums over the cells beside each vertex, completed across a channel's join."""
        if not self.periodic:
            return sums
        whole = sums.copy()
        whole[..., 0] = whole[..., -1] = sums[..., 0] + sums[..., -1]
        return whole

    def beside(self, field: Array, north: int, east: int) -> Array:
        """`field` at each vertex's neighbour in that direction. Past a wall it is zero."""
        result, (rows, columns) = np.zeros_like(field), field.shape[-2:]
        to_y, from_y = slice(max(-north, 0), rows - max(north, 0)), slice(max(north, 0), rows - max(-north, 0))
        to_x, from_x = slice(max(-east, 0), columns - max(east, 0)), slice(max(east, 0), columns - max(-east, 0))
        result[..., to_y, to_x] = field[..., from_y, from_x]
        if self.periodic and east:
            result[..., to_y, -(east > 0)] = field[..., from_y, 1 if east > 0 else -2]
        return result

    def around(self, field: Array) -> Array:
        """The sum of `field` over each vertex's four neighbours."""
        along_x = self.beside(field, 0, -1) + self.beside(field, 0, 1)
        return along_x + self.beside(field, -1, 0) + self.beside(field, 1, 0)

    def on_shores(self, field: Array) -> Array:
        """`[..., coast]`: `field` at one vertex on the shore of each coast."""
        rows, columns = self._anchors
        return field[..., rows, columns]

    def sealed(self, field: Array, values: Array | None = None) -> Array:
        """A copy with `values`, `[..., coast]`, all over each coast; by default, those of its shore."""
        sealed, land = field.copy(), self.of_vertices >= 0
        sealed[..., land] = (self.on_shores(field) if values is None else values)[..., self.of_vertices[land]]
        if self.periodic:
            sealed[..., -1] = sealed[..., 0]
        return sealed

    def checked(self, name: str, values: Any, shape: tuple[int, ...], dtype: str) -> Array:
        """Streamfunctions that let nothing through a coast, to round-off. What they hold inland is replaced."""
        tolerance = _SINGLE_TOLERANCE if getattr(values, "dtype", None) == np.float32 else checks.WALL_TOLERANCE
        if self.has_land and np.shape(values) == shape:
            values = np.where(self.water, np.ma.filled(values, np.nan), 0)
        given = checks.finite_array(name, values, shape)
        sealed = self.sealed(given)
        leaks = np.abs(given - sealed) * self.water
        if leaks.size and leaks.max() > tolerance * np.abs(given).max():
            row, column = np.unravel_index(leaks.argmax(), shape)[-2:]
            rule = "be constant along each wall and coast, or fluid would cross it"
            raise InputError(
                f"{name} must {'repeat its first column in its last' if self.free[row, column] else rule}; "
                f"it is off by {leaks.max():.3g} at x={column / self.cells:g}, y={row / self.cells:g}"
            )
        return sealed.astype(dtype, copy=False)


@lru_cache(maxsize=16)
def coasts_of(rows: int, cells: int, periodic: bool, packed: bytes, opened: rim.Stretches = ()) -> Coasts:
    """`packed` has a bit for each cell, set where it is wet. It is empty if they all are."""
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=rows * cells) if packed else None
    return Coasts(rows, cells, periodic, None if bits is None else bits.reshape(rows, cells).astype(bool), opened)
