"""From the layers' loads to those of the vertical modes, and from the modes' solutions to the layers' psi.

A mode is held in the `load` of the layer of the same number. Its lifts, which `seas.inversion` explains, take their
amounts on the way there and are added on the way back.
"""

from saltflow.model.engines.stencil.edges import add_edge_loads, set_given
from saltflow.model.engines.stencil.layout import MOST_LIFTS
from saltflow.model.engines.stencil.simd import Pointer, fma, kernel, lanes, load, offset, room, splat, store, total
from saltflow.model.engines.stencil.team import barrier, share
from saltflow.model.engines.stencil.workspace import Workspace
from saltflow.model.layers import MOST_LAYERS

_MOST_PAIRS = MOST_LAYERS**2


@kernel
def _mix_layers(work: Workspace, count: int, source: Pointer, target: Pointer, matrix: Pointer, sums: bool) -> None:
    width = lanes(source)
    weights, given = room(source, _MOST_PAIRS), room(source, MOST_LAYERS)
    constants, totals, earlier = room(source, MOST_LAYERS), room(source, MOST_LAYERS), room(source, MOST_LAYERS)
    for one in range(count):
        store(constants, one * width, splat(source, 0.0 if sums else work.by_layer[one]))
        store(totals, one * width, store(earlier, one * width, splat(source, 0.0)))
        for other in range(count):
            store(weights, (one * count + other) * width, splat(source, matrix[one * count + other]))
    for i in range(0, work.cells, width):
        for one in range(count):
            store(given, one * width, load(source, one * work.layer_pitch + i))
        for one in range(count):
            value = load(constants, one * width)
            for other in range(count):
                value = fma(load(weights, (one * count + other) * width), load(given, other * width), value)
            store(target, one * work.layer_pitch + i, value)
            if sums:  # two take turns, so that neither waits for the last
                value = value + load(earlier, one * width)
                store(earlier, one * width, load(totals, one * width))
                store(totals, one * width, value)
    for one in range(count if sums else 0):
        work.by_layer[one] = total(load(totals, one * width) + load(earlier, one * width))


@kernel
def _mix(work: Workspace, source: Pointer, target: Pointer, matrix: Pointer, sums: bool) -> None:
    """`matrix` times one row of every layer, perhaps in place. `by_layer` gets the rows' `sums`, or else is added.

    The usual counts are compiled as constants, which keeps all but the rows in registers.
    """
    if work.layer_count == 1:
        _mix_layers(work, 1, source, target, matrix, sums)
    elif work.layer_count == 2:
        _mix_layers(work, 2, source, target, matrix, sums)
    elif work.layer_count == 3:
        _mix_layers(work, 3, source, target, matrix, sums)
    else:
        _mix_layers(work, work.layer_count, source, target, matrix, sums)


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
def _clear_held(work: Workspace, values: Pointer, row: int) -> None:
    for run in range(work.held_starts[row], work.held_starts[row + 1]):
        for column in range(work.held[2 * run], work.held[2 * run + 1]):
            values[column] = 0.0


@kernel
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
    for row in range(first, end):
        loads = offset(work.layers[0].load, row * pitch)
        _mix(work, loads, loads, work.of_loads, True)
        for number in range(work.layer_count):
            mode, values = work.modes[number], offset(loads, number * work.layer_pitch)
            for lift in range(mode.lifts):
                at = lift * (work.rows + 1) + row
                if work.varies:
                    mode.amounts[at] = _dot(cells, values, offset(mode.probes, at * pitch))
                else:
                    mode.amounts[at] = mode.probes[at] * work.by_layer[number]
            if work.shore:  # to charges on a shore, a load inland would only add round-off
                _clear_held(work, values, row)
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
def _add_lifts(work: Workspace, number: int, values: Pointer, row: int) -> None:
    """To a row of a mode's solution. If they do not vary along it, they go to `by_layer` instead."""
    mode, uniform = work.modes[number], 0.0
    for lift in range(mode.lifts):
        amount, at = work.amounts[number * MOST_LIFTS + lift], lift * (work.rows + 1) + row
        if work.varies:
            response = offset(mode.responses, at * work.pitch)
            for i in range(0, work.cells, lanes(values)):
                store(values, i, fma(splat(values, amount), load(response, i), load(values, i)))
        else:
            uniform += amount * mode.responses[at]
    for other in range(work.layer_count):
        weight = work.of_modes[other * work.layer_count + number]
        work.by_layer[other] = weight * uniform + (work.by_layer[other] if number else 0.0)


@kernel
def to_layers(work: Workspace, ahead: float) -> None:
    first, end = _own_rows(work)
    _sum_amounts(work)
    for row in range(first, end):
        solutions, psi = offset(work.layers[0].load, row * work.pitch), offset(work.layers[0].psi, row * work.pitch)
        for number in range(work.layer_count):
            values = offset(solutions, number * work.layer_pitch)
            _clear_held(work, values, row)
            _add_lifts(work, number, values, row)
        _mix(work, solutions, psi, work.of_modes, False)
        for number in range(work.layer_count):
            own = offset(psi, number * work.layer_pitch)
            store(own, work.cells, splat(own, own[0]))
            if work.places:
                set_given(work, work.layers[number], row, ahead)
    barrier(work)
