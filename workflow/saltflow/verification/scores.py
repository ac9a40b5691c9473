"""Scores of an ensemble against the truth at interior vertices, by lead time."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import scoringrules
import xarray as xr

from saltflow.calibration.climate import Climate
from saltflow.files import netcdf, particle
from saltflow.files.product import coordinates, described
from saltflow.model.basin import Basin
from saltflow.model.grid import VARIABLES, Array
from saltflow.verification import parts, rivals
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
    """For each lead, `[variable, member, layer, point]` and the members' mean spectrum. Reads as many as fit."""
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
        yield from zip(values.reshape(*values.shape[:3], basin.layer_count, -1), spectra, strict=True)


def _at_points(members: Array, truth: Array) -> list[Array]:
    error, variance = members.mean(axis=0) - truth, members.var(axis=0, ddof=1)
    inside = (members.min(axis=0) <= truth) & (truth <= members.max(axis=0))
    return [fair_crps(members, truth), error**2, variance, error**2 <= variance, inside]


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
    for key, (meaning, statistic, by_start) in statistics.items():
        value, interval = bootstrap.estimate(statistic, *by_start)
        interval = np.minimum(interval, 1) if key.endswith("coverage") else interval
        variables[f"{name}_{key}"] = described("lead", value, f"{name}: {meaning}")
        variables[f"{name}_{key}_interval"] = described(
            ("percentile", "lead"), interval, f"{name}: {meaning}, 95% interval"
        )
    return variables


def _rival_scores(name: str, means: Array) -> dict[str, xr.Variable]:
    """From `[lead, part]`: the CRPS and the squared error of persistence, and then of the damped forecast, if any."""
    meanings = {"persistence": "the truth at the start, taken as the forecast", "damped": rivals.DAMPED}
    variables = {}
    for (rival, meaning), crps, squared in zip(meanings.items(), means.T[::2], means.T[1::2], strict=False):
        for key, values in (("crps", crps), ("error", np.sqrt(squared))):
            variables[f"{name}_{rival}_{key}"] = described("lead", values, f"{name}: {key} of {meaning}")
    return variables


def _spectrum(basin: Basin, delivered: xr.DataArray) -> Array:
    psi = delivered.values
    return basin.spectrum(psi if basin.wet is None else basin.checked("streamfunction", psi, len(psi)))


class _Tally:
    """One layer's means over points, by variable, start and lead, in the whole of the water and in each zone."""

    def __init__(self, basin: Basin, starts: int, leads: int, members: int, seed: int) -> None:
        self._zones, self._members = parts.scored_points(basin, SCORED_CELLS), members
        self._random, self._shape = np.random.default_rng(seed), (len(VARIABLES), starts, leads)
        self._means: dict[str, Array] = {}
        self._counts = np.zeros((len(VARIABLES), leads, min(members + 1, RANK_BINS)))

    def add(self, place: tuple[int, int, int], ensemble: Array, truth: Array, of_rivals: Sequence[Array]) -> None:
        values = [*_at_points(ensemble, truth), *of_rivals]
        for zone, points in self._zones.items():
            if zone not in self._means:
                self._means[zone] = np.zeros((*self._shape, len(values)))
            self._means[zone][place] = [each[points].mean() for each in values]
        # A uniform draw within each rank keeps a flat histogram flat for any number of bins.
        position = (ranks(ensemble, truth, self._random) + self._random.random(truth.size)) / (self._members + 1)
        self._counts[place[0], place[2]] += np.histogram(position, self._counts.shape[-1], (0, 1))[0]

    def scores(self, bootstrap: Bootstrap) -> dict[str, xr.Variable]:
        variables: dict[str, xr.Variable] = {}
        for zone, means in self._means.items():
            for name in ["velocity"] if zone else QUANTITIES:
                own, of_rivals = np.split(means[QUANTITIES[name]], [5], axis=-1)
                variables |= _summaries(name + zone, own.mean(axis=0), self._members, bootstrap)
                variables |= _rival_scores(name + zone, of_rivals.mean(axis=(0, 1)))
        for name, indices in QUANTITIES.items():
            histogram = self._counts[indices].sum(axis=0)
            shares, meaning = histogram / histogram.sum(axis=-1, keepdims=True), f"{name}: share of the truth's ranks"
            variables[f"{name}_rank_histogram"] = described(("lead", "rank"), shares, meaning)
        return variables


def _truth_and_rivals(basin: Basin, start: xr.Dataset, climate: Climate | None) -> list[Array]:
    """The truth, and then what `_rival_scores` needs, each `[variable, lead, layer, point]`."""
    truth = np.stack([start[f"{name}_truth"].values for name in VARIABLES], dtype=float)
    change = truth - truth[:, :1]
    damped = rivals.damped_misses(climate, truth, start["lead"].values) if climate else ()
    return [
        basin.interior(field, SCORED_CELLS).reshape(*truth.shape[:2], basin.layer_count, -1)
        for field in (truth, np.abs(change), np.square(change), *damped)
    ]


def score_ensemble(
    merged: xr.Dataset, members_by_start: Sequence[Sequence[str]], bootstrap: Bootstrap, climate: Climate | None = None
) -> xr.Dataset:
    starts, members, leads = (merged.sizes[name] for name in ("start", "member", "lead"))
    basin, spectra = netcdf.basin_of(merged), []
    tallies = [_Tally(basin, starts, leads, members, bootstrap.seed) for _ in range(basin.layer_count)]
    for start, paths in enumerate(members_by_start):
        known, member_spectra = _truth_and_rivals(basin, merged.isel(start=start), climate), []
        for lead, (values, spectrum) in enumerate(_by_lead(basin, paths, leads)):
            member_spectra.append(spectrum)
            for index, layer in np.ndindex(len(VARIABLES), basin.layer_count):
                truth, *of_rivals = (each[index, lead, layer] for each in known)
                tallies[layer].add((index, start, lead), values[index, :, layer].astype(float), truth, of_rivals)
        whole = (_spectrum(basin, merged[f"streamfunction_{part}"][start]) for part in ("mean", "truth"))
        spectra.append([np.array(member_spectra), *whole])

    scores = parts.joined_layers(basin, [xr.Dataset(tally.scores(bootstrap)) for tally in tallies])
    scores["amplitude"] = described((), merged["amplitude"].mean(), "factor on the noise, averaged over starts")
    along = ("lead", *list(basin.axes)[:-2], "wavenumber")
    for name, spectrum in zip(("members", "mean", "truth"), np.mean(spectra, axis=0), strict=True):
        scores[f"spectrum_{name}"] = described(along, spectrum, f"kinetic energy by shell: {name}")
    axes, bins = coordinates(start=merged["start"].values, lead=merged["lead"].values), scores.sizes["rank"]
    axes["rank"] = described("rank", (np.arange(bins) + 0.5) / bins, "rank of the truth, as a share of members + 1")
    axes["wavenumber"] = described("wavenumber", 1 + np.arange(scores.sizes["wavenumber"]), "wavenumber over pi")
    estimator = "scoringrules pwm, equal to the fair estimator"
    return scores.assign_coords(axes | bound_coordinate()).assign_attrs(
        netcdf.describing(basin), crps_estimator=estimator
    )
