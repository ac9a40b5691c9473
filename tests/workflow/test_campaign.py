"""The tiny campaign through real Snakemake, and what it leaves behind."""

import json
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import scoringrules
import xarray as xr

import saltflow
from saltflow.compat import retired
from saltflow.files import modes, table, truth
from saltflow.geometry import grid
from support.campaign import ROOT, assert_same_values


def test_it_shows_progress_and_ends_with_where_the_results_are(finished):
    assert "(100%) done" in finished.output
    assert "results/tiny/report.html" in finished.output[-500:]


def test_the_segmented_fine_run_is_one_unbroken_run(finished):
    solver = saltflow.Solver(32)
    solver.advance(0.04, 350)
    assert np.array_equal(finished.load("fine/segments/0002.nc").vorticity, solver.vorticity)
    assert finished.load("products/fine.nc").energy[-1] == grid.energy(solver.streamfunction)


def test_the_python_functions_give_what_the_jobs_gave(finished):
    frames = xr.concat([finished.load(f"fine/segments/000{k}.nc").streamfunction for k in (0, 1)], "time")
    frames = frames.drop_duplicates("time")
    windows = [frames.sel(time=slice(time - 0.01, time + 0.17)).values for time in range(8)]
    calibrated = saltflow.calibrate([saltflow.displacement(window, 0.04, 8) for window in windows], 0.16, 1.0).modes
    np.testing.assert_allclose(
        calibrated.zeta, modes.read(finished.results / "calibration/n8_unresolved.nc").zeta, atol=1e-15
    )
    result = saltflow.forecast(
        saltflow.coarse_grain(frames[-1].values, 8),
        calibrated.leading(0.9),
        saltflow.Method(deformation_ett=0.4),
        members=4,
        length_ett=1.2,
        every_ett=0.4,
        start_ett=3.2,
        history=[saltflow.coarse_grain(window[0], 8) for window in windows],
    )
    merged = finished.load("products/ensemble_n8_v90.nc").isel(start=0)
    np.testing.assert_allclose(merged.vorticity_mean, result.vorticity.mean(axis=0), atol=1e-6)
    true_psi, _ = truth.read_snapshots(finished.results / "truth/n8/3.2_to_4.4.nc", 0.4)
    nearest = [
        min(np.sqrt(grid.energy(psi - true) / grid.energy(true)) for psi in result.streamfunction[:, lead])
        for lead, true in enumerate(true_psi)
    ]
    np.testing.assert_allclose(merged.velocity_min_distance, nearest, rtol=1e-8)


def test_scores_are_those_of_the_particle_files(finished):
    members = np.stack([finished.load(f"particles/n8_v90/start_3.2/member_{m}.nc").streamfunction for m in range(4)])
    true_psi = finished.load("truth/n8/3.2_to_4.4.nc").streamfunction.values
    forecast, observed = (retired.vertex_velocity(psi)[..., 1:-1, 1:-1] for psi in (members, true_psi))
    expected = scoringrules.crps_ensemble(observed, forecast, m_axis=0, estimator="fair", backend="numpy")
    scores = finished.load("products/scores_n8_v90.nc")
    np.testing.assert_allclose(scores.velocity_crps, expected.mean(axis=(1, 2, 3)), rtol=1e-4)
    np.testing.assert_allclose(
        scores.velocity_error**2, ((forecast.mean(axis=0) - observed) ** 2).mean(axis=(1, 2, 3)), rtol=1e-4
    )


def test_every_file_says_what_made_it(finished):
    for path in finished.results.rglob("*.nc"):
        with xr.open_dataset(path) as dataset:
            assert dataset.attrs["saltflow_format_version"] == 1
            assert dataset.attrs["saltflow_version"] == saltflow.__version__
            assert json.loads(dataset.attrs["saltflow_settings"])
            assert set(dataset.dims) <= set(dataset.coords), path


def test_products_pass_the_cf_checker(finished):
    products = sorted((finished.results / "products").glob("*.nc"))
    checker = Path(sys.executable).with_name("compliance-checker")
    done = subprocess.run([checker, "--test=cf:1.11", *products], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("All tests passed!") == len(products) > 10


def test_the_docs_list_every_variable(finished):
    listed = set(re.findall(r"`([\w<>]+)`", (ROOT / "docs" / "products.md").read_text()))
    patterns = [re.sub(r"<\w+>", r"\\w+", name) for name in listed if not name.startswith("<") or "_" in name]
    for path in (finished.results / "products").glob("*.nc"):
        with xr.open_dataset(path) as dataset:
            assert [name for name in dataset.data_vars if not any(re.fullmatch(p, name) for p in patterns)] == []


class Links(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.targets = []
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.targets += [value for name, value in attrs if name in ("src", "href")]


def test_the_report_holds_every_figure_and_needs_no_network(finished):
    targets = Links((finished.results / "report.html").read_text()).targets
    assert all(target.startswith(("data:", "#")) for target in targets)
    assert sum(target.startswith("data:image/png") for target in targets) == len(
        list(finished.results.glob("figures/*.png"))
    )


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [("of order 2", "holds"), ("conserves enstrophy", "does not hold"), ("At 64 cells", "not tested by this config")],
)
def test_verdicts(finished, claim, verdict):
    rows = table.read(finished.results / "tables" / "claims.csv")
    assert [row["verdict"] for row in rows if claim in row["claim"]] == [verdict]


def test_the_report_opens_with_sentences_and_pictures(finished):
    page, scores = (finished.results / "report.html").read_text(), finished.load("products/scores_n16_fitted.nc")
    opening = page[: page.index("<h2")]
    error = finished.load("products/delivered_n16_fitted.nc").error.sel(forecast="delivered", zone="all")[2]
    assert f"the delivered forecast misses the velocity in the record by {float(error):.2g}" in opening
    assert f"misses the smoothed record by {float(scores.velocity_error[2]):.2g}" in page
    assert opening.count("<img") == 2
    assert "<table" not in opening


def test_persistence_is_scored(finished):
    velocity = retired.vertex_velocity(finished.load("truth/n8/3.2_to_4.4.nc").streamfunction.values)[..., 1:-1, 1:-1]
    scores = finished.load("products/scores_n8_v90.nc")
    np.testing.assert_allclose(scores.velocity_persistence_crps, abs(velocity - velocity[0]).mean((1, 2, 3)), rtol=1e-4)


def test_snakemakes_own_report(copy):
    copy.run("--report", "made.html")
    assert "spread_vorticity.png" in (copy.folder / "made.html").read_text()


def test_estimate_and_usage_count_the_jobs_that_ran(finished):
    estimated, used = (
        dict(re.findall(r"^(\w+) +(\d+) ", finished.run(flag).stdout, re.M)) for flag in ("--estimate", "--usage")
    )
    assert estimated == used
    assert used["particle"] == "7"


def test_awkward_paths_job_order_and_ensemble_size_change_no_member(finished, tmp_path):
    campaign = type(finished)(tmp_path / "my work")
    results = 'it\'s $(touch made) & `touch made`; "é"'
    ensembles = [{"name": "other", "cells": 8, "members": 6, "subsets": [4]}]
    campaign.run(
        "ensembles", "--cores", 1, overlay={"results": results, "ensembles": ensembles, "fine": {"threads": 2}}
    )
    subset = xr.load_dataset(campaign.folder / results / "products" / "ensemble_other_first4.nc")
    assert_same_values(finished.load("products/ensemble_n8_v90.nc"), subset)
    assert not (campaign.folder / "made").exists()
