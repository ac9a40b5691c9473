"""From the layers' loads to their streamfunctions: one solve for each vertical mode, as in `geometry.inversion`.

A mode is solved in place, in the `modal` of the layer of the same number. Its lifts take their amounts on the way there
and are added on the way back. The plain box goes straight to `solved`. With land there are two ways to solve: charges
on a short shore, between the sine transforms, or a sparse factor. Order 4 sharpens before and after, each time from a
layer's `load` to its `psi`, so the solve between them goes the other way.
"""

from saltflow.geometry.layers import MOST_LAYERS
from saltflow.model.engines.stencil import simd
from saltflow.model.engines.stencil.layout import MOST_LIFTS, Mode, Workspace
from saltflow.model.engines.stencil.sides import add_edge_loads, set_given
from saltflow.model.engines.stencil.simd import Pointer, barrier, fma, kernel, lanes, load, offset, splat, store
from saltflow.model.engines.stencil.transforms import sine_transform, solve_rings, solve_rows, turn_block

_MOST_PAIRS = MOST_LAYERS**2
_BAND, _ALL_ROWS = 4, 2**30  # rows that are mixed at a time: few, if they must stay in the cache for their lifts


@kernel
def _wrap_rows(work: Workspace, first: int, end: int) -> None:
    """Give these rows what lies across a channel's join."""
    for number in range(work.layer_count if work.periodic else 0):
        for row in range(first, end):
            values = offset(work.layers[number].load, row * work.pitch)
            values[-1], values[work.cells] = values[work.cells - 1], values[0]


@kernel
def _sharpen(work: Workspace, first: int, end: int, of_loads: bool) -> None:
    """`Scheme.sharpened_load`, or else `Scheme.sharpened`. A row needs those beside it, wrapped."""
    cells, diagonal, starts = work.cells, work.pitch - 1, work.sharpening_rows
    for number in range(work.layer_count):
        layer = work.layers[number]
        for row in range(first, end):
            given, out = offset(layer.load, row * work.pitch), offset(layer.psi, row * work.pitch)
            south, north = offset(work.sharpening, starts[row]), offset(work.sharpening, starts[row + 2])
            own = offset(work.sharpening, starts[row + 1])
            for i in range(0, cells, lanes(out)):
                value, above, below = load(given, i), load(given, i + diagonal), load(given, i - diagonal)
                if of_loads:
                    ends = fma(load(north, i - 1), above, load(south, i + 1) * below)
                    store(out, i, fma(load(own, i) + load(own, i), value, value - ends))
                else:
                    store(out, i, fma(load(own, i), (value + value) - (above + below), value))
            if not of_loads:
                store(out, cells, splat(out, out[0] if work.periodic else given[cells]))


@kernel
def _mix_band(work: Workspace, count: int, first: int, end: int, to_psi: bool) -> None:
    """Rows of the layers' loads to the modes', whose sums go to `by_row`; or the modes', plus `by_row`, `to_psi`."""
    source, matrix = work.layers[0].modal, work.of_modes if to_psi else work.of_loads
    target, width, zero = work.layers[0].solved if to_psi else source, lanes(source), splat(source, 0.0)
    weights, given = simd.room(source, _MOST_PAIRS), simd.room(source, MOST_LAYERS)
    levels, earlier = simd.room(source, MOST_LAYERS), simd.room(source, MOST_LAYERS)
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
                work.by_row[row * count + one] = simd.total(load(levels, one * width) + load(earlier, one * width))


@simd.phase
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
    first, end = simd.share(work, work.rows)
    return first, end + (end == work.rows)


@kernel
def _dot(cells: int, values: Pointer, weights: Pointer) -> float:
    a = b = c = d = splat(values, 0.0)  # four sums, so that none waits for the last
    for i in range(0, cells, lanes(values)):
        a, b, c, d = b, c, d, fma(load(weights, i), load(values, i), a)
    return simd.total((a + b) + (c + d))


@kernel
def _clear_held(work: Workspace, values: Pointer, first: int, end: int) -> None:
    for run in range(work.held_starts[first], work.held_starts[end]):
        for vertex in range(work.held[2 * run], work.held[2 * run] + work.held[2 * run + 1]):
            values[vertex] = 0.0


@kernel
def _take_amounts(work: Workspace, number: int, first: int, end: int) -> None:
    mode, values = work.modes[number], work.layers[number].modal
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


@kernel
def _join_own_seams(work: Workspace, first: int) -> None:
    for number in range(work.layer_count):
        layer = work.layers[number]
        seam, joined = offset(layer.seams, work.thread * work.pitch), offset(layer.load, first * work.pitch)
        for i in range(0, work.cells, lanes(seam)):
            store(joined, i, load(joined, i) + load(seam, i) if first else load(seam, i))


@simd.phase
def _to_modes(work: Workspace, ahead: float) -> None:
    """Each mode's load, and what its probes take from each row of that."""
    cells, pitch, (first, end) = work.cells, work.pitch, _own_rows(work)
    band = _BAND if work.varies else _ALL_ROWS
    for start in range(first, end, band):
        stop = min(start + band, end)
        if work.order == 4:
            _sharpen(work, start, stop, True)
        for number in range(work.layer_count):
            layer = work.layers[number]
            if work.places:
                add_edge_loads(work, layer, start, stop, ahead)
            for row in range(start, stop if cells % lanes(layer.modal) else start):
                store(layer.modal, row * pitch + cells, splat(layer.modal, 0.0))
        _mix(work, start, stop, False)
        for number in range(work.layer_count):
            _take_amounts(work, number, start, stop)
    for number in range(work.layer_count if work.is_channel and first == 0 else 0):
        for other in range(work.layer_count):
            current = -24.0 * cells * cells * work.layers[other].current[0]  # in the units of `load_row`
            work.modes[number].amounts[0] -= work.of_loads[number * work.layer_count + other] * current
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
    mode, values = work.modes[number], work.layers[number].modal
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


@simd.phase
def _to_layers(work: Workspace, ahead: float) -> None:
    first, end = _own_rows(work)
    _sum_amounts(work)
    band = _BAND if work.varies else _ALL_ROWS
    for start in range(first, end, band):
        stop = min(start + band, end)
        for number in range(work.layer_count):
            _add_lifts(work, number, start, stop)
        _mix(work, start, stop, True)
        for number in range(work.layer_count if work.places else 0):
            for row in range(start, stop):
                set_given(work, work.layers[number], row, ahead)
        if work.order == 4:
            _wrap_rows(work, start, stop)
            _sharpen(work, max(first + 1, start - 1), stop - 1, False)
    barrier(work)


@kernel
def _along_shore(work: Workspace, number: int, charges: bool) -> None:
    """Add the `charges` to one strip of sine modes in the scratch, or else note what that adds to psi at each point."""
    width = lanes(work.scratch)
    of_strip = offset(work.shore_sines, number * (work.shore_rows[work.shore - 1] + 1) * 2 * width)
    for point in range(work.shore):
        sines = offset(of_strip, work.shore_rows[point] * 2 * width)
        modes = offset(work.scratch, work.shore_columns[point] * 2 * width)
        if charges:
            charge = splat(modes, work.charges[point])
            for i in (0, width):
                store(modes, i, fma(charge, load(sines, i), load(modes, i)))
        else:
            products = fma(load(sines, 0), load(modes, 0), load(sines, width) * load(modes, width))
            work.shore_parts[number * work.points + point] = simd.total(products)


@kernel
def _find_charges(work: Workspace, mode: Mode) -> None:
    """The loads on the shore that cancel psi there."""
    values, width, points = work.shore_values, lanes(work.charges), work.points
    for i in range(0, points, width):
        psi = splat(values, 0.0)
        for number in range((work.rows + 2 * width - 2) // (2 * width)):
            psi = psi + load(work.shore_parts, number * points + i)
        store(values, i, psi)
    first, end = simd.share(work, work.shore)
    for point in range(first, end):
        row, even, odd = offset(mode.capacitance, point * points), splat(values, 0.0), splat(values, 0.0)
        for i in range(0, points, 2 * width):
            simd.prefetch(row, i + 2 * points)
            even = fma(load(row, i), load(values, i), even)
            odd = fma(load(row, i + width), load(values, i + width), odd)
        work.charges[point] = -simd.total(even + odd)
    barrier(work)


@kernel
def _solve_sparse(work: Workspace, mode: Mode, values: Pointer) -> None:
    """In place, by L D L^T, in double precision. Only what lies below L's diagonal is stored."""
    x, starts, below, factor = mode.values, mode.starts, mode.below, mode.factor
    for unknown in range(work.unknown_count):
        x[unknown] = 0.0
    for i in range(work.vertex_count):
        x[mode.unknowns[i]] += values[work.vertices[i]]
    for column in range(work.unknown_count):
        known = x[column]
        for i in range(starts[column], starts[column + 1]):
            x[below[i]] -= factor[i] * known
    for column in range(work.unknown_count - 1, -1, -1):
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


@simd.phase
def _solve_strips(work: Workspace, mode: Mode, values: Pointer) -> None:
    """The systems along x. Where there is a shore, a first pass finds the charges that hold psi at zero on it."""
    cells, pitch, strip = work.cells, work.pitch, 2 * lanes(values)
    # K psi = -(area / 12) load, and the two transforms multiply by 2 rows. `_to_modes` has seen to the former.
    units = splat(values, -1.0 / (48.0 * cells * cells * work.rows) if work.plain else 0.5 / work.rows)
    first, end = simd.share(work, (work.rows + strip - 2) // strip)
    for sweep in range(0 if work.shore else 1, 2):
        last, charged = sweep == 1, sweep == 1 and work.shore != 0
        for number in range(first, end):
            rows, pivots = offset(values, (number * strip + 1) * pitch), offset(mode.pivots, number * strip * pitch)
            scale = units * load(mode.gains, number * strip), units * load(mode.gains, number * strip + lanes(values))
            if charged:
                for column in range(0, cells, lanes(values)):
                    turn_block(work, column, rows, False)
                _along_shore(work, number, True)
            if work.periodic:
                solve_rings(work, rows, pivots, scale, mode.settled[number], (not charged, last))
            else:
                solve_rows(work, rows, pivots, scale, mode.settled[number], (not charged, last))
            if not last:
                _along_shore(work, number, False)
        barrier(work)
        if not last:
            _find_charges(work, mode)


@simd.phase
def _solve_by_transforms(work: Workspace, mode: Mode, values: Pointer, result: Pointer) -> None:
    strip = 2 * lanes(values)
    first, end = simd.share(work, (work.cells + strip - 1) // strip)
    for sweep in range(2):
        target = result if sweep else values
        for column in range(first * strip, end * strip, strip):
            if sweep == 0:
                for thread in range(1, work.threads if work.plain and work.order == 2 else 0):  # join their seams
                    row, seam = work.rows * thread // work.threads, offset(work.layers[0].seams, thread * work.pitch)
                    for i in range(column, column + strip):
                        values[row * work.pitch + i] += seam[i]
                _clear_walls(work, values, column)
            sine_transform(work, offset(values, column), offset(target, column))
            _clear_walls(work, target, column)
        barrier(work)
        if sweep == 0:
            _solve_strips(work, mode, values)


@simd.phase
def solve(work: Workspace, ahead: float) -> None:
    """With any open edges as they are, this long `ahead` of their stored values."""
    first, end = _own_rows(work)
    if work.order == 4 or not work.plain:
        _join_own_seams(work, first)
    if work.order == 4:
        _wrap_rows(work, first, end)
        barrier(work)
    if not work.plain:
        _to_modes(work, ahead)
    elif work.order == 4:
        _sharpen(work, first, end, True)
        barrier(work)
    for number in range(work.layer_count):
        layer, mode = work.layers[number], work.modes[number]
        if not work.unknown_count:
            _solve_by_transforms(work, mode, layer.modal, layer.solved if work.plain else layer.modal)
        elif number % work.threads == work.thread:
            _solve_sparse(work, mode, layer.modal)
    if work.unknown_count:
        barrier(work)
    if not work.plain:
        _to_layers(work, ahead)
    elif work.order == 4:
        for wall in (0, work.rows):  # the plain solve leaves the load on them
            for i in range(0, work.cells + 1 if first <= wall < end else 0, lanes(work.scratch)):
                store(work.layers[0].load, wall * work.pitch + i, splat(work.scratch, 0.0))
        _sharpen(work, first + 1, end - 1, False)
    if work.order == 4:
        for row in (first, end - 1):  # these had to wait for the other threads
            _sharpen(work, row, row + 1, False)
        barrier(work)
