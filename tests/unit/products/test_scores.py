import numpy as np
import pytest
import scipy.stats
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.cbook import boxplot_stats

from saltflow.compat import retired
from saltflow.geometry import grid
from saltflow.geometry.basin import Basin
from saltflow.products import distributions, noise, scores
from saltflow.products.bootstrap import Bootstrap
from support.fields import rough, sine_mode


@given(st.integers(2, 30), st.integers(0, 1000))
def test_crps_is_the_fair_estimator(count, seed):
    truth, *members = np.random.default_rng(seed).standard_normal((count + 1, 5))
    members = np.array(members)
    by_definition = np.abs(members - truth).mean(axis=0) - np.abs(members[:, None] - members).sum(axis=(0, 1)) / (
        2 * count * (count - 1)
    )
    np.testing.assert_allclose(scores.fair_crps(members, truth), by_definition, atol=1e-12)
    np.testing.assert_allclose(
        by_definition, scoringrules.crps_ensemble(truth, members.T, estimator="fair"), atol=1e-12
    )


def test_a_reliable_ensemble_of_three_scores_as_theory_says():
    truth, *members = np.random.default_rng(0).standard_normal((4, 200_000))
    at_points = {name: np.stack([[each]] * 4) for name, each in scores._at_points(np.array(members), truth).items()}
    summary = scores._scores([scores._zone_means(Basin(4), 4, at_points)], Bootstrap(100, 0), is_smoothed=True)
    assert summary["u_crps"].item() == pytest.approx(1 / np.sqrt(np.pi), rel=0.01)
    assert summary["u_spread_over_error"].item() == pytest.approx(1, rel=0.01)
    assert summary["u_range_coverage"].item() == pytest.approx(2 / 4, rel=0.01)
    assert summary["u_coverage"].item() == pytest.approx(2 * scipy.stats.t.cdf(np.sqrt(3 / 4), 2) - 1, rel=0.01)


def test_ties_are_broken_at_random():
    members = np.repeat([[-1.0], [0.0], [0.0], [5.0]], 30_000, axis=1)
    found = scores.ranks(members, np.zeros(30_000), np.random.default_rng(0))
    np.testing.assert_allclose(np.bincount(found, minlength=5) / 30_000, [0, 1 / 3, 1 / 3, 1 / 3, 0], atol=0.01)


def test_spectra_add_up_to_the_energy_and_place_a_mode_in_its_shell():
    assert retired.energy_spectrum(rough(12)).sum() == pytest.approx(grid.energy(rough(12)))
    assert retired.energy_spectrum(sine_mode(12, 3, 4)).argmax() + 1 == 5


def test_capture_ends_at_the_first_miss():
    captured = np.array([[1, 1, 1, 1], [1, 1, 0, 1], [0, 1, 1, 1]]).T
    assert distributions.capture_times(captured, np.array([0, 2, 4, 6])).tolist() == [6, 2, 0]


def test_normality_is_corrected_for_multiple_testing():
    random = np.random.default_rng(0)
    samples = np.stack([random.standard_normal((200, 100)), random.exponential(size=(200, 100)), np.ones((200, 100))])
    gaussian, skewed, constant = distributions.normality(samples)
    assert (scipy.stats.shapiro(samples[0], axis=-1).pvalue < 0.05).sum() > 3
    assert (gaussian > 0.05).all()
    assert (skewed < 0.05).all()
    assert np.isnan(constant).all()


def test_boxes_are_matplotlibs():
    values = np.sort(np.random.default_rng(0).standard_t(2, 200))
    (expected,) = boxplot_stats(values)
    np.testing.assert_allclose(
        distributions._box(values), [expected[key] for key in ("whislo", "q1", "med", "q3", "whishi")]
    )


def test_paths_are_stratonovich():
    """Rotation noise keeps the radius and turns by W; an Ito integral would spiral outwards."""
    x, y = grid.vertices(8)
    increments = np.random.default_rng(0).standard_normal((3, 1000, 1)) / np.sqrt(1000)
    still, xi = [np.zeros((2, 9, 9))] * 1001, np.stack([0.5 - y, x - 0.5])[None]
    dx, dy = noise.stratonovich_paths(still, xi, 1e-3, np.array([[0.7], [0.5]]), increments)[..., 0].T
    np.testing.assert_allclose(0.2 + dx + 1j * dy, 0.2 * np.exp(1j * increments.sum(axis=(1, 2))), atol=5e-4)
