"""The four sides of the rectangle, and which of the cells along each are open to the sea beyond."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model import checks
from saltflow.model.grid import Array

# Where each side lies in an array of cells, or of vertices. Along it, x or y rises.
SIDES: dict[str, tuple[Any, Any]] = {
    "south": np.s_[0, :],
    "north": np.s_[-1, :],
    "west": np.s_[:, 0],
    "east": np.s_[:, -1],
}
Stretches = tuple[tuple[str, int, int], ...]  # a side, its first open cell, and the cell after the last


def length(side: str, rows: int, cells: int) -> int:
    """In cells."""
    checks.one_of("each of open_edges", side, tuple(SIDES))
    return cells if side in ("south", "north") else rows


def turned(side: str) -> Callable[[Array], Array]:
    """Gives the view of a field in which this side is the first row."""
    step = -1 if side in ("north", "east") else 1
    return lambda field: (field if side in ("south", "north") else field.swapaxes(-1, -2))[..., ::step, :]


def stretches_of(open_edges: Any, rows: int, cells: int) -> Stretches:
    """From the names of whole sides, or a mapping from sides to a flag for each of their cells."""
    if not isinstance(open_edges, Mapping | list | tuple | set | frozenset):
        raise InputError(f"open_edges must list sides, such as ['west', 'east'], not {open_edges!r}")
    stretches = []
    for side in open_edges:
        count, flags = length(side, rows, cells), open_edges[side] if isinstance(open_edges, Mapping) else True
        if np.shape(flags) not in ((), (count,)) or np.ma.is_masked(flags) or not np.isin(flags, (0, 1)).all():
            raise InputError(f"open_edges[{side!r}] must be True, or True or False for each of its {count} cells")
        ends = np.flatnonzero(np.diff(np.broadcast_to(flags, count).astype(int), prepend=0, append=0))
        stretches += [(side, first, end) for first, end in ends.reshape(-1, 2).tolist()]
    return tuple(sorted(stretches))


def flags_of(stretches: Any, rows: int, cells: int) -> dict[str, Array]:
    """The mapping that has these `stretches`."""
    flags: dict[str, Array] = {}
    for side, first, end in stretches:
        count = length(side, rows, cells)
        if not 0 <= first < end <= count:
            raise InputError(f"the {side} edge has {count} cells, so it cannot be open from {first} to {end}")
        flags.setdefault(side, np.zeros(count, bool))[first:end] = True
    return flags


def with_sea_beyond(wet: Array, open_edges: Mapping[str, Array]) -> Array:
    """`wet` with one more cell on every side, which is water past an open edge."""
    rimmed = np.pad(wet, 1)
    for side, flags in open_edges.items():
        rimmed[SIDES[side]][1:-1] = flags
    for row, inner_row in ((0, 1), (-1, -2)):
        rimmed[row, [0, -1]] = rimmed[row, [1, -2]] & rimmed[inner_row, [0, -1]]
    return rimmed


def walls(dry: Array) -> Array:
    """Numbers the unbroken runs of `dry` round its rim from 0. The rest gets -1."""
    places = np.arange(dry.size).reshape(dry.shape)
    ring = np.concatenate([places[0, :-1], places[:-1, -1], places[-1, :0:-1], places[:0:-1, 0]])
    closed, numbers = dry.ravel()[ring], np.full(dry.shape, -1)
    runs = np.cumsum(closed & ~np.roll(closed, 1))
    numbers.flat[ring[closed]] = (runs[closed] - closed[0] * ~closed[-1]) % max(runs[-1], 1)
    return numbers
