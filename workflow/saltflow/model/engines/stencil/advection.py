"""One Runge-Kutta stage of upwind DG1 advection, and the load vector of the Poisson solve that follows it."""

from saltflow.model.engines.stencil.layout import LANES
from saltflow.model.engines.stencil.simd import (
    Pointer,
    Vector,
    fma,
    kernel,
    load,
    maximum,
    minimum,
    positive_part,
    shift_in,
    splat,
    store,
)

Triple = tuple[Vector, Vector, Vector]
Pair = tuple[Vector, Vector]


@kernel
def _triangle_rate(q: Triple, psi: Triple, across01: Pair, across12: Pair, across20: Pair, tilt: float) -> Triple:
    """dq/dt at the three corners, over cells^2. `acrossAB` holds the neighbour's values at corners A and B.

    Edge 01 lies along x, so `tilt` times the flux through it is -beta v.
    """
    inward01, inward12, inward20 = psi[1] - psi[0], psi[2] - psi[1], psi[0] - psi[2]
    inflow01, inflow12, inflow20 = positive_part(inward01), positive_part(inward12), positive_part(inward20)
    a01, a12, a20 = inflow01 * (across01[0] - q[0]), inflow12 * (across12[0] - q[1]), inflow20 * (across20[0] - q[2])
    b01, b12, b20 = across01[1] - q[1], across12[1] - q[2], across20[1] - q[0]
    jump01, jump12, jump20 = fma(inflow01, b01, a01), fma(inflow12, b12, a12), fma(inflow20, b20, a20)
    shared = (jump01 + jump12) + (jump20 - fma(q[0], inward12, fma(q[1], inward20, q[2] * inward01)))
    if tilt:
        shared = fma(splat(tilt), inward01, shared)
    four = splat(4.0)
    return (
        fma(four, fma(inflow20, b20, a01) - jump12, shared),
        fma(four, fma(inflow01, b01, a12) - jump20, shared),
        fma(four, fma(inflow12, b12, a20) - jump01, shared),
    )


@kernel
def _combine(
    start: Pointer, out: Pointer, at: int, q: Vector, rate: Vector, source: Vector, weights: tuple[float, ...]
) -> None:
    value = fma(splat(weights[1]), q, fma(splat(weights[2]), rate, source))
    store(out, at, fma(splat(weights[0]), load(start, at), value))


@kernel
def advect_row(
    cells: int,
    pitch: int,
    rows: tuple[Pointer, Pointer, Pointer],
    start: Pointer,
    out: Pointer,
    psi_south: Pointer,
    psi_north: Pointer,
    forcing: Pointer,
    weights: tuple[float, ...],
    tilt: float,
) -> None:
    """out = weights . (start, q, rate, forcing) for one row of cells; `rows` is q below, in and above it.

    `tilt` is beta / cells. Values past a wall are read but meet no inflow, since psi is zero there.
    """
    below, here, above = rows
    for i in range(0, cells, LANES):
        sw, se, nw, ne = load(psi_south, i), load(psi_south, i + 1), load(psi_north, i), load(psi_north, i + 1)
        force = splat(weights[3])
        force_se, force_nw = force * load(forcing, i + 1), force * load(forcing, i + pitch)
        at0, at1, at2, at3, at4, at5 = i, i + pitch, i + 2 * pitch, i + 3 * pitch, i + 4 * pitch, i + 5 * pitch
        lower = load(here, at0), load(here, at1), load(here, at2)
        upper = load(here, at3), load(here, at4), load(here, at5)

        south, west = (load(below, at4), load(below, at3)), (load(here, at3 - 1), load(here, at5 - 1))
        rate = _triangle_rate(lower, (sw, se, nw), south, (upper[2], upper[1]), west, -tilt)
        _combine(start, out, at0, lower[0], rate[0], force * load(forcing, i), weights)
        _combine(start, out, at1, lower[1], rate[1], force_se, weights)
        _combine(start, out, at2, lower[2], rate[2], force_nw, weights)

        north, east = (load(above, at1), load(above, at0)), (load(here, at0 + 1), load(here, at2 + 1))
        rate = _triangle_rate(upper, (ne, nw, se), north, (lower[2], lower[1]), east, tilt)
        _combine(start, out, at3, upper[0], rate[0], force * load(forcing, i + pitch + 1), weights)
        _combine(start, out, at4, upper[1], rate[1], force_nw, weights)
        _combine(start, out, at5, upper[2], rate[2], force_se, weights)


@kernel
def largest_flux(cells: int, psi_south: Pointer, psi_north: Pointer, largest: Vector) -> Vector:
    """Raise `largest` to the fluxes through a row's lower triangles. Every edge off the walls belongs to one."""
    for i in range(0, cells, LANES):
        sw, se, nw = load(psi_south, i), load(psi_south, i + 1), load(psi_north, i)
        largest = maximum(largest, maximum(maximum(sw, se), nw) - minimum(minimum(sw, se), nw))
    return largest


@kernel
def load_row(cells: int, pitch: int, row: Pointer, load_south: Pointer, load_north: Pointer) -> None:
    """A row's share of the load vector, over area / 12: added to `load_south` and stored in `load_north`."""
    last_se = last_ne = splat(0.0)
    for i in range(0, cells, LANES):
        q0, q1, q2 = load(row, i), load(row, i + pitch), load(row, i + 2 * pitch)
        q3, q4, q5 = load(row, i + 3 * pitch), load(row, i + 4 * pitch), load(row, i + 5 * pitch)
        lower_sum, upper_sum = q0 + q1 + q2, q3 + q4 + q5
        both = lower_sum + upper_sum
        load_se, load_ne = both + (q1 + q5), upper_sum + q3
        store(load_south, i, load(load_south, i) + ((lower_sum + q0) + shift_in(last_se, load_se)))
        store(load_north, i, (both + (q2 + q4)) + shift_in(last_ne, load_ne))
        last_se, last_ne = load_se, load_ne
