"""Scores of the unsmoothed flow, as it is delivered, against the unsmoothed record."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import erf

from saltflow.calibration.unsmoothing import UNSMOOTHED
from saltflow.files import netcdf, unsmoothed
from saltflow.files.product import described
from saltflow.model.grid import Array
from saltflow.verification.bootstrap import Bootstrap, ratio

QUANTITIES = {name: [index] for index, name in enumerate(UNSMOOTHED)} | {"velocity": [0, 1]}


def gaussian_crps(error: Array, deviation: Array) -> Array:
    """Of a normal law whose mean is off by `error`. With no deviation, it is the absolute error."""
    z = error / np.maximum(deviation, 1e-100)
    return np.asarray(error * erf(z / 2**0.5) + deviation * (2**0.5 * np.exp(-z * z / 2) - 1) / np.pi**0.5)


def _means(start: xr.Dataset) -> Array:
    """`[part, variable, lead]`, over the interior vertices."""
    mean, deviation, truth = (unsmoothed.stacked(start, kind) for kind in ("mean", "uncertainty", "truth"))
    error, change, basin = mean - truth, truth - truth[:, :1], netcdf.basin_of(start)
    parts = gaussian_crps(error, deviation), error**2, deviation**2, abs(error) <= deviation, abs(change), change**2
    return np.array([basin.mean(part, 2) for part in parts])


def score_unsmoothed(merged: xr.Dataset, bootstrap: Bootstrap) -> dict[str, xr.Variable]:
    means = np.stack([_means(merged.isel(start=start)) for start in range(merged.sizes["start"])], axis=2)
    variables = {}
    for name, indices in QUANTITIES.items():
        crps, squared, variance, covered, changed, squared_change = means[:, indices].mean(axis=1)
        statistics: dict[str, tuple[str, Callable[..., Array], list[Array]]] = {
            "crps": ("CRPS of a normal law with the stated uncertainty", np.asarray, [crps]),
            "error": ("root mean square error", np.sqrt, [squared]),
            "uncertainty": ("root mean square of the stated uncertainty", np.sqrt, [variance]),
            "uncertainty_over_error": (
                "uncertainty over error",
                lambda v, e: np.sqrt(ratio(v, e)),
                [variance, squared],
            ),
            "coverage": ("share of points with the record within the uncertainty", np.asarray, [covered]),
            "persistence_crps": ("CRPS of the record at the start, taken as the forecast", np.asarray, [changed]),
            "persistence_error": ("error of the record at the start, taken as the forecast", np.sqrt, [squared_change]),
        }
        for key, (meaning, statistic, parts) in statistics.items():
            value, interval = bootstrap.estimate(statistic, *parts)
            variables[f"{name}_unsmoothed_{key}"] = described("lead", value, f"unsmoothed {name}: {meaning}")
            variables[f"{name}_unsmoothed_{key}_interval"] = described(
                ("percentile", "lead"),
                np.minimum(interval, 1) if key == "coverage" else interval,
                f"unsmoothed {name}: {meaning}, 95% interval",
            )
    return variables
