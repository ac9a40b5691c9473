"""From the layers' loads to their streamfunctions: one solve for each vertical mode, as in `seas.inversion`.

A mode is solved in place, in the `load` of the layer of the same number. The plain box goes straight to its `psi`.
"""

from saltflow.model.engines.stencil.coast import add_charges, find_charges, read_shore, solve_sparse
from saltflow.model.engines.stencil.edges import add_edge_loads, set_given
from saltflow.model.engines.stencil.layout import MOST_LIFTS
from saltflow.model.engines.stencil.simd import Pointer, fma, kernel, lanes, load, offset, splat, store, total
from saltflow.model.engines.stencil.sine import sine_transform
from saltflow.model.engines.stencil.team import barrier, share
from saltflow.model.engines.stencil.tridiagonal import solve_rings, solve_rows, turn_in
from saltflow.model.engines.stencil.workspace import Mode, Workspace


@kernel
def _clear_walls(work: Workspace, field: Pointer, column: int) -> None:
    if column == 0 and not work.periodic:
        for row in range(1, work.rows):
            field[row * work.pitch] = 0.0
    for past in range(work.cells, column + 2 * lanes(field)):
        for row in range(1, work.rows):
            field[row * work.pitch + past] = 0.0


@kernel
def _join_seams(work: Workspace, column: int) -> None:
    layer = work.layers[0]
    for thread in range(1, work.threads):
        row = work.rows * thread // work.threads
        for i in range(column, column + 2 * lanes(layer.load)):
            layer.load[row * work.pitch + i] += layer.seams[thread * work.pitch + i]


@kernel
def _solve_strips(work: Workspace, mode: Mode, values: Pointer) -> None:
    """The systems along x. Where there is a shore, a first pass finds the charges that hold psi at zero on it."""
    cells, pitch, turned, strip = work.cells, work.pitch, work.scratch, 2 * lanes(values)
    # K psi = -(area / 12) load, and the two transforms multiply by 2 rows. `_to_modes` has seen to the former.
    scale = -1.0 / (48.0 * cells * cells * work.rows) if work.plain else 0.5 / work.rows
    first, end = share(work, (work.rows + strip - 2) // strip)
    for sweep in range(0 if work.shore else 1, 2):
        last, charged = sweep == 1, sweep == 1 and work.shore != 0
        for number in range(first, end):
            rows, pivots = offset(values, (number * strip + 1) * pitch), offset(mode.pivots, number * strip * pitch)
            if charged or work.periodic:
                turn_in(cells, pitch, rows, turned)
            if charged:
                add_charges(work, number, turned)
            if work.periodic:
                solve_rings(cells, pitch, rows, pivots, scale, turned, mode.settled[number], last)
            else:
                solve_rows(cells, pitch, rows, pivots, scale, turned, mode.settled[number], not charged, last)
            if not last:
                read_shore(work, number, turned)
        barrier(work)
        if not last:
            find_charges(work, mode)


@kernel
def _solve_by_transforms(work: Workspace, mode: Mode, values: Pointer, result: Pointer) -> None:
    strip = 2 * lanes(values)
    first, end = share(work, (work.cells + strip - 1) // strip)
    for sweep in range(2):
        target = result if sweep else values
        for column in range(first * strip, end * strip, strip):
            if sweep == 0:
                if work.plain:
                    _join_seams(work, column)
                _clear_walls(work, values, column)
            source = offset(values, column)
            sine_transform(work.rows, work.pitch, source, offset(target, column), work.scratch, work.plan, work.table)
            _clear_walls(work, target, column)
        barrier(work)
        if sweep == 0:
            _solve_strips(work, mode, values)


@kernel
def _own_rows(work: Workspace) -> tuple[int, int]:
    """Those of this thread's cells, and for the last thread the northern wall."""
    first, end = share(work, work.rows)
    return first, end + (end == work.rows)


@kernel
def _mix(work: Workspace, target: Pointer, weights: Pointer, scale: float, row: int, constant: float) -> None:
    """`constant`, plus `scale` times a weighted sum of one row of every layer's `load`, two layers at a time."""
    for number in range(0, work.layer_count, 2):
        other = min(number + 1, work.layer_count - 1)
        one, two = offset(work.layers[number].load, row * work.pitch), offset(work.layers[other].load, row * work.pitch)
        a, b = splat(one, scale * weights[number]), splat(one, scale * weights[other] * (other - number))
        for i in range(0, work.cells, lanes(target)):
            so_far = load(target, i) if number else splat(one, constant)
            store(target, i, fma(a, load(one, i), fma(b, load(two, i), so_far)))


@kernel
def _dot(cells: int, values: Pointer, weights: Pointer, stride: int) -> float:
    a = b = c = d = splat(values, 0.0)  # four sums, so that none waits for the last
    for i in range(0, cells, lanes(values)):
        a, b, c, d = b, c, d, fma(load(weights, i * stride), load(values, i), a)
    return total((a + b) + (c + d))


@kernel
def _copy_row(work: Workspace, source: Pointer, target: Pointer, row: int, only_free: bool) -> None:
    for i in range(0, work.cells, lanes(source)):
        values = load(source, i)
        store(target, i, values * load(work.free, row * work.pitch + i) if only_free else values)


@kernel
def _lift_row(work: Workspace, fields: Pointer, lift: int, row: int) -> Pointer:
    return offset(fields, (lift * (work.rows + 1) + row) * work.pitch)


@kernel
def _to_modes(work: Workspace, ahead: float) -> None:
    """Each mode's load, and what its probes take from each row of that."""
    cells, pitch, (first, end) = work.cells, work.pitch, _own_rows(work)
    for number in range(work.layer_count):
        seam, joined = (
            offset(work.layers[number].seams, work.thread * pitch),
            offset(work.layers[number].load, first * pitch),
        )
        for i in range(0, cells, lanes(seam)):
            store(joined, i, load(joined, i) + load(seam, i) if first else load(seam, i))
        if work.places:
            add_edge_loads(work, work.layers[number], first, end, ahead)
    for row in range(first, end):
        for number in range(work.layer_count):
            mode, values = work.modes[number], offset(work.scratch, number * pitch)
            _mix(work, values, mode.of_layers, -1 / (24.0 * cells * cells), row, 0.0)
            store(values, cells, splat(values, 0.0))
            for lift in range(mode.lifts):
                amount = _dot(cells, values, _lift_row(work, mode.probes, lift, row), work.varies)
                mode.amounts[lift * (work.rows + 1) + row] = amount
            for other in range(work.layer_count if work.channel and row == 0 else 0):
                mode.amounts[0] -= mode.of_layers[other] * work.layers[other].current[0]
        for number in range(work.layer_count):  # to charges on a shore, a load inland would only add round-off
            target = offset(work.layers[number].load, row * pitch)
            _copy_row(work, offset(work.scratch, number * pitch), target, row, work.shore != 0)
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
            layer = work.layers[other]
            layer.level[0] = layer.of_modes[number] * level + (layer.level[0] if number else 0.0)


@kernel
def _add_lifts(work: Workspace, number: int, row: int) -> float:
    """To a row of a mode's solution. If they do not vary along it, their sum is returned instead."""
    mode, values, uniform = work.modes[number], offset(work.layers[number].load, row * work.pitch), 0.0
    if work.varies:
        _copy_row(work, values, values, row, True)
    for lift in range(mode.lifts):
        amount, response = work.amounts[number * MOST_LIFTS + lift], _lift_row(work, mode.responses, lift, row)
        if work.varies:
            for i in range(0, work.cells, lanes(values)):
                store(values, i, fma(splat(values, amount), load(response, i), load(values, i)))
        else:
            uniform += amount * response[0]
    return uniform


@kernel
def _to_layers(work: Workspace, ahead: float) -> None:
    (first, end), uniforms = _own_rows(work), offset(work.amounts, work.layer_count * MOST_LIFTS)
    _sum_amounts(work)
    for row in range(first, end):
        for number in range(work.layer_count):
            uniforms[number] = _add_lifts(work, number, row)
        for other in range(work.layer_count):
            layer, constant = work.layers[other], 0.0
            for number in range(work.layer_count):
                constant += layer.of_modes[number] * uniforms[number]
            psi = offset(layer.psi, row * work.pitch)
            _mix(work, psi, layer.of_modes, 1.0 if work.varies else work.free[row * work.pitch], row, constant)
            store(psi, work.cells, splat(psi, psi[0]))
            if work.places:
                set_given(work, layer, row, ahead)
    barrier(work)


@kernel
def solve(work: Workspace, ahead: float) -> None:
    """With any open edges as they are, this long `ahead` of their stored values."""
    if not work.plain:
        _to_modes(work, ahead)
    for number in range(work.layer_count):
        layer, mode = work.layers[number], work.modes[number]
        if not work.order:
            _solve_by_transforms(work, mode, layer.load, layer.psi if work.plain else layer.load)
        elif number % work.threads == work.thread:
            solve_sparse(work, mode, layer.load)
    if work.order:
        barrier(work)
    if not work.plain:
        _to_layers(work, ahead)
