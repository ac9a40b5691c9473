"""The two passes of order 4: `inversion.sharpened_load` before the solve, and `inversion.sharpened` after it.

Each goes from a layer's `load` to its `psi`, so the solve between them goes the other way. A row needs those
beside it, wrapped.
"""

from saltflow.model.engines.stencil.layout import Workspace
from saltflow.model.engines.stencil.simd import Pointer, fma, kernel, lanes, load, offset, splat, store


@kernel
def wrap_rows(work: Workspace, first: int, end: int) -> None:
    """Give these rows what lies across a channel's join."""
    for number in range(work.layer_count if work.periodic else 0):
        for row in range(first, end):
            values = offset(work.layers[number].load, row * work.pitch)
            values[-1], values[work.cells] = values[work.cells - 1], values[0]


@kernel
def clear_wall_rows(work: Workspace, first: int, end: int) -> None:
    """Those among these rows of the plain box, whose solve leaves the load on them."""
    values = work.layers[0].load
    for wall in (0, work.rows):
        for i in range(0, work.cells + 1 if first <= wall < end else 0, lanes(values)):
            store(values, wall * work.pitch + i, splat(values, 0.0))


@kernel
def _weights(work: Workspace, row: int) -> Pointer:
    return offset(work.sharpening, work.sharpening_rows[row + 1])


@kernel
def sharpen_loads(work: Workspace, first: int, end: int) -> None:
    cells, diagonal = work.cells, work.pitch - 1
    for number in range(work.layer_count):
        layer = work.layers[number]
        for row in range(first, end):
            given, out = offset(layer.load, row * work.pitch), offset(layer.psi, row * work.pitch)
            south, own, north = _weights(work, row - 1), _weights(work, row), _weights(work, row + 1)
            for i in range(0, cells, lanes(out)):
                value, weight = load(given, i), load(own, i)
                ends = fma(
                    load(north, i - 1), load(given, i + diagonal), load(south, i + 1) * load(given, i - diagonal)
                )
                store(out, i, fma(weight + weight, value, value - ends))


@kernel
def sharpen_solutions(work: Workspace, first: int, end: int) -> None:
    cells, diagonal = work.cells, work.pitch - 1
    for number in range(work.layer_count):
        layer = work.layers[number]
        for row in range(first, end):
            given, out = offset(layer.load, row * work.pitch), offset(layer.psi, row * work.pitch)
            own = _weights(work, row)
            for i in range(0, cells, lanes(out)):
                value, ends = load(given, i), load(given, i + diagonal) + load(given, i - diagonal)
                store(out, i, fma(load(own, i), (value + value) - ends, value))
            store(out, cells, splat(out, out[0] if work.periodic else given[cells]))
