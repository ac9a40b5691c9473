import numpy as np
import pytest

from saltflow.calibration.coarse import coarse_grain
from saltflow.calibration.unsmoothing import Unsmoother, flow_of_record, measure_unsmoother
from saltflow.geometry.basin import Basin


def wave(basin, along_x, along_y):
    """u, v and the streamfunction."""
    x, y = basin.vertices
    kx, ky = np.pi * along_x, np.pi * along_y / basin.height
    psi = np.sin(kx * x) * np.sin(ky * y)
    return np.stack([-ky * np.sin(kx * x) * np.cos(ky * y), kx * np.cos(kx * x) * np.sin(ky * y), psi])


@pytest.mark.parametrize("kind", ["helmholtz", "box"])
@pytest.mark.parametrize(("cells", "height", "most"), [(16, 1.0, 0.015), (14, 0.75, 0.03)])
def test_a_wave_that_smoothing_weakens_comes_back_whole(kind, cells, height, most):
    """The second basin's rows are rounded, so its cells are 5% lower than the smoothing is long."""
    fine = Basin(128, height)
    coarse, psi = fine.coarser(cells), wave(fine, 5, 3)[2]
    smoothed, exact = coarse_grain(psi, cells, kind), wave(coarse, 5, 3)
    exact[0] *= coarse.height / fine.height
    size = abs(exact).max(axis=(1, 2), keepdims=True)
    assert (abs(Unsmoother(coarse, kind, fine.height, 0).flow(smoothed) - exact) / size).max() < most
    assert coarse.interior(abs(flow_of_record(fine, psi, cells) - exact) / size).max() < 0.01
    assert abs(coarse.velocity(smoothed)[1]).max() < 0.85 * abs(exact[1]).max()


def test_leading_axes_are_independent():
    basin = Basin(8, 0.75)
    fields = np.array([[wave(basin, k, m)[2] for k in (1, 2)] for m in (1, 2, 3)])
    unsmoother = Unsmoother(basin, "helmholtz", 0.75, np.full((3, 2, *basin.shape), 16.0))
    np.testing.assert_allclose(unsmoother.flow(fields)[:, 2, 1], unsmoother.flow(fields[2, 1]), atol=1e-12)
    np.testing.assert_allclose(unsmoother.uncertainty(np.full((3, 5, 2, *basin.shape), 6.0), 2), 5)


def test_the_grid_loses_most_in_a_jet():
    fine = Basin(96)
    x, y = fine.vertices
    frames = [np.tanh((y - place) / 0.03) * np.sin(np.pi * x) * np.sin(np.pi * y) for place in (0.23, 0.25, 0.28)]
    lost = np.sqrt(measure_unsmoother(fine, frames, 12, "helmholtz").unresolved[0])
    assert lost[3, 6] > 5 * lost[9, 6] > 0
