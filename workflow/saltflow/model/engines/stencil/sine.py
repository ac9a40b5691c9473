"""The sine transform along y of a strip of columns, for any length.

The strip's two vectors of columns ride as the real and imaginary parts of one complex FFT of the same length.
"""

from saltflow.model.engines.stencil.simd import (
    Pointer,
    Vector,
    fma,
    kernel,
    lanes,
    load,
    offset,
    prefetch,
    splat,
    store,
)

Complex = tuple[Vector, Vector]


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
def _butterfly4(z: Pointer, at: int, span: int) -> tuple[Complex, Complex, Complex, Complex]:
    sum02, difference02 = _sum_and_difference(_get(z, at), _get(z, at + 2 * span))
    sum13, difference13 = _sum_and_difference(_get(z, at + span), _get(z, at + 3 * span))
    out0, out2 = _sum_and_difference(sum02, sum13)
    out1 = difference02[0] + difference13[1], difference02[1] - difference13[0]
    out3 = difference02[0] - difference13[1], difference02[1] + difference13[0]
    return out0, out1, out2, out3


@kernel
def _pass4(z: Pointer, length: int, span: int, roots: Pointer) -> None:
    stride = length // (4 * span)
    for first in range(stride):
        block = 4 * span * first
        for j in range(span):
            out0, out1, out2, out3 = _butterfly4(z, block + j, span)
            if j:
                out1 = _rotate(out1, roots, j * stride)
                out2 = _rotate(out2, roots, 2 * j * stride)
                out3 = _rotate(out3, roots, 3 * j * stride)
            _put(z, block + j, out0)
            _put(z, block + j + span, out1)
            _put(z, block + j + 2 * span, out2)
            _put(z, block + j + 3 * span, out3)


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
def sine_transform(
    cells: int, pitch: int, source: Pointer, target: Pointer, z: Pointer, plan: Pointer, table: Pointer
) -> None:
    """target[k] = 2 sum_j source[j] sin(pi j k / cells) over the interior rows; `z` is scratch for 2 * cells rows."""
    zero, half = splat(z, 0.0), splat(z, 0.5)
    _put(z, 0, (zero, zero))
    for j in range(1, cells // 2 + 1):
        # The next strip's rows are too far apart for the hardware to foresee.
        prefetch(source, j * pitch + 2 * lanes(z))
        prefetch(source, (cells - j) * pitch + 2 * lanes(z))
        sine = splat(z, table[2 * cells + j])
        even, odd = _sum_and_difference(
            _get(offset(source, j * pitch), 0), _get(offset(source, (cells - j) * pitch), 0)
        )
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
        prefetch(target, 2 * k * pitch + 2 * lanes(z))
        prefetch(target, (2 * k + 1) * pitch + 2 * lanes(z))
        a, b = _get(z, plan[k]), _get(z, plan[cells - k])
        _put(offset(target, 2 * k * pitch), 0, (b[1] - a[1], a[0] - b[0]))
        running = running[0] + (a[0] + b[0]), running[1] + (a[1] + b[1])
        if 2 * k + 1 < cells:
            _put(offset(target, (2 * k + 1) * pitch), 0, running)
