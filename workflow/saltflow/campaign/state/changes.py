"""How two configs differ in what they make. Each is a flat mapping of dotted keys."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from saltflow.campaign.config.schema import NAMED_LISTS
from saltflow.campaign.planning.digests import own_file_digest
from saltflow.campaign.planning.plan import Plan
from saltflow.system.paths import matching_files

Values = Mapping[str, Any]
WHOLE = "campaign"  # the part that holds every key outside an ensemble or a filter
_MAY_GROW = ("members", "record_ett", "starts")  # more of these only adds to what is there
_FILES = (".file", ".files", ".mesh", ".observations")
_ADDED_KEYS = {"physics.height": 1.0, "physics.beta": 0.0}  # 0.1.0 had no choice


def _flatten(values: Values, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def defining_values(plan: Plan) -> dict[str, Any]:
    values = plan.defining_config
    for key in NAMED_LISTS:
        values[key] = {entry["name"]: {k: v for k, v in entry.items() if k != "subsets"} for entry in values[key]}
    values["calibration"]["until_ett"] = plan.until_ett
    return dict(json.loads(json.dumps(dict(_flatten(values)))))


def parts(values: Values) -> list[str]:
    return [
        WHOLE,
        *(key.removesuffix(".name") for key in values if key.startswith(NAMED_LISTS) and key.endswith(".name")),
    ]


def part_of(key: str, values: Values) -> str:
    return max((part for part in parts(values)[1:] if key.startswith(f"{part}.")), key=len, default=WHOLE)


def _bytes_of(patterns: str | list[str]) -> set[str]:
    return set(map(own_file_digest, matching_files([patterns] if isinstance(patterns, str) else patterns)))


def _only_adds(key: str, before: Any, now: Any) -> bool:
    if key.endswith(_FILES) and before and now:
        return _bytes_of(before) <= _bytes_of(now)
    return bool(key.endswith(_MAY_GROW) and "hindcast" not in key and now > before)


def replaced(old: Values, new: Values) -> dict[str, str]:
    """By key, a line for each change that replaces results."""
    lines = {}
    implied = {key: value for key, value in _ADDED_KEYS.items() if old and key in new}
    for key, before in (implied | dict(old)).items():
        if key not in new:
            if not key.startswith(NAMED_LISTS) or key.endswith(".name"):
                lines[key] = f"{key.removesuffix('.name')}: dropped"
        elif new[key] != before and not _only_adds(key, before, new[key]):
            lines[key] = f"{key}: {json.dumps(before)} -> {json.dumps(new[key])}"
    return lines


def added(old: Values, new: Values) -> set[str]:
    """The parts that are new, or have grown."""
    grown = (key for key in old if key.endswith(_MAY_GROW) and key in new and new[key] != old[key])
    return {part_of(key, new) for key in grown} | set(parts(new)).difference(parts(old))
