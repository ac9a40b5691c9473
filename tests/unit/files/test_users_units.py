import numpy as np
import pytest
import xarray as xr

from saltflow.files import substeps, warnings
from saltflow.files.users_units import Units

UNDATED = {"length_m": 1e6, "time_s": 4 * 86400.0, "start_s": 200 * 86400.0}  # one ett is 10 days


@pytest.mark.parametrize(
    ("start", "calendar", "expected"),
    [
        ("2000-02-20 00:00:00", "standard", "2000-03-01"),
        ("2000-02-20 06:30:00", "noleap", "2000-03-02 06:30"),
        ("0001-02-20 00:00:10", "360_day", "0001-02-30 00:00:10"),
        (None, None, "day 210"),
    ],
)
def test_times_are_in_the_users_calendar(start, calendar, expected):
    assert Units(UNDATED | {"start_date": start, "calendar": calendar}).instant_text(1) == expected


def test_sentences_in_ett_are_reworded():
    units = Units(UNDATED | {"start_date": "2001-01-01 00:00:00", "calendar": "standard"})
    text = "n2 blew up at time 0.15 ett, between 1 and 2 ett; a gap may be at most 1e+02 ett"
    assert units.reworded(text) == (
        "n2 blew up at 2001-01-02 12:00, between 2001-01-11 and 2001-01-21; a gap may be at most 1000 days"
    )
    assert units.reworded("right from 1 to 5 ett", leads=True) == "right from 10 to 50 days"
    assert Units(None).reworded(text) == text


def test_warnings_are_gathered_once_from_the_files_that_have_them(tmp_path):
    said = {"a é": warnings.attributes(["lost\nit", "poor"], ["a note"]), "b": warnings.attributes(["poor"]), "c": {}}
    said |= {"d": substeps.summary("It", [(0, 1)]), "e": substeps.summary("It", [(2, 3)])}
    for name, attributes in said.items():
        xr.Dataset({"n": np.float64(1)}, attrs=attributes).to_netcdf(tmp_path / name)
    (tmp_path / "text").write_text("a,b")
    found = warnings.of(tmp_path / name for name in (*said, "text", "absent"))
    assert found[:2] == ["lost it", "poor"]
    assert ["too fast" in line for line in found[2:]] == [True]
