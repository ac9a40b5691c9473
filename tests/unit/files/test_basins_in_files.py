"""Layers, channels and land in working files and in products."""

from dataclasses import asdict, replace

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

from saltflow import Basin, Layers
from saltflow.conventions.scales import Scales
from saltflow.files import netcdf, particle, stamp, truth
from saltflow.model.schedule import Schedule
from saltflow.products import product
from saltflow.products.merge import merge_ensemble

WET = np.ones((8, 16), bool)
WET[:3] = False
CHANNEL = Basin(16, 0.5, True, WET, Layers((1, 3), (0, 60, 0), (0.05, 0)))
SCALES = Scales(1e6, 1e5, 0.5, 5e5, thickness_m=[1000, 3000])


def flow(seed):
    velocity = np.random.default_rng(seed).standard_normal((2, *CHANNEL.shape))
    return CHANNEL.levelled(CHANNEL.nearest_streamfunction(velocity))


def test_any_change_of_basin_changes_a_files_numbers(tmp_path):
    layers = CHANNEL.layers
    basins = [CHANNEL, replace(CHANNEL, wet=None), replace(CHANNEL, wet=WET[::-1]), CHANNEL.plan]
    basins += [replace(CHANNEL.plan, periodic=False, open_edges=sides) for sides in ((), ["west"], ["east"])]
    changes = {"thickness": (1, 2), "coupling": (0, 61, 0), "flow": (0, 0)}
    basins += [replace(CHANNEL, layers=replace(layers, **{name: value})) for name, value in changes.items()]
    contents = set()
    for basin in basins:
        with netcdf.create(tmp_path / "a.nc", "truth", {}, basin) as dataset:
            stamp.seal(dataset, stamp.Stamp("", "", "", {}))
            contents.add(stamp.Stamp.from_json(dataset.saltflow_stamp).content)
        assert netcdf.read_basin(tmp_path / "a.nc") == basin
    assert len(contents) == len(basins)


def test_a_model_takes_its_basin_and_constants_from_the_truth(tmp_path):
    path, constants = tmp_path / "truth.nc", {"damping": [0.1, 0.2], "stress": 0.3}
    truth.write(path, {}, np.ones((9, 17)), Schedule(2.5, 1, 1, 1), [0, 1], [], flow, constants, CHANNEL)
    settings = {"damping": 0.2, "beta": 4.0, "step_scale": 1.0, "engine": "stencil", "precision": "double"}
    solver = particle.read_forecaster(
        settings | {"method": {"noise": "none", "start": "exact"}}, path, None, None
    ).solver
    assert (solver.basin, solver.dampings, solver.stress, solver.beta) == (CHANNEL, (0.1, 0.2), 0.3, 4.0)
    assert solver.forcing.mean(axis=(1, 2)).tolist() == [1, 0]


@pytest.fixture(scope="module")
def merged(tmp_path_factory):
    """Three members of two leads, the first of which is the truth; and their merge."""
    folder = tmp_path_factory.mktemp("members")
    members = np.array([[flow(2 * member + lead) for lead in range(2)] for member in range(3)])
    target, paths = (members[0], CHANNEL.vorticity_of(members[0])), [folder / f"{k}.nc" for k in range(3)]
    for path, member in zip(paths, members, strict=True):
        particle.write(path, {}, 1.0, 1.0, target, [(psi, CHANNEL.state_of(psi)) for psi in member], basin=CHANNEL)
    return members, merge_ensemble({0.0: paths}, iter([target]))


def test_a_merged_product_has_layers_in_metres_and_fill_values_on_land(merged, tmp_path):
    (members, dataset), path = merged, tmp_path / "ensemble.nc"
    product.write(path, "ensemble", {"scales": asdict(SCALES)}, dataset)
    with netCDF4.Dataset(path) as stored:
        mean = stored["streamfunction_mean"][0]
        assert mean.mask[..., :3, :].all()
        assert not mean.mask[..., 3:, :].any()
        np.testing.assert_allclose(mean[..., 3:, :], 1e7 * members.mean(axis=0)[..., 3:, :], atol=1)
        assert stored["layer_depth"][:].tolist() == [500, 2500]
        assert stored["layer_imposed_flow"][:].tolist() == [0.5, 0]
        assert "layer_imposed_flow" in stored["u_mean"].comment
        assert stored["vorticity_mean"].long_name.startswith("potential vorticity")
        assert stored["u_at_points"].dimensions == ("start", "member", "lead", "layer", "point")
        assert stored["vorticity_distance"][0, 0].max() < 1e-12 < stored["vorticity_distance"][0, 1].min()
    with product.read(path) as back:
        assert netcdf.basin_of(back) == CHANNEL
        assert set(back.variables) == set(dataset.variables)
        np.testing.assert_array_equal(back["u_truth"], CHANNEL.masked(dataset["u_truth"].values))
    assert np.isfinite(dataset["u_mean"]).all()


def test_a_product_on_a_map_has_longitudes_and_latitudes(merged, tmp_path):
    conformal = "+proj=stere +lat_0=40 +lon_0=10 +R=6371000"
    scales = replace(SCALES, west_m=-5e5, south_m=-2e5, projection=conformal)
    product.write(tmp_path / "a.nc", "ensemble", {"scales": asdict(scales)}, merged[1])
    stored = xr.load_dataset(tmp_path / "a.nc", decode_timedelta=False)
    x, y = pyproj.Proj(conformal)(stored["lon"].values, stored["lat"].values)
    np.testing.assert_allclose([x, y], np.meshgrid(stored["x"], stored["y"]), atol=1e-3)
    np.testing.assert_allclose(pyproj.Proj(conformal)(stored["point_lon"], stored["point_lat"])[1], stored["point_y"])
