"""The two passes of order 4: `inversion.sharpened_load` before the solve, and `inversion.sharpened` after it.

Each goes from a layer's `load` to its `psi`, so the solve between them goes the other way.
"""

from saltflow.model.engines.stencil.layout import Workspace
from saltflow.model.engines.stencil.simd import Pointer, barrier, fma, kernel, lanes, load, offset, splat, store


@kernel
def _surround(work: Workspace, first: int, end: int, clears_walls: bool) -> None:
    """Give these rows what lies across a channel's join, and wait for those of the other threads."""
    cells, pitch = work.cells, work.pitch
    for number in range(work.layer_count):
        values = work.layers[number].load
        for row in range(first, end if work.periodic else first):
            at = row * pitch
            values[at - 1], values[at + cells] = values[at + cells - 1], values[at]
        for wall in (0, work.rows):
            for i in range(0, cells + 1 if clears_walls and first <= wall < end else 0, lanes(values)):
                store(values, wall * pitch + i, splat(values, 0.0))
    barrier(work)


@kernel
def _weights(work: Workspace, row: int) -> Pointer:
    return offset(work.sharpening, work.sharpening_rows[row + 1])


@kernel
def sharpen_loads(work: Workspace, first: int, end: int) -> None:
    _surround(work, first, end, False)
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
    _surround(work, first, end, work.plain != 0)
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
    barrier(work)
