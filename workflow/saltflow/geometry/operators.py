"""Derivatives and loads that count the water alone. They treat every layer alike."""

from collections import defaultdict
from functools import cache, lru_cache
from itertools import product

import numpy as np

from saltflow.geometry import grid, inversion
from saltflow.geometry.coasts import OPEN_EDGE, Coasts, turned
from saltflow.geometry.grid import Array
from saltflow.geometry.waves import sine_transform

# [vertex of a cell, corner]: the mass matrices of its two triangles, summed where they share a vertex
_CELL_LOADS = grid.to_corners(np.eye(4).reshape(4, 2, 2)).reshape(4, 6) @ np.kron(np.eye(2), 1 + np.eye(3)) / 24


def load(corners: Array) -> Array:
    """The integral of a corner field against each vertex's basis function."""
    *leading, rows, cells = corners.shape[:-2]
    total = np.zeros((*leading, rows + 1, cells + 1))
    by_cell = (_CELL_LOADS / cells**2 @ corners.reshape(-1, 6).T).reshape(2, 2, *leading, rows, cells)
    for north, east in np.ndindex(2, 2):
        total[..., north : north + rows, east : east + cells] += by_cell[north, east]
    return total


@lru_cache(maxsize=2)
def _channel_mass(rows: int, cells: int) -> tuple[Array, Array]:
    """With each row shifted by half a cell more, waves diagonalise the mass matrix: the shifts, and its values."""
    along_x, row = 2 * np.pi * np.fft.rfftfreq(cells)[:, None], np.arange(1, rows)
    eigenvalues = 1 / 2 + np.cos(along_x) / 6 + np.cos(along_x / 2) * np.cos(np.pi * row / rows) / 3
    return np.exp(0.5j * along_x * row), eigenvalues


def _of_load_in_channel(averages: Array) -> Array:
    cells, rows = grid.cells_of(averages), grid.rows_of(averages)
    shifts, eigenvalues = _channel_mass(rows, cells)
    waves = np.fft.rfft(averages[..., 1:-1, :-1]).swapaxes(-1, -2) * shifts.conj()
    parts = sine_transform(np.stack([waves.real, waves.imag]), 0.5 / rows) / eigenvalues
    waves.real, waves.imag = sine_transform(parts, 1.0)
    field = np.zeros(averages.shape)
    field[..., 1:-1, :-1] = np.fft.irfft((waves * shifts).swapaxes(-1, -2), cells)
    field[..., -1] = field[..., 0]
    return field


def of_load(coasts: Coasts, averages: Array) -> Array:
    """The field, zero outside open water, whose load there is these `averages` times the area of a cell."""
    if coasts.periodic and not coasts.has_land:
        return _of_load_in_channel(averages)
    # Rows are laid end to end, so that every operation is one pass over unbroken memory.
    lapped = np.arange(-1, coasts.cells + 1) % coasts.width
    target = np.take(averages * coasts.free, lapped, axis=-1)
    shape, width = target.shape, len(lapped)
    weights = np.broadcast_to(coasts.free[:, lapped] / 12, shape).ravel()

    def mass(q: Array) -> Array:
        # Sums of two along each of the mesh's three directions give the six neighbours, and twice the centre.
        sums = q[:-1] + q[1:]
        sums = sums[:-width] + sums[width:]
        result = 4 * q
        result[width:-width] += sums[: 1 - width] + sums[width - 1 :]
        result *= weights
        if coasts.periodic:
            result[::width], result[width - 1 :: width] = result[width - 2 :: width], result[1::width]
        return result

    return inversion.inverse(mass, 0.25, 1.0, target.ravel()).reshape(shape)[..., 1:]


def velocity(coasts: Coasts, psi: Array, along_walls: bool) -> tuple[Array, Array]:
    """(-psi_y, psi_x), averaged over the wet triangles that meet at each vertex."""

    def at_vertices(lower: Array, upper: Array) -> Array:
        if coasts.has_land:
            lower, upper = np.where(coasts.wet, lower, 0), np.where(coasts.wet, upper, 0)
        return coasts.averaged(grid.sum_of_triangles(lower, upper))

    psi = np.asarray(psi, float)
    u, v = np.diff(psi, axis=-2) * -coasts.cells, np.diff(psi, axis=-1) * coasts.cells
    u, v = at_vertices(u[..., :-1], u[..., 1:]), at_vertices(v[..., :-1, :], v[..., 1:, :])
    if along_walls:
        facing_x, facing_y = coasts.facing
        u[..., *facing_x] = v[..., *facing_y] = 0
    return u, v


def nearest_streamfunction(coasts: Coasts, velocity: Array, through_edges: bool) -> Array:
    u, v = coasts.wetted(grid.to_corners(velocity)) @ np.ones(3) * [1, -1] / (6 * coasts.cells)
    # Each triangle's mean velocity, against the perpendicular gradient of each corner's basis function.
    load = grid.sum_at_vertices(np.stack([u - v, v, -u], axis=-1))
    if not (through_edges and coasts.is_open):
        return inversion.solve(coasts, 0.0, load)
    psi = inversion.unheld(coasts)(load)
    return psi - (psi * coasts.mass).sum(axis=(-2, -1), keepdims=True) / coasts.mass.sum()


def laplacian(coasts: Coasts, psi: Array) -> Array:
    """In open water, and zero elsewhere."""
    psi = np.asarray(psi, float)
    return np.where(coasts.free, coasts.around(psi) - 4 * psi, 0) * coasts.cells**2


def extended(coasts: Coasts, field: Array) -> Array:
    """With each shore vertex at the mean of its neighbours in open water, and zero inland."""
    known, field = coasts.free, np.where(coasts.free, field, 0.0)
    for _ in range(2):  # the second reaches into corners
        count = coasts.around(known.astype(float)) * coasts.water
        field = np.where(known | (count == 0), field, coasts.around(field) / np.maximum(count, 1))
        known = known | (count > 0)
    return field


def extrapolated(coasts: Coasts, psi: Array, relative: Array, weights: tuple[float, ...]) -> Array:
    """`relative` vorticity, `extended` to the shores and carried on to the open edges.

    An edge shows the curvature of `psi` along it. That across it is a sum with these `weights` over the next vertices
    in, if they are all in open water.
    """
    result, on_edge = extended(coasts, relative), coasts.of_vertices == OPEN_EDGE
    for facing in map(turned, coasts.open_edges):
        near = np.s_[..., : len(weights) + 1, :]
        reached = facing(coasts.free)[near][1:, 1:-1].all(axis=0) & facing(on_edge)[0, 1:-1]
        if reached.any():
            along = np.diff(facing(psi)[near].astype(float), 2) * coasts.cells**2
            across = np.array(weights) @ (facing(relative)[near][..., 1:-1] - along)[..., 1:, :]
            np.copyto(facing(result)[..., 0, 1:-1], along[..., 0, :] + across, where=reached)
    for y, x in product((1, -1), repeat=2):
        corner = result[..., ::y, ::x]
        if on_edge[::y, ::x][0, 0] and coasts.free[::y, ::x][1, 1]:
            corner[..., 0, 0] = corner[..., 0, 1] + corner[..., 1, 0] - corner[..., 1, 1]
    return result


def _along_x(field: Array) -> Array:
    return (field[..., 2:] - field[..., :-2]) / 2


def _along_y(field: Array) -> Array:
    return (field[..., 2:, :] - field[..., :-2, :]) / 2


def advection(coasts: Coasts, psi: Array, q: Array) -> Array:
    """u.grad(q) by Arakawa's Jacobian, the mean of three forms. Only its values in open water mean anything."""
    columns = np.arange(-1, coasts.cells + 2) % coasts.width
    psi, q = psi.take(columns, axis=-1), q.take(columns, axis=-1)
    psi_x, q_x, psi_y, q_y = _along_x(psi), _along_x(q), _along_y(psi), _along_y(q)
    advective = psi_x[..., 1:-1, :] * q_y[..., 1:-1] - psi_y[..., 1:-1] * q_x[..., 1:-1, :]
    eastward = psi[..., 1:-1, :] * q_y - q[..., 1:-1, :] * psi_y
    southward = psi[..., 1:-1] * q_x - q[..., 1:-1] * psi_x
    rate = (advective + (_along_x(eastward) - _along_y(southward))) * coasts.cells**2 / 3
    return np.pad(rate, [(0, 0)] * (rate.ndim - 2) + [(1, 1), (0, 0)])


def tested(coasts: Coasts, field: Array) -> Array:
    """The mean of a vertex field round each vertex in open water, weighted by that vertex's basis function."""
    ring = coasts.around(field) + coasts.beside(field, 1, -1) + coasts.beside(field, -1, 1)
    return (field / 2 + ring / 12) * coasts.free


def tested_advection(coasts: Coasts, psi: Array, q: Array) -> Array:
    """Such means of u.grad(q), for fields that are linear on each triangle."""
    psi_x, psi_y, q_x, q_y = (np.diff(field, axis=axis) for field in (psi, q) for axis in (-1, -2))
    lower = psi_x[..., :-1, :] * q_y[..., :-1] - psi_y[..., :-1] * q_x[..., :-1, :]
    upper = psi_x[..., 1:, :] * q_y[..., 1:] - psi_y[..., 1:] * q_x[..., 1:, :]
    return coasts.joined(grid.sum_of_triangles(lower, upper)) * coasts.free * coasts.cells**2 / 6


@cache
def _between_shores(edges: int) -> Array:
    """The matrix that differentiates the line between the ends, plus a sine series for the rest."""
    places, numbers = np.arange(edges + 1), np.pi * np.arange(1, edges) / edges
    matrix = np.cos(np.outer(places, numbers)) * numbers @ np.sin(np.outer(numbers, places)) * 2 / edges
    of_line = (1 - matrix @ places) / edges
    matrix[:, -1] += of_line
    matrix[:, 0] -= matrix.sum(axis=1)
    return matrix


@cache
def _round_a_channel(edges: int) -> Array:
    """The same by a Fourier series. The last vertex repeats the first."""
    factors = 2j * np.pi * np.fft.fftfreq(edges)[:, None]
    matrix = np.fft.ifft(factors * np.fft.fft(np.eye(edges), axis=0), axis=0).real
    return np.pad(np.vstack([matrix, matrix[:1]]), [(0, 0), (0, 1)])


class Slopes:
    """A streamfunction's slopes, by a sine series along each stretch of water from shore to shore.

    Differences of neighbouring vertices would smooth the flow; these are exact for the waves that fit a stretch.
    """

    def __init__(self, coasts: Coasts, along: str) -> None:
        self._periodic, self._turned = coasts.periodic and along == "x", along == "y"
        beside = (coasts.sea.T if self._turned else coasts.sea)[:, 1:-1]
        count, stretches = beside.shape[1], defaultdict(list)
        for line, is_open in enumerate(beside[:-1] & beside[1:]):  # the edges with water on both sides
            if self._periodic and is_open.all():
                stretches[_round_a_channel, count].append((line, 0))
                continue
            shift = int(is_open.argmin()) if self._periodic else 0
            ends = np.flatnonzero(np.diff(np.pad(np.roll(is_open, -shift), 1)))
            for first, last in ends.reshape(-1, 2):
                stretches[_between_shores, int(last - first)].append((line, first + shift))
        self._groups = []
        for (matrix_for, edges), found in stretches.items():
            lines, firsts = np.transpose(found)[..., None]
            places = firsts + np.arange(edges + 1)
            self._groups.append((lines, places % count if self._periodic else places, matrix_for(edges)))

    def of(self, streamfunction: Array) -> Array:
        """The change over one cell, at each vertex of `[..., y, x]`. It is zero inland, and along a shore."""
        psi = streamfunction.swapaxes(-1, -2) if self._turned else streamfunction
        slopes = np.zeros(psi.shape)
        for lines, places, matrix in self._groups:
            slopes[..., lines, places] = psi[..., lines, places] @ matrix.T
        if self._periodic:
            slopes[..., -1] = slopes[..., 0]
        return slopes.swapaxes(-1, -2) if self._turned else slopes


@lru_cache(maxsize=4)
def slopes_in(coasts: Coasts) -> tuple[Slopes, Slopes]:
    """Along y, and along x."""
    return Slopes(coasts, "y"), Slopes(coasts, "x")
