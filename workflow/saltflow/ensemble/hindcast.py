"""Fits the noise amplitude, so that hindcasts inside the calibration period are as wide as they are wrong."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from saltflow.calibration.modes import Modes
from saltflow.ensemble.boundary import Boundary, from_first_frame
from saltflow.ensemble.forecasting import Forecaster, Method, solver_for
from saltflow.ensemble.noise import AmplitudeLaw, Identity
from saltflow.errors import InputError
from saltflow.model import checks
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.physics import Physics

AMPLITUDE_BOUNDS = (0.01, 20.0)
LEAST_STARTS_FOR_POWER = 8
FIRST_GUESS, _MOST_TRIALS, _TOLERANCE = 0.3, 6, 0.02
_PRIOR_POWER_DEVIATION = 3.0


@dataclass(frozen=True)
class AmplitudeFit:
    """The fitted `law` for a `method` on a `basin`, and the trials that led to it, of which the last is the fit.

    `amplitudes` is `[trial]`. `spread_over_error` is that of velocity, `[trial, lead]`, at each of `lead_ett`.
    """

    law: AmplitudeLaw
    method: Method
    amplitudes: Array
    spread_over_error: Array
    lead_ett: Array
    basin: Basin | None = None

    def method_for(self, truth: Array) -> Method:
        """The fitted method for a forecast that starts from the streamfunction `truth`."""
        if self.basin and self.basin.wet is not None:  # it may hold NaN inland
            truth = self.basin.checked("truth", truth)
        return self.method.scaled_by(self.law, truth, self.basin)


class Hindcasts:
    """Small ensembles from `starts` of the `truths`, spread evenly through them."""

    def __init__(
        self,
        forecaster: Forecaster,
        truths: Array,
        every_ett: float,
        length_ett: float,
        starts: int,
        members: int,
        seed: int,
        boundary: Boundary | None = None,
    ) -> None:
        length_ett, every_ett = checks.real_number("length_ett", length_ett), checks.real_number("every_ett", every_ett)
        leads = checks.whole_multiple(length_ett, every_ett)
        if not leads or leads >= len(truths):
            raise InputError(f"length_ett must be a multiple of every_ett that the {len(truths)} truths can span")
        if forecaster.method.noise == "none":
            raise InputError("there is no amplitude to fit without noise; choose white or correlated")
        self.forecaster, self.basin, self.every_ett, self.leads = forecaster, forecaster.basin, every_ett, leads
        self.members, self.seed = checks.whole_number("members", members, 2), seed
        self.truths = self.basin.checked("truths", truths, len(truths))
        self.boundary = from_first_frame(boundary, self.basin, (len(truths) - 1) * every_ett)
        self.lead_ett = every_ett * np.arange(1, leads + 1)
        firsts = np.linspace(0, len(truths) - 1 - leads, checks.whole_number("starts", starts, 1))
        self.firsts = np.unique(firsts.round().astype(int))

    def _one(self, method: Method, first: int) -> tuple[Array, Array]:
        start, later = self.truths[first], self.truths[first + 1 : first + self.leads + 1]
        forecaster = replace(self.forecaster, method=method)
        identities = (Identity(self.seed, first * self.every_ett, member) for member in range(self.members))
        boundary = self.boundary.since(first * self.every_ett) if self.boundary else None
        state = method.starting_state(start, self.basin, boundary)
        runs = [list(forecaster.flows(start, who, self.every_ett, self.leads, state, boundary)) for who in identities]
        errors = self.basin.velocity(np.array(runs)[:, 1:] - later)
        variance = (self.members + 1) / self.members * errors.var(axis=0, ddof=1)
        return self.basin.mean(variance, 1), self.basin.mean(np.square(errors.mean(axis=0)), 1)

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
    return _Trial(law, *hindcasts.run(lambda first: method.scaled_by(law, hindcasts.truths[first], hindcasts.basin)))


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


def fit_to(hindcasts: Hindcasts) -> AmplitudeFit:
    method, basin, members = hindcasts.forecaster.method, hindcasts.basin, hindcasts.members
    logs = np.log([basin.rms_vorticity(method.starting_flow(hindcasts.truths[k], basin)) for k in hindcasts.firsts])
    trials = _search(hindcasts, AmplitudeLaw(FIRST_GUESS, 0.0, float(np.exp(logs.mean()))))
    if len(logs) >= LEAST_STARTS_FOR_POWER:
        shortfall = np.log(trials[-1].squared_error / trials[-1].variance).mean(axis=1) / 2
        # One part in members + 1 of the squared error is the ensemble's own sampling noise, which dilutes the slope.
        power = _shrunk_slope(logs, shortfall * (members + 1) / members)
        trials += _search(hindcasts, replace(trials[-1].law, power=power))
    amplitudes, ratios = np.array([each.law.amplitude for each in trials]), np.array([each.ratios for each in trials])
    return AmplitudeFit(trials[-1].law, method, amplitudes, ratios, hindcasts.lead_ett, basin)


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
    basin: Basin | None = None,
    boundary: Boundary | None = None,
) -> AmplitudeFit:
    """Fit the factor on the noise `modes`, so that hindcasts by `method` are as wide as they are wrong.

    The largest and the smallest spread over error of velocity, among the leads, get a product of one. Layers
    share the factor, and count by their thickness.

    - `truths`: coarse-grained streamfunctions `[time, *basin.shape]`, `every_ett` apart.
    - `starts`: how many hindcasts, spread evenly. From eight on, the amplitude also follows the vorticity of the start.
    - `length_ett`, `members`: the size of each. `history`, `physics`, `seed`, `engine`, `precision`: see `forecast`.
    - `basin`: that of the truths. Open edges need a `boundary`, from the first truth to the last.
    """
    solver = solver_for(Basin.of(truths, basin), physics, engine, precision)
    forecaster = Forecaster(solver, physics.step_scale, method, modes, history)
    return fit_to(Hindcasts(forecaster, truths, every_ett, length_ett, starts, members, seed, boundary))
