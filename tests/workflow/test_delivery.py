"""What a campaign on a dated source delivers, read as its user would: with xarray and their own files."""

import contextlib
import html
import io
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text

from saltflow import Solver
from saltflow.campaign.stages.report import Report
from saltflow.files import picture, warnings
from support.campaign import ROOT, plan_of
from support.jobs import make

WIDTH, DAY, ERROR, FIRST = 9.6e5, 86400.0, 1e-3, pd.Timestamp("2001-03-01")
WITHHELD = [f"<i>é&{number}" for number in range(30, 50)]
BEST = {"cells": 12, "members": 6, "noise": "correlated", "deconvolve": True, "amplitude": 0.5}
FILTER = {"cells": 12, "members": 16, "free_members": 2}
OWN = FILTER | {"observations": "my $rows & 'é'.csv", "withhold": WITHHELD}
CONFIG = {
    "results": "a&b 'é' $x %s *[1]",
    "source": {"files": "ocean.nc", "ett_seconds": 10 * DAY, "max_cells_per_frame": 8},
    "physics": {"forcing": "fit", "damping": "fit", "beta": "fit"},
    "calibration": {"until_ett": 4},
    "forecast": {"starts": 1, "length_ett": 1},
    "assimilations": [
        OWN | {"name": "scored", "truth": True},
        OWN | {"name": "blind", "members": 6, "free_members": 0},
        FILTER | {"name": "twin", "members": 3, "free_members": 0, "stations": 2, "last_ett": 4.2},
    ],
    "ensembles": [
        BEST | {"name": "exact", "start": "exact"},
        BEST | {"name": "ahead", "start": "analysis", "assimilation": "blind", "members": 3},
    ],
    "verification": {"consistency_paths": 2, "lagrangian_paths": 10},
}


def ocean():
    """A day apart, with velocities by xarray's own differences."""
    start = "3*sin(3*pi*x)*sin(2*pi*y/0.75) + 2*sin(5*pi*x)*sin(3*pi*y/0.75)"
    solver = Solver(48, height=0.75, beta=3.0, damping=0.05, forcing="0.3*sin(pi*y/0.375)", vorticity=start)
    frames = []
    for _ in range(81):
        frames.append(solver.streamfunction * WIDTH**2 / (4 * DAY))
        solver.advance(0.0125, 20)
    axes = {name: (name, WIDTH / 48 * np.arange(count), {"units": "m"}) for name, count in (("y", 37), ("x", 49))}
    times = {"time": pd.date_range(FIRST, periods=81)}
    psi = xr.DataArray(frames, times | axes, ("time", "y", "x"), attrs={"units": "m2 s-1"})
    psi.to_dataset(name="streamfunction").to_netcdf("ocean.nc")
    return xr.Dataset({"u": -psi.differentiate("y"), "v": psi.differentiate("x")})


def moorings(flow):
    """Every other station reports an hour before the analysis. The last time lies past the record."""
    random = np.random.default_rng(3)
    names = {"station": [f"<i>é&{number}" for number in range(50)]}
    x, y = (xr.DataArray(WIDTH * side * random.uniform(0.05, 0.95, 50), names) for side in (1, 0.75))
    early = xr.DataArray(pd.to_timedelta(np.arange(50) % 2, "h"), names)
    times = flow["time"][42::2].drop_vars("time").rename(time="round") - early
    rows = flow.interp(time=times, x=x, y=y).to_dataarray().to_dataframe("value").reset_index().drop(columns="round")
    rows = pd.concat([rows, rows[rows["time"] == rows["time"].max()].assign(time=FIRST + pd.Timedelta(days=82.25))])
    rows["value"] += random.normal(0, ERROR, len(rows))
    rows.assign(error_std=ERROR).to_csv(OWN["observations"], index=False)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, drawn, printed, set_text = tmp_path_factory.mktemp("dated"), set(), io.StringIO(), Text.set_text

    def noted(self, text):
        drawn.add(str(text))
        set_text(self, text)

    with contextlib.chdir(folder), contextlib.redirect_stdout(printed), patch.object(Text, "set_text", noted):
        moorings(flow := ocean())
        plan = plan_of(CONFIG, configs=())
        with pytest.MonkeyPatch.context() as patched:
            patched.setitem(sys.modules, "numba", numba)  # the scoring job hides it, which must not outlast the jobs
            make(Report(plan), stamped=False)
    results = folder / CONFIG["results"]
    page = html.unescape(re.sub(r"<[^>]*>", " ", (results / "report.html").read_text()))
    return SimpleNamespace(
        results=results,
        flow=flow,
        rows=pd.read_csv(folder / OWN["observations"], parse_dates=["time"]),
        page=" ".join(page.split()),
        drawn=drawn,
        printed=printed.getvalue(),
        load=lambda name: xr.load_dataset(results / "products" / f"{name}.nc", decode_timedelta=False),
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values, dtype=float)))))


def velocity(product, kind):
    return xr.concat([product[f"{name}_{kind}"] for name in "uv"], pd.Index(["u", "v"], name="variable"))


def inside(field):
    return field.isel(x=slice(1, -1), y=slice(1, -1))


def stated(run, pattern):
    """The date, if any, and the numbers that stand for each # in the report."""
    found = re.search(pattern.replace("#", r"([\d.e-]+)").replace("DATE", r"(\S+)"), run.page)
    assert found, pattern
    return [text if text.count("-") == 2 else float(text) for text in found.groups()]


def since_then(run, date, withheld):
    return run.rows[(run.rows["time"] >= date) & (run.rows["station"].isin(WITHHELD) == withheld)]


def at_rows(field, rows):
    along = {name: xr.DataArray(rows[name].to_numpy(), dims="row") for name in ("time", "x", "y", "variable")}
    variable = along.pop("variable")
    return field.interp(along).sel(variable=variable).values


def test_withheld_misfits_follow_from_the_fields_and_the_csv_and_lie_within_the_uncertainty(run):
    since, misfit, free, expected, share = stated(
        run,
        r"scored: from DATE on, the unsmoothed velocity misses withheld stations by # m/s \(free run: # m/s\) rms. "
        r"Its uncertainty and the instruments' error together are # m/s, and #%",
    )
    analysis, rows = run.load("analysis_scored"), since_then(run, since, withheld=True)
    misses = {
        kind: rows["value"] - at_rows(velocity(analysis, kind), rows)
        for kind in ("unsmoothed_mean", "unsmoothed_free_mean", "mean")
    }
    errors = np.hypot(at_rows(velocity(analysis, "unsmoothed_uncertainty"), rows), rows["error_std"])
    own = misses["unsmoothed_mean"]
    np.testing.assert_allclose(
        [misfit, free, expected], [rms(own), rms(misses["unsmoothed_free_mean"]), rms(errors)], 5e-3
    )
    assert share == pytest.approx(100 * np.mean(abs(own) <= 2 * errors), abs=0.51)
    assert share >= 90
    assert 0.7 < expected / misfit < 1.5
    assert misfit < 0.6 * rms(misses["mean"])
    assert rms(at_rows(velocity(analysis, "spread"), rows)) < 0.5 * misfit  # the spread alone would not cover it


def test_innovations_follow_from_the_rows_and_the_csv(run):
    since, innovation, ratio = stated(
        run, r"scored: from DATE on, velocity innovations \S+ \S+ \S+ are # m/s rms, # of"
    )
    names = ["row_time", "row_x", "row_variable", "velocity_row_forecast", "velocity_row_forecast_expected"]
    ours = run.load("analysis_scored")[names].to_dataframe()
    ours = ours.assign(
        time=ours["row_time"].dt.round("s"),
        x=ours["row_x"].round(),
        variable=ours["row_variable"].map({0: "u", 1: "v"}),
    )
    given = since_then(run, since, withheld=False).round({"x": 0})
    rows = given.merge(ours, on=["time", "x", "variable"])
    assert len(rows) == len(given)
    assert innovation == pytest.approx(rms(rows["value"] - rows["velocity_row_forecast"]), rel=5e-3)
    assert ratio == pytest.approx(innovation / rms(rows["velocity_row_forecast_expected"]), abs=0.015)


def test_errors_of_the_analysis_follow_from_its_fields(run):
    since, *numbers = stated(
        run,
        r"scored: from DATE on, the unsmoothed velocity misses the record by # m/s \(free run: # m/s\) rms, and its "
        r"stated uncertainty is # m/s. The smoothed velocity misses the smoothed record by # m/s \(free run: # m/s\)",
    )
    late = inside(run.load("analysis_scored").sel(time=slice(since, run.flow["time"].values[-1])))

    def error(version, kind):
        return rms(velocity(late, f"{version}{kind}") - velocity(late, f"{version}truth"))

    errors = [error(version, kind) for version in ("unsmoothed_", "") for kind in ("mean", "free_mean")]
    errors.insert(2, rms(velocity(late, "unsmoothed_uncertainty")))
    np.testing.assert_allclose(numbers, errors, 5e-3)
    raw = run.flow.to_dataarray().sel(time=late["time"], x=late["x"], y=late["y"], method="nearest")
    assert rms(velocity(late, "unsmoothed_mean").values - raw.values) == pytest.approx(errors[0], rel=0.15)


def test_scores_of_a_forecast_follow_from_its_fields(run):
    merged, skill = inside(run.load("ensemble_exact").isel(start=0)), pd.read_csv(run.results / "tables/skill.csv")
    now = merged.sel(lead=DAY * skill["lead_days"][0])
    for version in ("unsmoothed_", ""):
        truth = velocity(now, f"{version}truth")
        change = 1e3 * (truth - velocity(merged.isel(lead=0), f"{version}truth"))
        error = 1e3 * rms(velocity(now, f"{version}mean") - truth)
        listed = [
            skill[f"{version}{name}_times_1000"][0] for name in ("error", "persistence_error", "persistence_crps")
        ]
        np.testing.assert_allclose(listed, [error, rms(change), abs(change).mean()], atol=0.006)
    days, *numbers = stated(
        run, r"After # days, the unsmoothed .*? by # m/s.*?persistence by # m/s. Its stated uncertainty is # m/s"
    )
    now = merged.sel(lead=DAY * days)
    mean, truth, uncertainty = (velocity(now, f"unsmoothed_{kind}") for kind in ("mean", "truth", "uncertainty"))
    first = velocity(merged.isel(lead=0), "unsmoothed_truth")
    assert numbers == [float(f"{rms(each):.2g}") for each in (mean - truth, truth - first, uncertainty)]


@pytest.mark.parametrize("name", ["analysis_scored", "outlook_ahead", "ensemble_exact"])
def test_smoothed_variables_say_so_and_point_to_the_flow(run, name):
    product = run.load(name)
    for smoothed, itself in {"u_mean": "u_unsmoothed_mean", "v_spread": "v_unsmoothed_uncertainty"}.items():
        assert "smoothed over 80000 m" in product[smoothed].comment
        assert product[smoothed].unsmoothed_variable == itself
        assert product[itself].units == "m s-1"
        assert "smoothing_length" not in product[itself].attrs
    assert product["streamfunction_unsmoothed_uncertainty"].units == "m2 s-1"
    assert (product["u_unsmoothed_uncertainty"] >= 0.999 * product["u_unresolved"]).all()
    listed = re.findall(r"`([\w<>]+)`", (ROOT / "docs" / "products.md").read_text())
    patterns = "|".join(re.sub(r"<\w+>", "[a-z]+", each) for each in listed if not re.fullmatch(r"<\w+>", each))
    assert [each for each in product.data_vars if not re.fullmatch(patterns, each)] == []


def test_the_report_opens_on_the_delivered_outlook(run):
    days, uncertainty = stated(run, r"The delivered outlook ahead .*? After # days.*? uncertainty is # m/s")
    outlook = run.load("delivered_ahead")
    assert outlook["time"][-1] - outlook["time"][0] == pd.Timedelta(days=days)
    assert uncertainty == float(f"{rms(inside(velocity(outlook.isel(time=-1), 'uncertainty'))):.2g}")
    assert run.page.index("delivered_ahead.png") < run.page.index("What was run") < run.page.index("delivered_exact")


def test_the_products_are_cf(run):
    paths = [f"{name}.nc" for name in ("analysis_scored", "outlook_ahead", "delivered_ahead")]
    command = [Path(sys.executable).with_name("compliance-checker"), "--test=cf:1.11", *paths]
    done = subprocess.run(command, capture_output=True, text=True, cwd=run.results / "products")
    assert done.stdout.count("All tests passed!") == 3, done.stdout + done.stderr


def test_the_user_meets_no_ett_and_no_basin_width(run):
    captions = [picture.read_caption(path) for path in (run.results / "figures").glob("*.png")]
    # Programs read these two columns, so they stay, beside others in the user's units.
    tables = [re.sub("lead_ett|time_ett", "", path.read_text()) for path in (run.results / "tables").glob("*.csv")]
    texts = [run.page, run.printed, *run.drawn, *captions, *tables]
    assert len(captions) > 20
    assert {"wavelength (km)", "date", "record at 2001-05-20"} <= run.drawn
    model_units = r"(?i).{0,30}(?:(?<![a-z])ett(?![a-z])|(?:box|basin) width|turnover times).{0,30}"
    assert [found for text in texts for found in re.findall(model_units, text)] == []
    assert "calibration ends on 2001-04-10" in run.page


def test_a_time_that_could_not_be_scored_is_a_warning(run):
    (warning,) = [line for line in warnings.of((run.results / "products").iterdir()) if "not scored" in line]
    assert "Filter scored" in warning
    assert "1 of its 21 times, the first being 2001-05-22 06:00" in warning
    assert run.page.index(warning) < run.page.index("What was run")
