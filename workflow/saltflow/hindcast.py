"""Fits the noise amplitude, so that hindcasts inside the calibration period are as wide as they are wrong."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saltflow import checks, grid
from saltflow.errors import InputError
from saltflow.forecasting import Forecaster, Method
from saltflow.grid import Array
from saltflow.noise import Identity, Modes
from saltflow.physics import Physics
from saltflow.solver import Solver

AMPLITUDE_BOUNDS = (0.01, 20.0)
_FIRST_GUESS, _MOST_TRIALS, _TOLERANCE = 0.3, 6, 0.02


@dataclass(frozen=True)
class AmplitudeFit:
    amplitudes: Array  # every trial; the last is the fit
    spread_over_error: Array  # [trial, lead], for velocity
    lead_ett: Array

    @property
    def amplitude(self) -> float:
        return float(self.amplitudes[-1])


def _spread_over_error(
    forecaster: Forecaster, truths: Array, firsts: Array, leads: int, every_ett: float, members: int, seed: int
) -> Array:
    variance, squared_error = np.zeros(leads), np.zeros(leads)
    for first in firsts:
        runs = (
            forecaster.run(truths[first], Identity(seed, first * every_ett, m), every_ett, leads)
            for m in range(members)
        )
        errors = np.array([[psi for psi, _ in run] for run in runs])[:, 1:] - truths[first + 1 : first + leads + 1]
        for lead in range(leads):
            velocity = grid.vertex_velocity(errors[:, lead])[..., 1:-1, 1:-1]
            variance[lead] += velocity.var(axis=0, ddof=1).mean()
            squared_error[lead] += np.square(velocity.mean(axis=0)).mean()
    return np.sqrt((members + 1) / members * variance / squared_error)


def fit_amplitude(
    truths: Array,
    modes: Modes,
    method: Method,
    *,
    every_ett: float = 1.0,
    length_ett: float = 5.0,
    starts: int = 8,
    members: int = 8,
    history: Sequence[Array] | Array | None = None,
    physics: Physics = Physics(),
    seed: int = 1,
    engine: str = "stencil",
) -> AmplitudeFit:
    """Find the amplitude at which velocity's spread over error, at its largest and smallest lead, straddles one.

    `truths` is `[time, y, x]`, `every_ett` apart. Hindcasts start at `starts` times spread evenly through it.
    """
    leads = checks.whole_multiple(
        checks.real_number("length_ett", length_ett), checks.real_number("every_ett", every_ett)
    )
    if not leads or leads >= len(truths):
        raise InputError(f"length_ett must be a multiple of every_ett that the {len(truths)} truths can span")
    if method.noise == "none":
        raise InputError("there is no amplitude to fit without noise; choose white or correlated")
    checks.whole_number("members", members, 2)
    truths = checks.closed_streamfunction("truths", truths, (len(truths), *modes.zeta.shape[1:]))
    firsts = np.unique(
        np.linspace(0, len(truths) - 1 - leads, checks.whole_number("starts", starts, 1)).round().astype(int)
    )
    solver = Solver(grid.cells_of(truths), engine, physics.damping, forcing=physics.forcing)
    amplitudes, ratios, misfits = [_FIRST_GUESS], [], []
    while True:
        forecaster = Forecaster(solver, physics.step_scale, replace(method, amplitude=amplitudes[-1]), modes, history)
        ratios.append(_spread_over_error(forecaster, truths, firsts, leads, every_ett, members, seed))
        misfits.append(np.log(ratios[-1].max() * ratios[-1].min()) / 2)
        # A secant step in logarithms; at first, spread is taken to be proportional to amplitude.
        slope = 1.0 if len(misfits) == 1 else (misfits[-1] - misfits[-2]) / np.log(amplitudes[-1] / amplitudes[-2])
        following = float(np.clip(amplitudes[-1] * np.exp(-misfits[-1] / max(slope, 0.2)), *AMPLITUDE_BOUNDS))
        if abs(misfits[-1]) < _TOLERANCE or len(misfits) == _MOST_TRIALS or following == amplitudes[-1]:
            return AmplitudeFit(np.array(amplitudes), np.array(ratios), every_ett * np.arange(1, leads + 1))
        amplitudes.append(following)
