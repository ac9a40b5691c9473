"""The filters that serve the flow reach the scores that DAPPER 1.7.1 records for the Lorenz models."""

import numpy as np
import pytest

from saltflow.assimilation import letkf, particle
from saltflow.assimilation.settings import Filter
from support.domains import Parts, inflated_and_rotated


def runge_kutta(rate, x, dt, steps):
    for _ in range(steps):
        k1 = rate(x)
        k2 = rate(x + dt / 2 * k1)
        k3 = rate(x + dt / 2 * k2)
        x = x + dt / 6 * (k1 + 2 * (k2 + k3) + rate(x + dt * k3))
    return x


SITES = np.arange(40)


def lorenz_96(states):
    return runge_kutta(lambda x: (x[:, SITES - 39] - x[:, SITES - 2]) * x[:, SITES - 1] - x + 8, states, 0.05, 1)


def lorenz_63(states):
    def rate(state):
        x, y, z = state
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    return runge_kutta(rate, states.T, 0.05, 5).T


def score(model, start, spread, members, variance, cycle, cycles):
    """The mean over time of the analysis RMSE, with every value observed."""
    random, errors = np.random.default_rng(1), []
    truth, states = np.split(start + spread * random.normal(size=(members + 1, len(start))), [1])
    for _ in range(cycles):
        truth = model(truth)
        values = truth[0] + np.sqrt(variance) * random.normal(size=len(start))
        states = cycle(states, values, np.full(len(start), variance), random)
        errors.append(np.sqrt(np.square(states.mean(axis=0) - truth).mean()))
    return np.mean(errors[cycles // 10 :])


@pytest.mark.parametrize(
    ("members", "inflation", "half_width", "recorded"), [(24, 1.013, None, 0.18), (7, 1.04, 1.82 * 4, 0.22)]
)
def test_lorenz_96_of_sakov_and_oke(members, inflation, half_width, recorded):
    apart = np.abs(SITES[:, None] - SITES)
    domains = Parts(np.ones((1, 40)), 0 * SITES)
    if half_width:
        domains = Parts(letkf.gaspari_cohn(np.minimum(apart, 40 - apart), half_width), SITES)

    def cycle(states, values, variances, random):
        prior = lorenz_96(states)
        return inflated_and_rotated(letkf.analyse(prior, prior, values, variances, domains), inflation, random)

    assert score(lorenz_96, np.eye(40)[0], 0.001**0.5, members, 1.0, cycle, 1200) == pytest.approx(recorded, abs=0.015)


@pytest.mark.parametrize(("particles", "bandwidth", "recorded"), [(100, 0.3, 0.38), (800, 0.15, 0.28)])
def test_lorenz_63_of_sakov_oliver_and_bertino(particles, bandwidth, recorded):
    """The model has no noise. As in the regularised filter that set the scores, a kernel stands in for it."""

    def cycle(states, values, variances, random):
        kernel = bandwidth * np.linalg.cholesky(np.cov(states.T) + 1e-4 * np.eye(3)).T

        def step(starts, normals):
            return lorenz_63(starts + normals @ kernel)

        normals = random.normal(size=states.shape)
        paths = particle.Paths(states, normals, step(states, normals))
        tempering = Filter("particle", threshold=0.5, moves=1, correlation=0.5, most_stages=100)
        return particle.analyse(paths, step, lambda ends: ends, values, variances, random, tempering)[0]

    reached = score(lorenz_63, np.array([1.509, -1.531, 25.46]), 2**0.5, particles, 2.0, cycle, 600)
    assert 0.2 < reached < recorded
