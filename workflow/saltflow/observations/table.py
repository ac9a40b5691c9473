"""A file as it stands: named fields, whether columns or NetCDF variables, and the numbers that their text spells."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.observations import names

_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "?", "<na>", "#n/a", "#value!", "#div/0!", "#num!", "\\n"}
_MISSING |= set("na n/a n.a. nan -nan nat null none nil missing inf +inf -inf infinity -infinity".split())

BARE = ("", "1", "-")  # the units of a plain number


@dataclass(frozen=True, eq=False)
class Field:
    title: str
    values: Any  # numbers or text, to be sliced as an array is
    dimensions: tuple[str, ...] = ("row",)
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip()

    def listed(self, attribute: str) -> list[str]:
        return self.text(attribute).replace(",", " ").split()

    @property
    def size(self) -> int:
        return math.prod(self.values.shape)

    @cached_property
    def name(self) -> str:
        return names.split(self.title)[0]

    @cached_property
    def units(self) -> str:
        return names.plain(self.text("units")) or names.split(self.title)[1]

    def slabs(self) -> Iterator[tuple[int, Array]]:
        """The values, a few million at a time, each with its first index."""
        if not self.dimensions:
            yield 0, np.ma.atleast_1d(self.values[...])
            return
        step = max(1, 2**22 // max(1, math.prod(self.values.shape[1:])))
        for first in range(0, self.values.shape[0], step):
            yield first, self.values[first : first + step]


@dataclass(frozen=True)
class Sheet:
    origin: str  # the file, for messages
    fields: list[Field]
    places: Array | None = None  # of each row, if the fields are columns
    attributes: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()

    @property
    def is_table(self) -> bool:
        return self.places is not None

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {
            name: size for each in self.fields for name, size in zip(each.dimensions, each.values.shape, strict=True)
        }


@dataclass(frozen=True)
class Column:
    """One field's entry for each observation: text, or floats with NaN for what is missing."""

    title: str
    values: Array
    places: Sequence[str] | Array

    @property
    def is_text(self) -> bool:
        return bool(self.values.dtype == object)

    def place_of(self, text: str) -> str:
        return str(self.places[int(np.argmax(self.values == text))])

    def texts(self) -> Array:
        if self.is_text:
            return self.values
        distinct, which = np.unique(self.values, return_inverse=True)
        return np.array([as_text(number) for number in distinct.tolist()], dtype=object)[which]


def as_text(entry: Any) -> str:
    """A number as it would be written, with 701 for 701.0. Text stays as it is."""
    if isinstance(entry, str):
        return entry
    return "" if np.isnan(entry) else repr(float(entry)).removesuffix(".0")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(text: object) -> bool:
    return str(text).strip().lower() in _MISSING


def _plain(text: str) -> str:
    return (text if text.isascii() else names.plain(text)).strip().lower().removeprefix("'")


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(_plain(text)) for pattern in _PATTERNS.values())


def decimal_mark(columns: Iterable[Column]) -> str:
    """A comma if some number needs it, and else a point. What could be read in two ways is refused."""
    first: dict[tuple[str, ...], str] = {}
    for column in columns:
        for text in pd.unique(column.values) if column.is_text else ():
            if "," in text or "." in text:
                marks = tuple(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_plain(text)))
                if (len(marks) == 1 or (marks and "," in text)) and marks not in first:
                    first[marks] = f"{text!r} ({column.place_of(text)})"
    point, comma, either = first.get((".",)), first.get((",",)), first.get((".", ","))
    if point and comma:
        raise InputError(f"it has both {point} and {comma}; use one decimal mark throughout")
    if either and not point and not comma:
        raise InputError(f"{either} may be thousands or a decimal; write decimals with a point")
    return "," if comma else "."


def numbers(column: Column, mark: str) -> Array:
    """As floats, with NaN for what is missing."""

    def number(text: str) -> float:
        if _PATTERNS[mark].fullmatch(plain := _plain(text)):
            return float(re.sub(rf"[^-+\ded{mark}]", "", plain).replace(",", ".").replace("d", "e"))
        if is_missing(text):
            return np.nan
        raise InputError(
            f"{column.place_of(text)}: {column.title} is {text[:60]!r}, which is not a number; "
            "correct it, or leave it empty if it is missing"
        )

    values = column.values
    if column.is_text:
        which, distinct = pd.factorize(values)
        values = np.array([number(text) for text in distinct], dtype=float)[which]
    return np.where(np.isfinite(values), values, np.nan)
