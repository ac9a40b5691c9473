"""Observations in a basin with layers, land or a channel, and of sea level."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import saltflow
from saltflow.conventions.scales import Scales
from saltflow.errors import InputError
from saltflow.observations.reading import read, read_as
from saltflow.observations.records import HEIGHT, Fate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LAYERED = saltflow.Basin(8, layers=saltflow.Layers((1, 3), (0, 50, 0)))
SCALES = Scales(1e6, 1e5, coriolis=1e-4, thickness_m=(100, 300))  # a speed of 1 is 10 m/s


def rows(**columns):
    return pd.DataFrame({"time": 0.0, "x": 5e5, "y": 5e5, "error_std": 0.01} | columns)


def test_a_profile_is_averaged_within_each_layer():
    table = rows(depth=[10, 100, 150, 250, 390, 500, np.nan], u=[1, 2, 3, 4, 8, 9, 7])
    given = read([table], 1.0, scales=SCALES, basin=LAYERED).observations
    usable = given[given.usable()]
    np.testing.assert_allclose([usable.layer, usable.value], [[0, 1], [0.15, 0.5]])
    assert sorted(given.fate)[2:] == [Fate.MISSING_VALUE, Fate.OUTSIDE_THE_BASIN]
    assert read([table], 1.0, scales=SCALES, basin=LAYERED, depth=(200, 260)).observations.layer[0] == 1


def test_layers_by_number_in_any_layout(tmp_path):
    coordinates = {"time": [0.0], "layer": ("layer", [0, 1], {"positive": "down"}), "x": 0.5, "y": 0.5}
    xr.Dataset({"u": (("time", "layer"), [[0.2, 0.2]])}, coordinates).to_netcdf(tmp_path / "o.nc")
    for source in (tmp_path / "o.nc", saltflow.open_observations(tmp_path / "o.nc")):
        given = read([source], 1.0, error_std=0.1, basin=LAYERED).observations
        assert (given.layer.tolist(), given.fate.tolist()) == ([0, 1], [0, 0])


def test_what_cannot_be_placed_in_a_layer_is_named():
    with pytest.raises(InputError, match="no layer 2; number them from 0"):
        read([rows(layer=[1, 2], u=1)], 1.0, scales=SCALES, basin=LAYERED)
    with pytest.raises(InputError, match="thicknesses in metres are unknown"):
        read([rows(depth=[5], u=1, x=0.5, y=0.5)], 1.0, basin=LAYERED)
    with pytest.warns(UserWarning, match="taken to be of layer 0"):
        read([rows(u=[1])], 1.0, scales=SCALES, basin=LAYERED)


@pytest.mark.parametrize("coriolis", [1e-4, -1e-4])
def test_sea_level_is_the_top_streamfunction(coriolis):
    table = rows(**{"ssh (cm)": [20.0], "depth": 200})
    given = read([table], 1.0, scales=replace(SCALES, coriolis=coriolis), basin=LAYERED).observations
    assert (given.variable[0], given.layer[0], given.fate[0]) == (HEIGHT, 0, Fate.ASSIMILATED)
    np.testing.assert_allclose([given.value[0], given.error_std[0]], np.array([0.2 / coriolis, 1]) * 9.81 / 1e7)


def test_sea_level_needs_a_coriolis_parameter_and_its_mean():
    with pytest.raises(InputError, match="without a Coriolis parameter"):
        read([rows(ssh=[0.1])], 1.0, scales=Scales(1e6, 1e5))
    with pytest.warns(UserWarning, match="sla is an anomaly"):
        read([rows(sla=[0.1])], 1.0, scales=SCALES)
    assert saltflow.open_observations(rows(sla=[0.1], adt=0.7))["value"].tolist() == [0.7]


def test_land_on_either_grid_rejects_and_a_channel_wraps():
    wet = np.ones((16, 16), bool)
    wet[4:8, 4:8], wet[4, 4], wet[12, 12] = False, True, False
    table = rows(x=np.array([6, 4.5, 12.5, 16 + 6, -1]) / 16, y=np.array([6, 4.5, 12.5, 6, 6]) / 16, u=1)
    settings = {"height": 1.0, "scales": None, "error_std": None, "withhold": 0.0, "period": [0, None], "cells": 8}
    given = read_as([table], settings | {"basin": saltflow.Basin(16, periodic=True, wet=wet).description})
    assert given.observations.fate.tolist() == [Fate.ON_LAND] * 4 + [Fate.ASSIMILATED]
    assert given.observations.x[-1] == 15 / 16
    assert given.written(np.arange(3))["detail"].tolist() == ["", "in water on the fine grid, but not at 8 cells", ""]


def test_degrees_and_currents_follow_a_turned_map():
    pipeline = "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj=stere +lat_0=90 +lon_0=0"
    to_map = pyproj.Transformer.from_pipeline(pipeline).transform
    scales = Scales(2e6, 2e6, west_m=1e6, south_m=-3e6, projection=pipeline)  # a speed of 1 is 1 m/s
    table = pd.DataFrame({"time": [0.0, 9.0], "lon": 40.0, "lat": 65.0, "u": 0.3, "v": [0.4, np.nan]})
    given = read([table], 1.0, scales=scales, error_std=0.01).observations
    seen, here = given[given.usable()], np.array(to_map(40, 65))
    np.testing.assert_allclose([seen.x[0], seen.y[0]], (here - [1e6, -3e6]) / 2e6)
    moved = to_map(*pyproj.Geod(ellps="GRS80").fwd(40, 65, np.degrees(np.arctan2(3, 4)), 10)[:2]) - here
    np.testing.assert_allclose(seen.value, 0.5 * moved / np.hypot(*moved), atol=1e-5)
    assert (given.fate == Fate.MISSING_VALUE).sum() == 2
