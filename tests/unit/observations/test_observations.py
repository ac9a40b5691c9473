"""Observations are read as they were meant, or refused with the cause."""

import io

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from saltflow.conventions.scales import Scales
from saltflow.errors import InputError
from saltflow.observations.reading import read
from saltflow.observations.records import Fate

PLAIN = """time,x,y,variable,value,error_std,station
30.4,0.125,0.25,u,-0.0412,0.002,A1
30.4,0.125,0.25,v,0.03,0.002,A1
30.8,0.5,0.75,u,0.011,0.003,Bø
"""
ROWS = [(30.4, 0.125, 0.25, 0, -0.0412, 0.002), (30.8, 0.5, 0.75, 0, 0.011, 0.003), (30.4, 0.125, 0.25, 1, 0.03, 0.002)]
# One ett is one day, and the model's unit of velocity is 2 m/s.
SCALES = Scales(
    69120.0,
    34560.0,
    west_m=1000.0,
    longitudes=(350, 352),
    latitudes=(40, 41),
    start_date="2001-01-01 00:00:00",
    calendar="360_day",
)


def rows_of(reading):
    usable = reading.observations[reading.observations.usable()]
    columns = np.transpose([usable.time_ett, usable.x, usable.y, usable.variable, usable.value, usable.error_std])
    return sorted(map(tuple, columns.round(9).tolist()))


@pytest.fixture
def csv(tmp_path):
    def reading(text, encoding="utf-8", **keywords):
        (tmp_path / "o.csv").write_bytes(text.encode(encoding))
        return read([tmp_path / "o.csv"], 1.0, **keywords)

    return reading


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ","), "cp1252"),
        ("Moorings, 2001\n# time,x,y,variable,value,error_std,station\n\n" + PLAIN + ",,,,,,\n# end", "utf-8"),
        ("# " + PLAIN.replace(",", "  ").replace("-", "\u2212"), "utf-8"),
        (PLAIN.replace("time,x", '"Time (ett)", X').replace(",u,", ", U ,").replace("0.002", "2.0D-3"), "utf-8"),
    ],
)
def test_csv_as_people_save_it(csv, text, encoding):
    reading = csv(text, encoding)
    assert rows_of(reading) == sorted(ROWS)
    assert list(reading.stations) == ["A1", "A1", "Bø"]


@given(st.permutations(range(3)), st.permutations(range(7)))
def test_the_order_of_rows_and_columns_is_free(rows, columns):
    frame = pd.read_csv(io.StringIO(PLAIN)).astype({"time": "f4"}).iloc[list(rows), list(columns)]
    assert rows_of(read([frame.set_index("time")], 1.0)) == sorted(ROWS)


def test_every_row_that_cannot_be_used_has_its_reason(csv):
    extra = {
        "30.8,0.5,0.75,v,NA,0.002,B": Fate.MISSING_VALUE,
        ",0.5,0.75,v,0.1,0.002,B": Fate.MISSING_VALUE,
        "30.4,0.125,0.25,v,0.03,0.002,A1": Fate.DUPLICATE,
        "30.8,1.5,0.75,v,0.1,0.002,B": Fate.OUTSIDE_THE_BASIN,
        "12,0.5,0.75,v,0.1,0.002,B": Fate.OUTSIDE_THE_PERIOD,
        "30.8,0.5,0.75,v,0.1,-999,B": Fate.NEGATIVE_ERROR,
        "30.8,0.5,0.75,salinity,35,0.1,B": Fate.OTHER_VARIABLE,
        "31,0.5,0.5,u,0.1,0.002,C": Fate.CONFLICTING_DUPLICATE,
        "31,0.5,0.5,u,0.2,0.002,C": Fate.CONFLICTING_DUPLICATE,
        "31,0.5,0.5,u,0.3,0.002,D": Fate.WITHHELD,
    }
    reading = csv(PLAIN + "\n".join(extra), period=(20, np.inf), withhold=["D"])
    assert list(reading.observations.fate) == [Fate.ASSIMILATED] * 3 + list(extra.values())
    assert reading.places[3] == "o.csv, line 5"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column time"),
        (PLAIN.splitlines()[0], "it has no rows"),
        (PLAIN.replace("variable", "kind"), "no column variable"),
        (PLAIN.replace("station", "x"), "both mean x"),
        (PLAIN.replace("error_std", "note"), "gives no error_std"),
        (PLAIN.replace("0.011", "fast"), "line 4: value is 'fast'"),
        (PLAIN.replace("0.011", "0,011"), "line 4: the fields do not match"),
        (PLAIN.replace("0.011", '"0,011"'), "one decimal mark"),
        (PLAIN.replace("A1", '"A1', 1), "close every quote"),
        ('time,x,y,variable,value,error_std\n"1,250",0,0,u,1,1', "thousands or a decimal"),
        (PLAIN.replace("value", "value (cm/s)"), "only a `source`"),
        (PLAIN.replace("30.4", "2001-01-02").replace("30.8", "2001-01-03"), "only a `source`"),
        (PLAIN.replace("30.4", "01/02/2001").replace("30.8", "01/03/2001"), "its day or its month first"),
        (PLAIN.replace("30.4", "2001-02-30").replace("30.8", "2001-01-03"), "not a date of the standard calendar"),
        (PLAIN.replace("30.8", "30800"), "a gap may be at most"),
    ],
)
def test_what_cannot_be_read_is_refused(csv, text, message):
    with pytest.raises(InputError, match=message):
        csv(text)


@pytest.mark.parametrize(
    "text",
    [
        "time,x,y,variable,value,error_std\n2001-02-30T12:00:00Z,18280,34560,u,0.1,0.004",
        "time,x,y,variable,value,error_std\n5140800,-9.5,40.5,u,0.1,0.004",
        "Date,X [km],Y [km],variable,value (cm/s),error_std\n30/02/2001 2:00 PM +02:00,18.28,34.56,u,10,0.4",
        "time,lon,lat,variable,value,error_std\nUTC,degrees,degrees,,m/s,mm/s\n30 Feb 2001 12:00,350.5,40.5,u,0.1,4",
    ],
)
def test_dates_degrees_and_si_units(csv, text):
    assert rows_of(csv(text, scales=SCALES)) == [(59.5, 0.25, 0.5, 0, 0.05, 0.002)]


def test_a_bare_position_near_one_wall_is_metres_on_both_axes(csv):
    text = "time,x,y,variable,value,error_std\n5140800,18280,345.6,u,0.1,0.004"
    assert rows_of(csv(text, scales=SCALES)) == [(59.5, 0.25, 0.005, 0, 0.05, 0.002)]


def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds(csv):
    with pytest.raises(InputError, match="spreadsheet's day number"):
        csv("time,x,y,variable,value,error_std\n36964.5,-9.5,40.5,u,0.1,0.004", scales=SCALES)


def layouts():
    u, v, error = [-0.0412, 0.011], [0.03, np.nan], [0.002, 0.003]
    places = {"x": ("station", [0.125, 0.5]), "y": ("station", [0.25, 0.75])}
    name = {"name": ("station", np.array([b"A1", b"B"]), {"cf_role": "timeseries_id"})}
    along = {"u": ("obs", u), "v": ("obs", v), "error_std": ("obs", error), "time": ("obs", [30.4, 30.8])}
    yield xr.Dataset(along | {key: ("obs", values) for key, (_, values) in places.items()})
    yield xr.Dataset(along | places | name | {"count": ("station", [1, 1], {"sample_dimension": "obs"})})
    indexed = xr.Dataset(along | places | name | {"which": ("obs", [0, 1], {"instance_dimension": "station"})})
    yield indexed.isel(obs=[1, 0])
    east = {"standard_name": "eastward_sea_water_velocity", "ancillary_variables": "doubt"}
    yield xr.Dataset(
        {
            "east": (("station", "time"), [[u[0], np.nan], [np.nan, u[1]]], east),
            "doubt": ("station", error, {"standard_name": "eastward_sea_water_velocity standard_error"}),
            "v": (("time", "station"), [v, [np.nan] * 2], {"error_std": 0.002}),
        },
        places | name | {"time": np.array([30.4, 30.8], "f4")},
    )
    yield pd.read_csv(io.StringIO(PLAIN), dtype={"variable": object, "station": object}).to_xarray()


@pytest.mark.parametrize("dataset", list(layouts()), ids="point contiguous indexed orthogonal table".split())
def test_cf_layouts(tmp_path, dataset):
    dataset.to_netcdf(tmp_path / "o.nc")
    assert rows_of(read([tmp_path / "o.nc"], 1.0)) == sorted(ROWS)


def test_one_packed_mooring_in_si_units(tmp_path):
    with netCDF4.Dataset(tmp_path / "o.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("t", 2)
        for name, dimensions, values, attributes in [
            ("t", ("t",), [12, 36], {"units": "hours since 2001-02-30", "calendar": "360_day"}),
            ("lon", (), -9.5, {"units": "degrees_east"}),
            ("lat", (), 40.5, {"units": "degrees_north"}),
        ]:
            file.createVariable(name, "f8", dimensions).setncatts(attributes)
            file[name][...] = values
        file.createVariable("u", "i2", ("t",), fill_value=-999).setncatts({"units": "cm s-1", "scale_factor": 0.1})
        file["u"][:] = np.ma.array([10.0, 0], mask=[False, True])
    reading = read([tmp_path / "o.nc"], 1.0, scales=SCALES, error_std=0.004)
    assert rows_of(reading) == [(59.5, 0.25, 0.5, 0, 0.05, 0.002)]
    assert reading.observations.fate[1] == Fate.MISSING_VALUE


def test_a_profile_needs_a_depth(tmp_path):
    coordinates = {"time": [1.0], "depth": [5.0, 50.0], "x": 0.5, "y": 0.5}
    xr.Dataset({"u": (("time", "depth"), [[0.1, 0.2]])}, coordinates).to_netcdf(tmp_path / "o.nc")
    with pytest.raises(InputError, match="lie at 5, 50 m"):
        read([tmp_path / "o.nc"], 1.0, error_std=0.1)
