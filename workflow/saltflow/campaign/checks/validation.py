"""Checks a merged config, and says what is wrong in a line for each key."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

from saltflow.campaign.checks.completion import completed_ocean, completed_source
from saltflow.campaign.checks.constraints import problems
from saltflow.campaign.checks.models import later_first_start
from saltflow.campaign.checks.written_times import KeysError, in_ett, refuse_any, validated
from saltflow.campaign.config import overlays
from saltflow.campaign.config.schema import NAMED_LISTS
from saltflow.campaign.folders import ROOT
from saltflow.campaign.planning.plan import Plan
from saltflow.errors import InputError
from saltflow.keys.times import SUFFIX, twin_of

Values = Mapping[str, Any]


def checked_plan(values: Values) -> Plan:
    """The plan of a whole config."""
    plan = Plan(validated(in_ett(values)))
    refuse_any(plan.wording.line(line) for line in problems(plan))
    return plan


def _without_copied_lists(layer: Values, demo: Values) -> Values:
    """`saltflow init` copies the demo's lists, which are not the user's choice until one of them is edited."""
    copied = all(layer.get(key) == demo[key] for key in NAMED_LISTS)
    return {key: value for key, value in layer.items() if not (copied and key in NAMED_LISTS)}


def _edited(values: Any, usual: Any) -> Any:
    """Nor are the other values in such a copy, which would be absurd in SI units."""
    if not (isinstance(values, Mapping) and isinstance(usual, Mapping)):
        return values
    return {key: _edited(value, usual.get(key)) for key, value in values.items() if value != usual.get(key)}


def _is_in_si(values: Values) -> bool:
    return isinstance(values["physics"], Mapping) and values["physics"].get("width") is not None


def _without_demo(values: Values, given: Values) -> Values:
    """The demo's filter and its ensemble go together, and with its flow. `given` is the user's overlays."""
    if not isinstance(ensembles := values["ensembles"], list):
        return values
    own_ensembles, own_filters = (given.get(key) is not None for key in NAMED_LISTS)
    others = [each for each in ensembles if not (isinstance(each, Mapping) and each.get("start") == "analysis")]
    if not own_ensembles and (own_filters or given.get("source") or _is_in_si(values)):
        values, ensembles = {**values, "ensembles": others}, others
    needs_a_filter = len(others) < len(ensembles)
    return values if own_filters or needs_a_filter else {**values, "assimilations": []}


def _planned(layers: Sequence[Values], *later: Values) -> Plan:
    """`later` overlays count as the user's, but for the wording of messages."""
    demo = overlays.read_file(ROOT / "config" / "config.yaml")
    typed = overlays.entries(overlays.merge({}, layers))
    typed_in_ett = sorted(key for key, section, name in typed if key.endswith(SUFFIX) and section[name])
    layers = [*layers, *later]
    given = overlays.merge({}, [_without_copied_lists(layer, demo) for layer in layers])
    values = _without_demo(overlays.merge(demo | {"typed_in_ett": typed_in_ett}, layers), given)
    if values.get("source"):
        values = completed_source(values, given)
    elif _is_in_si(values):
        # A frozen config is no copy: it has one more key.
        chosen = [_edited(layer, demo) if layer.keys() == demo.keys() else layer for layer in layers]
        values = completed_ocean(values, overlays.merge({}, chosen))
    plan = Plan(validated(in_ett(values)))
    lines = problems(plan)
    if any(line.startswith("forecast.first_start_ett") for line in lines) and (start := later_first_start(plan)):
        with suppress(InputError):  # if no forecast fits after it, the filter's late start is the cause to name
            return _planned(layers, {"forecast": {"first_start_ett": start}})  # the times left open then make room
    refuse_any(plan.wording.line(line) for line in lines)
    return plan


def _culprits(fault: str, given: Values) -> Iterator[str]:
    """For a fault in keys that were chosen from the user's: each number without which those can be planned."""
    entries = list(overlays.entries(given))
    named = {twin_of(word) for line in fault.splitlines() for word in line.partition(":")[0].split()}
    if any(twin_of(key) in named for key, _, _ in entries):
        return
    for key, section, name in entries:
        if re.match(r"\[?[-+.]?\d", str(section[name])):
            value = section.pop(name)
            with suppress(InputError, ArithmeticError):
                _planned([given])
                yield f"{key}: {value} leads to this; correct it, or leave it out"
            section[name] = value


def plan_from(layers: Sequence[Values]) -> Plan:
    """The plan of some overlays on the defaults; later ones win."""
    try:
        return _planned(layers)
    except ArithmeticError as error:
        fault = KeysError(f"a number is too large or too small to work with ({error})")
    except KeysError as error:
        fault = error
    raise InputError("\n  ".join([fault.marked, *_culprits(str(fault), deepcopy(overlays.merge({}, layers)))]))
