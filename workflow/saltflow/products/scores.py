"""An ensemble's scores by lead: its members against the smoothed record, and its unsmoothed flow against the record."""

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
from saltflow.products.bootstrap import Bootstrap, bound_coordinate, ratio, with_interval
from saltflow.products.variables import FLOW, PURE, coordinates, described, numbering, smoothed, unsmoothed_flow

SCORED_CELLS = 64  # finer grids are scored on a subgrid of this size
RANK_BINS = 25
QUANTITIES = {name: [index] for index, name in enumerate(VARIABLES)} | {"velocity": [2, 3]}
_HELD_VALUES = 5e7
_PERSISTENCE = "the flow at the start, taken as the forecast"
_UNSMOOTHED_QUANTITIES = {name: [index] for index, name in enumerate(UNSMOOTHED)} | {"velocity": [0, 1]}
_SPECTRA = {"members": "members", "mean": "ensemble mean", "truth": "smoothed record"}
_Randoms = dict[tuple[int, ...], np.random.Generator]  # by layer


@dataclass(frozen=True)
class _Score:
    """A function of means over points and starts."""

    meaning: str
    function: Callable[..., Array]
    means: tuple[str, ...]  # the names of its arguments
    is_pure: bool = False  # or else it has the dimension of what is scored
    most: float = np.inf  # that its interval may reach


def _root_of_ratio(numerator: Array, denominator: Array) -> Array:
    return np.sqrt(ratio(numerator, denominator))


def _share(meaning: str, mean: str) -> _Score:
    return _Score(f"share of points with {meaning}", np.asarray, (mean,), is_pure=True, most=1)


_OF_BASELINES = {
    "persistence_crps": _Score(f"CRPS of {_PERSISTENCE}", np.asarray, ("persistence_crps",)),
    "persistence_error": _Score(f"error of {_PERSISTENCE}", np.sqrt, ("persistence_squared",)),
    "damped_crps": _Score(f"CRPS of {baselines.DAMPED}", np.asarray, ("damped_crps",)),
    "damped_error": _Score(f"error of {baselines.DAMPED}", np.sqrt, ("damped_squared",)),
}
_SCORES = _OF_BASELINES | {
    "crps": _Score("fair CRPS", np.asarray, ("crps",)),
    "error": _Score("root mean square error of the ensemble mean", np.sqrt, ("squared",)),
    "spread": _Score("root mean ensemble variance", np.sqrt, ("variance",)),
    "spread_over_error": _Score("spread over error", _root_of_ratio, ("inflated", "squared"), is_pure=True),
    "coverage": _share("the smoothed record within one standard deviation", "covered"),
    "range_coverage": _share("the smoothed record within the members' range", "inside"),
}
_UNSMOOTHED_SCORES = _OF_BASELINES | {
    "crps": _Score("CRPS of a normal law with the stated uncertainty", np.asarray, ("crps",)),
    "error": _Score("root mean square error", np.sqrt, ("squared",)),
    "uncertainty": _Score("root mean square of the stated uncertainty", np.sqrt, ("variance",)),
    "uncertainty_over_error": _Score("uncertainty over error", _root_of_ratio, ("variance", "squared"), is_pure=True),
    "coverage": _share("the record within the uncertainty", "covered"),
}


def fair_crps(members: Array, truth: Array) -> Array:
    """The fair CRPS of `[member, point]`. The estimator "pwm" equals "fair", but sorts in place of taking all pairs."""
    return np.asarray(
        scoringrules.crps_ensemble(np.zeros_like(truth), (members - truth).T, estimator="pwm", backend="numpy")
    )


def ranks(members: Array, truth: Array, random: np.random.Generator) -> Array:
    """How many members lie below `truth`, with ties broken at random."""
    return (members < truth).sum(axis=0) + random.integers((members == truth).sum(axis=0) + 1)


def _by_lead(basin: Basin, paths: Sequence[str], leads: int) -> Iterator[tuple[Array, Array]]:
    """For each lead, `[member, variable, (layer,) point]` and the members' mean spectrum. Reads as many as fit."""
    points = basin.interior(np.zeros((len(VARIABLES), *basin.shape)), SCORED_CELLS)
    at_once = max(1, int(_HELD_VALUES // (len(paths) * points.size)))
    for first in range(0, leads, at_once):
        count, spectra = min(at_once, leads - first), np.zeros(())
        values = np.empty((count, len(paths), *points.shape), dtype="f4")
        for member, path in enumerate(paths):
            psi, vorticity = particle.read_fields(Path(path), slice(first, first + count))
            for index, field in enumerate(basin.variables(psi, vorticity).values()):
                values[:, member, index] = basin.interior(field, SCORED_CELLS)
            spectra = spectra + basin.spectrum(psi) / len(paths)
        yield from zip(values, spectra, strict=True)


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


def _zone_means(basin: Basin, most: int, at_points: Mapping[str, Array]) -> xr.Dataset:
    """From `[variable, lead, (layer,) point]`, on the lattice of `basin.interior(field, most)`."""
    zones, along = parts.scored_points(basin, most), ("zone", "variable", "lead", *parts.layer_axis(basin))
    means = {part: [values[..., at].mean(axis=-1) for at in zones.values()] for part, values in at_points.items()}
    return xr.Dataset({part: (along, values) for part, values in means.items()}, {"zone": list(zones)})


def _scores(by_start: Sequence[xr.Dataset], bootstrap: Bootstrap, *, is_smoothed: bool) -> dict[str, xr.Variable]:
    """From each start's `_zone_means`. Only velocity is scored by zone."""
    scores, quantities = (_SCORES, QUANTITIES) if is_smoothed else (_UNSMOOTHED_SCORES, _UNSMOOTHED_QUANTITIES)
    means = xr.concat(by_start, "start")
    variables: dict[str, xr.Variable] = {}
    for zone in means["zone"].values.tolist():
        for name in ["velocity"] if zone else quantities:
            own = means.sel(zone=zone).isel(variable=quantities[name]).mean("variable", skipna=False)
            stem, along = name + zone if is_smoothed else f"{name}{zone}_unsmoothed", tuple(map(str, own["crps"].dims))
            for key, score in scores.items():
                if score.means[0] not in own:  # there is no statistical forecast without a climate
                    continue
                value, interval = bootstrap.estimate(score.function, *(own[part].values for part in score.means))
                estimate, quantity = (value, np.minimum(interval, score.most)), PURE if score.is_pure else FLOW[name]
                if is_smoothed:
                    quantity = smoothed(stem, key, quantity)
                variables |= with_interval(f"{stem}_{key}", along[1:], estimate, f"{stem}: {score.meaning}", quantity)
            if is_smoothed:
                quantity = smoothed(stem, "crps_by_start", FLOW[name])
                variables[f"{stem}_crps_by_start"] = described(along, own["crps"], f"{stem}: fair CRPS", quantity)
    return variables


def _one_start(
    basin: Basin, start: xr.Dataset, paths: Sequence[str], climate: Climate | None, randoms: _Randoms
) -> tuple[xr.Dataset, Array, Array]:
    """Its `_zone_means`, its counts of ranks, and the spectra of its members, their mean and the smoothed record."""
    # Rounded as the members are, so that an exact start ties with it.
    whole = np.stack([start[f"{name}_truth"].values for name in VARIABLES], dtype="f4").astype(float)
    truth, bins = basin.interior(whole, SCORED_CELLS), min(len(paths) + 1, RANK_BINS)
    fields: dict[str, Array] = defaultdict(lambda: np.empty(truth.shape))
    for part, values in baselines.misses(whole, start["lead"].values, climate).items():
        fields[part] = basin.interior(values, SCORED_CELLS)
    counts, of_members = np.empty((*truth.shape[:-1], bins)), []
    for lead, (held, spectrum) in enumerate(_by_lead(basin, paths, start.sizes["lead"])):
        of_members.append(spectrum)
        for variable, *layer in np.ndindex(held.shape[1:-1]):
            here, random = (variable, lead, *layer), randoms[tuple(layer)]
            members = held[:, variable, *layer].astype(float)
            for part, values in _at_points(members, truth[here]).items():
                fields[part][here] = values
            # A uniform draw within each rank keeps a flat histogram flat for any number of bins.
            position = ranks(members, truth[here], random) + random.random(truth.shape[-1])
            counts[here] = np.histogram(position / (len(paths) + 1), bins, (0, 1))[0]
    flows = [start[f"streamfunction_{part}"].values for part in ("mean", "truth")]
    if basin.wet is not None:
        flows = [basin.checked("streamfunction", psi, len(psi)) for psi in flows]
    return _zone_means(basin, SCORED_CELLS, fields), counts, np.array([of_members, *map(basin.spectrum, flows)])


def score_ensemble(
    merged: xr.Dataset, members_by_start: Sequence[Sequence[str]], bootstrap: Bootstrap, climate: Climate | None = None
) -> xr.Dataset:
    basin = netcdf.basin_of(merged)
    randoms: _Randoms = defaultdict(lambda: np.random.default_rng(bootstrap.seed))
    starts = (
        _one_start(basin, merged.isel(start=k), each, climate, randoms) for k, each in enumerate(members_by_start)
    )
    means, counts, spectra = zip(*starts, strict=True)
    scores, along = xr.Dataset(_scores(means, bootstrap, is_smoothed=True)), ("lead", *parts.layer_axis(basin))
    for name, indices in QUANTITIES.items():
        histogram, meaning = sum(counts)[indices].sum(axis=0), f"{name}: share of the smoothed record's ranks"
        shares = histogram / histogram.sum(axis=-1, keepdims=True)
        scores[f"{name}_rank_histogram"] = described((*along, "rank"), shares, meaning, smoothed(name, "ranks", PURE))
    for (name, flow), spectrum in zip(_SPECTRA.items(), np.mean(spectra, axis=0), strict=True):
        meaning = f"kinetic energy by shell: {flow}"
        scores[f"spectrum_{name}"] = described((*along, "wavenumber"), spectrum, meaning, FLOW["energy"])
    scores["amplitude"] = described((), merged["amplitude"].mean(), "factor on the noise, averaged over starts", PURE)
    axes, bins = coordinates(**{name: merged[name].values for name in ("start", *along)}), scores.sizes["rank"]
    axes |= numbering("rank", (np.arange(bins) + 0.5) / bins, "rank of the smoothed record, from 0 to 1")
    axes |= numbering("wavenumber", 1 + np.arange(scores.sizes["wavenumber"]), "wavenumber over pi")
    attributes = netcdf.describing(basin) | {"crps_estimator": "scoringrules pwm, equal to the fair estimator"}
    return scores.assign_coords(axes | bound_coordinate()).assign_attrs(attributes)


def score_unsmoothed(merged: xr.Dataset, climate: Climate, bootstrap: Bootstrap) -> xr.Dataset:
    basin, means, by_patch = netcdf.basin_of(merged), [], []
    patches = baselines.patches(*basin.interior(basin.vertices))
    for index in range(merged.sizes["start"]):
        start = merged.isel(start=index)
        mean, deviation, truth = (unsmoothed_flow(start, kind) for kind in ("mean", "uncertainty", "truth"))
        error = mean - truth
        fields = {"crps": baselines.gaussian_crps(error, deviation), "squared": error**2, "variance": deviation**2}
        fields |= {"covered": abs(error) <= deviation} | baselines.misses(truth, start["lead"].values, climate)
        fields = {part: basin.interior(values) for part, values in fields.items()}
        means.append(_zone_means(basin, max(basin.shape), fields))
        velocities = (fields[part][_UNSMOOTHED_QUANTITIES["velocity"]] for part in ("squared", "damped_squared"))
        by_patch.append([[each[..., patch].sum(axis=(0, -1)) for patch in patches] for each in velocities])
    own, damped = np.swapaxes(by_patch, 0, 1)
    estimate, along = baselines.error_ratio(own, damped, bootstrap), ("lead", *parts.layer_axis(basin))
    meaning = f"unsmoothed velocity: error over that of {baselines.DAMPED}"
    ratios = with_interval("velocity_unsmoothed_damped_ratio", along, estimate, meaning, PURE)
    return xr.Dataset(_scores(means, bootstrap, is_smoothed=False) | ratios)
