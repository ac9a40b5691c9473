import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

from support.campaign import assert_same_values
from support.merging import make_members, merge, usage


def test_statistics_are_numpys_on_every_scheduler(tmp_path):
    members = make_members(tmp_path, 60, 8, 3)
    usage(merge(tmp_path, 60))
    merged = xr.load_dataset(tmp_path / "merged.nc")
    np.testing.assert_allclose(merged.streamfunction_mean[0], members.mean(axis=0), rtol=1e-7)
    np.testing.assert_allclose(merged.streamfunction_spread[0], members.std(axis=0, ddof=1), rtol=1e-6)
    point = merged.isel(start=0, point=1)
    assert (point.point_x, point.point_y) == (0.5, 0.25)
    np.testing.assert_array_equal(point.streamfunction_at_points, members[:, :, 2, 4])

    usage(merge(tmp_path, 60, workers=2))
    assert_same_values(merged, xr.load_dataset(tmp_path / "merged.nc"))

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        usage(merge(tmp_path, 60, cluster.scheduler_address))
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
    assert_same_values(merged, xr.load_dataset(tmp_path / "merged.nc"))


def test_memory_does_not_grow_with_members(tmp_path):
    """Holding the 250 extra members' fields would take 300 MB."""
    make_members(tmp_path, 300, 64, 9)
    few, many = (usage(merge(tmp_path, count))["peak_mb"] for count in (50, 300))
    assert many - few < 20


def test_a_missing_member_is_an_error(tmp_path):
    make_members(tmp_path, 5, 8, 2)
    done = merge(tmp_path, 6)
    assert done.returncode == 1
    assert "member_5.nc" in done.stderr
    assert not (tmp_path / "merged.nc").exists()
