"""A file as it stands: named fields with their attributes, whether columns or NetCDF variables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from saltflow.model.grid import Array
from saltflow.observations.formats import names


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
        """Numbers as they would be written, with 701 for 701.0."""
        if self.is_text:
            return self.values
        distinct, which = np.unique(self.values, return_inverse=True)
        written = ["" if np.isnan(number) else repr(number).removesuffix(".0") for number in distinct.tolist()]
        return np.array(written, dtype=object)[which]
