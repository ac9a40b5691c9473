"""Turns the dates and durations in a merged config into ett, by the campaign's clock."""

import reprlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from pydantic import ValidationError

from saltflow.campaign.checks import physics
from saltflow.campaign.config.clock import Clock, duration_in_ett, plain
from saltflow.campaign.config.schema import Config
from saltflow.campaign.planning.plan import Plan
from saltflow.conventions.dates import is_date
from saltflow.errors import InputError
from saltflow.keys.faults import described
from saltflow.keys.times import Written, is_moment, twin_of, with_each_written

_MOST_LINES = 6
_SKIP = "source.skip"  # counts from the files' first frame, and sets the start from which the others count
_BOUNDS = {"gt": "more than", "ge": "at least", "lt": "less than", "le": "at most"}


def refusal(lines: Sequence[str]) -> InputError:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    return InputError("\n  ".join(["the config cannot be used:", *lines[:_MOST_LINES], *more]))


def validated(values: Mapping[str, Any]) -> Config:
    try:
        config = Config.model_validate(values)
    except ValidationError as error:
        raise refusal(described(error, Config, values, with_twins=True)) from None
    if clashes := physics.clashes(config):
        raise refusal(clashes)
    return config


def _is_skip(time: Written) -> bool:
    return twin_of(time.key) == _SKIP


def drafted(values: Mapping[str, Any]) -> Config:
    """With stand-ins for the dates and durations, which is enough to find the clock."""
    config = validated(with_each_written(values, lambda time: 0.0 if _is_skip(time) else 1.0))
    if config.source and config.source.clashes:
        raise refusal([f"source: {config.source.clashes}"])
    return config


def _number(time: Written, clock: Clock | None) -> float:
    text = plain(time.value)
    if not is_date(text):
        return duration_in_ett(text, clock)
    if not (is_moment(time.key) or _is_skip(time)):
        raise InputError("is a length of time, so it takes a duration such as `30 days`, and not a date")
    if not (clock and clock.epoch):
        example = "30 days" if clock else "5 ett"
        raise InputError(f"a date needs a source whose files have dates; give the time since the start, as `{example}`")
    if (ett := clock.date_in_ett(text)) < 0 or (ett == 0 and time.fault_of(ett)):
        raise InputError(f"must come after the {'first frame' if _is_skip(time) else 'start'}, {clock.moment(0)}")
    return ett


def _checked_number(time: Written, clock: Clock | None) -> float:
    ett = _number(time, clock)
    ett = round(ett, 10) if is_moment(time.key) else ett  # as the plan's own moments are
    if fault := time.fault_of(ett):
        for bound, limit in fault.get("ctx", {}).items():
            if bound in _BOUNDS:
                raise InputError(f"must be {_BOUNDS[bound]} {clock.duration(limit) if clock else f'{limit:g} ett'}")
    if _is_skip(time) and clock and ett * clock.ett_seconds > 1e13:
        raise InputError("is longer than any record; lower it")
    return ett


def _converted(values: Mapping[str, Any], *, skip: bool) -> Mapping[str, Any]:
    faults = []

    @cache
    def draft() -> Plan:
        return Plan(drafted(values))

    def number(time: Written) -> Any:
        if _is_skip(time) != skip:
            return time
        plan, clock = draft(), draft().clock
        try:
            ett = _checked_number(time, clock)
            if skip and clock and ett > (cover := plan.survey.span_s / clock.ett_seconds):
                raise InputError(f"leaves out all the frames, which end at {clock.moment(cover)}; lower it")
        except InputError as error:
            faults.append(f"{time.key}: {error} (found {reprlib.repr(plain(time.value))})")
            return time
        return ett

    converted: Mapping[str, Any] = with_each_written(values, number)
    if faults:
        raise refusal(faults)
    return converted


def in_ett(values: Mapping[str, Any]) -> Mapping[str, Any]:
    return _converted(_converted(values, skip=True), skip=False)
