"""The tridiagonal solves along x that lie between the two sine transforms."""

from saltflow.model.engines.stencil.simd import Pointer, fma, kernel


@kernel
def _eliminate(values: Pointer, pivots: Pointer, at: int, scale: float, previous: float) -> float:
    result = fma(pivots[at], previous, pivots[at] * scale * values[at])
    values[at] = result
    return result


@kernel
def _substitute(values: Pointer, pivots: Pointer, at: int, following: float) -> float:
    result = fma(pivots[at], following, values[at])
    values[at] = result
    return result


@kernel
def solve_four_rows(cells: int, pitch: int, values: Pointer, pivots: Pointer, scale: float) -> None:
    """Solve in place for `scale * values`. Four independent recurrences keep the floating-point units busy."""
    a = b = c = d = 0.0
    for i in range(1, cells):
        a = _eliminate(values, pivots, i, scale, a)
        b = _eliminate(values, pivots, i + pitch, scale, b)
        c = _eliminate(values, pivots, i + 2 * pitch, scale, c)
        d = _eliminate(values, pivots, i + 3 * pitch, scale, d)
    for i in range(cells - 2, 0, -1):
        a = _substitute(values, pivots, i, a)
        b = _substitute(values, pivots, i + pitch, b)
        c = _substitute(values, pivots, i + 2 * pitch, c)
        d = _substitute(values, pivots, i + 3 * pitch, d)
