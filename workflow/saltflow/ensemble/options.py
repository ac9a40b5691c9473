"""An option is declared once, as a field of a dataclass: its type, its default, and marks in `Annotated`.

From that follow the check of an argument, a job's settings and, in `campaign.config.schema`, the config's key.
An option that is added after a release goes below `KW_ONLY`, with a default that gives the old numbers.
"""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from saltflow.errors import InputError
from saltflow.geometry import checks

_COMPARISONS = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}


@dataclass(frozen=True)
class Bounds:
    """Marks the range of a number."""

    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None


@dataclass(frozen=True)
class OnlyWith:
    """Marks an option that bears on the numbers only where the option `name` has one of `values`."""

    name: str
    values: tuple[Any, ...]


@dataclass(frozen=True)
class Option:
    name: str
    kinds: tuple[Any, ...]  # the members of its type's union
    default: Any
    is_added: bool  # whether earlier releases stored settings without it
    bounds: Bounds
    only_with: OnlyWith | None

    def check(self, value: Any) -> None:
        words = [word for kind in self.kinds if get_origin(kind) is Literal for word in get_args(kind)]
        if (value is None and NoneType in self.kinds) or (isinstance(value, str) and value in words):
            return
        if int in self.kinds:
            checks.whole_number(self.name, value, int(self.bounds.at_least or 0), self.bounds.at_most or math.inf)
        elif float in self.kinds:
            checks.signed_number(self.name, value)
        elif words:
            checks.one_of(self.name, value, words)
        for side, limit in vars(self.bounds).items():
            if limit is not None and not _COMPARISONS[side](value, limit):
                raise InputError(f"{self.name} must be {side.replace('_', ' ')} {limit:g}, not {value!r}")

    def is_stored(self, values: Mapping[str, Any]) -> bool:
        if self.name not in values or (self.is_added and values[self.name] == self.default):
            return False
        return self.only_with is None or values[self.only_with.name] in self.only_with.values


@cache
def options_of(declaration: type) -> list[Option]:
    found = []
    for field in fields(declaration):
        kind, *marks = get_args(field.type) if get_origin(field.type) is Annotated else [field.type]
        kinds = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
        bounds = next((mark for mark in marks if isinstance(mark, Bounds)), Bounds())
        only_with = next((mark for mark in marks if isinstance(mark, OnlyWith)), None)
        found.append(Option(field.name, kinds, field.default, field.kw_only is True, bounds, only_with))
    return found


def check_options(chosen: object) -> None:
    declaration: type = type(chosen)
    for option in options_of(declaration):
        option.check(getattr(chosen, option.name))


def stored_options(declaration: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `values` that are its options, for a job's settings.

    An option is left out where it does not apply, and an added one at its default too, so that neither reruns a job.
    """
    return {option.name: values[option.name] for option in options_of(declaration) if option.is_stored(values)}
