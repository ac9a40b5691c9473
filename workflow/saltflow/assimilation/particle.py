"""A particle filter with adaptive tempering and jittering, after Cotter, Crisan, Holm, Pan and Shevchenko (2020).

With a `ModelError` it is also nudged. The weights then integrate that error out, and each particle ends with a draw of
it given the observations. That is the optimal proposal, so the filter stays exact for the model with that error.
It serves any model, of which it knows a step and an observation operator. States are `[member, value]`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from saltflow.assimilation.model_error import Misfit, ModelError
from saltflow.assimilation.settings import Filter
from saltflow.geometry.grid import Array

Step = Callable[[Array, Array], Array]  # states, the standard normals [member, ...] that drive them -> later states


@dataclass(frozen=True)
class Paths:
    """Particles over one interval: where each began, what drove it, and where it ended."""

    starts: Array
    normals: Array
    ends: Array


def effective_size(log_weights: Array) -> float:
    return float(1 / np.square(softmax(log_weights)).sum())


def temperature_step(log_likelihood: Array, left: float, least_size: float) -> float:
    """The largest step, up to `left`, whose weights keep the effective sample size."""
    if effective_size(left * log_likelihood) >= least_size:
        return left
    return brentq(lambda rise: effective_size(rise * log_likelihood) - least_size, 0, left, xtol=1e-300, disp=False)


def resample(log_weights: Array, random: np.random.Generator) -> Array:
    """Systematic resampling: each particle's count is within one of its expected count."""
    count = len(log_weights)
    picks = np.searchsorted(np.cumsum(softmax(log_weights)), (random.random() + np.arange(count)) / count, "right")
    return np.minimum(picks, count - 1)


def analyse(
    paths: Paths,
    step: Step,
    observe: Callable[[Array], Array],
    values: Array,
    variances: Array,
    random: np.random.Generator,
    settings: Filter,
    model_error: ModelError | None = None,
) -> tuple[Array, dict[str, float]]:
    """Equally weighted particles after seeing `values`, whose errors are independent with these `variances`."""
    starts, normals, ends = paths.starts, paths.normals, paths.ends
    innovations = values - observe(ends)
    misfit = Misfit(variances, model_error, innovations)
    logs = misfit.log_likelihood(innovations)
    first_size, left, stages, accepted = effective_size(logs), 1.0, 0, []
    moves = settings.moves if normals.size else 0
    while left > 0:
        stages += 1
        # Without moves, further stages would only add the noise of resampling.
        last = stages == settings.most_stages or not moves
        rise = left if last else temperature_step(logs, left, settings.threshold * len(ends))
        left -= rise
        picks = resample(rise * logs, random)
        starts, normals, ends, logs = starts[picks], normals[picks], ends[picks], logs[picks]
        for _ in range(moves):
            fresh = random.standard_normal(normals.shape)
            proposed = settings.correlation * normals + np.sqrt(1 - settings.correlation**2) * fresh
            reached = step(starts, proposed)
            new_logs = misfit.log_likelihood(values - observe(reached))
            taken = -random.standard_exponential(len(ends)) < (1 - left) * (new_logs - logs)
            normals[taken], ends[taken], logs[taken] = proposed[taken], reached[taken], new_logs[taken]
            accepted.append(taken.mean())
    if model_error is not None and misfit.size:
        ends = model_error.add(ends, misfit.draw(values - observe(ends), random))
    acceptance = float(np.mean(accepted)) if accepted else np.nan
    return ends, {"effective_size": first_size, "stages": stages, "acceptance": acceptance, "model_error": misfit.size}
