"""Scores of an ensemble by lead: the smoothed members against the truth, and the unsmoothed flow against the record."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scoringrules
import xarray as xr

from saltflow.calibration.climate import Climate
from saltflow.calibration.unsmoothing import UNSMOOTHED
from saltflow.files import netcdf, particle
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import VARIABLES, Array
from saltflow.products import baselines, parts
from saltflow.products.bootstrap import Bootstrap, bound_coordinate, ratio
from saltflow.products.variables import (
    FLOW,
    PURE,
    Quantity,
    coordinates,
    described,
    numbering,
    smoothed,
    unsmoothed_flow,
)

SCORED_CELLS = 64  # finer grids are scored on a subgrid of this size
RANK_BINS = 25
QUANTITIES = {name: [index] for index, name in enumerate(VARIABLES)} | {"velocity": [2, 3]}
_HELD_VALUES = 5e7
_PERSISTS = "at the start, taken as the forecast"
_UNSMOOTHED_QUANTITIES = {name: [index] for index, name in enumerate(UNSMOOTHED)} | {"velocity": [0, 1]}


@dataclass(frozen=True)
class _Score:
    """A function of means over points and starts."""

    meaning: str
    function: Callable[..., Array]
    means: tuple[str, ...]  # the names of its arguments
    is_pure: bool = False  # or else it has the dimension of what is scored
    most: float = np.inf

    def estimate(self, means: Mapping[str, Array], bootstrap: Bootstrap) -> tuple[Array, Array]:
        value, interval = bootstrap.estimate(self.function, *(means[name] for name in self.means))
        return value, np.minimum(interval, self.most)


def _root_of_ratio(numerator: Array, denominator: Array) -> Array:
    return np.sqrt(ratio(numerator, denominator))


def _share(meaning: str, mean: str) -> _Score:
    return _Score(f"share of points with {meaning}", np.asarray, (mean,), is_pure=True, most=1)


_SCORES = {
    "crps": _Score("fair CRPS", np.asarray, ("crps",)),
    "error": _Score("root mean square error of the ensemble mean", np.sqrt, ("squared",)),
    "spread": _Score("root mean ensemble variance", np.sqrt, ("variance",)),
    "spread_over_error": _Score("spread over error", _root_of_ratio, ("inflated", "squared"), is_pure=True),
    "coverage": _share("the truth within one standard deviation", "covered"),
    "range_coverage": _share("the truth within the members' range", "inside"),
}
_UNSMOOTHED_SCORES = {
    "crps": _Score("CRPS of a normal law with the stated uncertainty", np.asarray, ("crps",)),
    "error": _Score("root mean square error", np.sqrt, ("squared",)),
    "uncertainty": _Score("root mean square of the stated uncertainty", np.sqrt, ("variance",)),
    "uncertainty_over_error": _Score("uncertainty over error", _root_of_ratio, ("variance", "squared"), is_pure=True),
    "coverage": _share("the record within the uncertainty", "covered"),
    "persistence_crps": _Score(f"CRPS of the record {_PERSISTS}", np.asarray, ("persistence_crps",)),
    "persistence_error": _Score(f"error of the record {_PERSISTS}", np.sqrt, ("persistence_squared",)),
    "damped_crps": _Score(f"CRPS of {baselines.DAMPED}", np.asarray, ("damped_crps",)),
    "damped_error": _Score(f"error of {baselines.DAMPED}", np.sqrt, ("damped_squared",)),
}
_BASELINES = {"persistence": f"the truth {_PERSISTS}", "damped": baselines.DAMPED}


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


def _at_points(members: Array, truth: Array) -> dict[str, Array]:
    """What the smoothed scores are means of."""
    squared, variance = (members.mean(axis=0) - truth) ** 2, members.var(axis=0, ddof=1)
    return {
        "crps": fair_crps(members, truth),
        "squared": squared,
        "variance": variance,
        "inflated": variance * (len(members) + 1) / len(members),  # what a reliable ensemble of this size has as error
        "covered": squared <= variance,
        "inside": (members.min(axis=0) <= truth) & (truth <= members.max(axis=0)),
    }


def _of_baselines(truth: Array, leads: Array, climate: Climate | None) -> dict[str, Array]:
    """What the baselines' scores are means of, each `[variable, lead, ..., y, x]` as `truth` is."""
    change = truth - truth[:, :1]
    fields = {"persistence_crps": np.abs(change), "persistence_squared": np.square(change)}
    if climate:
        fields["damped_crps"], fields["damped_squared"] = baselines.damped_misses(climate, truth, leads)
    return fields


def _with_interval(
    key: str, value: Array, interval: Array, meaning: str, quantity: Quantity, of_interval: Quantity | None = None
) -> dict[str, xr.Variable]:
    bounds = described(("percentile", "lead"), interval, f"{meaning}, 95% interval", of_interval or quantity)
    return {key: described("lead", value, meaning, quantity), f"{key}_interval": bounds}


def _smoothed_scores(name: str, zone: str, means: Mapping[str, Array], bootstrap: Bootstrap) -> dict[str, xr.Variable]:
    """From means over the points of a zone, each `[start, lead]`."""
    stem = name + zone

    def of(key: str, quantity: Quantity = FLOW[name]) -> Quantity:
        return smoothed(stem, key, quantity)

    by_start = described(("start", "lead"), means["crps"], f"{stem}: fair CRPS", of("crps_by_start"))
    variables = {f"{stem}_crps_by_start": by_start}
    for key, score in _SCORES.items():
        quantity, meaning = PURE if score.is_pure else FLOW[name], f"{stem}: {score.meaning}"
        value, interval = score.estimate(means, bootstrap)
        quantities = of(key, quantity), of(f"{key}_interval", quantity)
        variables |= _with_interval(f"{stem}_{key}", value, interval, meaning, *quantities)
    for baseline, meaning in _BASELINES.items():
        if f"{baseline}_crps" in means:
            crps, squared = (means[f"{baseline}_{part}"].mean(axis=0) for part in ("crps", "squared"))
            for key, values in (("crps", crps), ("error", np.sqrt(squared))):
                said, quantity = f"{stem}: {key} of {meaning}", of(f"{baseline}_{key}")
                variables[f"{stem}_{baseline}_{key}"] = described("lead", values, said, quantity)
    return variables


def _spectrum(basin: Basin, delivered: xr.DataArray) -> Array:
    psi = delivered.values
    return basin.spectrum(psi if basin.wet is None else basin.checked("streamfunction", psi, len(psi)))


class _Tally:
    """One layer's means over points, by variable, start and lead, in the whole of the water and in each zone."""

    def __init__(self, basin: Basin, starts: int, leads: int, members: int, seed: int) -> None:
        self._zones, self._members = parts.scored_points(basin, SCORED_CELLS), members
        self._random = np.random.default_rng(seed)
        self._means: dict[str, dict[str, Array]] = {
            zone: defaultdict(lambda: np.zeros((len(VARIABLES), starts, leads))) for zone in self._zones
        }
        self._counts = np.zeros((len(VARIABLES), leads, min(members + 1, RANK_BINS)))

    def add(self, place: tuple[int, int, int], ensemble: Array, truth: Array, of_baselines: dict[str, Array]) -> None:
        for name, values in (_at_points(ensemble, truth) | of_baselines).items():
            for zone, points in self._zones.items():
                self._means[zone][name][place] = values[points].mean()
        # A uniform draw within each rank keeps a flat histogram flat for any number of bins.
        position = (ranks(ensemble, truth, self._random) + self._random.random(truth.size)) / (self._members + 1)
        self._counts[place[0], place[2]] += np.histogram(position, self._counts.shape[-1], (0, 1))[0]

    def scores(self, bootstrap: Bootstrap) -> dict[str, xr.Variable]:
        variables: dict[str, xr.Variable] = {}
        for zone, means in self._means.items():
            for name in ["velocity"] if zone else QUANTITIES:
                own = {part: values[QUANTITIES[name]].mean(axis=0) for part, values in means.items()}
                variables |= _smoothed_scores(name, zone, own, bootstrap)
        for name, indices in QUANTITIES.items():
            histogram = self._counts[indices].sum(axis=0)
            shares, meaning = histogram / histogram.sum(axis=-1, keepdims=True), f"{name}: share of the truth's ranks"
            variables[f"{name}_rank_histogram"] = described(
                ("lead", "rank"), shares, meaning, smoothed(name, "ranks", PURE)
            )
        return variables


def _truth_and_baselines(basin: Basin, start: xr.Dataset, climate: Climate | None) -> dict[str, Array]:
    """Each `[variable, lead, layer, point]`."""
    truth = np.stack([start[f"{name}_truth"].values for name in VARIABLES], dtype=float)
    fields = {"truth": truth} | _of_baselines(truth, start["lead"].values, climate)
    shape = (*truth.shape[:2], basin.layer_count, -1)
    return {name: basin.interior(field, SCORED_CELLS).reshape(shape) for name, field in fields.items()}


def score_ensemble(
    merged: xr.Dataset, members_by_start: Sequence[Sequence[str]], bootstrap: Bootstrap, climate: Climate | None = None
) -> xr.Dataset:
    starts, members, leads = (merged.sizes[name] for name in ("start", "member", "lead"))
    basin, spectra = netcdf.basin_of(merged), []
    tallies = [_Tally(basin, starts, leads, members, bootstrap.seed) for _ in range(basin.layer_count)]
    for start, paths in enumerate(members_by_start):
        known, member_spectra = _truth_and_baselines(basin, merged.isel(start=start), climate), []
        for lead, (values, spectrum) in enumerate(_by_lead(basin, paths, leads)):
            member_spectra.append(spectrum)
            for index, layer in np.ndindex(len(VARIABLES), basin.layer_count):
                here = {name: field[index, lead, layer] for name, field in known.items()}
                truth = here.pop("truth")
                tallies[layer].add((index, start, lead), values[index, :, layer].astype(float), truth, here)
        whole = (_spectrum(basin, merged[f"streamfunction_{part}"][start]) for part in ("mean", "truth"))
        spectra.append([np.array(member_spectra), *whole])

    scores = parts.joined_layers(basin, [xr.Dataset(tally.scores(bootstrap)) for tally in tallies])
    scores["amplitude"] = described((), merged["amplitude"].mean(), "factor on the noise, averaged over starts", PURE)
    along = ("lead", *list(basin.axes)[:-2], "wavenumber")
    for name, spectrum in zip(("members", "mean", "truth"), np.mean(spectra, axis=0), strict=True):
        scores[f"spectrum_{name}"] = described(along, spectrum, f"kinetic energy by shell: {name}", FLOW["energy"])
    axes, bins = coordinates(start=merged["start"].values, lead=merged["lead"].values), scores.sizes["rank"]
    axes |= numbering("rank", (np.arange(bins) + 0.5) / bins, "rank of the truth, as a share of members + 1")
    axes |= numbering("wavenumber", 1 + np.arange(scores.sizes["wavenumber"]), "wavenumber over pi")
    estimator = "scoringrules pwm, equal to the fair estimator"
    return scores.assign_coords(axes | bound_coordinate()).assign_attrs(
        netcdf.describing(basin), crps_estimator=estimator
    )


def _unsmoothed_at_points(basin: Basin, start: xr.Dataset, climate: Climate) -> dict[str, Array]:
    """What the scores are means of, each `[variable, lead, point]`, in open water."""
    mean, deviation, truth = (unsmoothed_flow(start, kind) for kind in ("mean", "uncertainty", "truth"))
    error = mean - truth
    fields = {"crps": baselines.gaussian_crps(error, deviation), "squared": error**2, "variance": deviation**2}
    fields |= {"covered": abs(error) <= deviation} | _of_baselines(truth, start["lead"].values, climate)
    return {name: basin.interior(field) for name, field in fields.items()}


def _unsmoothed_layer(basin: Basin, merged: xr.Dataset, climate: Climate, bootstrap: Bootstrap) -> xr.Dataset:
    zones, patches = parts.scored_points(basin, max(basin.shape)), baselines.patches(*basin.interior(basin.vertices))
    by_start, by_patch = [], []
    for start in range(merged.sizes["start"]):
        values = _unsmoothed_at_points(basin, merged.isel(start=start), climate)
        by_start.append({zone: [each[..., at].mean(axis=-1) for each in values.values()] for zone, at in zones.items()})
        velocities = (values[name][_UNSMOOTHED_QUANTITIES["velocity"]] for name in ("squared", "damped_squared"))
        by_patch.append([[each[..., patch].sum(axis=(0, 2)) for patch in patches] for each in velocities])
    variables: dict[str, xr.Variable] = {}
    for zone in zones:
        means = np.stack([each[zone] for each in by_start], axis=2)  # [part, variable, start, lead]
        for name in ["velocity"] if zone else _UNSMOOTHED_QUANTITIES:
            named = dict(zip(values, means[:, _UNSMOOTHED_QUANTITIES[name]].mean(axis=1), strict=True))
            for key, score in _UNSMOOTHED_SCORES.items():
                meaning, quantity = f"unsmoothed {name}{zone}: {score.meaning}", PURE if score.is_pure else FLOW[name]
                value, interval = score.estimate(named, bootstrap)
                variables |= _with_interval(f"{name}{zone}_unsmoothed_{key}", value, interval, meaning, quantity)
    own, damped = np.swapaxes(by_patch, 0, 1)
    value, interval = baselines.error_ratio(own, damped, bootstrap)
    meaning = f"unsmoothed velocity: error over that of {baselines.DAMPED}"
    return xr.Dataset(variables | _with_interval("velocity_unsmoothed_damped_ratio", value, interval, meaning, PURE))


def score_unsmoothed(merged: xr.Dataset, climate: Climate, bootstrap: Bootstrap) -> xr.Dataset:
    basin = netcdf.basin_of(merged)
    layers = [
        _unsmoothed_layer(basin, layer, climate[:, index] if basin.layers else climate, bootstrap)
        for index, layer in enumerate(parts.each_layer(merged))
    ]
    return parts.joined_layers(basin, layers)
