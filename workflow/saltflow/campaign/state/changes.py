"""How two configs differ in what they make. Each is a flat mapping of dotted keys."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from saltflow.campaign.config.clock import Clock
from saltflow.campaign.config.schema import NAMED_LISTS
from saltflow.campaign.config.wording import Wording
from saltflow.campaign.planning.digests import own_file_digest
from saltflow.campaign.planning.plan import Plan
from saltflow.keys.times import SUFFIX, is_moment
from saltflow.sources.conventions.dates import Epoch
from saltflow.system.paths import matching_files

Values = Mapping[str, Any]
WHOLE = "campaign"  # the part that holds every key outside an ensemble or a filter
_MAY_GROW = ("members", "record_ett", "starts")  # more of these only adds to what is there
_FILES = (".file", ".files", ".mesh", ".observations")
# Keys that earlier releases lacked, with the values that they implied.
_ADDED_KEYS = {"physics.height": 1.0, "physics.beta": 0.0, "physics.periodic": False} | dict.fromkeys(
    ["physics.land", "physics.width", "physics.perturbation", "fine.coarse_spin_up", "source.layers", "source.region"]
)
# Not a key, and never compared: how to speak of the times. It is the fine run's too, whose record sets the clock.
_WORDING = "fine.wording"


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
    flat = dict(_flatten(values))
    if plan.clock:
        typed = plan.config.typed_in_ett
        for key in NAMED_LISTS:
            for index, name in enumerate(values[key]):
                typed = [each.replace(f"{key}[{index}]", f"{key}.{name}") for each in typed]
        flat[_WORDING] = asdict(plan.clock) | {"typed_in_ett": typed}
    return dict(json.loads(json.dumps(flat)))


def _wording(values: Values) -> Wording:
    if not (stored := values.get(_WORDING)):
        return Wording(None)
    return Wording(Clock(stored["ett_seconds"], stored["epoch"] and Epoch(**stored["epoch"])), stored["typed_in_ett"])


def _shown(key: str, value: Any, clock: Clock | None) -> str:
    if not (clock and key.endswith(SUFFIX) and isinstance(value, int | float)):
        return json.dumps(value)
    return clock.moment(value) if is_moment(key) else clock.duration(value)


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
    lines, wording = {}, _wording(new)
    same_clock = all(old.get(key) == new.get(key) for key in ("source.ett_seconds", "source.skip_ett"))
    earlier = _wording(old).clock or (wording.clock if same_clock else None)  # earlier releases stored none
    implied = {key: value for key, value in _ADDED_KEYS.items() if old and key in new}
    for key, before in (implied | dict(old)).items():
        if key == _WORDING:
            continue
        if key not in new:
            if not key.startswith(NAMED_LISTS) or key.endswith(".name"):
                lines[key] = f"{wording.key(key).removesuffix('.name')}: dropped"
        elif new[key] != before and not _only_adds(key, before, new[key]):
            was, now = _shown(key, before, earlier), _shown(key, new[key], wording.clock)
            if was != now or same_clock:  # otherwise only the clock has changed, which has its own line
                lines[key] = f"{wording.key(key)}: {was} -> {now}"
    return lines


def added(old: Values, new: Values) -> set[str]:
    """The parts that are new, or have grown."""
    grown = (key for key in old if key.endswith(_MAY_GROW) and key in new and new[key] != old[key])
    return {part_of(key, new) for key in grown} | set(parts(new)).difference(parts(old))
