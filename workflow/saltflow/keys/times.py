"""Each key `X_ett` has a twin `X`, which takes a date or a duration. Twins follow from the names in the schema."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from saltflow.keys.values import sections_in

SUFFIX = "_ett"
_MOMENTS = ("first", "last", "until", "first_start", "today")  # on the record's clock; other times are lengths


def twin_of(key: str) -> str:
    return key.removesuffix(SUFFIX)


def is_moment(key: str) -> bool:
    return twin_of(key).rpartition(".")[2] in _MOMENTS


@dataclass(frozen=True)
class Written:
    """A time as the user wrote it. It stands under `X_ett` until there is a clock to read it by."""

    key: str  # whole, and as typed
    value: Any
    field: FieldInfo

    def fault_of(self, value: Any) -> Mapping[str, Any] | None:
        """Pydantic's, if `X_ett` does not take this value."""
        try:
            TypeAdapter(self.field.rebuild_annotation()).validate_python(value)
        except ValidationError as error:
            return error.errors()[0]
        return None


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _kept_or_written(key: str, value: Any, field: FieldInfo) -> Any:
    if key.endswith(SUFFIX) and (value is None or _is_number(value)):
        return value
    written = Written(key, value, field)
    return written if _is_number(value) or written.fault_of(value) else value  # null, or a word that the key takes


class Respelling:
    """Puts overlays' twins under their `X_ett`, so that a later overlay wins whichever it names."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self.typed_in_ett: set[str] = set()

    def of(self, values: Any, model: type[BaseModel], prefix: str = "") -> Any:
        if not isinstance(values, Mapping):
            return values
        found: dict[str, Any] = {}
        for typed, value in values.items():
            name = f"{typed}{SUFFIX}" if f"{typed}{SUFFIX}" in model.model_fields else typed
            field, key = model.model_fields.get(name), f"{prefix}{name}"
            if field and name.endswith(SUFFIX):
                if found.get(name) is None:
                    found[name] = _kept_or_written(prefix + typed, value, field)
                    self.typed_in_ett.discard(key)
                    if typed == name and value:
                        self.typed_in_ett.add(key)
                elif value is not None:
                    self.faults.append(f"{twin_of(key)}: is the same key as {key}; keep one of the two")
            elif field and (inner := sections_in(field.annotation)):
                found[name] = self._of_sections(value, inner[0], key)
            else:
                found[name] = value
        return found

    def _of_sections(self, value: Any, model: type[BaseModel], key: str) -> Any:
        if not isinstance(value, list):
            return self.of(value, model, f"{key}.")
        self.typed_in_ett = {each for each in self.typed_in_ett if not each.startswith(f"{key}[")}
        return [self.of(entry, model, f"{key}[{index}].") for index, entry in enumerate(value)]


def with_each_written(values: Any, replacement: Callable[[Written], Any]) -> Any:
    if isinstance(values, Mapping):
        return {key: with_each_written(value, replacement) for key, value in values.items()}
    if isinstance(values, list):
        return [with_each_written(value, replacement) for value in values]
    return replacement(values) if isinstance(values, Written) else values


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
