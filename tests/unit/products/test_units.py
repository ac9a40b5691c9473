from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr

from saltflow.conventions.scales import Scales
from saltflow.errors import at, duration, moment
from saltflow.files import warnings
from saltflow.model.physics import ETT
from saltflow.products import product
from saltflow.products.units import Units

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


def test_a_messages_times_are_told_in_the_users_units():
    units = Units(UNDATED | {"start_date": "2001-01-01 00:00:00", "calendar": "standard"})
    text = f"n2 blew up {at(0.15)}, between {moment(1, plain='{}')} and {moment(2)}; a gap may be {duration(100)}"
    assert (
        units.told(text) == "n2 blew up at 2001-01-02 12:00, between 2001-01-11 and 2001-01-21; a gap may be 1000 days"
    )
    assert Units(None).told(text) == "n2 blew up at 0.15 ett, between 1 and 2 ett; a gap may be 100 ett"
    assert units.told("a file called at 3 ett") == "a file called at 3 ett"


def test_warnings_are_gathered_once_from_the_files_that_have_them(tmp_path):
    said = {"a é": warnings.attributes(["lost\nit", "poor"], ["a note"]), "b": warnings.attributes(["poor"]), "c": {}}
    said |= {"d": warnings.substep_summary("It", [(0, 1)]), "e": warnings.substep_summary("It", [(2, 3)])}
    for name, attributes in said.items():
        xr.Dataset({"n": np.float64(1)}, attrs=attributes).to_netcdf(tmp_path / name)
    (tmp_path / "text").write_text("a,b")
    found = warnings.of(tmp_path / name for name in (*said, "text", "absent"))
    assert found[:2] == ["lost it", "poor"]
    assert ["too fast" in line for line in found[2:]] == [True]


def test_a_products_dates_can_be_selected_exactly(tmp_path):
    day, days = 86400.0, np.arange(1, 40) + 0.5
    scales = asdict(Scales(1e6, 23 * day / ETT, 1.0, start_date="1901-03-01 00:00:00", calendar="standard"))
    times = product.coordinates(time_ett=np.round(days / 23, 6), start=np.round(days / 23, 10), lead=days / 23)
    product.write(tmp_path / "dated.nc", "analysis", {"scales": scales}, xr.Dataset(coords=times))
    opened, spans = xr.load_dataset(tmp_path / "dated.nc", decode_timedelta=False), (days * day).astype("m8[s]")
    assert (opened["lead"].values == days * day).all()
    for name in ("time", "start"):
        assert opened.sel({name: np.datetime64("1901-03-01") + spans}).sizes[name] == len(days)
