"""What a row of cells needs at the basin's sides: in a channel, and at open edges.

A channel's rows need their neighbours across the join and, on the southern wall, the current; `geometry.state` says how
that is held. `geometry.edges` says how a layer's `edges` are laid out. `ahead` is the time since the start of the step,
which is when the edges have their stored values.
"""

from saltflow.model.engines.stencil import simd
from saltflow.model.engines.stencil.layout import PLANES, Layer, Workspace
from saltflow.model.engines.stencil.simd import Pointer, Vector, fma, kernel, lanes, load, offset, splat, store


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
    twists = float(simd.total(sums))
    for column in range(cells // step * step, cells):
        cell = offset(row, place_in(row, column, 0))
        twists += (cell[step] - cell[5 * step]) + (cell[4 * step] - cell[2 * step])
    return twists / (4 * cells)


@kernel
def with_current(cells: int, row: Pointer, current: float, out: Pointer) -> Pointer:
    """Put the row in `out`, with this much more current. The lanes past the last cell get it too."""
    for i in range(0, PLANES * cells, PLANES * lanes(row)):
        for plane, sign in ((0, 0.0), (1, 1.0), (2, -1.0), (3, 0.0), (4, 1.0), (5, -1.0)):
            store(out, i + plane * lanes(row), load(row, i + plane * lanes(row)) + splat(row, sign * current))
    return out


@kernel
def _given(work: Workspace, layer: Layer, place: int, ahead: float) -> float:
    """The psi at a place. Its q comes `work.places` later."""
    return layer.edges[place] + ahead * layer.edges[2 * work.places + place]


@kernel
def surround(work: Workspace, layer: Layer, rows: tuple[Pointer, Pointer, Pointer], row: int, ahead: float) -> None:
    """Give the cells just past the rim the q that inflow brings. The lanes after those are kept finite."""
    cells, (below, here, above) = work.cells, rows
    for column in range(cells, -(-cells // lanes(here)) * lanes(here)):
        for plane in range(PLANES):
            here[place_in(here, column, plane)] = 0.0
    south, west = work.places, work.places + 2 * (cells + 1) + row
    north, east = south + cells + 1, west + work.rows + 1
    for end in range(2):
        here[place_in(here, -1, 5 - 2 * end)] = _given(work, layer, west + end, ahead)
        here[place_in(here, cells, 2 * end)] = _given(work, layer, east + end, ahead)
        for column in range(cells if row == 0 else 0):
            below[place_in(below, column, 4 - end)] = _given(work, layer, south + column + end, ahead)
        for column in range(cells if row == work.rows - 1 else 0):
            above[place_in(above, column, end)] = _given(work, layer, north + column + end, ahead)


@kernel
def open_carrier(cells: int, carrier: Pointer, psi: Pointer, own: float, extra: Pointer, added: float) -> None:
    """One row of `own` psi + `added` extra, rim included. The last vector overlaps, to stay inside `extra`."""
    last = cells + 1 - lanes(psi)
    if last < 0:
        for i in range(cells + 1):
            carrier[i] = own * psi[i] + added * extra[i]
    else:
        for start in range(0, cells + 1, lanes(psi)):
            i = min(start, last)
            store(carrier, i, fma(splat(psi, added), load(extra, i), splat(psi, own) * load(psi, i)))
    store(carrier, cells, splat(psi, carrier[cells]))


@kernel
def add_edge_loads(work: Workspace, layer: Layer, first: int, end: int, ahead: float) -> None:
    """To these rows of the load, in the units of `load_row`."""
    for i in range(work.loaded_starts[first], work.loaded_starts[end]):
        place, stretched = work.loaded[2 * i + 1], 0.0
        for other in range(work.layer_count if work.loaded_weights[2 * i + 1] else 0):
            stretched += layer.stretching[other] * _given(work, work.layers[other], place, ahead)
        own = work.loaded_weights[2 * i] * work.cells**2 * _given(work, layer, place, ahead)
        layer.modal[work.loaded[2 * i]] -= 24.0 * (own + work.loaded_weights[2 * i + 1] * stretched)


@kernel
def set_given(work: Workspace, layer: Layer, row: int, ahead: float) -> None:
    """One row's psi on the open edges and the outer coasts."""
    for i in range(work.given_starts[row], work.given_starts[row + 1]):
        layer.solved[work.given[2 * i]] = _given(work, layer, work.given[2 * i + 1], ahead)
    last = offset(layer.solved, row * work.pitch + work.cells)
    store(last, 0, splat(last, last[0]))


@kernel
def move_edges(work: Workspace, dt: float) -> None:
    """To the end of the step."""
    for number in range(work.layer_count if work.thread == 0 else 0):
        layer = work.layers[number]
        for place in range(2 * work.places):
            layer.edges[place] = _given(work, layer, place, dt)
    simd.barrier(work)
