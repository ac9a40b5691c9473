"""The solve for one vertical mode: (K + shift M) psi = load, for a psi that is constant along each coast.

K is the stiffness matrix, and M the lumped mass of the water, in cells. The solve has two parts. `held` keeps the outer
coasts at zero. A `Lift` then adds the few fields that give them their circulation, and the mode its volume.
A load has a value for each vertex; on a channel's join, the first and the last column each hold a part.

At order 4, K and M have nine points, the load is `sharpened_load`, and the flow that advects is the `sharpened`
solution. docs/method.md has the reasons.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array

Operator = Callable[[Array], Array]
ORDERS = (2, 4)


def _differences_summed(values: Array, axis: int) -> Array:
    """The transpose of `np.diff`."""
    return -np.diff(values, axis=axis, prepend=0, append=0)


def stiffness(field: Array, order: int = 2) -> Array:
    """K field, as a load on every vertex of the rectangle."""
    north, east = np.diff(field, axis=-2), np.diff(field, axis=-1)
    twists = np.diff(north, axis=-1) if order == 4 else None
    north[..., [0, -1]] /= 2  # an edge on the rim has one triangle
    east[..., [0, -1], :] /= 2
    if twists is not None:
        north -= _differences_summed(twists, -1) / 6
    return _differences_summed(north, -2) + _differences_summed(east, -1)


def along_diagonals(field: Array) -> Array:
    """D field, as a load: the second difference along the triangles' long sides, with the sign of K."""
    differences, load = field[..., 1:, :-1] - field[..., :-1, 1:], np.zeros(field.shape)
    load[..., 1:, :-1] = differences
    load[..., :-1, 1:] -= differences
    return load


def sharpened(coasts: Coasts, field: Array) -> Array:
    """C field, for C = 1 + D / 24 in open water, and 1 elsewhere."""
    return field + coasts.joined(along_diagonals(field)) * coasts.free / 24


def sharpened_load(coasts: Coasts, load: Array) -> Array:
    """The transpose of C, which keeps a load's total."""
    return load + along_diagonals(coasts.joined(load) * coasts.free) / 24


def across_shores(diagonal: Operator, free: Array, field: Array) -> Array:
    """The part of M at order 4 that makes M 1 the `sharpened_load` of the lumped mass, for fields in any layout.

    The sharpened solution then keeps its volume. `diagonal` is D.
    """
    on_shores = 2 * field * diagonal(free.astype(float)) - diagonal(field * free)
    return np.where(free, -diagonal(field * ~free), on_shores) / 24


def stretching(coasts: Coasts, field: Array, order: int = 2) -> Array:
    """M field, as a load."""
    if order == 2:
        return coasts.mass * field
    return coasts.mass * field - stiffness(field) / 12 + across_shores(along_diagonals, coasts.free, field)


def stencils(coasts: Coasts, places: Array, order: int) -> tuple[Array, Array, Array]:
    """The rows of K, and of M less the lumped mass, at these flat `places`, which are on no wall or open edge.

    Each is `[place, neighbour]`. The flat places of the neighbours come first.
    """
    dy, dx = np.indices((3, 3)).reshape(2, 9) - 1
    y, x = np.divmod(places[:, None], coasts.cells + 1)
    around = (y + dy) * (coasts.cells + 1) + (x + dx) % coasts.width
    along_y, along_x = 2 - 3 * abs(dy), 2 - 3 * abs(dx)
    five_point = along_y * (dx == 0) + along_x * (dy == 0)
    if order == 2:
        return around, np.broadcast_to(five_point, around.shape), np.zeros(around.shape)
    free = coasts.free.ravel()[around]
    ashore = ((dy * dx < 0) & (free != free[:, [4]])) / 24
    ashore[:, 4] = -2 * ashore.sum(axis=1) * ~free[:, 4]
    return around, np.broadcast_to(five_point - along_y * along_x / 6, around.shape), ashore - five_point / 12


def symbol(along_y: Array, along_x: Array, shift: float, order: int) -> Array:
    """Of K + shift M in open water, `[y, x]`, for waves whose second differences have these symbols."""
    five_point = np.add.outer(along_y, along_x)
    if order == 2:
        return five_point + shift
    return five_point * (1 - shift / 12) - np.outer(along_y, along_x) / 6 + shift


def held_shore(coasts: Coasts, order: int) -> Array:
    """The flat places of the distinct vertices on land that K joins to open water, bar those on a wall."""
    if order == 2:
        return coasts.inner_shore
    shore = coasts.free | coasts.beside(coasts.free, 1, 0) | coasts.beside(coasts.free, -1, 0)
    shore = (coasts.around(coasts.free) | coasts.beside(shore, 0, 1) | coasts.beside(shore, 0, -1)) & ~coasts.free
    shore[[0, -1]] = shore[:, -1] = False
    shore[:, 0] &= coasts.periodic
    return np.flatnonzero(shore)


def unknowns(coasts: Coasts, islands_float: bool) -> Array:
    """`[y, x]`: numbers the vertices in open water, and then any islands that float. Those held at zero get -1."""
    free = coasts.free[:, : coasts.width]
    numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)[:, np.arange(coasts.cells + 1) % coasts.width]
    island = coasts.of_vertices.astype(int) - coasts.first_island
    return np.where(islands_float & (island >= 0), free.sum() + island, numbers)


def factorised(
    coasts: Coasts, shift: float, numbers: Array, land_has_mass: bool = False, order: int = 2
) -> tuple[Any, Any]:
    """The matrix that spreads unknowns with these `numbers` over the vertices, and SuperLU's symmetric factors."""
    from scipy import sparse  # only a basin with land pays for this import

    def along(count: int) -> tuple[Any, Any]:
        differences = sparse.eye_array(count, count + 1, k=1) - sparse.eye_array(count, count + 1)
        return differences.T @ differences, sparse.diags_array(np.r_[0.5, np.ones(count - 1), 0.5])

    numbers = numbers.ravel()
    kept = np.flatnonzero(numbers >= 0)
    spread = sparse.csr_array((np.ones(len(kept)), (kept, numbers[kept])), shape=(len(numbers), numbers.max() + 1))
    (north, rows), (east, columns) = along(coasts.rows), along(coasts.cells)
    mass = sparse.kron(rows, columns) if land_has_mass else sparse.diags_array(coasts.mass.ravel())
    if order == 2:  # whose unknowns may lie on the rim
        rest = sparse.kron(north, columns) + sparse.kron(rows, east)
    else:
        distinct = kept[kept % (coasts.cells + 1) < coasts.width]
        around, weights, masses = stencils(coasts, distinct, order)
        rest = sparse.coo_array(((weights + shift * masses).ravel(), (distinct.repeat(9), around.ravel())), mass.shape)
    matrix = (spread.T @ (rest + shift * mass) @ spread).tocsc()
    return spread, sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def solve_with(spread: Any, factors: Any, load: Array) -> Array:
    columns = spread.T @ load.reshape(-1, spread.shape[0]).T
    return (spread @ factors.solve(columns)).T.reshape(load.shape)


@lru_cache(maxsize=16)
def held(coasts: Coasts, shift: float, land_has_mass: bool = False, order: int = 2) -> Operator:
    """The solve for a psi that is zero on the outer coasts and any open edges. The islands are unknowns."""
    if coasts.has_land:
        return partial(solve_with, *factorised(coasts, shift, unknowns(coasts, True), land_has_mass, order))
    waves = coasts.rectangle
    eigenvalues = symbol(*waves.second_differences, shift, order)
    return lambda load: waves.on_vertices(waves.of(coasts.joined(load) * coasts.free) / eigenvalues)


@lru_cache(maxsize=4)
def unheld(coasts: Coasts) -> Operator:
    """The solve in which psi is unknown on the open edges and on every coast too, and zero at the first vertex."""
    labels = coasts.of_vertices
    numbers = np.where(labels >= 0, labels, coasts.count + np.cumsum(labels < 0).reshape(labels.shape) - 1)
    first = numbers[0, 0]
    return partial(solve_with, *factorised(coasts, 0.0, np.where(numbers == first, -1, numbers - (numbers > first))))


class Lift(NamedTuple):
    """Each of the `probes` takes an amount from the load, and that much of its response and its level is added.

    Responses are zero on coast 0, and a level is added everywhere. A channel's current comes off the first amount.
    """

    probes: Array
    responses: Array
    levels: Array


def lift(
    solve: Operator,
    operator: Operator,
    total: Callable[[Array], float],
    mass: Array,
    shift: float,
    floating: Sequence[Array],
    coasts: Coasts,
) -> Lift:
    """For fields laid out in any way, such as one rank's part. `total` sums one over all its vertices.

    `floating` is 1 on each coast that `solve` holds at zero, bar coast 0 and those that an open edge gives a value.
    A channel's northern wall comes first. `operator` is K + shift M, and `mass` is M 1.
    """
    shapes = [coast - solve(operator(coast)) for coast in floating]
    equations = [operator(shape) for shape in shapes]
    probes, levels = list(shapes), [0.0] * len(shapes)
    if coasts.is_channel and shapes:  # its walls have half of the total vorticity each
        probes[0] = shapes[0] - 0.5
    if shift and not coasts.is_open:  # coast 0 rises until the mode's mean is zero
        swelling = solve(mass)
        shapes, levels = [*shapes, -shift * swelling], [*levels, 1.0]
        equations, probes = [*equations, mass], [*probes, -swelling]
    if not shapes:
        return Lift(np.empty((0, *mass.shape)), np.empty((0, *mass.shape)), np.empty(0))
    pairs = list(zip(shapes, levels, strict=True))
    inverse = np.linalg.inv([[total(equation * (shape + level)) for shape, level in pairs] for equation in equations])
    responses = [sum(map(np.multiply, column, shapes)) for column in inverse.T]
    return Lift(np.array(probes), np.array(responses), np.array(levels) @ inverse)


def lift_on(coasts: Coasts, shift: float, solve: Operator, islands_float: bool = True, order: int = 2) -> Lift:
    """The lift that completes `solve`, for whole vertex fields."""
    first = coasts.first_island if coasts.is_open else 1
    last = coasts.first_island if islands_float else coasts.count
    floating = [(coasts.of_vertices == coast).astype(float) for coast in range(first, last)]

    def operator(field: Array) -> Array:
        return stiffness(field, order) + shift * stretching(coasts, field, order)

    mass = stretching(coasts, np.ones(coasts.free.shape), order)
    return lift(solve, operator, np.sum, mass, shift, floating, coasts)


@lru_cache(maxsize=16)
def _whole_lift(coasts: Coasts, shift: float, order: int) -> Lift:
    return lift_on(coasts, shift, held(coasts, shift, order=order), order=order)


def solve(coasts: Coasts, shift: float, load: Array, current: Array | float = 0.0, order: int = 2) -> Array:
    """The psi, `[..., y, x]`, that has a mean of zero if there is a `shift`, and is zero on coast 0 if not."""
    psi = held(coasts, shift, order=order)(load)
    for number, (probe, response, level) in enumerate(zip(*_whole_lift(coasts, shift, order), strict=True)):
        amount = (probe * load).sum(axis=(-2, -1)) - (current if coasts.is_channel and number == 0 else 0)
        psi += np.asarray(amount)[..., None, None] * (response + level)
    return psi


def inverse(operator: Operator, least: float, most: float, target: Array) -> Array:
    """Chebyshev's iteration, to round-off, for an `operator` whose eigenvalues lie from `least` to `most`."""
    centre, radius = (most + least) / 2, (most - least) / 2
    steps = int(np.log(1e-15) / np.log((most**0.5 - least**0.5) / (most**0.5 + least**0.5))) + 2
    solution, residual, change, ratio = np.zeros(target.shape), target, target / centre, radius / centre
    for _ in range(steps):
        solution += change
        residual = residual - operator(change)
        previous, ratio = ratio, 1 / (2 * centre / radius - ratio)
        change = ratio * previous * change + 2 * ratio / radius * residual
    return solution
