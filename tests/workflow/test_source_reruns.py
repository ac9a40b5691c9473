"""What is remade when a source's files change, whether this release imported them or 0.1.0 did."""

import json
import os
import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

from saltflow.campaign.stages.ensemble import Particle
from saltflow.campaign.stages.registry import all_jobs
from saltflow.campaign.state.audit import Audit
from support.campaign import ROOT, Campaign, plan_of, release
from support.ocean_files import DAY, answer

OVERLAY = {
    "source": {"files": "flow.nc", "ett_seconds": 10 * DAY},
    "physics": {"forcing": "1e-13*sin(pi*x)", "damping": 1e-8},
    "ensembles": [{"name": "one", "cells": 8, "members": 2}],
    "forecast": {"starts": 1},
}


def make(folder, code):
    days = np.arange(60.0)
    campaign = Campaign(folder, code)
    km = {axis: (axis, np.linspace(0, 640, 33), {"units": "km"}) for axis in "xy"}
    time = "time", days, {"units": "days since 2020-01-01"}
    psi = ("time", "y", "x"), answer(DAY * np.arange(len(days)), 32, 32), {"units": "m2 s-1"}
    xr.Dataset({"psi": psi}, {"time": time, **km}).to_netcdf(folder / "flow.nc")
    campaign.run("results/tiny/products/ensemble_one.nc", overlay=OVERLAY)
    return campaign


def particles_are_current():
    particles = [job for job in all_jobs(plan_of(OVERLAY)) if isinstance(job, Particle)]
    (verdict,) = {Audit().verdict(job).current for job in particles}
    return verdict


@pytest.mark.parametrize("made_by", ["this", pytest.param("0.1.0", marks=pytest.mark.system)])
def test_only_other_values_remake_the_particles(tmp_path, monkeypatch, made_by):
    made = make(tmp_path / "made", ROOT if made_by == "this" else release("9c9665a", tmp_path / "code"))
    monkeypatch.chdir(made.folder)
    assert particles_are_current()
    shutil.copytree(made.folder, tmp_path / "copy", copy_function=shutil.copy)
    monkeypatch.chdir(tmp_path / "copy")
    os.utime("flow.nc")
    assert particles_are_current()

    monkeypatch.chdir(made.folder)
    before = os.stat("flow.nc")
    with netCDF4.Dataset("flow.nc", "a") as flow:
        flow["psi"][4] *= 1.01
    os.utime("flow.nc", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert os.stat("flow.nc").st_size == before.st_size
    assert not particles_are_current()


def write_days(folder, name, first, last):
    days = np.arange(float(first), last)
    km = {axis: (axis, np.linspace(0, 640, 33), {"units": "km"}) for axis in "xy"}
    time = "time", days - first, {"units": f"days since {np.datetime64('2020-01-01') + first}"}
    psi = ("time", "y", "x"), answer(DAY * days, 32, 32), {"units": "m2 s-1"}
    flow = xr.Dataset({"psi": psi}, {"time": time, **km})
    flow.to_zarr(folder / name, consolidated=False) if name.endswith(".zarr") else flow.to_netcdf(folder / name)


def test_a_record_that_grows_or_is_archived_keeps_what_was_made(fresh, tmp_path):
    """Nothing but the files is given, so every time is a default, and the physics is fitted."""
    overlay = {"source": {"files": "flow_*"}, "ensembles": OVERLAY["ensembles"], "results": "results/tiny"}
    options = {"overlay": overlay, "files": ["overlay.yaml"]}
    write_days(fresh.folder, "flow_0.nc", 0, 30)
    write_days(fresh.folder, "flow_1.zarr", 30, 61)
    fresh.run("ensembles", "fine_run", **options)
    before = fresh.times("fine/segments", "calibration", "particles", "products")

    write_days(fresh.folder, "flow_2.nc", 61, 125)
    assert fresh.planned("ensembles", **options) == {"index_source": 1}
    (archive := tmp_path / "archive").mkdir()
    shutil.move(fresh.folder / "flow_0.nc", archive)
    assert "1 of the source's files are gone" in fresh.run("ensembles", "fine_run", **options).stdout
    assert before.items() < fresh.times("fine/segments", "calibration", "particles", "products").items()
    last = fresh.load(max(fresh.results.glob("fine/segments/*.nc")))
    seconds = float(last.time[-1]) / 2.5 * json.loads(last.saltflow_settings)["source"]["ett_seconds"]
    assert seconds > 100 * DAY
    found, expected = last.streamfunction[-1].values, answer(np.array([seconds]), 32, 32)[0]
    np.testing.assert_allclose(found / np.abs(found).max(), expected / np.abs(expected).max(), atol=1e-3)

    for name in ("flow_1.zarr", "flow_2.nc"):
        shutil.move(fresh.folder / name, archive)
    assert fresh.planned("ensembles", "fine_run", **options) == {}
    overlay["seed"] = 2
    fresh.run("ensembles", **options)
    kept = fresh.times("fine")
    assert "has been archived" in fresh.run("fine_run", "-R", "import_segment", succeeds=False, **options).stdout
    fresh.run("--delete-all-output", **options)
    assert fresh.times("fine") == kept

    overlay["source"] = {"files": str(archive / "flow_*")}
    assert "import_segment" not in fresh.planned("ensembles", **options)
