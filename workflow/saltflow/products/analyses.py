"""A filter's means and spreads, its misfits to the observations and, where there is a record, its errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.assimilation import alarm
from saltflow.assimilation.state import DIAGNOSTICS
from saltflow.calibration.climate import Climate
from saltflow.calibration.unsmoothing import Unsmoother, interpolated
from saltflow.files import analyses, netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import VARIABLES, Array
from saltflow.observations.records import HEIGHT, STREAMFUNCTION, Fate, Observations, joined
from saltflow.products.parts import layer_axis
from saltflow.products.variables import (
    FLOW,
    LENGTH,
    OBSERVED_TIME_ETT,
    PURE,
    SPEED,
    X,
    Y,
    coordinates,
    described,
    smoothed,
    smoothed_variables,
    unresolved_variables,
    unsmoothed_flow,
    unsmoothed_variables,
)

TruthAt = Callable[[float], tuple[Array, Array] | None]  # the smoothed streamfunction and the unsmoothed flow
Results = Mapping[str, Mapping[str, Array]]  # by run, what it stored for each observation
_SAME_TIME_ETT = 1e-7
_RUNS = (("analysis", "", "the analysis"), ("free", "free_", "the free run"))  # in series' names, in maps', in words
_VELOCITY = slice(VARIABLES.index("u"), None)
_STATION_Y = replace(Y, rows="")  # stations keep their own places
_OF_ROWS = {  # the meaning, and whether it is a size
    "observed": ("observed value", False),
    "error_std": ("standard deviation of the instrument's error", True),
    "forecast": ("the filter's own reading of its members' mean, before the analysis", False),
    "forecast_expected": ("innovation that the filter expects", True),
    "forecast_spread": ("standard deviation of the members, before the analysis", True),
    "analysis": ("the filter's own reading of its members' mean, after the analysis", False),
    "unsmoothed_mean": ("where withheld, the unsmoothed estimate, interpolated linearly", False),
    "unsmoothed_uncertainty": ("where withheld, its uncertainty, interpolated linearly", True),
    "unsmoothed_free_mean": ("where withheld, the free run's unsmoothed mean, interpolated linearly", False),
}


def _variables(basin: Basin, streamfunction: Array) -> Array:
    """`[variable, ..., y, x]`."""
    psi = streamfunction.astype(float)
    return np.stack(list(basin.variables(psi, basin.vorticity_of(psi)).values()))


def _rms(basin: Basin, name: str, velocity: Array, meaning: str) -> dict[str, xr.Variable]:
    """The variable `velocity_<name>`, from `[(u, v), (time,) *shape]`: the rms of one component in open water."""
    size = np.sqrt(basin.interior(np.square(velocity, dtype=float)).mean(axis=(0, -1)))
    along = ("time_ett",) * (velocity.ndim - 1 - len(basin.shape)) + layer_axis(basin)
    quantity = SPEED if name.startswith("unsmoothed") else smoothed("velocity", name)
    return {f"velocity_{name}": described(along, size, f"velocity: rms {meaning}", quantity)}


def _one_time(unsmoother: Unsmoother, by_run: Sequence[Array], truth: tuple[Array, Array] | None) -> xr.Dataset:
    """The maps, and the sizes of velocity's spread and error."""
    basin, smooth, itself, sizes = unsmoother.basin, {}, {}, {}
    if truth:
        smooth["truth"], itself["truth"] = _variables(basin, truth[0]), truth[1]
    for (run, prefix, whose), members in zip(_RUNS, by_run, strict=False):
        fields, flows = _variables(basin, members), unsmoother.flow(members)
        mean, spread, flow = fields.mean(axis=1), fields.std(axis=1, ddof=1), flows.mean(axis=1)
        smooth[f"{prefix}mean"], itself[f"{prefix}mean"] = mean, flow
        finite_mean = (1 + 1 / len(members)) ** 0.5  # allows for its error
        sizes |= _rms(basin, f"{run}_spread", finite_mean * spread[_VELOCITY], f"spread of {whose}")
        if truth:
            sizes |= _rms(basin, f"{run}_error", (mean - smooth["truth"])[_VELOCITY], f"error of {whose}")
            sizes |= _rms(basin, f"unsmoothed_{prefix}error", (flow - truth[1])[:2], f"unsmoothed error of {whose}")
        if run == "analysis":
            uncertainty = unsmoother.uncertainty(flows.var(axis=1, ddof=1), len(members))
            smooth["spread"], itself["uncertainty"] = spread, uncertainty
            sizes |= _rms(basin, "unsmoothed_uncertainty", uncertainty[:2], "stated uncertainty")
    return xr.Dataset(smoothed_variables(basin, None, **smooth) | unsmoothed_variables(basin, None, **itself) | sizes)


def climate_errors(summary: xr.Dataset, smooth: Climate, itself: Climate) -> dict[str, xr.Variable]:
    """What a filter has to beat: the error of the calibration period's mean. None without a record."""
    basin, errors = netcdf.basin_of(summary), {}
    for version, mean in {"": smooth.mean[_VELOCITY], "unsmoothed_": itself.mean[:2]}.items():
        if f"u_{version}truth" in summary:
            error = np.stack([summary[f"{name}_{version}truth"].values for name in "uv"]) - mean[:, None]
            errors |= _rms(basin, f"{version}climate_error", error, "error of the calibration period's mean")
    return errors


def summarise(
    blocks: Sequence[Path], unsmoother: Unsmoother, truth_at: TruthAt, *, free_run: bool, metres: float | None = None
) -> xr.Dataset:
    """`metres` is the sea level that one unit of the top streamfunction stands for."""
    runs, basin = analyses.RUNS[: 1 + free_run], unsmoother.basin
    analysed = np.concatenate([*map(analyses.read_analysis_times, blocks)])
    times = np.unique(analysed).tolist()
    ensembles = [chain(*[analyses.read_members(path, run) for path in blocks]) for run in runs]
    each = [_one_time(unsmoother, by_run, truth_at(time)) for time, *by_run in zip(times, *ensembles, strict=True)]
    summary = xr.concat(each, "time_ett", data_vars="all")  # which gives NaN where a time lacks the record
    summary = summary.assign(unresolved_variables(unsmoother)).assign_coords(coordinates(time_ett=times, **basin.axes))
    summary.attrs = netcdf.describing(basin)

    seen = Observations(**joined([analyses.read_observations(path).columns() for path in blocks]))
    results = {run: joined([analyses.read_results(path, run) for path in blocks]) for run in runs}
    for name, values in joined([analyses.read_results(path, "filter", DIAGNOSTICS) for path in blocks]).items():
        if np.isfinite(values).any():
            summary[name] = described("time_ett", values, DIAGNOSTICS[name], PURE)
    if "half_width" in summary:
        summary["taper_length"] = described("time_ett", summary["half_width"], DIAGNOSTICS["half_width"], LENGTH)
    lost = alarm.lost(seen, results["filter"], analysed).astype("i1")
    summary["lost"] = described("time_ett", lost, "1 where the innovations show that the flow is lost", PURE)
    return summary.assign(misfits(summary, seen, results, unsmoother, metres))


def cycles_of(seen: Observations, times: Array) -> Array:
    """For each observation, the index of the first analysis that is not before it."""
    return np.minimum(np.searchsorted(times, seen.time_ett - _SAME_TIME_ETT), len(times) - 1)


def _quantities(seen: Observations) -> dict[str, Array]:
    kinds = {"velocity": seen.variable < STREAMFUNCTION, "streamfunction": seen.variable == STREAMFUNCTION}
    return {name: chosen for name, chosen in (kinds | {"sea_level": seen.variable == HEIGHT}).items() if chosen.any()}


def read_withheld(flow: Array, times: Array, seen: Observations, unsmoother: Unsmoother) -> Array:
    """A product's `[variable, time, y, x]` as a user would read it at each withheld row: linearly in x, y and time.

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


def _observed(
    along: str, values: Array, name: str, meaning: str, metres: float | None, *, is_size: bool = False
) -> xr.Variable:
    """A variable of the observed quantity `name`. Sea level has no size in the model's units, so it is in metres."""
    if name == "sea_level" and metres:
        factor = abs(metres) if is_size else metres  # which is negative south of the equator
        return xr.Variable(along, factor * values, {"long_name": f"{name}: {meaning}", "units": "m"})
    return described(along, values, f"{name}: {meaning}", FLOW.get(name))


def _series(
    seen: Observations, times: Array, results: Results, read: Mapping[str, Array], metres: float | None
) -> dict[str, xr.Variable]:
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
    series = {"assimilated": described("time_ett", counts, "observations assimilated", PURE)}
    for quantity, of_kind in _quantities(seen).items():
        if (used & of_kind).any():
            bias = mean(seen.value - own["forecast"], used & of_kind)
            series[f"{quantity}_innovation_mean"] = _observed("time_ett", bias, quantity, "mean innovation", metres)
        for name, (values, chosen, meaning) in sizes.items():
            chosen = chosen & of_kind & np.isfinite(values)
            if chosen.any():
                rms = np.sqrt(mean(np.square(values), chosen))
                series[f"{quantity}_{name}"] = _observed(
                    "time_ett", rms, quantity, f"rms {meaning}", metres, is_size=True
                )
    return series


def _rows(
    seen: Observations, own: Mapping[str, Array], read: Mapping[str, Array], metres: float | None
) -> dict[str, xr.Variable]:
    time = replace(OBSERVED_TIME_ETT, si_name="row_time")
    variables = "0 for u, 1 for v, 2 for the streamfunction, 3 for sea level"
    fates = "0 if assimilated, 1 if withheld, 5 if a gross outlier"
    rows = {
        "row_time_ett": described("row", seen.time_ett, "time of the observation, in eddy turnover times", time),
        "row_x": described("row", seen.x, "x of the observation", X),
        "row_y": described("row", seen.y, "y of the observation", _STATION_Y),
        "row_variable": described("row", seen.variable.astype("i1"), variables, PURE),
        "row_fate": described("row", own["fate"].astype("i1"), fates, PURE),
    }
    expected = np.hypot(np.hypot(seen.error_std, own["representation_std"]), own["forecast_spread"])
    columns = {**own, "observed": seen.value, "error_std": seen.error_std, "forecast_expected": expected}
    columns |= {f"unsmoothed_{kind}": values for kind, values in read.items()}
    for quantity, of_kind in _quantities(seen).items():
        for name, (meaning, is_size) in _OF_ROWS.items():
            if name in columns:
                values = np.where(of_kind, columns[name], np.nan).astype("f4")
                rows[f"{quantity}_row_{name}"] = _observed("row", values, quantity, meaning, metres, is_size=is_size)
    return rows


def _sites(seen: Observations, times: Array) -> dict[str, xr.Variable]:
    cycle, x, y, withheld = np.unique([cycles_of(seen, times), seen.x, seen.y, seen.fate], axis=1)
    return {
        "site_cycle": described("site", cycle.astype("i4"), "index of the time at which a place was observed", PURE),
        "site_x": described("site", x, "x of that place", X),
        "site_y": described("site", y, "y of that place", _STATION_Y),
        "site_withheld": described("site", withheld.astype("i1"), "1 if it was withheld from the filter", PURE),
    }


def misfits(
    summary: xr.Dataset, seen: Observations, results: Results, unsmoother: Unsmoother, metres: float | None = None
) -> dict[str, xr.Variable]:
    """`summary` holds the unsmoothed fields as they are stored. `metres` turns a streamfunction into sea level."""
    times, kinds = summary["time_ett"].values, ["mean", "uncertainty"]
    if "free" in results:
        kinds.append("free_mean")
    read = {kind: read_withheld(unsmoothed_flow(summary, kind), times, seen, unsmoother) for kind in kinds}
    for run, kind in zip(results, ("mean", "free_mean"), strict=False):
        read[kind] += results[run]["datum"]
    found = _series(seen, times, results, read, metres) | _rows(seen, results["filter"], read, metres)
    found |= _sites(seen, times)
    if unsmoother.basin.layers:
        meaning = "layer of the observation, from 0 at the top"
        found["row_layer"] = described("row", seen.layer.astype("i1"), meaning, PURE)
    return found
