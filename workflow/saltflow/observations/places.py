"""Where each value was observed: its position, its station, and its depth in metres or the number of its layer."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from saltflow.conventions.units import in_si
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.observations import names
from saltflow.observations.file_formats import Field
from saltflow.observations.samples import Samples, mapped

_BACKWARDS = {"x": r"(^|[^a-z]|deg|degrees?)(w|west)$", "y": r"(^|[^a-z]|deg|degrees)s$|south$"}
_PLATFORM_ATTRIBUTES = ("platform_code", "wmo_platform_code", "platform_id", "station_id", "station_name", "site_code")
_METRES_PER_DECIBAR = 0.993  # within 1% above 3,000 m
_RELATIVE = r"(?:height|distance|range|altitude)_(above|below|from)_(?:the_)?(?:sea_?)?"
_SENSOR, _FLOOR = "sensor|instrument|transducer|adcp", "floor|bed|bottom"


def _is_geographic(field: Field) -> bool:
    units = field.units.lower()
    named = {field.name, field.text("standard_name")} & set(names.GEOGRAPHIC)
    return "deg" in units or "°" in units or (bool(named) and not (units and in_si(units, "length")))


def position_field(samples: Samples, axis: str) -> Field:
    # Rows in saltflow's own layout have x and y on the source's axes. A provider's x and y are on its own.
    in_degrees = samples.request.takes_degrees and bool(samples.quantity)
    if field := samples.best(axis, [each for each in samples.having(axis) if _is_geographic(each) == in_degrees]):
        return field
    raise samples.lacks(axis)


def position(field: Field, values: Array, axis: str) -> tuple[Array, str]:
    """The values and their units. Degrees become east and north, or NaN if off the globe, as fill values are."""
    if not _is_geographic(field):
        return values, field.units
    if field.units.lower().startswith("rad"):
        values = np.degrees(values)
    values = np.where(np.abs(values) <= (720 if axis == "x" else 90), values, np.nan)
    if re.search(_BACKWARDS[axis], field.units.lower()):
        if (values < 0).any() and not (values > 0).any():
            raise InputError(f"{field.title} is in {field.units} and also negative; keep either the units or the sign")
        values = -values
    return values, "degrees"


def stations(samples: Samples, times: list[Field], positions: list[Field]) -> tuple[list[Field], Array]:
    """The field that names them, if any, and their names: empty where the position tells them apart, as on a grid."""
    spellings = names.ROLES["station"]

    def merit(field: Field) -> tuple[bool, int]:
        return bool(field.text("cf_role")), -spellings.index(field.name) if field.name in spellings else 0

    for field in sorted(samples.having("station"), key=merit, reverse=True):
        texts = mapped(lambda text: re.sub("^(nan|None|<NA>)$", "", text.strip()), samples.texts(field))
        may_number_rows = field.name == "id" and field.dimensions == samples.data.dimensions and samples.count > 2
        if not (may_number_rows and (np.diff(pd.to_numeric(texts, errors="coerce")) == 1).all()):
            return [field], texts
    stated = {key.lower(): str(value).strip() for key, value in samples.sheet.attributes.items()}
    moving = stated.get("featuretype", "").lower().startswith("trajectory")
    ragged = [each for each in samples.parents if names.key(each) not in names.POSITION_DIMENSIONS]
    one_platform = moving or len(ragged) < len(samples.parents)
    unstated = Path(samples.sheet.origin).stem if one_platform else ""
    name = next((stated[key] for key in _PLATFORM_ATTRIBUTES if stated.get(key)), unstated)
    own = [each for each in samples.data.dimensions if each in samples.spans(*positions)]
    if moving and (several := ragged[-1:] or own[:-1]):
        return [], mapped(lambda index: f"{name} {index}", samples.indices[several[0]])
    alone = not ragged and len(own) < 2 and samples.spans(*positions) <= samples.spans(*times)
    return [], np.full(samples.count, name if alone else "", dtype=object)


def _datum(field: Field) -> re.Match[str] | None:
    return re.search(rf"{_RELATIVE}({_SENSOR}|{_FLOOR})", names.key(" ".join(field.labels)))


def _is_floor(field: Field) -> bool:
    labels = map(names.key, field.labels)
    return any(re.match(r"(sea_floor|ocean|bottom)_depth|water_depth$|bathymetry", label) for label in labels)


def _size(field: Field) -> float | None:
    """Of its unit, in metres of water."""
    if field.units.lower() in ("dbar", "decibar", "decibars", "db"):
        return _METRES_PER_DECIBAR
    if field.name in names.ROLES["pressure"]:
        return _METRES_PER_DECIBAR if field.name == "pres" and not field.units else None
    return 1.0 if field.units in names.BARE else in_si(field.units, "length")


def _metres(samples: Samples, field: Field, mark: str) -> Array:
    return samples.numbers(field, mark, zero="surface") * (_size(field) or np.nan)


def _below_surface(samples: Samples, field: Field, mark: str) -> Array:
    values, positive = _metres(samples, field, mark), field.text("positive").lower()
    values[(values > 11_000) | np.isin(values, (-999, -9999, -99999, 9999))] = np.nan
    upward = {field.name, field.text("standard_name")} & {"altitude", "height"} or not (values > 0).any()
    return 0 - values if positive == "up" or (not positive and upward) else values


def _numbers_layers(field: Field) -> bool:
    return field.name == "layer" and field.units in names.BARE


def layers(samples: Samples) -> tuple[list[Field], Array]:
    """The field that numbers the layers, if any, and each value's layer: NaN if unknown, or if it is a name."""
    found = [each for each in samples.others if _numbers_layers(each)][:1]
    values = pd.to_numeric(samples[found[0]], errors="coerce") if found else np.full(samples.count, np.nan)
    return found, np.asarray(values, float)


def depths(samples: Samples, unplaced: set[str], mark: str) -> tuple[list[Field], Array]:
    """The fields that give depths, and each value's depth or NaN. Nothing else explains the dimensions `unplaced`."""
    floors = list(filter(_is_floor, samples.others))
    given = [each for each in (*samples.having("depth"), *samples.having("pressure")) if not _numbers_layers(each)]
    absolute = [each for each in given if _size(each) and not _datum(each) and each not in floors]

    def merit(field: Field) -> tuple[int, ...]:
        length = _size(field) != _METRES_PER_DECIBAR
        return len(samples.spans(field) & unplaced), length, field.size, field.name in ("depth", "deph")

    field = max(absolute, key=merit, default=None)
    relative = max((each for each in samples.others if _datum(each) and _size(each)), key=merit, default=None)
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
