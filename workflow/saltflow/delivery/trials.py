"""Trial forecasts inside the calibration period. Each knows only its own past.

The mean flow of the whole period holds a part of every trial's answer, and so does a forcing that was fitted to it.
With either, a model would seem to have skill that it lacks, and its error would seem smaller than it is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from saltflow.calibration import budget
from saltflow.ensemble.boundary import Boundary
from saltflow.ensemble.forecasting import Forecaster, Method
from saltflow.ensemble.noise import Identity
from saltflow.ensemble.outside import Foresight
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT, Physics

MEMBERS = 3
_UNTRIED_SHARE = 1 / 3  # of the period, which is the first trial's past


@dataclass(frozen=True)
class Trial:
    first: int  # the output at which it starts
    runs: Array  # `[member, lead, *shape]`, up to the forecast's length or the end of the period


def firsts_of(outputs: int, most: int) -> Array:
    """Where trials start, in a period of so many intervals between `outputs`."""
    return np.unique(np.linspace(int(_UNTRIED_SHARE * outputs), outputs - 1, most).round().astype(int))


def analysed_firsts(analysis_ett: Array, every_ett: float, outputs: int, most: int) -> Array:
    """The same, among the outputs at which a filter has an analysis. Its first few are left for it to settle in."""
    (known,) = np.nonzero(np.isclose(analysis_ett, every_ett * np.arange(outputs)[:, None], 0, 1e-5).any(axis=1))
    return known[np.unique(np.linspace(len(known) // 4, len(known) - 1, most).round().astype(int))]


def forcing_changes(
    model: Forecaster, physics: Physics, sample_ett: Array, starts_ett: Array, wind: Boundary | None
) -> Array:
    """For each start, how a forcing that is fitted to the samples before it differs from one fitted to them all."""
    basin, samples = model.basin.with_order(model.solver.order), model.history
    assert samples is not None

    def pair(index: int) -> budget.Pair:
        flows = (model.method.starting_flow(samples[each], basin) for each in (index, index + 1))
        first, last = sample_ett[index : index + 2]
        given = wind.mean_wind(first, last) if wind else (0.0, 0.0)
        return budget.Pair(next(flows), next(flows), (last - first) * ETT, *given)

    def total(first: int, last: int) -> Array:
        found = budget.fit(
            lambda _: map(pair, range(first, last)), basin, physics, ["forcing"], terms_of=Basin.model_budget
        )
        return (last - first) * np.asarray(found.physics.forcing)

    known = np.maximum(np.searchsorted(sample_ett, starts_ett + 1e-6) - 1, 1)
    ends = np.unique([*known, len(sample_ett) - 1])
    means = (np.cumsum([total(*chunk) for chunk in pairwise([0, *ends])], axis=0).T / ends).T
    return np.asarray(means[np.searchsorted(ends, known)] - means[-1])


def run_trials(
    model: Forecaster,
    method_for: Callable[[Array], Method],
    start_of: Callable[[int, int], Array],
    firsts: Array,
    changes: Array,
    boundary: Boundary | None,
    foresight: Foresight,
    every_ett: float,
    leads: Array,
    seed: int,
) -> Iterator[Trial]:
    """Each has its own `leads` and `forcing_changes`. `start_of(first, member)` is a smoothed streamfunction."""
    forcing = model.solver.forcing
    for first, outputs, change in zip(firsts, leads, changes, strict=True):
        model.solver.forcing = forcing + change
        runs, past = [], boundary and boundary.until(max(first, 1) * every_ett)
        for member in range(MEMBERS):
            who, start = Identity(seed, first * every_ett, member), start_of(first, member)
            forecaster = replace(model, method=method_for(start))
            own = boundary and foresight.boundary(boundary, past, who, outputs * every_ett)
            runs.append(list(forecaster.flows(start, who, every_ett, outputs, boundary=own)))
        yield Trial(first, np.array(runs, "f4"))
