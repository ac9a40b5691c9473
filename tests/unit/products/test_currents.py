import json
import subprocess
import sys
import weakref
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from saltflow.geometry.basin import Basin
from saltflow.model.physics import ETT
from saltflow.products import currents
from support import gyres
from support.drift_models import drifted
from support.gyres import DAY, DAYS, FACTORS, FLAT, GYRES

CLOCKS = {  # the record's start and calendar, and the last valid time that drift models see
    "leap day": ("2020-02-27 06:00:00", "standard", "2020-03-02 06:00:00"),
    "no leap day": ("2020-02-27 06:00:00", "noleap", "2020-03-02 06:00:00"),
    "30 February": ("2021-02-30 00:00:00", "360_day", "2021-03-06 00:00:00"),
    "no 31st": ("2021-01-28 00:00:00", "360_day", "2021-02-01 00:00:00"),
    "within a month": ("2021-01-10 00:00:00", "360_day", "2021-01-14 00:00:00"),
    "year 1": ("0001-01-01 12:00:00", "noleap", "2001-01-05 12:00:00"),
    "year 2500": ("2500-01-01 00:00:00", "standard", "2100-01-05 00:00:00"),
    "no dates": (None, None, "1970-01-05 00:00:00"),
}


def dates(path, name):
    with netCDF4.Dataset(path) as dataset:
        return np.ravel(netCDF4.num2date(dataset[name][:], dataset[name].units, dataset[name].calendar))


@pytest.mark.parametrize("name", GYRES)
def test_currents_point_east_and_north_on_even_axes(name, tmp_path):
    gyre = GYRES[name]
    last = xr.load_dataset(gyre.forecast(tmp_path)).isel(time=-1)
    x, y = np.meshgrid(last.lon, last.lat)
    water, (a, b) = last.U_mean.notnull().values, gyre.shares(x, y)
    true = gyres.growth(DAYS * DAY) * gyre.current(x[water], y[water])
    found = np.stack([last.U.values[:, water], last.V.values[:, water]], axis=1)
    np.testing.assert_allclose(found, np.multiply.outer(FACTORS, true), atol=0.012 * np.abs(true).max())
    assert water[np.maximum(abs(a - 0.5), abs(b - 0.5)) < 0.45].all()
    assert not water[abs(b - 0.5) > 0.51].any()
    assert last.land_binary_mask.any() == (gyre.psi is not gyres.passing)
    assert max(np.diff(last[axis]).std() / np.diff(last[axis]).mean() for axis in ("lon", "lat")) < 1e-6
    assert 0.8 < water.sum() / (gyres.ROWS * gyres.COLUMNS) < 1.3


@pytest.mark.parametrize("name", ["metres", "oblong cells", "degrees", "degrees to 360", "date line", "channel"])
def test_even_points_of_the_source_are_kept(name, tmp_path):
    source, forecast = GYRES[name].source(), xr.load_dataset(GYRES[name].forecast(tmp_path))
    for own, axis in ((source.x, forecast.lon), (source.y, forecast.lat)):
        assert np.abs(own.values[:, None] - axis.values).min(axis=1).max() < 1e-6


def test_a_sea_round_the_pole_has_every_longitude(tmp_path):
    gyre = gyres.Gyre((-2e5, 4e5, -3e5, 1.8e5), "m", gyres.POLAR)
    start = xr.load_dataset(gyre.forecast(tmp_path)).isel(time=0, realization=0)
    np.testing.assert_allclose(np.diff(start.lon, append=start.lon[0] + 360), 360 / start.lon.size)
    ring = start.sel(lat=89, method="nearest")
    true = gyre.current(*np.broadcast_arrays(ring.lon, ring.lat))
    np.testing.assert_allclose([ring.U, ring.V], true, atol=0.01 * np.abs(true).max())


def test_a_c_grid_comes_back_at_its_centres_with_its_coast(tmp_path):
    path, u, v, wet = gyres.round_an_island(tmp_path)
    start = xr.load_dataset(path).isel(time=0, realization=0, x=slice(1, -1), y=slice(1, -1))
    np.testing.assert_array_equal(start.land_binary_mask, ~wet)
    np.testing.assert_allclose(start.U.values[wet], (u[:, 1:] + u[:, :-1])[wet] / 2, atol=1e-7)
    np.testing.assert_allclose(start.V.values[wet], (v[1:] + v[:-1])[wet] / 2, atol=1e-7)


def test_no_interpolated_current_runs_ashore(tmp_path):
    path, _, _, wet = gyres.round_an_island(tmp_path)
    start = xr.load_dataset(path).isel(time=0)
    for name, along, across, cells in (("U", "y", "x", wet), ("V", "x", "y", wet.T)):
        towards_land = -np.diff(np.pad(cells, 1).astype(int))[1:-1]
        line, face = np.nonzero(towards_land)
        for share in (0, 0.25, 0.5, 0.75, 1):
            places = {along: ("face", 15e3 * (line + share)), across: ("face", 15e3 * face)}
            assert (start[name].fillna(0).interp(places) * towards_land[line, face]).max() < 1e-6


def test_statistics_and_remarks(tmp_path):
    forecast = xr.load_dataset(gyres.in_a_box(tmp_path, warnings=["Too short."], notes=["From Monday."]))
    members = forecast.V.where(forecast.land_binary_mask == 0)
    np.testing.assert_allclose(forecast.V_mean, 0.25 * members[0], atol=1e-7)
    np.testing.assert_allclose(forecast.V_uncertainty, 0.75 * abs(members[0]), atol=1e-7)
    assert list(forecast.filter_by_attrs(standard_name="sea_water_y_velocity")) == ["V"]
    assert forecast.warnings == "Too short."
    assert forecast.notes.startswith("From Monday.\nThe basin has no place on the globe.")
    assert json.loads(forecast.saltflow_settings)["scales"] == gyres.SEA


def test_each_layer_has_its_imposed_flow_at_every_depth(tmp_path):
    middle = xr.load_dataset(gyres.in_layers(tmp_path)).sel(x=3e5, y=2.4e5, method="nearest").isel(time=0)
    np.testing.assert_allclose(middle.U_mean.interp(depth=[0, 99, 101, 400]), [0.2, 0.2, -0.1, -0.1], rtol=1e-6)


@pytest.mark.parametrize("name", CLOCKS)
def test_valid_times(name, tmp_path):
    start, calendar, last = CLOCKS[name]
    path = gyres.in_a_box(tmp_path, {"start_date": start, "calendar": calendar})
    assert str(dates(path, "time")[-1]) == last
    with netCDF4.Dataset(path) as dataset:
        own, notes = dates(path, "source_time" if "source_time" in dataset.variables else "time"), dataset.notes
    assert ("no dates" in notes) == (start is None)
    assert (str(own[0]), own[0].calendar) == (start or "1970-01-01 00:00:00", calendar or "standard")
    assert own[0] == dates(path, "start")[0]
    assert (own[-1] - own[0]).total_seconds() == DAYS * DAY


def test_model_units_keep_their_numbers_and_past_times_are_let_go(tmp_path):
    basin, made = Basin(16), []
    x, y = basin.vertices

    def members():
        for _ in range(5):
            assert sum(each() is not None for each in made) <= 2
            made.append(weakref.ref(psi := np.sin(np.pi * x[None]) * np.sin(np.pi * y)))
            yield psi

    currents.write(tmp_path / "forecast.nc", {}, basin, [3, 3.1, 3.2, 3.3, 3.4], members())
    forecast = xr.load_dataset(tmp_path / "forecast.nc", decode_times=False)
    np.testing.assert_allclose(forecast.time, ETT * np.array([0, 0.1, 0.2, 0.3, 0.4]))
    np.testing.assert_allclose(forecast.V.sel(x=0, y=0.5), np.pi, rtol=1e-6)
    assert "has no units" in forecast.notes


def test_the_cf_checker_objects_only_to_what_parcels_needs(tmp_path):
    makers = [GYRES["polar map"].forecast, gyres.in_layers, lambda at: gyres.in_a_box(at, {"calendar": "360_day"})]
    paths = [make(tmp_path).rename(tmp_path / f"{k}.nc") for k, make in enumerate(makers)]
    command = [Path(sys.executable).with_name("compliance-checker"), "--test=cf:1.11", *paths]
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    findings = [line.split(".")[0] for line in lines if line.startswith("* ")]
    assert findings == ["* grid_topology is not a valid cf_role value"] * 3


DRIFTED_GYRES = ["metres", "degrees to 360", "date line", "Greenwich", "Mercator", "open polar map", "round the globe"]
DRIFTED_CLOCKS = ["no leap day", "30 February", "within a month", "year 1", "no dates"]
models = pytest.mark.parametrize("model", ["OpenDrift", "Parcels"])


@pytest.fixture(scope="module")
def drift(tmp_path_factory):
    """By name: the starts, and each model's ends. They run together, since the models are slow to import."""
    shares, releases = np.array([[0.3, 0.48, 0.52, 0.6], [0.35, 0.6, 0.3, 0.55]]), {}

    def release(name, make, starts, **more):
        path = make(tmp_path_factory.mktemp("drift"))
        releases[name] = {"path": path, "starts": starts, "seconds": DAYS * DAY, "steps": 16} | more

    for name in DRIFTED_GYRES:
        starts = GYRES[name].place(*shares)
        starts[0] -= 360 * (name == "Greenwich")
        release(name, GYRES[name].forecast, starts)
    for name in DRIFTED_CLOCKS:
        clock = dict(zip(("start_date", "calendar"), CLOCKS[name][:2], strict=True))
        release(name, lambda folder, clock=clock: gyres.in_a_box(folder, clock), FLAT.place(*shares))
    for depth in (0, 95, 105):
        release(depth, gyres.in_layers, FLAT.place(*shares), depth=depth)
    wet = gyres.round_an_island(tmp_path_factory.mktemp("drift"))[-1]
    starts = 15e3 * (np.argwhere(wet).T[::-1] + np.random.default_rng(0).uniform(0.02, 0.98, (2, wet.sum())))
    release("island", lambda folder: gyres.round_an_island(folder)[0], starts, steps=96)
    return {name: (releases[name]["starts"], ends) for name, ends in drifted(releases).items()}


def ends_of(drift, name, model):
    starts, ends = drift[name]
    assert not isinstance(ends[model], str), ends[model]
    return starts, ends[model]


@pytest.mark.system
@models
def test_floats_follow_the_true_paths_of_each_member(drift, model):
    for name in DRIFTED_GYRES + DRIFTED_CLOCKS:
        gyre, (starts, ends) = GYRES.get(name, FLAT), ends_of(drift, name, model)
        for factor, found in zip(FACTORS, ends, strict=True):
            true = gyre.path_ends(starts, factor)
            assert gyre.distance(true, found).max() < 0.012 * gyre.distance(true, starts).max(), name


@pytest.mark.system
@models
def test_floats_move_with_the_layer_at_their_depth(drift, model):
    for depth, speed in {0: 0.2, 95: 0.2, 105: -0.1}.items():
        starts, ends = ends_of(drift, depth, model)
        np.testing.assert_allclose(ends[:, 0] - starts[0], speed * DAYS * DAY, rtol=0.002)


@pytest.mark.system
@models
def test_no_float_strands_or_stops_on_a_ragged_coast(drift, model, tmp_path):
    (starts, ends), wet = ends_of(drift, "island", model), gyres.round_an_island(tmp_path)[-1]
    assert np.isfinite(ends).all()
    column, row = np.moveaxis(ends // 15e3 + 1, 1, 0).astype(int)
    assert np.pad(wet, 1)[row, column].all()
    beside_the_island = np.hypot(*(starts / 15e3 - [[14.5], [15.5]])) < 6
    assert np.median(FLAT.distance(ends[0], starts)[beside_the_island]) > 3e4
