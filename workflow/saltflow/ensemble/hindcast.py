"""Fits the noise amplitude, so that hindcasts inside the calibration period are as wide as they are wrong."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from saltflow.calibration.modes import Modes
from saltflow.ensemble.forecasting import Forecaster, Method, solver_for
from saltflow.ensemble.noise import AmplitudeLaw, Identity, rms_vorticity
from saltflow.errors import InputError
from saltflow.model import checks, grid
from saltflow.model.grid import Array
from saltflow.model.physics import Physics

AMPLITUDE_BOUNDS = (0.01, 20.0)
LEAST_STARTS_FOR_POWER = 8
FIRST_GUESS, _MOST_TRIALS, _TOLERANCE = 0.3, 6, 0.02
_PRIOR_POWER_DEVIATION = 3.0


@dataclass(frozen=True)
class AmplitudeFit:
    law: AmplitudeLaw
    method: Method
    amplitudes: Array  # of every trial; the last is the law's
    spread_over_error: Array  # [trial, lead], for velocity
    lead_ett: Array

    def method_for(self, truth: Array) -> Method:
        """The fitted method for a forecast that starts from `truth`."""
        return self.method.scaled_by(self.law, truth)


@dataclass(frozen=True)
class Hindcasts:
    forecaster: Forecaster
    truths: Array
    firsts: Array
    leads: int
    every_ett: float
    members: int
    seed: int

    @property
    def lead_ett(self) -> Array:
        return self.every_ett * np.arange(1, self.leads + 1)

    def _one(self, method: Method, first: int) -> tuple[Array, Array]:
        start, later = self.truths[first], self.truths[first + 1 : first + self.leads + 1]
        forecaster = replace(self.forecaster, method=method)
        identities = (Identity(self.seed, first * self.every_ett, member) for member in range(self.members))
        state = method.starting_state(start)
        runs = [list(forecaster.flows(start, who, self.every_ett, self.leads, state)) for who in identities]
        errors = grid.vertex_velocity(np.array(runs)[:, 1:] - later)[..., 1:-1, 1:-1]
        variance = (self.members + 1) / self.members * errors.var(axis=0, ddof=1)
        return variance.mean(axis=(1, 2, 3)), np.square(errors.mean(axis=0)).mean(axis=(1, 2, 3))

    def run(self, method_at: Callable[[int], Method]) -> Array:
        """The velocity's variance and the squared error of its mean, each `[start, lead]`."""
        return np.swapaxes([self._one(method_at(first), first) for first in self.firsts], 0, 1)


def _shrunk_slope(x: Array, y: Array) -> float:
    """A regression slope, drawn toward zero as far as the scatter leaves it in doubt."""
    x, y = x - x.mean(), y - y.mean()
    scatter = np.square(y - x * (x @ y) / max(x @ x, 1e-30)).sum() / (len(x) - 2)
    return float(x @ y / (x @ x + scatter / _PRIOR_POWER_DEVIATION**2 + 1e-30))


@dataclass(frozen=True)
class _Trial:
    law: AmplitudeLaw
    variance: Array
    squared_error: Array

    @property
    def ratios(self) -> Array:
        return np.sqrt(self.variance.mean(axis=0) / self.squared_error.mean(axis=0))

    @property
    def misfit(self) -> float:
        return float(np.log(self.ratios.max() * self.ratios.min()) / 2)


def _try(hindcasts: Hindcasts, law: AmplitudeLaw) -> _Trial:
    method = hindcasts.forecaster.method
    return _Trial(law, *hindcasts.run(lambda first: method.scaled_by(law, hindcasts.truths[first])))


def _search(hindcasts: Hindcasts, law: AmplitudeLaw) -> list[_Trial]:
    """Secant steps in the logarithm of the amplitude. At first, spread is taken to be proportional to it."""
    trials, slope = [_try(hindcasts, law)], 1.0
    while abs((last := trials[-1]).misfit) > _TOLERANCE and len(trials) < _MOST_TRIALS:
        amplitude = float(np.clip(last.law.amplitude * np.exp(-last.misfit / slope), *AMPLITUDE_BOUNDS))
        if amplitude == last.law.amplitude:
            break
        law = replace(law, amplitude=amplitude)
        trials.append(_try(hindcasts, law))
        slope = max(0.2, (trials[-1].misfit - last.misfit) / np.log(amplitude / last.law.amplitude))
    return trials


def hindcasts_for(
    truths: Array,
    modes: Modes,
    method: Method,
    *,
    every_ett: float = 1.0,
    length_ett: float = 5.0,
    starts: int = 12,
    members: int = 4,
    history: Sequence[Array] | Array | None = None,
    physics: Physics = Physics(),
    seed: int = 1,
    engine: str = "stencil",
    precision: str = "double",
) -> Hindcasts:
    leads = checks.whole_multiple(
        checks.real_number("length_ett", length_ett), checks.real_number("every_ett", every_ett)
    )
    if not leads or leads >= len(truths):
        raise InputError(f"length_ett must be a multiple of every_ett that the {len(truths)} truths can span")
    if method.noise == "none":
        raise InputError("there is no amplitude to fit without noise; choose white or correlated")
    checks.whole_number("members", members, 2)
    checks.whole_number("starts", starts, 1)
    truths = checks.closed_streamfunction("truths", truths, (len(truths), *modes.zeta.shape[1:]))
    firsts = np.unique(np.linspace(0, len(truths) - 1 - leads, starts).round().astype(int))
    solver = solver_for(truths, physics, engine, precision)
    forecaster = Forecaster(solver, physics.step_scale, method, modes, history)
    return Hindcasts(forecaster, truths, firsts, leads, every_ett, members, seed)


def fit_amplitude(
    truths: Array,
    modes: Modes,
    method: Method,
    *,
    every_ett: float = 1.0,
    length_ett: float = 5.0,
    starts: int = 12,
    members: int = 4,
    history: Sequence[Array] | Array | None = None,
    physics: Physics = Physics(),
    seed: int = 1,
    engine: str = "stencil",
    precision: str = "double",
) -> AmplitudeFit:
    """Fit the amplitude so that the largest and the smallest spread over error of velocity have a product of one.

    `truths` is `[time, y, x]`, `every_ett` apart. Hindcasts start at `starts` times spread evenly through it. From
    eight starts on, the amplitude also follows the vorticity of the start.
    """
    hindcasts = hindcasts_for(
        truths, modes, method, every_ett=every_ett, length_ett=length_ett, starts=starts, members=members,
        history=history, physics=physics, seed=seed, engine=engine, precision=precision,
    )  # fmt: skip
    truths, firsts = hindcasts.truths, hindcasts.firsts
    logs = np.log([rms_vorticity(method.starting_flow(truths[first])) for first in firsts])
    trials = _search(hindcasts, AmplitudeLaw(FIRST_GUESS, 0.0, float(np.exp(logs.mean()))))
    if len(firsts) >= LEAST_STARTS_FOR_POWER:
        shortfall = np.log(trials[-1].squared_error / trials[-1].variance).mean(axis=1) / 2
        # One part in members + 1 of the squared error is the ensemble's own sampling noise, which dilutes the slope.
        power = _shrunk_slope(logs, shortfall * (members + 1) / members)
        trials += _search(hindcasts, replace(trials[-1].law, power=power))
    amplitudes, ratios = (
        np.array([trial.law.amplitude for trial in trials]),
        np.array([trial.ratios for trial in trials]),
    )
    return AmplitudeFit(trials[-1].law, method, amplitudes, ratios, hindcasts.lead_ett)
