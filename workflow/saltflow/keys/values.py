"""The kinds of value that config keys take."""

import os
import re
import shlex
from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema
from pydantic.fields import FieldInfo

MAX_CELLS = 8192
MAX_MEMBERS = 100_000
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if isinstance(value, float | str) and str(value).lower().lstrip("+-") in ("nan", "inf", "infinity"):
        raise ValueError("must be a finite number")
    return value


def _count(value: Any) -> Any:
    """Lets `1e3`, which YAML reads as text, be a whole number."""
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d{1,2}", value):
        return float(value)
    return _plain_number(value)


def _metres(value: Any) -> Any:
    if isinstance(value, str) and (found := re.fullmatch(r" *(\d+\.?\d*(?:[eE][-+]?\d{1,2})?) *(k?m) *", value)):
        return float(found[1]) * (1e3 if found[2] == "km" else 1)
    return value


def _safe_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError("becomes a file name: use up to 64 letters, digits, _ . or -, starting with a letter or digit")
    return name


def _usable_path(path: str) -> str:
    if not path.strip() or path.startswith("-") or re.search(r"[{}\x00-\x1f]", path):
        raise ValueError("must be a path without braces or control characters that does not start with -")
    if os.path.expanduser(first := os.path.normpath(path).partition("/")[0]).startswith("~"):
        raise ValueError(f"starts with {first}, which is no user's home folder; write ~/ for yours, or the full path")
    return path


def _command(text: str) -> str:
    if not shlex.split(text):
        raise ValueError("must be a command")
    return text


def number_as_text(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


Count = Annotated[int, BeforeValidator(_count), Field(ge=1, le=1_000_000)]
Cells = Annotated[int, BeforeValidator(_count), Field(ge=4, le=MAX_CELLS)]
Members = Annotated[int, BeforeValidator(_count), Field(ge=2, le=MAX_MEMBERS)]
NonNegative = Annotated[float, BeforeValidator(_plain_number), Field(ge=0, le=1e12, allow_inf_nan=False)]
Positive = Annotated[float, BeforeValidator(_plain_number), Field(gt=0, le=1e12, allow_inf_nan=False)]
_OR_WITH_UNIT = {"anyOf": [{"type": "number", "exclusiveMinimum": 0}, {"type": "string", "pattern": r"\d"}]}
Length = Annotated[Positive, Field(ge=1e-6), BeforeValidator(_metres), WithJsonSchema(_OR_WITH_UNIT)]
Duration = Annotated[Positive, Field(ge=1e-6, le=1e6)]
Location = Annotated[str, AfterValidator(_usable_path)]
SlurmName = Annotated[str, BeforeValidator(number_as_text), Field(pattern=r"^[\w][\w.,@+-]*$")]
Name = Annotated[str, BeforeValidator(number_as_text), AfterValidator(_safe_name)]
Command = Annotated[str, AfterValidator(_command)]
Whole = Annotated[int, BeforeValidator(_count)]
Real = Annotated[float, BeforeValidator(_plain_number), Field(ge=-1e12, le=1e12, allow_inf_nan=False)]
EngineName = Literal["stencil", "firedrake"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def kinds_in(annotation: Any) -> Iterator[Any]:
    """The types that a key's value, or the items of its list, may have."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield from map(type, arguments)
    elif origin is None:
        yield annotation
    elif origin is Annotated:
        yield from kinds_in(arguments[0])
    else:
        for argument in arguments[1:] if origin is dict else arguments:
            yield from kinds_in(argument)


def is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def fields_of(section: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Each dotted key, with what the schema declares for it. The entries of a list take no index."""
    for name, field in section.model_fields.items():
        if field.repr:  # the others are not the user's to set
            yield prefix + name, field
        for inner in filter(is_section, kinds_in(field.annotation)):
            yield from fields_of(inner, f"{prefix}{name}.")
