"""Holds the campaign to the table in docs/reruns.md, by dry run."""

import os
import re
import shutil
import time

import numpy as np
import pytest
import yaml

from support.campaign import ROOT, TINY, assert_same_values

FIRST, SECOND = yaml.safe_load(TINY.read_text())["ensembles"]
STAGES = ("spin_up", "fine_segment", "truth", "displacements", "calibration", "fit_amplitude", "particle", "merge")

# Each row of the table: a change to the config, or to a library file, and the jobs of each stage in the tiny campaign.
CHANGES = {
    "Nothing": ({}, (0, 0, 0, 0, 0, 0, 0, 0)),
    "Ranks, threads, resources, Dask": (
        {
            "fine": {"threads": 2},
            "cluster": {"partition": "p", "resources": {"particle": {"mem_mb": 999}}},
            "dask": {"workers": 2, "scheduler": "localhost:1"},
        },
        (0, 0, 0, 0, 0, 0, 0, 0),
    ),
    "More members": ({"ensembles": [FIRST | {"members": 6}, SECOND]}, (0, 0, 0, 0, 0, 0, 2, 1)),
    "More starts": ({"forecast": {"starts": 2}}, (0, 0, 2, 0, 0, 0, 7, 2)),
    "Variance level or method": ({"ensembles": [FIRST, SECOND | {"variance": 0.5}]}, (0, 0, 0, 0, 0, 1, 3, 1)),
    "Seed": ({"seed": 2}, (0, 0, 0, 0, 0, 1, 7, 2)),
    "New resolution": (
        {"ensembles": [FIRST, SECOND, {"name": "n4", "cells": 4, "members": 2}]},
        (0, 0, 2, 2, 1, 0, 2, 1),
    ),
    "Kind of smoothing": ({"calibration": {"filter": "box"}}, (0, 0, 4, 4, 2, 1, 7, 2)),
    "Longer record": ({"fine": {"record_ett": 6.4}}, (0, 1, 0, 2, 0, 0, 0, 0)),
    "Damping, or anything else that defines the fine run": ({"physics": {"damping": 0.02}}, (1, 3, 4, 4, 2, 1, 7, 2)),
    "Code of the solver": ("model/engines/stencil/advection.py", (1, 3, 4, 4, 2, 1, 7, 2)),
    "Code of the calibration": ("calibration/eofs.py", (0, 0, 0, 0, 2, 1, 7, 2)),
    "Code of the merge": ("products/merge.py", (0, 0, 0, 0, 0, 0, 0, 2)),
    "Code of a figure": ("report/figures/noise.py", (0, 0, 0, 0, 0, 0, 0, 0)),
}


def documented():
    rows = re.findall(r"^\| (.+?) \|(.+)\|$", (ROOT / "docs" / "reruns.md").read_text().split("\n## ")[0], re.MULTILINE)
    return {
        change: [bool(cell.strip()) for cell in cells.split("|")] for change, cells in rows[1:] if "---" not in change
    }


def test_the_table_has_these_rows():
    assert list(documented()) == list(CHANGES)


@pytest.mark.parametrize("row", CHANGES)
def test_what_reruns(copy, row):
    change, expected = CHANGES[row]
    if isinstance(change, str):
        copy.edit_library(change)
    jobs = copy.planned(overlay=None if isinstance(change, str) else change)
    assert tuple(jobs.get(stage, 0) for stage in STAGES) == expected
    columns = ["fine_segment", *STAGES[2:], "html_report"]
    assert [stage in jobs for stage in columns] == documented()[row]


def test_plotting_code_reruns_only_its_figures(copy):
    copy.edit_library("report/figures/noise.py")
    assert copy.planned() == {"plot_modes": 1, "plot_lagrangian": 1, "plot_consistency": 1, "html_report": 1}


@pytest.mark.parametrize(
    ("name", "addition"), [("model/solver.py", "# a comment"), ("model/engines/firedrake.py", "UNUSED_HERE = 1")]
)
def test_comments_and_unused_code_rerun_nothing(copy, name, addition):
    copy.edit_library(name, addition)
    assert copy.planned() == {}


def test_touch_accepts_edited_code_but_not_other_settings(copy):
    copy.edit_library("model/solver.py")
    copy.run("ensembles", "--touch")
    assert copy.planned("ensembles") == {}
    copy.run("ensembles", "--touch", overlay={"seed": 2})
    remade = {"fit_amplitude": 1, "particle": 7, "merge": 2, "ensembles": 1}
    assert copy.planned("ensembles", overlay={"seed": 2}) == remade


def test_a_second_campaign_shares_the_fine_run(copy):
    jobs = copy.planned(overlay={"results": "results/second", "fine": {"folder": "results/tiny/fine"}})
    assert jobs["particle"] == 7
    assert not {"fine_start", "spin_up", "fine_segment"} & set(jobs)


@pytest.mark.parametrize("how", [{"plain": True}, {}], ids=["snakemake", "saltflow"])
def test_a_record_that_lies_is_not_believed(copy, finished, how):
    state, damped = "results/tiny/fine/spin_up/0000.nc", {"physics": {"damping": 0.05}}
    copy.run(state, "--cores", 1, overlay=damped, **how)
    shutil.rmtree(copy.folder / ".snakemake")
    shutil.copytree(finished.folder / ".snakemake", copy.folder / ".snakemake")
    assert copy.planned("fine_run", overlay=damped, **how) == {"fine_segment": 3, "fine_run": 1}
    assert "0000.nc holds other settings" in copy.run(state, "--cores", 1, **how).stdout
    assert_same_values(finished.load("fine/spin_up/0000.nc"), copy.load("fine/spin_up/0000.nc"))


@pytest.mark.parametrize("backend", ["file", "db"])
def test_a_copy_with_any_file_times_and_no_record_is_current_until_the_config_changes(copy, backend):
    shutil.rmtree(copy.folder / ".snakemake")
    random = np.random.default_rng(0)
    for path in sorted(copy.results.rglob("*")):
        os.utime(path, (0, time.time() + random.uniform(-1e6, 1e6)))
    options = ["--persistence-backend", backend]
    assert "Nothing to be done" in copy.run(*options, "--cores", 1, plain=True).stdout
    jobs = copy.planned(*options, overlay={"physics": {"forcing": "x"}}, plain=True)
    assert (jobs["fine_segment"], jobs["particle"], jobs["html_report"]) == (3, 7, 1)
    assert copy.planned("ensembles", *options, "--forcerun", "calibration")["merge"] == 2


def test_damaged_files_are_remade_and_named(copy, finished):
    names = ["particles/n8_v90/start_3.2/member_1.nc", "products/ensemble_n16_fitted.nc", "figures/energy.png"]
    for name, kept in zip(names, (-100, 0, 2000), strict=True):
        (copy.results / name).write_bytes((copy.results / name).read_bytes()[:kept])
    before = copy.times("fine", "particles/n16_fitted")
    output = copy.run("ensembles", "results/tiny/figures/energy.png").stdout
    for name in names:
        assert f"{name} is truncated or unreadable, and will be remade" in output
    assert before == copy.times("fine", "particles/n16_fitted")
    for name in names[:2]:
        assert finished.load(name).identical(copy.load(name))


def test_deleted_working_files_are_not_missed_until_they_are_needed(copy):
    for folder in ("fine/segments", "particles"):
        shutil.rmtree(copy.results / folder)
    assert copy.planned() == {}
    assert copy.planned(overlay={"fine": {"spin_up_ett": 1.6}})["particle"] == 7
