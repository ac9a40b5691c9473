import numpy as np

from saltflow.geometry.basin import Basin


def test_a_channel_with_a_current_is_exact():
    basin = Basin(16, 0.5, periodic=True)
    x, y = basin.vertices
    kx, ky = 6 * np.pi, 4 * np.pi
    psi = np.cos(kx * x + 1) * np.sin(ky * y) + 3 * y + 7
    np.testing.assert_allclose(basin.sharp_velocity(psi)[1], -kx * np.sin(kx * x + 1) * np.sin(ky * y), atol=1e-10)
    np.testing.assert_allclose(-basin.sharp_velocity(psi)[0], ky * np.cos(kx * x + 1) * np.cos(ky * y) + 3, atol=1e-10)


def test_water_that_runs_through_the_seam_is_one_stretch_and_land_is_not_read():
    wet = np.ones((8, 16), bool)
    wet[:, 5:9] = False
    basin = Basin(16, 0.5, periodic=True, wet=wet)
    x, y = basin.vertices
    phase = 2 * np.pi * ((x - 9 / 16) % 1) / 0.75
    slopes = basin.sharp_velocity(basin.masked(np.sin(phase) * np.sin(2 * np.pi * y)))[1]
    exact = 2 * np.pi / 0.75 * np.cos(phase) * np.sin(2 * np.pi * y)
    np.testing.assert_allclose(slopes, basin.masked(exact, 0), atol=1e-10)
