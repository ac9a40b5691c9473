"""Campaigns that earlier releases made, by their own code from the repository's history."""

import os
import shutil
import time

import numpy as np
import pytest
import xarray as xr
import yaml

from saltflow.campaign.stages.registry import STAGES
from saltflow.products import product
from support.campaign import ONE_ENSEMBLE, ROOT, TINY, Campaign, assert_same_values, job_counts, release
from support.ocean_files import DAY, answer
from support.seas import LAYERED_SOURCE, TINY_SEA, write_layered_source

pytestmark = pytest.mark.system

FIRST_RELEASE, SECOND_RELEASE, THIRD_RELEASE = "9c9665a", "b0232b9", "12e98f3"
DEAR_RULES = {rule for rule, stage in STAGES.items() if stage.revision}
DEAR = ("fine", "truth", "displacements", "calibration", "particles")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    campaign = Campaign(tmp_path_factory.mktemp("stored"), release(FIRST_RELEASE, tmp_path_factory.mktemp("release")))
    campaign.run("ensembles")
    return campaign


def assert_same_to_round_off(one, other):
    assert set(one.variables) == set(other.variables)
    for name, variable in one.variables.items():
        tolerance = 3e-7 if variable.dtype == np.float32 else 1e-12
        assert_same_values(xr.Dataset({"v": variable}), xr.Dataset({"v": other.variables[name]}), tolerance)


def test_the_numbers_are_the_same_to_round_off(stored, finished):
    names = [path.relative_to(stored.results) for path in stored.results.rglob("*.nc")]
    assert len(names) > 20
    for name in names:
        then, now = stored.load(name), finished.load(name)
        if name.parts[0] == "products":  # which have gained variables, and a coordinate
            now = now[list(then.data_vars)].drop_vars("valid_time", errors="ignore")
        assert_same_to_round_off(then, now)


def test_it_carries_on_with_nothing_dear_redone(stored, finished, tmp_path):
    campaign = stored.copied_to(tmp_path / "upgraded")
    assert campaign.planned("ensembles", plain=True) == {
        "unresolved": 2,
        "unsmoothed_truth": 2,
        "merge": 2,
        "ensembles": 1,
    }
    assert "particle" not in campaign.planned("ensembles", overlay={"forecast": {"precision": "single"}})
    for age, path in enumerate(campaign.times(*DEAR)):  # as a copy might leave them: each older than its inputs
        os.utime(path, (0, time.time() - 100 * age))
    before, (first, second) = campaign.times(*DEAR), yaml.safe_load(TINY.read_text())["ensembles"]
    more = {"ensembles": [first | {"members": 5, "subsets": [4]}, second]}
    campaign.run("ensembles", overlay=more)
    assert before.items() < campaign.times(*DEAR).items()
    assert_same_to_round_off(
        finished.load("products/ensemble_n8_v90.nc"), campaign.load("products/ensemble_n8_v90_first4.nc")
    )
    shutil.rmtree(campaign.folder / ".snakemake")
    assert campaign.planned("ensembles", overlay=more) == {}
    assert campaign.planned("ensembles", overlay={"physics": {"forcing": "x"}})["particle"] == 7


def test_the_second_release_keeps_its_filter_and_particles_also_without_its_segments(tmp_path):
    twin = {"name": "twin", "cells": 8, "members": 4, "free_members": 2, "stations": 3, "block_ett": 0.8}
    overlay = ONE_ENSEMBLE | {"assimilations": [twin], "physics": {"forcing": {"file": "wind.nc"}}}
    campaign = Campaign(tmp_path / "stored", release(SECOND_RELEASE, tmp_path / "code"))
    axis = np.linspace(0, 1, 33)
    xr.DataArray(0.1 * np.outer(axis, axis), {"y": axis, "x": axis}, name="wind").to_netcdf(campaign.folder / "wind.nc")
    campaign.run("ensembles", "analyses", overlay=overlay)
    campaign.root = ROOT
    shutil.rmtree(campaign.results / "fine/spin_up")
    assert not DEAR_RULES & campaign.planned("ensembles", "analyses", overlay=overlay).keys()


@pytest.mark.parametrize("misread", [False, True])
def test_a_source_that_the_second_release_misread_is_remade_and_no_other(tmp_path, misread):
    """That release took levels at rest for the sea floor, and left them out of the depth mean."""
    campaign = Campaign(tmp_path / "stored", release(SECOND_RELEASE, tmp_path / "code"))
    days, psi = np.arange(40.0), answer(DAY * np.arange(40.0), 24, 24)
    levels = np.array([1, 0 if misread else 0.5])[:, None, None]
    u, v = (levels * each[:, None] / 2e4 for each in (-np.diff(psi, axis=1), np.diff(psi, axis=2)))
    speed, faces = {"units": "m s-1"}, 2e4 * np.arange(25)
    axes = {"xu": faces, "yv": faces, "xt": faces[1:] - 1e4, "yt": faces[1:] - 1e4}
    coordinates = {name: (name, values, {"units": "m", "axis": name[0].upper()}) for name, values in axes.items()}
    coordinates["depth"] = "depth", [50.0, 150.0], {"units": "m", "positive": "down"}
    coordinates["time"] = "time", days, {"units": "days since 2020-01-01"}
    variables = {"u": (("time", "depth", "yt", "xu"), u, speed), "v": (("time", "depth", "yv", "xt"), v, speed)}
    xr.Dataset(variables, coordinates).to_netcdf(campaign.folder / "flow.nc")
    source = {"files": "flow.nc", "level": "mean", "ett_seconds": 10 * DAY}
    overlay = {"results": "results/tiny", "source": source, "ensembles": [{"name": "one", "cells": 8, "members": 2}]}
    options = {"overlay": overlay | {"forecast": {"starts": 1}}, "files": ["overlay.yaml"]}
    campaign.run("ensembles", **options)
    campaign.root = ROOT
    output = campaign.run("ensembles", "-n", "--quiet", "rules", **options).stdout
    assert ("an earlier release misread" in output, "import_segment" in job_counts(output)) == (misread, misread)


def test_the_third_release_keeps_its_imports_and_remakes_the_coarse_models_of_a_source(tmp_path):
    """With layers, land and a filter. That release aliased the fitted forcing, and let coarse land grow."""
    campaign = Campaign(tmp_path / "stored", release(THIRD_RELEASE, tmp_path / "code"))
    write_layered_source(campaign.folder / "flow.nc")
    options = {"overlay": LAYERED_SOURCE, "files": ["overlay.yaml"]}
    campaign.run("products", **options)
    then = {path.name: xr.load_dataset(path, decode_cf=False) for path in campaign.results.glob("products/*.nc")}
    assert len(then) > 10
    for name in then:
        product.read(campaign.results / "products" / name).load().close()
    campaign.root, imported = ROOT, campaign.times("fine")
    campaign.run("products", **options)
    assert imported.items() <= campaign.times("fine").items()
    for name, old in then.items():
        new = xr.load_dataset(campaign.results / "products" / name, decode_cf=False)
        for variable in old.variables:
            assert new[variable].attrs.get("units") == old[variable].attrs.get("units"), (name, variable)


def test_the_third_release_keeps_the_filter_and_particles_of_a_layered_channel(tmp_path):
    campaign = Campaign(tmp_path / "stored", release(THIRD_RELEASE, tmp_path / "code"))
    twin = {"name": "twin", "cells": 16, "members": 4, "variables": ["height"], "stations": 4, "every": "4 days"}
    ensembles = [{"name": "one", "cells": 16, "members": 2}]
    overlay = {"physics": {"land": None}, "assimilations": [twin], "ensembles": ensembles}
    options = {"overlay": overlay, "files": [TINY_SEA, "overlay.yaml"]}
    campaign.run("ensembles", "analyses", **options)
    campaign.root = ROOT
    assert not DEAR_RULES & campaign.planned("ensembles", "analyses", **options).keys()
