"""Finds the user's key behind a fault in keys that were chosen from it, by planning without each in turn."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from saltflow.errors import InputError
from saltflow.keys.times import twin_of


def _omissions(values: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each key that is set, its value, and `values` without it."""
    if isinstance(values, Mapping):
        for name, value in values.items():
            whole = f"{key}.{name}".lstrip(".")
            yield whole, value, {other: values[other] for other in values if other != name}
            for inner, item, rest in _omissions(value, whole):
                yield inner, item, {**values, name: rest}
    elif isinstance(values, list):
        for k, value in enumerate(values):
            for inner, item, rest in _omissions(value, f"{key}[{k}]"):
                yield inner, item, [*values[:k], rest, *values[k + 1 :]]


def culprit_lines(fault: str, given: Mapping[str, Any], plan: Callable[[Mapping[str, Any]], object]) -> Iterator[str]:
    """One for each number without which `given` can be planned. None if the fault is told of a key that it sets."""
    omissions = list(_omissions(given))
    named = {twin_of(word) for line in fault.splitlines() for word in line.partition(":")[0].split()}
    if any(twin_of(key) in named for key, _, _ in omissions):
        return
    for key, value, rest in omissions:
        if re.match(r"\[?[-+.]?\d", str(value)):
            with suppress(InputError, ArithmeticError):
                plan(rest)
                yield f"{key}: {value} leads to this; correct it, or leave it out"
