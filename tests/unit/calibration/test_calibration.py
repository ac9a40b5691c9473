import numpy as np
import pytest
import scipy.signal
from eofs.standard import Eof

from saltflow import InputError, calibrate, displacement
from saltflow.calibration import trajectories
from saltflow.calibration.eofs import correlation_times
from saltflow.calibration.modes import count_modes
from saltflow.geometry import grid
from support.fields import sine_mode


def curl_of_sine(cells, k, m):
    x, y = (np.pi * coordinate for coordinate in grid.vertices(cells))
    return np.pi * np.stack([-m * np.sin(k * x) * np.cos(m * y), k * np.cos(k * x) * np.sin(m * y)])


def test_planted_modes_and_amplitudes_are_recovered():
    cells, planted = 48, {(1, 1): 3.0, (2, 1): 1.0, (2, 3): 0.2}
    fields = np.stack([amplitude * curl_of_sine(cells, *numbers) for numbers, amplitude in planted.items()])
    samples = 7.0 + np.tensordot(np.random.default_rng(0).standard_normal((1500, 3)), fields, axes=1)
    result = calibrate(samples, step=0.02, interval=1.0)
    assert len(result.modes.zeta) == 3
    for zeta, (numbers, amplitude) in zip(result.modes.zeta, planted.items(), strict=True):
        expected = amplitude * sine_mode(cells, *numbers)
        assert min(np.linalg.norm(zeta - sign * expected) for sign in (1, -1)) < 0.1 * np.linalg.norm(expected)
    assert result.divergence_free_share > 0.99


def test_a_gradient_leaves_no_noise():
    u, v = curl_of_sine(32, 2, 2)
    samples = np.random.default_rng(0).standard_normal((10, 1, 1, 1)) * np.stack([v, -u])
    assert calibrate(samples, 0.02, 1.0).divergence_free_share < 1e-3


def test_agrees_with_the_eofs_package():
    samples = np.random.default_rng(1).standard_normal((30, 2, 9, 9)) * np.linspace(1, 3, 9)
    result, reference = calibrate(samples, 0.02, 1.0), Eof(samples)
    np.testing.assert_allclose(result.modes.eigenvalues, reference.eigenvalues(29), rtol=1e-10)
    expected = reference.eofs(eofscaling=2, neofs=29)
    signs = np.sign((expected * result.xi).sum(axis=(1, 2, 3), keepdims=True))
    np.testing.assert_allclose(result.xi, signs * expected, atol=1e-10)


def test_correlation_times_of_an_autoregression():
    times, kicks = np.array([0.5, 2.0, 10.0]), np.random.default_rng(2).standard_normal(50_000)
    series = np.stack([scipy.signal.lfilter([1], [1, -np.exp(-0.5 / time)], kicks) for time in times], axis=1)
    np.testing.assert_allclose(correlation_times(series, 0.5), times, rtol=0.08)


@pytest.mark.parametrize(("variance", "count"), [(0.1, 1), (0.5, 1), (0.51, 2), (0.8, 2), (0.9, 3), (1.0, 4)])
def test_mode_counts(variance, count):
    assert count_modes(np.array([5.0, 3.0, 1.0, 1.0]), variance) == count


def test_paths_in_an_accelerating_rotation():
    x, y = grid.vertices(8)
    frames = [(1 + 0.05 * k) * np.stack([0.5 - y, x - 0.5]) for k in range(21)]
    moved = trajectories.travel(frames, 0.05, np.array([[0.8], [0.5]]))
    np.testing.assert_allclose(moved[:, 0], [0.3 * np.cos(1.5) - 0.3, 0.3 * np.sin(1.5)], atol=1e-6)


def test_displacement_is_the_filtered_out_velocity_times_root_of_the_coarse_step():
    window, dt = np.stack([1e-4 * sine_mode(128, 3, 2)] * 9), 0.01
    kept = 1 / (1 + 13 * np.pi**2 / 16**2)
    expected = (kept - 1) * 1e-4 * curl_of_sine(16, 3, 2) * np.sqrt(8 * dt)
    found = displacement(window, dt, 16)
    np.testing.assert_allclose(found[:, 1:-1, 1:-1], expected[:, 1:-1, 1:-1], atol=0.01 * np.abs(expected).max())
    assert not found[0, :, [0, -1]].any()
    assert np.linalg.norm(displacement(window, dt, 16, resolved="deconvolved")) < 0.6 * np.linalg.norm(found)


@pytest.mark.parametrize(("count", "message"), [(3, "at least 4 samples"), (6, "do not vary")])
def test_useless_samples_are_refused(count, message):
    with pytest.raises(InputError, match=message):
        calibrate(np.full((count, 2, 5, 5), 0.1), 0.02, 1.0)
