"""What the kernel does for open edges. `seas.edges` says how a layer's `edges` are laid out.

`ahead` is the time since the start of the step, which is when the edges have their stored values.
"""

from saltflow.model.engines.stencil.channel import place_in
from saltflow.model.engines.stencil.layout import PLANES
from saltflow.model.engines.stencil.simd import Pointer, fma, kernel, lanes, load, offset, splat, store
from saltflow.model.engines.stencil.team import barrier
from saltflow.model.engines.stencil.workspace import Layer, Workspace


@kernel
def _psi(work: Workspace, layer: Layer, place: int, ahead: float) -> float:
    return layer.edges[place] + ahead * layer.edges[2 * work.places + place]


@kernel
def _q(work: Workspace, layer: Layer, place: int, ahead: float) -> float:
    return _psi(work, layer, work.places + place, ahead)


@kernel
def surround(work: Workspace, layer: Layer, rows: tuple[Pointer, Pointer, Pointer], row: int, ahead: float) -> None:
    """Give the cells just past the rim the q that inflow brings. The lanes after those are kept finite."""
    cells, (below, here, above) = work.cells, rows
    for column in range(cells, -(-cells // lanes(here)) * lanes(here)):
        for plane in range(PLANES):
            here[place_in(here, column, plane)] = 0.0
    west, east = 2 * (cells + 1) + row, 2 * (cells + 1) + work.rows + 1 + row
    for end in range(2):
        here[place_in(here, -1, 5 - 2 * end)] = _q(work, layer, west + end, ahead)
        here[place_in(here, cells, 2 * end)] = _q(work, layer, east + end, ahead)
        for column in range(cells if row == 0 else 0):
            below[place_in(below, column, 4 - end)] = _q(work, layer, column + end, ahead)
        for column in range(cells if row == work.rows - 1 else 0):
            above[place_in(above, column, end)] = _q(work, layer, cells + 1 + column + end, ahead)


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
def flux_through_rim(work: Workspace, south: Pointer, north: Pointer, row: int) -> float:
    """The largest through those edges of a row of cells that belong to no lower triangle."""
    flux = abs(north[work.cells] - south[work.cells])
    for i in range(work.cells if row == work.rows - 1 else 0):
        flux = max(flux, abs(north[i + 1] - north[i]))
    return flux


@kernel
def add_edge_loads(work: Workspace, layer: Layer, first: int, end: int, ahead: float) -> None:
    """To these rows of the load, in the units of `load_row`."""
    for i in range(work.loaded_starts[first], work.loaded_starts[end]):
        layer.load[work.loaded[2 * i]] -= 24.0 * work.cells**2 * _psi(work, layer, work.loaded[2 * i + 1], ahead)


@kernel
def set_given(work: Workspace, layer: Layer, row: int, ahead: float) -> None:
    """One row's psi on the open edges and the outer coasts."""
    for i in range(work.given_starts[row], work.given_starts[row + 1]):
        layer.psi[work.given[2 * i]] = _psi(work, layer, work.given[2 * i + 1], ahead)
    last = offset(layer.psi, row * work.pitch + work.cells)
    store(last, 0, splat(last, last[0]))


@kernel
def move_edges(work: Workspace, dt: float) -> None:
    """To the end of the step."""
    for number in range(work.layer_count if work.thread == 0 else 0):
        layer = work.layers[number]
        for place in range(2 * work.places):
            layer.edges[place] = _psi(work, layer, place, dt)
    barrier(work)
