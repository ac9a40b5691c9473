"""From the layers' loads to their streamfunctions: one solve for each vertical mode, as in `seas.inversion`.

A mode's load is formed in the `psi` of the layer of the same number, and its solution in that layer's `load`.
"""

from saltflow.model.engines.stencil.coast import add_charges, find_charges, read_shore, solve_sparse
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
def _accumulate(cells: int, target: Pointer, weight: float, source: Pointer, fresh: bool) -> None:
    factor = splat(target, weight)
    if fresh:
        for i in range(0, cells, lanes(target)):
            store(target, i, factor * load(source, i))
    else:
        for i in range(0, cells, lanes(target)):
            store(target, i, fma(factor, load(source, i), load(target, i)))


@kernel
def _lift_row(work: Workspace, fields: Pointer, lift: int, row: int) -> Pointer:
    return offset(fields, (lift * (work.rows + 1) + row) * work.pitch)


@kernel
def _to_modes(work: Workspace) -> None:
    """Each mode's load, and what its probes take from each row of that."""
    cells, pitch, width, (first, end) = work.cells, work.pitch, lanes(work.scratch), _own_rows(work)
    for number in range(work.count):
        layer = work.layers[number]
        _accumulate(cells, offset(layer.load, first * pitch), 1.0, offset(layer.seams, work.thread * pitch), first == 0)
    for row in range(first, end):
        for number in range(work.count):
            mode, values, current = work.modes[number], offset(work.layers[number].psi, row * pitch), 0.0
            for other in range(work.count):
                layer, weight = work.layers[other], mode.of_layers[other]
                _accumulate(
                    cells, values, -weight / (24.0 * cells * cells), offset(layer.load, row * pitch), other == 0
                )
                current += weight * layer.current[0]
            store(values, cells, splat(values, 0.0))
            for lift in range(mode.lifts):
                probe, even, odd = _lift_row(work, mode.probes, lift, row), splat(values, 0.0), splat(values, 0.0)
                for i in range(0, cells, width):
                    even, odd = odd, fma(load(probe, i * work.land), load(values, i), even)
                mode.amounts[lift * (work.rows + 1) + row] = total(even + odd) - (current if lift + row == 0 else 0.0)
            if work.shore:  # a load inland would only add round-off
                for i in range(0, cells, width):
                    store(values, i, load(values, i) * load(work.free, row * pitch + i))
    barrier(work)


@kernel
def _to_layers(work: Workspace) -> None:
    """Add each mode's lift, and sum the modes."""
    cells, pitch, width, (first, end) = work.cells, work.pitch, lanes(work.scratch), _own_rows(work)
    for number in range(work.count):
        mode, level = work.modes[number], 0.0
        for lift in range(mode.lifts):
            amount = 0.0
            for row in range(work.rows + 1):
                amount += mode.amounts[lift * (work.rows + 1) + row]
            work.amounts[number * MOST_LIFTS + lift] = amount
            level += amount * mode.levels[lift]
        for other in range(work.count if work.thread == 0 else 0):
            layer = work.layers[other]
            layer.level[0] = layer.of_modes[number] * level + (layer.level[0] if number else 0.0)
    for row in range(first, end):
        free = offset(work.free, row * pitch)
        for number in range(work.count):
            mode, values = work.modes[number], offset(work.scratch, number * pitch)
            solved = offset(work.layers[number].load, row * pitch)
            for i in range(0, cells, width):
                store(values, i, load(solved, i) * load(free, i * work.land))
            for lift in range(mode.lifts):
                response = _lift_row(work, mode.responses, lift, row)
                factor = splat(values, work.amounts[number * MOST_LIFTS + lift])
                for i in range(0, cells, width):
                    store(values, i, fma(factor, load(response, i * work.land), load(values, i)))
        for other in range(work.count):
            layer = work.layers[other]
            psi = offset(layer.psi, row * pitch)
            for number in range(work.count):
                _accumulate(cells, psi, layer.of_modes[number], offset(work.scratch, number * pitch), number == 0)
            store(psi, cells, splat(psi, psi[0]))
    barrier(work)


@kernel
def solve(work: Workspace) -> None:
    if not work.plain:
        _to_modes(work)
    for number in range(work.count):
        layer, mode = work.layers[number], work.modes[number]
        values, result = (layer.load, layer.psi) if work.plain else (layer.psi, layer.load)
        if not work.order:
            _solve_by_transforms(work, mode, values, result)
        elif number % work.threads == work.thread:
            solve_sparse(work, mode, values, result)
    if work.order:
        barrier(work)
    if not work.plain:
        _to_layers(work)
