"""Checks a merged config, and says what is wrong in a line for each key."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from saltflow.campaign.checks.assimilation import later_first_start
from saltflow.campaign.checks.completion import completed_ocean, completed_source
from saltflow.campaign.checks.constraints import problems
from saltflow.campaign.checks.culprits import culprit_lines
from saltflow.campaign.checks.written_times import in_ett, refusal, validated
from saltflow.campaign.config import overlays
from saltflow.campaign.config.schema import NAMED_LISTS, Config
from saltflow.campaign.folders import ROOT
from saltflow.campaign.planning.plan import Plan
from saltflow.errors import InputError
from saltflow.keys.times import Respelling


def checked_plan(values: Mapping[str, Any]) -> Plan:
    """The plan of a whole config."""
    plan = Plan(validated(in_ett(values)))
    return _refused_if_any(problems(plan), plan)


def _refused_if_any(lines: Sequence[str], plan: Plan) -> Plan:
    if lines:
        raise refusal([plan.wording.line(line) for line in lines])
    return plan


def _without_copied_lists(layer: Mapping[str, Any], demo: Mapping[str, Any]) -> Mapping[str, Any]:
    """`saltflow init` copies the demo's lists, which are not the user's choice until one of them is edited."""
    copied = all(layer.get(key) == demo[key] for key in NAMED_LISTS)
    return {key: value for key, value in layer.items() if not (copied and key in NAMED_LISTS)}


def _without_copied_keys(layer: Mapping[str, Any], demo: Mapping[str, Any]) -> Mapping[str, Any]:
    """Nor are the other values in such a copy, which would be absurd in SI units. A frozen config is no copy."""
    if layer.keys() != demo.keys():
        return layer

    def edited(values: Any, usual: Any) -> Any:
        if not (isinstance(values, Mapping) and isinstance(usual, Mapping)):
            return values
        return {key: edited(value, usual.get(key)) for key, value in values.items() if value != usual.get(key)}

    return dict(edited(layer, demo))


def _is_in_si(values: Mapping[str, Any]) -> bool:
    return isinstance(values["physics"], Mapping) and values["physics"].get("width") is not None


def _without_demo(values: Mapping[str, Any], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The demo's filter and its ensemble go together, and with its flow. `given` is the user's overlays."""
    if not isinstance(ensembles := values["ensembles"], list):
        return values
    own_ensembles, own_filters = (given.get(key) is not None for key in ("ensembles", "assimilations"))
    others = [each for each in ensembles if not (isinstance(each, Mapping) and each.get("start") == "analysis")]
    if not own_ensembles and (own_filters or given.get("source") or _is_in_si(values)):
        values, ensembles = {**values, "ensembles": others}, others
    needs_a_filter = len(others) < len(ensembles)
    return values if own_filters or needs_a_filter else {**values, "assimilations": []}


def plan_from(layers: Sequence[Mapping[str, Any]], first_start_ett: float | None = None) -> Plan:
    """The plan of some overlays on the defaults; later ones win. `first_start_ett` replaces that key's default."""
    try:
        return _planned(layers, first_start_ett)
    except ArithmeticError as error:
        fault = refusal([f"a number is too large or too small to work with ({error})"])
    except InputError as error:
        if not str(error).startswith(str(refusal([]))):  # a file's fault
            raise
        fault = error
    lines = culprit_lines(str(fault), overlays.merge({}, layers), lambda rest: _planned([rest], first_start_ett))
    raise InputError("\n  ".join([fault.marked, *lines]))


def _planned(layers: Sequence[Mapping[str, Any]], first_start_ett: float | None) -> Plan:
    demo = overlays.read_file(ROOT / "config" / "config.yaml")
    respelling, written = Respelling(), layers
    layers = [respelling.of(layer, Config) for layer in layers]
    if respelling.faults:
        raise refusal(respelling.faults)
    later: list[Mapping[str, Any]] = []
    if first_start_ett:
        later.append({"forecast": {"first_start_ett": first_start_ett}})
    given = overlays.merge({}, [_without_copied_lists(layer, demo) for layer in layers] + later)
    values = _without_demo(
        overlays.merge(demo | {"typed_in_ett": sorted(respelling.typed_in_ett)}, [*layers, *later]), given
    )
    if values.get("source"):
        values = completed_source(values, given)
    elif _is_in_si(values):
        chosen = overlays.merge({}, [_without_copied_keys(layer, demo) for layer in layers] + later)
        values = completed_ocean(values, chosen)
    plan = Plan(validated(in_ett(values)))
    lines = problems(plan)
    if any(line.startswith("forecast.first_start_ett") for line in lines) and (start := later_first_start(plan)):
        with suppress(InputError):  # if no forecast fits after it, the filter's late start is the cause to name
            return _planned(written, start)  # the other times that were left open then make room
    return _refused_if_any(lines, plan)
