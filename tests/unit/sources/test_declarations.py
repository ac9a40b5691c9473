"""What a file declares of its values, times, levels and format is used."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from saltflow import InputError, open_flow
from saltflow.conventions import gridded
from saltflow.sources.series import Series, build_index
from support import gridded_files as made
from support import ocean_files
from support.ocean_files import CELL, COLUMNS, DAY, METRES, ROWS, answer, assert_reads

PSI = answer()
GRID = made.c_grid(PSI)
pytestmark = pytest.mark.filterwarnings("error:Assumed")


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("f4", {"valid_range": np.float32([-0.3, 0.7])}),
        ("f8", {"valid_min": -2.0}),
        ("f4", {"valid_max": np.float32(3), "scale_factor": np.float32(0.1)}),
        ("i2", {"valid_range": np.int16([-5, 5]), "scale_factor": np.float32(1e-3), "add_offset": np.float32(7)}),
        ("i2", {"valid_min": np.int16(-5), "scale_factor": -0.5}),
        ("i2", {"scale_factor": 0.5}),
    ],
)
def test_masking_agrees_with_netcdf4(tmp_path, kind, attributes):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 12)
        stored = file.createVariable("u", kind, "x")
        stored[:11] = np.array([-9, -6, -5, -2, -0.3, 0, 0.7, 3, 5, 6, 9]).astype(kind)
        stored.setncatts(attributes)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        expected = np.ma.getmaskarray(file["u"][:])
    with gridded.open_file(tmp_path / "a.nc") as data:
        np.testing.assert_array_equal(np.isnan(gridded.masked(data.u, data.u.values)), expected)


@pytest.mark.parametrize("limits", [[-1.0, 1.0], np.int16([-10000, 10000]), [-10000.0, 10000.0], "-1, 1"])
def test_packed_land_outside_the_valid_range(read, limits):
    data = made.framed(GRID, -3.0)
    for name in "uv":
        data[name].attrs["valid_range"] = limits
        data[name].encoding = {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -32768}
    assert_reads(read(data), PSI, 1e-3)
    data.u[:, 4, 4] = 2
    with pytest.raises(InputError, match=r"1 missing values.*valid range"):
        read(data)


def hours(values, standard_name=None, dims="time", since=" since 2011-03-01"):
    return dims, values, {"units": f"hours{since}"} | ({"standard_name": standard_name} if standard_name else {})


def with_attributes(data, **attributes):
    return data.assign({name: data[name].assign_attrs(attributes) for name in "uv"})


VALID, REFERENCE = np.array([6.0, 18, 30, 42]), "forecast_reference_time"
NEMO_TIMES = {"time_centered": hours(VALID - 6, "time"), "time_instant": hours(VALID, "time")}
TIMES = {
    "scalars": [
        GRID.isel(time=k, drop=True).assign(a=hours(0.0, REFERENCE, ()), b=hours(VALID[k], "time", ()))
        for k in range(4)
    ],
    "a dimension of reference times": [
        GRID.assign_coords(time=hours(VALID - 6, REFERENCE), valid=hours(VALID, "time"))
    ],
    "a reference time and periods": [
        GRID.assign_coords(time=hours(VALID - 2, "forecast_period", since=""), run=hours(2.0, REFERENCE, ()))
    ],
    "an unlabelled reference time": [GRID.drop_vars("time").assign(reftime=hours(VALID - 6), when=hours(VALID))],
    "XIOS's snapshots": [with_attributes(GRID.assign_coords(NEMO_TIMES), online_operation="instant")],
    "XIOS's means": [
        with_attributes(
            GRID.assign_coords(time_instant=hours(VALID + 6, "time"), time_centered=hours(VALID, "time")),
            cell_methods="time: mean",
        )
    ],
    "a zone": [GRID.assign_coords(time=hours(VALID - 6, since=" since 2011-03-01 00:00:00 -6:00"))],
}


@pytest.mark.parametrize("datasets", TIMES.values(), ids=TIMES)
def test_the_time_is_that_at_which_the_values_hold(read, datasets):
    flow = read(*datasets)
    np.testing.assert_array_equal((flow.time - np.datetime64("2011-03-01")) / np.timedelta64(1, "h"), VALID)
    assert_reads(flow, PSI)


@pytest.mark.parametrize(
    "said", [{"cell_methods": "Time: area: mean"}, {"online_operation": "average"}, {"time_avg_info": "average_T1"}]
)
@pytest.mark.parametrize("names", [("uo", "vo"), ("ssu", "ssv")])
def test_snapshots_come_before_means_in_one_file(read, said, names):
    means = with_attributes(GRID / 2, **GRID.u.attrs, **said)
    snapshots = with_attributes(GRID, cell_methods="area: mean time: point").rename(dict(zip("uv", names, strict=True)))
    assert_reads(read(means.merge(snapshots)), PSI)


THREE = made.in_levels([50, 300, 750], [1, 0.2, -0.1]).assign(dz=("z", [100.0, 400, 500], METRES))
CUT, FLOOR = [1, 1, 0.2], (("yh", "xh"), np.full((ROWS, COLUMNS), 600.0), METRES)
OWN_SHARES = {"hFacW": made.everywhere(CUT, "yh", "xq"), "hFacS": made.everywhere(CUT, "yq", "xh")}
MEANS = {
    "shares of cells": (THREE.assign(hFacC=made.everywhere(CUT)), 170 / 600),
    "shares of faces": (THREE.assign(OWN_SHARES), 170 / 600),
    "from the bottom up": (THREE.assign(OWN_SHARES).isel(z=slice(None, None, -1)), 170 / 600),
    "NEMO's partial steps": (THREE.assign(e3t_0=made.everywhere([100, 400, 100])), 170 / 600),
    "a sea floor": (THREE.assign(deptho=FLOOR), 170 / 600),
    "velocities times the shares": (
        made.in_levels([50, 300, 750], [1, 0.2, -0.02])
        .assign(dz=THREE.dz, **OWN_SHARES)
        .rename(u="UVELMASS", v="VVELMASS"),
        170 / 600,
    ),
    "zeros below a sea floor": (made.in_levels([150, 450, 750], [1, 0, 0]).assign(deptho=FLOOR), 0.5),
    "fill values below it": (made.in_levels([150, 450, 750], [1, 0, np.nan]), 0.5),
    "deep levels only": (made.in_levels([-235, -225, -215, -205], [0.1, 0.2, 0.5, 1], "up"), 0.45),
    "all but the first level": (made.in_levels([15, 25, 35], [1, 0.5, 0.3]), 0.6),
    "a box across z = 0": (made.in_levels([-25, -15, -5, 5], [0.1, 0.2, 0.5, 1], "up", "z_aac"), 0.45),
    "the same with halos": (
        made.in_levels(range(-45, 36, 10), [0, 0.1, 0.1, 0.2, 0.3, 0.4, 1, 1, 0], "up", "zC"),
        0.4,
    ),
}


@pytest.mark.parametrize(("data", "share"), MEANS.values(), ids=MEANS)
def test_the_depth_mean_is_over_the_water(read, data, share):
    assert_reads(read(data, level="mean"), share * PSI)


def test_zeros_are_water_at_rest_unless_a_mesh_says_otherwise(tmp_path):
    made.in_levels([150, 450, 750], [1, 0, 0]).to_netcdf(tmp_path / "state.nc")
    with pytest.warns(UserWarning, match="water at rest"):
        assert_reads(open_flow(tmp_path / "state.nc", level="mean"), PSI / 3)
    xr.Dataset({"hFacC": made.everywhere([1, 0.5, 0])}).to_netcdf(tmp_path / "grid.t001.nc")
    assert_reads(open_flow(tmp_path / "state.nc", level="mean"), PSI / 1.5)


@pytest.mark.parametrize(("unit", "size"), [("kg m-2", 1000), ("g/cm2", 100), ("cm", 100)])
def test_layers_given_by_their_mass(read, unit, size):
    (data,) = ocean_files.mom6_transports(PSI, units="kg s-1", density=1000)
    assert_reads(read(data.assign(h=(data.h * size).assign_attrs(units=unit)), density=1000), PSI)


def test_mom6s_geometry_is_found_if_it_is_this_grids(tmp_path):
    degrees = [lambda cells: 50 + cells] * 2 + [{"units": "degrees_east"}, {"units": "degrees_north"}]
    made.moved(GRID, *degrees).to_netcdf(tmp_path / "prog.nc")
    ones = xr.DataArray(np.ones((ROWS, COLUMNS)), dims=("lath", "lonh"))
    fields = {
        "dxT": CELL * ones,
        "dyT": CELL * ones,
        "D": (100 * ones.cumsum("lonh")).assign_attrs(METRES),
        "wet": ones,
    }
    xr.Dataset(fields).to_netcdf(tmp_path / "ocean_geometry.nc")
    flow = open_flow(tmp_path / "prog.nc")
    assert_reads(flow, PSI)
    assert "depth varies from 100 to 1200 m" in flow.notes
    made.in_degrees(0).to_netcdf(tmp_path / "prog.nc")
    xr.Dataset(fields).isel(lonh=slice(5)).to_netcdf(tmp_path / "ocean_geometry.nc")
    assert_reads(open_flow(tmp_path / "prog.nc"), PSI)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_stores(tmp_path, version):
    data = with_attributes(made.framed(GRID, -99.0), valid_range=[-5, 5])
    for first in (0, 2):
        data.isel(time=[first, first + 1]).to_zarr(tmp_path / f"{first}.zarr", zarr_format=version, consolidated=False)
    (tmp_path / "another folder").mkdir()
    assert_reads(open_flow(tmp_path / "*"), PSI)
    source = {"ett_seconds": 2.5 * DAY}
    series = Series(build_index(sorted(tmp_path.glob("*.zarr")), source, COLUMNS, 1), source)
    np.testing.assert_allclose(series.streamfunction(2) * (COLUMNS * CELL) ** 2 / DAY, PSI[2], atol=1e-8)


@pytest.mark.parametrize("name", ["U.0000000072.data", "*.meta", "U.0000000072", ""])
def test_mds_is_named_with_its_converter(tmp_path, name):
    for suffix in ("data", "meta"):
        (tmp_path / f"U.0000000072.{suffix}").write_text(" nDims = [   3 ];")
    with pytest.raises(InputError, match=r"MDS.*xmitgcm\.open_mdsdataset"):
        open_flow(tmp_path / name)
