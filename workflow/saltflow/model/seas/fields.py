"""Derivatives, means and norms that count the water alone. They treat every layer alike."""

from functools import lru_cache
from itertools import product

import numpy as np

from saltflow.model import elliptic, grid
from saltflow.model.grid import Array
from saltflow.model.seas import inversion, rim
from saltflow.model.seas.coasts import OPEN_EDGE, Coasts

# [vertex of a cell, corner]: the mass matrices of its two triangles, summed where they share a vertex
_CELL_LOADS = grid.to_corners(np.eye(4).reshape(4, 2, 2)).reshape(4, 6) @ np.kron(np.eye(2), 1 + np.eye(3)) / 24


def _in_water(coasts: Coasts, corners: Array) -> Array:
    return np.where(coasts.wet[..., None, None], corners, 0) if coasts.has_land else corners


def vertex_mean(coasts: Coasts, corners: Array) -> Array:
    triangles = np.maximum(6 * coasts.joined(coasts.mass), 1)
    return coasts.joined(grid.sum_at_vertices(_in_water(coasts, corners))) / triangles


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
    parts = elliptic.sine_transform(np.stack([waves.real, waves.imag]), 0.5 / rows) / eigenvalues
    waves.real, waves.imag = elliptic.sine_transform(parts, 1.0)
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
    north, east = (coasts.cells * np.diff(np.asarray(psi, float), axis=along) for along in (-2, -1))
    by_triangle = (-north[..., :-1], -north[..., 1:]), (east[..., :-1, :], east[..., 1:, :])
    u, v = (
        vertex_mean(coasts, np.broadcast_to(np.stack(pair, axis=-1)[..., None], (*pair[0].shape, 2, 3)))
        for pair in by_triangle
    )
    if along_walls:
        wet = coasts.sea
        facing_x, facing_y = wet[:, 1:] != wet[:, :-1], wet[1:] != wet[:-1]
        u[..., facing_x[1:] | facing_x[:-1]] = v[..., facing_y[:, 1:] | facing_y[:, :-1]] = 0
    return u, v


def nearest_streamfunction(coasts: Coasts, velocity: Array, through_edges: bool) -> Array:
    u, v = _in_water(coasts, grid.to_corners(velocity)).mean(axis=-1) * [1, -1] / (2 * coasts.cells)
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
    for turned in (rim.turned(side) for side in coasts.open_edges):
        near = np.s_[..., : len(weights) + 1, :]
        reached = turned(coasts.free)[near][1:, 1:-1].all(axis=0) & turned(on_edge)[0, 1:-1]
        if reached.any():
            along = np.diff(turned(psi)[near].astype(float), 2) * coasts.cells**2
            across = np.array(weights) @ (turned(relative)[near][..., 1:-1] - along)[..., 1:, :]
            np.copyto(turned(result)[..., 0, 1:-1], along[..., 0, :] + across, where=reached)
    for y, x in product((1, -1), repeat=2):
        corner = result[..., ::y, ::x]
        if on_edge[::y, ::x][0, 0] and coasts.free[::y, ::x][1, 1]:
            corner[..., 0, 0] = corner[..., 0, 1] + corner[..., 1, 0] - corner[..., 1, 1]
    return result


def advection(coasts: Coasts, psi: Array, q: Array) -> Array:
    """u.grad(q) by Arakawa's Jacobian. Only its values in open water mean anything."""
    columns = np.arange(-1, coasts.cells + 2) % coasts.width
    rate = elliptic.jacobians(psi[..., columns], q[..., columns]) * coasts.cells**2 / 3
    return np.pad(rate, [(0, 0)] * (rate.ndim - 2) + [(1, 1), (0, 0)])
