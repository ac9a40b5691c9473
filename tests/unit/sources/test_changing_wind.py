"""A wind on its own grid and times, against the curl of the formula that made its files."""

import numpy as np
import pytest
import xarray as xr

from saltflow import InputError
from saltflow.conventions.dates import Epoch
from saltflow.sources import wind
from saltflow.sources.opening import checked_source, opened
from saltflow.sources.wind import ChangingWind
from saltflow.sources.wind_files import WindVariable
from support import gridded_files as made
from support import ocean_files
from support.ocean_files import CELL, COLUMNS, DAY, METRES, ROWS, SECONDS, answer, axes, written

MASS = 1035 * 100
HOURS, LATITUDES, LONGITUDES = np.arange(49), np.arange(70, 40, -0.75), np.arange(150, 210, 0.75)
PASCAL = {"units": "N m**-2"}


def strength(seconds):
    return 1 + seconds / DAY


def sea(tmp_path, west=170.0, span=(20, 12)):
    """A round sea with an island, so that it is moved to a map whose y is not north."""
    lon, lat = west + np.arange(0, span[0], 0.5), 50 + np.arange(0, span[1], 0.5)
    shore = np.hypot((lon - lon.mean()) / span[0], (lat[:, None] - lat.mean()) / span[1]) / 0.45
    level = np.where((shore < 1) & (shore > 0.2), 0.1 * np.cos(np.pi * shore), np.nan)
    grid = axes({"units": "degrees_east"}, lon=lon) | axes({"units": "degrees_north"}, lat=lat)
    data = xr.Dataset({"adt": (("time", "lat", "lon"), [level] * 3, METRES)}, grid | axes(made.DAYS, time=np.arange(3)))
    return opened(checked_source(written(tmp_path, [data]), depth=100))


def era5(names=("iews", "inss"), lon=LONGITUDES, hours=HOURS, attributes=PASCAL, factor=1, lag=0, lat=LATITUDES):
    """A turn about the pole, and a northward wind that grows to the east. Its latitudes descend."""
    pattern = 0.1 * np.cos(np.radians(lat))[:, None] + 0 * lon, 0.1 * np.sin(np.radians(2 * lon)) + 0 * lat[:, None]
    grid = axes({"units": "degrees_east"}, longitude=lon) | axes({"units": "degrees_north"}, latitude=lat)
    grid |= axes(
        {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}, valid_time=1298937600 + 3600 * hours
    )
    fields = [factor * np.multiply.outer(strength(3600 * (hours - lag)), each) for each in pattern]
    dimensions = ("valid_time", "latitude", "longitude")
    return xr.Dataset({name: (dimensions, each, attributes) for name, each in zip(names, fields, strict=True)}, grid)


def true_curl(flow):
    lon, lat = np.radians(flow.geometry.maps)
    return (0.2 * np.sin(lat) + 0.2 * np.cos(2 * lon) / np.cos(lat)) / made.RADIUS / MASS


def read(flow, folder, datasets, names=None, **writing):
    paths = [folder / f"wind_{number}.nc" for number in range(len(datasets))]
    for path, each in zip(paths, datasets, strict=True):
        each.to_netcdf(path, **writing)
    stress = {axis: {"variable": name, "file": "wind"} for axis, name in zip("xy", names or datasets[0], strict=False)}
    return listed(flow, stress, paths)


def listed(flow, stress, paths):
    variables = [WindVariable(axis, spec, paths, flow.options) for axis, spec in stress.items()]
    for each in variables:
        each.list_frames(flow.frames.epoch, steady=not each.changes())
    return ChangingWind(flow, stress, variables, "at {:g} s".format), variables[0]


def assert_is_the_curl(flow, changing, seconds=0.7 * DAY):
    found, water = changing.forcings([[seconds]])[0][0], flow.model_basin.water
    true = strength(seconds) * true_curl(flow)
    assert np.abs(found - true)[water].max() < 0.08 * np.abs(true).max()
    assert found[water].mean() == pytest.approx(true[water].mean(), rel=0.004)


def with_bounds(data):
    bounds = data["valid_time"].values[:, None] + [-6 * 3600, 0]
    data["valid_time"].attrs["bounds"] = "bounds"
    return data.assign(bounds=(("valid_time", "two"), bounds))


def without_leap_days(data):
    days = (data["valid_time"].values - 1298937600) / DAY + 11 * 365 + 59
    return data.assign_coords(valid_time=("valid_time", days, {"units": "days since 2000-01-01", "calendar": "noleap"}))


SUMS = {"units": "N m**-2 s"}
FORMS = {
    "instants": lambda: [era5()],
    "across the date line": lambda: [era5(lon=np.r_[-180:-150:0.75, 150:180:0.75])],
    "the whole globe": lambda: [era5(lon=np.arange(0, 360, 0.75), hours=HOURS[::24])],
    "sums": lambda: [era5(("ewss", "nsss"), attributes=SUMS, factor=3600, lag=0.5)],
    "every sixth hour's sum": lambda: [era5(("ewss", "nsss"), hours=HOURS[::6], attributes=SUMS, factor=3600, lag=0.5)],
    "bounded sums": lambda: [with_bounds(era5(hours=HOURS[::6], attributes=SUMS, factor=6 * 3600, lag=3))],
    "means": lambda: [era5(("avg_iews", "avg_inss"), lag=0.5)],
    "several files": lambda: [era5(hours=HOURS[17:]), era5(hours=HOURS[:17])],
    "another calendar": lambda: [without_leap_days(era5())],
    "the sea's own box": lambda: [era5(lon=np.linspace(170, 189.5, 30), lat=np.linspace(61.5, 50, 20))],
    "dynes": lambda: [era5(attributes={"units": "dyne cm-2"}, factor=10)],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_reanalysis_gives_its_curl_on_the_sources_map(tmp_path, form):
    flow = sea(tmp_path)
    assert_is_the_curl(flow, read(flow, tmp_path, FORMS[form](), list(FORMS[form]()[0])[:2])[0])


def test_packed_values_round_greenwich(tmp_path):
    flow, data = sea(tmp_path, west=-10), era5(lon=np.arange(0, 360, 0.75), hours=HOURS[::24])
    packing = {"dtype": "i2", "scale_factor": 1e-5, "add_offset": 0.01, "_FillValue": -32767}
    assert_is_the_curl(flow, read(flow, tmp_path, [data], encoding=dict.fromkeys(data, packing))[0])


def test_a_wind_at_ten_metres_goes_through_the_drag_law(tmp_path):
    flow, data = sea(tmp_path), era5(("u10", "v10"), attributes={"units": "m s**-1"})
    speed = np.sqrt(np.hypot(data["u10"].values, data["v10"].values) / (1.22 * 1.3e-3))
    for name in data:
        data[name].values /= 1.22 * 1.3e-3 * speed
    changing = read(flow, tmp_path, [data])[0]
    assert_is_the_curl(flow, changing)
    assert "10 m" in changing.note


def test_gaps_holes_and_a_small_area_are_found(tmp_path):
    flow = sea(tmp_path)
    assert read(flow, tmp_path, [era5(hours=np.delete(HOURS, [7, 8]))])[1].gaps == [[6 * 3600, 9 * 3600]]
    assert read(flow, tmp_path, [era5(hours=np.r_[0:24, 24:49:3])])[1].gaps == []
    with pytest.raises(InputError, match="does not cover"):
        read(flow, tmp_path, [era5(lon=np.arange(150, 185, 0.75))])[0].forcings([[0]])
    data = era5()
    data["iews"][5] = np.nan
    with pytest.raises(InputError, match="at 18000 s has missing values"):
        read(flow, tmp_path, [data])[0].forcings([[4.5 * 3600]])


def test_a_models_own_stress_is_found_and_carried_across_its_island(tmp_path):
    psi = answer()
    psi[:, 3:6, 4:7] = 500
    (data,) = ocean_files.veros(psi)
    assert wind.found_in(opened(checked_source(written(tmp_path, [data]), layers="own"))) is None
    stress = np.multiply.outer(strength(SECONDS), 1e-6 * ocean_files.Y_CENTRES[:, None] * np.ones(COLUMNS))
    data["surface_taux"] = ("Time", "yt", "xu"), np.where(data.u[0, 0].fillna(0) == 0, 0, stress), PASCAL
    flow = opened(checked_source(written(tmp_path, [data]), layers="own", density=1000))
    assert wind.found_in(flow) == {"x": {"variable": "surface_taux"}}
    changing = listed(flow, {"x": {"variable": "surface_taux", "file": None}}, flow.frames.paths)[0]
    true = np.full((ROWS + 1, COLUMNS + 1), -1e-6 * strength(SECONDS[:2].mean()) / (1000 * 250))
    np.testing.assert_allclose(changing.forcings([flow.frames.seconds[:2]])[0][0], true, rtol=1e-6)


def test_a_file_in_metres_drives_a_channel_by_its_stress_on_the_walls(tmp_path):
    x, y = np.linspace(0, 2 * np.pi, COLUMNS + 1), np.linspace(0, np.pi, ROWS + 1)[:, None]
    data = made.c_grid(1e3 * (np.sin(y) * np.cos(x + SECONDS[:, None, None]) + y))
    flow = opened(checked_source(written(tmp_path, [data]), periodic=True, depth=100))
    east, north = CELL * np.arange(0, COLUMNS, 0.4), CELL * np.arange(-1, ROWS + 2, 1.3)
    values = np.multiply.outer([1, 3], 0.1 + 1e-7 * north[:, None] + 0 * east)
    grid = axes({"units": "km"}, x=east / 1e3, y=north / 1e3) | axes(made.DAYS, time=np.array([0, 2]))
    changing = read(flow, tmp_path, [xr.Dataset({"tx": (("time", "y", "x"), values, PASCAL)}, grid)])[0]
    curls, pushes = changing.forcings([[DAY]])
    np.testing.assert_allclose(curls, -2e-7 / MASS, rtol=1e-6)
    assert pushes[0] == pytest.approx(2 * (0.1 + 1e-7 * CELL * ROWS / 2) / MASS)


def test_dates_need_a_source_that_has_them(tmp_path):
    variable = read(sea(tmp_path), tmp_path, [era5()])[1]
    with pytest.raises(InputError, match="its times are dates"):
        variable.list_frames(None, steady=False)
    variable.list_frames(Epoch("2011-02-30", "360_day"), steady=False)
    assert variable.seconds[0] == DAY
