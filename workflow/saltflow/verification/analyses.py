"""A filter's means and spreads, its innovations and, where there is a truth, its errors."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.assimilation import alarm
from saltflow.assimilation.state import DIAGNOSTICS
from saltflow.files import analyses, netcdf, outlook
from saltflow.files.product import coordinates, described
from saltflow.model.basin import Basin
from saltflow.model.grid import VARIABLES, Array
from saltflow.observations.records import VARIABLES as OBSERVED
from saltflow.observations.records import Fate, Observations, joined

TruthAt = Callable[[float, int], Array | None]  # of a time and a number of cells
_MEANINGS = {"mean": "ensemble mean", "spread": "ensemble standard deviation", "truth": "truth"}


def _variables(basin: Basin, streamfunction: Array) -> Array:
    """`[variable, ..., y, x]`."""
    psi = streamfunction.astype(float)
    return np.stack(list(basin.variables(psi, basin.vorticity_of(psi)).values()))


def _fields(basin: Basin, statistics: Mapping[str, Array], times: Array) -> xr.Dataset:
    """From `[variable, time, y, x]` arrays."""
    fields = {
        f"{name}_{kind}": described(("time_ett", *basin.axes), values[index].astype("f4"), f"{name}: {_MEANINGS[kind]}")
        for kind, values in statistics.items()
        for index, name in enumerate(VARIABLES)
    }
    return xr.Dataset(fields, coordinates(time_ett=times, **basin.axes), netcdf.describing(basin))


def _error_and_spread(basin: Basin, members: Array, truth: Array | None) -> tuple[float, float]:
    """Of each component of velocity, at the interior vertices. The spread allows for the error of a finite mean."""
    velocity = basin.velocity(members if truth is None else members - truth)
    spread = math.sqrt((1 + 1 / len(members)) * basin.mean(velocity.var(axis=0, ddof=1)))
    return np.nan if truth is None else math.sqrt(basin.mean(np.square(velocity.mean(axis=0)))), spread


def _innovations(seen: Observations, results: Mapping[str, Mapping[str, Array]]) -> dict[str, xr.Variable]:
    own, (times, cycle) = results["filter"], np.unique(seen.time_ett, return_inverse=True)
    used, aside = own["fate"] == Fate.ASSIMILATED, own["fate"] == Fate.WITHHELD

    def mean(values: Array, chosen: Array) -> Array:
        counts = np.bincount(cycle[chosen], minlength=len(times))
        return np.bincount(cycle[chosen], values[chosen], len(times)) / np.where(counts, counts, np.nan)

    noise = np.hypot(seen.error_std, own["representation_std"])
    sizes = {
        "innovation_rms": (seen.value - own["forecast"], used, "observation minus forecast"),
        "innovation_expected": (np.hypot(noise, own["forecast_spread"]), used, "innovation that the filter expects"),
        "residual_rms": (seen.value - own["analysis"], used, "observation minus analysis"),
        "observation_error": (noise, used, "error of instrument and representation"),
        "withheld_forecast_rms": (seen.value - own["forecast"], aside, "withheld observation minus forecast"),
        "withheld_analysis_rms": (seen.value - own["analysis"], aside, "withheld observation minus analysis"),
        "withheld_expected": (np.hypot(noise, own["analysis_spread"]), aside, "expected misfit where withheld"),
    }
    if "free" in results:
        sizes["withheld_free_rms"] = (
            seen.value - results["free"]["forecast"],
            aside,
            "withheld observation minus free run",
        )
    series = {"assimilated": described("time_ett", np.bincount(cycle, used).astype("i4"), "observations assimilated")}
    is_psi = seen.variable == OBSERVED.index("streamfunction")
    for quantity, of_kind in {"velocity": ~is_psi, "streamfunction": is_psi}.items():
        if (used & of_kind).any():
            bias = mean(seen.value - own["forecast"], used & of_kind)
            series[f"{quantity}_innovation_mean"] = described("time_ett", bias, f"{quantity}: mean innovation")
        for name, (values, chosen, meaning) in sizes.items():
            if (chosen := chosen & of_kind).any():
                rms = np.sqrt(mean(np.square(np.where(chosen, values, 0)), chosen))
                series[f"{quantity}_{name}"] = described("time_ett", rms, f"{quantity}: rms {meaning}")
    return series


def _sites(seen: Observations) -> dict[str, xr.Variable]:
    cycle = np.unique(seen.time_ett, return_inverse=True)[1]
    cycle, x, y, withheld = np.unique([cycle, seen.x, seen.y, seen.fate], axis=1)
    return {
        "site_cycle": described("site", cycle.astype("i4"), "index of the time at which a place was observed"),
        "site_x": described("site", x, "x of that place"),
        "site_y": described("site", y, "y of that place"),
        "site_withheld": described("site", withheld.astype("i1"), "1 if it was withheld from the filter"),
    }


def summarise(blocks: Sequence[Path], truth_at: TruthAt, *, free_run: bool) -> xr.Dataset:
    runs, basin = analyses.RUNS[: 1 + free_run], netcdf.read_basin(blocks[0])
    seen = Observations(**joined([analyses.read_observations(path).columns() for path in blocks]))
    times, statistics, scores = np.unique(seen.time_ett), [], []
    ensembles = [chain(*(analyses.read_members(path, run) for path in blocks)) for run in runs]
    for time, *by_run in zip(times.tolist(), *ensembles, strict=True):
        fields, truth = _variables(basin, by_run[0]), truth_at(time, basin.cells)
        true_fields = np.full_like(fields[:, 0], np.nan) if truth is None else _variables(basin, truth)
        statistics.append(np.array([fields.mean(axis=1), fields.std(axis=1, ddof=1), true_fields], dtype="f4"))
        scores.append([_error_and_spread(basin, members, truth) for members in by_run])
    errors, spreads = np.transpose(scores)
    scored = bool(np.isfinite(errors).any())
    by_kind = dict(zip(list(_MEANINGS)[: 2 + scored], np.stack(statistics, axis=2), strict=False))
    summary = _fields(basin, by_kind, times)
    for run, error, spread in zip(("analysis", "free"), errors, spreads, strict=False):
        summary[f"velocity_{run}_spread"] = described("time_ett", spread, f"rms spread of velocity: {run}")
        if scored:
            summary[f"velocity_{run}_error"] = described("time_ett", error, f"rms error of the mean velocity: {run}")

    results = {run: joined([analyses.read_results(path, run) for path in blocks]) for run in runs}
    for name, values in joined([analyses.read_results(path, "filter", DIAGNOSTICS) for path in blocks]).items():
        if np.isfinite(values).any():
            summary[name] = described("time_ett", values, DIAGNOSTICS[name])
    lost = alarm.lost(seen, results["filter"]).astype("i1")
    summary["lost"] = described("time_ett", lost, "1 where the innovations show that the flow is lost")
    return summary.assign(_innovations(seen, results) | _sites(seen))


def summarise_outlook(members: Sequence[Path]) -> xr.Dataset:
    """The mean and spread of members that are read one at a time."""
    mean = squares = np.zeros(())
    basin = netcdf.read_basin(members[0])
    for count, path in enumerate(members, 1):
        times, psi, vorticity = outlook.read_member(path)
        departure = np.stack(list(basin.variables(psi, vorticity).values()), dtype=float) - mean
        mean, squares = mean + departure / count, squares + np.square(departure) * (count - 1) / count
    return _fields(basin, {"mean": mean, "spread": np.sqrt(squares / (len(members) - 1))}, times)
