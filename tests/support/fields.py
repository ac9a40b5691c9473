"""Test fields, and finite element matrices assembled the textbook way."""

import numpy as np
import scipy.sparse

from saltflow.calibration.modes import Modes
from saltflow.geometry import grid
from saltflow.geometry.basin import Basin
from saltflow.geometry.layers import Layers


def rough(cells, seed=0, count=(), rows=None):
    return grid.zero_on_walls(np.random.default_rng(seed).standard_normal((*count, (rows or cells) + 1, cells + 1)))


def sine_mode(cells, k=1, m=1, height=1.0):
    x, y = grid.vertices(cells, height)
    return grid.zero_on_walls(np.sin(k * np.pi * x) * np.sin(m * np.pi * y / y.max()))


def gentle_flow(cells, height=1.0):
    return 0.01 * sine_mode(cells, 1, 2, height) + 0.005 * sine_mode(cells, 3, 1, height)


def some_modes(cells, times=(5.0, 1.0, 0.2), height=1.0):
    zeta = np.stack([2e-4 * sine_mode(cells, k + 1, 2, height) / (k + 1) for k in range(len(times))])
    return Modes(zeta, 1 / np.arange(1.0, len(times) + 1) ** 2, np.array(times), 1.28 / cells)


def triangles(cells):
    """Vertex numbers [triangle, corner] and basis gradients [triangle, corner, (x, y)]."""
    numbers = grid.to_corners(np.arange((cells + 1.0) ** 2).reshape(cells + 1, -1)).astype(int).reshape(-1, 3)
    x, y = (coordinate.ravel()[numbers] for coordinate in grid.vertices(cells))
    return numbers, np.linalg.inv(np.stack([np.ones_like(x), x, y], axis=-1))[:, 1:].transpose(0, 2, 1)


def matrices(cells):
    """CG1 mass and stiffness, over all vertices."""
    numbers, gradients = triangles(cells)
    area, places = 0.5 / cells**2, (np.repeat(numbers, 3, axis=1).ravel(), np.tile(numbers, 3).ravel())
    mass = np.tile(area / 12 * (1 + np.eye(3)).ravel(), len(numbers))
    stiffness = area * (gradients @ gradients.transpose(0, 2, 1)).ravel()
    return scipy.sparse.csr_array((mass, places)), scipy.sparse.csr_array((stiffness, places))


def random_basin(seed, periodic, land, count, cells=None, rows=None):
    """With `count` layers, or none, and specks of land over that share of it, apart from a patch that is kept wet."""
    random = np.random.default_rng(seed)
    cells, rows = cells or int(random.integers(5, 22)), rows or int(random.integers(5, 18))
    wet = random.random((rows, cells)) >= land
    wet[1:4] = True
    coupling = 200 * random.random(count + 1) * (random.random(count + 1) > 0.3)
    flow = 0.02 * random.standard_normal(count) * (periodic and not land)
    return Basin(
        cells, rows / cells, periodic, wet, Layers(0.5 + random.random(count), coupling, flow) if count else None
    )


def rough_in(basin, seed=0, count=()):
    """Streamfunctions with a random value at each vertex in open water, and on each coast."""
    psi = basin.coasts.sealed(np.random.default_rng(seed).standard_normal((*count, *basin.shape)))
    return grid.zero_on_walls(psi) if basin.plain else psi
