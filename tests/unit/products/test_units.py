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
from saltflow.products.variables import PURE, described, points_at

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
    said |= {"d": warnings.substep_summary("It", [(0, 1)]), "e": warnings.substep_summary("It", [(2, 3)], "leaks")}
    for name, attributes in said.items():
        xr.Dataset({"n": np.float64(1)}, attrs=attributes).to_netcdf(tmp_path / name)
    (tmp_path / "text").write_text("a,b")
    found = warnings.of(tmp_path / name for name in (*said, "text", "absent"))
    assert found == ["lost it", "poor", "leaks"]
    assert ["too fast" in said[name].get("notes", "") for name in "de"] == [False, True]


def test_a_products_dates_can_be_selected_exactly(tmp_path):
    day, days = 86400.0, np.arange(1, 40) + 0.5
    scales = asdict(Scales(1e6, 23 * day / ETT, 1.0, start_date="1901-03-01 00:00:00", calendar="standard"))
    times = product.coordinates(time_ett=np.round(days / 23, 6), start=np.round(days / 23, 10), lead=days / 23)
    product.write(tmp_path / "dated.nc", "analysis", {"scales": scales}, xr.Dataset(coords=times))
    opened, spans = xr.load_dataset(tmp_path / "dated.nc", decode_timedelta=False), (days * day).astype("m8[s]")
    assert (opened["lead"].values == days * day).all()
    for name in ("time", "start"):
        assert opened.sel({name: np.datetime64("1901-03-01") + spans}).sizes[name] == len(days)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_lead_is_selected_in_days_and_has_a_valid_time(tmp_path, calendar):
    scales = asdict(Scales(1e6, 23 * 86400 / ETT, start_date="2001-02-01 00:00:00", calendar=calendar))
    axes = product.coordinates(start=np.round([0, 4 / 23], 10), lead=np.round([0, 0.5 / 23, 30 / 23], 10))
    dataset = xr.Dataset({"n": described(("start", "lead"), np.arange(6.0).reshape(2, 3), "number", PURE)}, axes)
    product.write(tmp_path / "a.nc", "scores", {"scales": scales}, dataset)
    opened = xr.load_dataset(tmp_path / "a.nc")
    assert opened["n"].sel(lead_days=0.5).values.tolist() == [1, 4]
    assert opened.sel(lead_days=25, method="nearest")["lead"] == 30 * 86400
    dates = opened["valid_time"].sel(lead_days=30).dt.strftime("%m-%d %X").values.tolist()
    assert dates == [f"03-0{day} 00:00:00" for day in ((3, 7) if calendar == "standard" else (1, 5))]
    with product.read(tmp_path / "a.nc") as back:
        xr.testing.assert_equal(back, dataset)


def test_places_on_the_globe_get_their_degrees(tmp_path):
    scales = asdict(Scales(1e6, 1e5, 0.5, 5e5, 7e3, 9e3, longitudes=(-6, 6), latitudes=(30, 40)))
    axes = product.coordinates(x=[0, 0.5, 1], y=[0, 0.5]) | points_at(np.array([[0.25], [0.125]]), "point", "it")
    product.write(tmp_path / "a.nc", "test", {"scales": scales}, xr.Dataset(coords=axes))
    opened = xr.load_dataset(tmp_path / "a.nc")
    for name, expected in {"lon": [-6, 0, 6], "lat": [30, 40], "point_lon": [-3], "point_lat": [32.5]}.items():
        np.testing.assert_allclose(opened[name], expected, atol=1e-12)
