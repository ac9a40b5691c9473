"""Lengths of time, as users write them: `30 days`, `12 h` or `P10D`."""

import re
from fractions import Fraction

from saltflow.conventions.dates import SECONDS_IN, calendar_unit
from saltflow.errors import InputError

_SPELLINGS = {
    "second": "s|secs?|seconds?",
    "minute": "mins?|minutes?",
    "hour": "h|hrs?|hours?",
    "day": "d|days?",
    "week": "w|wk|weeks?",
    "month": "(mo|month)s?",
    "year": "(y|yr|year)s?",
}
_SECONDS_IN = {**SECONDS_IN, "week": 7 * SECONDS_IN["day"]}
_AMOUNT = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"
_TERM = re.compile(rf"({_AMOUNT}) ?([a-z]+)(?:,? )?")
_ISO_UNITS = ("year", "month", "week", "day", "hour", "minute", "second")
_ISO = re.compile(r"p(?:#y)?(?:#m)?(?:#w)?(?:#d)?(?:t(?:#h)?(?:#m)?(?:#s)?)?".replace("#", r"(\d+(?:[.,]\d+)?)"))
_LONGEST_TEXT = 100


def terms(text: str) -> list[tuple[Fraction, str]]:
    """The amounts and units of a duration."""
    text = text.lower() if len(text) <= _LONGEST_TEXT else ""
    if re.fullmatch(_AMOUNT, text):
        if float(text):
            raise InputError(f"needs a unit, as in `{text} days`")
        return []
    if (iso := _ISO.fullmatch(text)) and any(iso.groups()):
        pairs = zip(iso.groups(), _ISO_UNITS, strict=True)
        return [(Fraction(amount.replace(",", ".")), unit) for amount, unit in pairs if amount]
    if not text or _TERM.sub("", text):
        raise InputError("must be a duration such as `30 days`, `12 h` or `P10D`, or a date such as 1901-03-01")
    return [(Fraction(amount), unit) for amount, unit in _TERM.findall(text)]


def seconds_in(unit: str, calendar: str) -> int:
    name = next((name for name, spellings in _SPELLINGS.items() if re.fullmatch(spellings, unit)), None)
    if name is None:
        raise InputError(f"has the unknown unit `{unit}`; use s, min, h, days or weeks")
    return int(calendar_unit(name, calendar) or _SECONDS_IN[name])
