"""A delivered forecast against the record itself, beside the forecasts that it has to beat."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from saltflow.calibration.unsmoothing import current
from saltflow.delivery.blend import Blend, by_layer
from saltflow.geometry.grid import Array

FORECASTS = ("delivered", "model", "statistical", "persistence", "without_model")


class Outcome(NamedTuple):
    """At one lead. Maps are `[(u, v), *shape]`, and the rest mean squares of one component, `[..., zone, (layer)]`."""

    mean: Array
    uncertainty: Array
    truth: Array
    squared_errors: Array  # of each of `FORECASTS`
    variance: Array


def mean_and_uncertainty(blend: Blend, members: Array) -> tuple[Array, Array]:
    """Of the velocity."""
    centre = members.mean(axis=0)
    squares = sum(np.square(current(blend.basin, member - centre)) for member in members)
    return current(blend.basin, centre), np.sqrt(squares / np.float64(len(members)))


def misses(
    blend: Blend, leads_ett: Sequence[float] | Array, runs: Array, start: Array, truths: Iterable[Array]
) -> Iterator[Outcome]:
    """The arguments are those of `Blend.members`, and the fine streamfunction at each lead."""
    grids, velocity = blend.grids, partial(current, blend.basin)
    usual, first = velocity(blend.mean), velocity(start)
    known = np.stack(grids.of_the_start(start - blend.mean, runs[:, 0]))
    delivered = blend.members(leads_ett, runs, start)
    for index, (lead, members, flow) in enumerate(zip(leads_ett, delivered, truths, strict=True)):
        (mean, uncertainty), truth = mean_and_uncertainty(blend, members), velocity(flow)
        model = velocity(grids.refined(runs[:, index].mean(axis=0)))
        statistical = usual + by_layer(blend.at(lead, blend.memory), first - usual)
        without_model = usual + velocity(by_layer(blend.at(lead, blend.weights_without_model)[1:], known).sum(axis=0))
        errors = np.stack([mean, model, statistical, first, without_model]) - truth
        yield Outcome(mean, uncertainty, truth, grids.mean_by_zone(errors**2), grids.mean_by_zone(uncertainty**2))
