"""Derivatives and loads that count the water alone. They treat every layer alike."""

from collections import defaultdict
from functools import lru_cache
from itertools import product

import numpy as np

from saltflow.geometry import grid, inversion, series
from saltflow.geometry.coasts import OPEN_EDGE, Coasts
from saltflow.geometry.domain import Domain
from saltflow.geometry.grid import Array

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
    along_y, along_x = series.wavenumbers(rows, cells, True)
    eigenvalues = 1 / 2 + np.cos(along_x) / 6 + np.outer(np.cos(along_y), np.cos(along_x / 2)) / 3
    return np.exp(0.5j * np.outer(np.arange(1, rows), along_x)), eigenvalues


def of_load(coasts: Coasts, averages: Array) -> Array:
    """The field, zero outside open water, whose load there is these `averages` times the area of a cell."""
    if coasts.periodic and not coasts.has_land:
        (shifts, eigenvalues), field = _channel_mass(coasts.rows, coasts.cells), np.zeros(averages.shape)
        waves = np.fft.rfft(averages[..., 1:-1, :-1]) * shifts.conj()
        parts = series.sine_transform(np.stack([waves.real, waves.imag]), -2) / eigenvalues
        waves.real, waves.imag = series.sine_transform(parts, -2)
        field[..., 1:-1, :-1] = np.fft.irfft(waves * shifts, coasts.cells)
        return coasts.joined(field)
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

    return inversion.chebyshev(mass, 0.25, 1.0, target.ravel()).reshape(shape)[..., 1:]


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


@lru_cache(maxsize=8)
def _stretches(coasts: Coasts, axis: int) -> list[tuple[Array, Array, Array]]:
    """Those of water from shore to shore along an axis, by length: their rows, their columns, and a slope's matrix."""
    periodic, beside = coasts.periodic and axis == -1, coasts.sea.swapaxes(axis, -1)[:, 1:-1]
    found, groups = defaultdict(list), []
    for line, is_open in enumerate(beside[:-1] & beside[1:]):  # the edges with water on both sides
        shift = int(is_open.argmin()) if periodic else 0
        for first, last in np.flatnonzero(np.diff(np.pad(np.roll(is_open, -shift), 1))).reshape(-1, 2).tolist():
            found[last - first, bool(periodic and is_open.all())].append((line, first + shift))
    for (length, is_ring), starts in found.items():
        lines, firsts = np.transpose(starts)[..., None]
        places, matrix = firsts + np.arange(length + 1), series.through(length, length, is_ring, slope=True)
        groups.append((lines, places % coasts.width, matrix) if axis == -1 else (places, lines, matrix))
    return groups


@lru_cache(maxsize=4)
def _unheld(coasts: Coasts) -> inversion.Operator:
    """The solve in which psi is unknown on the open edges and on every coast too, but for one value, which is zero."""
    labels = coasts.of_vertices
    distinct = np.where(labels >= 0, labels, -1 - np.arange(labels.size).reshape(labels.shape))
    return inversion.factorised(coasts, np.unique(distinct, return_inverse=True)[1].reshape(labels.shape) - 1)


class Derivatives(Domain):
    def velocity(self, streamfunction: Array, *, along_walls: bool = False, imposed: bool = False) -> Array:
        """(-psi_y, psi_x) of `streamfunction`, `[..., (u, v), *shape]`, and zero inland.

        With `along_walls`, none crosses a wall or a shore. With `imposed`, the layers' `flow` is added.
        """
        coasts, psi = self.coasts, np.asarray(self._own(streamfunction), float)

        def at_vertices(lower: Array, upper: Array) -> Array:
            """The mean over the wet triangles that meet at each."""
            if coasts.has_land:
                lower, upper = np.where(coasts.wet, lower, 0), np.where(coasts.wet, upper, 0)
            return coasts.averaged(grid.sum_of_triangles(lower, upper))

        u, v = np.diff(psi, axis=-2) * -self.cells, np.diff(psi, axis=-1) * self.cells
        u, v = at_vertices(u[..., :-1], u[..., 1:]), at_vertices(v[..., :-1, :], v[..., 1:, :])
        if along_walls:
            facing_x, facing_y = coasts.facing
            u[..., *facing_x] = v[..., *facing_y] = 0
        if imposed and self.layers:
            u += np.multiply.outer(self.layers.flow, self.water)
        return np.stack([u, v], axis=-1 - len(self.shape))

    def sharp_velocity(self, streamfunction: Array, height: float | None = None) -> Array:
        """As `velocity` of `streamfunction`, but exact for the waves that fit each stretch of water.

        Differences between vertices smooth the flow. The rows may be stretched to fill `height`.
        """
        psi = self._own(streamfunction)
        u, v = np.zeros((2, *psi.shape))
        for speed, axis, scale in ((u, -2, -self.rows / (height or self.height)), (v, -1, self.cells)):
            for rows, columns, matrix in _stretches(self.coasts, axis):
                speed[..., rows, columns] = scale * (psi[..., rows, columns] @ matrix.T)
        if self.periodic:
            v[..., -1] = v[..., 0]
        return np.stack([u, v], axis=-1 - len(self.shape))

    def nearest_streamfunction(self, velocity: Array, *, through_edges: bool = False) -> Array:
        """The streamfunction, zero on coast 0, whose flow is nearest in L2 to the `[(u, v), *shape]` `velocity`.

        It is zero on open edges too, as noise is. With `through_edges` it is free there, and has a mean of zero.
        """
        coasts = self.coasts
        u, v = coasts.wetted(grid.to_corners(self._own(velocity))) @ np.ones(3) * [1, -1] / (6 * self.cells)
        # Each triangle's mean velocity, against the perpendicular gradient of each corner's basis function.
        load = grid.sum_at_vertices(np.stack([u - v, v, -u], axis=-1))
        if not (through_edges and self.open_edges):
            return inversion.poisson(coasts, load)
        psi = _unheld(coasts)(load)
        return psi - self.scheme.mean(psi)

    def enclosed(self, streamfunction: Array) -> Array:
        """The flow nearest to `streamfunction` that is zero on any open edges. It has the same relative vorticity."""
        if not self.open_edges:
            return streamfunction
        return inversion.poisson(self.coasts, inversion.stiffness(np.asarray(self._level(streamfunction), float)))

    def variables(self, streamfunction: Array, vorticity: Array) -> dict[str, Array]:
        u, v = np.moveaxis(self.velocity(streamfunction), -1 - len(self.shape), 0)
        return {"streamfunction": streamfunction, "vorticity": vorticity, "u": u, "v": v}

    def vertex_mean(self, corners: Array) -> Array:
        """The vertex field of the means of `corners` over the wet triangles that meet at each vertex; zero inland."""
        sums = grid.sum_at_vertices(self.coasts.wetted(self.in_cells(corners)))
        return self.coasts.averaged(self._own(sums))

    def relative_vorticity(self, streamfunction: Array) -> Array:
        """The five-point Laplacian of `streamfunction` in open water, and zero elsewhere."""
        psi = np.asarray(self._level(streamfunction), float)
        return np.where(self.open_water, self.coasts.around(psi) - 4 * psi, 0) * self.cells**2

    def extended_to_walls(self, field: Array) -> Array:
        """With each shore vertex at the mean of its neighbours in open water, and zero inland."""
        known, field = self.open_water, np.where(self.open_water, self._level(field), 0.0)
        for _ in range(2):  # the second reaches into corners
            count = self.coasts.around(known.astype(float)) * self.water
            field = np.where(known | (count == 0), field, self.coasts.around(field) / np.maximum(count, 1))
            known = known | (count > 0)
        return field

    def _extrapolated(self, psi: Array, relative: Array, weights: tuple[float, ...]) -> Array:
        """`relative` vorticity, extended to the shores and carried on to the open edges.

        An edge shows the curvature of `psi` along it. That across it is a sum with these `weights` over the next
        vertices in, if they are all in open water.
        """
        result, on_edge = self.extended_to_walls(relative), self.coast == OPEN_EDGE
        for side in self.open_edges:
            # Views of the first few rows, as seen from this side.
            axis, step = -2 if side in ("south", "north") else -1, -1 if side in ("north", "east") else 1
            free, edge, flow, given, wanted = (
                each.swapaxes(axis, -2)[..., ::step, :][..., : len(weights) + 1, :]
                for each in (self.open_water, on_edge, psi, relative, result)
            )
            if (reached := free[1:, 1:-1].all(axis=0) & edge[0, 1:-1]).any():
                along = np.diff(flow.astype(float), 2) * self.cells**2
                across = np.array(weights) @ (given[..., 1:-1] - along)[..., 1:, :]
                np.copyto(wanted[..., 0, 1:-1], along[..., 0, :] + across, where=reached)
        for y, x in product((1, -1), repeat=2):
            corner = result[..., ::y, ::x]
            if on_edge[::y, ::x][0, 0] and self.open_water[::y, ::x][1, 1]:
                corner[..., 0, 0] = corner[..., 0, 1] + corner[..., 1, 0] - corner[..., 1, 1]
        return result
