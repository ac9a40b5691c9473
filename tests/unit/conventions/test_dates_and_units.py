import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from saltflow import InputError
from saltflow.conventions import units
from saltflow.conventions.dates import Epoch

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def first_date(text, calendar="standard", value=0.0):
    clock = units.Timeline(ignore_units=False)
    (seconds,) = clock.seconds(xr.DataArray(value, name="time", attrs={"units": text, "calendar": calendar}))
    return clock.epoch.shifted(seconds).date if clock.epoch else seconds


@pytest.mark.parametrize(
    "reference",
    [
        "2011-03-01 00:00:00 -6:00",
        "2011-3-1 0:0:0.0 -6",
        "2011-03-01T00:00-0600",
        "2011-03-01 -06:00",
        "2011-03-01 11:30 +5:30",
        "2011-03-01 08:00:00 UTC+2",
        "2011-02-28 24:00:00 -600",
        "2011-03-01 06:00:00 0:00",
        "2011-03-01T06:00:00.000Z",
        "2011-03-01  06:00 (GMT)",
        "2011-03-01_06:00:00",
        "2011-03-01 06",
        "2011/03/01 06:00",
        "20110301T060000",
    ],
)
def test_spellings_of_one_instant(reference):
    assert first_date(f"hours since {reference}") == "2011-03-01 06:00:00"
    assert Epoch(reference, "standard").attributes["units"] == "seconds since 2011-03-01 06:00:00"


@pytest.mark.parametrize(
    "reference", ["2011-03-01 00:00 CST", "2011-02-30", "2011-03-01 25:00", "01/03/2011", "launch"]
)
def test_no_part_of_a_date_is_dropped(reference):
    with pytest.raises(InputError, match="cannot read the dates"):
        first_date(f"hours since {reference}")


def test_a_zone_shifts_within_the_files_calendar():
    assert first_date("days since 2011-03-01 00:00 +3", "360_day") == "2011-02-30 21:00:00"


@seeded
@given(st.datetimes(datetime(1600, 1, 1), datetime(9000, 1, 1)), st.integers(-48, 56), st.sampled_from("T "))
def test_zones_agree_with_the_standard_library(local, quarters, separator):
    zoned = local.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)))
    expected = zoned.astimezone(UTC).replace(tzinfo=None).isoformat(" ")
    assert first_date(f"s since {zoned.isoformat(separator)}") == expected


def texts(words):
    return st.text(max_size=20) | st.lists(st.sampled_from([*words.split(), " "]), max_size=9).map("".join)


@seeded
@given(
    st.sampled_from(["days since ", "months since ", "s since 2011-03-01", "hours since 0000-", ""]),
    texts("0 1 01 12 31 60 1582-10-10 2011 999999 - - : . + T Z UTC / -1-1"),
    st.sampled_from(["standard", "julian", "360_day", "noleap", "none", "tai", " "]) | st.text(max_size=5),
    st.floats(),
)
def test_any_time_gives_a_date_or_an_input_error(start, rest, calendar, value):
    try:
        found = first_date(start + rest, calendar, value)
    except InputError as error:
        assert "time" in str(error)
    else:
        assert re.fullmatch(r"-?\d+-\d\d-\d\d [\d:.]+", found) if isinstance(found, str) else np.isfinite(found)


@seeded
@given(
    texts("m km s day kg Sv Pa 0 1 2 -1 1e400 255 ^ ** / . * ( ) @ % since lg(re ? \0"), st.sampled_from(list(units.SI))
)
def test_any_unit_gives_a_size_or_an_input_error(text, quantity):
    try:
        size = units.factor(xr.DataArray(0, name="speed", attrs={"units": text}), quantity, ignore=False)
    except InputError as error:
        assert "speed" in str(error)
    else:
        assert 0 < size < np.inf
