import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr

from saltflow import InputError
from saltflow.conventions import units
from saltflow.files import source_index
from saltflow.sources.opening import open_flow
from saltflow.sources.series import Series, build_index
from support import ocean_files as made
from support.ocean_files import CELL, COLUMNS, DAY, LAYOUTS, ROWS, SECONDS, answer, assert_reads, written

PSI = answer()


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_each_layout_gives_the_known_flow(tmp_path, layout):
    paths = written(tmp_path, layout(PSI))
    flow = open_flow(paths)
    assert (flow.dims, flow.units) == (("time", "y", "x"), "m2 s-1")
    assert_reads(flow[::3], PSI[::3])
    np.testing.assert_allclose(flow.x, made.X_FACES, atol=1e-6)
    np.testing.assert_allclose(flow.y, made.Y_FACES, atol=1e-6)
    gap = np.diff(flow.time)[0]
    assert gap == DAY if isinstance(gap, float) else np.timedelta64(gap) == np.timedelta64(1, "D")
    mean = open_flow(paths, level="mean")
    assert_reads(mean[1], 0.75 * PSI[1])
    assert "Assumed" not in mean.notes


def test_packing_with_an_offset_hides_no_land(tmp_path):
    def packed(psi):
        (data,) = made.mitgcm(psi)
        for name in "UV":
            data[name].encoding = {"dtype": "i2", "scale_factor": 1e-5, "add_offset": 0.012343, "_FillValue": -32767}
        return written(tmp_path, [data])

    assert_reads(open_flow(packed(PSI)), PSI, 1e-4)
    assert "with 1 island." in open_flow(packed(ISLAND)).notes


def test_water_that_rises_at_a_wall_which_the_file_lacks_is_no_leak(tmp_path):
    (data,) = made.veros(PSI)
    drift = 0.01 * np.linspace(1, 0, ROWS)[:, None]
    data["v"].values += np.stack([-drift, drift])
    assert_reads(open_flow(written(tmp_path, [data])), PSI)


def test_a_level_is_an_index_in_the_file(tmp_path):
    paths = written(tmp_path, made.veros(PSI))
    assert_reads(open_flow(paths, level=0), PSI / 2)
    assert_reads(open_flow(paths, level=-1), PSI)
    with pytest.raises(InputError, match="has 2 level"):
        open_flow(paths, level=2)
    with pytest.raises(InputError, match="level: must be"):
        open_flow(paths, level="bottom")


def with_layers(data):
    upper = xr.DataArray([100.0, 200, 300, 400], dims="Time")
    return data.assign(h=xr.zeros_like(data.h) + xr.concat([upper, 500 - upper], "zl"))


UNEQUAL_LEVELS = {
    "thicknesses": (made.veros, lambda d: d.assign(dzt=("zt", [400.0, 100.0])), 0.2),
    "centres": (made.veros, lambda d: d.assign_coords(zt=d.zt.copy(data=[-300.0, -50.0])), 0.2),
    "interfaces": (made.oceananigans, lambda d: d.assign_coords(z_aaf=[-500.0, -150.0, 0.0]), 0.3),
    "moving layers": (made.mom6, with_layers, np.array([0.2, 0.4, 0.6, 0.8])[:, None, None]),
    "stretched terrain-following levels": (
        made.roms,
        lambda d: d.assign(h=xr.full_like(d.x_rho, 500), Cs_w=("s_w", [-1, -0.1, 0]), hc=100.0, Vtransform=2),
        (100 * 0.5 + 500 * 0.1) / 600,
    ),
}


@pytest.mark.parametrize(("layout", "change", "upper"), UNEQUAL_LEVELS.values(), ids=UNEQUAL_LEVELS)
def test_the_depth_mean_weighs_levels_by_thickness(tmp_path, layout, change, upper):
    assert_reads(open_flow(written(tmp_path, [change(layout(PSI)[0])]), level="mean"), (0.5 + upper / 2) * PSI)


def test_what_must_be_assumed_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="equally thick"):
        assert_reads(open_flow(written(tmp_path, [made.mom6(PSI)[0].drop_vars("h")]), level="mean"), 0.75 * PSI)


def without_walls(data):
    return data.where((data.xu < data.xu[-1]) & (data.yu < data.yu[-1]))


@pytest.mark.parametrize("change", [lambda d: d, without_walls, lambda d: d.drop_vars(["xt", "yt"])])
def test_a_transport_streamfunction_that_lacks_two_walls(tmp_path, change):
    data = made.veros(PSI)[0]
    paths = written(tmp_path, [change(data.drop_vars(["u", "v", "ht", "zt"]))])
    assert_reads(open_flow(paths, depth=500), 0.75 * PSI)
    with pytest.raises(InputError, match=r"set source\.depth"):
        open_flow(paths)


def test_a_mesh_is_named_or_found_beside_the_files(tmp_path):
    *flow, mesh = made.nemo(PSI)
    paths = written(tmp_path, flow)
    with pytest.raises(InputError, match=r"source\.mesh"):
        open_flow(paths)
    mesh.to_netcdf(tmp_path / "elsewhere.nc")
    assert_reads(open_flow(paths, mesh=tmp_path / "elsewhere.nc"), PSI)
    (tmp_path / "elsewhere.nc").rename(tmp_path / "mesh_mask.nc")
    assert "mesh_mask.nc, found beside" in open_flow(paths).notes


def test_divergence_is_dropped_and_reported(tmp_path):
    (data,) = made.oceananigans(PSI)
    potential = 2e6 * np.random.default_rng(1).normal(size=(ROWS, COLUMNS)) / CELL**2
    u, v = np.pad(np.diff(potential, axis=1), ((0, 0), (1, 1))), np.pad(np.diff(potential, axis=0), ((1, 1), (0, 0)))
    data["u"].values += u
    data["v"].values += v
    flow = open_flow(written(tmp_path, [data]))
    assert_reads(flow, PSI)
    whole = sum((data[name][:, 1] ** 2).values.sum(axis=(1, 2)) for name in "uv")
    assert flow.dropped_divergence == pytest.approx(np.sqrt((np.sum(u**2) + np.sum(v**2)) / whole.min()))


def on_a_sphere(south, step=0.2):
    latitudes, cell = south + step * np.arange(ROWS + 1), 6371e3 * np.radians(step)
    (data,) = made.oceananigans(PSI, dx=cell, dy=cell)
    data["v"].values /= np.cos(np.radians(latitudes))[:, None]
    x = made.axes({"units": "degrees_east"}, **{n: 179 + step * data[n].values / cell for n in ("x_caa", "x_faa")})
    y = made.axes({"units": "degrees_north"}, **{n: south + step * data[n].values / cell for n in ("y_aca", "y_afa")})
    return data.assign_coords(x | y)


def test_a_small_basin_in_degrees_is_flat_with_a_stated_error(tmp_path):
    paths = written(tmp_path, [on_a_sphere(40)])
    flow = open_flow(paths)
    assert_reads(flow, PSI)
    assert float(flow.x[-1]) == pytest.approx(6371e3 * np.radians(2.4) * np.cos(np.radians(40.9)))
    np.testing.assert_allclose(flow.lat[[0, -1]], [40, 41.8])
    assert "wrong by up to 1.4%" in flow.notes
    source = {"ett_seconds": 2.5}
    square = Series(build_index(paths, source, COLUMNS, 1), source).streamfunction(0) * float(flow.x[-1]) ** 2
    np.testing.assert_allclose(square, answer(rows=12)[0], atol=5e-3 * PSI.max())


def test_the_later_frame_of_a_restart_is_taken(tmp_path):
    (data,) = made.oceananigans(PSI)
    abandoned = data.isel(time=slice(3)).copy(deep=True)
    abandoned.u[1:] *= 2
    restart = data.isel(time=slice(1, None))
    restart["time"] = restart.time * (1 - 1e-15)
    assert_reads(open_flow(written(tmp_path, [xr.concat([abandoned, restart], "time")])), PSI)
    assert_reads(open_flow(written(tmp_path, [restart, abandoned])), PSI)


def test_snapshots_and_time_means_are_not_mixed(tmp_path):
    (data,) = made.oceananigans(PSI)
    means = (data / 2).assign_coords(time=data.time.copy(data=SECONDS - DAY / 2))
    for name in "uv":
        means[name].attrs = data[name].attrs | {"cell_methods": "time: mean"}
    flow = open_flow(written(tmp_path, [means, data]))
    assert_reads(flow, PSI)
    assert "Left out u, v" in flow.notes


def test_an_index_of_tiles_is_stored_and_read_back(tmp_path):
    source = {"ett_seconds": 2.5 * DAY}
    index = build_index(written(tmp_path, made.mitgcm_transport(PSI)), source, COLUMNS, 1)
    source_index.write(tmp_path / "index.nc", {}, index)
    found = Series(source_index.read(tmp_path / "index.nc"), source).streamfunction(1.5)
    np.testing.assert_allclose(found * (COLUMNS * CELL) ** 2 / DAY, PSI[1:3].mean(axis=0), atol=1e-8)


def with_land(rows, columns, value=0.0):
    psi = PSI.copy()
    psi[:, rows, columns] = value
    return psi


ISLAND = with_land(slice(3, 6), slice(4, 7), 500.0)
COASTS = {
    "3.7% of it, with 1 island": ISLAND,
    "0.9% of it, with 1 island": with_land(slice(3, 5), slice(4, 6)),
    "11.1% of it, with no islands": with_land(slice(4), slice(5)),
}


def assert_reads_the_water(flow, psi):
    assert np.isfinite(flow.values).mean() > 0.9
    assert_reads(flow.fillna(psi), psi, 1e-9)


@pytest.mark.parametrize("layout", [made.mitgcm, made.mitgcm_transport, made.nemo, made.roms, made.veros])
@pytest.mark.parametrize(("message", "psi"), COASTS.items(), ids=COASTS)
def test_land_stored_as_zeros_is_found_and_the_flow_summed_exactly(tmp_path, layout, message, psi):
    flow = open_flow(written(tmp_path, layout(psi)))
    assert message in flow.notes
    assert_reads_the_water(flow, psi)


def test_the_eye_of_a_symmetric_gyre_is_no_island(tmp_path):
    psi = np.outer(*(np.sin(np.linspace(0, np.pi, n)).round(6) for n in (10, 12))) * SECONDS[:, None, None]
    assert_reads(open_flow(written(tmp_path, made.oceananigans(psi))), psi)


CHANNEL = np.sin(np.linspace(0, np.pi, ROWS + 1))[:, None] * np.cos(
    np.linspace(0, 2 * np.pi, COLUMNS + 1) + SECONDS[:, None, None]
)


def bent(data):
    for point in ("u", "v", "rho"):
        angle, radius = data[f"x_{point}"] / 2e6, 2e6 + data[f"y_{point}"]
        data[f"x_{point}"].values, data[f"y_{point}"].values = radius * np.sin(angle), radius * np.cos(angle)
    return data


def masked(data):
    data.mask_rho[4, 4] = 0
    return data


def channel(layout):
    """With the layout's own filled walls made open again."""
    (data,) = layout(CHANNEL)
    data["u"].values[..., -1] = made.faces(CHANNEL)[0][:, ::-1, :, -1]
    return [data]


def with_halo():
    (data,) = made.oceananigans(CHANNEL)
    data = data.isel(x_faa=slice(-1)).pad(x_faa=3, x_caa=3, mode="wrap", keep_attrs=True)
    faces = CELL * np.arange(-3, COLUMNS + 3)
    return [data.assign_coords(made.axes(made.METRES, x_faa=faces, x_caa=faces + CELL / 2))]


CHANNELS = {
    "both ends": lambda: made.oceananigans(CHANNEL),
    "no west end": lambda: channel(made.veros),
    "ghost cells": lambda: made.roms(CHANNEL),
    "no east end": lambda: [made.oceananigans(CHANNEL)[0].isel(x_faa=slice(-1))],
    "halo": with_halo,
}


@pytest.mark.parametrize("make", CHANNELS.values(), ids=CHANNELS)
def test_a_channel_is_recognised(tmp_path, make):
    flow = open_flow(written(tmp_path, make()))
    assert "It is a channel" in flow.notes
    assert_reads(flow, CHANNEL, 1e-9)


IRREGULAR = [
    ("open boundaries in the west.", lambda: [made.veros(PSI)[0].isel(xt=slice(4, None), xu=slice(4, None))]),
    ("stretched or curved", lambda: [bent(made.roms(PSI)[0])]),
    ("conformal map", lambda: [on_a_sphere(20, 3)]),
    ("with 1 island", lambda: [masked(made.roms(PSI)[0])]),
    ("with 1 island", lambda: [made.mom6(ISLAND)[0].map(lambda each: each.where(each != 0), keep_attrs=True)]),
]


@pytest.mark.parametrize(("message", "make"), IRREGULAR, ids=[message for message, _ in IRREGULAR])
def test_what_is_no_plain_box_is_named(tmp_path, message, make):
    assert message in open_flow(written(tmp_path, make())).notes


REFUSED = [
    ("all of its tiles", lambda: made.in_tiles(made.mitgcm(PSI)[0])[1:3]),
    ("missing tile", lambda: [each.drop_attrs(deep=False) for each in made.in_tiles(made.mitgcm(PSI)[0])[:3]]),
    ("curved", lambda: [*made.nemo(PSI)[:2], (mesh := made.nemo(PSI)[2]).assign(e1t=mesh.e1t * (1 + mesh.y / 50))]),
    ("too curved to be called flat", lambda: [on_a_sphere(5, 8)]),
    ("no file holds the other component", lambda: made.nemo(PSI)[::2]),
    ("the same times", lambda: [(files := made.nemo(PSI))[0].isel(time_counter=[0, 1, 3]), *files[1:]]),
    ("this run's mesh", lambda: [*made.nemo(PSI)[:2], made.nemo(PSI)[2].isel(x=slice(1, None))]),
    ("only indices", lambda: [made.croco(PSI)[0].drop_vars(["x_rho", "y_rho"])]),
    ("is divergent", lambda: [(data := made.oceananigans(PSI)[0]).assign(v=(-data.v).assign_attrs(made.SPEED))]),
]


@pytest.mark.parametrize(("message", "make"), REFUSED, ids=[message for message, _ in REFUSED])
def test_refusals_name_the_cause(tmp_path, message, make):
    with pytest.raises(InputError, match=message):
        open_flow(written(tmp_path, make()))


@pytest.mark.parametrize(
    ("attributes", "seconds"),
    [
        ({"calendar": "NOLEAP"}, 365 * DAY),
        ({"calendar": "THIRTY_DAY_MONTHS"}, 360 * DAY),
        ({"calendar_type": "JULIAN"}, 366 * DAY),
        ({"calendar": "gregorian_proleptic"}, 366 * DAY),
        ({"calendar": "GREGORIAN"}, 366 * DAY),
    ],
)
def test_the_length_of_year_0(attributes, seconds):
    clock = units.Timeline(ignore_units=False)
    times = [xr.DataArray(0, attrs=attributes | {"units": f"days since {year}-01-01"}) for year in ("0000", "0001")]
    assert [clock.seconds(time)[0] for time in times] == [0, seconds]


@pytest.mark.parametrize(
    ("text", "quantity", "size"),
    [
        ("meter second-1", "velocity", 1),
        ("ms-1", "velocity", 1),
        ("CM/S", "velocity", 0.01),
        ("km * day-1", "velocity", 1e3 / DAY),
        ("cm**2 s**-1", "streamfunction", 1e-4),
        ("m.m^2/s", "transport", 1),
        ("Sv", "transport", 1e6),
        ("s-1", "time", None),
        ("m/s", "streamfunction", None),
    ],
)
def test_units_as_written(text, quantity, size):
    assert units.in_si(text, quantity) == pytest.approx(size)


def test_a_flow_is_lazy_and_its_memory_flat(tmp_path):
    seconds = DAY * np.arange(60)
    (data,) = made.oceananigans(answer(seconds, 96, 64), seconds=seconds)
    data.u[31] = np.nan
    flow = pickle.loads(pickle.dumps(open_flow(written(tmp_path, [data]))))
    tracemalloc.start()
    flow[:30].mean("time").compute(scheduler="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * data.nbytes
    with pytest.raises(InputError, match="missing values"):
        flow[31].load()
