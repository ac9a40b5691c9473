"""What is remade when a source's files change, whether this release imported them or 0.1.0 did."""

import os
import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray as xr

from saltflow.campaign.stages.ensemble import Particle
from saltflow.campaign.stages.registry import all_jobs
from saltflow.campaign.state.audit import Audit
from support.campaign import ROOT, Campaign, plan_of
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


def first_release(folder):
    folder.mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", "9c9665a"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


@pytest.mark.parametrize("release", ["this", pytest.param("0.1.0", marks=pytest.mark.system)])
def test_only_other_values_remake_the_particles(tmp_path, monkeypatch, release):
    made = make(tmp_path / "made", ROOT if release == "this" else first_release(tmp_path / "code"))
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
