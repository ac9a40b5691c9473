"""Scores of the unsmoothed flow, as it is delivered, against the unsmoothed record."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from saltflow.calibration.climate import Climate
from saltflow.calibration.unsmoothing import UNSMOOTHED
from saltflow.files import netcdf, unsmoothed
from saltflow.files.product import described
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.verification import parts, rivals
from saltflow.verification.bootstrap import Bootstrap, ratio
from saltflow.verification.rivals import gaussian_crps

QUANTITIES = {name: [index] for index, name in enumerate(UNSMOOTHED)} | {"velocity": [0, 1]}
_STATISTICS: dict[str, tuple[str, Callable[..., Array], list[str]]] = {
    "crps": ("CRPS of a normal law with the stated uncertainty", np.asarray, ["crps"]),
    "error": ("root mean square error", np.sqrt, ["squared"]),
    "uncertainty": ("root mean square of the stated uncertainty", np.sqrt, ["variance"]),
    "uncertainty_over_error": ("uncertainty over error", lambda v, e: np.sqrt(ratio(v, e)), ["variance", "squared"]),
    "coverage": ("share of points with the record within the uncertainty", np.asarray, ["covered"]),
    "persistence_crps": ("CRPS of the record at the start, taken as the forecast", np.asarray, ["changed"]),
    "persistence_error": ("error of the record at the start, taken as the forecast", np.sqrt, ["squared_change"]),
    "damped_crps": (f"CRPS of {rivals.DAMPED}", np.asarray, ["damped_crps"]),
    "damped_error": (f"error of {rivals.DAMPED}", np.sqrt, ["damped_squared"]),
}


def _at_points(basin: Basin, start: xr.Dataset, climate: Climate) -> dict[str, Array]:
    """What the scores are means of, each `[variable, lead, point]`, in open water."""
    mean, deviation, truth = (unsmoothed.stacked(start, kind) for kind in ("mean", "uncertainty", "truth"))
    error, change = mean - truth, truth - truth[:, :1]
    fields = {"crps": gaussian_crps(error, deviation), "squared": error**2, "variance": deviation**2}
    fields |= {"covered": abs(error) <= deviation, "changed": abs(change), "squared_change": change**2}
    fields["damped_crps"], fields["damped_squared"] = rivals.damped_misses(climate, truth, start["lead"].values)
    return {name: basin.interior(field) for name, field in fields.items()}


def _with_interval(name: str, key: str, meaning: str, value: Array, interval: Array) -> dict[str, xr.Variable]:
    meaning, interval = f"unsmoothed {name}: {meaning}", np.minimum(interval, 1) if key == "coverage" else interval
    return {
        f"{name}_unsmoothed_{key}": described("lead", value, meaning),
        f"{name}_unsmoothed_{key}_interval": described(("percentile", "lead"), interval, f"{meaning}, 95% interval"),
    }


def _summaries(name: str, means: Mapping[str, Array], bootstrap: Bootstrap) -> dict[str, xr.Variable]:
    variables: dict[str, xr.Variable] = {}
    for key, (meaning, statistic, needed) in _STATISTICS.items():
        variables |= _with_interval(name, key, meaning, *bootstrap.estimate(statistic, *map(means.__getitem__, needed)))
    return variables


def _one_layer(basin: Basin, merged: xr.Dataset, climate: Climate, bootstrap: Bootstrap) -> xr.Dataset:
    zones, patches = parts.scored_points(basin, max(basin.shape)), rivals.patches(*basin.interior(basin.vertices))
    by_start, by_patch = [], []
    for start in range(merged.sizes["start"]):
        values = _at_points(basin, merged.isel(start=start), climate)
        by_start.append({zone: [each[..., at].mean(axis=-1) for each in values.values()] for zone, at in zones.items()})
        velocities = (values[name][QUANTITIES["velocity"]] for name in ("squared", "damped_squared"))
        by_patch.append([[each[..., patch].sum(axis=(0, 2)) for patch in patches] for each in velocities])
    variables: dict[str, xr.Variable] = {}
    for zone in zones:
        means = np.stack([each[zone] for each in by_start], axis=2)  # [part, variable, start, lead]
        for name in ["velocity"] if zone else QUANTITIES:
            named = dict(zip(values, means[:, QUANTITIES[name]].mean(axis=1), strict=True))
            variables |= _summaries(name + zone, named, bootstrap)
    own, rival = np.swapaxes(by_patch, 0, 1)
    meaning = f"error over that of {rivals.DAMPED}"
    return xr.Dataset(
        variables | _with_interval("velocity", "damped_ratio", meaning, *rivals.error_ratio(own, rival, bootstrap))
    )


def score_unsmoothed(merged: xr.Dataset, climate: Climate, bootstrap: Bootstrap) -> xr.Dataset:
    basin = netcdf.basin_of(merged)
    layers = [
        _one_layer(basin, layer, climate[:, index] if basin.layers else climate, bootstrap)
        for index, layer in enumerate(parts.each_layer(merged))
    ]
    return parts.joined_layers(basin, layers)
