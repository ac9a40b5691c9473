"""The solve on a rectangle: the sine transform along y of a strip of columns, and tridiagonal solves along x.

The strip's two vectors of columns ride as the real and imaginary parts of one complex FFT, of any length.
"""

from saltflow.model.engines.stencil import simd
from saltflow.model.engines.stencil.layout import Workspace
from saltflow.model.engines.stencil.simd import Pointer, Vector, fma, kernel, lanes, load, offset, splat, store

Complex = tuple[Vector, Vector]
Pair = Complex  # a value for each row of a strip
Turns = tuple[bool, bool]  # whether a solve first turns its values into the scratch, and whether it turns them back


@kernel
def _get(z: Pointer, index: int) -> Complex:
    return load(z, 2 * index * lanes(z)), load(z, (2 * index + 1) * lanes(z))


@kernel
def _put(z: Pointer, index: int, value: Complex) -> None:
    store(z, 2 * index * lanes(z), value[0])
    store(z, (2 * index + 1) * lanes(z), value[1])


@kernel
def _rotate(value: Complex, roots: Pointer, power: int) -> Complex:
    real, imaginary = splat(roots, roots[2 * power]), splat(roots, roots[2 * power + 1])
    return value[0] * real - value[1] * imaginary, fma(value[0], imaginary, value[1] * real)


@kernel
def _sum_and_difference(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@kernel
def _pass4(z: Pointer, length: int, span: int, roots: Pointer) -> None:
    stride = length // (4 * span)
    for first in range(stride):
        for j in range(span):
            at = 4 * span * first + j
            sum02, difference02 = _sum_and_difference(_get(z, at), _get(z, at + 2 * span))
            sum13, difference13 = _sum_and_difference(_get(z, at + span), _get(z, at + 3 * span))
            out0, out2 = _sum_and_difference(sum02, sum13)
            out1 = difference02[0] + difference13[1], difference02[1] - difference13[0]
            out3 = difference02[0] - difference13[1], difference02[1] + difference13[0]
            if j:
                out1 = _rotate(out1, roots, j * stride)
                out2 = _rotate(out2, roots, 2 * j * stride)
                out3 = _rotate(out3, roots, 3 * j * stride)
            _put(z, at, out0)
            _put(z, at + span, out1)
            _put(z, at + 2 * span, out2)
            _put(z, at + 3 * span, out3)


@kernel
def _last_pass2(z: Pointer, length: int) -> None:
    for at in range(0, length, 2):
        even, odd = _sum_and_difference(_get(z, at), _get(z, at + 1))
        _put(z, at, even)
        _put(z, at + 1, odd)


@kernel
def _odd_pass(z: Pointer, length: int, span: int, radix: int, roots: Pointer) -> None:
    inputs, stride, unit = offset(z, 2 * length * lanes(z)), length // (radix * span), length // radix
    for first in range(stride):
        block = radix * span * first
        for j in range(span):
            for k in range(radix):
                _put(inputs, k, _get(z, block + j + k * span))
            for frequency in range(radix):
                total, power = _get(inputs, 0), 0
                for k in range(1, radix):
                    power += frequency * unit
                    if power >= length:
                        power -= length
                    term = _rotate(_get(inputs, k), roots, power)
                    total = total[0] + term[0], total[1] + term[1]
                _put(z, block + j + frequency * span, _rotate(total, roots, frequency * j * stride))


@kernel
def sine_transform(work: Workspace, source: Pointer, target: Pointer) -> None:
    """target[k] = 2 sum_j source[j] sin(pi j k / cells) over the interior rows, for the `cells` along y."""
    cells, pitch, z, plan, table = work.rows, work.pitch, work.scratch, work.plan, work.table
    zero, half = splat(z, 0.0), splat(z, 0.5)
    _put(z, 0, (zero, zero))
    for j in range(1, cells // 2 + 1):
        # The next strip's rows are too far apart for the hardware to foresee.
        simd.prefetch(source, j * pitch + 2 * lanes(z))
        simd.prefetch(source, (cells - j) * pitch + 2 * lanes(z))
        sine = splat(z, table[2 * cells + j])
        south, north = offset(source, j * pitch), offset(source, (cells - j) * pitch)
        even, odd = _sum_and_difference(_get(south, 0), _get(north, 0))
        low, high = _sum_and_difference((sine * even[0], sine * even[1]), (half * odd[0], half * odd[1]))
        _put(z, j, low)
        _put(z, cells - j, high)

    span, factor = cells, cells
    while plan[factor]:
        radix = plan[factor]
        span //= radix
        factor += 1
        if radix == 4:
            _pass4(z, cells, span, table)
        elif radix == 2:
            _last_pass2(z, cells)
        else:
            _odd_pass(z, cells, span, radix, table)

    # Even modes are the FFT's sine part; odd modes are the running sum of its cosine part.
    running = _get(z, 0)
    _put(offset(target, pitch), 0, running)
    for k in range(1, (cells + 1) // 2):
        simd.prefetch(target, 2 * k * pitch + 2 * lanes(z))
        simd.prefetch(target, (2 * k + 1) * pitch + 2 * lanes(z))
        a, b = _get(z, plan[k]), _get(z, plan[cells - k])
        _put(offset(target, 2 * k * pitch), 0, (b[1] - a[1], a[0] - b[0]))
        running = running[0] + (a[0] + b[0]), running[1] + (a[1] + b[1])
        if 2 * k + 1 < cells:
            _put(offset(target, (2 * k + 1) * pitch), 0, running)


@kernel
def _pivots_from(pivots: Pointer, column: int, cells: int, settled: int) -> Pointer:
    holds_wall = column + lanes(pivots) > cells
    return offset(pivots, (column if holds_wall else min(column, settled)) * 2 * lanes(pivots))


@kernel
def turn_block(work: Workspace, first: int, values: Pointer, back: bool) -> None:
    """Copy a vector's width of a strip of rows to the scratch, which is `[x, row of the strip]`, or `back`."""
    width = lanes(values)
    for half in range(2):
        rows = offset(values, half * width * work.pitch + first)
        turned = offset(work.scratch, (2 * first + half) * width)
        if back:
            simd.transpose(turned, 2 * width, rows, work.pitch)
        else:
            simd.transpose(rows, work.pitch, turned, 2 * width)


@kernel
def solve_rows(work: Workspace, values: Pointer, pivots: Pointer, scale: Pair, settled: int, turns: Turns) -> None:
    """Solve a strip of rows for `scale` times the scratch, each row in a lane of one of two vectors.

    `pivots` are laid out as the scratch. Zero pivots clear the walls. From column `settled` on they no longer change,
    so a few are read again.
    """
    cells, turned, width, strip, (reads, writes) = work.cells, work.scratch, lanes(values), 2 * lanes(values), turns
    a = b = splat(values, 0.0)
    for first in range(0, cells, width):
        block, factors = offset(turned, first * strip), _pivots_from(pivots, first, cells, settled)
        if reads:
            turn_block(work, first, values, False)
        for at in range(0, width * strip, strip):
            pivot_a, pivot_b = load(factors, at), load(factors, at + width)
            a = store(block, at, fma(pivot_a, a, pivot_a * scale[0] * load(block, at)))
            b = store(block, at + width, fma(pivot_b, b, pivot_b * scale[1] * load(block, at + width)))
    a = b = splat(values, 0.0)
    for first in range((cells - 1) // width * width, -1, -width):
        block, factors = offset(turned, first * strip), _pivots_from(pivots, first, cells, settled)
        for at in range((width - 1) * strip, -1, -strip):
            a = store(block, at, fma(load(factors, at), a, load(block, at)))
            b = store(block, at + width, fma(load(factors, at + width), b, load(block, at + width)))
        if writes:
            turn_block(work, first, values, True)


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
def solve_rings(work: Workspace, values: Pointer, factors: Pointer, scale: Pair, reach: int, turns: Turns) -> None:
    """As `solve_rows`, for rows whose ends are joined. See `layout.ring_factors`."""
    cells, turned, width, (reads, writes) = work.cells, work.scratch, lanes(values), turns
    strip, ratio_a, ratio_b = 2 * width, load(factors, 0), load(factors, width)
    weight_a, weight_b = scale[0] * ratio_a, scale[1] * ratio_b
    unread = (cells - reach) // width * width if reads else 0
    for first in range(unread, cells if reads else 0, width):
        turn_block(work, first, values, False)
    a, b = _from_round_the_ring(offset(turned, (cells - reach) * strip), strip, factors, reach)
    a, b = a * weight_a, b * weight_b
    for first in range(0, cells, width):
        if first < unread:
            turn_block(work, first, values, False)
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
            turn_block(work, first, values, True)
