"""Any text gives a table or an InputError."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from saltflow.errors import InputError
from saltflow.observations import names, times
from saltflow.observations.opening import open_observations

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDED = settings(max_examples=120, derandomize=True, deadline=None, database=None)

TITLES = [words[0] for words in names.ROLES.values()] + "v speed direction qc u_err height mm".split()
UNITS = [
    "",
    "",
    " (m)",
    " (cm/s)",
    " (UTC+3)",
    " (days since 0-0-0)",
    " (s since 1970-1-1)",
    " (degrees_west)",
    " (ett)",
]
CELLS = """0 1 4 -1 0.5 1,5 1e308 1e999 0600 NaN u speed 2020-01-02 0000-01-01 9999-12-31T24:00-14 2020-02-30 01/02/2020
12:30 Europe/Paris ² ٣ " # = m/s UTC good""".split()
CELL = st.sampled_from(["", *CELLS]) | st.text(max_size=6)
DATE_PIECES = "2020 0000 9999 01 02 13 31 24 60 - / . : , T Z + jan pm UTC EST Europe/Paris ٣".split()


@st.composite
def tables(draw):
    """A good table, with some columns added and some cells spoilt."""
    columns = {"time": "2020-01-02", "lon": "1", "lat": "2", "u": "0.1"}
    columns |= {title: draw(CELL) for title in draw(st.lists(st.sampled_from(TITLES), max_size=4))}
    rows = [list(columns), *(list(columns.values()) for _ in range(draw(st.integers(0, 3))))]
    rows[0][draw(st.integers(0, len(columns) - 1))] += draw(st.sampled_from(UNITS))
    for _ in range(draw(st.integers(0, 3))):
        rows[draw(st.integers(0, len(rows) - 1))][draw(st.integers(0, len(columns) - 1))] = draw(CELL)
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows)).encode()


@SEEDED
@given(tables() | tables() | st.text().map(str.encode) | st.binary(), st.sampled_from([None, None, 1, (0, 5)]))
def test_any_file(tmp_path_factory, data, depth):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_bytes(data)
    with suppress(InputError):
        table = open_observations(path, depth)
        usable = table[table["rejected"] == ""]
        assert usable.iloc[:, :3].notna().all(axis=None)
        assert np.isfinite(usable["value"]).all()


def seconds_since(text, calendar="standard"):
    return times.seconds_since(np.array([text], object), np.array([""]), ["line 2"], calendar, "")


@SEEDED
@given(
    st.sampled_from(["", "2020-01-02", "0001-01-01 ", "9999-12-31T", "1582-10-10"]),
    st.lists(st.sampled_from([" ", *DATE_PIECES]), max_size=9).map("".join) | st.text(),
    st.sampled_from(["standard", "360_day", "julian"]),
)
def test_any_date(start, rest, calendar):
    with suppress(InputError):
        seconds, units = seconds_since(start + rest, calendar)
        assert units.startswith("seconds since")
        assert not abs(seconds[0]) > 2 * 86400


@SEEDED
@given(
    st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)),
    st.integers(-12 * 60, 14 * 60),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f%z", "%d %b %Y %I:%M:%S.%f %p %z", "%d.%m.%Y %H:%M:%S,%f UTC%z"]),
)
def test_dates_agree_with_pythons(local, minutes, form):
    moment = local.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    seconds, units = seconds_since(moment.strftime(form))
    assert seconds[0] == pytest.approx((moment - pd.Timestamp(units[-10:], tz=UTC)).total_seconds(), abs=1e-6)
