"""A filter's means and spreads, its misfits to the observations and, where there is a record, its errors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
from saltflow.products.bootstrap import ratio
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
    map_variables,
    smoothed,
    unresolved_variables,
    unsmoothed_flow,
)

TruthAt = Callable[[float], tuple[Array, Array] | None]  # the smoothed streamfunction and the unsmoothed flow
Results = Mapping[str, Mapping[str, Array]]  # by run, what it stored for each observation
_OBSERVED = {"velocity": range(STREAMFUNCTION), "streamfunction": [STREAMFUNCTION], "sea_level": [HEIGHT]}
_SAME_TIME_ETT = 1e-7
_RUNS = (("analysis", "", "the analysis"), ("free", "free_", "the free run"))  # in series' names, in maps', in words
_VELOCITY = slice(VARIABLES.index("u"), None)
_STATION_Y = replace(Y, rows="")  # stations keep their own places
_OF_ROWS = {  # the columns that are stored for each observation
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
_ESTIMATES = {"forecast", "analysis", "free_forecast", "unsmoothed_mean", "unsmoothed_free_mean"}
_SERIES = {  # at each time, over the rows of one fate: the rms of a column or, if that is an estimate, of its misfit
    "innovation_rms": ("forecast", Fate.ASSIMILATED, "observation minus forecast"),
    "innovation_expected": ("forecast_expected", Fate.ASSIMILATED, "innovation that the filter expects"),
    "residual_rms": ("analysis", Fate.ASSIMILATED, "observation minus analysis"),
    "observation_error": ("noise", Fate.ASSIMILATED, "error of instrument and representation"),
    "withheld_forecast_rms": ("forecast", Fate.WITHHELD, "withheld observation minus forecast"),
    "withheld_analysis_rms": ("analysis", Fate.WITHHELD, "withheld observation minus analysis"),
    "withheld_free_rms": ("free_forecast", Fate.WITHHELD, "withheld observation minus free run"),
    "withheld_expected": ("analysis_expected", Fate.WITHHELD, "expected misfit where withheld"),
    "withheld_unsmoothed_rms": ("unsmoothed_mean", Fate.WITHHELD, "withheld observation minus the unsmoothed estimate"),
    "withheld_unsmoothed_expected": ("unsmoothed_expected", Fate.WITHHELD, "stated error of estimate and instrument"),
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
    basin, smooth, itself = unsmoother.basin, {}, {}
    sizes: dict[str, xr.Variable] = {}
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
    return xr.Dataset(map_variables(basin, (), smooth, itself) | sizes)


def climate_errors(summary: xr.Dataset, smooth: Climate, itself: Climate) -> dict[str, xr.Variable]:
    """What a filter has to beat: the error of the calibration period's mean. None without a record."""
    errors: dict[str, xr.Variable] = {}
    for version, mean in {"": smooth.mean[_VELOCITY], "unsmoothed_": itself.mean[:2]}.items():
        if f"u_{version}truth" in summary:
            error = np.stack([summary[f"{name}_{version}truth"].values for name in "uv"]) - mean[:, None]
            errors |= _rms(netcdf.basin_of(summary), f"{version}climate_error", error, "error of the calibration mean")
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


def _columns(summary: xr.Dataset, seen: Observations, results: Results, unsmoother: Unsmoother) -> dict[str, Array]:
    """What is known of each observation. `summary` holds the unsmoothed fields as they are stored."""

    def read(statistic: str) -> Array:
        return read_withheld(unsmoothed_flow(summary, statistic), summary["time_ett"].values, seen, unsmoother)

    columns = {**results["filter"], "observed": seen.value, "error_std": seen.error_std}
    columns["noise"] = np.hypot(seen.error_std, columns["representation_std"])
    for step in ("forecast", "analysis"):
        columns[f"{step}_expected"] = np.hypot(columns["noise"], columns[f"{step}_spread"])
    columns["unsmoothed_mean"], columns["unsmoothed_uncertainty"] = read("mean") + columns["datum"], read("uncertainty")
    columns["unsmoothed_expected"] = np.hypot(seen.error_std, columns["unsmoothed_uncertainty"])
    if free := results.get("free"):
        columns["free_forecast"], columns["unsmoothed_free_mean"] = free["forecast"], read("free_mean") + free["datum"]
    return columns


def _of_quantity(
    quantity: str, of_kind: Array, columns: Mapping[str, Array], cycles: Array, count: int, metres: float | None
) -> Iterator[tuple[str, xr.Variable]]:
    """The rows of one observed quantity, and its series over `count` times."""

    def variable(along: str, values: Array, meaning: str, *, is_size: bool) -> xr.Variable:
        if quantity == "sea_level" and metres:  # which has no size in the model's units
            factor = abs(metres) if is_size else metres  # negative south of the equator
            return xr.Variable(along, factor * values, {"long_name": f"{quantity}: {meaning}", "units": "m"})
        return described(along, values, f"{quantity}: {meaning}", FLOW.get(quantity))

    def mean(values: Array, chosen: Array) -> Array:
        return ratio(np.bincount(cycles[chosen], values[chosen], count), np.bincount(cycles[chosen], minlength=count))

    for name, meaning in _OF_ROWS.items():
        if name in columns:
            values = np.where(of_kind, columns[name], np.nan).astype("f4")
            yield f"row_{name}", variable("row", values, meaning, is_size=name not in {"observed", *_ESTIMATES})
    for name, (column, fate, meaning) in _SERIES.items():
        values = columns["observed"] - columns.get(column, np.nan) if column in _ESTIMATES else columns[column]
        if (chosen := of_kind & (columns["fate"] == fate) & np.isfinite(values)).any():
            yield name, variable("time_ett", np.sqrt(mean(values**2, chosen)), f"rms {meaning}", is_size=True)
            if name == "innovation_rms":
                yield "innovation_mean", variable("time_ett", mean(values, chosen), "mean innovation", is_size=False)


def misfits(
    summary: xr.Dataset, seen: Observations, results: Results, unsmoother: Unsmoother, metres: float | None = None
) -> dict[str, xr.Variable]:
    """The variables that describe the observations. `metres` turns a streamfunction into sea level."""
    columns, count = _columns(summary, seen, results, unsmoother), summary.sizes["time_ett"]
    cycles, time = cycles_of(seen, summary["time_ett"].values), replace(OBSERVED_TIME_ETT, si_name="row_time")
    used = np.bincount(cycles, columns["fate"] == Fate.ASSIMILATED, count)
    cycle, x, y, withheld = np.unique([cycles, seen.x, seen.y, seen.fate], axis=1)
    variables = "0 for u, 1 for v, 2 for the streamfunction, 3 for sea level"
    fates = "0 if assimilated, 1 if withheld, 5 if a gross outlier"
    found = {
        "assimilated": described("time_ett", used.astype("i4"), "observations assimilated", PURE),
        "row_time_ett": described("row", seen.time_ett, "time of the observation, in eddy turnover times", time),
        "row_x": described("row", seen.x, "x of the observation", X),
        "row_y": described("row", seen.y, "y of the observation", _STATION_Y),
        "row_variable": described("row", seen.variable.astype("i1"), variables, PURE),
        "row_fate": described("row", columns["fate"].astype("i1"), fates, PURE),
        "site_cycle": described("site", cycle.astype("i4"), "index of the time at which a place was observed", PURE),
        "site_x": described("site", x, "x of that place", X),
        "site_y": described("site", y, "y of that place", _STATION_Y),
        "site_withheld": described("site", withheld.astype("i1"), "1 if it was withheld from the filter", PURE),
    }
    if unsmoother.basin.layers:
        found["row_layer"] = described("row", seen.layer.astype("i1"), "layer of the observation, 0 at the top", PURE)
    for quantity, codes in _OBSERVED.items():
        if (of_kind := np.isin(seen.variable, codes)).any():
            own = _of_quantity(quantity, of_kind, columns, cycles, count, metres)
            found |= {f"{quantity}_{name}": variable for name, variable in own}
    return found
