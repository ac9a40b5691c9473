"""What a mask calls land does not count, blank coordinates are carried on, and the whole flow is chosen."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import saltflow
from saltflow.sources.reader import open_source
from saltflow.sources.storage import blank_maps
from saltflow.sources.survey import survey_of

TIMES, SPEED = pd.date_range("2020-01-01", periods=3), {"units": "m/s"}
RHO, U, V = (("eta_" + points, "xi_" + points) for points in ("rho", "u", "v"))
PSI = 2e4 * np.outer(np.sin(np.linspace(0, np.pi, 13)), np.sin(np.linspace(0, np.pi, 17))).round(12)


@pytest.fixture
def written(tmp_path):
    def write(data):
        data.to_netcdf(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.nc")
        return path

    return write


def roms(on_land):
    wet = np.pad(np.ones((12, 16)), 1)
    wet_u, wet_v = wet[:, 1:] * wet[:, :-1], wet[1:] * wet[:-1]
    u, v = np.pad(-np.diff(PSI, axis=0), [(1, 1), (0, 0)]), np.pad(np.diff(PSI, axis=1), [(0, 0), (1, 1)])
    x, y = np.meshgrid(np.arange(18) * 1e4, np.arange(14) * 1e4)
    fields = {
        "ubar": (("time", *U), [np.where(wet_u, u / 1e4, on_land)] * 3, SPEED),
        "vbar": (("time", *V), [np.where(wet_v, v / 1e4, on_land)] * 3, SPEED),
        "mask_rho": (RHO, wet, {"standard_name": "land_binary_mask"}),  # as CROCO has it
        "mask_u": (U, wet_u),
        "mask_v": (V, wet_v),
        "x_rho": (RHO, x, {"units": "m"}),
        "y_rho": (RHO, y, {"units": "m"}),
    }
    return xr.Dataset(fields, {"time": TIMES})


def currents(south=40, **sizes):
    lon, lat = (np.arange(16) + 0.5) / 4, south + (np.arange(12) + 0.5) / 4
    a, b = np.meshgrid(np.pi * lon / 4, np.pi * (lat - south) / 3)
    shapes = {"u": ("east", -np.sin(a) * np.cos(b)), "v": ("north", np.cos(a) * np.sin(b))}
    axes = {"lon": ("lon", lon, {"units": "degrees_east"}), "lat": ("lat", lat, {"units": "degrees_north"})}
    data = xr.Dataset(coords={"time": TIMES, **axes})
    for name, size in (sizes or {"uo": 0.1, "vo": 0.1}).items():
        way, shape = shapes[name[0]]
        said = SPEED | {"standard_name": f"{way}ward_sea_water_velocity"}
        data[name] = ("time", "lat", "lon"), [size * shape] * 3, said
    return data


@pytest.mark.parametrize("dropped", [[], ["mask_rho"], ["mask_u", "mask_v"]])
def test_numbers_on_masked_faces_leave_the_walls_closed(written, dropped):
    flow = saltflow.open_flow(written(roms(0.3).drop_vars(dropped)))
    np.testing.assert_allclose(flow[1], PSI, atol=1e-6)


@pytest.mark.parametrize("name", ["uo", "zos"])
def test_numbers_on_masked_cells_do_not_count(written, name):
    data = currents()
    if name == "zos":
        data = (data.uo * data.vo + 1).drop_attrs(deep=False).assign_attrs(units="m").to_dataset(name=name)
    wet = xr.ones_like(data[name][0], int).drop_vars("time").drop_attrs(deep=False)
    wet[:2], wet[5:8, 6:9] = 0, 0
    clean, dirty = (written(data.where(wet, on_land).assign(mask=wet)) for on_land in (np.nan, 9.0))
    flows = [saltflow.open_flow(path, divergence_tolerance=1) for path in (clean, dirty)]
    np.testing.assert_allclose(*flows, atol=1e-6)


@pytest.mark.parametrize("name", ["mask_rho", "wetdry_mask_rho"])
def test_a_mask_that_changes_is_heeded_at_each_time(written, name):
    data = roms(0.0)
    data[name] = data.mask_rho.expand_dims(time=TIMES).copy()
    data[name][1, 5, 5] = 0
    flows = []
    for on_land in (0.0, 9.0):
        data.ubar[1, 5, 4:6] = data.vbar[1, 4:6, 5] = on_land
        with pytest.warns(UserWarning, match=f"{name} changes in time"):
            flows.append(saltflow.open_flow(written(data)).values)
    np.testing.assert_array_equal(*flows)
    np.testing.assert_allclose(flows[1][2], PSI, atol=1e-6)


@pytest.mark.parametrize("blank", [0, -1, np.nan, 1e20])
def test_a_curved_grid_is_carried_across_its_blanks(blank):
    columns, rows = np.meshgrid(np.arange(40), np.arange(30))
    points = 178 + 30j + (5 + rows / 10) * np.exp(1j * (2 - columns / 60))
    land = (rows >= 20) & (columns >= 28) | (abs(rows - 9) < 4) & (abs(columns - 9) < 4)
    x, y = blank_maps.mended(
        np.where(land, blank, (points.real + 180) % 360 - 180), np.where(land, blank, points.imag), degrees=True
    )
    miss = np.hypot((x - points.real + 180) % 360 - 180, y - points.imag) / 0.1  # in cells
    assert miss[:21].max() < 0.05
    assert miss.max() < 0.5


@pytest.mark.parametrize("blank", [0, np.nan])
def test_blank_coordinates_over_land_change_nothing(written, blank):
    data = roms(0.0).drop_vars(["x_rho", "y_rho"])
    maps = np.meshgrid(2 + np.arange(18) / 8, 50 + np.arange(14) / 12)
    flows = []
    for kept in (True, data.mask_rho):
        for name, values in zip(("lon_rho", "lat_rho"), maps, strict=True):
            data[name] = RHO, np.where(kept, values, blank), {"units": "degrees"}
        flows.append(saltflow.open_flow(written(data)))
    xr.testing.assert_allclose(*flows, atol=1e-3)


def test_units_are_found_under_another_name_and_their_lack_is_told(written):
    data = currents()
    right = saltflow.open_flow(written(data))
    data = data.assign_coords(time=("time", [0.0, 1, 2], {"units": "days since 2020-01-01"}))
    for variable in data.variables.values():
        variable.attrs["Unit"] = variable.attrs.pop("units")
    xr.testing.assert_allclose(saltflow.open_flow(written(data)), right)
    with pytest.warns(UserWarning, match="lon and lat are plain lengths"):
        saltflow.open_flow(written(data.drop_attrs().rename(uo="u", vo="v")))


@pytest.mark.parametrize(("other", "whole"), [("tide", "total"), ("_stokes", "cur"), ("geo", "_total")])
def test_the_whole_flow_is_taken(written, other, whole):
    data = currents(**{axis + part: size for part, size in ((other, 0.02), (whole, 0.1)) for axis in "uv"})
    np.testing.assert_array_equal(saltflow.open_flow(written(data)), saltflow.open_flow(written(currents())))


def test_equal_candidates_are_listed_and_paired(written):
    with pytest.warns(UserWarning, match="u_one gives the whole flow.*u_two"):
        flow = saltflow.open_flow(written(currents(u_one=0.1, u_two=0.2, v_two=0.2, v_one=0.1)))
    assert "The flow is u_one and v_one" in flow.notes


def test_a_mean_topography_is_not_the_flow(written):
    data = currents()
    said = {"units": "m", "standard_name": "sea_surface_height_above_geoid"}
    data = xr.Dataset({"mdt": data.uo.assign_attrs(said), "zos": (data.uo * data.vo).assign_attrs(said)})
    assert "The flow is zos" in saltflow.open_flow(written(data)).notes


@pytest.mark.parametrize(
    ("south", "keys", "expected"), [(40, {}, 9.66e-5), (40, {"coriolis": 1e-4}, 1e-4), (-1, {}, 0)]
)
def test_one_level_of_currents_knows_f_away_from_the_equator(written, south, keys, expected):
    survey = survey_of(open_source([written(currents(south))], keys))
    assert survey.scales(1, 0).get("coriolis", 0) == pytest.approx(expected, rel=1e-3)
