"""Time zones: offsets, names such as Europe/Paris, and the abbreviations that have one meaning."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from saltflow.errors import InputError

_HOURS_AHEAD = {
    **dict.fromkeys(["", "z", "ut", "utc", "gmt", "zulu", "wet"], 0),
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "sast": 2,
    "hkt": 8,
    "sgt": 8,
    "jst": 9,
    "kst": 9,
    "awst": 8,
    "acst": 9.5,
    "acdt": 10.5,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "edt": -4,
    "mdt": -6,
    "pdt": -7,
    "akdt": -8,
    "akst": -9,
    "hst": -10,
}
_AMBIGUOUS = "est cst cdt mst pst ast adt bst ist gst sst local lt lst ldt".split()
_OFFSET = re.compile(r"(?:utc|gmt|z)?\s*([-+])\s*(\d{1,2})(?::?([0-5]\d)|(\.\d+))?\s*h?")


def is_zone(text: str) -> bool:
    return text.lower() in (*_HOURS_AHEAD, *_AMBIGUOUS) or bool(_OFFSET.fullmatch(text.lower()))


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if "/" in name}


def named(text: str) -> tzinfo:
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


def minutes_ahead(zone: tzinfo, local: datetime | None) -> float:
    """Of UTC. A zone with summer time needs the local time."""
    ahead = zone.utcoffset(local)
    if ahead is None:
        raise InputError(f"the offset of {zone} changes through the year; write an offset such as -05:00")
    if local and ahead != zone.utcoffset(local.replace(fold=1)):
        raise InputError(f"the clocks of {zone} change at {local}, so it is not one time; write that time's offset")
    return ahead.total_seconds() / 60
