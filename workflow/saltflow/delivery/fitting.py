"""Fits a `Blend` to trial forecasts: its weights by least squares, and its spread to the error that is left."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from saltflow.calibration.climate import fit_climate
from saltflow.delivery.blend import TERMS, Blend, Grids, by_layer
from saltflow.delivery.trials import MEMBERS, Trial
from saltflow.errors import duration
from saltflow.geometry.grid import Array

LEAST_TRIALS = 3  # that reach a lead, for its weights to be fitted
_ZONE_TOLERANCE = 0.1  # of a zone's variance, which is given up to keep the members' own departures
_ANSWER = len(TERMS)  # the record's anomaly follows the terms


@dataclass(frozen=True)
class _Tried:
    """One trial on the fine grid. `frame(output)` reads the record, and `mean` is that of the trial's past."""

    grids: Grids
    trial: Trial
    frame: Callable[[int], Array]
    mean: Array
    from_record: bool

    @property
    def leads(self) -> int:
        return int(self.trial.runs.shape[1])

    def anomalies(self) -> Iterator[Array]:
        """At each lead, `[member, term, *shape]`. The record's own is the last term."""
        first, runs = self.trial.first, self.trial.runs - self.grids.coarsened(self.mean)
        known = self.grids.of_the_start(self.frame(first) - self.mean if self.from_record else None, runs[:, 0])
        for lead in range(self.leads):
            terms = self.grids.refined(runs[:, lead]), *known, self.frame(first + lead) - self.mean
            yield np.stack(np.broadcast_arrays(*terms), axis=1)

    def moments(self) -> Iterator[Array]:
        """At each lead, `[term, term, zone, (layer)]` of velocity: the means' products, and the members' covariance."""
        for anomalies in self.anomalies():
            velocities = self.grids.fine.velocity(anomalies)
            mean = velocities.mean(axis=0)
            covariance = sum(self.grids.products(each - mean) for each in velocities) / np.float64(MEMBERS - 1)
            yield np.stack([self.grids.products(mean), covariance])

    def errors(self, weights: Array) -> Array:
        """`[lead, *shape]`, at the leads of these `weights`."""
        pairs = zip(_less_the_answer(weights), self.anomalies(), strict=False)
        return np.array([by_layer(factors, anomalies.mean(axis=0)).sum(axis=0) for factors, anomalies in pairs], "f4")


def _less_the_answer(weights: Array) -> Array:
    """The factors on all the terms that give a forecast's error."""
    return np.concatenate([weights, -np.ones_like(weights[:, :1])], axis=1)


def _hedged(weight: float) -> float:
    """The model's weight, drawn towards the nearer of 0 and 1.

    Near either, the trials' gain is small and belongs to their own season, so following it fully could lose more.
    """
    return weight**2 * (3 - 2 * weight)


def _best_weights(products: Array, memory: Array, *, with_model: bool) -> Array:
    """`[lead, term, (layer)]`, each from 0 to 1.

    Few trials reach the long leads, and chance could revive what has faded. So the detail's weight never rises, and
    the start's does not lift the total above the last lead's, unless the record's own `memory` does.
    """
    weights = np.zeros((len(products), len(TERMS), *products.shape[4:]))
    for lead, *layer in np.ndindex(weights[:, 0].shape):
        gram = products[lead, :, :, 0, *layer]
        values, vectors = np.linalg.eigh(gram / (np.trace(gram) or 1))
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        terms, answer = root[:, :_ANSWER], root[:, _ANSWER]
        most = np.array([1, 1, weights[lead - 1, -1, *layer] + 1e-12 if lead > 1 else 1])
        model = _hedged(lsq_linear(terms, answer, (0, most), "bvls").x[0]) if with_model else 0
        if lead > 1:
            most[1] = np.clip(max(weights[lead - 1, :2, *layer].sum(), memory[lead, :, *layer].max()) - model, 1e-12, 1)
        others = lsq_linear(terms[:, 1:], answer - model * terms[:, 0], (0, most[1:]), "bvls").x
        weights[lead, :, *layer] = model, *others
    return weights


def _mean_square(products: Array, weights: Array) -> Array:
    """Of the weighted terms less the answer, `[lead, zone, (layer)]`."""
    factors = _less_the_answer(weights)
    return np.asarray(np.einsum("li...,lijz...,lj...->lz...", factors, products, factors).clip(0))


def _over(numerator: Array, denominator: Array) -> Array:
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))


def _continued(squared_error: Array, climate: Array, times: Array) -> tuple[Array, Array]:
    """The squared error after so many `times` the longest lead that was tried, and the factor on the weights then.

    The error grows as the lead does, until it nears that of the mean flow, `climate`. The weights fade with the skill.
    """
    growth = np.square(times).reshape(-1, *[1] * squared_error.ndim)
    fading = 1 / (1 + (growth - 1) * _over(squared_error, climate).clip(max=1))
    return squared_error * growth * fading, fading[:, :1]


def _spread(wanted: Array, own: Array, added: Array) -> tuple[Array, Array]:
    """The factors on the members' `own` departures and on the `added` ones, which give the `wanted` variance.

    All are variances, `[lead, zone, (layer)]`. As much of the members' own is kept as every zone allows.
    """
    own, added = _over(own, wanted), _over(added, wanted)
    kept = np.linspace(1, 0, 21).reshape(-1, *[1] * own.ndim)
    adding = _over((1 - kept * own).mean(axis=2, keepdims=True), added.mean(axis=1, keepdims=True)).clip(0)
    misfit = np.abs(kept * own + adding * added - 1).max(axis=2)
    best = (misfit <= misfit.min(axis=0) + _ZONE_TOLERANCE).argmax(axis=0)
    return np.sqrt(kept.ravel()[best]), np.sqrt(np.take_along_axis(adding[:, :, 0], best[None], 0)[0])


def _warnings(trials: int, tried_ett: float, length_ett: float) -> list[str]:
    fix = "Lengthen the calibration period, shorten forecast.output_every, or raise calibration.hindcast.starts."
    if trials <= LEAST_TRIALS:
        return [
            f"The record gave only {trials} of the {LEAST_TRIALS + 1} trial forecasts that the blend needs. "
            f"So the statistical forecast is delivered, without the model, and its uncertainty is rough. {fix}"
        ]
    if tried_ett < length_ett:
        return [
            f"Trial forecasts reach only {duration(tried_ett)}. Beyond that the delivered forecast fades towards the "
            f"mean flow, and its uncertainty is extrapolated. {fix}"
        ]
    return []


def fit_blend(
    grids: Grids,
    snapshot: Callable[[int], Array],
    stride: int,
    outputs: int,
    trials: Sequence[Trial],
    lead_ett: Array,
    members: int,
    *,
    from_record: bool,
) -> Blend:
    """For an ensemble of so many `members`.

    `snapshot(k)` reads the fine record; each `stride`th is one of its `outputs`.
    """
    fine, count = grids.fine, stride * outputs + 1
    starting, tried, total = {stride * trial.first: trial for trial in trials}, [], np.zeros(())
    for index in range(count):
        total = total + snapshot(index)
        if index in starting:
            past = total / (index + 1)
            tried.append(_Tried(grids, starting[index], lambda output: snapshot(stride * output), past, from_record))
    climate = fit_climate(fine, map(fine.velocity, map(snapshot, range(count))), lead_ett[1] / stride)
    memory = np.array([climate.at(lead)[0] for lead in lead_ett])

    fitted = tried[min(LEAST_TRIALS, len(tried)) - 1].leads
    moments = [list(each.moments()) for each in tried]
    by_lead = [np.mean([each[lead] for each in moments if lead < len(each)], axis=0) for lead in range(fitted)]
    products, covariance = np.swapaxes(by_lead, 0, 1)
    products -= covariance * (1 / MEMBERS - 1 / members)  # the mean of more members has less chance in it

    weights, without_model = (_best_weights(products, memory, with_model=each) for each in (True, False))
    if len(trials) <= LEAST_TRIALS:
        weights[:, 0], weights[:, 1:] = 0, memory[:fitted].mean(axis=1, keepdims=True)
        without_model = weights.copy()
    # At lead 0 the model and the start are one, so the trials cannot tell their weights apart.
    weights[0, 0], weights[0, 1], weights[0, 2] = weights[1, 0], 1 - weights[1, 0], 1
    weights[:, 2] *= from_record
    wanted, own = _mean_square(products, weights), _mean_square(covariance, weights) * (1 - 1 / members)
    longest = [each for each in tried if each.leads >= fitted]
    chosen = np.unique(np.linspace(0, len(longest) - 1, members // 2).round().astype(int))
    errors = np.stack([longest[index].errors(weights) for index in chosen], axis=1)

    times, held = lead_ett[fitted:] / lead_ett[fitted - 1], np.minimum(np.arange(len(lead_ett)), fitted - 1)
    later, fading = _continued(wanted[-1], products[-1, _ANSWER, _ANSWER], times)
    wanted, own = np.concatenate([wanted, later]), np.concatenate([own, own[-1] * _over(later, wanted[-1])])
    weights, without_model = (np.concatenate([each, each[-1] * fading]) for each in (weights, without_model))
    added = np.array([grids.mean_square(each) for each in errors])[held] * (members // 2 * 2 / members)
    kept, adding = _spread(wanted, own, added)
    departures = by_layer(adding[:, None].astype("f4"), errors[held])
    warnings = _warnings(len(trials), lead_ett[fitted - 1], lead_ett[-1])
    error = np.sqrt(wanted)
    return Blend(
        grids, total / count, lead_ett, weights, kept, departures, error, without_model, memory, from_record, warnings
    )
