"""What the reader is asked for, the observations that it gives in the model's units, and what became of each."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np

from saltflow.geometry.grid import Array

VARIABLES = ("u", "v", "streamfunction")  # that a flow has
QUANTITIES = (*VARIABLES, "height")  # that are observed
STREAMFUNCTION, HEIGHT = QUANTITIES.index("streamfunction"), QUANTITIES.index("height")
TIME_DECIMALS = 6  # of an ett: times that round alike are one time

Depth: TypeAlias = float | Sequence[float] | None
Flags: TypeAlias = str | int | Sequence[str | int] | None


@dataclass(frozen=True)
class Request:
    depth: Depth = None
    error_std: float | None = None
    flags: Flags = None
    calendar: str = "standard"  # of dates written as text
    # A file may give places and times in two ways, of which a campaign may be able to use only one.
    takes_degrees: bool = True
    takes_dates: bool = True
    notes: list[str] = field(default_factory=list)  # filled with what the user should know

    def note(self, origin: str, text: str) -> None:
        if (sentence := f"{origin}: {text}") not in self.notes:
            self.notes.append(sentence)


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
    ON_LAND = 11

    @property
    def reason(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Observations:
    """One entry for each value. NaN marks what is missing.

    A `height` of sea level is held as the top layer's streamfunction, g h / f0, plus a constant that nobody knows.
    """

    time_ett: Array
    x: Array
    y: Array
    variable: Array  # indices into QUANTITIES
    value: Array
    error_std: Array  # of the instrument alone
    fate: Array
    layer: Array = field(default_factory=lambda: np.zeros(0, "i1"))  # from 0 at the top, where all lie by default

    def __post_init__(self) -> None:
        if not np.size(self.layer):
            object.__setattr__(self, "layer", np.zeros(np.shape(self.value), "i1"))

    @property
    def component(self) -> Array:
        """Indices into VARIABLES: the field that each reads."""
        return np.minimum(self.variable, STREAMFUNCTION)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> "Observations":
        return Observations(**{name: column[index] for name, column in self.columns().items()})

    def columns(self) -> dict[str, Array]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def usable(self) -> Array:
        """The indices of those that a filter sees, by time, in an order that does not depend on the given one."""
        order = np.lexsort((self.error_std, self.value, self.x, self.y, self.layer, self.variable, self.time_ett))
        return order[self.fate[order] <= Fate.WITHHELD]

    def between(self, first_ett: float, last_ett: float) -> "Observations":
        return self[(self.time_ett >= first_ett) & (self.time_ett <= last_ett)]

    def digest(self) -> str:
        columns = [column for name, column in self.columns().items() if name != "layer" or column.any()]
        return hashlib.sha256(np.array(columns, dtype="<f8").tobytes()).hexdigest()[:20]


def joined(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """Tables with the same columns, one after another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
