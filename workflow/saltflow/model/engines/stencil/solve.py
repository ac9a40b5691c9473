"""From the layers' loads to their streamfunctions: one solve for each vertical mode, as in `seas.inversion`.

A mode is solved in place, in the `load` of the layer of the same number. The plain box goes straight to its `psi`.
"""

from saltflow.model.engines.stencil.coast import add_charges, find_charges, read_shore, solve_sparse
from saltflow.model.engines.stencil.modes import to_layers, to_modes
from saltflow.model.engines.stencil.simd import Pointer, kernel, lanes, offset, phase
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


@phase
def _solve_strips(work: Workspace, mode: Mode, values: Pointer) -> None:
    """The systems along x. Where there is a shore, a first pass finds the charges that hold psi at zero on it."""
    cells, pitch, turned, strip = work.cells, work.pitch, work.scratch, 2 * lanes(values)
    # K psi = -(area / 12) load, and the two transforms multiply by 2 rows. `to_modes` has seen to the former.
    scale = -1.0 / (48.0 * cells * cells * work.rows) if work.plain else 0.5 / work.rows
    first, end = share(work, (work.rows + strip - 2) // strip)
    for sweep in range(0 if work.shore else 1, 2):
        last, charged = sweep == 1, sweep == 1 and work.shore != 0
        for number in range(first, end):
            rows, pivots = offset(values, (number * strip + 1) * pitch), offset(mode.pivots, number * strip * pitch)
            if charged:
                turn_in(cells, pitch, rows, turned)
                add_charges(work, number, turned)
            if work.periodic:
                solve_rings(cells, pitch, rows, pivots, scale, turned, mode.settled[number], not charged, last)
            else:
                solve_rows(cells, pitch, rows, pivots, scale, turned, mode.settled[number], not charged, last)
            if not last:
                read_shore(work, number, turned)
        barrier(work)
        if not last:
            find_charges(work, mode)


@phase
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


@phase
def solve(work: Workspace, ahead: float) -> None:
    """With any open edges as they are, this long `ahead` of their stored values."""
    if not work.plain:
        to_modes(work, ahead)
    for number in range(work.layer_count):
        layer, mode = work.layers[number], work.modes[number]
        if not work.order:
            _solve_by_transforms(work, mode, layer.load, layer.psi if work.plain else layer.load)
        elif number % work.threads == work.thread:
            solve_sparse(work, mode, layer.load)
    if work.order:
        barrier(work)
    if not work.plain:
        to_layers(work, ahead)
