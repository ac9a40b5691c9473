"""Observations in the model's units, and what became of each."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

import numpy as np

from saltflow.model.grid import Array

VARIABLES = ("u", "v", "streamfunction")  # that a filter takes
QUANTITIES = (*VARIABLES, "height")  # that are read
TIME_DECIMALS = 6  # of an ett: times that round alike are one time


class Fate(IntEnum):
    ASSIMILATED = 0
    WITHHELD = 1
    MISSING_VALUE = 2
    DUPLICATE = 3
    OUTSIDE_THE_BASIN = 4
    GROSS_OUTLIER = 5
    OUTSIDE_THE_PERIOD = 6
    NEGATIVE_ERROR = 7
    OTHER_VARIABLE = 8
    CONFLICTING_DUPLICATE = 9
    QUALITY_FLAG = 10

    @property
    def reason(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Observations:
    """One entry for each value. NaN marks what is missing."""

    time_ett: Array
    x: Array
    y: Array
    variable: Array  # indices into VARIABLES
    value: Array
    error_std: Array  # of the instrument alone
    fate: Array

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> "Observations":
        return Observations(**{name: column[index] for name, column in self.columns().items()})

    def columns(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def usable(self) -> Array:
        """The indices of those that a filter sees, by time, in an order that does not depend on the given one."""
        order = np.lexsort((self.error_std, self.value, self.x, self.y, self.variable, self.time_ett))
        return order[self.fate[order] <= Fate.WITHHELD]

    def between(self, first_ett: float, last_ett: float) -> "Observations":
        return self[(self.time_ett >= first_ett) & (self.time_ett <= last_ett)]

    def digest(self) -> str:
        return hashlib.sha256(np.array(list(self.columns().values()), dtype="<f8").tobytes()).hexdigest()[:20]


def joined(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """Tables with the same columns, one after another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
