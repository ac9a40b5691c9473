"""Elliptic operators on vertex fields that are zero on the walls. M and K are the CG1 mass and stiffness matrices."""

from typing import Literal

import numpy as np

from saltflow.model import grid
from saltflow.model.grid import Array

_MASS_ITERATIONS = 75  # the error shrinks by at least 0.6 each time


def with_walls(inside: Array, mode: Literal["constant", "edge"] = "constant") -> Array:
    """A vertex field from its interior values. The walls get zero, or their neighbours' values."""
    return np.pad(inside, [(0, 0)] * (inside.ndim - 2) + [(1, 1)] * 2, mode=mode)


def sine_transform(values: Array, factor: float) -> Array:
    """Along the last axis, from the FFT of the odd extension. Importing SciPy's takes as long as a whole forecast."""
    count = values.shape[-1]
    odd = np.zeros((*values.shape[:-1], 2 * count + 2), np.result_type(values, np.float32))
    odd[..., 1 : count + 1] = values
    np.negative(odd[..., count:0:-1], out=odd[..., count + 2 :])
    return np.fft.rfft(odd).imag[..., 1:-1] * -factor


def sine_coefficients(field: Array) -> Array:
    """Orthonormal sine transform of the interior values."""
    norm = float(1 / np.sqrt(np.longdouble(4 * grid.cells_of(field) * grid.rows_of(field))))
    along_y = sine_transform(field[..., 1:-1, 1:-1].swapaxes(-1, -2), norm)
    return sine_transform(along_y.swapaxes(-1, -2), 1.0)


def scale_modes(field: Array, factors: Array) -> Array:
    """Multiply each sine mode of the field by its factor."""
    result = np.zeros(field.shape)
    result[..., 1:-1, 1:-1] = sine_coefficients(field) * factors
    result[..., 1:-1, 1:-1] = sine_coefficients(result)
    return result


def stiffness_eigenvalues(cells: int, rows: int | None = None) -> Array:
    along_y, along_x = (4 * np.sin(np.pi * np.arange(1, count) / (2 * count)) ** 2 for count in (rows or cells, cells))
    return along_y[:, None] + along_x[None, :]


def stiffness(field: Array) -> Array:
    """K field, which is minus the five-point Laplacian over cells^2."""
    result = np.zeros(field.shape)
    neighbours = field[..., :-2, 1:-1] + field[..., 2:, 1:-1] + field[..., 1:-1, :-2] + field[..., 1:-1, 2:]
    result[..., 1:-1, 1:-1] = 4 * field[..., 1:-1, 1:-1] - neighbours
    return result


def vorticity_of(streamfunction: Array, *, reaching_walls: bool = False) -> Array:
    """A vertex field q with M q = -K psi: its Poisson solve gives psi back.

    That leaves its wall values free. They are zero or, if `reaching_walls`, the Laplacian of psi one vertex in.
    """
    target = -(grid.cells_of(streamfunction) ** 2) * stiffness(streamfunction)[..., 1:-1, 1:-1]
    q = np.zeros(streamfunction.shape)
    if reaching_walls:
        q[...] = with_walls(target, "edge")
    # Rows are laid end to end, so that every operation is one pass over unbroken memory.
    width = grid.cells_of(q) + 1
    flat, wanted = q.reshape(*q.shape[:-2], -1), np.zeros(q.shape)
    wanted[..., 1:-1, 1:-1] = target
    end = flat.shape[-1] - width - 1
    shifts = 0, -width, width, -1, 1, width - 1, 1 - width
    inside, south, north, west, east, north_west, south_east = (flat[..., width + 1 + by : end + by] for by in shifts)
    target = wanted.reshape(flat.shape)[..., width + 1 : end]
    # Richardson iteration: cells^2 M has its eigenvalues in [1/4, 1], for which 1.6 is the best factor.
    factor = 1.6 * grid.zero_on_walls(np.ones(q.shape[-2:])).ravel()[width + 1 : end]
    ring, change = np.empty((2, *inside.shape))
    for _ in range(_MASS_ITERATIONS):
        np.add(south, north, out=ring)
        ring += west
        ring += east
        ring += np.add(north_west, south_east, out=change)
        ring /= 12
        np.subtract(target, np.multiply(inside, 0.5, out=change), out=change)
        change -= ring
        change *= factor
        inside += change
    return q


def nearest_streamfunction(velocity: Array) -> Array:
    """The psi, zero on the walls, whose perpendicular gradient is nearest in L2 to a `[2, y, x]` vertex field."""
    cells = grid.cells_of(velocity)
    u, v = grid.to_corners(velocity).sum(axis=-1) / 3
    # Each interior edge takes the mean velocity of the two triangles that share it.
    u_edges, v_edges = u[:, 1:, 0] + u[:, :-1, 1], v[1:, :, 0] + v[:-1, :, 1]
    load = np.pad(np.diff(u_edges, axis=0) - np.diff(v_edges, axis=1), 1) / (2 * cells)
    return scale_modes(load, 1 / stiffness_eigenvalues(cells, grid.rows_of(velocity)))


def _along_x(field: Array) -> Array:
    return (field[..., 2:] - field[..., :-2]) / 2


def _along_y(field: Array) -> Array:
    return (field[..., 2:, :] - field[..., :-2, :]) / 2


def jacobians(psi: Array, q: Array) -> Array:
    """The sum of Arakawa's three forms of u.grad(q), over cells^2, at all but the outermost vertices."""
    (psi_x, q_x), (psi_y, q_y) = _along_x(np.stack([psi, q])), _along_y(np.stack([psi, q]))
    advective = psi_x[..., 1:-1, :] * q_y[..., 1:-1] - psi_y[..., 1:-1] * q_x[..., 1:-1, :]
    eastward = psi[..., 1:-1, :] * q_y - q[..., 1:-1, :] * psi_y
    return advective + (_along_x(eastward) - _along_y(psi[..., 1:-1] * q_x - q[..., 1:-1] * psi_x))


def budget_terms(psi: Array) -> Array:
    """q, v and u.grad(q) at the interior vertices; the last by Arakawa's Jacobian, with free slip."""
    cells = grid.cells_of(psi)
    q = -(cells**2) * stiffness(psi)
    return with_walls(np.stack([q[1:-1, 1:-1], cells * _along_x(psi)[1:-1], cells**2 * jacobians(psi, q) / 3]))
