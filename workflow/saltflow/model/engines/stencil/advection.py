"""One Runge-Kutta stage of upwind DG1 advection, and the load vector of the Poisson solve that follows it."""

from typing import NamedTuple

from saltflow.model.engines.stencil import simd
from saltflow.model.engines.stencil.layout import LANES, PLANES
from saltflow.model.engines.stencil.sides import last_cell
from saltflow.model.engines.stencil.simd import Pointer, Vector, fma, kernel, lanes, load, offset, splat, store

# How far the two streams of cells are fetched ahead. Several layers overflow the caches sooner, and so wait longer.
_LINES_AHEAD, _LINES_AHEAD_IN_LAYERS = 36, 90

Triple = tuple[Vector, Vector, Vector]
Pair = tuple[Vector, Vector]
Stage = tuple[Pointer, Pointer, tuple[Vector, ...], bool]  # a block of `start` and of `out`, the weights, and `first`
Terms = tuple[bool, bool, bool]  # whether there are other layers, damping of the stretching, and a bottom


class Row(NamedTuple):
    """What one stage reads and writes for a row of cells."""

    q: tuple[Pointer, Pointer, Pointer]  # below, in and above it
    start: Pointer
    out: Pointer
    psi: tuple[Pointer, Pointer]  # along its southern and northern sides
    forcing: tuple[Pointer, Pointer]
    stretching: tuple[Pointer, Pointer]
    rises: tuple[Pointer, Pointer, Pointer]  # along its southern side, between its cells, and along its northern side
    land: Pointer
    lumped: bool  # whether damping takes the stretching's lumped load, as at order 2, or its values
    soon: tuple[Pointer, Pointer, Pointer]  # rows of vertices that are needed next; the last only for the stretching


@kernel
def _triangle_rate(
    q: Triple, psi: Triple, across01: Pair, across12: Pair, across20: Pair, tilt: float, sink: Vector
) -> Triple:
    """dq/dt at the three corners, over cells^2. `acrossAB` holds the neighbour's values at corners A and B.

    Edge 01 lies along x, so `tilt` times the flux through it is -beta v. The `sink` comes off all three.
    """
    inward01, inward12, inward20 = psi[1] - psi[0], psi[2] - psi[1], psi[0] - psi[2]
    inflow01, inflow12 = simd.positive_part(inward01), simd.positive_part(inward12)
    inflow20 = simd.positive_part(inward20)
    a01, a12, a20 = inflow01 * (across01[0] - q[0]), inflow12 * (across12[0] - q[1]), inflow20 * (across20[0] - q[2])
    b01, b12, b20 = across01[1] - q[1], across12[1] - q[2], across20[1] - q[0]
    jump01, jump12, jump20 = fma(inflow01, b01, a01), fma(inflow12, b12, a12), fma(inflow20, b20, a20)
    shared = (jump01 + jump12) + (jump20 - fma(q[0], inward12, fma(q[1], inward20, q[2] * inward01)))
    if tilt:
        shared = fma(splat(shared, tilt), inward01, shared)
    shared = shared - sink
    four = splat(shared, 4.0)
    return (
        fma(four, fma(inflow20, b20, a01) - jump12, shared),
        fma(four, fma(inflow01, b01, a12) - jump20, shared),
        fma(four, fma(inflow12, b12, a20) - jump01, shared),
    )


@kernel
def _plane(block: Pointer, plane: int) -> Vector:
    """One corner's values in a block of cells. Planes below 0 or past the last are those of the next block along."""
    return load(block, plane * lanes(block))


@kernel
def _combine(stage: Stage, plane: int, q: Vector, rate: Vector, source: Vector) -> None:
    start, out, weights, first = stage
    value = fma(weights[1], q, fma(weights[2], rate, source))
    if lanes(out) == LANES:
        value = value if first else fma(weights[0], _plane(start, plane), value)
    elif first:
        value = q + value
    else:
        old = _plane(start, plane)
        value = old + fma(weights[0], q - old, value)
    store(out, plane * lanes(out), value)


@kernel
def _sinks(row: Row, i: int) -> Pair:
    """The sum of the `stretching` over the corners of each triangle.

    Four times the stretching, less that sum, is the corner field that has its lumped load. On land it is level, so
    one more corner in the sum leaves nothing. If it is not `lumped`, it counts once, and that corner is all the sum.
    """
    south, north = row.stretching
    if not row.lumped:
        level = load(row.land, i) * load(south, i)
        return level, level
    both = fma(load(row.land, i), load(south, i), load(south, i + 1) + load(north, i))
    return both + load(south, i), both + load(north, i + 1)


@kernel
def _with_climbs(row: Row, i: int, sw: Vector, se: Vector, nw: Vector, ne: Vector, sinks: Pair) -> Pair:
    """`sinks`, plus the flow times the gradient of the bottom and of beta y, which is level on each triangle."""
    south, sides, north = row.rises
    minus = splat(south, -0.0)  # taking from it only changes the sign, which `fma` does for nothing
    lower = fma(load(south, i), sw - nw, fma(load(sides, i), se - sw, sinks[0]))
    return lower, fma(load(north, i), minus - (ne - se), fma(load(sides, i + 1), minus - (nw - ne), sinks[1]))


@kernel
def _advect_blocks(cells: int, row: Row, weights: tuple[Vector, ...], tilt: float, first: bool, terms: Terms) -> None:
    """out = weights . (start, q, rate, forcing) for one row of cells.

    In single precision they weigh (q - start, q, rate, forcing), which gives the change from `start`: rounding a third
    of the whole would make total vorticity drift, and weak damping would be lost beside 1.
    `tilt` is beta / cells. The `first` stage has no part of `start`. If `stretched`, the forcing is weighted already.
    Values past a wall are read but meet no inflow, since psi is constant there.
    """
    out, (psi_south, psi_north), (forcing_south, forcing_north) = row.out, row.psi, row.forcing
    layered, stretched, has_bottom = terms
    ahead = _LINES_AHEAD_IN_LAYERS if layered else _LINES_AHEAD
    for i in range(0, cells, lanes(out)):
        at = PLANES * i
        below, here, above = offset(row.q[0], at), offset(row.q[1], at), offset(row.q[2], at)
        old, new = offset(row.start, at), offset(out, at)
        for line in range(3):  # a block is three cache lines
            simd.prefetch(above, (ahead + line) * 2 * lanes(out))
            simd.prefetch(new if first else old, (ahead + line) * 2 * lanes(out))
        for stream in range(2 + stretched if layered else 0):
            simd.prefetch(row.soon[stream], i)
        sw, se, nw, ne = load(psi_south, i), load(psi_south, i + 1), load(psi_north, i), load(psi_north, i + 1)
        force = splat(out, 1.0) if stretched else weights[3]
        force_se, force_nw = force * load(forcing_south, i + 1), force * load(forcing_north, i)
        lower = _plane(here, 0), _plane(here, 1), _plane(here, 2)
        upper = _plane(here, 3), _plane(here, 4), _plane(here, 5)

        south = _plane(below, 4), _plane(below, 3)
        west = simd.shift_in(_plane(here, 3 - PLANES), upper[0]), simd.shift_in(_plane(here, 5 - PLANES), upper[2])
        north = _plane(above, 1), _plane(above, 0)
        east = simd.shift_out(lower[0], _plane(here, PLANES)), simd.shift_out(lower[2], _plane(here, PLANES + 2))
        sinks = _sinks(row, i) if stretched else (splat(out, 0.0), splat(out, 0.0))
        if has_bottom:
            sinks = _with_climbs(row, i, sw, se, nw, ne, sinks)
        # Both come before any store, which lets their long chains of operations overlap.
        lower_rate = _triangle_rate(lower, (sw, se, nw), south, (upper[2], upper[1]), west, -tilt, sinks[0])
        upper_rate = _triangle_rate(upper, (ne, nw, se), north, (lower[2], lower[1]), east, tilt, sinks[1])
        stage = old, new, weights, first
        _combine(stage, 0, lower[0], lower_rate[0], force * load(forcing_south, i))
        _combine(stage, 1, lower[1], lower_rate[1], force_se)
        _combine(stage, 2, lower[2], lower_rate[2], force_nw)
        _combine(stage, 3, upper[0], upper_rate[0], force * load(forcing_north, i + 1))
        _combine(stage, 4, upper[1], upper_rate[1], force_nw)
        _combine(stage, 5, upper[2], upper_rate[2], force_se)


@simd.phase
def advect_row(cells: int, row: Row, weights: tuple[Vector, ...], tilt: float, first: bool, terms: Terms) -> None:
    """Each call is compiled for its constants, so a flow pays nothing for what it lacks."""
    layered, stretched, has_bottom = terms
    if has_bottom and stretched:
        _advect_blocks(cells, row, weights, 0.0, first, (True, True, True))
    elif has_bottom:
        _advect_blocks(cells, row, weights, 0.0, first, (False, False, True))
    elif stretched:
        _advect_blocks(cells, row, weights, tilt, first, (True, True, False))
    elif layered:
        _advect_blocks(cells, row, weights, tilt, first, (True, False, False))
    elif tilt != 0:
        _advect_blocks(cells, row, weights, tilt, first, (False, False, False))
    else:
        _advect_blocks(cells, row, weights, 0.0, first, (False, False, False))


@kernel
def largest_flux(cells: int, psi_south: Pointer, psi_north: Pointer, largest: Vector) -> Vector:
    """Raise `largest` to the fluxes through a row's lower triangles. Every edge off the walls belongs to one."""
    for i in range(0, cells, lanes(largest)):
        sw, se, nw = load(psi_south, i), load(psi_south, i + 1), load(psi_north, i)
        largest = simd.maximum(largest, simd.maximum(simd.maximum(sw, se), nw) - simd.minimum(simd.minimum(sw, se), nw))
    return largest


@kernel
def _cell_loads(q: tuple[Vector, ...]) -> tuple[Vector, ...]:
    """On its south-west, south-east, north-west and north-east vertices."""
    lower_sum, upper_sum = q[0] + q[1] + q[2], q[3] + q[4] + q[5]
    both = lower_sum + upper_sum
    return lower_sum + q[0], both + (q[1] + q[5]), both + (q[2] + q[4]), upper_sum + q[3]


@kernel
def load_row(cells: int, row: Pointer, load_south: Pointer, load_north: Pointer, periodic: int) -> None:
    """A row's share of the load vector, over area / 12: added to `load_south` and stored in `load_north`."""
    last_se = last_ne = splat(row, 0.0)
    if periodic:
        _, last_se, _, last_ne = _cell_loads(last_cell(cells, row))
    for i in range(0, cells, lanes(row)):
        block = offset(row, PLANES * i)
        lower = _plane(block, 0), _plane(block, 1), _plane(block, 2)
        sw, se, nw, ne = _cell_loads((*lower, _plane(block, 3), _plane(block, 4), _plane(block, 5)))
        store(load_south, i, load(load_south, i) + (sw + simd.shift_in(last_se, se)))
        store(load_north, i, nw + simd.shift_in(last_ne, ne))
        last_se, last_ne = se, ne
