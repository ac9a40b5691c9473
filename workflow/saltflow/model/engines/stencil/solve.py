"""From the layers' loads to their streamfunctions: one solve for each vertical mode, as in `seas.inversion`.

A mode is solved in place, in the `load` of the layer of the same number. The plain box goes straight to its `psi`.
With land there are two ways: charges on a short shore, between the sine transforms, or a sparse factor.
"""

from saltflow.model.engines.stencil.layout import Mode, Workspace
from saltflow.model.engines.stencil.modes import to_layers, to_modes
from saltflow.model.engines.stencil.simd import (
    Pointer,
    barrier,
    fma,
    kernel,
    lanes,
    load,
    offset,
    phase,
    share,
    splat,
    store,
    total,
)
from saltflow.model.engines.stencil.transforms import sine_transform, solve_rings, solve_rows, turn_in


@kernel
def _padded_shore(work: Workspace) -> int:
    strip = 2 * lanes(work.charges)
    return (work.shore + strip - 1) // strip * strip


@kernel
def _sines(work: Workspace, number: int, point: int) -> Pointer:
    rows = work.shore_rows[work.shore - 1] + 1
    return offset(work.shore_sines, (number * rows + work.shore_rows[point]) * 2 * lanes(work.charges))


@kernel
def read_shore(work: Workspace, number: int, turned: Pointer) -> None:
    """What one strip of sine modes adds to psi at each point of the shore."""
    width, points = lanes(turned), _padded_shore(work)
    for point in range(work.shore):
        sines = _sines(work, number, point)
        modes = offset(turned, work.shore_columns[point] * 2 * width)
        products = fma(load(sines, 0), load(modes, 0), load(sines, width) * load(modes, width))
        work.shore_parts[number * points + point] = total(products)


@kernel
def find_charges(work: Workspace, mode: Mode) -> None:
    """The loads on the shore that cancel psi there."""
    values, width, points = work.shore_values, lanes(work.charges), _padded_shore(work)
    for i in range(0, points, width):
        psi = splat(values, 0.0)
        for number in range((work.rows + 2 * width - 2) // (2 * width)):
            psi = psi + load(work.shore_parts, number * points + i)
        store(values, i, psi)
    first, end = share(work, work.shore)
    for point in range(first, end):
        row, even, odd = offset(mode.capacitance, point * points), splat(values, 0.0), splat(values, 0.0)
        for i in range(0, points, 2 * width):
            even, odd = (
                fma(load(row, i), load(values, i), even),
                fma(load(row, i + width), load(values, i + width), odd),
            )
        work.charges[point] = -total(even + odd)
    barrier(work)


@kernel
def add_charges(work: Workspace, number: int, turned: Pointer) -> None:
    width = lanes(turned)
    for point in range(work.shore):
        sines = _sines(work, number, point)
        modes, charge = offset(turned, work.shore_columns[point] * 2 * width), splat(turned, work.charges[point])
        for i in (0, width):
            store(modes, i, fma(charge, load(sines, i), load(modes, i)))


@kernel
def solve_sparse(work: Workspace, mode: Mode, values: Pointer) -> None:
    """In place, by L D L^T, in double precision. Only what lies below L's diagonal is stored."""
    x, starts, below, factor = mode.values, mode.starts, mode.below, mode.factor
    for unknown in range(work.order):
        x[unknown] = 0.0
    for i in range(work.vertex_count):
        x[mode.unknowns[i]] += values[work.vertices[i]]
    for column in range(work.order):
        known = x[column]
        for i in range(starts[column], starts[column + 1]):
            x[below[i]] -= factor[i] * known
    for column in range(work.order - 1, -1, -1):
        # Two sums run side by side, and the entries that were found last come last.
        one, other = x[column] / mode.diagonal[column], 0.0
        for i in range(starts[column + 1] - 1, starts[column] - 1, -1):
            one, other = other, one - factor[i] * x[below[i]]
        x[column] = one + other
    for i in range(work.vertex_count):
        values[work.vertices[i]] = x[mode.unknowns[i]]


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
