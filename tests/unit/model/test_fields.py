import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

from saltflow import InputError, Solver
from saltflow.calibration import coarse
from saltflow.compat import retired
from saltflow.geometry import grid
from support.fields import matrices, rough, sine_mode, triangles

CELLS, SEEDS = st.integers(3, 24), st.integers(0, 1000)


@given(CELLS, SEEDS)
def test_norms_are_those_of_the_assembled_matrices(cells, seed):
    field, (mass, stiffness) = rough(cells, seed), matrices(cells)
    assert grid.l2_norm(grid.to_corners(field)) ** 2 == pytest.approx(field.ravel() @ mass @ field.ravel())
    assert grid.energy(field) == pytest.approx(field.ravel() @ stiffness @ field.ravel() / 2)


@given(CELLS, SEEDS)
def test_vertex_velocity_is_the_mean_over_triangles(cells, seed):
    psi, (numbers, gradients) = rough(cells, seed), triangles(cells)
    psi_x, psi_y = np.einsum("tc,tcd->dt", psi.ravel()[numbers], gradients)
    expected = [
        np.bincount(numbers.ravel(), np.repeat(part, 3)) / np.bincount(numbers.ravel()) for part in (-psi_y, psi_x)
    ]
    np.testing.assert_allclose(retired.vertex_velocity(psi).reshape(2, -1), expected, atol=1e-10)


@given(CELLS, st.integers(2, 4), st.sampled_from(["helmholtz", "box"]), SEEDS)
def test_the_truth_survives_the_coarse_poisson_solve(cells, ratio, kind, seed):
    truth = coarse.coarse_grain(rough(cells * ratio, seed), cells, kind)
    returned = Solver(cells, vorticity=retired.vorticity_of(truth)).streamfunction
    np.testing.assert_allclose(returned, truth, rtol=0, atol=1e-12 * np.abs(truth).max())


def test_helmholtz_filter_damps_a_mode_as_the_continuous_one_does():
    truth = coarse.coarse_grain(sine_mode(256, 3, 4), 16)
    np.testing.assert_allclose(truth, sine_mode(16, 3, 4) / (1 + 25 * np.pi**2 / 16**2), atol=1e-4)


@pytest.mark.parametrize(("ratio", "weights"), [(3, [1, 1, 1]), (4, [0.5, 1, 1, 1, 0.5])])
def test_box_filter_is_an_average_over_a_coarse_cell(ratio, weights):
    psi = rough(6 * ratio)
    averaged = scipy.ndimage.convolve(psi, np.outer(weights, weights) / ratio**2)[::ratio, ::ratio]
    np.testing.assert_allclose(coarse.coarse_grain(psi, 6, "box"), grid.zero_on_walls(averaged), atol=1e-13)


@pytest.mark.parametrize("kind", ["helmholtz", "box"])
def test_deconvolution_undoes_the_filter_of_a_resolved_mode(kind):
    truth, unfiltered = coarse.coarse_grain(sine_mode(256, 3, 2), 32, kind), sine_mode(32, 3, 2)
    restored = retired.deconvolve(truth, kind)
    assert np.abs(restored - unfiltered).max() < 0.05 * np.abs(truth - unfiltered).max()
    np.testing.assert_allclose(retired.reconvolve(restored, kind), truth, atol=1e-13)


@given(st.integers(3, 9), SEEDS)
def test_nearest_streamfunction_solves_the_least_squares_problem(cells, seed):
    velocity, (numbers, gradients) = np.random.default_rng(seed).random((2, cells + 1, cells + 1)), triangles(cells)
    curl = np.zeros((2, len(numbers), (cells + 1) ** 2))
    curl[:, np.arange(len(numbers))[:, None], numbers] = -gradients[..., 1], gradients[..., 0]
    inside = np.flatnonzero(grid.zero_on_walls(np.ones((cells + 1, cells + 1))))
    means = velocity.reshape(2, -1)[:, numbers].mean(axis=-1)
    expected = np.linalg.lstsq(curl.reshape(means.size, -1)[:, inside], means.ravel())[0]
    np.testing.assert_allclose(retired.nearest_streamfunction(velocity).ravel()[inside], expected, atol=1e-12)


@given(CELLS, SEEDS)
def test_wall_vorticity_leaves_the_streamfunction_as_it_is(cells, seed):
    psi = rough(cells, seed)
    q = retired.vorticity_of(psi, reaching_walls=True)
    assert q[0].all()
    np.testing.assert_allclose(Solver(cells, vorticity=q).streamfunction, psi, atol=1e-11)


def test_a_nesting_ratio_must_be_whole():
    with pytest.raises(InputError, match="must divide"):
        retired.nesting_ratio(16, 5)
