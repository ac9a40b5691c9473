import numpy as np
import pytest
import xarray as xr

from saltflow import InputError
from saltflow.campaign.config.schema import Source
from saltflow.geometry import grid
from saltflow.sources.case_fields import field_on_grid
from saltflow.sources.series import Series, build_index
from support.fields import gentle_flow

CELLS, TIMES = 32, np.arange(11) * 0.25
AXIS = grid.axis(CELLS)


def plain():
    psi = (1 + TIMES[:, None, None] / 5) * gentle_flow(CELLS)
    return xr.Dataset({"psi": (("time", "y", "x"), psi)}, {"time": TIMES, "y": AXIS, "x": AXIS})


def as_velocity(data):
    u, v = -data.psi.differentiate("y", edge_order=2), data.psi.differentiate("x", edge_order=2)
    return xr.Dataset({"u": u, "v": v})


def in_an_ocean(data):
    """A 500 km box, in which an ett lasts ten days."""
    psi = (data.psi * 5e5**2 / (4 * 86400)).assign_attrs(units="m**2 s**-1")
    dates = np.datetime64("2001-02-27", "s") + (TIMES * 4 * 86400).astype("timedelta64[s]")
    axes = {name: (name, 100 + 500 * AXIS, {"units": "km"}) for name in "xy"}
    return xr.Dataset({"psi": psi}).assign_coords(time=dates, **axes)


def in_360_day_years(data):
    return in_an_ocean(data).assign_coords(
        time=("time", 4 * TIMES, {"units": "days since 0001-01-01", "calendar": "360_day"})
    )


def open_series(folder, datasets, source=None, **writing):
    paths = [folder / f"part {number}.nc" for number in range(len(datasets))]
    for dataset, path in zip(datasets, paths, strict=True):
        dataset.to_netcdf(path, **writing)
    source = Source(files="unused", **source or {}).model_dump()
    return Series(build_index(paths, source, CELLS, 1.0), source)


OCEAN = {"ett_seconds": 864_000}
PACKED = {"psi": {"dtype": "i2", "scale_factor": 1e-6, "add_offset": 1e-3, "_FillValue": -32768}}
ACCEPTED = {
    "plain": (lambda d: [d], {}, {}, 1e-14),
    "files out of order that overlap": (lambda d: [d.isel(time=slice(5, None)), d.isel(time=slice(6))], {}, {}, 1e-14),
    "a file for each time": (lambda d: [d.isel(time=k) for k in range(11)], {}, {}, 1e-14),
    "transposed": (lambda d: [d.transpose("x", "time", "y")], {}, {}, 1e-14),
    "descending": (lambda d: [d.isel({name: slice(None, None, -1) for name in d.dims})], {}, {}, 1e-14),
    "one depth": (lambda d: [d.expand_dims(depth=[5.0], axis=1)], {}, {}, 1e-14),
    "the surface of two depths": (lambda d: [d * xr.DataArray([0.5, 1], {"depth": [9, 3]})], {}, {}, 1e-14),
    "upper case": (lambda d: [d.rename(psi="PSI", x="X", y="Y", time="T")], {}, {}, 1e-14),
    "other names": (
        lambda d: [d.rename(psi="s", x="a", y="b", time="c")],
        {"streamfunction": "s", "x": "a", "y": "b", "time": "c"},
        {},
        1e-14,
    ),
    "other sign and wall value": (lambda d: [3 - d], {"flip_sign": True}, {}, 1e-12),
    "float32": (lambda d: [d], {}, {"encoding": {name: {"dtype": "f4"} for name in ("psi", "x", "time")}}, 1e-6),
    "packed": (lambda d: [d], {}, {"encoding": PACKED}, 1e-4),
    "netcdf3": (lambda d: [d], {}, {"format": "NETCDF3_CLASSIC"}, 1e-14),
    "another side": (lambda d: [(d * 9).assign_coords(x=3 * AXIS - 1, y=3 * AXIS)], {}, {}, 1e-14),
    "dates and kilometres": (lambda d: [in_an_ocean(d)], OCEAN, {}, 1e-12),
    "dates with an epoch in each file": (
        lambda d: [in_an_ocean(d).isel(time=part) for part in (slice(3), slice(3, None))],
        OCEAN,
        {},
        1e-12,
    ),
    "another calendar": (lambda d: [in_360_day_years(d)], OCEAN, {}, 1e-12),
    "velocity": (lambda d: [as_velocity(d)], {}, {}, 0.03),
}


@pytest.mark.parametrize(("make", "source", "writing", "tolerance"), ACCEPTED.values(), ids=ACCEPTED)
def test_files_as_people_have_them(tmp_path, make, source, writing, tolerance):
    series = open_series(tmp_path, make(plain()), source, **writing)
    for time in (0, 0.6, 1.25, 2.5):
        expected = (1 + time / 5) * gentle_flow(CELLS)
        np.testing.assert_allclose(series.streamfunction(time), expected, rtol=0, atol=tolerance * expected.max())


REFUSED = {
    "1 missing values": lambda d: d.where((d.x != 0.5) | (d.y != 0.5)),
    "out of order": lambda d: d.assign_coords(x=AXIS[[0, 2, 1, *range(3, len(AXIS))]]),
    "periodic in x and y": lambda d: d + np.sin(2 * np.pi * (d.x + d.y)),
    "sampled too coarsely for trajectories": lambda d: d.isel(time=[0, -1]),
    "set fine.cells to 16": lambda d: d.isel(x=slice(None, None, 2), y=slice(None, None, 2)),
    "cover 0.5 ett": lambda d: d.isel(time=slice(6)),
    "set source.streamfunction": lambda d: d.rename(psi="stream"),
    "set source.x": lambda d: d.rename(x="i"),
    "also varies along member": lambda d: d.expand_dims(member=[1, 2]),
    "in degrees": lambda d: d.assign_coords(x=("x", AXIS, {"units": "degrees_east"})),
    "units 'Sv'": lambda d: d.assign(psi=d.psi.assign_attrs(units="Sv")),
    "on different grids": lambda d: as_velocity(d).assign(v=d.psi.rename(x="x_v")),
}


@pytest.mark.parametrize(("message", "spoil"), REFUSED.items(), ids=REFUSED)
def test_refusals_name_the_cause(tmp_path, message, spoil):
    with pytest.raises(InputError, match=message):
        open_series(tmp_path, [spoil(plain())]).streamfunction(0.1)


def test_only_the_frames_asked_for_are_read(tmp_path):
    series = open_series(tmp_path, [plain().where(plain().time < 2)])
    assert np.isfinite(series.streamfunction(1.1)).all()
    with pytest.raises(InputError, match=r"at 0\.8 ett has 961 missing"):
        series.streamfunction(2.0)
    with pytest.raises(InputError, match="cover 1 ett"):
        series.streamfunction(2.6)


def test_a_field_is_interpolated_to_the_grid(tmp_path):
    x, y = xr.DataArray(np.linspace(0, 7, 5), dims="x"), xr.DataArray(np.linspace(7, 0, 12), dims="y")
    xr.Dataset({"q": x / 7 * (1 + 2 * y / 7)}, {"x": x, "y": y}).to_netcdf(tmp_path / "q.nc")
    found = field_on_grid({"file": tmp_path / "q.nc", "variable": None, "x": None, "y": None}, 8, "physics.forcing")
    np.testing.assert_allclose(found, field_on_grid("x*(1 + 2*y)", 8, "physics.forcing"), atol=1e-14)


def test_a_field_fills_an_oblong_basin_of_its_own_shape(tmp_path):
    x, y = xr.DataArray(np.linspace(0, 8, 5), dims="x"), xr.DataArray(np.linspace(0, 6, 12), dims="y")
    xr.Dataset({"q": x / 8 * (1 + 2 * y / 8)}, {"x": x, "y": y}).to_netcdf(tmp_path / "q.nc")
    spec = {"file": tmp_path / "q.nc", "variable": None, "x": None, "y": None}
    np.testing.assert_allclose(field_on_grid(spec, 8, "key", 0.75), field_on_grid("x*(1 + 2*y)", 8, "key", 0.75))
    with pytest.raises(InputError, match="needs a square"):
        field_on_grid(spec, 8, "key")
