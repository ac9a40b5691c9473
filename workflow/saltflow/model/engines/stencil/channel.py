"""What a row of cells needs in a channel: its neighbours across the join and, on the southern wall, the current.

`seas.state` says how the current is held.
"""

from saltflow.model.engines.stencil.layout import PLANES
from saltflow.model.engines.stencil.simd import Pointer, Vector, kernel, lanes, load, offset, splat, store, total


@kernel
def place_in(row: Pointer, column: int, plane: int) -> int:
    return (column // lanes(row) * PLANES + plane) * lanes(row) + column % lanes(row)


@kernel
def join_ends(cells: int, row: Pointer) -> None:
    """Copy the cells at each end to just past the other. The lanes after that are kept finite."""
    for plane in (3, 5):
        row[place_in(row, -1, plane)] = row[place_in(row, cells - 1, plane)]
    for column in range(cells, max(cells + 1, -(-cells // lanes(row)) * lanes(row))):
        for plane in range(PLANES):
            row[place_in(row, column, plane)] = row[place_in(row, 0, plane)]


@kernel
def last_cell(cells: int, row: Pointer) -> tuple[Vector, ...]:
    """The six corners of the cell that lies west of the first, each in every lane."""
    first, step = offset(row, place_in(row, cells - 1, 0)), lanes(row)
    lower = splat(row, first[0]), splat(row, first[step]), splat(row, first[2 * step])
    return (*lower, splat(row, first[3 * step]), splat(row, first[4 * step]), splat(row, first[5 * step]))


@kernel
def current_in(cells: int, row: Pointer) -> float:
    sums, step = splat(row, 0.0), lanes(row)
    for first in range(0, cells - step + 1, step):
        block = offset(row, PLANES * first)
        sums = sums + ((load(block, step) - load(block, 5 * step)) + (load(block, 4 * step) - load(block, 2 * step)))
    twists = float(total(sums))
    for column in range(cells // step * step, cells):
        cell = offset(row, place_in(row, column, 0))
        twists += (cell[step] - cell[5 * step]) + (cell[4 * step] - cell[2 * step])
    return twists / (4 * cells)


@kernel
def add_current(cells: int, row: Pointer, current: float) -> None:
    """The lanes past the last cell get it too."""
    for i in range(0, PLANES * cells, PLANES * lanes(row)):
        for plane, sign in ((1, 1.0), (2, -1.0), (4, 1.0), (5, -1.0)):
            store(row, i + plane * lanes(row), load(row, i + plane * lanes(row)) + splat(row, sign * current))


@kernel
def copy_row(cells: int, row: Pointer, copy: Pointer) -> Pointer:
    for i in range(0, PLANES * (cells + lanes(row)), lanes(row)):
        store(copy, i, load(row, i))
    return copy
