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
def _go_round(
    first: Pointer, step: int, cells: int, factors: Pointer, reach: int, weight: tuple[Vector, Vector]
) -> None:
    """x[i] = ratio x[i - 1] + weight x[i] round a ring. The last `reach` give what comes before the first."""
    width = lanes(first)
    ratio_a, ratio_b = load(factors, 0), load(factors, width)
    a = b = splat(first, 0.0)
    for i in range(cells - reach, cells):
        a, b = fma(ratio_a, a, load(first, i * step)), fma(ratio_b, b, load(first, i * step + width))
    a, b = a * weight[0] * load(factors, 2 * width), b * weight[1] * load(factors, 3 * width)
    for i in range(cells):
        a = store(first, i * step, fma(ratio_a, a, weight[0] * load(first, i * step)))
        b = store(first, i * step + width, fma(ratio_b, b, weight[1] * load(first, i * step + width)))


@kernel
def solve_rings(
    cells: int, pitch: int, values: Pointer, factors: Pointer, scale: float, turned: Pointer, reach: int, writes: bool
) -> None:
    """As `solve_rows` for rows whose ends are joined, once they are turned in. See `layout.ring_factors`."""
    width, factor, one = lanes(values), splat(values, scale), splat(values, 1.0)
    _go_round(turned, 2 * width, cells, factors, reach, (factor * load(factors, 0), factor * load(factors, width)))
    _go_round(offset(turned, (cells - 1) * 2 * width), -2 * width, cells, factors, reach, (one, one))
    for first in range(0, cells if writes else 0, width):
        _turn_block_out(first, pitch, values, turned)


solve_four_rows = solve_rows  # its name in 0.1.0
