"""Scores of an ensemble against the truth at interior vertices, by lead time."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scoringrules
import xarray as xr

from saltflow.files import netcdf, particle
from saltflow.files.product import coordinates, described
from saltflow.model.basin import Basin
from saltflow.model.grid import VARIABLES, Array
from saltflow.verification.bootstrap import Bootstrap, bound_coordinate, ratio

SCORED_CELLS = 64  # finer grids are scored on a subgrid of this size
RANK_BINS = 25
QUANTITIES = {name: [index] for index, name in enumerate(VARIABLES)} | {"velocity": [2, 3]}
_HELD_VALUES = 5e7


def fair_crps(members: Array, truth: Array) -> Array:
    """The fair CRPS of `[member, point]`. The estimator "pwm" equals "fair", but sorts in place of taking all pairs."""
    return np.asarray(
        scoringrules.crps_ensemble(np.zeros_like(truth), (members - truth).T, estimator="pwm", backend="numpy")
    )


def ranks(members: Array, truth: Array, random: np.random.Generator) -> Array:
    """How many members lie below the truth, with ties broken at random."""
    return (members < truth).sum(axis=0) + random.integers((members == truth).sum(axis=0) + 1)


def _by_lead(basin: Basin, paths: Sequence[str], leads: int) -> Iterator[tuple[Array, Array]]:
    """For each lead, `[variable, member, point]` and the members' mean spectrum. Reads as many leads as fit."""
    points = basin.interior(np.zeros(basin.shape), SCORED_CELLS).size
    at_once = max(1, int(_HELD_VALUES // (len(VARIABLES) * len(paths) * points)))
    for first in range(0, leads, at_once):
        count, spectra = min(at_once, leads - first), np.zeros(())
        values = np.empty((count, len(VARIABLES), len(paths), points), dtype="f4")
        for member, path in enumerate(paths):
            psi, vorticity = particle.read_fields(Path(path), slice(first, first + count))
            for index, field in enumerate(basin.variables(psi, vorticity).values()):
                values[:, index, member] = basin.interior(field, SCORED_CELLS).reshape(count, -1)
            spectra = spectra + basin.spectrum(psi) / len(paths)
        yield from zip(values, spectra, strict=True)


def _point_means(members: Array, truth: Array) -> list[float]:
    error, variance = members.mean(axis=0) - truth, members.var(axis=0, ddof=1)
    inside = (members.min(axis=0) <= truth) & (truth <= members.max(axis=0))
    parts = fair_crps(members, truth), error**2, variance, error**2 <= variance, inside
    return [float(part.mean()) for part in parts]


def _summaries(name: str, means: Array, members: int, bootstrap: Bootstrap) -> dict[str, xr.Variable]:
    crps, squared_error, variance, within_spread, within_range = np.moveaxis(means, -1, 0)
    inflation = (members + 1) / members  # what a reliable ensemble of this size needs to score one
    statistics: dict[str, tuple[str, Callable[..., Array], list[Array]]] = {
        "crps": ("fair CRPS", np.asarray, [crps]),
        "error": ("root mean square error of the ensemble mean", np.sqrt, [squared_error]),
        "spread": ("root mean ensemble variance", np.sqrt, [variance]),
        "spread_over_error": (
            "spread over error",
            lambda v, e: np.sqrt(ratio(inflation * v, e)),
            [variance, squared_error],
        ),
        "coverage": ("share of points with the truth within one standard deviation", np.asarray, [within_spread]),
        "range_coverage": ("share of points with the truth within the members' range", np.asarray, [within_range]),
    }
    variables = {f"{name}_crps_by_start": described(("start", "lead"), crps, f"{name}: fair CRPS")}
    for key, (meaning, statistic, parts) in statistics.items():
        value, interval = bootstrap.estimate(statistic, *parts)
        interval = np.minimum(interval, 1) if key.endswith("coverage") else interval
        variables[f"{name}_{key}"] = described("lead", value, f"{name}: {meaning}")
        variables[f"{name}_{key}_interval"] = described(
            ("percentile", "lead"), interval, f"{name}: {meaning}, 95% interval"
        )
    return variables


def score_ensemble(merged: xr.Dataset, members_by_start: Sequence[Sequence[str]], bootstrap: Bootstrap) -> xr.Dataset:
    starts, members, leads = (merged.sizes[name] for name in ("start", "member", "lead"))
    basin = netcdf.basin_of(merged)
    random, unchanged = np.random.default_rng(bootstrap.seed), np.zeros((len(VARIABLES), starts, leads, 2))
    bins = min(members + 1, RANK_BINS)
    means, counts = np.zeros((len(VARIABLES), starts, leads, 5)), np.zeros((len(VARIABLES), leads, bins))
    spectra: list[list[Any]] = []
    for start, paths in enumerate(members_by_start):
        truths = [basin.interior(merged[f"{name}_truth"][start].values, SCORED_CELLS) for name in VARIABLES]
        member_spectra = []
        for lead, (values, spectrum) in enumerate(_by_lead(basin, paths, leads)):
            member_spectra.append(spectrum)
            for index, truth in enumerate(truths):
                ensemble, observed = values[index].astype(float), truth[lead].ravel().astype(float)
                means[index, start, lead] = _point_means(ensemble, observed)
                change = observed - truth[0].ravel()
                unchanged[index, start, lead] = np.abs(change).mean(), np.square(change).mean()
                # A uniform draw within each rank keeps a flat histogram flat for any number of bins.
                position = (ranks(ensemble, observed, random) + random.random(observed.size)) / (members + 1)
                counts[index, lead] += np.histogram(position, bins, (0, 1))[0]
        whole = (basin.spectrum(merged[f"streamfunction_{part}"][start].values) for part in ("mean", "truth"))
        spectra.append([member_spectra, *whole])

    variables = {"amplitude": described((), merged["amplitude"].mean(), "factor on the noise, averaged over starts")}
    for name, indices in QUANTITIES.items():
        variables |= _summaries(name, means[indices].mean(axis=0), members, bootstrap)
        absolute, squared = unchanged[indices].mean(axis=(0, 1)).T
        for key, values in (("crps", absolute), ("error", np.sqrt(squared))):
            meaning = f"{name}: {key} of the truth at the start, taken as the forecast"
            variables[f"{name}_persistence_{key}"] = described("lead", values, meaning)
        histogram = counts[indices].sum(axis=0)
        shares = histogram / histogram.sum(axis=-1, keepdims=True)
        variables[f"{name}_rank_histogram"] = described(("lead", "rank"), shares, f"{name}: share of the truth's ranks")
    for name, spectrum in zip(("members", "mean", "truth"), np.mean(spectra, axis=0), strict=True):
        variables[f"spectrum_{name}"] = described(("lead", "wavenumber"), spectrum, f"kinetic energy by shell: {name}")
    axes = coordinates(start=merged["start"].values, lead=merged["lead"].values) | bound_coordinate()
    axes["rank"] = described("rank", (np.arange(bins) + 0.5) / bins, "rank of the truth, as a share of members + 1")
    axes["wavenumber"] = described("wavenumber", 1 + np.arange(len(spectra[0][1][0])), "wavenumber over pi")
    return xr.Dataset(variables, axes, {"crps_estimator": "scoringrules pwm, equal to the fair estimator"})
