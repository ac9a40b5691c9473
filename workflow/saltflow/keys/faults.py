"""Pydantic's errors, as a line for each key that says what is wrong and what would do."""

import difflib
import reprlib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from saltflow.keys.times import SUFFIX, twin_of
from saltflow.keys.values import fields_of

# Oceanographers' words for keys that have other names here.
_SYNONYMS = {"drag": "damping", "shear": "flow", "thickness": "depths", "f0": "coriolis", "mask": "land"}


def _key(location: tuple[Any, ...], values: Any, missing: bool) -> list[int | str]:
    """The location without the labels that Pydantic adds for the members of a union."""
    parts = []
    for part in location:
        if (isinstance(values, Mapping) and part in values) or (isinstance(values, list) and isinstance(part, int)):
            parts.append(part)
            values = values[part]
    return [*parts, location[-1]] if missing else parts


def _suggestion(parts: list[int | str], keys: list[str]) -> str:
    *parents, wrong = (str(part) for part in parts if isinstance(part, str))
    known = [key.rpartition(".") for key in keys]
    while not (siblings := [name for parent, _, name in known if parent == ".".join(parents)]):
        parents.pop()  # a name of the user's own, such as a rule's
    elsewhere = ["".join(key) for key in known if key[2] in (wrong, _SYNONYMS.get(wrong))]
    matches = elsewhere or difflib.get_close_matches(wrong.lower(), siblings, n=1)
    return f"did you mean {' or '.join(matches)}?" if matches else f"the keys here are {', '.join(siblings)}"


def described(
    error: ValidationError, model: type[BaseModel], values: Mapping[str, Any], *, with_twins: bool = False
) -> list[str]:
    keys = [key for key, _ in fields_of(model)]
    keys += [twin_of(key) for key in keys if with_twins and key.endswith(SUFFIX)]
    faults: dict[str, list[Any]] = {}
    for item in sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden"):
        parts = _key(item["loc"], values, item["type"] == "missing")
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
        if not any(other.startswith(f"{key}.") for other in faults):
            faults.setdefault(key, []).append({**item, "parts": parts})
    return [f"{key}: {_message(items, keys)}" for key, items in faults.items()]


def _message(items: list[Any], keys: list[str]) -> str:
    """A key that takes several kinds of value has a fault for each kind."""
    first, *others = sorted(items, key=lambda item: item["type"] == "model_type")
    found = reprlib.repr(first["input"])
    if first["type"] == "extra_forbidden":
        return f"unknown key; {_suggestion(first['parts'], keys)}"
    if first["type"] == "missing":
        return "is required"
    if first["type"] == "model_type":
        return f"must hold keys and values, not {found}"
    words = [item["ctx"]["expected"].replace("'", "`") for item in others if item["type"] == "literal_error"]
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return f"{', or '.join([reason, *words])} (found {found})"
