"""The depth of each value, in metres below the surface, or the number of its layer."""

import re

import numpy as np
import pandas as pd

from saltflow.conventions.units import in_si
from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.formats import names, numbers
from saltflow.observations.formats.table import Column, Field
from saltflow.observations.layout.samples import Samples

_METRES_PER_DECIBAR = 0.993  # within 1% above 3,000 m
_RELATIVE = r"(?:height|distance|range|altitude)_(above|below|from)_(?:the_)?(?:sea_?)?"
_SENSOR, _FLOOR = "sensor|instrument|transducer|adcp", "floor|bed|bottom"


def _datum(field: Field) -> re.Match[str] | None:
    said = names.key(f"{field.name} {field.text('standard_name')} {field.text('long_name')}")
    return re.search(rf"{_RELATIVE}({_SENSOR}|{_FLOOR})", said)


def _is_floor(field: Field) -> bool:
    labels = (names.key(text) for text in (field.name, field.text("standard_name"), field.text("long_name")))
    return any(re.match(r"(sea_floor|ocean|bottom)_depth|water_depth$|bathymetry", label) for label in labels)


def _size(field: Field) -> float | None:
    """Of its unit, in metres of water."""
    if field.units.lower() in ("dbar", "decibar", "decibars", "db"):
        return _METRES_PER_DECIBAR
    if field.name in names.ROLES["pressure"]:
        return _METRES_PER_DECIBAR if field.name == "pres" and not field.units else None
    return 1.0 if field.units in ("", "1", "-") else in_si(field.units, "length")


def _metres(samples: Samples, field: Field, mark: str) -> Array:
    column = samples.of(field)
    if column.is_text:
        texts = ["0" if text.lower() == "surface" else text for text in column.values]
        column = Column(column.title, np.array(texts, dtype=object), column.places)
    return numbers.numbers(column, mark) * (_size(field) or np.nan)


def _below_surface(samples: Samples, field: Field, mark: str) -> Array:
    values, positive = _metres(samples, field, mark), field.text("positive").lower()
    values[(values > 11_000) | np.isin(values, (-999, -9999, -99999, 9999))] = np.nan
    upward = {field.name, field.text("standard_name")} & {"altitude", "height"} or not (values > 0).any()
    return 0 - values if positive == "up" or (not positive and upward) else values


def _numbers_layers(field: Field) -> bool:
    return field.name == "layer" and field.units in ("", "1", "-")


def layers(samples: Samples) -> tuple[list[Field], Array]:
    """With the field that gives them; NaN if none does, or where it holds a name."""
    found = [each for each in samples.sheet.fields if _numbers_layers(each) and samples.reaches(each)][:1]
    values = pd.to_numeric(samples.of(found[0]).values, errors="coerce") if found else np.full(samples.count, np.nan)
    return found, np.asarray(values, float)


def depths(samples: Samples, unplaced: set[str], mark: str) -> tuple[list[Field], Array]:
    """With the fields that give them; NaN if none does. `unplaced` are the dimensions that nothing else explains."""
    reached = [each for each in samples.sheet.fields if each is not samples.data and samples.reaches(each)]
    floors = list(filter(_is_floor, reached))
    given = [each for each in (*samples.having("depth"), *samples.having("pressure")) if not _numbers_layers(each)]
    absolute = [each for each in given if _size(each) and not _datum(each) and each not in floors]

    def merit(field: Field) -> tuple[int, ...]:
        length = _size(field) != _METRES_PER_DECIBAR
        return len(samples.spans(field) & unplaced), length, field.size, field.name in ("depth", "deph")

    field = max(absolute, key=merit, default=None)
    relative = max((each for each in reached if _datum(each) and _size(each)), key=merit, default=None)
    datum = _datum(relative) if relative else None
    if relative and datum and not (field and field.size > 1 and set(relative.dimensions) <= set(field.dimensions)):
        from_sensor = re.fullmatch(_SENSOR, datum[2])
        base = field if from_sensor else next(iter(floors), None)
        upward = {"above": "up", "below": "down"}.get(datum[1], relative.text("positive").lower())
        if base and upward and (from_sensor or not field or samples.spans(relative) & unplaced):
            height = _metres(samples, relative, mark) * (1 if upward == "up" else -1)
            return [base, relative], _below_surface(samples, base, mark) - height
        if samples.spans(relative) & unplaced:
            raise InputError(
                f"{relative.title} is measured from the {datum[2]}, which gives no depth; add a variable depth"
            )
    if field:
        return [field], _below_surface(samples, field, mark)
    stated = samples.data.attributes.get("sensor_depth")
    surface = 0.0 if samples.data.text("standard_name").startswith("surface_") else np.nan
    return [], np.full(samples.count, stated if isinstance(stated, np.number) else surface, dtype=float)
