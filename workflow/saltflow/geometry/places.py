"""Places in a basin: the wet cell that holds each, values there, distances through the water, and means over it."""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import checks, grid
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.domain import MOST_ACROSS, Domain
from saltflow.geometry.grid import Array

COASTAL_CELLS = 2  # coarse ones, within which water is scored as near the coast

_KEPT_DISTANCES = 2**25


class Place(NamedTuple):
    """A wet cell, and how far north and east in it a position lies, from 0 to 1."""

    row: Array
    column: Array
    north: Array
    east: Array


@lru_cache(maxsize=8)
def _nearest_wet(coasts: Coasts) -> Array:
    """`[(row, column), y cell, x cell]`. Across a channel's join, columns run on past the ends."""
    from scipy.ndimage import distance_transform_edt  # only a basin with land pays for this import

    laps, cells = int(coasts.periodic), coasts.cells
    nearest = distance_transform_edt(~np.tile(coasts.wet, 1 + 2 * laps), return_distances=False, return_indices=True)
    return nearest[:, :, laps * cells : (laps + 1) * cells] - np.array([0, laps * cells])[:, None, None]


def _in_cells(coasts: Coasts, positions: Any, height: float | None) -> tuple[Array, Array]:
    x, y = np.broadcast_arrays(*(np.asarray(each, float) for each in positions))
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("positions hold NaN or infinite values")
    if coasts.periodic:
        x = x % 1
    along_y = coasts.cells if height is None else coasts.rows / height
    return y * along_y, x * coasts.cells


def locate(coasts: Coasts, positions: Any, height: float | None = None) -> Place:
    """A position on land or beyond a wall goes to the nearest water. The rows may be stretched to fill `height`."""
    y, x = _in_cells(coasts, positions, height)
    shape, y, x = y.shape, y.ravel().clip(0, coasts.rows), x.ravel().clip(0, coasts.cells)
    row, column = np.minimum(y.astype(int), coasts.rows - 1), np.minimum(x.astype(int), coasts.cells - 1)
    if coasts.has_land and (dry := ~coasts.wet[row, column]).any():
        north, east = np.array(list(product((0, -1, 1), repeat=2))).T[:, :, None]
        beside = column[dry] + east if coasts.periodic else (column[dry] + east).clip(0, coasts.cells - 1)
        rows, columns = _nearest_wet(coasts)[:, (row[dry] + north).clip(0, coasts.rows - 1), beside % coasts.cells]
        columns = columns + beside - beside % coasts.cells
        gaps = np.hypot(y[dry] - y[dry].clip(rows, rows + 1), x[dry] - x[dry].clip(columns, columns + 1))
        best = gaps.argmin(axis=0), np.arange(dry.sum())
        row[dry], column[dry] = rows[best], columns[best]
    parts = row, column % coasts.cells, (y - row).clip(0, 1), (x - column).clip(0, 1)
    return Place(*(part.reshape(shape) for part in parts))


def _rimmed_cell(along: Array, count: int) -> Array:
    """Its index among `count` cells that have one more at each end. The far edge belongs to the last of the `count`."""
    inside = along.clip(-1, count - 1) // 1 + 1
    return np.where(along > count, count + 1, inside).astype(int)


def _across(coasts: Coasts, gap: Array) -> Array:
    """The length of a gap in x, by the shorter way round a channel."""
    return np.abs((gap + 0.5) % 1 - 0.5 if coasts.periodic else gap)


@lru_cache(maxsize=4)
def _steps(coasts: Coasts) -> Any:
    """The graph of steps from each wet cell to the eight around it, past no land."""
    from scipy import sparse

    rows, cells = coasts.wet.shape
    numbers = coasts.rimmed(np.where(coasts.wet, np.arange(rows * cells).reshape(rows, cells), -1), -1)

    def beside(north: int, east: int) -> Array:
        return numbers[1 + north : 1 + north + rows, 1 + east : 1 + east + cells]

    graph = sparse.csr_array((rows * cells, rows * cells))
    for north, east in set(product((-1, 0, 1), repeat=2)) - {(0, 0)}:
        clear = coasts.wet & (beside(north, east) >= 0) & (beside(north, 0) >= 0) & (beside(0, east) >= 0)
        ends = beside(0, 0)[clear], beside(north, east)[clear]
        graph += sparse.csr_array((np.full(clear.sum(), np.hypot(north, east)), ends), shape=graph.shape)
    return graph


@lru_cache(maxsize=4)
def _paths(coasts: Coasts) -> Callable[[int], Array]:
    """From a cell, the length of the shortest path to each other."""
    from scipy.sparse.csgraph import dijkstra

    return lru_cache(max(1, _KEPT_DISTANCES // coasts.wet.size))(lambda cell: dijkstra(_steps(coasts), indices=cell))


def halfway(coasts: Coasts, one: Array, other: Array) -> tuple[int, int]:
    """The row and column of the middle of the shortest path between two sets of cells, which are masks."""
    from scipy.sparse.csgraph import dijkstra

    starts = np.flatnonzero(one)
    for reach in (16, 128, np.inf):  # most straits are short, and a search of the whole sea for each is dear
        lengths, before, _ = dijkstra(
            _steps(coasts), indices=starts, return_predecessors=True, limit=reach, min_only=True
        )
        to_other = np.where(other.ravel(), lengths, np.inf)
        cell = end = to_other.argmin()
        if to_other[end] < np.inf:
            break
    while lengths[cell] > lengths[end] / 2:
        cell = before[cell]
    return divmod(int(cell), coasts.cells)


def _detours(coasts: Coasts, one: Any, other: Any) -> Array:
    """How much longer land makes the shortest path from cell to cell."""
    ends = [place.row * coasts.cells + place.column for place in (locate(coasts, one), locate(coasts, other))]
    starts, goals = np.broadcast_arrays(*sorted(ends, key=lambda cells: len(np.unique(cells))))
    order, lengths = np.argsort(starts, axis=None, kind="stable"), np.empty(starts.shape)
    cells, firsts = np.unique(starts.ravel()[order], return_index=True)
    for cell, chosen in zip(cells, np.split(order, firsts[1:]), strict=False):
        lengths.flat[chosen] = _paths(coasts)(int(cell))[goals.flat[chosen]]
    north = np.abs(starts // coasts.cells - goals // coasts.cells) / coasts.cells
    east = _across(coasts, (starts % coasts.cells - goals % coasts.cells) / coasts.cells)
    return np.maximum(lengths / coasts.cells - np.maximum(north, east) - (2**0.5 - 1) * np.minimum(north, east), 0)


class Sampling(Domain):
    def sample(self, fields: Array, positions: Array, height: float | None = None, *, by_layer: bool = False) -> Array:
        """Each of `fields` (`[field, *shape]`) at `positions`, bilinearly: `[field, layer, ...]` if there are layers.

        A position on land reads the nearest water. The rows may be stretched to fill `height`. With `by_layer`, each
        layer has its own positions, `[(x, y), layer, ...]`; a basin without layers ignores that.
        """
        if by_layer and self.layers:
            pairs = zip(np.moveaxis(self._own(fields), -3, 0), np.moveaxis(positions, 1, 0), strict=True)
            return np.stack([self.sample(*pair, height) for pair in pairs], axis=np.ndim(fields) - 3)
        flat = np.reshape(self._level(fields), (*np.shape(fields)[:-2], -1))
        row, column, north, east = locate(self.coasts, positions, height)

        def along(row: Array) -> Array:
            west = row * (self.cells + 1) + column
            return (1 - east) * flat.take(west, axis=-1) + east * flat.take(west + 1, axis=-1)

        return (1 - north) * along(row) + north * along(row + 1)

    def in_water(self, positions: Any, height: float | None = None) -> Array:
        """Whether each of `positions` lies in a wet cell, or on its edge. `height` is as in `sample`."""
        (y, x), place = _in_cells(self.coasts, positions, height), locate(self.coasts, positions, height)
        east = _across(self.coasts, (place.column + place.east - x) / self.cells)
        return np.hypot(place.row + place.north - y, east) < 1e-9

    def afloat(self, positions: Any) -> Array:
        """`positions`, with those on land or beyond a wall moved to the nearest water, and a channel's x wrapped.

        Those that have left by an open edge stay where they are.
        """
        place = locate(self.coasts, positions)
        moved = np.stack([place.column + place.east, place.row + place.north]) / self.cells
        return np.where(self.has_left(positions), np.broadcast_arrays(*positions), moved) if self.open_edges else moved

    def has_left(self, positions: Any, height: float | None = None) -> Array:
        """Whether each of `positions` lies beyond an open edge, which `sample` then reads. `height` is as there."""
        y, x = _in_cells(self.coasts, positions, height)
        beyond = self.coasts.sea & ~np.pad(self.wet_cells, 1) & self.coasts.is_open
        return beyond[_rimmed_cell(y, self.rows), _rimmed_cell(x, self.cells)]

    def squared_distance(self, one: Any, other: Any) -> Array:
        """The squared distance between the positions `one` and `other`, each an x and a y that broadcast.

        It takes the shorter way round a channel, and adds the detour that land forces on a path from cell to cell.
        """
        north, east = np.subtract(one[1], other[1]), _across(self.coasts, np.subtract(one[0], other[0]))
        if self.wet is None:
            return np.square(north) + np.square(east)
        return np.square(np.hypot(north, east) + _detours(self.coasts, one, other))

    def near_coast(self, cells: int) -> Array:
        """`[y, x]`: the open water that is within so many `cells` of land or a wall, along both x and y."""
        near, reach = self.coast >= 0, min(checks.whole_number("cells", cells, 0), max(self.rows, self.cells))
        for north, east in ((1, 0), (0, 1)) * reach:
            near = near | self.coasts.beside(near, north, east) | self.coasts.beside(near, -north, -east)
        return near & self.open_water

    def interior(self, field: Array, most: int = MOST_ACROSS) -> Array:
        """`[..., point]`: `field` in open water, on a lattice that is thinned to at most `most` points each way."""
        along_y, along_x = (-(-count // most) for count in (self.rows, self.cells))
        lattice = ..., slice(along_y, -1, along_y), slice(0 if self.periodic else along_x, -1, along_x)
        if self.wet is None:
            return self._level(field)[lattice].reshape(*field.shape[:-2], -1)
        return self._level(field)[lattice][..., self.coasts.free[lattice]]

    def at_points(self, field: Array) -> Array:
        """`[..., point]`: `field` at the nine observation points, the open water nearest to the basin's quarters."""
        rows, columns = grid.observation_indices(self.cells, self.rows)
        if self.wet is not None:
            y, x = np.nonzero(self.open_water)
            best = [np.hypot(y - row, x - column).argmin() for row, column in zip(rows, columns, strict=True)]
            rows, columns = y[best], x[best]
        return self._level(field)[..., rows, columns]

    def lattice(self, most: int) -> Array:
        """`[(x, y), point]`: that of `interior`, with the rows and the columns of the observation points added."""
        x, y = np.hstack([self.interior(self.vertices, most), self.at_points(self.vertices)])
        points = np.stack(np.meshgrid(np.unique(x), np.unique(y))).reshape(2, -1)
        columns, rows = np.rint(points * self.cells).astype(int)
        return points[:, self.coasts.free[rows, columns]]

    def mean(self, fields: Array, kept: int = 0) -> Array:
        """The mean of `fields` in open water, and over all their other axes but the first `kept`.

        Unless they are kept, layers count by their thickness.
        """
        values = self.interior(self._own(fields))
        if self.layers and kept < values.ndim - 1:
            values = self.layers.shares @ values
        return np.asarray(values.reshape(*fields.shape[:kept], -1).mean(axis=-1))

    @property
    def weights(self) -> Array:
        """The weight of each value in `inner_products`: its layer's share of the depth, or 0 inland or if repeated."""
        counted = self.water & (np.arange(self.cells + 1) < self.coasts.width)
        return np.multiply.outer(self.stack.shares, counted).reshape(self.shape)

    def inner_products(self, fields: Array) -> Array:
        """For each pair of `fields` (`[field, ..., *shape]`), the sum of their product times the `weights`."""
        fields, weights = self._own(fields), self.weights
        if (weights != 1).any():  # the copy may be large
            counted = weights > 0
            fields = fields[..., counted] * np.sqrt(weights[counted]).astype(np.result_type(fields, np.float32))
        flat = fields.reshape(len(fields), -1)
        return flat @ flat.T
