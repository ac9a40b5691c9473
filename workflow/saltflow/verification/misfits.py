"""A filter against its observations: row by row, and by the time of the analysis that took each."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from saltflow.calibration.unsmoothing import Unsmoother, interpolated
from saltflow.files import unsmoothed
from saltflow.files.product import described
from saltflow.model.grid import Array
from saltflow.observations.records import HEIGHT, STREAMFUNCTION, Fate, Observations

Results = Mapping[str, Mapping[str, Array]]  # by run, what it stored for each observation
_SAME_TIME_ETT = 1e-7
_OF_ROWS = {
    "observed": "observed value",
    "error_std": "standard deviation of the instrument's error",
    "forecast": "the filter's own reading of its members' mean, before the analysis",
    "forecast_expected": "innovation that the filter expects",
    "forecast_spread": "standard deviation of the members, before the analysis",
    "analysis": "the filter's own reading of its members' mean, after the analysis",
    "unsmoothed_mean": "where withheld, the unsmoothed estimate, interpolated linearly",
    "unsmoothed_uncertainty": "where withheld, its uncertainty, interpolated linearly",
    "unsmoothed_free_mean": "where withheld, the free run's unsmoothed mean, interpolated linearly",
}


def cycles_of(seen: Observations, times: Array) -> Array:
    """For each observation, the index of the first analysis that is not before it."""
    return np.minimum(np.searchsorted(times, seen.time_ett - _SAME_TIME_ETT), len(times) - 1)


def _quantities(seen: Observations) -> dict[str, Array]:
    kinds = {"velocity": seen.variable < STREAMFUNCTION, "streamfunction": seen.variable == STREAMFUNCTION}
    return {name: chosen for name, chosen in (kinds | {"sea_level": seen.variable == HEIGHT}).items() if chosen.any()}


def read_withheld(flow: Array, times: Array, seen: Observations, unsmoother: Unsmoother) -> Array:
    """A delivered `[variable, time, y, x]` as a user would read it at each withheld row: linearly in x, y and time.

    NaN for other rows, and before the first time.
    """
    cycles, values = cycles_of(seen, times), np.full(len(seen), np.nan)
    wanted = np.flatnonzero((seen.fate == Fate.WITHHELD) & (seen.time_ett > times[0] - _SAME_TIME_ETT))
    wanted = wanted[np.argsort(cycles[wanted], kind="stable")]
    found, firsts = np.unique(cycles[wanted], return_index=True)
    for cycle, chosen in zip(found, np.split(wanted, firsts[1:]), strict=False):
        rows, pair = seen[chosen], [max(cycle - 1, 0), cycle]
        read = interpolated(unsmoother.basin, flow[:, pair], np.stack([rows.x, rows.y]), unsmoother.height)
        read = read.reshape(*read.shape[:2], -1, len(rows))  # [variable, time, layer, row]
        before, after = read[rows.component, :, rows.layer, np.arange(len(rows))].T
        values[chosen] = before + np.interp(rows.time_ett, times[pair], [0, 1]) * (after - before)
    return values


def _series(seen: Observations, times: Array, results: Results, read: Mapping[str, Array]) -> dict[str, xr.Variable]:
    own, cycle = results["filter"], cycles_of(seen, times)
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
    misfit, expected = seen.value - read["mean"], np.hypot(seen.error_std, read["uncertainty"])
    sizes["withheld_unsmoothed_rms"] = misfit, aside, "withheld observation minus the unsmoothed estimate"
    sizes["withheld_unsmoothed_expected"] = expected, aside, "error of that estimate and of the instrument, as stated"
    if "free" in results:
        misfit = seen.value - results["free"]["forecast"]
        sizes["withheld_free_rms"] = misfit, aside, "withheld observation minus free run"
    counts = np.bincount(cycle, used, len(times)).astype("i4")
    series = {"assimilated": described("time_ett", counts, "observations assimilated")}
    for quantity, of_kind in _quantities(seen).items():
        if (used & of_kind).any():
            bias = mean(seen.value - own["forecast"], used & of_kind)
            series[f"{quantity}_innovation_mean"] = described("time_ett", bias, f"{quantity}: mean innovation")
        for name, (values, chosen, meaning) in sizes.items():
            if (chosen := chosen & of_kind & np.isfinite(values)).any():
                rms = np.sqrt(mean(np.square(values), chosen))
                series[f"{quantity}_{name}"] = described("time_ett", rms, f"{quantity}: rms {meaning}")
    return series


def _rows(seen: Observations, own: Mapping[str, Array], read: Mapping[str, Array]) -> dict[str, xr.Variable]:
    rows = {
        "row_time_ett": described("row", seen.time_ett, "time of the observation, in eddy turnover times"),
        "row_x": described("row", seen.x, "x of the observation"),
        "row_y": described("row", seen.y, "y of the observation"),
        "row_variable": described(
            "row", seen.variable.astype("i1"), "0 for u, 1 for v, 2 for the streamfunction, 3 for sea level"
        ),
        "row_fate": described("row", own["fate"].astype("i1"), "0 if assimilated, 1 if withheld, 5 if a gross outlier"),
    }
    expected = np.hypot(np.hypot(seen.error_std, own["representation_std"]), own["forecast_spread"])
    columns = {**own, "observed": seen.value, "error_std": seen.error_std, "forecast_expected": expected}
    columns |= {f"unsmoothed_{kind}": values for kind, values in read.items()}
    for quantity, of_kind in _quantities(seen).items():
        for name in filter(columns.__contains__, _OF_ROWS):
            values = np.where(of_kind, columns[name], np.nan).astype("f4")
            rows[f"{quantity}_row_{name}"] = described("row", values, f"{quantity}: {_OF_ROWS[name]}")
    return rows


def _sites(seen: Observations, times: Array) -> dict[str, xr.Variable]:
    cycle, x, y, withheld = np.unique([cycles_of(seen, times), seen.x, seen.y, seen.fate], axis=1)
    return {
        "site_cycle": described("site", cycle.astype("i4"), "index of the time at which a place was observed"),
        "site_x": described("site", x, "x of that place"),
        "site_y": described("site", y, "y of that place"),
        "site_withheld": described("site", withheld.astype("i1"), "1 if it was withheld from the filter"),
    }


def _in_metres(name: str, variable: xr.Variable, metres: float) -> xr.Variable:
    """South of the equator `metres` is negative, which must not turn a size negative."""
    factor = metres if name.endswith(("_observed", "_forecast", "_analysis", "_mean")) else abs(metres)
    return xr.Variable(variable.dims, factor * variable.values, variable.attrs | {"units": "m"})


def misfits(
    summary: xr.Dataset, seen: Observations, results: Results, unsmoother: Unsmoother, metres: float | None = None
) -> dict[str, xr.Variable]:
    """`summary` holds the unsmoothed fields as they are delivered. `metres` turns a streamfunction into sea level."""
    times, kinds = summary["time_ett"].values, ("mean", "uncertainty", *["free_mean"] * ("free" in results))
    read = {kind: read_withheld(unsmoothed.stacked(summary, kind), times, seen, unsmoother) for kind in kinds}
    for run, kind in zip(results, ("mean", "free_mean"), strict=False):
        read[kind] += results[run]["datum"]
    found = _series(seen, times, results, read) | _rows(seen, results["filter"], read) | _sites(seen, times)
    if unsmoother.basin.layers:
        found["row_layer"] = described("row", seen.layer.astype("i1"), "layer of the observation, from 0 at the top")
    if metres:
        found |= {name: _in_metres(name, each, metres) for name, each in found.items() if name.startswith("sea_level")}
    return found
