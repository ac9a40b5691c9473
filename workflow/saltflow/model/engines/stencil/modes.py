"""From the layers' loads to those of the vertical modes, and from the modes' solutions to the layers' psi.

A mode is held in the `load` of the layer of the same number. Its lifts, which `seas.inversion` explains, take their
amounts on the way there and are added on the way back.
"""

from typing import Any

from saltflow.model.engines.stencil.edges import add_edge_loads, set_given
from saltflow.model.engines.stencil.layout import MOST_LIFTS
from saltflow.model.engines.stencil.simd import Pointer, fma, kernel, lanes, load, offset, room, splat, store, total
from saltflow.model.engines.stencil.team import barrier, share
from saltflow.model.engines.stencil.workspace import Workspace
from saltflow.model.layers import MOST_LAYERS

_MOST_PAIRS = MOST_LAYERS**2


@kernel
def _mix(
    work: Workspace, count: int, source: Pointer, target: Pointer, weights: Pointer, by_layer: Pointer, sums: bool
) -> None:
    """The matrix `weights` times one row of every layer, perhaps in place. Those two hold a vector for each number.

    `by_layer` gets the `sums` along the new rows, or else is added to them.
    """
    width, given, earlier = lanes(source), room(source, MOST_LAYERS), room(source, MOST_LAYERS)
    zero = splat(source, 0.0)
    for one in range(count if sums else 0):
        store(by_layer, one * width, store(earlier, one * width, zero))
    for i in range(0, work.cells, width):
        for one in range(count):
            store(given, one * width, load(source, one * work.layer_pitch + i))
        for one in range(count):
            value = zero if sums else load(by_layer, one * width)
            for other in range(count):
                value = fma(load(weights, (one * count + other) * width), load(given, other * width), value)
            store(target, one * work.layer_pitch + i, value)
            if sums:  # two take turns, so that neither waits for the last
                value = value + load(earlier, one * width)
                store(earlier, one * width, load(by_layer, one * width))
                store(by_layer, one * width, value)
    for one in range(count if sums else 0):
        store(by_layer, one * width, load(by_layer, one * width) + load(earlier, one * width))


@kernel
def _spread(values: Pointer, count: int, vectors: Pointer) -> None:
    for i in range(count):
        store(vectors, i * lanes(vectors), splat(vectors, values[i]))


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
def _to_modes(work: Workspace, count: int, ahead: float) -> None:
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
    weights, sums = room(work.scratch, _MOST_PAIRS), room(work.scratch, MOST_LAYERS)
    _spread(work.of_loads, count * count, weights)
    for row in range(first, end):
        loads = offset(work.layers[0].load, row * pitch)
        _mix(work, count, loads, loads, weights, sums, True)
        for number in range(count):
            mode, values = work.modes[number], offset(loads, number * work.layer_pitch)
            for lift in range(mode.lifts):
                at = lift * (work.rows + 1) + row
                if work.varies:
                    mode.amounts[at] = _dot(cells, values, offset(mode.probes, at * pitch))
                else:
                    mode.amounts[at] = mode.probes[at] * total(load(sums, number * lanes(sums)))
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
def _add_lifts(work: Workspace, number: int, values: Pointer, row: int) -> float:
    """To a row of a mode's solution. If they do not vary along it, their sum is returned instead."""
    mode, uniform = work.modes[number], 0.0
    for lift in range(mode.lifts):
        amount, at = work.amounts[number * MOST_LIFTS + lift], lift * (work.rows + 1) + row
        if work.varies:
            response = offset(mode.responses, at * work.pitch)
            for i in range(0, work.cells, lanes(values)):
                store(values, i, fma(splat(values, amount), load(response, i), load(values, i)))
        else:
            uniform += amount * mode.responses[at]
    return uniform


@kernel
def _to_layers(work: Workspace, count: int, ahead: float) -> None:
    (first, end), width = _own_rows(work), lanes(work.scratch)
    weights, constants = room(work.scratch, _MOST_PAIRS), room(work.scratch, MOST_LAYERS)
    _spread(work.of_modes, count * count, weights)
    _sum_amounts(work)
    for row in range(first, end):
        solutions, psi = offset(work.layers[0].load, row * work.pitch), offset(work.layers[0].psi, row * work.pitch)
        for number in range(count):
            values = offset(solutions, number * work.layer_pitch)
            _clear_held(work, values, row)
            uniform = splat(psi, _add_lifts(work, number, values, row))
            for other in range(count):
                so_far = load(constants, other * width) if number else splat(psi, 0.0)
                store(constants, other * width, fma(load(weights, (other * count + number) * width), uniform, so_far))
        _mix(work, count, solutions, psi, weights, constants, False)
        for number in range(count):
            own = offset(psi, number * work.layer_pitch)
            store(own, work.cells, splat(own, own[0]))
        for number in range(count if work.places else 0):
            set_given(work, work.layers[number], row, ahead)
    barrier(work)


def _for_usual_counts(phase: Any) -> Any:
    """`phase`, compiled for each of the usual counts of layers as a constant, which keeps its `room` in registers."""

    def run(work: Workspace, ahead: float) -> None:
        if work.layer_count == 1:
            phase(work, 1, ahead)
        elif work.layer_count == 2:
            phase(work, 2, ahead)
        elif work.layer_count == 3:
            phase(work, 3, ahead)
        else:
            phase(work, work.layer_count, ahead)

    return kernel(run)


to_modes, to_layers = _for_usual_counts(_to_modes), _for_usual_counts(_to_layers)
