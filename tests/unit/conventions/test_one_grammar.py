"""A config, a source's epoch and an observation read the same text alike."""

import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

from saltflow import InputError, open_observations
from saltflow.campaign.config.clock import Clock
from saltflow.conventions import dates, units

MIDNIGHT = dates.Epoch("2011-03-13 00:00:00", "standard")


def in_a_config(text):
    assert dates.is_date(text)
    return Clock(3600, MIDNIGHT).date_in_ett(text)


def as_an_epoch(text):
    time = xr.DataArray(0.0, name="time", attrs={"units": f"hours since {text}"})
    return units.Timeline(ignore_units=False, epoch=MIDNIGHT).seconds(time)[0] / 3600


def as_observed(text):
    table = open_observations(pd.DataFrame({"time": [text], "lon": 1.0, "lat": 2.0, "u": 0.1}))
    return (table["time"][0] - pd.Timestamp("2011-03-13", tz="UTC")) / pd.Timedelta(hours=1)


READERS = [in_a_config, as_an_epoch, as_observed]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    "text, hours",
    [
        ("2011-03-13 12:00 CET", 11),
        ("2011-03-13 24:00", 24),
        ("2011-3-13 6:0:0.0 (GMT)", 6),
        ("2011/03/13_06:30", 6.5),
        ("20110313T063000Z", 6.5),
        ("2011-03-13 -6", 6),
        ("2011-03-13 12:00 UTC+5.5", 6.5),
        ("2011-03-13 12:00 +02:00 UTC", 10),
        ("13.03.2011 06:00:00,0", 6),
        ("13/03/2011", 0),
        ("03/13/2011 12:30 am", 0.5),
        ("13-MAR-2011 06:00:00", 6),
        ("March 13, 2011, 6 pm AEDT", 7),
    ],
)
def test_all_accept(reader, text, hours):
    assert reader(text) == hours


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    "text, cause",
    [
        ("2011-03-13 24:30", "no such time of day"),
        ("2011-03-13 13:00 pm", "no such time of day"),
        ("2011-03-13 12:00 CST", "'CST' is ambiguous"),
        ("2011-03-13 12:00 +15", "is not known"),
        ("01/03/2011", "its day or its month first"),
        ("2011-02-30", "standard calendar|invalid day"),
    ],
)
def test_all_refuse(reader, text, cause):
    with pytest.raises(InputError, match=cause):
        reader(text)


def test_a_zone_with_summer_time_places_a_date_but_not_a_count_from_it():
    text = "2011-03-13 06:00 America/New_York"
    assert in_a_config(text) == as_observed(text) == 10
    with pytest.raises(InputError, match="changes through the year"):
        as_an_epoch(text)


@pytest.mark.parametrize("text", ["2011", "20110313", "11-03-13", "2011-03-13 06 10"])
def test_only_an_epoch_may_look_like_something_else(text):
    assert dates.parse(text, as_epoch=True)
    assert not dates.is_date(text)


def test_a_duration_is_no_date():
    assert not dates.is_date("1 day 3600 s")


def test_dates_and_durations_load_no_heavy_library():
    script = "import sys, saltflow.conventions.dates; print({'xarray', 'pandas', 'cf_units'} & set(sys.modules))"
    script = f"import sys; sys.path = {sys.path!r}; {script}"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
