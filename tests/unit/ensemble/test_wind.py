"""A wind that changes, through Python's functions and through a campaign's jobs."""

import numpy as np
import pytest
import xarray as xr

from saltflow import Basin, Boundary, InputError, Method, Physics, Solver, forecast
from saltflow.campaign.stages.analysis import AnalysisSummary
from saltflow.campaign.stages.assimilation import filter_blocks
from saltflow.campaign.stages.ensemble import Particle
from saltflow.campaign.stages.job import upstream_first
from saltflow.campaign.stages.merge import Merge
from saltflow.campaign.stages.outlook import Outlook
from saltflow.campaign.stages.record import imported, winds
from saltflow.files import netcdf
from saltflow.geometry import formula
from saltflow.model.physics import ETT
from support.campaign import plan_of
from support.jobs import make, run_job
from support.window_campaign import QUIET

DAY, WIDTH, CELLS, DEPTH = 86400.0, 1e6, 32, 100.0
UNIT = 4 * DAY  # of time, so that an ett is ten days
DAYS = np.arange(121)
QUIETLY = Method("none", "exact", deconvolve=True)


def strength(days):
    return np.sin(2 * np.pi * days / 23) + 0.5


def test_a_weak_flow_gains_the_winds_impulse_however_dense_its_frames_are():
    basin, pattern = Basin(16), 1e-6 * formula.evaluate("sin(pi*x)*sin(pi*y)", 16)
    keys = {"length_ett": 1, "physics": Physics(damping=0, forcing="0"), "basin": basin}
    steady = forecast(np.zeros(basin.shape), None, QUIETLY, **keys | {"physics": Physics(0, pattern)})
    for count in (2, 7, 500):
        times = np.linspace(0, 1, count)
        sizes = 3 * times + np.cos(400 * np.pi * times)
        wind = Boundary.of_wind(np.multiply.outer(sizes, pattern), times, 16, basin=basin)
        given, held = (
            forecast(np.zeros(basin.shape), None, QUIETLY, boundary=each, **keys) for each in (wind, wind.until(0))
        )
        true = steady.streamfunction[0, 1]
        np.testing.assert_allclose(given.streamfunction[0, 1], np.trapezoid(sizes, times) * true, atol=1e-13)
        np.testing.assert_allclose(held.streamfunction[0, 1], true, atol=1e-13)
        assert (given.hindcast[1], held.hindcast[1]) == (True, False)


def test_cuts_change_no_step_and_the_steady_forcing_comes_back():
    basin, times = Basin(16, 0.5, periodic=True), np.array([0, 0.13, 0.4, 1])
    forcings = np.multiply.outer([1, -2, 3, 0], formula.evaluate("sin(2*pi*x)*y", 16, 0.5))
    wind, states = Boundary.of_wind(forcings, times, 16, basin=basin, stresses=0.01 * times), []
    for calls in ([(0, 50)], [(0, 3), (3, 21), (21, 50)]):
        solver = Solver(basin=basin, forcing="0", vorticity="0", damping=0, stress=0.01)
        for first, last in calls:
            for done, until in wind.legs(solver, 0.0, ETT / 50, first, last, 50):
                solver.advance(ETT / 50, until - done)
        states.append(solver.vorticity)
        assert (solver.forcing.any(), solver.stress) == (False, 0.01)
    np.testing.assert_allclose(*states, atol=1e-13)
    south, north = basin.circulation(states[0])
    assert (north - south) / 2 == pytest.approx(0.015 * ETT)  # Kelvin's theorem, on the walls


def test_open_edges_are_not_left_to_a_wind():
    basin = Basin(8, open_edges={"west": True})
    wind = Boundary.of_wind(np.ones((2, 9, 9)), [0, 2], 8, basin=basin)
    with pytest.raises(InputError, match="with_wind"):
        forecast(np.zeros((9, 9)), None, QUIETLY, basin=basin, boundary=wind)
    both = Boundary.of(np.zeros((2, 9, 9)), [0, 1], 8, basin=basin).with_wind(wind)
    assert forecast(np.zeros((9, 9)), None, QUIETLY, basin=basin, boundary=both, length_ett=2).streamfunction.any()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A source that is driven by its own steps, and the wind that drove it on a wider grid."""
    folder, amplitude = tmp_path_factory.mktemp("wind"), 0.05
    curl = formula.evaluate("-2*pi*sin(2*pi*y)", CELLS) * amplitude / (1035 * DEPTH * WIDTH) * UNIT**2
    solver, frames = Solver(CELLS, vorticity="0", damping=0.2, beta=2.0), []
    for day in range(-20, len(DAYS)):
        frames.append(solver.streamfunction * WIDTH**2 / UNIT)
        for step in range(8):
            solver.forcing = curl * strength(day + (step + 0.5) / 8)
            solver.step(DAY / UNIT / 8)
    metres, dates = {"units": "m"}, {"units": "days since 2001-01-01"}
    x, wide, hours = np.linspace(0, WIDTH, CELLS + 1), np.linspace(-1e5, 1.1e6, 50), np.arange(0, 24 * 125, 6)
    grid = {"x": ("x", x, metres), "y": ("y", x, metres), "time": ("time", DAYS, dates)}
    xr.Dataset({"psi": (("time", "y", "x"), frames[20:], {"units": "m2 s-1"})}, grid).to_netcdf(folder / "flow.nc")
    stress = np.multiply.outer(
        strength(hours / 24), -amplitude * np.cos(2 * np.pi * wide / WIDTH)[:, None] * np.ones(4)
    )
    grid = {
        "x": ("x", np.linspace(-1e5, 1.1e6, 4), metres),
        "y": ("y", wide, metres),
        "time": ("time", hours / 24, dates),
    }
    wind = xr.Dataset({"tx": (("time", "y", "x"), stress, {"units": "Pa"})}, grid)
    for number in range(5):
        wind.isel(time=slice(100 * number, 100 * number + 100)).to_netcdf(folder / f"wind_{number}.nc")
    return folder


def planned(folder, files="wind_*.nc", block_ett=1, results="results", **more):
    noisy = {"cells": 16, "members": 2, "noise": "correlated", "deconvolve": True}
    named = [str(folder / each) for each in files.split()]
    keys = {
        "results": str(folder / results),
        "source": {"files": str(folder / "flow.nc"), "depth": DEPTH, "ett_seconds": UNIT * ETT},
        "physics": {"wind_stress": {"x": {"variable": "tx", "file": named}}},
        "fine": {"record_ett": 12, "segment_ett": 4},
        "calibration": {"until_ett": 8, "hindcast": {"starts": 2, "members": 2, "length_ett": 1}},
        "forecast": {"starts": 2, "start_every_ett": 1, "length_ett": 1, "output_every_ett": 0.5, "first_start_ett": 9},
        "ensembles": [
            {"name": "given", "cells": 16, **QUIET},
            {"name": "held", "cells": 16, **QUIET, "edges": "held"},
            {"name": "tracked", **noisy, "start": "exact", "amplitude": "tracked"},
            {"name": "analysed", **noisy, "start": "analysis", "amplitude": "fit"},
        ],
        "assimilations": [
            {"name": "twin", "cells": 16, "members": 4, "free_members": 2, "stations": 3, "block_ett": block_ett}
        ],
    }
    return plan_of(keys, more, configs=())


@pytest.fixture(scope="module")
def plan(folder):
    plan = planned(folder)
    make(*(Merge(plan, name) for name in plan.entries), AnalysisSummary(plan, "twin"), stamped=False)
    return plan


def test_a_hindcast_follows_the_wind_and_says_so(plan):
    errors = {}
    for name in plan.entries:
        merged = xr.load_dataset(Merge(plan, name).path, decode_timedelta=False)
        misses, true = (each.isel(lead=-1) for each in (merged["u_mean"] - merged["u_truth"], merged["u_truth"]))
        errors[name] = float(np.sqrt(np.square(misses).mean() / np.square(true).mean()))
        assert merged.attrs["wind"] == ("held: a true forecast" if name == "held" else "given: a hindcast")
        assert "open_edges" not in merged.attrs
    assert errors.pop("held") > 0.4
    assert errors["given"] < 0.05
    assert max(errors.values()) < 0.25
    assert netcdf.read_attributes(AnalysisSummary(plan, "twin").path)["wind"] == "given: a hindcast"


def test_a_filter_is_the_same_in_blocks_of_any_length(folder, plan):
    whole = planned(folder, block_ett=10, results="whole")
    make(*filter_blocks(whole, "twin"), stamped=False)
    assert len(filter_blocks(plan, "twin")) > len(filter_blocks(whole, "twin"))
    ends = [
        xr.load_dataset(filter_blocks(each, "twin")[-1].path)["filter_streamfunction"][-1] for each in (plan, whole)
    ]
    np.testing.assert_array_equal(*ends)


def test_an_outlook_follows_the_wind_while_its_files_go_on(folder, plan):
    rows = [f"2001-05-0{day},{x},500000,0,0,0.05" for day in (1, 2) for x in (300000, 700000)]
    (folder / "seen.csv").write_text("\n".join(["time,x,y,u,v,error_std", *rows]))
    real = {"name": "real", "cells": 16, "members": 2, "free_members": 0, "observations": str(folder / "seen.csv")}
    entries = [{"name": name, "cells": 16, **QUIET, "start": "analysis", "edges": name} for name in ("given", "held")]
    later = planned(folder, assimilations=[real], ensembles=entries)
    jobs = [Outlook(later, name) for name in ("given", "held")]
    for job, _ in upstream_first(jobs):
        if not job.path.exists():
            run_job(job, stamped=False)
    given, held = (xr.load_dataset(job.path, decode_timedelta=False) for job in jobs)
    assert given.attrs["wind"].startswith("given: a hindcast until 2001-05-05")
    assert held.attrs["wind"] == "held: a true forecast"
    # The wind falls by a third from its peak at the last analysis.
    assert np.square(given["u_mean"][-1]).mean() < 0.8 * np.square(held["u_mean"][-1]).mean()


def test_a_winds_file_bears_only_on_the_jobs_of_its_times(folder, plan):
    assert [[path.name for path in job.inputs()["x"]] for job in winds(plan, 16, 0, 4)] == [["wind_0.nc", "wind_1.nc"]]
    assert Particle(plan, "given", 9, 0).inputs()["winds"] == winds(plan, 16, 8, 12)
    assert "wind_" not in repr([(job.inputs()["frames"], job.settings()) for job in imported(plan)])


def test_a_gap_or_a_short_wind_is_refused_by_its_dates(folder):
    with pytest.raises(InputError, match=r"no frames between 2001-02-19 18:00\S* and 2001-03-17"):
        planned(folder, "wind_[0134].nc")
    with pytest.raises(InputError, match=r"runs from 2001-01-01.* to 2001-04-10 18:00.*record from .* to 2001-05-01"):
        planned(folder, "wind_0.nc wind_[123].nc")
