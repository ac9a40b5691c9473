"""Forecasts that need no model, and whether the model beats the better of them, the damped forecast."""

import numpy as np
import xarray as xr
from scipy.special import erf

from saltflow.calibration.climate import Climate
from saltflow.ensemble.catalogue import Entry
from saltflow.files.users_units import Units
from saltflow.model.grid import Array
from saltflow.verification.bootstrap import LEAST_STARTS, Bootstrap, ratio
from saltflow.verification.parts import layer_of

DAMPED = "the flow at the start, damped towards the calibration period's mean"
PATCHES = (4, 2)  # along x and y


def gaussian_crps(error: Array, deviation: Array) -> Array:
    """Of a normal law whose mean is off by `error`. With no deviation, it is the absolute error."""
    z = error / np.maximum(deviation, 1e-100)
    return np.asarray(error * erf(z / 2**0.5) + deviation * (2**0.5 * np.exp(-z * z / 2) - 1) / np.pi**0.5)


def damped_misses(climate: Climate, truth: Array, leads: Array) -> tuple[Array, Array]:
    """The CRPS and the squared error of the damped forecast of `truth`. All are `[variable, lead, ..., y, x]`."""
    mean, deviation = np.stack([climate.forecast(truth[:, 0], lead) for lead in leads], axis=2)
    return gaussian_crps(mean - truth, deviation), np.square(mean - truth)


def patches(x: Array, y: Array) -> list[Array]:
    """The indices of the points in each of some compact patches, which hold about equally many."""
    strips = np.array_split(np.argsort(x, kind="stable"), PATCHES[0])
    found = (
        each for strip in strips for each in np.array_split(strip[np.argsort(y[strip], kind="stable")], PATCHES[1])
    )
    return [patch for patch in found if len(patch)]


def error_ratio(own: Array, rival: Array, bootstrap: Bootstrap) -> tuple[Array, Array]:
    """From squared errors summed in each patch, `[start, patch, lead]`: the ratio of rms errors, and its interval.

    That is over the starts or, if they are too few, over the patches.
    """
    summed = 1 if len(own) >= LEAST_STARTS else 0
    return bootstrap.estimate(lambda a, b: np.sqrt(ratio(a, b)), own.sum(axis=summed), rival.sum(axis=summed))


def verdict(entry: Entry, scores: xr.Dataset, lead: int, units: Units) -> tuple[bool, str]:
    """Whether the top layer's forecast at the output `lead` is the better beyond sampling error, and that in words."""
    top, starts = layer_of(scores), scores.sizes["start"]
    value = float(top["velocity_unsmoothed_damped_ratio"][lead])
    low, high = top["velocity_unsmoothed_damped_ratio_interval"].values
    wins, when = high < 1, units.duration_text(float(top["lead"][lead]))
    outcome = "beats" if wins[lead] else "does not clearly beat" if value < 1 else "does not beat"
    subject = {"given": "In hindcasts, the model", "held": "In true forecasts, the model"}.get(
        entry.edges or "", "The model"
    )
    text = f"{subject} {outcome} a statistical forecast{' in the top layer' * (scores.sizes.get('layer', 1) > 1)}: "
    if not np.isfinite(value):
        return False, text + "the flow is steady, so that one is exact."
    text += (
        f"after {when}, the velocity error of {entry.name} is {value:.2f} times that of damping anomalies to the mean"
    )
    if np.isfinite(high[lead]):
        over = f"{starts} starts" if starts >= LEAST_STARTS else "parts of the basin"
        text += f" (95% interval over {over}: {low[lead]:.2f} to {high[lead]:.2f})"
    text += "."
    if (others := int((wins[1:] != wins[lead]).sum())) > 0:
        text += f" It is {'not ' * bool(wins[lead])}clearly better at {others} of the {len(wins) - 1} leads."
    if starts < LEAST_STARTS:
        text += f" With {starts} start{'s' * (starts > 1)}, other dates may differ."
    if entry.edges == "given":
        text += " The statistical forecast is not given the open edges."
    if entry.start != "exact" and not wins[lead]:
        text += " The statistical forecast starts from the record itself, and this ensemble does not."
    return bool(wins[lead]), text
