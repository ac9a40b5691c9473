"""From files or DataFrames to screened observations in the model's units."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saltflow.conventions.scales import Scales
from saltflow.errors import InputError, moment
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.observations import conversion, depths, screening
from saltflow.observations.conversion import NO_SEA_LEVEL
from saltflow.observations.opening import stated_rows
from saltflow.observations.records import QUANTITIES, TIME_DECIMALS, Depth, Fate, Flags, Observations, Request
from saltflow.observations.rows import reject
from saltflow.observations.table import as_text

WRITTEN = ("variable", "time", "x", "y", "value", "error_std")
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
    """Stated rows as text. A NetCDF file's times are shown as dates."""
    details = [reason.partition(": ")[2] for reason in rows["rejected"]]
    found = pd.DataFrame({"detail": details}, rows.index, dtype=object)
    for name in WRITTEN:
        which, distinct = pd.factorize(rows[f"written_{name}"], use_na_sentinel=False)
        found[name] = np.array([as_text(entry) for entry in distinct], dtype=object)[which]
    counted = np.array([not isinstance(entry, str) for entry in rows["written_time"]], dtype=bool)
    dated = rows[counted & rows["time"].notna() & rows["time_units"].astype(str).str.contains(" since ")]
    for _, own in dated.groupby("origin"):
        found.loc[own.index, "time"] = conversion.in_utc(own).astype(str)
    return found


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
        why = "".join(
            f" ({note.removeprefix(f'{origin}: ')})"
            for note in request.notes
            if note.startswith(origin) and "as an error" in note
        )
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


def _usable_quantities(rows: pd.DataFrame, scales: Scales | None, basin: Basin | None) -> list[str]:
    """Rejects sea level if it cannot be used. In the model's units it is the top streamfunction as it stands."""
    is_height = rows["variable"] == "height"
    if not (scales.coriolis if scales else basin and not basin.plain):
        reject(rows, is_height, Fate.OTHER_VARIABLE, NO_SEA_LEVEL)
        return [name for name in QUANTITIES if name != "height"]
    return list(QUANTITIES)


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
    request = Request(
        error_std, flags, calendar, bool(scales and scales.on_the_globe), bool(scales and scales.start_date)
    )
    rows, thickness_m = stated_rows(sources, request), scales.thickness_m if scales else None
    if basin and basin.layers and (basin.layer_count > 1 or thickness_m):
        rows = depths.in_layers(rows, basin.layer_count, thickness_m, depth, request)
    else:
        rows = depths.in_one_layer(rows, depth, request)
    used = _usable_quantities(rows, scales, basin)
    _check_errors(rows, request)
    model = _depth_means(conversion.in_model_units(rows, scales, basin, used))
    if basin:
        _reject_on_land(model, basin, fine, height)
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
        tally, advice = screening.tally(screened.fate), _advice(rows, screened, height, period, scales)
        raise InputError(f"{origins} holds no usable observation ({tally or 'it has no rows'}); {advice}")
    files = {origin: Path(origin).name for origin in rows["origin"].unique()}
    places = [f"{files[origin]}, {place}" for origin, place in zip(rows["origin"], rows["place"], strict=True)]
    kept = screening.withhold(screened, names, withhold)
    if warn:
        for note in request.notes:
            warnings.warn(note, stacklevel=3)
    return Reading(kept, names, np.array(places, dtype=object), rows, request.notes)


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
    return read(files, warn=False, **{name: value for name, value in {**settings, **chosen}.items() if name != "cells"})
