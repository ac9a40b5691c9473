"""The tridiagonal solves along x that lie between the two sine transforms."""

from saltflow.model.engines.stencil.simd import Pointer, fma, kernel, lanes, load, offset, splat, store, transpose


@kernel
def _pivots_from(pivots: Pointer, column: int, cells: int, settled: int) -> Pointer:
    holds_wall = column + lanes(pivots) > cells
    return offset(pivots, (column if holds_wall else min(column, settled)) * 2 * lanes(pivots))


@kernel
def solve_rows(
    cells: int, pitch: int, values: Pointer, pivots: Pointer, scale: float, turned: Pointer, settled: int = 2**62
) -> None:
    """Solve a strip of rows in place for `scale * values`, each row in a lane of one of two vectors.

    `pivots` and the scratch space `turned` are `[x, row of the strip]`. Zero pivots clear the walls. From column
    `settled` on they no longer change, so the same few are read again.
    """
    width = lanes(values)
    strip, upper, factor = 2 * width, offset(values, width * pitch), splat(values, scale)
    a = b = splat(values, 0.0)
    for first in range(0, cells, width):
        block, factors = offset(turned, first * strip), _pivots_from(pivots, first, cells, settled)
        transpose(offset(values, first), pitch, block, strip)
        transpose(offset(upper, first), pitch, offset(block, width), strip)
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
        transpose(block, strip, offset(values, first), pitch)
        transpose(offset(block, width), strip, offset(upper, first), pitch)


solve_four_rows = solve_rows  # its name in 0.1.0
