"""A config as text, with comments."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from saltflow.conventions.dates import is_date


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
