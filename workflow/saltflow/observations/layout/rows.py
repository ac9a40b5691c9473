"""A sheet as a row for each value, in the units that the file states.

The columns are `origin` and `place`; `time`, `x`, `y`, `value` and `error_std`, each with its `<name>_units` and its
`written_<name>`; `calendar`, `depth` in metres, `layer`, `variable`, `written_variable`, `station` and `rejected`.
`has_errors` says that the file gives errors for that variable, and `depth_chosen` that the rows come from
`open_observations`.
"""

from typing import Any

import numpy as np
import pandas as pd

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.formats import names, numbers
from saltflow.observations.formats.table import Column, Field, Sheet
from saltflow.observations.layout import flags, places, polar, roles, vertical
from saltflow.observations.layout.request import Request
from saltflow.observations.layout.samples import Samples
from saltflow.observations.layout.times import times_of
from saltflow.observations.layout.uncertainty import error_field
from saltflow.observations.records import QUANTITIES, Fate


def _texts(samples: Samples, role: str) -> Array | None:
    field = samples.best(role)
    if field is None:
        return None
    return np.array(["" if numbers.is_missing(text) else text for text in samples.of(field).texts()], dtype=object)


def _errors(samples: Samples, quantity: str | None, request: Request) -> tuple[Column | None, str]:
    if field := error_field(samples, quantity, request):
        return samples.of(field), field.units
    if stated := samples.data.text("error_std"):
        return Column("error_std", np.full(samples.count, stated, dtype=object), samples.places), ""
    return None, ""


def _variables(samples: Samples, quantity: str | None) -> tuple[Any, Any]:
    """As understood, and as written."""
    if quantity:
        return quantity, samples.data.title
    if (written := _texts(samples, "variable")) is None:
        raise samples.lacks("variable")
    meanings = {text: names.quantity_named(names.key(text))[0] or text for text in set(written)}
    return np.array([meanings[text] for text in written], dtype=object), written


def _of_field(
    sheet: Sheet, known: dict[Field, str], data: Field, quantity: str | None, request: Request
) -> pd.DataFrame:
    samples = Samples(sheet, known, data, listed=quantity is None)
    times = times_of(samples, request)
    # Rows in saltflow's own layout have x and y on the source's axes. A provider's x and y are on its own.
    positions = places.position_fields(samples, prefer_degrees=request.takes_degrees and quantity is not None)
    station = places.station_field(samples)
    errors, error_units = _errors(samples, quantity, request)
    columns = {
        "time": times.column,
        "x": samples.of(positions[0]),
        "y": samples.of(positions[1]),
        "value": samples.of(data),
    }
    columns["error_std"] = errors or Column("error_std", np.full(samples.count, np.nan), samples.places)
    mark = numbers.decimal_mark(columns.values())

    found: dict[str, Any] = {"origin": sheet.origin, "place": samples.places, "calendar": times.calendar}
    for name, column in columns.items():
        found[name], found[f"written_{name}"] = numbers.numbers(column, mark), column.values
    found |= {"written_time": times.written, "time_units": times.units, "has_errors": errors is not None}
    for axis, field in zip("xy", positions, strict=True):
        found[axis], found[f"{axis}_units"] = places.position(field, found[axis], axis)
    by_row = _texts(samples, "units")
    found["value_units"] = data.units if by_row is None else np.where(by_row == "", data.units, by_row)
    found["error_std_units"] = error_units or found["value_units"]
    found["variable"], found["written_variable"] = _variables(samples, quantity)
    found["station"] = places.stations(samples, station, times.fields, positions)

    placing = [*times.fields, *positions]
    unplaced = samples.spans(data) - samples.spans(*placing, *filter(None, [station]))
    levels, found["depth"] = vertical.depths(samples, unplaced, mark)
    numbering, found["layer"] = vertical.layers(samples)
    if len(data.dimensions) > 1 and (extra := sorted(unplaced - samples.spans(*levels, *numbering))):
        raise InputError(f"{data.title} also varies along {extra[0]}, which has no depths; select one {extra[0]} first")
    found["rejected"] = flags.rejections(samples, quantity, placing, levels, request)
    earlier = _texts(samples, "rejected")
    if earlier is not None:
        stands = [text.lower() not in ("", "0", "false", "no") for text in earlier]
        found["rejected"] = np.where(stands, earlier, found["rejected"])
    found["depth_chosen"] = earlier is not None
    kinds = {
        name: getattr(values, "dtype", bool if isinstance(values, bool) else object) for name, values in found.items()
    }
    index = pd.RangeIndex(samples.count)
    return pd.DataFrame({name: pd.Series(values, index, kinds[name]) for name, values in found.items()})


def reject(rows: pd.DataFrame, which: Any, fate: Fate, detail: Any = "") -> None:
    """Rows that have a reason already keep it."""
    reason = fate.reason if isinstance(detail, str) and not detail else f"{fate.reason}: " + detail
    rows["rejected"] = rows["rejected"].mask(which & (rows["rejected"] == ""), reason)


def rows_of(sheet: Sheet, request: Request) -> pd.DataFrame:
    observed, parts = roles.observed(sheet), []
    known = {field: role for field, role in roles.roles(sheet).items() if field not in observed}
    for note in sheet.notes:
        request.note(sheet.origin, note)
    for data, quantity in sorted(observed.items(), key=lambda pair: pair[1] != "u"):
        try:
            parts.append(_of_field(sheet, known, data, quantity, request))
        except InputError as error:
            if quantity != "height" or set(observed.values()) == {"height"}:
                raise
            request.note(sheet.origin, f"{data.title} is left out: {error}")  # and the currents beside it are read
    rows = polar.as_components(pd.concat(parts, ignore_index=True), sheet.origin, request)
    # A provider flags a value that is not there as missing or as nothing, which says less than this.
    rows.loc[rows["value"].isna() & ~rows["depth_chosen"], "rejected"] = ""
    other = ~rows["variable"].isin(QUANTITIES)
    rows.loc[other & ~rows["depth_chosen"], "rejected"] = ""
    reject(rows, other, Fate.OTHER_VARIABLE, rows["written_variable"].astype(object))
    for name in ("value", "time", "x", "y"):
        reject(
            rows,
            rows[name].isna(),
            Fate.MISSING_VALUE,
            "" if name == "value" else f"no {name if name == 'time' else 'position'}",
        )
    reject(rows, rows["error_std"] < 0, Fate.NEGATIVE_ERROR)
    if request.error_std is not None:
        lacking = rows["error_std"].isna()
        rows.loc[lacking, "error_std"], rows.loc[lacking, "error_std_units"] = request.error_std, ""
    return rows
