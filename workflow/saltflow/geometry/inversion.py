"""The solve for one vertical mode: (K + shift M) psi = load, for a psi that is constant along each coast.

K is the stiffness matrix, and M the lumped mass of the water, in cells. The solve has two parts. `held` keeps the outer
coasts at zero. A `Lift` then adds the few fields that give them their circulation, and the mode its volume.
A load has a value for each vertex; on a channel's join, the first and the last column each hold a part.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array

Operator = Callable[[Array], Array]


def stiffness(field: Array) -> Array:
    """K field, as a load on every vertex of the rectangle."""
    north, east = np.diff(field, axis=-2), np.diff(field, axis=-1)
    north[..., [0, -1]] /= 2  # an edge on the rim has one triangle
    east[..., [0, -1], :] /= 2
    return -np.diff(north, axis=-2, prepend=0, append=0) - np.diff(east, axis=-1, prepend=0, append=0)


def unknowns(coasts: Coasts, islands_float: bool) -> Array:
    """`[y, x]`: numbers the vertices in open water, and then any islands that float. Those held at zero get -1."""
    free = coasts.free[:, : coasts.width]
    numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)[:, np.arange(coasts.cells + 1) % coasts.width]
    island = coasts.of_vertices.astype(int) - coasts.first_island
    return np.where(islands_float & (island >= 0), free.sum() + island, numbers)


def factorised(coasts: Coasts, shift: float, numbers: Array, land_has_mass: bool = False) -> tuple[Any, Any]:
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
    whole = sparse.kron(north, columns) + sparse.kron(rows, east) + shift * mass
    matrix = (spread.T @ whole @ spread).tocsc()
    return spread, sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def solve_with(spread: Any, factors: Any, load: Array) -> Array:
    columns = spread.T @ load.reshape(-1, spread.shape[0]).T
    return (spread @ factors.solve(columns)).T.reshape(load.shape)


@lru_cache(maxsize=16)
def held(coasts: Coasts, shift: float, land_has_mass: bool = False) -> Operator:
    """The solve for a psi that is zero on the outer coasts and any open edges. The islands are unknowns."""
    if coasts.has_land:
        return partial(solve_with, *factorised(coasts, shift, unknowns(coasts, True), land_has_mass))
    waves = coasts.rectangle
    eigenvalues = waves.stiffness + shift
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
    stiffness: Operator,
    total: Callable[[Array], float],
    mass: Array,
    shift: float,
    floating: Sequence[Array],
    coasts: Coasts,
) -> Lift:
    """For fields laid out in any way, such as one rank's part. `total` sums one over all its vertices.

    `floating` is 1 on each coast that `solve` holds at zero, bar coast 0 and those that an open edge gives a value.
    A channel's northern wall comes first.
    """

    def operator(field: Array) -> Array:
        return stiffness(field) + shift * mass * field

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


def lift_on(coasts: Coasts, shift: float, solve: Operator, islands_float: bool = True) -> Lift:
    """The lift that completes `solve`, for whole vertex fields."""
    first = coasts.first_island if coasts.is_open else 1
    last = coasts.first_island if islands_float else coasts.count
    floating = [(coasts.of_vertices == coast).astype(float) for coast in range(first, last)]
    return lift(solve, stiffness, np.sum, coasts.mass, shift, floating, coasts)


@lru_cache(maxsize=16)
def _whole_lift(coasts: Coasts, shift: float) -> Lift:
    return lift_on(coasts, shift, held(coasts, shift))


def solve(coasts: Coasts, shift: float, load: Array, current: Array | float = 0.0) -> Array:
    """The psi, `[..., y, x]`, that has a mean of zero if there is a `shift`, and is zero on coast 0 if not."""
    psi = held(coasts, shift)(load)
    for number, (probe, response, level) in enumerate(zip(*_whole_lift(coasts, shift), strict=True)):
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
