"""Holds the campaign to the table in docs/reruns.md, by dry run."""

import re
import shutil

import pytest
import yaml

from support.campaign import ROOT, TINY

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
    "Filter": ({"calibration": {"filter": "box"}}, (0, 0, 4, 4, 2, 1, 7, 2)),
    "Longer record": ({"fine": {"record_ett": 6.4}}, (0, 1, 0, 2, 0, 0, 0, 0)),
    "Damping, or anything else that defines the fine run": ({"physics": {"damping": 0.02}}, (1, 3, 4, 4, 2, 1, 7, 2)),
    "Code of the solver": ("model/engines/stencil/advection.py", (1, 3, 4, 4, 2, 1, 7, 2)),
    "Code of the calibration": ("calibration/eofs.py", (0, 0, 0, 0, 2, 1, 7, 2)),
    "Code of the merge": ("files/merge.py", (0, 0, 0, 0, 0, 0, 0, 2)),
    "Code of a figure": ("report/figures/qq.py", (0, 0, 0, 0, 0, 0, 0, 0)),
}


def edit_library(campaign, name, addition="EDITED = True"):
    campaign.root = campaign.folder.parent / "edited"
    for part in ("workflow", "config", "envs"):
        shutil.copytree(ROOT / part, campaign.root / part, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "Snakefile", campaign.root)
    with (campaign.root / "workflow" / "saltflow" / name).open("a") as file:
        file.write(f"\n{addition}\n")


def documented():
    rows = re.findall(r"^\| (.+?) \|(.+)\|$", (ROOT / "docs" / "reruns.md").read_text(), re.MULTILINE)
    return {
        change: [bool(cell.strip()) for cell in cells.split("|")] for change, cells in rows[1:] if "---" not in change
    }


def test_the_table_has_these_rows():
    assert list(documented()) == list(CHANGES)


@pytest.mark.parametrize("row", CHANGES)
def test_what_reruns(copy, row):
    change, expected = CHANGES[row]
    if isinstance(change, str):
        edit_library(copy, change)
    jobs = copy.planned(overlay=None if isinstance(change, str) else change)
    assert tuple(jobs.get(stage, 0) for stage in STAGES) == expected
    columns = ["fine_segment", *STAGES[2:], "html_report"]
    assert [stage in jobs for stage in columns] == documented()[row]


def test_plotting_code_reruns_only_its_figures(copy):
    edit_library(copy, "report/figures/qq.py")
    assert copy.planned() == {"plot_qq": 1, "html_report": 1}


@pytest.mark.parametrize(
    ("name", "addition"), [("model/solver.py", "# a comment"), ("model/engines/firedrake.py", "UNUSED_HERE = 1")]
)
def test_comments_and_unused_code_rerun_nothing(copy, name, addition):
    edit_library(copy, name, addition)
    assert copy.planned() == {}


def test_results_can_be_kept_across_an_upgrade(copy):
    edit_library(copy, "model/solver.py")
    copy.run("ensembles", "--touch")
    assert not {"spin_up", "fine_segment", "particle"} & set(copy.planned())


def test_a_second_campaign_shares_the_fine_run(copy):
    jobs = copy.planned(overlay={"results": "results/second", "fine": {"folder": "results/tiny/fine"}})
    assert jobs["particle"] == 7
    assert not {"fine_start", "spin_up", "fine_segment"} & set(jobs)


def test_results_without_their_records_are_used_but_never_go_stale(copy):
    shutil.rmtree(copy.folder / ".snakemake")
    assert copy.planned() == {}
    assert "no record of results/tiny/" in copy.run(overlay={"seed": 2}, succeeds=False).stdout
    assert copy.planned("--forceall", overlay={"seed": 2})["particle"] == 7
