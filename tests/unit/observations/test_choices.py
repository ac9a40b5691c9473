"""Of several variables that fit, the whole signal is read, or the user is asked."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from saltflow import InputError, open_observations

ANOMALY, MEAN = np.array([0.3, -0.2, 0.1]), np.array([0.6, 0.61, 0.62])


def height(values, above, units="m"):
    return "time", values, {"units": units, "standard_name": f"sea_surface_height_above_{above}"}


def eastward(values, **said):
    return "time", values, {"units": "m/s", "standard_name": "eastward_sea_water_velocity", **said}


@pytest.fixture
def read(tmp_path):
    def opened(**fields):
        places = {name: ("time", [36.0, 36.1, 36.2], {"units": "degrees"}) for name in ("lon", "lat")}
        xr.Dataset(fields, {"time": pd.date_range("2020-01-01", periods=3), **places}).to_netcdf(tmp_path / "a.nc")
        return open_observations(tmp_path / "a.nc")["value"]

    return opened


def test_an_anomaly_is_added_to_its_mean_unless_the_whole_is_there(read):
    parts = {
        "sla_unfiltered": height(2 * ANOMALY, "sea_level"),
        "sla_filtered": height(ANOMALY, "sea_level"),
        "mdt": height(100 * MEAN, "geoid", "cm"),
    }
    with pytest.warns(UserWarning, match="sum of sla_filtered and mdt"):
        np.testing.assert_allclose(read(**parts), ANOMALY + MEAN)
    np.testing.assert_allclose(read(**parts, adt=height(MEAN - ANOMALY, "geoid")), MEAN - ANOMALY)


def test_columns_are_added_too_and_a_lone_anomaly_gets_a_warning():
    table = pd.DataFrame({"time": [1.0, 2, 3], "x": 1.0, "y": 2.0, "sla (m)": ANOMALY})
    with pytest.warns(UserWarning, match="is an anomaly"):
        open_observations(table)
    with pytest.warns(UserWarning, match="sum of"):
        np.testing.assert_allclose(open_observations(table.assign(mdt=MEAN))["value"], ANOMALY + MEAN)


@pytest.mark.parametrize(
    ("name", "above", "why"), [("mdt", "geoid", "never changes"), ("ssh", "reference_ellipsoid", "holds the geoid")]
)
def test_a_height_that_is_no_sea_level_is_refused(read, name, above, why):
    with pytest.raises(InputError, match=f"{name} is .*{why}"):
        read(**{name: height(MEAN, above)})


def test_the_total_current_is_read_and_equals_are_listed(read):
    np.testing.assert_allclose(read(utide=eastward(ANOMALY), utotal=eastward(MEAN)), MEAN)
    with pytest.raises(InputError, match="'first' and 'second', which both mean u"):
        read(first=eastward(ANOMALY), second=eastward(MEAN))


def test_columns_that_are_not_understood_are_named(tmp_path):
    (path := tmp_path / "a.txt").write_text(
        "#YY MM DD hh mm DEP01 DIR01 SPD01\n#yr mo dy hr mn m degT cm/s\n2020 01 02 03 00 5 90 20\n"
    )
    with pytest.raises(InputError, match=r"lon and lat.*not understood: DEP01, DIR01, SPD01"):
        open_observations(path)
