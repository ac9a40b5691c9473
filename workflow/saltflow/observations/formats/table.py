"""Observations as their file states them, before any units are converted."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from saltflow.errors import InputError
from saltflow.model.grid import Array

REQUIRED = ("time", "x", "y", "variable", "value")
_COLUMNS = {
    "time": "time t time_ett date datetime date_time timestamp",
    "x": "x lon longitude easting projection_x_coordinate",
    "y": "y lat latitude northing projection_y_coordinate",
    "variable": "variable var",
    "value": "value",
    "error_std": "error_std errorstd error std sigma standard_error uncertainty",
    "station": "station station_id station_name",
    "units": "units unit",
}
_VARIABLES = {
    "u": "u uo ucur eastward_sea_water_velocity sea_water_x_velocity surface_eastward_sea_water_velocity",
    "v": "v vo vcur northward_sea_water_velocity sea_water_y_velocity surface_northward_sea_water_velocity",
    "streamfunction": "streamfunction stream_function psi",
}
_IMPLIED_UNITS = {"time_ett": "ett"} | dict.fromkeys(["lon", "longitude", "lat", "latitude"], "degrees")
_TITLE = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?", re.DOTALL)


@dataclass(frozen=True)
class Table:
    origin: str  # the file, for messages
    places: list[str]  # of each row in it
    columns: dict[str, Array]  # of numbers or of text
    units: dict[str, Array] = field(default_factory=dict)  # of each entry of a column, where they are stated
    calendar: str | None = None


def _key(name: object) -> str:
    return re.sub(r"[\s\-.]+", "_", str(name).strip().strip("#\ufeff\u200b\"'").strip().lower())


def _meaning(name: object, spellings: dict[str, str]) -> str | None:
    return next((meaning for meaning, words in spellings.items() if _key(name) in words.split()), None)


def variable_named(name: object) -> str | None:
    return _meaning(name, _VARIABLES)


def column_named(title: object) -> tuple[str | None, str]:
    """The column that a title such as `X (km)` stands for, and the units that it states."""
    parts = _TITLE.fullmatch(str(title).strip())
    assert parts
    return _meaning(parts[1], _COLUMNS), parts[2] or _IMPLIED_UNITS.get(_key(parts[1]), "")


def find_columns(titles: Iterable[object], origin: str) -> dict[str, tuple[int, str]]:
    """The position and the units of each known column. Its own name wins over another spelling."""
    titles = list(titles)
    found = {}
    for name in _COLUMNS:
        matches = [index for index, title in enumerate(titles) if column_named(title)[0] == name]
        matches = [index for index in matches if _key(titles[index]) == name] or matches
        if len(matches) > 1:
            rivals = " and ".join(repr(titles[index]) for index in matches)
            raise InputError(f"{origin} has the columns {rivals}, which both mean {name}; keep one")
        if matches:
            found[name] = matches[0], column_named(titles[matches[0]])[1]
    if lacking := [name for name in REQUIRED if name not in found]:
        raise InputError(
            f"{origin} has no column {', '.join(lacking)}; it needs one row for each value, under the header "
            "time,x,y,variable,value,error_std and, if you like, station"
        )
    return found
