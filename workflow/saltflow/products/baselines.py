"""What an ensemble has to beat: forecasts that need no model, and the paper's method on the same grid."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from scipy.special import erf

from saltflow.calibration.climate import Climate
from saltflow.ensemble.catalogue import Entry, baseline_of
from saltflow.geometry.grid import Array
from saltflow.products.bootstrap import LEAST_STARTS, Bootstrap, ratio, with_interval
from saltflow.products.parts import ZONES, is_layered, layer_of
from saltflow.products.units import Units, counted
from saltflow.products.variables import PURE, numbering

DAMPED = "the flow at the start, damped towards the calibration period's mean"
PATCHES = (4, 2)  # along x and y
_SUBJECTS = {None: "The model", "given": "In hindcasts, the model"}
_COPIED = ("crps", "crps_interval", "error", "spread_over_error", "spread_over_error_interval", "coverage")


def gaussian_crps(error: Array, deviation: Array) -> Array:
    """Of a normal law whose mean is off by `error`. With no deviation, it is the absolute error."""
    z = error / np.maximum(deviation, 1e-100)
    return np.asarray(error * erf(z / 2**0.5) + deviation * (2**0.5 * np.exp(-z * z / 2) - 1) / np.pi**0.5)


def misses(truth: Array, leads: Array, climate: Climate | None) -> dict[str, Array]:
    """The CRPS and the squared error of each forecast that needs no model. All are `[variable, lead, ..., y, x]`."""
    change = truth - truth[:, :1]
    fields = {"persistence_crps": np.abs(change), "persistence_squared": np.square(change)}
    if climate:
        mean, deviation = np.stack([climate.forecast(truth[:, 0], lead) for lead in leads], axis=2)
        fields |= {"damped_crps": gaussian_crps(mean - truth, deviation), "damped_squared": np.square(mean - truth)}
    return fields


def patches(x: Array, y: Array) -> list[Array]:
    """The indices of the points in each of some compact patches, which hold about equally many."""
    strips = np.array_split(np.argsort(x, kind="stable"), PATCHES[0])
    found = []
    for strip in strips:
        found += np.array_split(strip[np.argsort(y[strip], kind="stable")], PATCHES[1])
    return [patch for patch in found if len(patch)]


def error_ratio(own: Array, baseline: Array, bootstrap: Bootstrap) -> tuple[Array, Array]:
    """From squared errors summed in each patch, `[start, patch, lead]`: the ratio of rms errors, and its interval.

    That is over the starts or, if they are too few, over the patches.
    """
    summed = 1 if len(own) >= LEAST_STARTS else 0
    return bootstrap.estimate(lambda a, b: np.sqrt(ratio(a, b)), own.sum(axis=summed), baseline.sum(axis=summed))


def verdict(entry: Entry, scores: xr.Dataset, lead: int, units: Units) -> tuple[bool, str]:
    """Whether the top layer's forecast at the output `lead` is the better beyond sampling error, and that in words."""
    top, starts = layer_of(scores), scores.sizes["start"]
    value = float(top["velocity_unsmoothed_damped_ratio"][lead])
    low, high = top["velocity_unsmoothed_damped_ratio_interval"].values
    wins, when = high < 1, units.duration_text(float(top["lead"][lead]))
    falls_short = "does not clearly beat" if value < 1 else "does not beat"
    outcome = "beats" if wins[lead] else falls_short
    where = " in the top layer" if is_layered(scores) else ""
    text = f"{_SUBJECTS.get(entry.edges, 'In true forecasts, the model')} {outcome} a statistical forecast{where}: "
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
        otherwise = "not clearly better" if wins[lead] else "clearly better"
        text += f" It is {otherwise} at {others} of the {len(wins) - 1} leads."
    if starts < LEAST_STARTS:
        text += f" With {counted(starts, 'start')}, other dates may differ."
    if entry.edges == "given":
        text += f" The statistical forecast is not given the {entry.outside}."
    if entry.start != "exact" and not wins[lead]:
        text += " The statistical forecast starts from the record itself, and this ensemble does not."
    return bool(wins[lead]), text


def _ratio_to_paper(own: xr.Dataset, papers: xr.Dataset | None, zone: str, bootstrap: Bootstrap) -> xr.Dataset:
    """`zone` is empty, or a name and an underscore."""
    name = f"velocity_{zone}crps_by_start"
    crps = own.get(name, np.nan * own["velocity_crps_by_start"])  # a zone may be empty on one of the grids
    reference = papers[name] if papers and name in papers else xr.zeros_like(crps)
    estimate, along = bootstrap.estimate(ratio, crps.values, reference.values), tuple(map(str, crps.dims[1:]))
    meaning = f"{zone.replace('_', ' ')}velocity CRPS over that of the paper's method"
    return xr.Dataset(with_interval(f"{zone}crps_ratio", along, estimate, meaning, PURE))


def compare(entries: Sequence[Entry], scores: Mapping[str, xr.Dataset], bootstrap: Bootstrap) -> xr.Dataset:
    rows = []
    zones = [f"{zone}_" for zone in ZONES if any(f"velocity_{zone}_crps" in each for each in scores.values())]
    for entry in entries:
        own, baseline = scores[entry.name], baseline_of(entry, entries)
        row = xr.Dataset({name: own[f"velocity_{name}"] for name in _COPIED} | {"amplitude": own["amplitude"]})
        for zone in ("", *zones):
            row.update(_ratio_to_paper(own, scores[baseline.name] if baseline else None, zone, bootstrap))
        rows.append(row)
    names = xr.Variable("ensemble", [entry.name for entry in entries], {"long_name": "name of the ensemble"})
    axes = numbering("ensemble", np.arange(len(entries)), "ensemble number") | {"name": names}
    return xr.concat(rows, "ensemble").assign_coords(axes)
