"""A particle filter with adaptive tempering and jittering, after Cotter, Crisan, Holm, Pan and Shevchenko (2020).

With a `ModelError` it is also nudged. The weights then integrate that error out, and each particle ends with a draw of
it given the observations. That is the optimal proposal, so the filter stays exact for the model with that error.
It serves any model, of which it knows a step and an observation operator. States are `[member, value]`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saltflow.assimilation.model_error import Misfit, ModelError
from saltflow.geometry.grid import Array

Step = Callable[[Array, Array], Array]  # states, the standard normals [member, ...] that drive them -> later states
_BISECTIONS = 50


@dataclass(frozen=True)
class Tempering:
    threshold: float = 0.8  # the effective sample size that each stage keeps, as a share of the particles
    moves: int = 5  # of the jitter, after each resampling
    correlation: float = 0.9  # of a proposal's normals with the particle's own
    most_stages: int = 100  # the last one takes whatever temperature is left


@dataclass(frozen=True)
class Paths:
    """Particles over one interval: where each began, what drove it, and where it ended."""

    starts: Array
    normals: Array
    ends: Array


@dataclass(frozen=True)
class Diagnostics:
    effective_size: float  # of the whole likelihood's weights, before tempering
    stages: int
    acceptance: float  # NaN if no move was tried
    model_error: float


def _weights(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def effective_size(log_weights: Array) -> float:
    return float(1 / np.square(_weights(log_weights)).sum())


def temperature_step(log_likelihood: Array, left: float, least_size: float) -> float:
    """The largest step, up to `left`, whose weights keep the effective sample size."""
    if effective_size(left * log_likelihood) >= least_size:
        return left
    low, high = 0.0, left
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if effective_size(middle * log_likelihood) >= least_size else (low, middle)
    return low


def resample(log_weights: Array, random: np.random.Generator) -> Array:
    """Systematic resampling: each particle's count is within one of its expected count."""
    count = len(log_weights)
    picks = np.searchsorted(np.cumsum(_weights(log_weights)), (random.random() + np.arange(count)) / count, "right")
    return np.minimum(picks, count - 1)


def analyse(
    paths: Paths,
    step: Step,
    observe: Callable[[Array], Array],
    values: Array,
    variances: Array,
    random: np.random.Generator,
    tempering: Tempering = Tempering(),
    model_error: ModelError | None = None,
) -> tuple[Array, Diagnostics]:
    """Equally weighted particles after seeing `values`, whose errors are independent with these `variances`."""
    starts, normals, ends = paths.starts, paths.normals, paths.ends
    innovations = values - observe(ends)
    misfit = Misfit(variances, model_error, innovations)
    logs = misfit.log_likelihood(innovations)
    first_size, left, stages, accepted = effective_size(logs), 1.0, 0, []
    moves = tempering.moves if normals.size else 0
    while left > 0:
        stages += 1
        # Without moves, further stages would only add the noise of resampling.
        last = stages == tempering.most_stages or not moves
        rise = left if last else temperature_step(logs, left, tempering.threshold * len(ends))
        left -= rise
        picks = resample(rise * logs, random)
        starts, normals, ends, logs = starts[picks], normals[picks], ends[picks], logs[picks]
        for _ in range(moves):
            fresh = random.standard_normal(normals.shape)
            proposed = tempering.correlation * normals + np.sqrt(1 - tempering.correlation**2) * fresh
            reached = step(starts, proposed)
            new_logs = misfit.log_likelihood(values - observe(reached))
            taken = -random.standard_exponential(len(ends)) < (1 - left) * (new_logs - logs)
            normals[taken], ends[taken], logs[taken] = proposed[taken], reached[taken], new_logs[taken]
            accepted.append(taken.mean())
    if model_error is not None and misfit.size:
        ends = model_error.add(ends, misfit.draw(values - observe(ends), random))
    return ends, Diagnostics(first_size, stages, float(np.mean(accepted)) if accepted else np.nan, misfit.size)
