"""From the layers' loads to those of the vertical modes, and from the modes' solutions to the layers' psi.

A mode is held in the `load` of the layer of the same number. Its lifts, which `seas.inversion` explains, take their
amounts on the way there and are added on the way back.
"""

from saltflow.geometry.layers import MOST_LAYERS
from saltflow.model.engines.stencil.layout import MOST_LIFTS, Workspace
from saltflow.model.engines.stencil.sides import add_edge_loads, set_given
from saltflow.model.engines.stencil.simd import (
    Pointer,
    barrier,
    fma,
    kernel,
    lanes,
    load,
    offset,
    phase,
    room,
    share,
    splat,
    store,
    total,
)

_MOST_PAIRS = MOST_LAYERS**2
_BAND, _ALL_ROWS = 4, 2**30  # rows that are mixed at a time: few, if they must stay in the cache for their lifts


@kernel
def _mix_band(work: Workspace, count: int, first: int, end: int, to_psi: bool) -> None:
    """Rows of the layers' loads to the modes', whose sums go to `by_row`; or the modes', plus `by_row`, `to_psi`."""
    source, matrix = work.layers[0].load, work.of_modes if to_psi else work.of_loads
    target, width, zero = work.layers[0].psi if to_psi else source, lanes(source), splat(source, 0.0)
    weights, given = room(source, _MOST_PAIRS), room(source, MOST_LAYERS)
    levels, earlier = room(source, MOST_LAYERS), room(source, MOST_LAYERS)
    for pair in range(count * count):
        store(weights, pair * width, splat(source, matrix[pair]))
    for row in range(first, end):
        for one in range(count):
            store(levels, one * width, splat(source, work.by_row[row * count + one]) if to_psi else zero)
            store(earlier, one * width, zero)
        for i in range(row * work.pitch, row * work.pitch + work.cells, width):
            for one in range(count):
                value = load(source, one * work.layer_pitch + i)
                store(given, one * width, value + load(levels, one * width) if to_psi else value)
            for one in range(count):
                value = load(weights, one * count * width) * load(given, 0)
                for other in range(1, count):
                    value = fma(load(weights, (one * count + other) * width), load(given, other * width), value)
                store(target, one * work.layer_pitch + i, value)
                if not to_psi:  # two sums take turns, so that neither waits for the last
                    value = value + load(earlier, one * width)
                    store(earlier, one * width, load(levels, one * width))
                    store(levels, one * width, value)
        for one in range(count):
            if to_psi:
                psi = offset(target, one * work.layer_pitch + row * work.pitch)
                store(psi, work.cells, splat(psi, psi[0]))
            else:
                work.by_row[row * count + one] = total(load(levels, one * width) + load(earlier, one * width))


@phase
def _mix(work: Workspace, first: int, end: int, to_psi: bool) -> None:
    """The usual counts of layers are compiled as constants, which keeps the `room` in registers."""
    if work.layer_count == 1:
        _mix_band(work, 1, first, end, to_psi)
    elif work.layer_count == 2:
        _mix_band(work, 2, first, end, to_psi)
    elif work.layer_count == 3:
        _mix_band(work, 3, first, end, to_psi)
    else:
        _mix_band(work, work.layer_count, first, end, to_psi)


@kernel
def _own_rows(work: Workspace) -> tuple[int, int]:
    """Those of this thread's cells, and for the last thread the northern wall."""
    first, end = share(work, work.rows)
    return first, end + (end == work.rows)


@kernel
def _dot(cells: int, values: Pointer, weights: Pointer) -> float:
    a = b = c = d = splat(values, 0.0)  # four sums, so that none waits for the last
    for i in range(0, cells, lanes(values)):
        a, b, c, d = b, c, d, fma(load(weights, i), load(values, i), a)
    return total((a + b) + (c + d))


@kernel
def _clear_held(work: Workspace, values: Pointer, first: int, end: int) -> None:
    for run in range(work.held_starts[first], work.held_starts[end]):
        for vertex in range(work.held[2 * run], work.held[2 * run + 1]):
            values[vertex] = 0.0


@kernel
def _take_amounts(work: Workspace, number: int, first: int, end: int) -> None:
    mode, values = work.modes[number], work.layers[number].load
    for lift in range(mode.lifts):
        for row in range(first, end):
            at = lift * (work.rows + 1) + row
            if work.varies:
                probe = offset(mode.probes, at * work.pitch)
                mode.amounts[at] = _dot(work.cells, offset(values, row * work.pitch), probe)
            else:
                mode.amounts[at] = mode.probes[at] * work.by_row[row * work.layer_count + number]
    if work.shore:  # to charges on a shore, a load inland would only add round-off
        _clear_held(work, values, first, end)


@phase
def to_modes(work: Workspace, ahead: float) -> None:
    """Each mode's load, and what its probes take from each row of that."""
    cells, pitch, (first, end) = work.cells, work.pitch, _own_rows(work)
    for number in range(work.layer_count):
        layer = work.layers[number]
        seam, joined = offset(layer.seams, work.thread * pitch), offset(layer.load, first * pitch)
        for i in range(0, cells, lanes(seam)):
            store(joined, i, load(joined, i) + load(seam, i) if first else load(seam, i))
        if work.places:
            add_edge_loads(work, layer, first, end, ahead)
        for row in range(first, end if cells % lanes(seam) else first):
            store(layer.load, row * pitch + cells, splat(seam, 0.0))
    band = _BAND if work.varies else _ALL_ROWS
    for start in range(first, end, band):
        _mix(work, start, min(start + band, end), False)
        for number in range(work.layer_count):
            _take_amounts(work, number, start, min(start + band, end))
    for number in range(work.layer_count if work.channel and first == 0 else 0):
        mode = work.modes[number]
        for other in range(work.layer_count):
            mode.amounts[0] -= mode.of_layers[other] * work.layers[other].current[0]
    barrier(work)


@kernel
def _sum_amounts(work: Workspace) -> None:
    """Every thread sums the rows in the same order. The first also sets the layers' levels."""
    for number in range(work.layer_count):
        mode, level = work.modes[number], 0.0
        for lift in range(mode.lifts):
            amount = 0.0
            for row in range(work.rows + 1):
                amount += mode.amounts[lift * (work.rows + 1) + row]
            work.amounts[number * MOST_LIFTS + lift] = amount
            level += amount * mode.levels[lift]
        for other in range(work.layer_count if work.thread == 0 else 0):
            layer, weight = work.layers[other], work.of_modes[other * work.layer_count + number]
            layer.level[0] = weight * level + (layer.level[0] if number else 0.0)


@kernel
def _add_lifts(work: Workspace, number: int, first: int, end: int) -> None:
    """To these rows of a mode's solution, or to `by_row` if they do not vary along them."""
    mode, values = work.modes[number], work.layers[number].load
    _clear_held(work, values, first, end)
    for row in range(first, end):
        work.by_row[row * work.layer_count + number] = 0.0
    for lift in range(mode.lifts):
        amount, at = work.amounts[number * MOST_LIFTS + lift], lift * (work.rows + 1)
        if work.varies:
            response = offset(mode.responses, at * work.pitch)
            for i in range(first * work.pitch, end * work.pitch, lanes(values)):
                store(values, i, fma(splat(values, amount), load(response, i), load(values, i)))
        else:
            for row in range(first, end):
                work.by_row[row * work.layer_count + number] += amount * mode.responses[at + row]


@phase
def to_layers(work: Workspace, ahead: float) -> None:
    first, end = _own_rows(work)
    _sum_amounts(work)
    band = _BAND if work.varies else _ALL_ROWS
    for start in range(first, end, band):
        for number in range(work.layer_count):
            _add_lifts(work, number, start, min(start + band, end))
        _mix(work, start, min(start + band, end), True)
    for number in range(work.layer_count if work.places else 0):
        for row in range(first, end):
            set_given(work, work.layers[number], row, ahead)
    barrier(work)
