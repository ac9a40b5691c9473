"""From a merged config to a valid one, with its dates and durations turned into ett by the campaign's clock."""

import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from saltflow.campaign.checks import physics
from saltflow.campaign.config.clock import duration_in_ett
from saltflow.campaign.config.overlays import FIELDS, entries
from saltflow.campaign.config.schema import Config
from saltflow.campaign.planning.plan import Plan
from saltflow.conventions.dates import is_date
from saltflow.errors import InputError
from saltflow.keys.faults import described
from saltflow.keys.times import SUFFIX, is_moment, twin_of

_MOST_LINES = 6
_SKIP = "source.skip"  # counts from the files' first frame, and sets the start from which the others count
_BOUNDS = {"gt": "more than", "ge": "at least", "lt": "less than", "le": "at most"}


class KeysError(InputError):
    """A fault of the config's keys, and not of a file that it names."""

    def __init__(self, *lines: str) -> None:
        more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
        super().__init__("\n  ".join(["the config cannot be used:", *lines[:_MOST_LINES], *more]))


def refuse_any(faults: Iterable[str]) -> None:
    if lines := list(faults):
        raise KeysError(*lines)


def validated(values: Mapping[str, Any]) -> Config:
    """`values` are in ett."""
    try:
        config = Config.model_validate(values)
    except ValidationError as error:
        raise KeysError(*described(error, Config, values, with_twins=True)) from None
    refuse_any(physics.clashes(config))
    if config.source and config.source.clashes:
        raise KeysError(f"source: {config.source.clashes}")
    return config


class _Written(NamedTuple):
    key: str  # whole, and as typed
    value: Any
    section: dict[str, Any]
    name: str  # under which the section takes it in ett
    kind: Any  # of value that it takes there

    def fault_of(self, value: Any) -> Mapping[str, Any] | None:
        """Pydantic's, if the key in ett does not take this value."""
        try:
            TypeAdapter(self.kind).validate_python(value)
        except ValidationError as error:
            return error.errors()[0]
        return None


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _written(values: Mapping[str, Any], prefix: str = "") -> Iterator[_Written]:
    """The times that are not yet numbers of ett, in the keys that start with `prefix`. Each twin `X` is taken out."""
    for key, section, typed in list(entries(values)):
        field = FIELDS.get(twin_of(re.sub(r"\[\d+\]", "", key)) + SUFFIX)
        if not (field and key.startswith(prefix) and typed in section):
            continue
        name = twin_of(typed) + SUFFIX
        value = section[name] if typed == name else section.pop(typed)
        if typed != name and value is not None and section.get(name) is not None:
            raise KeysError(f"{key}: is the same key as {key}{SUFFIX}; keep one of the two")
        if (value is None and name in section) or (typed == name and _is_number(value)):
            continue
        time = _Written(key, value, section, name, field.rebuild_annotation())
        if _is_number(value) or time.fault_of(value):
            yield time
        else:
            section[name] = value  # null, or a word that the key takes


def drafted(values: Mapping[str, Any]) -> Config:
    """With stand-ins for the dates and durations, which is enough to find the clock."""
    for time in _written(values := deepcopy(values)):
        time.section[time.name] = 0.0 if twin_of(time.key) == _SKIP else 1.0
    return validated(values)


def _number(time: _Written, text: str, draft: Plan) -> float:
    clock, is_skip = draft.clock, twin_of(time.key) == _SKIP
    if not is_date(text):
        ett = duration_in_ett(text, clock)
    elif not (is_moment(time.key) or is_skip):
        raise InputError("is a length of time, so it takes a duration such as `30 days`, and not a date")
    elif not (clock and clock.epoch):
        example = "30 days" if clock else "5 ett"
        raise InputError(f"a date needs a source whose files have dates; give the time since the start, as `{example}`")
    elif (ett := clock.date_in_ett(text)) < 0 or (ett == 0 and time.fault_of(ett)):
        raise InputError(f"must come after the {'first frame' if is_skip else 'start'}, {clock.moment(0)}")
    ett = round(ett, 10) if is_moment(time.key) else ett  # as the plan's own moments are
    for bound, limit in (time.fault_of(ett) or {}).get("ctx", {}).items():
        if bound in _BOUNDS:
            raise InputError(f"must be {_BOUNDS[bound]} {clock.duration(limit) if clock else f'{limit:g} ett'}")
    if is_skip and clock and ett > (cover := draft.survey.span_s / clock.ett_seconds):
        raise InputError(f"leaves out all the frames, which end at {clock.moment(cover)}; lower it")
    return ett


def in_ett(values: Mapping[str, Any]) -> Mapping[str, Any]:
    for prefix in (_SKIP, ""):
        before, values, faults = values, deepcopy(values), []
        if not (times := list(_written(values, prefix))):
            continue
        draft = Plan(drafted(before))
        _ = draft.clock  # a fault of the files is not that of a time
        for time in times:
            text = " ".join(str("" if time.value is None else time.value).split())  # whether a date or text to YAML
            try:
                time.section[time.name] = _number(time, text, draft)
            except InputError as error:
                faults.append(f"{time.key}: {error} (found {reprlib.repr(text)})")
        refuse_any(faults)
    return values
