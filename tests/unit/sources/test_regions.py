"""Sources on the globe, in layers and with land: how they are read, fitted, forced and given their noise."""

import json
import pickle
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from saltflow import Basin, InputError, Layers, Modes, Solver, open_flow
from saltflow.calibration import budget
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.planning.record import SourceRecord
from saltflow.campaign.stages.fine import FineStart
from saltflow.conventions.scales import Scales
from saltflow.files import netcdf, source_index
from saltflow.model.physics import TERMS, Physics
from saltflow.sources import export, wind
from saltflow.sources.opening import checked_source, opened
from saltflow.sources.series import index_of
from saltflow.sources.survey import survey_of
from support import gridded_files as made
from support import ocean_files
from support.jobs import make
from support.ocean_files import CELL, COLUMNS, DAY, METRES, ROWS, SECONDS, answer, assert_reads, axes, written

PSI = answer()


def height(lon, lat):
    """Eddies in a round sea, level along its coast and round an island, and the cells that hold water."""
    shore, island = np.hypot((lon - 2) / 14, (lat - 45) / 7), np.hypot((lon - 5) / 14, (lat - 45) / 7)
    eddies = 0.3 * np.sin(np.radians(lon) * 20) * np.cos(np.radians(lat) * 30) * np.maximum(1 - shore**2, 0) ** 2
    return 0.4 + eddies + (0.1 - eddies) * np.exp(-((np.maximum(island - 0.1, 0) / 0.2) ** 2)), (shore < 1) & (
        island > 0.1
    )


def altimetry(days=range(3), lon=np.arange(-15, 20, 0.5), lat=np.arange(36, 54, 0.5)):  # noqa: B008
    level, wet = height((lon + 180) % 360 - 180, lat[:, None])
    grid = axes({"units": "degrees_east"}, lon=lon) | axes({"units": "degrees_north"}, lat=lat)
    values = np.array([np.where(wet, level, np.nan)] * len(days))
    return xr.Dataset({"adt": (("time", "lat", "lon"), values, METRES)}, grid | axes(made.DAYS, time=np.array(days)))


def test_a_sea_level_goes_to_a_conformal_map_and_keeps_its_islands_level(tmp_path):
    data = altimetry()
    data.adt[1, 15, 25] = np.nan
    paths = written(tmp_path, [data])
    flow, survey = pickle.loads(pickle.dumps(open_flow(paths))), survey_of(opened(checked_source(paths)))
    expected = 9.81 / survey.coriolis * (height(flow.lon.values, flow.lat.values)[0] - 0.4)
    assert survey.coriolis == pytest.approx(2 * 7.292e-5 * np.sin(np.pi / 4), rel=0.01)
    basin = Basin.from_description(survey.basin)
    # A staircase shore lies up to a cell out in the true slope, so the island is held to its true level.
    expected[basin.coast == 1] = 9.81 / survey.coriolis * 0.1
    errors = np.abs(flow.values - expected) / np.abs(expected).max()
    assert np.nanmax(errors[:, basin.coast == 1]) < 0.02
    assert np.nanmean(errors) < 0.005
    assert np.nanmax(errors) < 0.08  # on the steep slope beside that staircase
    assert (basin.islands, basin.layers.count, survey.fits_coupling) == (1, 1, True)
    np.testing.assert_array_equal(np.isfinite(flow[0]), basin.water)
    assert np.ptp(flow.values[0][basin.water & (basin.coast == 1)]) == 0
    scales = Scales(survey.width, 1, basin.height, survey.height, projection=survey.projection)
    np.testing.assert_allclose(scales.from_degrees(flow.lon, flow.lat), basin.vertices, atol=1e-7)
    north_south = np.radians(np.diff(flow.lat[:, basin.cells // 2])) * made.RADIUS
    np.testing.assert_allclose(north_south, np.diff(flow.x)[0], rtol=0.015)


def test_a_region_is_cut_across_the_seam_of_a_global_file(read):
    whole = altimetry(lon=np.arange(0, 360, 0.5))
    flow = read(whole, region=[-4, 9, 42, 48])
    assert "open boundaries in the south, north, west and east." in flow.notes
    np.testing.assert_allclose(flow, read(altimetry(), region=[-4, 9, 42, 48]), atol=1e-3)
    assert np.ptp(flow.lon.values) == pytest.approx(13.5)
    with pytest.raises(InputError, match="fewer than 3 by 3 cells"):
        read(whole, region=[0, 9, 70, 80])
    with pytest.raises(InputError, match="equator"):
        read(altimetry().assign_coords(axes({"units": "degrees_north"}, lat=np.arange(-9, 9, 0.5))))


def test_a_record_that_grows_keeps_its_coast(tmp_path):
    first = altimetry()
    first.adt[:, 15, 25] = np.nan
    first.to_netcdf(tmp_path / "a.nc")
    source = checked_source(tmp_path / "*.nc")
    (before := SourceRecord(source, [tmp_path])).remember([tmp_path])
    altimetry(range(3, 6)).to_netcdf(tmp_path / "b.nc")
    assert SourceRecord(source, []).survey.basin != before.survey.basin
    after = SourceRecord(source, [tmp_path]).survey
    assert (after.basin, after.frames) == (before.survey.basin, 6)


def test_a_stretched_c_grid_goes_to_square_cells(read):
    x, y = (np.linspace(0, 1, count + 1) for count in (24, 18))
    x, y = 1e5 * (x + 0.1 * np.sin(np.pi * x)), 8e4 * (y - 0.1 * np.sin(np.pi * y))

    def psi(x, y):
        return np.array([1e3 * np.outer(np.sin(np.pi * y / 8e4), np.sin(2 * np.pi * x / 1e5))] * len(SECONDS))

    data = made.c_grid(psi(x, y), np.diff(x), np.diff(y)[:, None])
    flow = read(data.assign_coords(axes(METRES, xq=x, yq=y, xh=(x[1:] + x[:-1]) / 2, yh=(y[1:] + y[:-1]) / 2)))
    assert_reads(flow, psi(flow.x.values, flow.y.values), 3e-3)


@pytest.mark.parametrize(
    ("layers", "thickness", "strengths"),
    [("own", [100, 200, 400], [1, 0.5, 0.1]), ([200], [200, 500], [0.75, 0.18]), ([0, 300], [300], [2 / 3])],
)
@pytest.mark.parametrize("order", [1, -1])
def test_layers_are_levels_or_their_means(read, layers, thickness, strengths, order):
    flow = read(made.in_levels([50, 200, 500][::order], [1, 0.5, 0.1][::order]), layers=layers)
    np.testing.assert_allclose(flow.layer_thickness, thickness)
    assert_reads(flow, PSI[:, None] * np.array(strengths)[:, None, None])


@pytest.mark.parametrize(
    ("message", "keys"),
    [
        ("would hold no water", {"layers": [900]}),
        ("lie in one level", {"layers": [0, 20, 40]}),
        ("rising depths", {"layers": [300, 100]}),
        ("set source.coriolis", {"layers": [100], "reduced_gravity": 0.02}),
        ("needs a unit", {"skip": "2"}),
    ],
)
def test_keys_that_cannot_be_met_are_refused(read, message, keys):
    with pytest.raises(InputError, match=message):
        read(made.in_levels([50, 200, 500], [1, 0.5, 0.1]), **keys)


def test_a_reduced_gravity_gives_the_textbook_radius(tmp_path):
    paths = written(tmp_path, [made.in_levels([50, 200, 500], [1, 0.5, 0.1])])
    flow = opened(checked_source(paths, layers=[100], reduced_gravity=0.02, coriolis=1e-4))
    assert flow.model_basin.layers.radii[1] * COLUMNS * CELL == pytest.approx(np.sqrt(0.02 * 100 * 600 / 700) / 1e-4)


@pytest.mark.parametrize("skip", ["2 days", "P1DT24H", "2011-03-04", np.timedelta64(2, "D")])
def test_skip_takes_a_duration_or_a_date(read, skip):
    assert_reads(read(made.c_grid(PSI), skip=skip), PSI[2:])


def test_the_fit_finds_the_physics_of_a_layered_channel_with_an_island():
    wet = np.ones((24, 48), bool)
    wet[10:14, 20:25] = False
    basin = Basin(48, 0.5, True, wet, Layers((0.25, 0.75), (0, 30, 0)))
    x, y = basin.vertices
    forcing = 0.2 * np.cos(2 * np.pi * y) + 0.1
    start = np.array([2 * np.sin(4 * np.pi * x + k) * np.sin(4 * np.pi * y / (1 + k)) for k in (0, 1)])
    solver = Solver(basin=basin, beta=7.0, damping=0.3, forcing=forcing, stress=0.01, vorticity=start)
    frames = []
    for _ in range(30):
        solver.advance(0.03, 5)
        frames.append(solver.streamfunction)
    pairs = [(earlier, later, 0.15) for earlier, later in pairwise(frames)]
    unknown = replace(basin, layers=Layers((0.25, 0.75), (0, 300, 0)))
    fit = budget.fit(lambda most: pairs, unknown, Physics(), TERMS, coupling=True)
    assert (fit.basin.layers.coupling[1], fit.physics.beta) == (pytest.approx(30, rel=0.1), pytest.approx(7, rel=0.05))
    assert fit.physics.damping == pytest.approx([0, 0.3], abs=0.06)
    assert fit.physics.stress == pytest.approx(0.01, rel=0.2)
    assert fit.physics.forcing[0][basin.coast == 2].mean() == pytest.approx(0.1, rel=0.25)
    assert fit.explained > 0.99
    wrong = budget.fit(lambda most: pairs, unknown, Physics(), TERMS, coupling=False)
    assert 1 - wrong.explained > 10 * (1 - fit.explained)


def frames_of(basin, **physics):
    """Of an eddying channel, 0.1 apart."""
    x, y = basin.vertices
    start = [
        3 * np.sin(2 * np.pi * (2 + k % 2) * x + k) * np.sin(2 * np.pi * (1 + k) * y)
        + np.cos(2 * np.pi * (x + y + k / 3))
        for k in range(basin.layer_count)
    ]
    solver, frames = Solver(basin=basin, forcing="0", vorticity=np.array(start), **physics), []
    for _ in range(20):
        solver.advance(0.025, 4)
        frames.append(solver.streamfunction)
    return np.array(frames)


def test_the_fit_finds_both_radii_of_three_layers():
    basin = Basin(32, 0.5, True, layers=Layers((1 / 6, 1 / 3, 1 / 2), (0, 20, 120, 0)))
    pairs = [(*pair, 0.1) for pair in pairwise(frames_of(basin, beta=7.0, damping=0.3))][::3]
    unknown = replace(basin, layers=replace(basin.layers, coupling=(0, 300, 300, 0)))
    fit = budget.fit(lambda most: pairs, unknown, Physics(), TERMS, coupling=True)
    assert fit.basin.layers.radii[1:] == pytest.approx(basin.layers.radii[1:], rel=0.1)
    assert (fit.physics.beta, fit.at_a_limit) == (pytest.approx(7, rel=0.05), False)


def test_the_coupling_is_fitted_when_all_other_physics_is_given(tmp_path):
    basin, width = Basin(32, 0.5, True, layers=Layers((0.25, 0.75), (0, 30, 0))), 32 * CELL
    psi = frames_of(basin, beta=7.0, damping=0.3) * width**2 / DAY
    grid = axes(METRES, x=CELL * np.arange(33), y=CELL * np.arange(17)) | axes(made.DAYS, time=0.1 * np.arange(20))
    grid |= axes(METRES | {"positive": "down"}, depth=np.array([125.0, 625.0]))
    data = xr.Dataset({"psi": (("time", "depth", "y", "x"), psi, {"units": "m2 s-1"})}, grid)
    source = {"files": written(tmp_path, [data]), "layers": "own", "periodic": True, "ett_seconds": DAY / 5}
    physics = {"forcing": "0", "damping": 0.3 / DAY, "beta": 7 / DAY / width}
    job = FineStart(plan_from([{"results": str(tmp_path / "results"), "source": source, "physics": physics}]))
    make(job, stamped=False)
    assert netcdf.read_basin(job.path).layers.radii[1] == pytest.approx(basin.layers.radii[1], rel=0.05)
    fitted = netcdf.read_attributes(job.path)["notes"].splitlines()[0].partition("period: ")[2]
    assert re.fullmatch(r"deformation radius \S+ km, an acceleration along the walls of \S+ m s-2\.", fitted)


def test_the_wind_is_carried_across_an_island_and_acts_on_the_top_layer(tmp_path):
    psi = PSI.copy()
    psi[:, 3:6, 4:7] = 500
    (data,) = ocean_files.veros(psi)
    stress = 1e-6 * ocean_files.Y_CENTRES[:, None] * np.ones(COLUMNS)
    data["taux"] = ("yt", "xu"), np.where(data.u[0, 0].fillna(0) == 0, 0, stress), {"units": "Pa"}
    flow = opened(checked_source(written(tmp_path, [data]), layers="own", density=1000))
    forcing, along, _ = wind.forcing(flow, {"x": {"variable": "taux", "file": None}, "y": "0"})
    np.testing.assert_allclose(forcing, np.full((ROWS + 1, COLUMNS + 1), -1e-6 / (1000 * 250)), rtol=0.01)
    assert along == 0


def test_layered_noise_goes_back_to_a_channels_points_once_its_files_are_gone(tmp_path):
    x, y = np.linspace(0, 2 * np.pi, COLUMNS + 1), np.linspace(0, np.pi, ROWS + 1)[:, None]
    psi = 1e3 * (np.sin(y) * np.cos(x + SECONDS[:, None, None]) + y)
    (data,) = ocean_files.oceananigans(psi)
    data = data.isel(x_faa=slice(-1))
    path = Path(written(tmp_path, [data])[0])
    flow = opened(checked_source(path, layers="own", ett_seconds=2.5 * DAY))
    source_index.write(tmp_path / "index.nc", {}, index_of(flow, COLUMNS, 0), flow)
    zeta = flow.in_the_model(flow.read(0, DAY).streamfunction)[None]
    path.unlink()
    assert source_index.read(tmp_path / "index.nc").outline == json.loads(json.dumps(flow.outline.description))
    modes = Modes(zeta=zeta, eigenvalues=np.ones(1), correlation_times=np.ones(1), step=1.0)
    noise = export.noise_modes(source_index.read_points(tmp_path / "index.nc"), modes, 1.0, "white", flow.model_basin)
    for role in "uv":
        assert noise[role].dims == ("mode", "layer", *data[role].dims[-2:])
        np.testing.assert_allclose(noise[role][0], data[role][0, ::-1], atol=1e-7)
