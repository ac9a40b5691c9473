"""Checks a merged config, and says what is wrong in a line for each key."""

import difflib
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from saltflow.campaign.config import assimilation, overlays, source
from saltflow.campaign.config.constraints import problems
from saltflow.campaign.config.plan import Plan
from saltflow.campaign.config.schema import NAMED_LISTS, Config
from saltflow.campaign.config.values import sections_in
from saltflow.campaign.environment import ROOT
from saltflow.errors import InputError

_MOST_LINES = 6


def _known_keys(section: type[BaseModel] = Config, prefix: str = "") -> Iterator[str]:
    for name, field in section.model_fields.items():
        yield prefix + name
        for inner in sections_in(field.annotation):
            yield from _known_keys(inner, f"{prefix}{name}.")


def _key(location: tuple[Any, ...], values: Any, missing: bool) -> list[int | str]:
    """The location without the labels that Pydantic adds for the members of a union."""
    parts = []
    for part in location:
        if (isinstance(values, Mapping) and part in values) or (isinstance(values, list) and isinstance(part, int)):
            parts.append(part)
            values = values[part]
    return [*parts, location[-1]] if missing else parts


def _suggestion(parts: list[int | str]) -> str:
    *parents, wrong = (str(part) for part in parts if isinstance(part, str))
    section = "cluster.resources" if parents[:2] == ["cluster", "resources"] else ".".join(parents)
    known = [key.rpartition(".") for key in _known_keys()]
    siblings = [name for parent, _, name in known if parent == section]
    elsewhere = ["".join(key) for key in known if key[2] == wrong]
    matches = elsewhere or difflib.get_close_matches(wrong.lower(), siblings, n=1)
    return f"did you mean {' or '.join(matches)}?" if matches else f"the keys here are {', '.join(siblings)}"


def reworded(message: str) -> str:
    """Pydantic's message, to follow a key."""
    return message.removeprefix("Value error, ").replace("Input should", "must")


def _describe(error: ValidationError, values: Mapping[str, Any]) -> list[str]:
    lines: dict[str, str] = {}
    for item in sorted(error.errors(), key=lambda item: item["type"] != "extra_forbidden"):
        parts = _key(item["loc"], values, item["type"] == "missing")
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
        if item["type"] == "extra_forbidden":
            message = f"unknown key; {_suggestion(parts)}"
        elif item["type"] == "missing":
            message = "is required"
        elif item["type"] == "model_type":
            if key.startswith("physics."):
                continue  # the formula branch of the union says it better
            message = f"must hold keys and values, not {reprlib.repr(item['input'])}"
        else:
            alternative = (
                ", or `fit` or `tracked`" if key.startswith("ensembles") and key.endswith(".amplitude") else ""
            )
            message = f"{reworded(item['msg'])}{alternative} (found {reprlib.repr(item['input'])})"
        if not any(other.startswith(f"{key}.") for other in lines):
            lines.setdefault(key, message)
    return [f"{key}: {message}" for key, message in lines.items()]


def checked_plan(values: Mapping[str, Any]) -> Plan:
    """The plan of a whole config."""
    try:
        plan = Plan(Config.model_validate(values))
        lines = problems(plan)
    except ValidationError as error:
        lines = _describe(error, values)
    if lines:
        more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
        raise InputError("\n  ".join(["the config cannot be used:", *lines[:_MOST_LINES], *more]))
    return plan


def _without_copied_lists(layer: Mapping[str, Any], demo: Mapping[str, Any]) -> Mapping[str, Any]:
    """`saltflow init` copies the demo's lists, which are not the user's choice until one of them is edited."""
    copied = all(layer.get(key) == demo[key] for key in NAMED_LISTS)
    return {key: value for key, value in layer.items() if not (copied and key in NAMED_LISTS)}


def plan_from(layers: Sequence[Mapping[str, Any]]) -> Plan:
    """The plan of some overlays on the defaults; later ones win."""
    demo = overlays.read_file(ROOT / "config" / "config.yaml")
    values = overlays.merge(demo, layers)
    given = overlays.merge({}, [_without_copied_lists(layer, demo) for layer in layers])
    return checked_plan(source.completed(assimilation.without_demo(values, given), given))
