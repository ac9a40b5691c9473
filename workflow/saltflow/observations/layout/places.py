"""Where each value was observed, and by which station."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from saltflow.conventions.units import in_si
from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.formats import names
from saltflow.observations.formats.table import Field
from saltflow.observations.layout.samples import Samples

_BACKWARDS = {"x": r"(^|[^a-z]|deg|degrees?)(w|west)$", "y": r"(^|[^a-z]|deg|degrees)s$|south$"}
_PLATFORM_ATTRIBUTES = ("platform_code", "wmo_platform_code", "platform_id", "station_id", "station_name", "site_code")


def is_geographic(field: Field) -> bool:
    units = field.units.lower()
    named = {field.name, field.text("standard_name")} & set(names.GEOGRAPHIC)
    return "deg" in units or "°" in units or (bool(named) and not (units and in_si(units, "length")))


def position_fields(samples: Samples, prefer_degrees: bool) -> list[Field]:
    found = []
    for axis in "xy":
        given = samples.having(axis)
        field = samples.best(axis, [each for each in given if is_geographic(each) == prefer_degrees] or given)
        if field is None:
            raise samples.lacks(axis)
        found.append(field)
    return found


def position(field: Field, values: Array, axis: str) -> tuple[Array, str]:
    """With its units. Degrees become east and north, and NaN if they are off the globe, as fill values are."""
    if not is_geographic(field):
        return values, field.units
    if field.units.lower().startswith("rad"):
        values = np.degrees(values)
    values = np.where(np.abs(values) <= (720 if axis == "x" else 90), values, np.nan)
    if re.search(_BACKWARDS[axis], field.units.lower()):
        if (values < 0).any() and not (values > 0).any():
            raise InputError(f"{field.title} is in {field.units} and also negative; keep either the units or the sign")
        values = -values
    return values, "degrees"


def station_field(samples: Samples) -> Field | None:
    spellings = names.ROLES["station"]

    def merit(field: Field) -> tuple[bool, int]:
        return bool(field.text("cf_role")), -spellings.index(field.name) if field.name in spellings else 0

    for field in sorted(samples.having("station"), key=merit, reverse=True):
        numbers_rows = field.name == "id" and field.dimensions == samples.data.dimensions and samples.count > 2
        if not numbers_rows or not _counts_up(samples.of(field).texts()):
            return field
    return None


def _counts_up(texts: Array) -> bool:
    return bool((np.diff(pd.to_numeric(texts, errors="coerce")) == 1).all())


def stations(samples: Samples, field: Field | None, times: list[Field], positions: list[Field]) -> Array:
    """Names, or empty text where the position alone tells stations apart, as on a grid."""
    if field:
        texts = (text.strip() for text in samples.of(field).texts())
        return np.array(["" if text in ("nan", "None", "<NA>") else text for text in texts], dtype=object)
    stated = {key.lower(): str(value).strip() for key, value in samples.sheet.attributes.items()}
    moving = stated.get("featuretype", "").lower().startswith("trajectory")
    ragged = [each for each in samples.parents if names.key(each) not in (*names.GEOGRAPHIC, "position")]
    one_platform = moving or len(ragged) < len(samples.parents)
    name = next(filter(None, map(stated.get, _PLATFORM_ATTRIBUTES)), Path(samples.sheet.origin).stem * one_platform)
    own = [each for each in samples.data.dimensions if each in samples.spans(*positions)]
    if moving and (several := ragged[-1:] or own[:-1]):
        return np.array([f"{name} {index}" for index in samples.indices[several[0]]], dtype=object)
    alone = not ragged and len(own) < 2 and samples.spans(*positions) <= samples.spans(*times)
    return np.full(samples.count, name * alone, dtype=object)
