"""The tridiagonal solves along x that lie between the two sine transforms."""

from saltflow.model.engines.stencil.simd import (
    Pointer,
    Vector,
    fma,
    kernel,
    lanes,
    load,
    offset,
    splat,
    store,
    transpose,
)


@kernel
def _pivots_from(pivots: Pointer, column: int, cells: int, settled: int) -> Pointer:
    holds_wall = column + lanes(pivots) > cells
    return offset(pivots, (column if holds_wall else min(column, settled)) * 2 * lanes(pivots))


@kernel
def _turn_block_in(first: int, pitch: int, values: Pointer, turned: Pointer) -> None:
    width = lanes(values)
    transpose(offset(values, first), pitch, offset(turned, 2 * width * first), 2 * width)
    transpose(offset(values, width * pitch + first), pitch, offset(turned, 2 * width * first + width), 2 * width)


@kernel
def _turn_block_out(first: int, pitch: int, values: Pointer, turned: Pointer) -> None:
    width = lanes(values)
    transpose(offset(turned, 2 * width * first), 2 * width, offset(values, first), pitch)
    transpose(offset(turned, 2 * width * first + width), 2 * width, offset(values, width * pitch + first), pitch)


@kernel
def turn_in(cells: int, pitch: int, values: Pointer, turned: Pointer) -> None:
    """Copy a strip of rows to `turned`, which is `[x, row of the strip]`."""
    for first in range(0, cells, lanes(values)):
        _turn_block_in(first, pitch, values, turned)


@kernel
def solve_rows(
    cells: int,
    pitch: int,
    values: Pointer,
    pivots: Pointer,
    scale: float,
    turned: Pointer,
    settled: int,
    reads: bool,
    writes: bool,
) -> None:
    """Solve a strip of rows for `scale` times `turned`, each row in a lane of one of two vectors.

    If it `reads`, it first turns `values` in; if it `writes`, it turns the solution out to them. `pivots` are laid out
    as `turned`. Zero pivots clear the walls. From column `settled` on they no longer change, so a few are read again.
    """
    width = lanes(values)
    strip, factor = 2 * width, splat(values, scale)
    a = b = splat(values, 0.0)
    for first in range(0, cells, width):
        block, factors = offset(turned, first * strip), _pivots_from(pivots, first, cells, settled)
        if reads:
            _turn_block_in(first, pitch, values, turned)
        for at in range(0, width * strip, strip):
            pivot_a, pivot_b = load(factors, at), load(factors, at + width)
            a = store(block, at, fma(pivot_a, a, pivot_a * factor * load(block, at)))
            b = store(block, at + width, fma(pivot_b, b, pivot_b * factor * load(block, at + width)))
    a = b = splat(values, 0.0)
    for first in range((cells - 1) // width * width, -1, -width):
        block, factors = offset(turned, first * strip), _pivots_from(pivots, first, cells, settled)
        for at in range((width - 1) * strip, -1, -strip):
            a = store(block, at, fma(load(factors, at), a, load(block, at)))
            b = store(block, at + width, fma(load(factors, at + width), b, load(block, at + width)))
        if writes:
            _turn_block_out(first, pitch, values, turned)


@kernel
def _from_round_the_ring(first: Pointer, step: int, factors: Pointer, reach: int) -> tuple[Vector, Vector]:
    """Where x[i] = ratio x[i - 1] + x[i] ends, after going for ever round a ring that ends in these `reach` columns."""
    width = lanes(first)
    ratio_a, ratio_b, odd = load(factors, 0), load(factors, width), splat(first, reach % 2)
    a, b = odd * load(first, 0), odd * load(first, width)
    for i in range(reach % 2, reach, 2):  # two columns at a time, which halves the chain that each waits for
        pair = offset(first, i * step)
        a = fma(ratio_a * ratio_a, a, fma(ratio_a, load(pair, 0), load(pair, step)))
        b = fma(ratio_b * ratio_b, b, fma(ratio_b, load(pair, width), load(pair, step + width)))
    return a * load(factors, 2 * width), b * load(factors, 3 * width)


@kernel
def solve_rings(
    cells: int,
    pitch: int,
    values: Pointer,
    factors: Pointer,
    scale: float,
    turned: Pointer,
    reach: int,
    reads: bool,
    writes: bool,
) -> None:
    """As `solve_rows`, for rows whose ends are joined. See `layout.ring_factors`."""
    width = lanes(values)
    strip, ratio_a, ratio_b = 2 * width, load(factors, 0), load(factors, width)
    weight_a, weight_b = splat(values, scale) * ratio_a, splat(values, scale) * ratio_b
    unread = (cells - reach) // width * width if reads else 0
    for first in range(unread, cells if reads else 0, width):
        _turn_block_in(first, pitch, values, turned)
    a, b = _from_round_the_ring(offset(turned, (cells - reach) * strip), strip, factors, reach)
    a, b = a * weight_a, b * weight_b
    for first in range(0, cells, width):
        if first < unread:
            _turn_block_in(first, pitch, values, turned)
        for lane in range(width):
            if first + lane < cells:
                column = offset(turned, (first + lane) * strip)
                a = store(column, 0, fma(ratio_a, a, weight_a * load(column, 0)))
                b = store(column, width, fma(ratio_b, b, weight_b * load(column, width)))
    a, b = _from_round_the_ring(offset(turned, (reach - 1) * strip), -strip, factors, reach)
    for first in range((cells - 1) // width * width, -1, -width):
        for lane in range(width - 1, -1, -1):
            if first + lane < cells:
                column = offset(turned, (first + lane) * strip)
                a = store(column, 0, fma(ratio_a, a, load(column, 0)))
                b = store(column, width, fma(ratio_b, b, load(column, width)))
        if writes:
            _turn_block_out(first, pitch, values, turned)


solve_four_rows = solve_rows  # its name in 0.1.0
