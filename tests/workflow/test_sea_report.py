"""Two layers in a channel with an island, to the report. Scores are worked out again from the products alone."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import scoringrules
import xarray as xr
from scipy.ndimage import binary_dilation

from saltflow.files import warnings
from support.campaign import Campaign
from support.seas import TINY_SEA

FILTER = {"name": "ssh", "cells": 16, "members": 6, "variables": ["height", "u"], "stations": 4, "every": "4 days"}
HOW = {"files": [TINY_SEA, "overlay.yaml"], "overlay": {"assimilations": [FILTER]}}
ISLAND = np.s_[3:6, 4:9]  # its vertices on 16 cells, shore included


@pytest.fixture(scope="module")
def sea(tmp_path_factory):
    campaign = Campaign(tmp_path_factory.mktemp("sea"))
    campaign.for_noise = campaign.planned("noise", **HOW)
    campaign.said = campaign.run("--cores", "1", **HOW).stdout
    campaign.page = html.unescape((campaign.results / "report.html").read_text())
    return campaign


def load(sea, name):
    return xr.load_dataset(sea.results / f"{name}.nc", decode_timedelta=False)


def masks():
    shore = np.zeros((9, 17), bool)
    shore[ISLAND] = shore[[0, -1]] = True
    near, once = binary_dilation(shore, np.ones((5, 5))), np.arange(17) < 16
    found = {"": ~shore, "_coastal": near & ~shore, "_offshore": ~near}
    return {name: xr.DataArray(mask & once, dims=("y", "x")) for name, mask in found.items()}


def velocity(product, kind):
    return xr.concat([product[f"{name}_{kind}"] for name in "uv"], "component").astype(float)


def rms(field, mask, *kept):
    return np.sqrt((field**2).where(mask).mean([name for name in field.dims if name not in kept])).transpose(*kept)


def test_noise_is_a_target_without_forecasts(sea):
    assert sea.for_noise["calibration"] == 1
    assert not {"particle", "merge", "scores", "truth", "climate", "html_report"} & set(sea.for_noise)


@pytest.mark.parametrize("version", ["", "unsmoothed_"])
def test_errors_count_the_water_of_each_layer_and_zone(sea, version):
    merged, scores = load(sea, "products/ensemble_fitted"), load(sea, "products/scores_fitted")
    mean, truth = velocity(merged, f"{version}mean"), velocity(merged, f"{version}truth")
    assert (mean.isnull().sum(["y", "x"]) == 3).all()
    for zone, mask in masks().items():
        for name, forecast in (("", mean), ("persistence_", truth.isel(lead=0, drop=True))):
            expected = rms(truth - forecast, mask, "lead", "layer")
            np.testing.assert_allclose(scores[f"velocity{zone}_{version}{name}error"], expected, rtol=1e-3, atol=1e-7)


def test_the_statistical_forecast_is_that_of_the_stored_fit(sea):
    merged, scores = load(sea, "products/ensemble_fitted"), load(sea, "products/scores_fitted")
    fit, water = load(sea, "calibration/climate_n16").sel(lead=0.8).drop_vars(["x", "y", "lead"]), masks()[""]
    speed = 640e3 / (864000 / 2.5)
    mean, memory, variance, pattern = (
        velocity(fit, f"unsmoothed_{part}") for part in ("mean", "memory", "variance", "pattern")
    )
    start, end = (velocity(merged, "unsmoothed_truth").isel(lead=lead, drop=True) for lead in (0, -1))
    error = end - speed * mean - memory * (start - speed * mean)
    deviation = (speed * np.sqrt(variance * pattern)).broadcast_like(error).where(water)
    crps = xr.apply_ufunc(lambda e, s: scoringrules.crps_normal(e, 0.0, s, backend="numpy"), error, deviation)
    np.testing.assert_allclose(scores.velocity_unsmoothed_damped_error[-1], rms(error, water, "layer"), rtol=1e-4)
    np.testing.assert_allclose(scores.velocity_unsmoothed_damped_crps[-1], rms(crps**0.5, water, "layer") ** 2, 1e-4)
    rows = pd.read_csv(sea.results / "tables/skill.csv").query("ensemble == 'fitted' and lead_days == 8")
    assert list(rows["layer"]) == [0, 1]
    np.testing.assert_allclose(rows["unsmoothed_damped_error_times_1000"], 1e3 * rms(error, water, "layer"), atol=0.006)


def test_the_filter_is_scored_by_layer_and_in_metres_of_sea_level(sea):
    analysis, water = load(sea, "products/analysis_ssh"), masks()[""]
    error = velocity(analysis, "mean") - velocity(analysis, "truth")
    np.testing.assert_allclose(analysis.velocity_analysis_error, rms(error, water, "time", "layer"), rtol=1e-3)
    truth = load(sea, "truth/n16/0_to_3.2").streamfunction.mean("time_ett").values * 640e3**2 / (864000 / 2.5)
    assert analysis.velocity_climate_error.dims == ("time", "layer")
    np.testing.assert_allclose(load(sea, "calibration/climate_n16").streamfunction_mean * 640e3**2 / 345600, truth)
    assert analysis.sea_level_row_observed.units == "m"
    np.testing.assert_allclose(analysis.sea_level_row_error_std.dropna("row"), 0.01, rtol=1e-5)
    assert analysis.sea_level_withheld_unsmoothed_rms.max() < 0.03


def test_the_tidy_table_has_the_scores_as_numbers(sea):
    table = pd.read_csv(sea.results / "tables/scores.csv")
    assert list(table[["lead_days", "value"]].dtypes) == [float, float]
    assert table.notna().all(axis=None)
    values = table.set_index(list(table.columns[:-2]))["value"].sort_index()
    assert values.index.is_unique
    fine, coarse = (
        load(sea, f"products/{kind}_fitted").sel(lead_days=8, layer=1) for kind in ("delivered", "ensemble")
    )
    error = velocity(coarse, "unsmoothed_mean") - velocity(coarse, "unsmoothed_truth")
    listed = values["fitted", "model", "record at coarse vertices", "coast", "error", 1, 8]
    assert listed == pytest.approx(rms(error, masks()["_coastal"]).item(), rel=1e-3)
    listed = values["fitted", "delivered", "record", "coast", "error", 1, 8]
    assert listed == pytest.approx(fine.error.sel(forecast="delivered", zone="coast").item(), rel=1e-5)


def test_the_report_opens_on_the_delivered_forecast_and_ends_on_the_paper(sea):
    now, water = load(sea, "products/delivered_fitted").sel(lead_days=4, layer=0), np.ones((17, 33), bool)
    water[6:11, 8:17] = water[[0, -1]] = water[:, -1] = False
    error = rms(velocity(now, "mean") - velocity(now, "truth"), xr.DataArray(water, dims=("y", "x")))
    marks = [f"the delivered forecast misses the top layer's velocity in the record by {float(error):.2g} m/s"]
    marks += ["true forecast", "forecast.nc", "error_of_delivered.png", "coasts_n16.png", "Scores of the ensembles"]
    places = [sea.page.index(words) for words in (*marks, "qq_u.png", "consistency.png", "claims are not judged")]
    assert places == sorted(places)


def test_the_report_speaks_of_this_basin(sea):
    opening = sea.page.split("The model alone</h2>")[1].split('<p class="lead">')[1].split("</p>")[0]
    scores = load(sea, "products/scores_fitted").isel(lead=1, layer=0)
    ratio = float(scores.velocity_unsmoothed_error / scores.velocity_unsmoothed_damped_error)
    assert ratio > 1  # after 4 days, what the coarse grid cannot hold outweighs the change
    assert opening.startswith("The model does not beat a statistical forecast in the top layer")
    assert f"is {ratio:.2f} times" in opening
    assert opening in warnings.of([sea.results / "products/comparison.nc"])
    assert f"Warning: {opening}" in sea.said
    for words in ("with 1 island", "no straits closed", "its claims are not judged", "Layer 1", "coasts_n16.png"):
        assert words in sea.page
    assert not re.search(r"[ >(]nan[ <),]", sea.page)
