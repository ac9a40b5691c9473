"""The newest forecast, day after day, in a region with open edges, two layers and a wind that changes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support.campaign import job_counts
from support.seas import write_layered_source

CONFIG = {
    "results": "results/tiny",
    "source": {"files": "sea_*.nc", "layers": "own", "region": [6e4, 58e4, 0, 48e4]},
    "physics": {"wind_stress": {"x": {"variable": "taux"}}, "forcing": "fit", "bottom": "flat"},
    "fine": {"segment": "10 days"},
    "calibration": {"hindcast": {"starts": 2, "members": 2}},
    "forecast": {"length": "6 days"},
    "ensembles": [{"name": "true", "cells": 13, "members": 2, "start": "exact", "edges": "relaxed"}],
}
DAILY = {"index_source", "import_today", "import_wind", "forecast_member", "write_forecast", "score_forecasts"}


def test_the_forecast_moves_on_and_the_earlier_ones_are_kept_and_scored(fresh):
    def run(*arguments):
        return fresh.run("forecast", *arguments, overlay=CONFIG, files=["overlay.yaml"]).stdout

    write_layered_source(fresh.folder / "all.nc", 96)
    sea, kept = xr.load_dataset(fresh.folder / "all.nc", decode_times=False), fresh.results / "forecasts"
    sea.isel(time=slice(64)).to_netcdf(fresh.folder / "sea_1.nc")
    assert "forecast.nc, from 2020-03-04 to 2020-03-10" in run()
    first = fresh.load("forecast.nc")
    assert first.sizes["time"] == 7 and not (fresh.results / "particles").exists()
    assert "nothing is new, so results/tiny/forecast.nc is still the forecast from 2020-03-04" in run()

    calibrated = fresh.times("calibration", "fine/segments", "truth")
    sea.isel(time=slice(65)).to_netcdf(fresh.folder / "sea_1.nc")
    assert job_counts(run()).keys() == DAILY | {"forecast"}
    sea.isel(time=slice(65, None)).to_netcdf(fresh.folder / "sea_2.nc")
    assert "from 2020-04-06 to" in run()
    assert fresh.times("calibration", "fine/segments", "truth") == calibrated

    scores = pd.read_csv(kept / "scores.csv", parse_dates=["start"]).set_index(["start", "lead_days", "layer"])
    assert len(scores) == 2 * 6 * 2
    change = sea.isel(time=68) - sea.isel(time=63)
    raw = np.sqrt(((change.u[0, :, 3:30] ** 2).mean() + (change.v[0, :, 3:29] ** 2).mean()) / 2)
    assert scores.persistence["2020-03-04", 5, 0].item() == pytest.approx(float(raw), rel=0.15)

    sea.isel(time=slice(65, 80)).to_netcdf(fresh.folder / "sea_2.nc")
    sea.isel(time=slice(80, None)).to_netcdf(fresh.folder / "sea_3.nc")
    assert "from 2020-03-20 to" in run("--config", "forecast.today=2020-03-20 18:00")
    assert fresh.load("latest/frames.nc").sizes["time"] > 6

    fresh.run("--delete-all-output", overlay=CONFIG, files=["overlay.yaml"])
    assert not (fresh.results / "forecast.nc").exists() and (kept / "scores.csv").exists()
    xr.testing.assert_identical(xr.load_dataset(kept / "2020-03-04T000000.nc"), first)
