"""Providers' layouts, flags, depths and zones, as `open_observations` reads them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from saltflow.errors import InputError
from saltflow.observations.opening import open_observations

EAST = {"standard_name": "eastward_sea_water_velocity", "units": "m s-1"}
HOURS = {"units": "hours since 2020-01-02"}
SIX = pd.Timestamp("2020-01-02 06:00", tz="UTC")


@pytest.fixture
def csv(tmp_path):
    def opened(text, **keywords):
        (tmp_path / "o.csv").write_text(text, encoding="utf-8")
        return open_observations(tmp_path / "o.csv", **keywords)

    return opened


@pytest.fixture
def netcdf(tmp_path):
    """A mooring with three times, unless the variables say otherwise."""

    def opened(variables, attributes=None, **keywords):
        mooring = {"time": ("time", [0, 6, 12], HOURS), "lon": -31.0, "lat": 41.0}
        given = {name: value for name, value in (mooring | variables).items() if value is not None}
        xr.Dataset(given, attrs=attributes).to_netcdf(tmp_path / "o.nc")
        return open_observations(tmp_path / "o.nc", **keywords)

    return opened


def series(values=(0.1, 0.2, 0.3), **attributes):
    return "time", list(values), attributes


def usable(table, name="value"):
    return table[name][table["rejected"] == ""].round(9).tolist()


def test_erddaps_csv_gives_the_contracts_table(csv):
    table = csv(
        "station,time,latitude,longitude,z,u,v,u_err,sea_surface_height\n"
        ",UTC,degrees_north,degrees_east,m,cm s-1,cm s-1,mm/s,cm\n"
        "007,2020-01-02T06:00:00Z,41,329,-3,11,-4,5,20",
        error_std=0.02,
    )
    shared = {"time": SIX, "lon": -31.0, "lat": 41.0, "depth": 3.0, "variable": ["u", "v", "height"]}
    own = {"value": [0.11, -0.04, 0.2], "error_std": [0.005, 0.02, 0.02], "station": "007", "rejected": ""}
    pd.testing.assert_frame_equal(table, pd.DataFrame(shared | own), check_dtype=False)


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("date,time", "2020-01-02,0600"),
        ("date,time", "2020-01-02,600"),
        ("Date,Time", "20200102,06:00:00"),
        ("date,time", "2020-01-02,060000"),
        ("date (dd/mm/yyyy),time (hh:mm)", "02/01/2020,6:00 AM"),
        ("date,time (h)", "2020-01-02,6"),
        ("date,time (s)", "2020-01-02,21600"),
        ("date,hour,T", "2020-01-02,6,18.5"),
        ("date,hour", "2020-01-02,0600"),
        ("time,hour", "2020-01-02,6"),
        ("date,min", "2020-01-02 06:00,0.5"),
        ("date,hour (UTC+5:30),minute", "2020-01-02,11,30"),
        ("date,time (AEST)", "2020-01-02,16:00"),
        ("date_utc,time_utc", "2020-01-02,06:00"),
        ("year,month,day,hour", "2020,1,2,6"),
        ("#YY,MM,DD,hh,mm", "2020,01,02,06,00"),
        ("year,doy", "2020,2.25"),
        ("time (UTC-6)", "2020-01-02 00:00"),
        ("time (yyyy-mm-dd HH:MM:SS CET)", "2020-01-02 07:00:00"),
        ("time [Australia/Sydney]", "2020-01-02 17:00"),
        ('"Date Time, GMT-05:00"', "2020-01-02 01:00"),
        ("time_nzdt", "2020-01-02 19:00"),
        ("local_time,time_utc", "2020-01-02 19:00,2020-01-02 06:00"),
        ("time (UTC+10)", "2020-01-02T06:00Z"),
        ("time", "2020-01-02 15:00 JST"),
        ("time,timezone", "2020-01-02 03:00,-3"),
        ("# Time zone: UTC+02:00\ntime", "2020-01-02 08:00"),
        ("time (hours since 2020-01-01 18:0:0 -6)", "6"),
        ("time (days since 2020-01-02 10:00 AEST)", "0.25"),
    ],
)
def test_one_time_in_many_spellings(csv, titles, cells):
    assert csv(f"{titles},lon,lat,u\n{cells},-31,41,0.1")["time"].tolist() == [SIX]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time (CST),lon,lat,u\n2020-01-02 06:00,1,2,0.1", "'CST' is ambiguous"),
        ("time,lon,lat,u\nIST,,,m/s\n2020-01-02 06:00,1,2,0.1", "'IST' is ambiguous"),
        ("time_local,lon,lat,u\n2020-01-02 06:00,1,2,0.1", "ambiguous"),
        ("time (Europe/Paris),lon,lat,u\n2020-10-25 02:30,1,2,0.1", "not one time"),
        ("date,time,lon,lat,u\n2020-01-02,10,1,2,0.1", "hours, seconds or hhmm"),
        ("date,hour,lon,lat,u\n2020-01-02,25,1,2,0.1", "not a time of day"),
        ("time,lon (degrees_west),lat,u\n2020-01-02,-31,2,0.1", "also negative"),
        ("time,lon,lat,u,flag\n2020-01-02,1,2,0.1,X7", "flag holds x7, which cannot be understood"),
        ("time,lon,lat,u,qc\n2020-01-02,1,2,0.1,0\n2020-01-03,1,2,0.1,1", "qc holds 0, 1"),
        ("time,lon,lat,wind_speed,wind_direction\n2020-01-02,1,2,5,90", "no column variable"),
        ("time,lon,lat,u (K)\n2020-01-02,1,2,5", "not known as a velocity"),
    ],
)
def test_what_could_mean_two_things_is_refused(csv, text, message):
    with pytest.raises(InputError, match=message):
        csv(text)


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("lon (°W),lat (°S),u", "31,41,0.1"),
        ("lon (ºW),lat,u\uff08cm\xa0s⁻¹\uff09", "31,-41,10"),
        ("lon_w,lat (degrees_south),u_cm_s", "31,41,10"),
        ("Longitude (decimal degrees),lat (degrees),Eastward velocity [mm/s]", "329,-41,100"),
        ("x (km),y (km),lon,lat,water_u", "5,6,-31,-41,0.1"),
        ("lon,lat,u,u_max,wind_u", "-31,-41,0.1,0.5,7"),
    ],
)
def test_one_value_in_many_spellings(csv, titles, cells):
    table = csv(f"time,{titles}\n2020-01-02,{cells}")
    np.testing.assert_allclose(table[["lon", "lat", "value"]], [[-31, -41, 0.1]])


@pytest.mark.parametrize(
    "text",
    [
        "time,lon,lat,speed (cm/s),direction_to\n2020-01-02,1,2,20,30",
        "time,lon,lat,current_speed,current direction (from)\n2020-01-02,1,2,0.2,210",
        f"time,lon,lat,cspd,cdir (rad)\n2020-01-02,1,2,0.2,{np.pi / 6}",
        "time,lon,lat,variable,value\n2020-01-02,1,2,HCDT,30\n2020-01-02,1,2,HCSP,0.2",
    ],
)
def test_speed_and_direction(csv, text):
    table = csv(text)
    assert table["variable"].tolist() == ["u", "v"]
    np.testing.assert_allclose(table["value"], [0.1, 0.1 * np.sqrt(3)])


def test_a_bad_direction_rejects_both_components(netcdf):
    towards = series([90, 999, 90], standard_name="sea_water_velocity_from_direction", ancillary_variables="q")
    table = netcdf({"a": series(standard_name="sea_water_speed"), "b": towards, "q": flag([1, 1, 4])})
    assert usable(table) == [-0.1, 0]


def flag(codes, meanings="good_data probably_good_data probably_bad_data bad_data", values=(1, 2, 3, 4)):
    return series(codes, flag_values=list(values), flag_meanings=meanings)


@pytest.mark.parametrize(
    ("variables", "flags", "passed"),
    [
        ({"u_qc": flag([1, 2, 3])}, None, [0.1, 0.2]),
        ({"u_qc": flag([1, 2, 3])}, "good", [0.1]),
        ({"u_qc": flag([1, 4, 3])}, ["good", "suspect"], [0.1, 0.3]),
        ({"u_qc": flag([1, 4, 3])}, [4], [0.2]),
        ({"u_qc": flag([1, 4, 3])}, "all", [0.1, 0.2, 0.3]),
        ({"u_qc": flag([1, 2, 4], "PASS NOT_EVALUATED SUSPECT FAIL")}, None, [0.1]),
        ({"u_qc": flag([0, 1, 0], "good bad", [0, 1])}, None, [0.1, 0.3]),
        ({"u_qc": flag([4, 1, 7], "bad spike not_good good")}, None, [0.1]),
        ({"u_qc": flag([1, 2, 2], "alpha beta", [1, 2])}, ["beta"], [0.2, 0.3]),
        ({"u_qc": ("time", np.array([b"1", b"4", b"2"]))}, None, [0.1, 0.3]),
        ({"u_qc": series([0, 2, 3], flag_masks=[1, 2], flag_meanings="spike low_battery")}, None, [0.1]),
        (
            {"u_qc": series([0, 2, 3], flag_masks=[1, 2], flag_meanings="spike low_battery")},
            "good low_battery".split(),
            [0.1, 0.2],
        ),
        ({"u_qc_agg": series([1, 2, 1]), "u_qartod_spike_test": series([2, 1, 4])}, None, [0.1]),
        ({"QCflag": flag([4, 1, 1]), "TIME_QC": flag([1, 4, 1])}, None, [0.3]),
        ({"POSITION_QC": ("POSITION", [7, 4, 1])}, None, [0.1, 0.3]),
        ({"lat_qc": 4}, None, []),
        ({"temp": series(), "temp_qc": flag([4, 4, 4]), "v_qc": flag([4, 4, 4])}, None, [0.1, 0.2, 0.3]),
        ({"u": series(QC_indicator=4)}, None, []),
    ],
)
def test_flags(netcdf, variables, flags, passed):
    table = netcdf({"u": series(**EAST)} | variables, flags=flags)
    assert usable(table) == passed
    assert all(reason.startswith("quality flag: ") for reason in table["rejected"] if reason)


def test_a_flag_of_nothing_known_is_named(netcdf):
    with pytest.warns(UserWarning, match="state is not understood"):
        netcdf({"u": series(ancillary_variables="state"), "state": flag([1, 2, 1], "drogued undrogued", [1, 2])})
    with pytest.warns(UserWarning, match="GDOP_QC is not applied"):
        netcdf({"u": series(**EAST), "GDOP_QC": flag([4, 4, 4])})


@pytest.mark.parametrize(
    "other",
    [
        {"u_err": series(units="1")},
        {"u_err": series(units="percent")},
        {"u_err": series(units="m2 s-2")},
        {"u_err": series()},
        {"u_std": series(cell_methods="time: standard_deviation", **EAST), "u_max": series(**EAST)},
        {"error": series(units="m/s", long_name="Error velocity")},
    ],
)
def test_what_is_no_error_is_named_and_not_used(netcdf, other):
    with pytest.warns(UserWarning, match="not taken as an error"):
        table = netcdf({"u": series([1, 2, 3], **EAST)} | other, error_std=0.02)
    assert (usable(table), usable(table, "error_std")) == ([1, 2, 3], [0.02] * 3)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"standard_name": "eastward_wind"}, "eastward_wind, not a current"),
        ({"long_name": "10 m zonal wind"}, "wind, not a current"),
        ({"standard_name": "eastward_sea_ice_velocity"}, "not a current"),
        ({"cell_methods": "time: maximum"}, "a statistic"),
        ({"valid_range": [5.0, -5.0]}, "swapped valid range"),
    ],
)
def test_what_is_no_current_is_refused(netcdf, attributes, message):
    with pytest.raises(InputError, match=message):
        netcdf({"u": series(**attributes)})


PROFILES = {"u": (("time", "bin"), [[1, 2, 3], [4, np.nan, 6], [7, 8, 9]], {"units": "dm/s"})}


@pytest.mark.parametrize(
    "levels",
    [
        {"depth": ("bin", [10, 14, 18])},
        {"level": ("bin", [-1000, -1400, -1800], {"positive": "up", "units": "cm"})},
        {"PRES": ("bin", [10.1, 14.1, 18.1], {"units": "dbar"})},
        {"depth": ("time", [20, 20.5, 19.5]), "height_above_sensor": ("bin", [10, 6, 2])},
        {"water_depth": 30, "h": ("bin", [20, 16, 12], {"standard_name": "height_above_sea_floor"})},
    ],
)
def test_a_profilers_depths(netcdf, levels):
    assert usable(netcdf(PROFILES | levels, depth=14)) == [0.2, 0.8]
    assert usable(netcdf(PROFILES | levels, depth=(13, 20))) == [0.2, 0.3, 0.6, 0.8, 0.9]
    for depth in (None, 100):
        with pytest.raises(InputError, match=r"lie at (9\.5, )?10, .*set `depth`"):
            netcdf(PROFILES | levels, depth=depth)


def test_temperature_is_not_time_nor_the_sea_floor_a_depth(netcdf):
    others = {"T": (("time", "bin"), np.ones((3, 3))), "depth": series([90] * 3, standard_name="sea_floor_depth")}
    table = netcdf(PROFILES | others | {"z": ("bin", [-10, -14, -18])}, depth=10)
    assert (table["time"][1], usable(table)) == (SIX, [0.1, 0.4, 0.7])


def test_an_unexplained_dimension_is_refused(netcdf):
    with pytest.raises(InputError, match="also varies along bin"):
        netcdf(PROFILES)


def test_ragged_profiles_of_ragged_stations(netcdf):
    table = netcdf(
        {
            "u": ("obs", [1.0, 2, 3, 4, 5]),
            "z": ("obs", [5, 50, 5, 50, 5], {"positive": "down"}),
            "count": ("profile", [2, 2, 1], {"sample_dimension": "obs"}),
            "which": ("profile", [1, 0, 1], {"instance_dimension": "site"}),
            "time": ("profile", [0, 6, 12], HOURS),
            "lon": ("site", [10.0, 20.0]),
            "name": ("site", ["A", "B"], {"cf_role": "timeseries_id"}),
        },
        depth=5,
    )
    assert table[["value", "lon", "station"]].to_numpy().tolist() == [[1, 20, "B"], [3, 10, "A"], [5, 20, "B"]]


def test_a_drifter_is_one_station_even_without_an_id(netcdf):
    fixes = {"LONGITUDE": ("LONGITUDE", [1.0, 2, 3]), "lon": None, "u": series()}
    table = netcdf(fixes, {"platform_code": "44"})
    assert (table["lon"].tolist(), set(table["station"])) == ([1, 2, 3], {"44"})
    tracks = {name: (("track", "time"), np.arange(6.0).reshape(2, 3)) for name in ("u", "lon", "lat")}
    assert netcdf(tracks, {"featureType": "trajectory"})["station"].tolist() == ["o 0"] * 3 + ["o 1"] * 3


def test_a_grids_empty_cells_are_not_rows(netcdf):
    u = np.full((3, 40, 50), np.nan, "f4")
    u[1, 7, 9] = 0.3
    axes = {"lat": ("lat", np.arange(40.0)), "lon": ("lon", 200 + np.arange(50.0))}
    table = netcdf({"u": (("time", "lat", "lon"), u), **axes}, {"site_code": "RADAR"})
    assert table[["time", "lon", "lat", "value", "station"]].to_numpy().tolist() == [[SIX, -151, 7, 0.3, ""]]


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_the_table_reads_back_as_itself(netcdf, csv, calendar):
    given = {"time": ("time", [0, np.nan, 12.5], HOURS | {"calendar": calendar}), "depth": ("bin", [10, 14, 18])}
    table = netcdf(PROFILES | given | {"u_qc": flag([4, 1, 1])}, depth=(10, 18), error_std=0.1)
    assert table["rejected"].nunique() == 3
    pd.testing.assert_frame_equal(open_observations(table), table)
    pd.testing.assert_frame_equal(csv(table.to_csv(index=False), calendar=calendar), table)
