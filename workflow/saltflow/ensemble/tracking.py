"""A noise amplitude that follows the model's latest errors, and changes with the lead as hindcasts ask.

One amplitude cannot suit all leads, because a model's error persists and so outgrows the spread. Nor can it suit all
times, because the flow passes through calm and lively spells that are longer than a calibration period can average.
Those change both the error and how far a given noise spreads the flow, so it is their ratio that is followed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from saltflow.calibration.modes import Modes
from saltflow.ensemble.boundary import Boundary, from_first_frame
from saltflow.ensemble.forecasting import Forecaster, Method, solver_for
from saltflow.ensemble.hindcast import AMPLITUDE_BOUNDS, FIRST_GUESS, Hindcasts
from saltflow.ensemble.noise import Identity
from saltflow.errors import InputError
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.physics import Physics

RECENT_ETT = 10.0
_MOST_FACTOR = 4.0  # either way, on the amplitude of a typical start
_MOST_TRIALS, _TOLERANCE = 6, 0.02
_FIRST_RESPONSE = 0.8  # of log(spread / error) to log(amplitude): spread saturates, and noise adds to the error
_CAUTION = 1e-3  # damps changes of shape that the hindcasts hardly feel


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

    def applied(self, method: Method, errors: Array) -> Method:
        """`errors` are the `interval_errors` that end at the start."""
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

        Open edges need a `boundary` from the first of them to the last.
        """
        if np.ndim(recent) != 1 + len(self.forecaster.basin.shape) or len(recent) < 2:
            axes = ", ".join(self.forecaster.basin.axes)
            raise InputError(f"recent must be [time, {axes}]: the truth at the start, after at least one earlier truth")
        truths = self.forecaster.basin.checked("recent", recent, len(recent))
        return self.law.method_for(self.forecaster, truths, boundary)


def _spread_over_error(hindcasts: Hindcasts, law: TrackingLaw, errors: Array) -> Array:
    method = hindcasts.forecaster.method
    # The first truth has no past, so it borrows the interval after it.
    variance, squared_error = hindcasts.run(lambda first: law.applied(method, errors[: max(first, 1)]))
    return np.sqrt(variance.mean(axis=0) / squared_error.mean(axis=0))


def _search(ratios_for: Callable[[Array], Array], count: int) -> list[tuple[Array, Array]]:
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
            "the model makes no error on these truths, or the noise does nothing, so there is no amplitude to fit"
        )
    law_of = partial(TrackingLaw, _error_over_response(errors), hindcasts.every_ett)
    trials = _search(lambda amplitudes: _spread_over_error(hindcasts, law_of(amplitudes), errors), hindcasts.leads)
    tried, ratios = np.swapaxes(trials, 0, 1)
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
) -> TrackingFit:
    """Fit an amplitude for each lead, scaled by the model's error over its spread in the 10 ett before a start.

    The arguments are those of `fit_amplitude`. Past `length_ett`, the amplitude stays as it is.
    """
    solver = solver_for(Basin.of(truths, basin), physics, engine, precision)
    forecaster = Forecaster(solver, physics.step_scale, method, modes, history)
    return track_on(Hindcasts(forecaster, truths, every_ett, length_ett, starts, members, seed, boundary))
