"""The filters against answers that are known exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saltflow.assimilation import letkf, particle
from saltflow.assimilation.model_error import Misfit, ModelError
from saltflow.assimilation.settings import Filter
from support.domains import Parts


def kalman(mean, covariance, operator, values, variances):
    gain = covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + np.diag(variances))
    return mean + gain @ (values - operator @ mean), covariance - gain @ operator @ covariance


def everywhere(size, count):
    return Parts(np.ones((1, count)), np.zeros(size, dtype=int))


@given(st.integers(0, 999), st.integers(3, 12), st.integers(1, 9), st.integers(1, 15))
def test_the_analysis_is_the_kalman_filters(seed, members, size, count):
    random = np.random.default_rng(seed)
    states, operator = random.normal(size=(members, size)), random.normal(size=(count, size))
    values, variances = random.normal(size=count), random.uniform(0.1, 2, count)
    after = letkf.analyse(states, states @ operator.T, values, variances, everywhere(size, count))
    mean, covariance = kalman(states.mean(axis=0), np.atleast_2d(np.cov(states.T)), operator, values, variances)
    np.testing.assert_allclose(after.mean(axis=0), mean, atol=1e-10)
    np.testing.assert_allclose(np.atleast_2d(np.cov(after.T)), covariance, atol=1e-10)


def test_relaxation_mixes_the_anomalies_and_a_domain_out_of_reach_is_left_alone():
    states = np.random.default_rng(1).normal(size=(6, 2))
    arguments = states, states[:, :1], np.ones(1), np.ones(1), Parts(np.array([[1.0], [0.0]]), np.arange(2))
    plain, relaxed = letkf.analyse(*arguments), letkf.analyse(*arguments, relaxation=0.3)
    mixed = 0.7 * (plain - plain.mean(axis=0)) + 0.3 * (states - states.mean(axis=0))
    np.testing.assert_allclose(relaxed[:, 0], plain[:, 0].mean() + mixed[:, 0])
    np.testing.assert_allclose(relaxed[:, 1], states[:, 1])


@pytest.mark.parametrize("error_size", [0.0, 0.4])
def test_the_particle_filter_recovers_a_gaussian_posterior_far_from_its_prior(error_size):
    random, count = np.random.default_rng(2), 4000
    mixing, patterns = np.array([[1.0, 0.0], [0.6, 0.8]]), np.array([[1.0, 0.5], [0.0, 1.0]])
    operator, values, variances = np.array([[1.0, 0.3]]), np.array([5.0]), np.array([0.04])

    def step(states, normals):
        return states + normals @ mixing.T

    starts, normals = 0.3 * random.normal(size=(count, 2)), random.normal(size=(count, 2))
    error = ModelError(operator @ patterns, lambda states, weights: states + weights @ patterns.T, error_size)
    after, diagnostics = particle.analyse(
        particle.Paths(starts, normals, step(starts, normals)),
        step,
        lambda states: states @ operator.T,
        values,
        variances,
        random,
        Filter("particle", threshold=0.8, moves=20, most_stages=100),
        error if error_size else None,
    )
    prior = 0.09 * np.eye(2) + mixing @ mixing.T + error_size**2 * patterns @ patterns.T
    mean, covariance = kalman(np.zeros(2), prior, operator, values, variances)
    assert diagnostics["effective_size"] < 10 < 100 * diagnostics["acceptance"]
    assert diagnostics["stages"] > 3
    np.testing.assert_allclose(after.mean(axis=0), mean, atol=0.06)
    np.testing.assert_allclose(np.cov(after.T), covariance, rtol=0.15)


def test_the_particle_filter_keeps_both_peaks_of_a_posterior():
    random = np.random.default_rng(3)
    starts, normals = np.full((4000, 1), 0.2), random.normal(size=(4000, 1))
    paths = particle.Paths(starts, normals, starts + normals)
    settings = Filter("particle", threshold=0.8, moves=5, most_stages=100)
    after, _ = particle.analyse(paths, np.add, np.square, np.array([4.0]), np.array([0.25]), random, settings)
    x = np.linspace(-4, 4, 4001)
    density = np.exp(-np.square(x - 0.2) / 2 - np.square(x**2 - 4) / 0.5)
    below = np.searchsorted(np.sort(after[:, 0]), x) / len(after)
    assert np.abs(below - np.cumsum(density) / density.sum()).max() < 0.05


@given(st.integers(0, 999), st.floats(0.1, 1e4), st.floats(0.2, 0.9))
def test_a_stage_keeps_its_effective_size_and_resamples_fairly(seed, scale, threshold):
    random = np.random.default_rng(seed)
    logs = scale * random.normal(size=40)
    rise = particle.temperature_step(logs, 1.0, 40 * threshold)
    size = particle.effective_size(rise * logs)
    assert size == pytest.approx(40 * threshold) if rise < 1 else size >= 40 * threshold
    weights = np.exp(rise * (logs - logs.max()))
    counts = np.bincount(particle.resample(rise * logs, random), minlength=40)
    assert np.abs(counts - 40 * weights / weights.sum()).max() < 1


@pytest.mark.parametrize("patterns", [150, 600])
def test_the_size_of_the_model_error_is_recovered(patterns):
    random = np.random.default_rng(4)
    seen = random.normal(size=(300, patterns))
    innovations = 0.05 * seen @ random.normal(size=patterns) + 0.5 * random.normal(size=300)
    assert Misfit(np.full(300, 0.25), ModelError(seen, np.add), innovations[None]).size == pytest.approx(0.05, rel=0.2)
