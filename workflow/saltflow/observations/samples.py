"""One entry of any field for each observed value: CF's discrete sampling geometries, as arrays or ragged, and grids."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.observations import names, roles
from saltflow.observations.file_formats import Field, Sheet
from saltflow.observations.records import Request

EACH = ("each value",)  # the dimensions of a field that is worked out from others
_FEW_GAPS = 100
_NUMBER = r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:[GROUP '\u2019]\d{3})+)(?:[MARK]\d*)?|[MARK]\d+)(?:[ed][-+]?\d+)?"
_NUMBER_WITH = {
    mark: re.compile(_NUMBER.replace("MARK", mark).replace("GROUP", group), re.ASCII) for mark, group in (".,", ",.")
}


def mapped(function: Callable[[Any], Any], entries: Any, kind: type = object) -> Array:
    """The function of each entry. It is called once for each distinct one, since times, places and names repeat."""
    which, distinct = pd.factorize(entries, use_na_sentinel=False)
    return np.array([function(each) for each in distinct], kind)[which]


def as_text(entry: Any) -> str:
    """A number as it would be written, with 701 for 701.0. Text stays as it is."""
    if isinstance(entry, str):
        return entry
    return "" if np.isnan(entry) else repr(float(entry)).removesuffix(".0")


def _plain(text: str) -> str:
    return (text if text.isascii() else names.plain(text)).strip().lower().removeprefix("'")


def marks_of(text: str) -> str:
    """The decimal marks with which it is a number."""
    return "".join(mark for mark, pattern in _NUMBER_WITH.items() if pattern.fullmatch(_plain(text)))


def _check_valid_range(field: Field) -> None:
    stated = field.attributes
    ends = np.ravel(stated.get("valid_range", [stated.get("valid_min", -np.inf), stated.get("valid_max", np.inf)]))
    if ends.dtype.kind in "fiu" and len(ends) == 2 and ends[0] > ends[1] and "_Unsigned" not in stated:
        raise InputError(
            f"{field.title} has a swapped valid range, with valid_min {ends[0]:g} above valid_max {ends[1]:g}, "
            "which makes every value invalid; correct or delete those attributes"
        )


def is_filled(slab: Array) -> Array:
    data = np.ma.getdata(slab)
    empty = np.vectorize(names.is_missing, [bool])(data) if data.dtype == object else np.isnan(data)
    return np.asarray(~(empty | np.ma.getmaskarray(slab)))


def _filled(field: Field) -> Array:
    """The indices of the entries that are not empty, as [dimension, entry]."""
    found = [np.zeros((max(1, len(field.dimensions)), 0), int)]
    for first, slab in field.slabs():
        found.append(np.array(np.nonzero(is_filled(slab))))
        found[-1][0] += first
    return np.concatenate(found, axis=1)


def _taken(field: Field, indices: list[Array]) -> Array:
    """Text, or floats with NaN where they are masked. A negative index gives an empty entry."""
    _check_valid_range(field)
    known = np.flatnonzero(np.min(indices, axis=0) >= 0)
    taken, largest, single = np.full(len(indices[0]), np.nan), 0.0, False
    for first, slab in field.slabs():
        rows = known[(indices[0][known] >= first) & (indices[0][known] < first + len(slab))]
        part = slab[(indices[0][rows] - first, *(index[rows] for index in indices[1:]))]
        if slab.dtype == object and taken.dtype != object:
            taken = np.full(len(taken), "", dtype=object)
        taken[rows] = part if slab.dtype == object else np.ma.filled(part.astype(float), np.nan)
        if single := slab.dtype == np.float32:
            largest = max(largest, np.nanmax(np.abs(np.ma.compressed(slab)), initial=0))
    if single and largest < 1e6:
        return mapped(lambda number: str(np.float32(number)), taken, float)  # 30.4, not 30.3999996
    return taken


class Samples:
    """The values of the field `data`. Empty entries are kept only in a series, or if each row names its quantity."""

    def __init__(
        self, sheet: Sheet, known: dict[Field, str], data: Field, quantity: str | None, request: Request
    ) -> None:
        self.sheet, self.roles, self.request = sheet, known, request
        self.data, self.quantity = data, quantity
        shape = data.values.shape or (1,)
        own = _filled(data) if quantity else None
        in_series = sum(size > 1 for size in shape) <= 1
        if own is None or (in_series and data.size - own.shape[1] <= max(_FEW_GAPS, own.shape[1])):
            own = np.indices(shape).reshape(len(shape), data.size)
        self._own, self.count = own, own.shape[1]
        self._entries: dict[Field, Array] = {}
        self.indices = dict(zip(data.dimensions, own, strict=False))
        self.parents: dict[str, str] = {}  # of each dimension that is reached through another
        for link in sheet.fields * 2:  # values belong to profiles, and those to stations
            self._follow(link)
        self._align_positions()
        self.others = [each for each in sheet.fields if each is not data and self.reaches(each)]

    def note(self, text: str) -> None:
        self.request.note(self.sheet.origin, text)

    def _follow(self, link: Field) -> None:
        """Ragged arrays count the values of each station, or give the station of each value."""
        if len(link.dimensions) != 1:
            return
        (own,), sizes = link.dimensions, self.sheet.sizes
        along, instance = link.text("sample_dimension"), link.text("instance_dimension")
        if not along and link.name in ("rowsize", "row_size"):
            along = next((name for name in self.indices if sizes[name] == np.ma.sum(link.values[:])), "")
        if along in self.indices and own not in self.indices:
            ends = np.cumsum(np.ma.filled(link.values[:], 0).astype(int))
            owners, target, through = np.searchsorted(ends, self.indices[along], "right"), own, along
        elif instance in sizes and own in self.indices and instance not in self.indices:
            owners = np.ma.filled(link.values[:].astype(int), -1)[self.indices[own]]
            target, through = instance, own
        else:
            return
        self.indices[target] = np.where((owners < sizes[target]) & (self.indices[through] >= 0), owners, -1)
        self.parents[target] = through

    def _align_positions(self) -> None:
        """A dimension of positions runs along the time of the same length."""
        times = [each.dimensions[0] for each in self.having("time") if len(each.dimensions) == 1]
        for name, size in self.sheet.sizes.items():
            along = next((time for time in times if self.sheet.sizes[time] == size), None)
            if along and name not in self.indices and names.key(name) in names.POSITION_DIMENSIONS:
                self.indices[name], self.parents[name] = self.indices.get(along, np.zeros(self.count, int)), along

    def reaches(self, field: Field) -> bool:
        return all(name in self.indices or self.sheet.sizes[name] == 1 for name in field.dimensions)

    def spans(self, *fields: Field) -> set[str]:
        """The dimensions of the values along which those fields vary."""
        found = {name for field in fields for name in field.dimensions if self.sheet.sizes[name] > 1}
        while found & self.parents.keys():
            found = {self.parents.get(name, name) for name in found}
        return found

    def having(self, role: str) -> list[Field]:
        return [each for each, own in self.roles.items() if own == role and self.reaches(each)]

    def best(self, role: str, among: list[Field] | None = None) -> Field | None:
        """The field of a role. Of a moving station's nominal position and its precise one, that which varies most."""

        def merit(field: Field) -> tuple[int, ...]:
            listed, named = field.title in self.data.listed("coordinates"), roles.named_role(field) == role
            exact = names.key(field.title) == role, field.name == role
            return listed, named, field.size, *exact, field.units.lower() in ("", "utc")

        found = among or self.having(role)
        best = [each for each in found if merit(each) == max(map(merit, found))]
        return roles.only(best, role) if best and self.sheet.is_table else next(iter(best), None)

    def lacks(self, role: str) -> InputError:
        if not self.sheet.is_table:
            return InputError(f"cannot find the {role} of {self.data.title}; add a variable named {role}")
        titles = {"x": "x or lon", "y": "y or lat"}.get(role, role)
        return InputError(f"it has no column {titles}; add one")

    @cached_property
    def places(self) -> Array:
        if self.sheet.places is not None:
            return self.sheet.places[self._own[0]]
        return np.array([f"{self.data.title}{index}" for index in self._own.T.tolist()], dtype=object)

    def __getitem__(self, field: Field) -> Array:
        """Its entry for each value: text, or floats with NaN for what is missing."""
        if field not in self._entries:
            zeros = np.zeros(self.count, int)
            indices = [self.indices.get(name, zeros) for name in field.dimensions] or [zeros]
            self._entries[field] = field.values if field.dimensions == EACH else _taken(field, indices)
        return self._entries[field]

    def words(self, field: Field) -> Any:
        """Its distinct entries, if they are text."""
        return pd.unique(self[field]) if self[field].dtype == object else ()

    def texts(self, field: Field) -> Array:
        return self[field] if self[field].dtype == object else mapped(as_text, self[field])

    def _place_of(self, field: Field, text: str) -> str:
        return str(self.places[np.argmax(self[field] == text)])

    def decimal_mark(self, *fields: Field) -> str:
        """A comma if some number needs it, and else a point. What could be read in two ways is refused."""
        first: dict[str, str] = {}
        for field in fields:
            for text in self.words(field):
                marks = marks_of(text) if "," in text or "." in text else ""
                if (len(marks) == 1 or "," in text) and marks not in first:
                    first[marks] = f"{text!r} ({self._place_of(field, text)})"
        if "." in first and "," in first:
            raise InputError(f"it has both {first['.']} and {first[',']}; use one decimal mark throughout")
        if ".," in first and not first.keys() & {".", ","}:
            raise InputError(f"{first['.,']} may be thousands or a decimal; write decimals with a point")
        return "," if "," in first else "."

    def numbers(self, field: Field, mark: str | None = None, zero: str | None = None) -> Array:
        """As floats, with NaN for what is missing. Without a `mark`, the field's own. `zero` is a word for 0."""
        mark = mark or self.decimal_mark(field)

        def number(text: str) -> float:
            if _NUMBER_WITH[mark].fullmatch(plain := _plain(text)):
                return float(re.sub(rf"[^-+\ded{mark}]", "", plain).replace(",", ".").replace("d", "e"))
            if plain == zero or names.is_missing(text):
                return 0.0 if plain == zero else np.nan
            raise InputError(
                f"{self._place_of(field, text)}: {field.title} is {text[:60]!r}, which is not a number; "
                "correct it, or leave it empty if it is missing"
            )

        values = mapped(number, self[field], float) if self[field].dtype == object else self[field]
        return np.where(np.isfinite(values), values, np.nan)
