"""A damaged file is refused by name, and a whole one is read as it was written."""

import os
import subprocess
import sys
import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr

import saltflow
from saltflow import InputError
from saltflow.conventions import gridded

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def gyre():
    x = np.linspace(-320e3, 320e3, 17)
    shape = np.sin(np.linspace(0, np.pi, 17)).round(12)
    psi = 1e4 * np.outer(shape, shape) * (1 + np.arange(6) / 6)[:, None, None]
    axes = {"time": ("time", np.arange(6.0), {"units": "days since 2020-01-01"})}
    axes |= {axis: (axis, x, {"units": "m"}) for axis in "xy"}
    return xr.Dataset({"psi": (("time", "y", "x"), psi, {"units": "m2 s-1"})}, axes)


def loaded(path):
    with gridded.open_file(path) as dataset:
        return dataset.load()


def store(tmp_path, data, version=3, **encoding):
    path = tmp_path / "a.zarr"
    data.to_zarr(path, zarr_format=version, consolidated=False, encoding={"psi": encoding})
    return path


@pytest.mark.parametrize("form", [*CLASSIC, "NETCDF4"])
@pytest.mark.parametrize("records", [None, 5])
@pytest.mark.parametrize("kinds", [["i2"], ["i1", "f8"]])
def test_a_netcdf_file_is_refused_wherever_it_is_cut(tmp_path, form, records, kinds):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "odd"
        file.createDimension("time", records)
        file.createDimension("x", 3)
        for kind in kinds:
            variable = file.createVariable(kind, kind, ("time", "x"))
            variable.valid_range, variable[:5] = np.array([0, 9], kind), np.full((5, 3), 7)
    assert (loaded(path)[kinds[-1]] == 7).all()
    size = path.stat().st_size - 3  # the last two bytes may be padding
    for length in np.linspace(size, 0, 12).astype(int):
        os.truncate(path, length)
        with pytest.raises(InputError, match=r"a\.nc.*incomplete.*again"):
            gridded.open_file(path)


def test_cut_observations_are_refused(tmp_path):
    path, columns = tmp_path / "a.nc", {name: ("time", np.arange(50.0)) for name in ("x", "y", "u", "v")}
    xr.Dataset(columns, {"time": np.arange(50.0)}).to_netcdf(path, format="NETCDF3_CLASSIC")
    os.truncate(path, path.stat().st_size - 40)
    with pytest.raises(InputError, match=r"a\.nc.*cut short"):
        saltflow.open_observations(path)


def test_a_corrupt_chunk_of_netcdf_4_is_named(tmp_path):
    path, noise = tmp_path / "a.nc", np.random.default_rng(0).random((99, 99))
    xr.Dataset({"depth": (("y", "x"), noise)}).to_netcdf(path, encoding={"depth": {"zlib": True}})
    data = path.read_bytes()
    path.write_bytes(data[:-9000] + bytes(500) + data[-8500:])
    with pytest.raises(InputError, match=r"depth in .*a\.nc.*damaged"):
        loaded(path)


def test_a_file_that_is_being_written_says_so(tmp_path):
    gyre().to_netcdf(path := tmp_path / "a.nc")
    script = f"import netCDF4; file = netCDF4.Dataset({str(path)!r}, 'a'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match=r"a\.nc.*still writing"):
            saltflow.open_flow(path)
        writer.communicate(b"\n")


@pytest.mark.parametrize(
    ("version", "encoding", "chunk"),
    [
        (3, {"chunks": (2, 17, 17), "dtype": "int16", "_FillValue": -32768, "scale_factor": 1.0}, "c/0/0/0"),
        (3, {"chunks": (1, 9, 9), "shards": (2, 18, 18)}, "c/2/0/0"),
        (3, {"chunks": (1, 9, 9), "compressors": [{"name": "gzip", "configuration": {"level": 1}}]}, "c/3/1/0"),
        (2, {"chunks": (2, 9, 9)}, "1.0.1"),
        (2, {"chunks": (2, 9, 9), "compressors": None, "_FillValue": 0.0}, "2.1.1"),
    ],
)
def test_a_cut_or_lost_chunk_is_refused(tmp_path, version, encoding, chunk):
    path = store(tmp_path, gyre(), version, **encoding)
    np.testing.assert_allclose(saltflow.open_flow(path), gyre().psi, atol=0.51)
    file = path / "psi" / chunk
    for length in (file.stat().st_size - 5, 0):
        os.truncate(file, length)
        with pytest.raises(InputError, match=r"psi in .*a\.zarr.*damaged"):
            loaded(path)
    file.unlink()
    with pytest.raises(InputError, match=f"lacks the chunk psi/{chunk}"):
        saltflow.open_flow(path)


@pytest.mark.parametrize("fill", [np.nan, 0.0])
def test_chunks_over_land_may_be_absent(tmp_path, fill):
    data = gyre()
    data.psi[:, :7, :8] = fill
    path = store(tmp_path, data, chunks=(2, 6, 6), fill_value=fill)
    assert not (path / "psi/c/0/0/0").exists()
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(loaded(path).psi, data.psi)


def test_a_chunk_that_may_be_land_or_lost_gets_a_warning(tmp_path):
    path = store(tmp_path, gyre().isel(time=0), chunks=(6, 6))
    (path / "psi/c/1/1").unlink()
    with pytest.warns(UserWarning, match="lacks the chunk psi/c/1/1"):
        loaded(path)


def test_a_fill_value_of_zero_hides_no_coordinate_and_no_still_water(tmp_path):
    data = gyre()
    data.psi[2, 5, 5] = 0
    zeros = {name: {"_FillValue": 0.0} for name in data.variables}
    data.to_zarr(path := tmp_path / "a.zarr", zarr_format=2, consolidated=False, encoding=zeros)
    flow = saltflow.open_flow(path)
    np.testing.assert_allclose(flow, data.psi, atol=1e-6)
    np.testing.assert_allclose(flow.x, data.x, atol=1e-6)


@pytest.mark.parametrize("size", [1, 6])
def test_a_lost_chunk_of_times_is_refused(tmp_path, size):
    path = tmp_path / "a.zarr"
    gyre().assign_coords(time=range(6)).to_zarr(path, consolidated=False, encoding={"time": {"chunks": (size,)}})
    assert loaded(path).time.values.tolist() == list(range(6))
    (path / f"time/c/{5 // size}").unlink()
    with pytest.raises(InputError, match="lacks the chunk time/"):
        loaded(path)
