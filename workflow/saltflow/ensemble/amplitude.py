"""Fits the noise amplitude, so that trial forecasts inside the calibration period are as wide as they are wrong.

`fit_amplitude` finds one for all leads. But a model's error persists, and so outgrows the spread. And the flow passes
through calm and lively spells that are longer than a calibration period can average, which change both the error and
how far a given noise spreads the flow. So `track_amplitude` finds one for each lead, and follows their ratio.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from saltflow.calibration.modes import Modes
from saltflow.conventions import model_units
from saltflow.ensemble.boundary import Boundary, from_first_frame
from saltflow.ensemble.forecasting import Forecaster, Method
from saltflow.ensemble.noise import AmplitudeLaw, Identity
from saltflow.ensemble.outside import Foresight
from saltflow.errors import InputError
from saltflow.geometry import checks
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import Physics
from saltflow.model.solver import Solver

AMPLITUDE_BOUNDS = (0.01, 20.0)
LEAST_STARTS_FOR_POWER = 8
RECENT_ETT = 10.0
FIRST_GUESS, _MOST_TRIALS, _TOLERANCE = 0.3, 6, 0.02
_RELAXED_TOLERANCE = 0.1  # the edges and the wind then make much of the spread, and a closer fit would chase their luck
_PRIOR_POWER_DEVIATION = 3.0
_MOST_FACTOR = 4.0  # either way, that recent errors put on the amplitude of a typical start
_FIRST_RESPONSE = 0.8  # of log(spread / error) to log(amplitude): spread saturates, and noise adds to the error
_CAUTION = 1e-3  # damps changes of shape that the hindcasts hardly feel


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


@dataclass(frozen=True)
class _Trial:
    """The velocity's variance and the squared error of its mean in hindcasts, each `[start, lead]`."""

    variance: Array
    squared_error: Array

    @property
    def ratios(self) -> Array:
        return np.sqrt(self.variance.mean(axis=0) / self.squared_error.mean(axis=0))

    @property
    def misfit(self) -> float:
        return float(np.log(self.ratios.max() * self.ratios.min()) / 2)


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
        foresight: Foresight = Foresight(),
    ) -> None:
        model_units.check(truths=truths, length_ett=length_ett, every_ett=every_ett)
        length_ett, every_ett = checks.real_number("length_ett", length_ett), checks.real_number("every_ett", every_ett)
        leads = checks.whole_multiple(length_ett, every_ett)
        if not leads or leads >= len(truths):
            raise InputError(f"length_ett must be a multiple of every_ett that the {len(truths)} frames can span")
        if forecaster.method.noise == "none":
            raise InputError("there is no amplitude to fit without noise; choose white or correlated")
        self.forecaster, self.basin, self.every_ett, self.leads = forecaster, forecaster.basin, every_ett, leads
        self.members, self.seed = checks.whole_number("members", members, 2), seed
        self.truths = self.basin.checked("truths", truths, len(truths))
        self.boundary = from_first_frame(boundary, self.basin, (len(truths) - 1) * every_ett)
        self.foresight, self.lead_ett = foresight, every_ett * np.arange(1, leads + 1)
        firsts = np.linspace(0, len(truths) - 1 - leads, checks.whole_number("starts", starts, 1))
        self.firsts = np.unique(firsts.round().astype(int))

    def _one(self, method: Method, first: int) -> tuple[Array, Array]:
        start, later = self.truths[first], self.truths[first + 1 : first + self.leads + 1]
        forecaster = replace(self.forecaster, method=method)
        given, runs = self.boundary, []
        state = method.starting_state(start, self.basin, given and given.since(first * self.every_ett))
        for member in range(self.members):
            who = Identity(self.seed, first * self.every_ett, member)
            boundary = given and self.foresight.boundary(given, given, who, self.lead_ett[-1])
            runs.append(list(forecaster.flows(start, who, self.every_ett, self.leads, state, boundary)))
        errors = self.basin.velocity(np.array(runs)[:, 1:] - later)
        variance = (self.members + 1) / self.members * errors.var(axis=0, ddof=1)
        return self.basin.mean(variance, 1), self.basin.mean(np.square(errors.mean(axis=0)), 1)

    def run(self, method_at: Callable[[int], Method]) -> _Trial:
        return _Trial(*np.swapaxes([self._one(method_at(first), first) for first in self.firsts], 0, 1))


def _shrunk_slope(x: Array, y: Array) -> float:
    """A regression slope, drawn toward zero as far as the scatter leaves it in doubt."""
    x, y = x - x.mean(), y - y.mean()
    scatter = np.square(y - x * (x @ y) / max(x @ x, 1e-30)).sum() / (len(x) - 2)
    return float(x @ y / (x @ x + scatter / _PRIOR_POWER_DEVIATION**2 + 1e-30))


def _search(hindcasts: Hindcasts, law: AmplitudeLaw) -> list[tuple[AmplitudeLaw, _Trial]]:
    """Secant steps in the logarithm of the amplitude. At first, spread is taken to be proportional to it."""
    method, basin = hindcasts.forecaster.method, hindcasts.basin

    def tried(law: AmplitudeLaw) -> _Trial:
        return hindcasts.run(lambda first: method.scaled_by(law, hindcasts.truths[first], basin))

    trials, slope = [(law, tried(law))], 1.0
    tolerance = _RELAXED_TOLERANCE if hindcasts.foresight.edges == "relaxed" else _TOLERANCE
    while abs(misfit := trials[-1][1].misfit) > tolerance and len(trials) < _MOST_TRIALS:
        before = law.amplitude
        law = replace(law, amplitude=float(np.clip(before * np.exp(-misfit / slope), *AMPLITUDE_BOUNDS)))
        if law.amplitude == before:
            break
        trials.append((law, tried(law)))
        slope = max(0.2, (trials[-1][1].misfit - misfit) / np.log(law.amplitude / before))
    return trials


def fit_to(hindcasts: Hindcasts) -> AmplitudeFit:
    method, basin, members = hindcasts.forecaster.method, hindcasts.basin, hindcasts.members
    logs = np.log([basin.rms_vorticity(method.starting_flow(hindcasts.truths[k], basin)) for k in hindcasts.firsts])
    trials = _search(hindcasts, AmplitudeLaw(FIRST_GUESS, 0.0, float(np.exp(logs.mean()))))
    if len(logs) >= LEAST_STARTS_FOR_POWER:
        law, last = trials[-1]
        shortfall = np.log(last.squared_error / last.variance).mean(axis=1) / 2
        # One part in members + 1 of the squared error is the ensemble's own sampling noise, which dilutes the slope.
        power = _shrunk_slope(logs, shortfall * (members + 1) / members)
        trials += _search(hindcasts, replace(law, power=power))
    amplitudes, ratios = np.array([law.amplitude for law, _ in trials]), np.array([each.ratios for _, each in trials])
    return AmplitudeFit(trials[-1][0], method, amplitudes, ratios, hindcasts.lead_ett, basin)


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
    order: int = 2,
) -> AmplitudeFit:
    """Fit the factor on the noise `modes`, so that trial forecasts by `method` are as wide as they are wrong.

    The largest and the smallest spread over error of velocity, among the leads, get a product of one. Layers
    share the factor, and count by their thickness.

    - `truths`: coarse-grained streamfunctions `[time, *basin.shape]`, `every_ett` apart.
    - `starts`: how many trials, spread evenly. From eight on, the amplitude also follows the vorticity of the start.
    - `length_ett`, `members`: the size of each.
    - `history`, `physics`, `seed`, `engine`, `precision`, `order`: see `forecast`.
    - `basin`: that of the truths. Open edges or a changing wind need a `boundary`, from the first truth to the last.
    """
    solver = Solver.of(Basin.of(truths, basin), physics, engine=engine, precision=precision, order=order)
    forecaster = Forecaster(solver, physics.step_scale, method, modes, history)
    return fit_to(Hindcasts(forecaster, truths, every_ett, length_ett, starts, members, seed, boundary))


def recent_intervals(every_ett: float) -> int:
    return math.ceil(RECENT_ETT / every_ett - 1e-9)


def interval_errors(forecaster: Forecaster, truths: Array, every_ett: float, boundary: Boundary | None = None) -> Array:
    """`[interval, 2]` mean squares of velocity, from each truth to the next.

    They are the error of the model without noise, and the change that a standard noise makes to it. The first truth is
    at time 0 of `boundary`.
    """
    method, squares = replace(forecaster.method, start="exact", amplitude=FIRST_GUESS, growth=()), []
    basin = forecaster.basin
    runs = [replace(forecaster, method=each) for each in (replace(method, noise="none"), method)]
    for index, (before, after) in enumerate(pairwise(truths)):
        # Every recent span gets the same draws, so that their luck cancels between a start and the calibration.
        identity = Identity(0, 0.0, index % recent_intervals(every_ett))
        edges = boundary.since(index * every_ett) if boundary else None
        state = method.starting_state(before, basin, edges)
        quiet, noisy = (list(run.flows(before, identity, every_ett, 1, state, edges))[1] for run in runs)
        squares.append(basin.mean(np.square(basin.velocity(np.array([after, noisy]) - quiet)), 1))
    return np.array(squares)


def _error_over_response(errors: Array) -> float:
    error, response = errors.mean(axis=0)
    return math.sqrt(error / response) if response else math.inf


@dataclass(frozen=True)
class TrackingLaw:
    typical_error: float  # over the response to the standard noise, in the calibration period
    every_ett: float
    amplitudes: Array  # in each interval of a forecast whose start follows typical errors

    def applied(self, method: Method, errors: Array | None = None) -> Method:
        """`errors` are the `interval_errors` that end at the start. Without them they are taken to be typical."""
        recent = self.typical_error
        if errors is not None:
            recent = _error_over_response(errors[-recent_intervals(self.every_ett) :])
        factor = float(np.clip(recent / self.typical_error, 1 / _MOST_FACTOR, _MOST_FACTOR))
        leads, first = self.every_ett * (np.arange(len(self.amplitudes)) + 0.5), float(self.amplitudes[0])
        growth = tuple(zip(leads.tolist(), (self.amplitudes / first).tolist(), strict=True))
        return replace(method, amplitude=factor * first, growth=growth)

    def method_for(self, forecaster: Forecaster, recent: Array, boundary: Boundary | None = None) -> Method:
        boundary = from_first_frame(boundary, forecaster.basin, (len(recent) - 1) * self.every_ett)
        recent = recent[-1 - recent_intervals(self.every_ett) :]
        if boundary:
            boundary = boundary.since(boundary.time_ett[-1] - (len(recent) - 1) * self.every_ett)
        return self.applied(forecaster.method, interval_errors(forecaster, recent, self.every_ett, boundary))


@dataclass(frozen=True)
class TrackingFit:
    """The fitted `law`, the `forecaster` that measures recent errors, and the trials, of which the last is the fit.

    `amplitudes` and the `spread_over_error` of velocity are `[trial, lead]`, at each of `lead_ett`.
    """

    law: TrackingLaw
    forecaster: Forecaster
    amplitudes: Array
    spread_over_error: Array
    lead_ett: Array

    def method_for(self, recent: Sequence[Array] | Array, boundary: Boundary | None = None) -> Method:
        """The method for a forecast from the last of the `recent` truths, which are spaced as in the fit.

        Open edges or a changing wind need a `boundary` from the first of them to the last.
        """
        if np.ndim(recent) != 1 + len(self.forecaster.basin.shape) or len(recent) < 2:
            axes = ", ".join(self.forecaster.basin.axes)
            raise InputError(f"recent must be [time, {axes}]: the smoothed start, after at least one earlier frame")
        truths = self.forecaster.basin.checked("recent", recent, len(recent))
        return self.law.method_for(self.forecaster, truths, boundary)


def _search_by_lead(ratios_for: Callable[[Array], Array], count: int) -> list[tuple[Array, Array]]:
    """Trials of amplitudes, each with its ratios of spread to error; the best is last.

    The logarithm of the amplitude is a parabola in that of the lead, found by Broyden's method for least squares.
    """
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    shapes = np.vander(np.log(np.arange(count) + 0.5), min(3, count), increasing=True)
    shares = np.sqrt(np.maximum(lags + 1, 0))  # spread owes most to the noise that has had time to grow
    response = _FIRST_RESPONSE * (shares / shares.sum(axis=1, keepdims=True)) @ shapes
    amplitudes = np.full(count, FIRST_GUESS)
    trials = [(amplitudes, ratios_for(amplitudes))]
    while np.abs(misfit := np.log(trials[-1][1])).max() > _TOLERANCE and len(trials) < _MOST_TRIALS:
        normal = response.T @ response + _CAUTION * count * np.eye(shapes.shape[1])
        wanted = shapes @ np.linalg.solve(normal, -response.T @ misfit)
        before, amplitudes = amplitudes, np.clip(amplitudes * np.exp(np.clip(wanted, -2, 2)), *AMPLITUDE_BOUNDS)
        step = np.linalg.lstsq(shapes, np.log(amplitudes / before), rcond=None)[0]
        if np.abs(response @ step).max() < _TOLERANCE / 2:
            break
        trials.append((amplitudes, ratios_for(amplitudes)))
        response += np.outer(np.log(trials[-1][1]) - misfit - response @ step, step) / (step @ step)
    return sorted(trials, key=lambda trial: -np.square(np.log(trial[1])).sum())


def track_on(hindcasts: Hindcasts) -> TrackingFit:
    errors = interval_errors(hindcasts.forecaster, hindcasts.truths, hindcasts.every_ett, hindcasts.boundary)
    if not errors.any(axis=0).all():
        raise InputError(
            "the model makes no error on these frames, or the noise does nothing, so there is no amplitude to fit"
        )
    law_of = partial(TrackingLaw, _error_over_response(errors), hindcasts.every_ett)

    def ratios_for(amplitudes: Array) -> Array:
        law, method = law_of(amplitudes), hindcasts.forecaster.method
        # The first truth has no past, so it borrows the interval after it.
        return hindcasts.run(lambda first: law.applied(method, errors[: max(first, 1)])).ratios

    tried, ratios = np.swapaxes(_search_by_lead(ratios_for, hindcasts.leads), 0, 1)
    return TrackingFit(law_of(tried[-1]), hindcasts.forecaster, tried, ratios, hindcasts.lead_ett)


def track_amplitude(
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
    order: int = 2,
) -> TrackingFit:
    """Fit an amplitude for each lead, scaled by the model's error over its spread in the 10 ett before a start.

    The arguments are those of `fit_amplitude`. Past `length_ett`, the amplitude stays as it is.
    """
    solver = Solver.of(Basin.of(truths, basin), physics, engine=engine, precision=precision, order=order)
    forecaster = Forecaster(solver, physics.step_scale, method, modes, history)
    return track_on(Hindcasts(forecaster, truths, every_ett, length_ett, starts, members, seed, boundary))
