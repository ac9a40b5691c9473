"""A filter's means and spreads, its innovations and, where there is a truth, its errors."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.assimilation import alarm
from saltflow.assimilation.state import DIAGNOSTICS
from saltflow.calibration.climate import Climate
from saltflow.calibration.unsmoothing import Unsmoother
from saltflow.files import analyses, netcdf, outlook, unsmoothed
from saltflow.files.product import coordinates, described
from saltflow.model.basin import Basin
from saltflow.model.grid import VARIABLES, Array
from saltflow.observations.records import Observations, joined
from saltflow.verification.misfits import misfits

TruthAt = Callable[[float], tuple[Array, Array] | None]  # the smoothed streamfunction and the unsmoothed flow
_MEANINGS = {
    "mean": "ensemble mean",
    "spread": "ensemble standard deviation",
    "truth": "truth",
    "free_mean": "mean of the free run",
}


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


def _rms(basin: Basin, velocity: Array) -> Array:
    """From `[(u, v), ..., y, x]`: that of one component in open water, for each time and layer that there is."""
    return np.sqrt(basin.interior(np.square(velocity, dtype=float)).mean(axis=(0, -1)))


def _error_and_spread(basin: Basin, members: Array, truth: Array | None) -> tuple[Array, Array]:
    """Of velocity. The spread allows for the error of a finite mean."""
    velocity = basin.velocity(members if truth is None else members - truth)
    spread = (1 + 1 / len(members)) ** 0.5 * _rms(basin, velocity.std(axis=0, ddof=1))
    return np.nan * spread if truth is None else _rms(basin, velocity.mean(axis=0)), spread


def _series(basin: Basin, values: Array, meaning: str) -> xr.Variable:
    return described(("time_ett", *list(basin.axes)[:-2]), values, meaning)


def _one_time(
    unsmoother: Unsmoother, by_run: Sequence[Array], truth: tuple[Array, Array] | None
) -> dict[str, dict[str, Array]]:
    """The smoothed and the unsmoothed statistics, each `[variable, y, x]`."""
    (members, *free), basin = by_run, unsmoother.basin
    fields, flows = _variables(basin, members), unsmoother.flow(members)
    smoothed = {"mean": fields.mean(axis=1), "spread": fields.std(axis=1, ddof=1)}
    itself = {
        "mean": flows.mean(axis=1),
        "uncertainty": unsmoother.uncertainty(flows.var(axis=1, ddof=1), len(members)),
    }
    smoothed["truth"] = _variables(basin, truth[0]) if truth else np.nan * smoothed["mean"]
    itself["truth"] = truth[1] if truth else np.nan * itself["mean"]
    for mean in (run.mean(axis=0, dtype=float) for run in free):
        smoothed["free_mean"], itself["free_mean"] = _variables(basin, mean), unsmoother.flow(mean)
    both = {"smoothed": smoothed, "unsmoothed": itself}
    return {version: {kind: field.astype("f4") for kind, field in parts.items()} for version, parts in both.items()}


def _unsmoothed_series(basin: Basin, flows: Mapping[str, Array]) -> dict[str, xr.Variable]:
    sizes = {"uncertainty": (flows["uncertainty"], "stated uncertainty")}
    for name, kind, meaning in (("error", "mean", "error"), ("free_error", "free_mean", "error of the free run")):
        if kind in flows and "truth" in flows:
            sizes[name] = flows[kind] - flows["truth"], meaning
    return {
        f"velocity_unsmoothed_{name}": _series(basin, _rms(basin, flow[:2]), f"unsmoothed velocity: rms {what}")
        for name, (flow, what) in sizes.items()
    }


def climate_errors(summary: xr.Dataset, smoothed: Climate, itself: Climate) -> dict[str, xr.Variable]:
    """What a filter has to beat: the error of the calibration period's mean. None without a truth."""
    if "u_truth" not in summary:
        return {}
    basin, errors = netcdf.basin_of(summary), {}
    for version, mean in (("", smoothed.mean[VARIABLES.index("u") :]), ("_unsmoothed", itself.mean[:2])):
        truth = np.stack([summary[f"{name}{version}_truth"].values for name in "uv"])
        meaning = f"{version[1:]} velocity: rms error of the calibration period's mean".strip()
        errors[f"velocity{version}_climate_error"] = _series(basin, _rms(basin, truth - mean[:, None]), meaning)
    return errors


def summarise(
    blocks: Sequence[Path], unsmoother: Unsmoother, truth_at: TruthAt, *, free_run: bool, metres: float | None = None
) -> xr.Dataset:
    """`metres` is the sea level that one unit of the top streamfunction stands for."""
    runs, basin = analyses.RUNS[: 1 + free_run], unsmoother.basin
    analysed = np.concatenate([*map(analyses.read_analysis_times, blocks)])
    times, statistics, scores = np.unique(analysed), [], []
    ensembles = [chain(*[analyses.read_members(path, run) for path in blocks]) for run in runs]
    for time, *by_run in zip(times.tolist(), *ensembles, strict=True):
        statistics.append(_one_time(unsmoother, by_run, truth := truth_at(time)))
        scores.append([_error_and_spread(basin, members, truth[0] if truth else None) for members in by_run])
    errors, spreads = np.swapaxes(scores, 0, 2)
    scored = bool(np.isfinite(errors).any())
    smoothed, flows = (
        {kind: np.stack([each[version][kind] for each in statistics], 1) for kind in first if scored or kind != "truth"}
        for version, first in statistics[0].items()
    )
    summary = _fields(basin, smoothed, times).assign(unsmoothed.variables(basin, "time_ett", **flows))
    summary = summary.assign(unsmoothed.unresolved_variables(unsmoother) | _unsmoothed_series(basin, flows))
    for run, error, spread in zip(("analysis", "free"), errors, spreads, strict=False):
        summary[f"velocity_{run}_spread"] = _series(basin, spread, f"rms spread of velocity: {run}")
        if scored:
            summary[f"velocity_{run}_error"] = _series(basin, error, f"rms error of the mean velocity: {run}")

    seen = Observations(**joined([analyses.read_observations(path).columns() for path in blocks]))
    results = {run: joined([analyses.read_results(path, run) for path in blocks]) for run in runs}
    for name, values in joined([analyses.read_results(path, "filter", DIAGNOSTICS) for path in blocks]).items():
        if np.isfinite(values).any():
            summary[name] = described("time_ett", values, DIAGNOSTICS[name])
    if "half_width" in summary:
        summary["taper_length"] = described("time_ett", summary["half_width"], DIAGNOSTICS["half_width"])
    lost = alarm.lost(seen, results["filter"], analysed).astype("i1")
    summary["lost"] = described("time_ett", lost, "1 where the innovations show that the flow is lost")
    return summary.assign(misfits(summary, seen, results, unsmoother, metres))


def summarise_outlook(members: Sequence[Path], unsmoother: Unsmoother) -> xr.Dataset:
    """The statistics of members that are read one at a time."""
    mean = squares = np.zeros(())
    basin = unsmoother.basin
    for count, path in enumerate(members, 1):
        times, psi, vorticity = outlook.read_member(path)
        departure = np.stack([*basin.variables(psi, vorticity).values(), *unsmoother.flow(psi)], dtype=float) - mean
        mean, squares = mean + departure / count, squares + np.square(departure) * (count - 1) / count
    variance, own = squares / (len(members) - 1), slice(len(VARIABLES), None)
    uncertainty = unsmoother.uncertainty(variance[own], len(members))
    flows = unsmoothed.variables(basin, "time_ett", mean=mean[own], uncertainty=uncertainty)
    summary = _fields(basin, {"mean": mean, "spread": np.sqrt(variance)}, times)
    return summary.assign(flows | unsmoothed.unresolved_variables(unsmoother))
