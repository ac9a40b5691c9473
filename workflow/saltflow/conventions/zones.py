"""Time zones: offsets, names such as Europe/Paris, and the abbreviations that have one meaning."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from saltflow.errors import InputError

_ABBREVIATIONS = {  # by the hours ahead of UTC
    -10: "hst",
    -9: "akst",
    -8: "akdt",
    -7: "pdt",
    -6: "mdt",
    -4: "edt",
    0: "z ut utc gmt zulu wet",
    1: "west cet",
    2: "cest eet sast",
    3: "eest",
    8: "hkt sgt awst",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_HOURS_AHEAD = {"": 0} | {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
_AMBIGUOUS = "est cst cdt mst pst ast adt bst ist gst sst local lt lst ldt".split()
_OFFSET = re.compile(r"(?:utc?|gmt|z)?\s*([-+])\s*(\d{1,2})(?::?([0-5]\d)|(\.\d+))?\s*(?:h|utc|gmt)?")


def is_zone(text: str) -> bool:
    return text.lower() in (*_HOURS_AHEAD, *_AMBIGUOUS) or bool(_OFFSET.fullmatch(text.lower()))


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if "/" in name}


@cache
def _named(text: str) -> tzinfo:
    name = text.strip().lower().replace("\u2212", "-")
    if name in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[name]))
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        ahead = timedelta(hours=int(offset[2]) + float(offset[4] or 0), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    if "/" in name and name in _regions():
        return ZoneInfo(_regions()[name])
    fault = "is ambiguous" if name in _AMBIGUOUS else "is not known"
    raise InputError(f"the time zone {text[:60]!r} {fault}; write an offset such as UTC-05:00, or America/New_York")


def ahead_of_utc(name: str, local: datetime | None) -> timedelta:
    """The offset of a zone. One with summer time needs the local time."""
    zone = _named(name)
    if (ahead := zone.utcoffset(local)) is None:
        raise InputError(f"the offset of {zone} changes through the year; write an offset such as -05:00")
    if local and ahead != zone.utcoffset(local.replace(fold=1)):
        raise InputError(f"the clocks of {zone} change at {local}, so it is not one time; write that time's offset")
    return ahead
