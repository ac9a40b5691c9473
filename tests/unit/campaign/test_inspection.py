"""What `inspect` finds in a source's files without hints, and the size of the campaign that it proposes."""

import argparse
import re

import numpy as np
import pytest
import yaml

from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.command_line import costs, inspection, sizing
from saltflow.campaign.stages import kinds
from support import ocean_files as made
from support.ocean_files import DAY, DEPTH, answer


def inspected(folder, capsys, data, *more):
    """The comments as one line, and the plan of the config."""
    data.to_netcdf(folder / "sea.nc")
    inspection.add_arguments(parser := argparse.ArgumentParser())
    inspection.main(parser.parse_args([str(folder / "sea.nc"), "--figure", str(folder / "no.figure"), *more]))
    text = capsys.readouterr().out
    return " ".join(text.replace("#", " ").split()), plan_from([yaml.safe_load(text)])


def veros(days=40):
    seconds = DAY * np.arange(days + 1)
    return made.veros(answer(seconds), seconds)[0]


@pytest.mark.parametrize("swing", [0, 0.5])
def test_it_finds_the_floor_and_f_and_uses_a_wind_that_changes(tmp_path, capsys, swing):
    data = veros()
    data["ht"] = data.ht.copy(data=data.ht * np.linspace(0.8, 1, data.sizes["xt"]))
    data["coriolis_t"] = (data.ht.dims, np.full(data.ht.shape, 8e-5), {"units": "1/s"})
    stress = 0.1 * (1 + swing * np.sin(data.Time)) * np.cos(data.yt / 50) * (1 + 0 * data.xu)
    data["surface_taux"] = (stress.dims, stress.values, {"units": "N/m^2"})
    text, plan = inspected(tmp_path, capsys, data)
    assert float(re.search(r"floor is (\S+) m deep", text)[1]) == pytest.approx(0.9 * DEPTH, rel=0.01)
    assert "f is 8e-05 s-1, from the files" in text and "wind stress is surface_taux" in text
    assert bool(plan.wind) == bool(swing) == ("hindcasts" in text)
    assert plan.config.physics.forcing == plan.config.physics.bottom == "fit"
    third = {"true_forecast": 4} if swing else {"no_noise": 2}
    assert {name: each.order for name, each in plan.ensembles.items()} == {"improved": 4, "paper": 2} | third
    assert kinds.latest(plan) == ("true_forecast" if swing else "improved") and "forecast --configfile FILE" in text


@pytest.mark.parametrize(("days", "length"), [(60, 20), (30, 7)])
def test_it_forecasts_twenty_days_if_the_record_allows(tmp_path, capsys, days, length):
    text, plan = inspected(tmp_path, capsys, veros(days), "--set", f"ett_seconds={DAY}")
    assert plan.config.forecast.length_ett == length and len(plan.starts) == 8
    assert plan.resolutions == [made.COLUMNS - 1] and "The sea floor is flat" in text


def test_a_large_source_gets_the_finest_grid_that_takes_five_minutes(tmp_path, capsys):
    seconds, (y, x) = DAY * np.arange(41), np.pi * np.mgrid[0:1:151j, 0:1:301j]
    psi = np.multiply.outer(1e5 + seconds / 1e3, np.sin(x) * np.sin(y))
    text, plan = inspected(tmp_path, capsys, made.veros(psi, seconds)[0], "--set", f"ett_seconds={DAY}")
    (cells,) = plan.resolutions
    core_hours = float(re.search(r"total +\d+ +(\S+)", costs.estimate(plan))[1])
    assert 4 < core_hours * 30 < float(re.search(r"about (\S+) minutes", text)[1]) <= 5
    assert f"{cells} cells of {6000 / cells:.3g} km" in text
    config = {"source": {"files": [str(tmp_path / "sea.nc")], "ett_seconds": DAY}}
    config["forecast"] = plan.config.forecast.model_dump(include={"starts", "length_ett"})
    config["ensembles"] = [each.model_dump() | {"cells": round(1.15 * cells)} for each in plan.config.ensembles]
    assert sizing.minutes(plan_from([config])) > 5


def test_with_land_it_prefers_a_grid_that_divides_the_sources(tmp_path, capsys):
    seconds, (y, x) = DAY * np.arange(41), np.pi * np.mgrid[0:1:49j, 0:1:65j]
    psi = np.multiply.outer(1e4 + seconds / 1e3, np.sin(x) * np.sin(y) * np.maximum(np.hypot(x, y) - 1, 0))
    (data,) = made.veros(psi, seconds)
    land = np.hypot(x, y)[1:, 1:] < 1
    data = data.assign({name: data[name].where(~land) for name in ("u", "v", "ht")})
    plan = inspected(tmp_path, capsys, data)[1]
    assert plan.basin.wet is not None and plan.resolutions == [32]
