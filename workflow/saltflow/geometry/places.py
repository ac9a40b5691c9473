"""Positions in a sea: the wet cell that holds each, values there, and distances through the water."""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array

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


def _cell_at(coasts: Coasts, y: Array, x: Array) -> tuple[Array, Array]:
    return np.minimum(y.astype(int), coasts.rows - 1), np.minimum(x.astype(int), coasts.cells - 1)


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
    row, column = _cell_at(coasts, y, x)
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


def in_water(coasts: Coasts, positions: Any, height: float | None) -> Array:
    (y, x), place = _in_cells(coasts, positions, height), locate(coasts, positions, height)
    return np.hypot(place.row + place.north - y, _across(coasts, (place.column + place.east - x) / coasts.cells)) < 1e-9


def _rimmed_cell(along: Array, count: int) -> Array:
    """Its index among `count` cells that have one more at each end. The far edge belongs to the last of the `count`."""
    inside = along.clip(-1, count - 1) // 1 + 1
    return np.where(along > count, count + 1, inside).astype(int)


def has_left(coasts: Coasts, positions: Any, height: float | None) -> Array:
    y, x = _in_cells(coasts, positions, height)
    beyond = coasts.sea & ~np.pad(coasts.wet, 1) & coasts.is_open
    return beyond[_rimmed_cell(y, coasts.rows), _rimmed_cell(x, coasts.cells)]


def sample(coasts: Coasts, fields: Array, positions: Any, height: float | None) -> Array:
    """Vertex `fields` at `positions`, bilinearly."""
    row, column, north, east = locate(coasts, positions, height)
    flat, width = np.reshape(fields, (*np.shape(fields)[:-2], -1)), coasts.cells + 1

    def between(west: Array) -> Array:
        return (1 - east) * flat.take(west, axis=-1) + east * flat.take(west + 1, axis=-1)

    south_west = row * width + column
    return (1 - north) * between(south_west) + north * between(south_west + width)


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


def squared_distance(coasts: Coasts, one: Any, other: Any) -> Array:
    north, east = np.subtract(one[1], other[1]), _across(coasts, np.subtract(one[0], other[0]))
    if coasts.has_land:
        return np.square(np.hypot(north, east) + _detours(coasts, one, other))
    return np.square(north) + np.square(east)


def near_coast(coasts: Coasts, cells: int) -> Array:
    near = coasts.of_vertices >= 0
    for north, east in ((1, 0), (0, 1)) * cells:
        near = near | coasts.beside(near, north, east) | coasts.beside(near, -north, -east)
    return near & coasts.free


def nearest_open_water(coasts: Coasts, rows: Array, columns: Array) -> tuple[Array, Array]:
    """The vertices in open water that are nearest to these."""
    y, x = np.nonzero(coasts.free)
    best = [np.hypot(y - row, x - column).argmin() for row, column in zip(rows, columns, strict=True)]
    return y[best], x[best]
