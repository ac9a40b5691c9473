"""Which cells are sea, which edges are open, and which coast each vertex on land belongs to.

A coast is a connected piece of land, with the walls that it touches. Coast 0 has the southern wall. In a channel whose
walls no land joins, coast 1 has the northern one. The rest are islands, from south to north.
Open edges break the walls into any number of outer coasts, perhaps none. Those too come before the islands.
"""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import checks, grid
from saltflow.geometry.grid import Array

OPEN_WATER, OPEN_EDGE = -1, -2
MOST_CELLS = 2**21  # past this, a sparse factor needs too much memory
MOST_SHORE_POINTS = 50_000
MOST_ISLANDS = 500
_SINGLE_TOLERANCE = 1e-5
# Where each side lies in an array of cells, or of vertices. Along it, x or y rises.
SIDES: dict[str, tuple[Any, Any]] = {
    "south": np.s_[0, :],
    "north": np.s_[-1, :],
    "west": np.s_[:, 0],
    "east": np.s_[:, -1],
}
Stretches = tuple[tuple[str, int, int], ...]  # a side, its first open cell, and the cell after the last


class TooLargeError(InputError):
    """A basin is past one of the limits above."""


def check_cells(count: int, kind: str = "with land") -> None:
    if count > MOST_CELLS:
        raise TooLargeError(f"a basin {kind} may have {MOST_CELLS} cells, and this has {count}; use fewer cells")


def side_length(side: str, rows: int, cells: int) -> int:
    """In cells."""
    checks.one_of("each of open_edges", side, tuple(SIDES))
    return cells if side in ("south", "north") else rows


def along(field: Array) -> Array:
    """`[..., place]`: the values on each of the `SIDES` in turn, so that each corner comes twice."""
    return np.concatenate([field[..., *side] for side in SIDES.values()], axis=-1)


def stretches_of(open_edges: Any, rows: int, cells: int) -> Stretches:
    """From the names of whole sides, or a mapping from sides to a flag for each of their cells."""
    if not isinstance(open_edges, Mapping | list | tuple | set | frozenset):
        raise InputError(f"open_edges must list sides, such as ['west', 'east'], not {open_edges!r}")
    stretches = []
    for side in open_edges:
        count, flags = side_length(side, rows, cells), open_edges[side] if isinstance(open_edges, Mapping) else True
        if np.shape(flags) not in ((), (count,)) or np.ma.is_masked(flags) or not np.isin(flags, (0, 1)).all():
            raise InputError(f"open_edges[{side!r}] must be True, or True or False for each of its {count} cells")
        ends = np.flatnonzero(np.diff(np.broadcast_to(flags, count).astype(int), prepend=0, append=0))
        stretches += [(side, first, end) for first, end in ends.reshape(-1, 2).tolist()]
    return tuple(sorted(stretches))


def flags_of(stretches: Any, rows: int, cells: int) -> dict[str, Array]:
    """The mapping that has these `stretches`."""
    flags: dict[str, Array] = {}
    for side, first, end in stretches:
        count = side_length(side, rows, cells)
        if not 0 <= first < end <= count:
            raise InputError(f"the {side} edge has {count} cells, so it cannot be open from {first} to {end}")
        flags.setdefault(side, np.zeros(count, bool))[first:end] = True
    return flags


def _walls(dry: Array) -> Array:
    """Numbers the unbroken runs of `dry` round its rim from 0. The rest gets -1."""
    y, x = np.broadcast_arrays(*np.indices(dry.shape, sparse=True))
    ring = tuple(np.concatenate([each[0, :-1], each[:-1, -1], each[-1, :0:-1], each[:0:-1, 0]]) for each in (y, x))
    closed = dry[ring]
    runs = np.cumsum(closed & ~np.roll(closed, 1))
    numbers = np.full(dry.shape, -1, np.int8 if runs[-1] < 128 else int)  # every MPI rank holds them all
    numbers[ring] = np.where(closed, (runs - closed[0] * ~closed[-1]) % max(runs[-1], 1), -1)
    return numbers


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


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


class Coasts:
    """Equal basins share one, through `coasts_of`, so that whatever is worked out from it is kept once."""

    def __init__(self, rows: int, cells: int, periodic: bool, given: Array | None, opened: Stretches) -> None:
        self.rows, self.cells, self.periodic, self.has_land = rows, cells, periodic, given is not None
        self.width = cells + (not periodic)  # the columns of distinct vertices
        self.wet = self.given = np.broadcast_to(True, (rows, cells)) if given is None else _frozen(given)
        self.lakes = 0
        if given is not None:
            check_cells(given.size)
            waters = pieces(given, periodic)
            sizes = np.bincount(waters[given], minlength=1)
            self.wet, self.lakes = _frozen(waters == sizes.argmax()), len(sizes) - 1
        in_water = {side: flags & self.wet[SIDES[side]] for side, flags in flags_of(opened, rows, cells).items()}
        self.open_edges = {side: _frozen(flags) for side, flags in in_water.items() if flags.any()}
        self.stretches, self.is_open = stretches_of(self.open_edges, rows, cells), bool(self.open_edges)
        self.packed_sea = np.packbits(self.wet).tobytes() if self.has_land else b""
        if self.has_land:
            self._check_land()

    def _check_land(self) -> None:
        if not self.free.any():
            raise InputError(
                f"at {self.cells} cells this basin has no open water, which takes 2 x 2 wet cells in its largest sea; "
                "use more cells, or check that wet is True in the water"
            )
        for count, what, most in (
            (np.count_nonzero(self.shore), "points on its coasts", MOST_SHORE_POINTS),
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
        """`wet`, with one more cell on every side, which is water past an open edge."""
        sea = self.rimmed(self.wet, False)
        for side, flags in self.open_edges.items():
            sea[SIDES[side]][1:-1] = flags
        for row, inner_row in ((0, 1), (-1, -2)):
            sea[row, [0, -1]] = sea[row, [1, -2]] & sea[inner_row, [0, -1]]
        return sea

    @cached_property
    def land(self) -> Array:
        """The coast of each cell, and of those beyond the walls."""
        dry = ~self.sea
        if not self.has_land:
            return _walls(dry)
        if not self.periodic:
            land = pieces(dry, False, diagonal=True)
            outer_first = np.argsort(~np.isin(np.arange(land.max() + 1), along(land)), kind="stable")
            return np.append(np.argsort(outer_first), OPEN_WATER).astype(land.dtype)[land]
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
        for side in SIDES.values() if self.is_open else ():
            labels[side][labels[side] == OPEN_WATER] = OPEN_EDGE
        return _frozen(labels)

    @property
    def is_channel(self) -> bool:
        """Whether water can go round between the walls."""
        return self.periodic and bool(self.land[-1, 0])

    @property
    def first_island(self) -> int:
        return int(along(self.land).max()) + 1 if self.is_open else 1 + self.is_channel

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
        return _frozen(grid.lumped_mass(self.wet))

    @cached_property
    def water(self) -> Array:
        """`[y, x]`: the vertices in open water or on a shore."""
        wet = self.rimmed(self.wet, False)
        return _frozen(wet[:-1, :-1] | wet[:-1, 1:] | wet[1:, :-1] | wet[1:, 1:])

    @cached_property
    def shore(self) -> Array:
        """`[y, x]`: the vertices on a coast or a wall that touch the water."""
        return _frozen(self.water & (self.of_vertices >= 0))

    def held_shore(self, order: int = 2) -> Array:
        """The flat places of the distinct vertices on land, bar those on a wall, that a solve joins to open water."""
        ends = self.free | self.beside(self.free, 1, 0) | self.beside(self.free, -1, 0) if order == 4 else self.free
        shore = (self.around(self.free) | self.beside(ends, 0, 1) | self.beside(ends, 0, -1)) & ~self.free
        shore[[0, -1]] = shore[:, -1] = False
        shore[:, 0] &= self.periodic
        return np.flatnonzero(shore)

    @cached_property
    def facing(self) -> tuple[Any, Any]:
        """The rows and columns of the vertices on the shores that face along x, and on those that face along y."""
        sea = self.sea
        facing_x, facing_y = sea[:, 1:] != sea[:, :-1], sea[1:] != sea[:-1]
        return np.nonzero(facing_x[1:] | facing_x[:-1]), np.nonzero(facing_y[:, 1:] | facing_y[:, :-1])

    @cached_property
    def _triangles(self) -> Array:
        """`[y, x]`: how many wet ones meet at each vertex, or 1 inland."""
        return np.maximum(self.joined(grid.sum_of_triangles(self.wet, self.wet)), 1).astype(np.int8)

    @cached_property
    def _anchors(self) -> Any:
        shore = np.flatnonzero(self.shore)
        return np.unravel_index(shore[np.unique(self.of_vertices.flat[shore], return_index=True)[1]], self.free.shape)

    def joined(self, sums: Array) -> Array:
        """Sums over the cells beside each vertex, completed across a channel's join."""
        if not self.periodic:
            return sums
        whole = sums.copy()
        whole[..., 0] = whole[..., -1] = sums[..., 0] + sums[..., -1]
        return whole

    def averaged(self, sums: Array) -> Array:
        """The means over the wet triangles at each vertex, from their `sums`."""
        return self.joined(sums) / self._triangles

    def wetted(self, corners: Array) -> Array:
        """A corner field with zero on land."""
        return np.where(self.wet[..., None, None], corners, 0) if self.has_land else corners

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
        total = np.zeros_like(field)
        np.add(field[..., :-2], field[..., 2:], out=total[..., 1:-1])
        total[..., 0], total[..., -1] = field[..., 1], field[..., -2]
        total = self.joined(total)
        total[..., 1:, :] += field[..., :-1, :]
        total[..., :-1, :] += field[..., 1:, :]
        return total

    def on_shores(self, field: Array) -> Array:
        """`[..., coast]`: `field` at one vertex on the shore of each coast."""
        return field[..., *self._anchors]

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
            if self.free[row, column]:
                rule = "repeat its first column in its last"
            raise InputError(
                f"{name} must {rule}; it is off by {leaks.max():.3g} "
                f"at x={column / self.cells:g}, y={row / self.cells:g}"
            )
        return sealed.astype(dtype, copy=False)


def unpacked(packed: bytes, rows: int, cells: int) -> Array:
    """`[y cell, x cell]`, from a bit for each."""
    return np.unpackbits(np.frombuffer(packed, np.uint8))[: rows * cells].reshape(rows, cells).astype(bool)


@lru_cache(maxsize=16)
def coasts_of(rows: int, cells: int, periodic: bool, packed: bytes, opened: Stretches = ()) -> Coasts:
    """`packed` has a bit for each cell, set where it is wet. It is empty if they all are."""
    return Coasts(rows, cells, periodic, unpacked(packed, rows, cells) if packed else None, opened)
