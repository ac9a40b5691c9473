"""Filters in the campaign."""

import contextlib
import io
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import saltflow
from saltflow.campaign.command_line import costs
from saltflow.campaign.stages import observing, outlook
from saltflow.campaign.stages.analysis import AnalysisSummary, source_frames
from saltflow.campaign.stages.assimilation import FilterBlock, filter_blocks
from saltflow.campaign.stages.delivery.latest import ScoreForecasts
from saltflow.campaign.stages.forecasting import FitAmplitude, FitFilterAmplitude
from saltflow.campaign.stages.job import upstream_first
from saltflow.campaign.stages.merge import Merge
from saltflow.campaign.stages.report import plots
from saltflow.campaign.state.audit import Audit
from saltflow.compat import retired
from saltflow.errors import InputError
from saltflow.files import amplitude, analyses, fine, modes, truth, unsmoothed
from support.campaign import Campaign, assert_same_values, plan_of
from support.jobs import run_job

FILTER = {"name": "f", "cells": 16, "members": 6, "free_members": 2, "block_ett": 0.8}
FORECAST = {"name": "ahead", "cells": 16, "members": 3, "start": "analysis", "noise": "correlated", "deconvolve": True}
PRODUCT = "products/analysis_f.nc"


def overlay(**keys):
    return {"assimilations": [FILTER | keys], "ensembles": [FORECAST]}


def update(*targets):
    """Runs what is not current, and returns its rules."""
    audit = Audit()
    jobs = [job for job, _ in upstream_first(targets) if not audit.verdict(job).current]
    for job in jobs:
        run_job(job)
    return [job.rule for job in jobs]


def members(plan):
    return np.array([each for job in filter_blocks(plan, "f") for each in analyses.read_members(job.path, "filter")])


def rows(times):
    """Two drifters and a mooring."""
    random = np.random.default_rng(1)
    table = [
        (time, x + drift * time, y, variable, 0.004 * random.normal(), 0.002, station)
        for time in times
        for station, x, y, drift in (("A", 0.1, 0.3, 0.05), ("B", 0.9, 0.7, -0.03), ("=C", 0.5, 0.5, 0))
        for variable in "uv"
    ]
    return pd.DataFrame(table, columns="time x y variable value error_std station".split())


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    campaign = Campaign(tmp_path_factory.mktemp("twin"))
    with contextlib.chdir(campaign.folder):
        plan = plan_of(overlay())
        update(AnalysisSummary(plan, "f"), Merge(plan, "ahead"))
    return campaign


@pytest.fixture
def own(twin, tmp_path):
    campaign = twin.copied_to(tmp_path / "own")
    with contextlib.chdir(campaign.folder):
        yield campaign


def test_forecasts_set_out_from_the_members_and_the_product_scores_them(own):
    analysed, summary = members(plan_of(overlay())), own.load(PRODUCT)
    np.testing.assert_allclose(summary["time_ett"], [3.2, 3.6, 4.0, 4.4, 4.8])
    for member in range(3):
        particle = own.load(f"particles/ahead/start_3.2/member_{member}.nc")
        np.testing.assert_allclose(particle["streamfunction"][0], analysed[0, member], atol=1e-8)
    truths = own.load("products/ensemble_ahead.nc")["streamfunction_truth"].values[0]
    errors = retired.vertex_velocity(analysed[:4].mean(axis=1) - truths)[..., 1:-1, 1:-1]
    np.testing.assert_allclose(summary["velocity_analysis_error"][:4], np.sqrt(np.square(errors).mean((1, 2, 3))), 1e-4)
    assert summary["velocity_analysis_error"][-1] < summary["velocity_free_error"][-1]
    assert "filter" in costs.estimate(plan_of(overlay())).split()


def test_blocks_change_no_number_and_a_new_network_reruns_no_fine_run(own):
    in_two, one = own.load(PRODUCT), plan_of(overlay(block_ett=5))
    assert update(AnalysisSummary(one, "f")) == ["observe", "filter", "rejections", "analysis"]
    assert_same_values(in_two, own.load(PRODUCT))
    other = plan_of(overlay(method="particle", stations=[[0.3, 0.4], [0.7, 0.6]], variables=["streamfunction"]))
    assert set(update(AnalysisSummary(other, "f"))) == {"observe", "filter", "rejections", "analysis"}
    assert {"effective_size", "stages", "acceptance", "streamfunction_innovation_rms"} <= set(own.load(PRODUCT))


def test_appended_observations_run_only_their_cycles(own):
    keys, table = overlay(observations="drifters.csv", threads=2), rows([3.3, 3.9, 4.25, 4.7, 5.5])
    table[table["time"] < 4.5].to_csv("drifters.csv", index=False)
    update(AnalysisSummary(plan_of(keys), "f"))
    first = own.results / "assimilation/f/filter_0000.nc"
    made = first.stat().st_mtime_ns
    table[::-1].to_csv("drifters.csv", index=False)
    own.run("analyses", "--cores", 2, overlay=keys)
    assert first.stat().st_mtime_ns == made
    assert "filter: 1 new cycles" in (own.results / "logs/filter/f_0001.log").read_text()
    appended = own.load(PRODUCT)
    shutil.rmtree(own.results / "assimilation")
    update(*filter_blocks(plan := plan_of(keys), "f"))
    run_job(AnalysisSummary(plan, "f"))
    assert_same_values(appended, own.load(PRODUCT))


def test_a_later_analysis_scores_an_outlook_and_nothing_is_fitted_again(own):
    keys, table = overlay(observations="drifters.csv"), rows([3.3, 3.6, 3.9, 4.2, 4.6, 5.0])
    table[table["time"] < 4.3].to_csv("drifters.csv", index=False)
    assert {"replay_observations", "rehearsal", "fit_blend"} <= set(update(ScoreForecasts(plan_of(keys))))
    replayed = analyses.read_observations(own.results / "assimilation/f/replayed.nc", "observations")
    assert replayed.time_ett.max() <= 3.2 + 1e-6 and set(replayed.y) == {0.3, 0.5, 0.7}

    table.to_csv("drifters.csv", index=False)
    again = update(job := ScoreForecasts(plan_of(keys)))
    assert set(again) == {"observe", "filter", "forecast_member", "write_forecast", "score_forecasts"}
    scores = pd.read_csv(job.path)
    assert scores[["start", "lead_ett"]].values.tolist()[-1] == [4.2, 0.8] and (scores["delivered"] > 0).all()


def test_windows_keep_to_one_block_and_resume_when_the_last_one_grows(own):
    table = rows([3.3, 3.95, 4.4, 4.55, 4.7])
    table["time"] += table["station"].map({"A": 0, "B": 0.03, "=C": 0.06}) * np.where(table["time"] < 4, 1, 0.01)
    for until, new in ((4.4, 1), (4.5501, 2), (4.6, 1), (5, 1)):
        table[table["time"] <= until].to_csv("drifters.csv", index=False)
        with contextlib.redirect_stdout(io.StringIO()) as said:
            update(*filter_blocks(plan := plan_of(overlay(observations="drifters.csv")), "f"))
        assert said.getvalue().split("filter: ")[-1].startswith(f"{new} new cycles")
    first, second = filter_blocks(plan, "f")
    np.testing.assert_allclose(analyses.read_analysis_times(first.path), np.repeat([3.36, 4.01], 6))
    np.testing.assert_allclose(analyses.read_observations(first.path).time_ett, table["time"][:12])
    assert second.own.times == [4.4006, 4.5506, 4.7006]
    resumed = members(plan)
    update(*filter_blocks(whole := plan_of(overlay(observations="drifters.csv", block_ett=5)), "f"))
    np.testing.assert_array_equal(members(whole), resumed)


def test_only_what_is_gathered_or_averaged_has_other_settings(own):
    def settings(table, **keys):
        table.to_csv("given.csv", index=False)
        block = FilterBlock(plan_of(overlay(observations="given.csv", **keys)), "f", 0)
        return block.inputs()["observations"][0].settings().get("windows"), block.settings()["filter"].get("average")

    assert settings(rows([3.3, 3.31, 3.32])) == (None, None)
    staggered = rows([3.2]).assign(time=np.repeat([3.2, 3.21, 3.22], 2))
    assert settings(staggered) == ([[3.2, 3.22]], None)
    assert settings(staggered, window_ett=0) == (None, None)
    assert settings(staggered, truth=True) == ([[3.21, 3.22]], None)  # a forecast starts at 3.2
    radar = pd.concat([rows([3.3]).assign(y=0.3 + 1e-3 * k) for k in range(20)])
    assert settings(radar) == (None, True)
    assert settings(radar, average=False) == (None, None)
    assert FilterBlock(plan_of(overlay(window_ett=0.5)), "f", 0).own.times == [3.2, 3.6, 4.4]


def test_a_filters_amplitude_is_fitted_as_an_ensembles_is(own):
    keys = overlay(amplitude="fit")
    keys["ensembles"] = [FORECAST | {"name": "f", "start": "exact", "variance": 0.99, "amplitude": "fit"}]
    update(block := FilterBlock(plan := plan_of(keys), "f", 0), FitAmplitude(plan, "f"))
    law = amplitude.read(FitAmplitude(plan, "f").path)
    assert amplitude.read(FitFilterAmplitude(plan, "f").path) == law
    assert set(analyses.read_results(block.path, "filter", ["amplitude"])["amplitude"]) == {law.amplitude}


def test_every_stored_frame_can_score(own):
    plan = plan_of(overlay())
    stored = {int(step) for path in own.results.glob("fine/segments/*") for step in fine.read_variable(path, "step")}
    found = observing.stored_steps(plan, [plan.schedule.ett(step) + 1e-3 for step in range(max(stored) + 9)])
    assert [step for step, _ in found] == sorted(stored)
    for step in stored:
        assert step in fine.read_variable(observing.segments_with(plan, [step])[0].path, "step")


def test_a_users_file_gives_what_the_function_gives_and_an_outlook(own):
    table = rows([3.3, 3.9, 4.25, 5.5])
    faults = table.iloc[-4:].assign(x=[0.2, 1.5, 0.5, 0.4], value=[np.nan, 0, table["value"].iloc[-2], 9])
    pd.concat([table, faults]).to_csv("drifters.csv", index=False)
    keys = {"representation_std": 0.003, "withhold": ["A"]}
    plan = plan_of(overlay(observations="drifters.csv", **keys))
    figures = [job for job in plots(plan) if job.family.startswith(("filter", "outlook"))]
    update(*figures)

    history = own.results / "truth/n16/0_to_3.2.nc"
    noise = modes.read(own.results / "calibration/n16_unresolved.nc", 0.99)
    keys["physics"] = saltflow.Physics(forcing=retired.read_forcing(history))
    with pytest.warns(UserWarning, match="rejected"):
        analysis = saltflow.assimilate("drifters.csv", noise, truth.History(history)[:], members=6, **keys)
    np.testing.assert_allclose(members(plan), analysis.streamfunction, atol=1e-8)

    listed = pd.read_csv(own.results / "tables/rejected_f.csv")
    assert list(listed["reason"]) == ["missing value", "outside the basin", "duplicate", "gross outlier"]
    assert list(listed["place"]) == [f"drifters.csv, line {line}" for line in range(26, 30)]
    assert listed["station"].iloc[-1] == "'=C"
    assert list(listed["x"]) == [0.2, 1.5, 0.5, 0.4]
    summary, ahead = own.load(PRODUCT), xr.load_dataset(outlook.products(plan)[0].path)
    assert "velocity_analysis_error" not in summary
    assert "velocity_withheld_analysis_rms" in summary
    assert "rejected 4 observations" in summary.notes
    np.testing.assert_allclose(ahead["time_ett"], [5.5, 5.9, 6.3, 6.7])
    np.testing.assert_allclose(ahead["streamfunction_mean"][0], analysis.streamfunction[-1, :3].mean(0), atol=1e-8)
    with Image.open(own.results / "figures/animation_f.png") as animation:
        assert animation.n_frames == 4


def test_a_source_takes_observations_in_si_units_and_dates(own):
    width, unit, west = 2e6, 86400.0, 5e5  # so one ett is 2.5 days
    psi = xr.concat(
        [xr.load_dataset(path)["streamfunction"] for path in sorted(own.results.glob("fine/segments/*"))], "time"
    )
    psi = (psi.drop_duplicates("time") * width**2 / unit).drop_attrs().assign_attrs(units="m2 s-1")
    psi.assign_coords(
        x=("x", west + width * psi["x"].values, {"units": "m"}),
        y=("y", width * psi["y"].values, {"units": "m"}),
        time=("time", psi["time"].values, {"units": "days since 2001-03-01"}),
    ).to_netcdf("ocean.nc")
    table = rows([3.4, 3.8, 5.2])
    dates = pd.Timestamp("2001-03-01") + pd.to_timedelta(2.5 * table["time"], "D")
    speeds = {name: table[name] * width / unit for name in ("value", "error_std")}
    table.assign(time=dates, x=west + width * table["x"], y=width * table["y"], **speeds).to_csv("si.csv", index=False)
    source = {"results": "si", "source": {"files": "ocean.nc", "ett_seconds": 2.5 * unit}}
    plan = plan_of(overlay(observations="si.csv"), source)
    update(summary := AnalysisSummary(plan, "f"), *outlook.products(plan))

    seen = [analyses.read_observations(job.path) for job in filter_blocks(plan, "f")]
    expected = table.sort_values(["time", "variable", "y"])
    for ours, theirs in {"time_ett": "time", "x": "x", "y": "y", "value": "value", "error_std": "error_std"}.items():
        np.testing.assert_allclose(np.concatenate([getattr(part, ours) for part in seen]), expected[theirs])
    product = xr.load_dataset(summary.path)
    np.testing.assert_array_equal(product["time"], dates.unique())
    assert product["u_mean"].units == product["velocity_innovation_rms"].units == "m s-1"
    speed = retired.vertex_velocity(members(plan).mean(axis=1))[:, 0] * width / unit
    np.testing.assert_allclose(product["u_mean"], speed, atol=1e-6)
    assert xr.load_dataset(outlook.products(plan)[0].path)["time"][0] == product["time"][-1]

    # A record with half of the source's frames
    rows([3.2, 3.6, 3.9, 4.4, 5.2]).rename(columns={"time": "time (ett)"}).assign(x=1e6, y=1e6).query(
        "station == 'A'"
    ).to_csv("si.csv", index=False)
    sparse = {"results": "sparse", "fine": {"sample_every_ett": 0.8, "snapshot_every_ett": 0.8}}
    sparse["forecast"] = {"output_every_ett": 0.8, "length_ett": 0.8}
    plan = plan_of(overlay(observations="si.csv", truth=True), source, sparse)
    stored = observing.stored_steps(plan, times := [3.2, 3.6, 3.9, 4.4, 5.2])
    segments, fetched = observing.segments_with(plan, (step for step, _ in stored)), source_frames(plan, "f")
    update(*segments, *fetched)
    truths = unsmoothed.Truths([job.path for job in segments], stored, [job.path for job in fetched])
    assert ([time for _, time in stored], [time for time in times if truths.at(time) is None]) == ([3.2], [3.9, 5.2])
    for time in (3.2, 3.6, 4.4):
        np.testing.assert_allclose(truths.at(time), psi.sel(time=2.5 * time, method="nearest") * unit / width**2)


def test_the_product_is_cf(twin):
    checker = Path(sys.executable).with_name("compliance-checker")
    done = subprocess.run([checker, "--test=cf:1.11", twin.results / PRODUCT], capture_output=True, text=True)
    assert "All tests passed!" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"first_ett": 2}, "inside the calibration period"),
        ({"first_ett": 4}, "has no analysis until 4"),
        ({"every_ett": 0.3}, "a twin observes stored frames"),
        ({"amplitude": "fit", "noise": "none"}, "cannot be fitted"),
        ({"members": 2}, "has only 2 to start from"),
        ({"cells": 8}, "must be the 8 of the filter"),
        ({"stations": [[0.5, 2]]}, "outside the basin"),
        ({"observations": "absent.csv"}, "nothing matches absent.csv"),
    ],
)
def test_a_filter_that_cannot_run_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        plan_of(overlay(**keys))


@pytest.mark.system
@pytest.mark.parametrize(("engine", "ranks", "tolerance"), [("stencil", 4, 0), ("firedrake", 2, 1e-6)])
@pytest.mark.parametrize("method", ["letkf", "particle"])
def test_ranks_and_engines_agree(own, method, engine, ranks, tolerance):
    update(block := FilterBlock(plan_of(overlay(method=method)), "f", 0))
    alone = xr.load_dataset(block.path)
    block.path.unlink()
    own.run(block.path, overlay=overlay(method=method, ranks=ranks) | {"forecast": {"engine": engine}})
    assert block.log.read_text().count("usage of this job") == ranks
    assert_same_values(alone, xr.load_dataset(block.path), tolerance)
