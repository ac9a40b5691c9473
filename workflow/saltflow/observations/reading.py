"""From files or DataFrames to screened observations in the model's units."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from saltflow.conventions.scales import Scales
from saltflow.errors import InputError
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.physics import ETT
from saltflow.observations import depths, geography, layering, placement, screening, si
from saltflow.observations.formats.table import Column
from saltflow.observations.layout.request import Depth, Flags, Request
from saltflow.observations.layout.rows import reject
from saltflow.observations.layout.uncertainty import MEASURES, NO_UNITS
from saltflow.observations.opening import stated_rows
from saltflow.observations.records import QUANTITIES, TIME_DECIMALS, Fate, Observations
from saltflow.sources.sea_level import GRAVITY

WRITTEN = ("variable", "time", "x", "y", "value", "error_std")
_NO_SEA_LEVEL = "height (sea level) cannot be assimilated without a Coriolis parameter"
_ANOMALY = re.compile(r"(?<![a-z])(sla|ssha)(?![a-z])|anomal", re.IGNORECASE)
_PROFILE = [*depths.PROFILE, "layer"]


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
            return pd.DataFrame("", which, ["detail", *WRITTEN]).assign(
                variable=np.array(QUANTITIES)[self.observations.variable[which]]
            )
        return as_written(self.rows.iloc[which])


def as_written(rows: pd.DataFrame) -> pd.DataFrame:
    """Of stated rows. A NetCDF file's times are shown as dates."""

    def text(entry: object) -> str:
        return entry if isinstance(entry, str) else str(Column("", np.array([entry], float), []).texts()[0])

    found = pd.DataFrame(
        {"detail": [reason.partition(": ")[2] for reason in rows["rejected"]]}, rows.index, dtype=object
    )
    for name in WRITTEN:
        which, distinct = pd.factorize(rows[f"written_{name}"], use_na_sentinel=False)
        found[name] = np.array([text(entry) for entry in distinct], dtype=object)[which]
    counted = np.array([not isinstance(entry, str) for entry in rows["written_time"]], dtype=bool)
    dated = rows[counted & rows["time"].notna() & rows["time_units"].astype(str).str.contains(" since ")]
    for _, own in dated.groupby("origin"):
        found.loc[own.index, "time"] = si.times(own).astype(str)
    return found


def converted(values: Array, quantity: str, units: str, calendar: str | None, scales: Scales | None) -> Array:
    """`quantity` is time, x, y, velocity, streamfunction, or length for a sea level."""
    if units.lower() in (("ett",) if scales else NO_UNITS):
        return values
    if scales is None:
        raise InputError(
            f"{quantity} is in {units!r}, but only a `source` with units says what those are in the model; "
            "without one, give times in ett and the rest in the model's units"
        )
    if quantity in ("x", "y") and geography.in_degrees(values, units, scales):
        units = "degrees"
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
            raise InputError(_NO_SEA_LEVEL)
        return values * si.factor(units, quantity, "height") * GRAVITY / scales.coriolis / scales.unit(2, -1)
    return values * si.factor(units, quantity, quantity) / scales.unit(1 if quantity == "velocity" else 2, -1)


def positions(x: Array, y: Array, scales: Scales | None) -> tuple[Array, Array]:
    """In the model, from numbers that state no units."""
    if scales and scales.projection and geography.in_degrees(np.append(x, y), "", scales):
        return scales.from_degrees(x, y)
    return converted(x, "x", "", None, scales), converted(y, "y", "", None, scales)


def _in_degrees(rows: pd.DataFrame, scales: Scales | None) -> Array:
    found, places = np.zeros(len(rows), bool), rows[["x", "y"]].to_numpy(float)
    for (_, units), at in rows.groupby(["origin", "x_units"], sort=False).indices.items():
        if scales and len(at := at[~np.isnan(places[at]).any(axis=1)]):
            found[at] = geography.in_degrees(places[at], units.strip(), scales)
    return found


def _in_model_units(
    rows: pd.DataFrame, scales: Scales | None, basin: Basin | None, used: Sequence[str]
) -> pd.DataFrame:
    found, known, angular = {}, rows["variable"].isin(used).to_numpy(), _in_degrees(rows, scales)
    projected = angular & bool(scales and scales.projection)
    by_axis = ~projected & (rows[["x", "y"]].notna().all(axis=1).to_numpy() | (not (scales and scales.projection)))
    for name in ("time", "x", "y", "value", "error_std"):
        column = found[name] = rows[name].to_numpy(float, copy=True)
        of_values = name in ("value", "error_std")
        keys = ["origin", f"{name}_units", "calendar", *["variable"] * of_values]
        for (origin, units, calendar, *variable), at in rows.groupby(keys, sort=False).indices.items():
            at = at[~np.isnan(column[at]) & (known[at] if of_values else by_axis[at] | (name == "time"))]
            try:
                if len(at):
                    quantity = MEASURES[variable[0]] if of_values else name
                    column[at] = converted(column[at], quantity, units.strip(), calendar, scales)
            except InputError as error:
                raise InputError(f"{origin}: {error}") from None
    if scales and scales.coriolis and scales.coriolis < 0:
        found["error_std"] = np.abs(found["error_std"])  # negative errors are rejected already
    if basin and basin.periodic:  # a longitude beyond a channel's ends is elsewhere on the globe
        found["x"] = np.where(angular, found["x"], found["x"] % 1)
    model = rows[["origin", "station", "variable", "depth", "layer", "rejected"]].assign(**found)
    if scales and projected.any():
        lon, lat, angles = found["x"][projected], found["y"][projected], np.zeros(len(rows))
        model.loc[projected, ["x", "y"]] = np.transpose(scales.from_degrees(lon, lat))
        angles[projected] = np.nan_to_num(geography.bearing_of_east(lon, lat, scales))
        geography.turn(model, angles)
    return model


def _depth_means(model: pd.DataFrame) -> pd.DataFrame:
    """A profile's first usable level in a layer takes the mean of all, and their mean error: they err together."""
    usable = model[(model["rejected"] == "") & model["depth"].notna() & model["error_std"].notna()]
    levels = usable[usable.groupby(_PROFILE)["depth"].transform("nunique") > 1]
    model = model.copy()
    for fate, labels in screening.duplicates(levels, [*_PROFILE, "depth"]).items():
        reject(model, model.index.isin(labels), fate)
        levels = levels.drop(labels)
    measured = ["value", "error_std"]
    model.loc[levels.index, measured] = levels.groupby(_PROFILE)[measured].transform("mean")
    return model.drop(levels.index[levels.duplicated(_PROFILE)])


def _check_errors(rows: pd.DataFrame, request: Request) -> None:
    wanting = rows[(rows["rejected"] == "") & rows["error_std"].isna()]
    lacking = wanting[~wanting["has_errors"] | ~wanting["origin"].isin(rows["origin"][rows["error_std"].notna()])]
    if len(lacking):
        origin, variable = lacking[["origin", "variable"]].iloc[0]
        why = "".join(
            f" ({note.removeprefix(f'{origin}: ')})"
            for note in request.notes
            if note.startswith(origin) and "as an error" in note
        )
        raise InputError(
            f"{origin} gives no error_std, the instrument's error, for {variable}{why}; add it there, or set error_std"
        )


def _nothing_usable(
    origins: str,
    rows: pd.DataFrame,
    given: Observations,
    height: float,
    period: tuple[float, float],
    scales: Scales | None,
) -> InputError:
    advice = f"they need to lie in the basin's water, at times from {period[0]:g} to {period[1]:g} ett"
    if (outside := given.fate == Fate.OUTSIDE_THE_BASIN).any():
        advice += f"; {placement.likely_cause(given.x[outside], given.y[outside], height, scales)}"
    if (flagged := given.fate == Fate.QUALITY_FLAG).any():
        advice += f"; `flags` says which flags pass ({rows['rejected'][flagged].iloc[0]})"
    if (given.fate == Fate.OTHER_VARIABLE).any():
        advice += "; the variables are u, v, streamfunction and height"
    if rows["rejected"].str.endswith(_NO_SEA_LEVEL).any():
        advice += f"; {_NO_SEA_LEVEL}"
    return InputError(
        f"{origins} holds no usable observation ({screening.tally(given.fate) or 'it has no rows'}); {advice}"
    )


def _usable_quantities(rows: pd.DataFrame, scales: Scales | None, basin: Basin | None, request: Request) -> list[str]:
    """Rejects sea level if it cannot be used. In the model's units it is the top streamfunction as it stands."""
    is_height = rows["variable"] == "height"
    if not (scales.coriolis if scales else basin and not basin.plain):
        reject(rows, is_height, Fate.OTHER_VARIABLE, _NO_SEA_LEVEL)
        return [name for name in QUANTITIES if name != "height"]
    for origin, name in rows.loc[is_height, ["origin", "written_variable"]].drop_duplicates().to_numpy():
        if _ANOMALY.search(name):
            request.note(origin, f"{name} is an anomaly, but is taken as the whole sea level; add its mean over time")
    return list(QUANTITIES)


def _read(
    sources: Sequence[Any],
    height: float,
    scales: Scales | None,
    error_std: float | None,
    withhold: float | Sequence[str],
    period: tuple[float, float],
    depth: Depth = None,
    flags: Flags = None,
    basin: Basin | None = None,
    fine: Basin | None = None,
) -> Reading:
    calendar = (scales.calendar if scales else None) or "standard"
    request = Request(
        error_std, flags, calendar, bool(scales and scales.on_the_globe), bool(scales and scales.start_date)
    )
    rows, thickness_m = stated_rows(sources, request), scales.thickness_m if scales else None
    if basin and basin.layers and (basin.layer_count > 1 or thickness_m):
        rows = layering.in_layers(rows, basin.layer_count, thickness_m, depth, request)
    else:
        rows = layering.in_one_layer(rows, depth, request)
    used = _usable_quantities(rows, scales, basin, request)
    _check_errors(rows, request)
    model = _depth_means(_in_model_units(rows, scales, basin, used))
    if basin:
        geography.reject_on_land(model, basin, fine, height)
    rows = rows.loc[model.index].assign(rejected=model["rejected"]).reset_index(drop=True)
    fates = {"": Fate.ASSIMILATED} | {fate.reason: fate for fate in Fate if fate > Fate.WITHHELD}
    given = Observations(
        time_ett=np.round(model["time"].to_numpy(), TIME_DECIMALS),
        variable=pd.Index(used).get_indexer(model["variable"]).astype("i1"),
        fate=np.array([fates.get(text.partition(":")[0], Fate.QUALITY_FLAG) for text in model["rejected"]], "i1"),
        layer=model["layer"].to_numpy().astype("i1"),
        **{name: model[name].to_numpy(float, copy=True) for name in ("x", "y", "value", "error_std")},
    )
    names = rows["station"].to_numpy(object)
    screened = screening.screen(given, names, height, period)
    if not len(screened.usable()):
        origins = ", ".join(dict.fromkeys("the DataFrame" if hasattr(each, "iloc") else str(each) for each in sources))
        raise _nothing_usable(origins, rows, screened, height, period, scales)
    files = {origin: Path(origin).name for origin in rows["origin"].unique()}
    places = [f"{files[origin]}, {place}" for origin, place in zip(rows["origin"], rows["place"], strict=True)]
    kept = screening.withhold(screened, names, withhold)
    return Reading(kept, names, np.array(places, dtype=object), rows, request.notes)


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
) -> Reading:
    """`error_std`, `depth` and `flags` are as for `open_observations`. `period` is in ett. `basin` is the filter's."""
    found = _read(sources, height, scales, error_std, withhold, period, depth, flags, basin)
    for note in found.notes:
        warnings.warn(note, stacklevel=3)
    return found


def scales_from(stated: Mapping[str, Any] | None) -> Scales | None:
    return Scales(**stated) if stated else None


def read_as(files: Sequence[Path], settings: Mapping[str, Any]) -> Reading:
    """`read`, with its arguments as a campaign's JSON gives them. The campaign itself shows the notes."""
    first, last = settings["period"]
    chosen: dict[str, Any] = {
        "scales": scales_from(settings["scales"]),
        "period": (first, math.inf if last is None else last),
    }
    if described := settings.get("basin"):
        fine = Basin.from_description(described)
        chosen |= {"fine": fine, "basin": fine.coarser(settings.get("cells", fine.cells))}
    return _read(files, **{name: value for name, value in {**settings, **chosen}.items() if name != "cells"})
