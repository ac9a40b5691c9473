"""A merge whose Dask workers or scheduler end must end too."""

import os
import time

import dask
import pytest
from dask.delayed import delayed
from distributed import LocalCluster

from saltflow import SaltflowError
from saltflow.products import merge
from saltflow.system import waiting


def test_a_worker_process_that_dies():
    with pytest.raises(SaltflowError, match=r"lower dask\.workers"), merge.dask_workers(None, 2) as (_, run):
        run(delayed(os._exit)(1))


@pytest.mark.parametrize("ending", ["workers", "scheduler"])
def test_a_distributed_cluster_that_ends(monkeypatch, capsys, ending):
    monkeypatch.setattr(merge, "SECONDS_WITHOUT_WORKERS", 2.5)
    monkeypatch.setattr(waiting, "_due", {})
    options = {"processes": False, "dashboard_address": None, "protocol": "inproc://"}
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "3s"})
    with impatient, LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        workers = merge.dask_workers(cluster.scheduler_address, 1)
        with pytest.raises(SaltflowError, match="have ended"), workers as (_, run):
            assert run(delayed(abs)(-1)) == (1,)
            cluster.sync(cluster.workers[0].close if ending == "workers" else cluster.scheduler.close)
            run(delayed(time.sleep)(0))
    assert ending == "scheduler" or "for others to join" in capsys.readouterr().err
