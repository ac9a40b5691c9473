"""Lengths of time, as users write them: `30 days`, `12 h` or `P10D`."""

import re
from fractions import Fraction

from saltflow.errors import InputError
from saltflow.sources.conventions.dates import calendar_unit

_DAY = 86400
_UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], _DAY),
    **dict.fromkeys(["w", "wk", "week", "weeks"], 7 * _DAY),
}
_CALENDAR_UNITS = {"month": "month", "mo": "month", "year": "year", "yr": "year", "y": "year"}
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
    if unit in _UNITS:
        return _UNITS[unit]
    if not (name := _CALENDAR_UNITS.get(unit.removesuffix("s"))):
        raise InputError(f"has the unknown unit `{unit}`; use s, min, h, days or weeks")
    try:
        return int(calendar_unit(name, calendar) or 0)
    except ValueError as error:
        raise InputError(str(error)) from None
