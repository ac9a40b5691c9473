"""A small twin experiment whose truth is one run of the stochastic model itself."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

import saltflow
from saltflow import Basin
from saltflow.assimilation import twin
from saltflow.assimilation.entry import assimilate
from saltflow.calibration import coarse
from saltflow.model import elliptic, grid

CELLS, AMPLITUDE = 16, 0.6


@dataclass(frozen=True)
class Twin:
    physics: saltflow.Physics
    modes: saltflow.Modes
    history: np.ndarray
    truths: np.ndarray  # 0.4 ett apart, from 30 ett
    observations: pd.DataFrame

    def first(self, times):
        return self.observations[self.observations["time"] < 30 + 0.4 * times - 0.2].copy()

    def known_at_first(self, noise):
        """A new truth, which sets out from the same state as the members."""
        start, method = self.truths[0], saltflow.Method(noise, "exact", deconvolve=True, amplitude=AMPLITUDE)
        run = saltflow.forecast(start, self.modes, method, length_ett=7.2, every_ett=0.4, physics=self.physics)
        history, truths = start * np.array([1 - 1e-4, 1 + 1e-4])[:, None, None], run.streamfunction[0]
        return replace(self, history=history, truths=truths, observations=observed(truths))

    def assimilate(self, observations=None, method="letkf", members=12, **keywords):
        observations = self.observations if observations is None else observations
        return assimilate(observations, self.modes, self.history, method, members, physics=self.physics, **keywords)

    def scores(self, analysis, skipped=8):
        """The velocity's RMSE, and spread over that."""
        errors = grid.vertex_velocity(analysis.streamfunction - self.truths[: len(analysis.time_ett), None])[skipped:]
        rmse = np.sqrt(np.square(errors.mean(axis=1)).mean())
        return rmse, np.sqrt(errors.var(axis=1, ddof=1).mean()) / rmse


def unfiltered(truth, x, y):
    """u and v at some points, by differences of the sine series: a way that the filter does not take."""
    waves, height, step = elliptic.sine_coefficients(coarse.deconvolve(truth)), Basin.of(truth).height, 1e-6

    def psi(x, y):
        along_y, along_x = (
            np.sin(np.pi * np.outer(at, np.arange(1, n + 1)))
            for at, n in zip((y / height, x), waves.shape, strict=True)
        )
        return np.einsum("pl,lk,pk->p", along_y, waves, along_x) * 2 / (CELLS * height**0.5)

    return (psi(x, y - step) - psi(x, y + step)) / (2 * step), (psi(x + step, y) - psi(x - step, y)) / (2 * step)


def observed(truths):
    random, height = np.random.default_rng(1), Basin.of(truths).height
    x, y = twin.lattice(5, 5, height)
    rows = [
        (round(30 + 0.4 * index, 1), x[k], y[k], name, values[k] + 0.002 * random.normal(), 0.002, f"S{k}")
        for index, truth in enumerate(truths)
        for name, values in zip("uv", unfiltered(truth, x, y), strict=True)
        for k in range(len(x))
    ]
    return pd.DataFrame(rows, columns="time x y variable value error_std station".split())


@cache
def small_twin(height=1.0, beta=0.0, noise="correlated", cycles=25):
    random, physics = np.random.default_rng(0), saltflow.Physics(0.02, "0.1*sin(4*pi*x)", beta=beta)
    x, y = grid.vertices(CELLS, height)
    waves = [
        np.sin(np.pi * k * x) * np.sin(np.pi * m * y / height) / np.hypot(k, m)
        for k in range(1, 6)
        for m in range(1, 5)
    ]
    zeta = grid.zero_on_walls(np.array(waves)) * (1e-4 if noise == "correlated" else 1e-3)
    modes = saltflow.Modes(zeta, np.ones(len(zeta)), np.full(len(zeta), 2.0), 0.08)
    method = saltflow.Method(noise, "exact", deconvolve=True, amplitude=AMPLITUDE)
    start = grid.zero_on_walls(0.003 * np.tensordot(random.normal(size=len(waves)), waves, 1))
    run = saltflow.forecast(start, modes, method, length_ett=50 + 0.4 * cycles, every_ett=0.4, physics=physics, seed=9)
    history, truths = run.streamfunction[0, 40:110], run.streamfunction[0, -cycles:]
    return Twin(physics, modes, history, truths, observed(truths))
