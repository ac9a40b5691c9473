"""From files or DataFrames to screened observations in the model's units, on the axes of its map."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from saltflow.conventions.scales import GRAVITY, Scales
from saltflow.errors import InputError, about, moment
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.observations import depths, screening
from saltflow.observations.file_formats import origin_of
from saltflow.observations.names import MEASURES, NO_UNITS
from saltflow.observations.opening import alike, factor, in_utc, stated_rows
from saltflow.observations.records import QUANTITIES, TIME_DECIMALS, Depth, Fate, Flags, Observations, Request
from saltflow.observations.samples import as_text, mapped
from saltflow.observations.screening import reject

WRITTEN = ("variable", "time", "x", "y", "value", "error_std")
NO_SEA_LEVEL = (
    "height (sea level) cannot be assimilated without a Coriolis parameter (source.coriolis, or physics.latitude)"
)
_PROFILE = [*depths.PROFILE, "layer"]
_STEP_DEGREES = 1e-4
_LEAST_TURN = 0.02  # radians; a lone component may be turned by so little


@dataclass(frozen=True)
class Reading:
    """Every row that was given at the depth asked for, in its order. A profile's levels in a layer are one row."""

    observations: Observations
    stations: Array  # names, or empty text
    places: Array  # the file and its line, or its variable and index
    rows: pd.DataFrame | None = None  # as the files state them; a twin has none
    notes: Sequence[str] = ()  # what the files declare that could not be used

    def written(self, which: Array) -> pd.DataFrame:
        """Those rows as text, as the user wrote them, with the `detail` of what rejected them."""
        if self.rows is None:
            variables = np.array(QUANTITIES)[self.observations.variable[which]]
            return pd.DataFrame("", which, ["detail", *WRITTEN]).assign(variable=variables)
        return as_written(self.rows.iloc[which])


def as_written(rows: pd.DataFrame) -> pd.DataFrame:
    """Stated rows as text. A NetCDF file's times are shown as dates."""
    texts = {name: mapped(as_text, rows[f"written_{name}"]) for name in WRITTEN}
    details = [reason.partition(": ")[2] for reason in rows["rejected"]]
    found = pd.DataFrame({"detail": details}, rows.index, dtype=object).assign(**texts)
    counted = np.array([not isinstance(entry, str) for entry in rows["written_time"]], dtype=bool)
    dated = rows[counted & rows["time"].notna() & rows["time_units"].astype(str).str.contains(" since ")]
    for _, own in dated.groupby("origin"):
        found.loc[own.index, "time"] = in_utc(own).astype(str)
    return found


def converted(values: Array, quantity: str, units: str, calendar: str | None, scales: Scales | None) -> Array:
    """In the model's units. `quantity` is time, x, y, velocity, streamfunction, or length for a sea level."""
    if units.lower() in (("ett",) if scales else NO_UNITS):
        return values
    if scales is None:
        raise InputError(
            f"{quantity} is in {units!r}, but only a `source` with units says what those are in the model; "
            "without one, give times in ett and the rest in the model's units"
        )
    if quantity == "time" and not units and scales.start_date and values.min() > 1e4 and values.max() < 8e4:
        raise InputError(
            f"the time {values[0]:g} may be seconds or a spreadsheet's day number; write dates as 2001-01-31T12:00:00, "
            "or give the column its units, as in `time (s)` or `time (days since 1899-12-30)`"
        )
    labelled = xr.DataArray(values, name=quantity, attrs={"units": units, "calendar": calendar or "standard"})
    if quantity == "time":
        return scales.model_time(labelled) / ETT
    if quantity in ("x", "y"):
        return scales.model_position(labelled, quantity)
    if quantity == "length":
        if not scales.coriolis:
            raise InputError(NO_SEA_LEVEL)
        return values * factor(units, quantity, "height") * GRAVITY / scales.coriolis / scales.unit(2, -1)
    return values * factor(units, quantity, quantity) / scales.unit(1 if quantity == "velocity" else 2, -1)


def _are_degrees(x: Array, y: Array, units: str, scales: Scales | None) -> bool:
    """Bare numbers are degrees if the source's are; as metres, they would all lie against one wall."""
    may_be = scales is not None and scales.on_the_globe and not units
    return units == "degrees" or (may_be and bool(np.nanmedian(np.abs([x, y])) <= 360))


def positions(x: Array, y: Array, scales: Scales | None, x_units: str = "", y_units: str = "") -> tuple[Array, Array]:
    """The model's x and y."""
    if _are_degrees(x, y, x_units, scales):
        if scales and scales.projection:
            return scales.from_degrees(x, y)
        x_units, y_units = "degrees", y_units or "degrees"
    return converted(x, "x", x_units, None, scales), converted(y, "y", y_units, None, scales)


def _bearing_of_east(lon: Array, lat: Array, scales: Scales) -> Array:
    """In radians, anticlockwise from the model's x."""
    x, y = np.subtract(scales.from_degrees(lon + _STEP_DEGREES, lat), scales.from_degrees(lon - _STEP_DEGREES, lat))
    return np.nan_to_num(np.arctan2(y * scales.y_unit_m, x * scales.length_m))


def _turn(model: pd.DataFrame, angles: Array) -> None:
    """Eastward and northward currents become those along x and y. `angles` are each row's `_bearing_of_east`."""
    currents = model["variable"].isin(["u", "v"]) & (angles != 0)
    usable = model[currents & (model["rejected"] == "")]
    pairs = screening.paired(*(usable[usable["variable"] == name] for name in "uv")).dropna(subset="row_other")
    east, north = pairs[["row", "row_other"]].to_numpy(int).T
    cos, sin = np.cos(angles[east]), np.sin(angles[east])
    u, v, u_std, v_std = pairs[["value", "value_other", "error_std", "error_std_other"]].to_numpy(float).T
    model.loc[east, "value"], model.loc[north, "value"] = cos * u - sin * v, sin * u + cos * v
    model.loc[east, "error_std"] = np.hypot(cos * u_std, sin * v_std)
    model.loc[north, "error_std"] = np.hypot(sin * u_std, cos * v_std)
    alone = currents & ~model.index.isin([*east, *north]) & (np.abs(angles) > _LEAST_TURN)
    reject(model, alone, Fate.MISSING_VALUE, "the grid is turned here, so both components are needed")


def _in_model_units(rows: pd.DataFrame, scales: Scales | None, periodic: bool, used: Sequence[str]) -> pd.DataFrame:
    """Stated rows, on the model's clock and map. Only the values of the variables `used` are converted."""
    found = {name: rows[name].to_numpy(float, copy=True) for name in ("time", "x", "y", "value", "error_std")}
    time, x, y, angles = found["time"], found["x"], found["y"], np.zeros(len(rows))
    for origin, units, calendar, at in alike(rows, ["time"], "time_units", "calendar"):
        with about(origin):
            time[at] = converted(time[at], "time", units, calendar, scales)
    for origin, x_units, y_units, at in alike(rows, ["x", "y"], "x_units", "y_units"):
        angular = _are_degrees(x[at], y[at], x_units, scales)
        if angular and scales and scales.projection:
            angles[at] = _bearing_of_east(x[at], y[at], scales)
        with about(origin):
            x[at], y[at] = positions(x[at], y[at], scales, x_units, y_units)
        if periodic and not angular:  # a longitude beyond a channel's ends is elsewhere on the globe
            x[at] %= 1
    for name in ("value", "error_std"):
        for origin, units, variable, at in alike(rows, [name], f"{name}_units", "variable"):
            if variable in used:
                with about(origin):
                    found[name][at] = converted(found[name][at], MEASURES[variable], units.strip(), None, scales)
    if scales and scales.coriolis and scales.coriolis < 0:
        found["error_std"] = np.abs(found["error_std"])  # negative errors are rejected already
    model = rows[["origin", "station", "variable", "depth", "layer", "rejected"]].assign(**found)
    if angles.any():
        _turn(model, angles)
    return model


def _depth_means(model: pd.DataFrame) -> pd.DataFrame:
    """A profile's first usable level in a layer takes the mean of all, and their mean error: they err together."""
    usable = model[(model["rejected"] == "") & model["depth"].notna() & model["error_std"].notna()]
    in_profile = model.index.isin(usable.index[usable.groupby(_PROFILE)["depth"].transform("nunique") > 1])
    screening.reject_duplicates(model, [*_PROFILE, "depth"], in_profile)
    levels, measured = model[in_profile & (model["rejected"] == "")], ["value", "error_std"]
    model.loc[levels.index, measured] = levels.groupby(_PROFILE)[measured].transform("mean")
    return model.drop(levels.index[levels.duplicated(_PROFILE)])


def _reject_on_land(model: pd.DataFrame, basin: Basin, fine: Basin | None, height: float) -> None:
    """Water that the filter's grid lacks counts as land: the nearest that it has may be another sea."""
    x, y = model["x"].to_numpy(), model["y"].to_numpy()
    inside = screening.within_walls(x, y, height)
    lost = f"in water on the fine grid, but not at {basin.cells} cells" if fine else ""
    for grid, detail in ((fine, ""), (basin, lost)):
        if grid and grid.wet is not None:
            dry = np.zeros(len(model), bool)
            dry[inside] = ~grid.in_water((x[inside], y[inside]), height)
            reject(model, dry, Fate.ON_LAND, detail)


def _check_errors(rows: pd.DataFrame, request: Request) -> None:
    wanting = rows[(rows["rejected"] == "") & rows["error_std"].isna()]
    lacking = wanting[~wanting["has_errors"] | ~wanting["origin"].isin(rows["origin"][rows["error_std"].notna()])]
    if len(lacking):
        origin, variable = lacking[["origin", "variable"]].iloc[0]
        notes = [note for note in request.notes if note.startswith(origin) and "as an error" in note]
        why = "".join(f" ({note.removeprefix(f'{origin}: ')})" for note in notes)
        raise InputError(
            f"{origin} gives no error_std, the instrument's error, for {variable}{why}; add it there, or set error_std"
        )


def _advice(
    rows: pd.DataFrame, given: Observations, height: float, period: tuple[float, float], scales: Scales | None
) -> str:
    """For observations of which none is usable."""
    first, last = period
    when = f"{moment(first, plain='{}')} to {moment(last)}" if last < math.inf else f"{moment(first)} on"
    advice = "they need to lie in the basin's water" + (f", at times from {when}" if first > -math.inf else "")
    if (outside := given.fate == Fate.OUTSIDE_THE_BASIN).any():
        advice += f"; {screening.likely_cause(given.x[outside], given.y[outside], height, scales)}"
    if (flagged := given.fate == Fate.QUALITY_FLAG).any():
        advice += f"; `flags` says which flags pass ({rows['rejected'][flagged].iloc[0]})"
    if (given.fate == Fate.OTHER_VARIABLE).any():
        advice += "; the variables are u, v, streamfunction and height"
    if rows["rejected"].str.endswith(NO_SEA_LEVEL).any():
        advice += f"; {NO_SEA_LEVEL}"
    return advice


def read(
    sources: Sequence[Any],
    height: float,
    *,
    scales: Scales | None = None,
    error_std: float | None = None,
    withhold: float | Sequence[str] = 0.0,
    period: tuple[float, float] = (-math.inf, math.inf),
    depth: Depth = None,
    flags: Flags = None,
    basin: Basin | None = None,
    fine: Basin | None = None,
    warn: bool = True,
) -> Reading:
    """`error_std`, `depth` and `flags` are as for `open_observations`. `period` is in ett. `basin` is the filter's."""
    calendar = (scales.calendar if scales else None) or "standard"
    takes_degrees, takes_dates = bool(scales and scales.on_the_globe), bool(scales and scales.start_date)
    request = Request(depth, error_std, flags, calendar, takes_degrees, takes_dates)
    rows, thickness_m = stated_rows(sources, request), scales.thickness_m if scales else None
    if basin and basin.layers and (basin.layer_count > 1 or thickness_m):
        rows = depths.in_layers(rows, basin.layer_count, thickness_m, request)
    else:
        rows = depths.in_one_layer(rows, request)
    used = list(QUANTITIES)
    if not (scales.coriolis if scales else basin and not basin.plain):  # without units, it is the top streamfunction
        reject(rows, rows["variable"] == "height", Fate.OTHER_VARIABLE, NO_SEA_LEVEL)
        used.remove("height")
    _check_errors(rows, request)

    model = _depth_means(_in_model_units(rows, scales, bool(basin and basin.periodic), used))
    model["time"] = model["time"].round(TIME_DECIMALS)
    if basin:
        _reject_on_land(model, basin, fine, height)
    screening.screen(model, height, period)
    rows = rows.loc[model.index].assign(rejected=model["rejected"]).reset_index(drop=True)
    fates = {"": Fate.ASSIMILATED} | {fate.reason: fate for fate in Fate if fate > Fate.WITHHELD}
    given = Observations(
        time_ett=model["time"].to_numpy(copy=True),
        variable=pd.Index(used).get_indexer(model["variable"]).astype("i1"),
        fate=mapped(lambda text: fates.get(text.partition(":")[0], Fate.QUALITY_FLAG), model["rejected"], np.int8),
        layer=model["layer"].to_numpy().astype("i1"),
        **{name: model[name].to_numpy(float, copy=True) for name in ("x", "y", "value", "error_std")},
    )
    if not len(given.usable()):
        origins = ", ".join(dict.fromkeys(map(origin_of, sources)))
        tally, advice = screening.tally(given.fate), _advice(rows, given, height, period, scales)
        raise InputError(f"{origins} holds no usable observation ({tally or 'it has no rows'}); {advice}")
    names = rows["station"].to_numpy(object)
    places = mapped(lambda origin: f"{Path(origin).name}, ", rows["origin"]) + rows["place"].to_numpy(object)
    kept = screening.withhold(given, names, withhold)
    if warn:
        for note in request.notes:
            warnings.warn(note, stacklevel=3)
    return Reading(kept, names, places, rows, request.notes)


def scales_from(stated: Mapping[str, Any] | None) -> Scales | None:
    return Scales(**stated) if stated else None


def read_as(files: Sequence[Path], settings: Mapping[str, Any]) -> Reading:
    """`read`, with its arguments as a campaign's JSON gives them. The campaign itself shows the notes."""
    first, last = settings["period"]
    given = {**settings, "scales": scales_from(settings["scales"])}
    given["period"] = first, math.inf if last is None else last
    cells = given.pop("cells", None)
    if described := settings.get("basin"):
        fine = Basin.from_description(described)
        given |= {"fine": fine, "basin": fine.coarser(cells or fine.cells)}
    return read(files, warn=False, **given)
