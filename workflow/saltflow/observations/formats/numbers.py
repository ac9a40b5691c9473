"""Numbers written as text, with either decimal mark. What could be read in two ways is refused."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations.formats.table import Column

_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "?", "<na>", "#n/a", "#value!", "#div/0!", "#num!", "\\n"}
_MISSING |= set("na n/a n.a. nan -nan nat null none nil missing inf +inf -inf infinity -infinity".split())


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(text: object) -> bool:
    return str(text).strip().lower() in _MISSING


def _plain(text: str) -> str:
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return text.strip().lower().removeprefix("'")


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(_plain(text)) for pattern in _PATTERNS.values())


def decimal_mark(columns: Iterable[Column]) -> str:
    """A comma if some number needs it; else a point, unless that would make thousands of what may be decimals."""
    first: dict[tuple[str, ...], str] = {}
    for column in columns:
        for text in pd.unique(column.values) if column.is_text else ():
            if "," in text or "." in text:
                marks = tuple(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_plain(text)))
                if (len(marks) == 1 or (marks and "," in text)) and marks not in first:
                    first[marks] = f"{text!r} ({column.place_of(text)})"
    point, comma, either = first.get((".",)), first.get((",",)), first.get((".", ","))
    if point and comma:
        raise InputError(f"it has both {point} and {comma}; use one decimal mark throughout")
    if either and not point and not comma:
        raise InputError(f"{either} may be thousands or a decimal; write decimals with a point")
    return "," if comma else "."


def numbers(column: Column, mark: str) -> Array:
    """As floats, with NaN for what is missing."""

    def number(text: str) -> float:
        if _PATTERNS[mark].fullmatch(plain := _plain(text)):
            return float(re.sub(rf"[^-+\ded{mark}]", "", plain).replace(",", ".").replace("d", "e"))
        if is_missing(text):
            return np.nan
        raise InputError(
            f"{column.place_of(text)}: {column.title} is {text[:60]!r}, which is not a number; "
            "correct it, or leave it empty if it is missing"
        )

    values = column.values
    if column.is_text:
        which, distinct = pd.factorize(values)
        values = np.array([number(text) for text in distinct], dtype=float)[which]
    return np.where(np.isfinite(values), values, np.nan)
