"""From loads to flows, by one solve for each vertical mode: (K + shift M) psi = load, with psi constant on each coast.

K is the stiffness matrix, and M the lumped mass of the water, in cells. A load has a value for each vertex; on a
channel's join, the first and the last column each hold a part.

At order 4, K and M have nine points, and the load is sharpened. So is the solution, which gives the flow that advects,
or carrier. That is the streamfunction's projection on the elements, and differs from its values at the vertices.
docs/method.md has the reasons.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from saltflow.geometry import series
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import ONE_LAYER, Layers, mixed

Operator = Callable[[Array], Array]
ORDERS = (2, 4)


def _differences_summed(values: Array, axis: int) -> Array:
    """The transpose of `np.diff`."""
    return -np.diff(values, axis=axis, prepend=0, append=0)


def stiffness(field: Array, order: int = 2) -> Array:
    """K field, as a load on every vertex of the rectangle."""
    north, east = np.diff(field, axis=-2), np.diff(field, axis=-1)
    twists = _differences_summed(np.diff(north, axis=-1), -1) / 6 if order == 4 else 0
    north[..., [0, -1]] /= 2  # an edge on the rim has one triangle
    east[..., [0, -1], :] /= 2
    north -= twists
    return _differences_summed(north, -2) + _differences_summed(east, -1)


class Scheme:
    """The operators of one order. The Firedrake engine replaces the first few, to work on one rank's vertices."""

    def __init__(self, coasts: Coasts, layers: Layers = ONE_LAYER, order: int = 2) -> None:
        self.coasts, self.layers, self.order = coasts, layers, order

    @property
    def mass(self) -> Array:
        return self.coasts.mass

    def own(self, whole: Array) -> Array:
        """A vertex field of the whole basin, in the layout of this scheme's fields."""
        return whole

    def total(self, field: Array) -> Array:
        """The sum over the vertices, which broadcasts with `field`."""
        return field.sum(axis=(-2, -1), keepdims=True)

    def in_open_water(self, load: Array) -> Array:
        """With the whole of each vertex's load there, and zero elsewhere."""
        return self.coasts.joined(load) * self.coasts.free

    def stiffness(self, field: Array, order: int) -> Array:
        return stiffness(field, order)

    def along_diagonals(self, field: Array) -> Array:
        """D field, as a load: the second difference along the triangles' long sides, with the sign of K."""
        differences, load = field[..., 1:, :-1] - field[..., :-1, 1:], np.zeros(field.shape)
        load[..., 1:, :-1] = differences
        load[..., :-1, 1:] -= differences
        return load

    def inverse(self, shift: float) -> "Inverse":
        return inverse_of(self.coasts, shift, self.order)

    def sharpened(self, field: Array) -> Array:
        """C field. At order 4, C is 1 + D / 24 in open water. Otherwise it is 1."""
        return field if self.order == 2 else field + self.in_open_water(self.along_diagonals(field)) / 24

    def sharpened_load(self, load: Array) -> Array:
        """The transpose of C, which keeps a load's total."""
        return load if self.order == 2 else load + self.along_diagonals(self.in_open_water(load)) / 24

    def stretching(self, field: Array) -> Array:
        """M field, as a load."""
        if self.order == 2:
            return self.mass * field
        # This part makes M 1 the `sharpened_load` of the lumped mass, so that the sharpened solution keeps its volume.
        free, diagonal = self.own(self.coasts.free), self.along_diagonals
        on_shores = 2 * field * diagonal(free.astype(float)) - diagonal(field * free)
        across_shores = np.where(free, -diagonal(field * ~free), on_shores) / 24
        return self.mass * field - self.stiffness(field, 2) / 12 + across_shores

    def load_of(self, solution: Array) -> Array:
        """The sharpened load that has this solution in the layers."""
        stretching = mixed(self.layers.stretching / self.coasts.cells**2, self.stretching(solution))
        return self.stiffness(solution, self.order) + stretching

    def carrier(self, load: Array, currents: Array, given: Array | None) -> Array:
        """Of the layers' sharpened loads, their currents in a channel, and the psi that is `given` on any open rim."""
        modes = self.layers.modes
        inverses = [self.inverse(shift) for shift in modes.eigenvalues / self.coasts.cells**2]
        if len(inverses) == 1:
            psi = inverses[0](load, currents)
        else:
            loads, currents = mixed(modes.of_layers, load), currents @ modes.of_layers.T
            by_mode = [inverse(loads[..., k, :, :], currents[..., k]) for k, inverse in enumerate(inverses)]
            psi = mixed(modes.to_layers, np.stack(by_mode, axis=-3))
        return self.sharpened(psi if given is None else given + psi)

    def sag(self, field: Array) -> Array:
        """By how much a smooth field's projection on the elements exceeds its values, in open water."""
        return self.in_open_water(self.stiffness(field, 2) + self.along_diagonals(field)) / 24

    def at_vertices(self, carrier: Array) -> Array:
        """Sharpening stops at a shore, and leaves a kink there. So it is taken off before the sag is measured."""
        return carrier - self.sag(2 * carrier - self.sharpened(carrier))

    def mean(self, field: Array) -> Array:
        return self.total(field * self.mass) / self.total(self.mass)

    def keeping_volumes(self, psi: Array) -> Array:
        """With no mean in any mode that moves an interface. Open edges leave the mean as it is given."""
        if self.coasts.is_open or not any(self.layers.coupling):
            return psi
        return psi - mixed(self.layers.modes.stretched, self.mean(psi))

    def streamfunction_of(self, carrier: Array) -> Array:
        return carrier if self.order == 2 else self.keeping_volumes(self.at_vertices(carrier))


class Inverse:
    """Gives the psi that has a mean of zero if there is a `shift`, and is zero on coast 0 if not.

    `held` solves with the outer coasts at zero, and the islands too unless they float. A few lifts then give those
    their circulation, and the mode its volume. Each of the `probes` takes an amount from the load, and that much of its
    response, which is zero on coast 0, and of its level is added. A channel's current comes off the first amount.
    """

    def __init__(self, scheme: Scheme, shift: float, held: Operator, islands_float: bool = True) -> None:
        def operator(field: Array) -> Array:
            return scheme.stiffness(field, scheme.order) + shift * scheme.stretching(field)

        self._scheme, self._held, coasts = scheme, held, scheme.coasts
        labels, first = scheme.own(coasts.of_vertices), coasts.first_island if coasts.is_open else 1
        lifted = range(first, coasts.first_island if islands_float else coasts.count)
        shapes = [coast - held(operator(coast)) for coast in (1.0 * (labels == number) for number in lifted)]
        equations, probes, levels = [*map(operator, shapes)], [*shapes], [0.0] * len(shapes)
        if coasts.is_channel:  # its walls have half of the total vorticity each
            probes[0] = shapes[0] - 0.5
        if shift and not coasts.is_open:  # coast 0 rises until the mode's mean is zero
            swelling = held(mass := scheme.stretching(np.ones(labels.shape)))
            shapes, levels = [*shapes, -shift * swelling], [*levels, 1.0]
            equations, probes = [*equations, mass], [*probes, -swelling]
        count, pairs = len(shapes), list(zip(shapes, levels, strict=True))
        matrix = [scheme.total(equation * (shape + level)) for equation in equations for shape, level in pairs]
        inverse = np.linalg.inv(np.reshape(matrix, (count, count)))
        responses = [sum(map(np.multiply, column, shapes)) for column in inverse.T]
        self.probes, self.responses = (np.reshape(each, (count, *labels.shape)) for each in (probes, responses))
        self.levels = np.array(levels) @ inverse

    def __call__(self, load: Array, current: Array | float = 0.0) -> Array:
        psi = self._held(load)
        for probe, response, level in zip(self.probes, self.responses, self.levels, strict=True):
            psi += (self._scheme.total(probe * load) - np.asarray(current)[..., None, None]) * (response + level)
            current = 0.0
        return psi


def symbol(along_y: Array, along_x: Array, shift: float, order: int) -> Array:
    """Of K + shift M in open water, `[y, x]`, for waves of these wavenumbers."""
    north, east = series.second_difference(along_y), series.second_difference(along_x)
    if order == 2:
        return np.add.outer(north, east) + shift
    return np.add.outer(north, east) * (1 - shift / 12) - np.outer(north, east) / 6 + shift


def stencils(coasts: Coasts, places: Array, order: int) -> tuple[Array, Array, Array]:
    """`[place, neighbour]`: the flat places round these, the rows of K, and those of M, which hold only off the rim."""
    dy, dx = np.array([(y, x) for y in (0, -1, 1) for x in (0, -1, 1) if order == 4 or not y * x]).T
    y, x = np.divmod(places[:, None], coasts.cells + 1)

    def along(steps: Array, at: Any, cells: int) -> tuple[Array, Array]:
        """The second difference along one axis, and the length that the vertex stands for."""
        beside = 2 - (at % cells == 0)
        return np.where(steps, -1.0 * (abs(2 * (at + steps) - cells) <= cells), beside), (steps == 0) * beside / 2

    (north, height), (east, width) = along(dy, y, coasts.rows), along(dx, 1 if coasts.periodic else x, coasts.cells)
    around = (y + dy).clip(0, coasts.rows) * (coasts.cells + 1) + (x + dx) % coasts.width
    five_point, masses = north * width + east * height, np.zeros(around.shape)
    wet = coasts.wet[(y - [0, 0, 1, 1]) % coasts.rows, (x - [0, 1, 0, 1]) % coasts.cells]
    masses[:, 0] = wet @ [1, 2, 2, 1] / 6
    if order == 2:
        return around, five_point, masses
    free = coasts.free.ravel()[around]
    ashore = ((dy * dx < 0) & (free != free[:, :1])) / 24
    ashore[:, 0] = -2 * ashore.sum(axis=1) * ~free[:, 0]
    return around, five_point - north * east / 6, masses + ashore - five_point / 12


def unknowns(coasts: Coasts, islands_float: bool = True) -> Array:
    """`[y, x]`: numbers the vertices in open water, and then any islands that float. Those held at zero get -1."""
    free = coasts.free[:, : coasts.width]
    numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)[:, np.arange(coasts.cells + 1) % coasts.width]
    island = coasts.of_vertices.astype(int) - coasts.first_island
    return np.where(islands_float & (island >= 0), free.sum() + island, numbers)


def entries(coasts: Coasts, numbers: Array, places: Array, shift: float, order: int) -> tuple[Array, Array, Array]:
    """The values, rows and columns that these flat `places` add to K + shift M, for unknowns with these `numbers`."""
    around, weights, masses = stencils(coasts, places[numbers.flat[places] >= 0], order)
    columns = numbers.ravel()[around]
    rows, kept = np.broadcast_to(columns[:, :1], columns.shape), columns >= 0
    return (weights + shift * masses)[kept], rows[kept], columns[kept]


def spreading(numbers: Array, count: int) -> Any:
    """`[vertex, unknown]`: gives each vertex the one of `count` unknowns that has its number, or none for -1."""
    from scipy import sparse  # only a basin with land pays for this import

    kept = np.flatnonzero(numbers >= 0)
    return sparse.csr_array((np.ones(len(kept)), (kept, numbers.flat[kept])), shape=(numbers.size, count))


class Factors:
    """SuperLU's, of a symmetric `matrix` over unknowns with these `numbers`. Call it to solve for a load."""

    def __init__(self, numbers: Array, matrix: Any) -> None:
        from scipy.sparse.linalg import splu

        self._spread = spreading(numbers, matrix.shape[0])
        self.lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def __call__(self, load: Array) -> Array:
        columns = self._spread.T @ load.reshape(-1, self._spread.shape[0]).T
        return (self._spread @ self.lu.solve(columns)).T.reshape(load.shape)


def factorised(coasts: Coasts, numbers: Array, shift: float = 0.0, order: int = 2) -> Factors:
    from scipy import sparse

    distinct = np.arange(numbers.size).reshape(numbers.shape)[:, : coasts.width].ravel()
    values, *indices = entries(coasts, numbers, distinct, shift, order)
    return Factors(numbers, sparse.csc_array((values, tuple(indices))))


def in_rectangle(coasts: Coasts, shift: float, order: int = 2) -> Operator:
    """The solve for a psi that is zero on the rim, as if there were no land."""
    factors = 1 / symbol(*series.wavenumbers(coasts.rows, coasts.cells, coasts.periodic), shift, order)
    return lambda load: series.scale_modes(coasts.joined(load), factors, coasts.periodic)


def fill_with_responses(block: Array, coasts: Coasts, shift: float, order: int, at: Array, sources: Array) -> None:
    """What `in_rectangle` gives `at` some flat places, for a unit load at each of the `sources`, by their images."""
    from scipy.fft import dctn

    rows, cells = coasts.rows, coasts.cells
    torus = symbol(np.linspace(0, np.pi, rows + 1), np.linspace(0, np.pi, cells + 1), shift, order)
    torus[0] = np.inf  # the images cancel whatever does not vary with y
    torus = dctn(np.divide(1 / (4 * rows * cells), torus, out=torus), type=1, overwrite_x=True)
    y, x = np.divmod(sources, cells + 1)
    for row, (own_y, own_x) in zip(block, np.transpose(np.divmod(at, cells + 1)), strict=True):
        dy, dx, mirrored_y = abs(y - own_y), abs(x - own_x), rows - abs(y + own_y - rows)
        sign, mirrored_x = (1, cells - dx) if coasts.periodic else (-1, cells - abs(x + own_x - cells))
        row[:] = torus[dy, dx] - torus[mirrored_y, dx] + sign * (torus[dy, mirrored_x] - torus[mirrored_y, mirrored_x])


@lru_cache(maxsize=16)
def held(coasts: Coasts, shift: float, order: int = 2) -> Operator:
    """The solve for a psi that is zero on the outer coasts and any open edges. The islands are unknowns."""
    return factorised(coasts, unknowns(coasts), shift, order) if coasts.has_land else in_rectangle(coasts, shift, order)


@lru_cache(maxsize=16)
def inverse_of(coasts: Coasts, shift: float, order: int) -> Inverse:
    return Inverse(Scheme(coasts, order=order), shift, held(coasts, shift, order))


def poisson(coasts: Coasts, load: Array) -> Array:
    """The psi that is zero on coast 0 and on any open rim, of K psi = `load` at order 2."""
    return inverse_of(coasts, 0.0, 2)(load)


def chebyshev(operator: Operator, least: float, most: float, target: Array) -> Array:
    """Solves by Chebyshev's iteration, to round-off, for an `operator` whose eigenvalues lie from `least` to `most`."""
    centre, radius = (most + least) / 2, (most - least) / 2
    steps = int(np.log(1e-15) / np.log((most**0.5 - least**0.5) / (most**0.5 + least**0.5))) + 2
    solution, residual, change, ratio = np.zeros(target.shape), target, target / centre, radius / centre
    for _ in range(steps):
        solution += change
        residual = residual - operator(change)
        previous, ratio = ratio, 1 / (2 * centre / radius - ratio)
        change = ratio * previous * change + 2 * ratio / radius * residual
    return solution


def undone(operator: Operator, least: float, most: float, field: Array) -> Array:
    """The same for an `operator` that changes only some vertices. The others keep exactly the values of `field`."""
    return field + chebyshev(operator, least, most, field - operator(field))
