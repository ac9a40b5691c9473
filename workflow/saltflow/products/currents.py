"""A forecast's members as currents, in a file that drift models read as it is. docs/drift.md says what they need."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from saltflow.conventions.dates import DAY, Epoch
from saltflow.conventions.scales import Scales
from saltflow.files import netcdf
from saltflow.files.warnings import attributes
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.sources.even_grid import EvenGrid
from saltflow.sources.series import Points

KIND = "forecast"
_STATISTICS = {"mean": "mean of the members", "uncertainty": "standard deviation of the members"}
_NO_UNITS = "The flow has no units: a metre stands for the basin's width, and a second for the model's unit of time."
_NO_PLACE = (
    "The basin has no place on the globe. x and y are in metres, and so are lon and lat, which repeat them for "
    "Parcels. grid:proj4 puts it in open ocean on the equator, only since OpenDrift needs degrees."
)
_NO_DATES = "The forecast has no dates. Times are the seconds of the record's clock, counted as if from 1970."
_OTHER_DATES = "Drift models cannot count in the record's dates, so time holds stand-ins; source_time has its own."


def _variable(dimensions: Any, values: Any, meaning: str, units: str, **more: Any) -> xr.Variable:
    return xr.Variable(dimensions, values, {"long_name": meaning, "units": units, **more})


def _dates(dimensions: Any, seconds: Any, meaning: str, epoch: Epoch, **more: str) -> xr.Variable:
    leaps = {"units_metadata": "leap_seconds: none"} if epoch.calendar.endswith(("ard", "ian")) else {}
    return _variable(dimensions, seconds, meaning, **epoch.attributes, **leaps, **more)


def _countable(start: Epoch, leads: Array) -> Epoch:
    """`start`, if NumPy's dates can hold every valid time; or else a date like it, from which they can."""
    year, month, day = map(int, start.date.split()[0].rsplit("-", 2))
    year = year if 1700 < year < 2200 else 1800 + (year - 1800) % 400  # leap years repeat
    like = datetime.fromisoformat(f"{year}-{month:02}-01 {start.date.split()[1]}") + timedelta(days=day - 1)
    alike = all(start.shifted(lead).date == str(like + timedelta(seconds=lead)) for lead in leads)
    return start if alike else Epoch(str(like), "proleptic_gregorian")


def _times(scales: Scales, times_ett: Sequence[float]) -> dict[str, xr.Variable]:
    seconds = np.asarray(times_ett, float) * ETT * scales.time_s
    seconds = np.round(seconds, 0 if ETT * scales.time_s > 3600 else 6)  # times in ett are rounded
    epoch = scales.epoch or Epoch("1970-01-01", "standard").shifted(scales.start_s)
    start, leads = epoch.shifted(seconds[0]), seconds - seconds[0]
    counted = _countable(start, leads)
    return {
        "time": _dates("time", leads, "valid time", counted, standard_name="time", axis="T"),
        "start": _dates((), 0.0, "start of the forecast", start, standard_name="forecast_reference_time"),
        "lead": _variable("time", leads / DAY, "lead time", "days", standard_name="forecast_period"),
    } | ({} if counted == start else {"source_time": _dates("time", leads, "valid time in the record", start)})


def _depths(thickness: Sequence[float]) -> dict[str, xr.Variable]:
    """A layer moves as one, but drift models interpolate in depth. So it is given at its top and at its bottom."""
    bottoms = np.cumsum(thickness)
    depths = np.column_stack([bottoms - thickness, np.append(bottoms[:-1] - 1e-5 * bottoms[-1], bottoms[-1])]).ravel()
    return {
        "depth": _variable("depth", depths, "depth at rest", "m", standard_name="depth", positive="down", axis="Z"),
        "layer": _variable("depth", np.arange(len(depths), dtype="i4") // 2, netcdf.COORDINATES["layer"], "1"),
    }


def _places(even: EvenGrid) -> dict[str, xr.Variable]:
    if even.on_the_globe:
        return {
            "lon": _variable("lon", even.x, "longitude", "degrees_east", standard_name="longitude", axis="X"),
            "lat": _variable("lat", even.y, "latitude", "degrees_north", standard_name="latitude", axis="Y"),
        }
    return {
        "x": _variable("x", even.x, "x", "m", standard_name="projection_x_coordinate", axis="X"),
        "y": _variable("y", even.y, "y", "m", standard_name="projection_y_coordinate", axis="Y"),
        "lon": _variable("x", even.x, "x, by the name that Parcels needs", "m"),
        "lat": _variable("y", even.y, "y, by the name that Parcels needs", "m"),
    }


def _topology(even: EvenGrid, y: str, x: str, *, layered: bool) -> xr.Variable:
    """SGRID's, which Parcels needs; and a nominal map, without which OpenDrift would take metres for degrees."""
    said = {"cf_role": "grid_topology", "topology_dimension": np.int32(2), "node_coordinates": "lon lat"}
    said["node_dimensions"] = f"{x} {y}"
    said["face_dimensions"] = f"{x}_cell: {x} (padding: none) {y}_cell: {y} (padding: none)"
    if layered:
        said["vertical_dimensions"] = "depth_cell: depth (padding: none)"
    if not even.on_the_globe:
        # The Pacific has room for any sea. OpenDrift's single precision can place a small one only near longitude 0.
        middle = -125 if max(np.ptp(even.x), np.ptp(even.y)) > 5e5 else 0
        said["proj4"] = f"+proj=merc +lon_0={middle} +x_0={even.x.mean()} +y_0={even.y.mean()} +datum=WGS84"
    return xr.Variable((), np.int32(0), {"long_name": "the grid's topology", **said})


def _add_currents(dataset: netcdf.Dataset, axes: tuple[str, ...], count: int, *, on_the_globe: bool) -> None:
    dataset.createDimension("realization", count)
    numbers = netcdf.add(dataset, "realization", ("realization",), "member number", np.arange(count), "i4")
    numbers.standard_name = "realization"
    labels = [name for name in ("start", "lead", "source_time", "layer", "lon", "lat") if name in dataset.variables]
    shared = {"units": "m s-1", "coordinates": " ".join(labels)}
    for name, compass, axis in (("U", "eastward", "x"), ("V", "northward", "y")):
        meaning = f"{compass} current" if on_the_globe else f"current along {axis}"
        standard = f"{compass}_sea_water_velocity" if on_the_globe else f"sea_water_{axis}_velocity"
        comment = "The first points on land are no currents: they keep interpolated ones from running ashore."
        members = dataset.createVariable(name, "f4", ("realization", *axes), fill_value=np.nan)
        members.setncatts({"long_name": meaning, "standard_name": standard, "comment": comment, **shared})
        for statistic, words in _STATISTICS.items():  # with a standard name, OpenDrift would take them for members
            variable = dataset.createVariable(f"{name}_{statistic}", "f4", axes, fill_value=np.nan)
            variable.setncatts({"long_name": f"{meaning}: {words}", **shared})


def write(
    path: Path,
    settings: Mapping[str, Any],
    basin: Basin,
    times_ett: Sequence[float],
    members: Iterable[Array],
    *,
    points: Points | None = None,
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
) -> None:
    """`members` yields `[member, *basin.shape]`, streamfunctions without any imposed flow, at each of `times_ett`.

    Those are on the record's clock, and the first is the start. `points` are the source's, if there is one.
    """
    scales = Scales(**settings["scales"]) if settings.get("scales") else Scales(1.0, 1.0, basin.height)
    even, layered = EvenGrid(basin, scales, points), basin.layer_count > 1
    plane = ("lat", "lon") if even.on_the_globe else ("y", "x")
    fixed = _times(scales, times_ett) | _places(even) | {"grid": _topology(even, *plane, layered=layered)}
    fixed["land_binary_mask"] = _variable(plane, even.land.astype("i1"), "land", "1", standard_name="land_binary_mask")
    if layered:
        fixed |= _depths(scales.thickness_m or basin.stack.shares.tolist())
    caveats = {
        _NO_UNITS: not settings.get("scales"),
        _NO_PLACE: not even.on_the_globe,
        _NO_DATES: not scales.epoch,
        _OTHER_DATES: scales.epoch and "source_time" in fixed,
        "The layers' depths are unknown, so depth runs from 0 to 1.": layered and not scales.thickness_m,
    }
    said = attributes(warnings, [*notes, *(note for note, holds in caveats.items() if holds)])
    with netcdf.writing(path) as partial:
        frame = xr.Dataset(fixed, attrs=netcdf.global_attributes(KIND, settings) | said)
        frame.to_netcdf(partial, engine="netcdf4", encoding={name: {"_FillValue": None} for name in fixed})
        with netCDF4.Dataset(partial, "a") as dataset:
            levels = fixed["layer"].values if layered else 0
            for k, (_, streamfunctions) in enumerate(zip(times_ett, members, strict=True)):
                if k == 0:
                    axes = ("time", "depth", *plane) if layered else ("time", *plane)
                    _add_currents(dataset, axes, len(streamfunctions), on_the_globe=even.on_the_globe)
                currents = np.stack([even.currents(each) for each in streamfunctions], axis=1)
                for name, maps in zip("UV", currents, strict=True):
                    dataset[name][:, k] = maps[:, levels]
                    afloat = np.where(even.water, maps.astype(float), np.nan)
                    dataset[f"{name}_mean"][k] = afloat.mean(axis=0)[levels]
                    dataset[f"{name}_uncertainty"][k] = afloat.std(axis=0)[levels]
