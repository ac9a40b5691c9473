"""The two ways to solve with land: charges on a short shore, between the sine transforms, or a sparse factor."""

from saltflow.model.engines.stencil.simd import Pointer, fma, kernel, lanes, load, offset, splat, store, total
from saltflow.model.engines.stencil.team import barrier, share
from saltflow.model.engines.stencil.workspace import Mode, Workspace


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
