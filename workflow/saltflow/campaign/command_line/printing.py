"""A config as text, with comments."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import yaml

from saltflow.campaign.planning.plan import Plan
from saltflow.conventions.dates import is_date
from saltflow.keys.times import is_moment
from saltflow.system.paths import matching_files

_DATE_OR_NUMBER = re.compile(r"(\d{4}(?:[-_./]?\d\d)+(?:[-_T]\d+)*(?!\d)|\d+)")


class _Dumper(yaml.SafeDumper):
    pass


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    """Dates go in quotes, as other YAML readers refuse a model's 30 February."""
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, "'" if is_date(text) else None)


_Dumper.add_representer(str, _text)
_Dumper.add_representer(float, lambda d, n: d.represent_int(int(n)) if n.is_integer() else d.represent_float(n))


def comments(texts: Iterable[str]) -> str:
    printable = ("".join(character if character.isprintable() else " " for character in text) for text in texts)
    layout: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return "".join(
        textwrap.fill(text, 118, initial_indent="# ", subsequent_indent="#   ", **layout) + "\n" for text in printable
    )


def _line(key: str, value: Any, remark: str | None) -> str:
    listed = yaml.dump([value], Dumper=_Dumper, default_flow_style=True, sort_keys=False, width=10**9)
    return f"{key}: {listed.strip()[1:-1]}" + (f" # {remark}" if remark else "") + "\n"


def config_text(config: Mapping[str, Any], remarks: Mapping[str, str], prefix: str = "") -> str:
    """`remarks` are by dotted key, such as `assimilations.cells`."""
    text = ""
    for key, value in config.items():
        if isinstance(value, Mapping):
            text += f"{key}:\n" + textwrap.indent(config_text(value, remarks, f"{key}."), "  ")
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            entries = (textwrap.indent(config_text(entry, remarks, f"{key}."), "    ") for entry in value)
            text += f"{key}:\n" + "".join(f"  - {entry.lstrip()}" for entry in entries)
        else:
            text += _line(key, value, remarks.get(prefix + key))
    return text


def time_key(plan: Plan, key: str, ett: float) -> dict[str, Any]:
    """As a date or a duration, if the plan has a clock."""
    if not plan.clock:
        return {f"{key}_ett": round(ett, 10)}
    return {key: plan.clock.moment(ett, 12) if is_moment(key) else plan.clock.duration(ett, 12)}


def patterns_for(names: Sequence[str]) -> list[str]:
    """Names that differ only in a date or a number become a pattern, which finds tomorrow's file too.

    They stay as they are if that would take in any other file that is there.
    """
    alike, found = defaultdict(list), list[str]()
    for name in names:
        alike[tuple(_DATE_OR_NUMBER.split(name)[::2])].append(name)
    for group in alike.values():
        columns = zip(*map(_DATE_OR_NUMBER.split, group), strict=True)
        pattern = "".join(re.sub(r"\d+", "*", each[0]) if len(set(each)) > 1 else each[0] for each in columns)
        found += [pattern] if set(matching_files([pattern])) == set(matching_files(group)) != set() else group
    return found
