"""A sheet as a row for each value, in the units that the file states.

The columns are `origin` and `place`; `time`, `x`, `y`, `value` and `error_std`, each with its `<name>_units` and its
`written_<name>`; `calendar`, `depth` in metres, `layer`, `variable`, `written_variable`, `station` and `rejected`.
`has_errors` says that the file gives errors for that variable, and `depth_chosen` that the rows come from
`open_observations`.
"""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import cosdg, sindg

from saltflow.conventions.units import size_of
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.observations import names, places, quality, roles, times
from saltflow.observations.file_formats import Field, Sheet
from saltflow.observations.records import QUANTITIES, Fate, Request
from saltflow.observations.samples import EACH, Samples, mapped
from saltflow.observations.screening import paired, reject

_NO_ERROR = Field("error_std", np.array(np.nan), ())


def _texts(samples: Samples, role: str) -> Array | None:
    field = samples.best(role)
    return mapped(lambda text: "" if names.is_missing(text) else text, samples.texts(field)) if field else None


def _variables(samples: Samples) -> tuple[Any, Any]:
    """Each value's variable as understood, and as written."""
    if samples.quantity:
        return samples.quantity, samples.data.title
    if (written := _texts(samples, "variable")) is None:
        raise samples.lacks("variable")
    return mapped(lambda text: names.quantity_named(names.key(text))[0] or text, written), written


def _with_the_mean(samples: Samples, found: dict[str, Any], mark: str) -> None:
    """Makes an anomaly the whole sea level, if the file holds the mean; and else warns."""
    data, written = samples.data, found["written_variable"]
    if samples.quantity is None:
        anomalies = sorted(filter(roles.is_anomaly, set(written[found["variable"] == "height"])))
    else:
        anomalies = [written] if samples.quantity == "height" and roles.is_anomaly(*data.labels) else []
    if anomalies and samples.quantity and (means := list(filter(roles.is_mean_topography, samples.others))):
        mean = roles.only(means, "the mean topography", "variables")
        own, theirs = (size_of(each.units or data.units or "m", "length", each.title) for each in (data, mean))
        found["value"] = found["value"] + samples.numbers(mean, mark) * theirs / own
        samples.note(f"the sea level is the sum of {data.title} and {mean.title}")
        return
    for name in anomalies:
        samples.note(f"{name} is an anomaly, but is taken as the whole sea level; add its mean over time")


def _of_field(samples: Samples) -> pd.DataFrame:
    data, (time, timing) = samples.data, times.times_of(samples)
    x, y = (places.position_field(samples, axis) for axis in "xy")
    error = quality.errors(samples) or _NO_ERROR
    fields = {"time": time, "x": x, "y": y, "value": data, "error_std": error}
    mark = samples.decimal_mark(*fields.values())

    found: dict[str, Any] = {"origin": samples.sheet.origin, "place": samples.places}
    for name, field in fields.items():
        found[name], found[f"written_{name}"] = samples.numbers(field, mark), samples[field]
    found |= {"time_units": time.units, "calendar": time.text("calendar"), "has_errors": error is not _NO_ERROR}
    if time.dimensions == EACH:
        found["written_time"] = reduce(lambda left, right: left + " " + right, map(samples.texts, timing))
    for axis in "xy":
        found[axis], found[f"{axis}_units"] = places.position(fields[axis], found[axis], axis)
    by_row = _texts(samples, "units")
    found["value_units"] = data.units if by_row is None else np.where(by_row == "", data.units, by_row)
    found["error_std_units"] = error.units or found["value_units"]
    found["variable"], found["written_variable"] = _variables(samples)
    _with_the_mean(samples, found, mark)

    placing = [*timing, x, y]
    naming, found["station"] = places.stations(samples, timing, [x, y])
    unplaced = samples.spans(data) - samples.spans(*placing, *naming)
    levels, found["depth"] = places.depths(samples, unplaced, mark)
    numbering, found["layer"] = places.layers(samples)
    if len(data.dimensions) > 1 and (extra := sorted(unplaced - samples.spans(*levels, *numbering))):
        raise InputError(f"{data.title} also varies along {extra[0]}, which has no depths; select one {extra[0]} first")
    found["rejected"] = quality.rejections(samples, placing, levels)
    earlier = _texts(samples, "rejected")
    if earlier is not None:
        stands = [text.lower() not in ("", "0", "false", "no") for text in earlier]
        found["rejected"] = np.where(stands, earlier, found["rejected"])
    found["depth_chosen"] = earlier is not None
    rows = pd.DataFrame(index=range(samples.count))
    for name, values in found.items():  # as objects, since pandas would copy each text into its own kind of string
        rows[name] = pd.Series(values, rows.index, getattr(values, "dtype", bool if type(values) is bool else object))
    return rows


def _as_components(rows: pd.DataFrame, origin: str, request: Request) -> pd.DataFrame:
    """Speeds and directions, clockwise from north, become u and v. A station that also gives those keeps them."""
    free = ~rows["station"].isin(rows["station"][rows["variable"].isin(["u", "v"])].unique())
    is_speed, is_direction = free & (rows["variable"] == "speed"), free & rows["variable"].isin(roles.POLAR[1:])
    if not is_speed.any() or not is_direction.any():
        return rows
    pairs = paired(rows[is_speed], rows[is_direction])
    if (pairs["variable_other"] == "direction").any():
        request.note(
            origin, "its direction is taken as that towards which the water flows; if not, name it direction_from"
        )
    in_radians = pairs["value_units_other"].astype(str).str.lower().str.startswith("rad").to_numpy(bool)
    angle = np.where(in_radians, np.degrees(pairs["value_other"]), pairs["value_other"])
    speed = pairs["value"].where((pairs["value"] >= 0) & (np.abs(angle) <= 360))  # else one is a fill value
    speed = speed * np.where(pairs["variable_other"] == "direction from", -1, 1)
    shared = pairs[rows.columns].assign(
        rejected=pairs["rejected"].where(pairs["rejected"] != "", pairs["rejected_other"].fillna("")),
        written_value=pairs["written_value"].map(str) + " at " + pairs["written_value_other"].map(str),
    )
    components = [
        shared.assign(variable=name, value=speed * part(angle) + 0) for name, part in (("u", sindg), ("v", cosdg))
    ]
    return pd.concat([rows[~is_speed & ~is_direction], *components], ignore_index=True)


def rows_of(sheet: Sheet, request: Request) -> pd.DataFrame:
    observed, parts = roles.observed(sheet), []
    known = {field: role for field, role in roles.roles(sheet).items() if field not in observed}
    for note in sheet.notes:
        request.note(sheet.origin, note)
    for data, quantity in sorted(observed.items(), key=lambda pair: pair[1] != "u"):
        try:
            parts.append(_of_field(Samples(sheet, known, data, quantity, request)))
        except InputError as error:
            if quantity != "height" or set(observed.values()) == {"height"}:
                raise
            request.note(sheet.origin, f"{data.title} is left out: {error}")  # and the currents beside it are read
    rows = _as_components(pd.concat(parts, ignore_index=True), sheet.origin, request)
    # A provider flags a value that is not there as missing or as nothing, which says less than this.
    other = ~rows["variable"].isin(QUANTITIES)
    rows.loc[(rows["value"].isna() | other) & ~rows["depth_chosen"], "rejected"] = ""
    reject(rows, other, Fate.OTHER_VARIABLE, rows["written_variable"].astype(object))
    for name, detail in {"value": "", "time": "no time", "x": "no position", "y": "no position"}.items():
        reject(rows, rows[name].isna(), Fate.MISSING_VALUE, detail)
    reject(rows, rows["error_std"] < 0, Fate.NEGATIVE_ERROR)
    if request.error_std is not None:
        lacking = rows["error_std"].isna()
        rows.loc[lacking, "error_std"], rows.loc[lacking, "error_std_units"] = request.error_std, ""
    return rows
