"""Each key `X_ett` has a twin `X`, which takes a date or a duration. Twins follow from the names in the schema."""

from typing import Any

SUFFIX = "_ett"
_MOMENTS = ("first", "last", "until", "first_start", "today")  # on the record's clock; other times are lengths


def twin_of(key: str) -> str:
    return key.removesuffix(SUFFIX)


def is_moment(key: str) -> bool:
    return twin_of(key).rpartition(".")[2] in _MOMENTS


def add_twins(section: dict[str, Any]) -> None:
    """To the JSON Schema of a section."""
    keys = section.get("properties", {})
    for name in [name for name in keys if name.endswith(SUFFIX)]:
        what = "A duration, such as 30 days, 12 h or P10D"
        if is_moment(name) or twin_of(name) == "skip":
            what = "A date, such as 1901-03-01 or 1901-03-01 12:00, or a duration from the start, such as 30 days"
        kinds = keys[name].pop("anyOf", None) or [keys[name]]
        default = {"default": keys[name]["default"]} if "default" in keys[name] else {}
        keys[name] = {"anyOf": [*kinds, {"type": "string", "pattern": r"\d"}], **default}
        nothing = [kind for kind in kinds if kind.get("type") == "null"]
        keys[twin_of(name)] = {"anyOf": [{"type": "string"}, {"const": 0}, *nothing], "description": what}
