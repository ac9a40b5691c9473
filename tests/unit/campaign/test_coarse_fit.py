"""A source's physics on a coarse grid, and the bottom that a config gives."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr

from saltflow import Basin, Solver
from saltflow.calibration.bottom import find
from saltflow.calibration.budget import Pair
from saltflow.calibration.coarse import coarse_grain
from saltflow.campaign.checks.constraints import warnings
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.stages.calibration import FitPhysics, PhysicsSummary, Truth
from saltflow.campaign.stages.fine import FineSegment, FineStart
from saltflow.campaign.stages.record import imported
from saltflow.errors import InputError
from saltflow.files import fine, terms
from saltflow.geometry.coarsening import averaged, unaliased
from saltflow.model.physics import Physics
from saltflow.sources import bottom
from saltflow.sources.reader import open_source
from support.jobs import make, run_job
from support.seas import sea_plan

CELL, UNIT, F, DEPTH, BETA = 2e4, 4 * 86400, 1e-4, 1000.0, 2e-11
WIDTH, COARSE = 32 * CELL, Basin(16, 0.75)
CENTRES = np.meshgrid((np.arange(32) + 0.5) / 32, (np.arange(24) + 0.5) / 32)


def ridge(x, y):
    return 60 * np.exp(-(((x - 0.6 - 0.2 * y) / 0.2) ** 2))


def write_source(path):
    """Twice-daily currents of a run of our own, over a floor, round an island and under a wind that swings."""
    wet = np.ones((24, 32), bool)
    wet[10:14, 8:12] = False
    basin, days = Basin(32, 0.75, wet=wet), np.arange(101) / 2
    wave = 2 * np.pi / 0.75
    curl = -0.1 * wave / WIDTH * np.sin(wave * basin.vertices[1]) / (1035 * DEPTH) * UNIT**2
    given = {"beta": BETA * WIDTH * UNIT, "damping": 0.1, "vorticity": "2*sin(2*pi*x)*sin(pi*y/0.75)"}
    solver, frames = Solver(basin=basin, bottom=F * UNIT * ridge(*basin.vertices) / DEPTH, **given), []
    strength = 0.2 + 0.4 * np.sin(np.arange(102) / 5)
    for now, then in pairwise(strength):
        frames.append(solver.streamfunction * WIDTH**2 / UNIT)
        solver.forcing = (now + then) / 2 * curl
        solver.advance(1 / 24, 3)
    x, y = CELL * np.arange(33), CELL * np.arange(25)
    axes = {"xu": x, "yv": y, "xt": x[1:] - CELL / 2, "yt": y[1:] - CELL / 2}
    coordinates = {name: (name, values, {"units": "m", "axis": name[0].upper()}) for name, values in axes.items()}
    stress = np.multiply.outer(strength[:-1], -0.1 * np.cos(wave * CENTRES[1]))
    variables = {
        "u": (("time", "yt", "xu"), -np.diff(frames, axis=1) / CELL, {"units": "m s-1"}),
        "v": (("time", "yv", "xt"), np.diff(frames, axis=2) / CELL, {"units": "m s-1"}),
        "taux": (("time", "yt", "xt"), stress, {"units": "Pa"}),
        "mask": (("yt", "xt"), wet.astype("i1"), {"standard_name": "sea_binary_mask"}),
        "deptho": (("yt", "xt"), (DEPTH - ridge(*CENTRES)) * wet, {"units": "m"}),
    }
    xr.Dataset(variables, coordinates | {"time": ("time", days, {"units": "days since 2020-01-01"})}).to_netcdf(path)


def source_plan(**physics):
    source = {"files": "flow.nc", "ett_seconds": 2.5 * UNIT, "depth": DEPTH, "coriolis": F}
    ensembles = [{"name": "only", "cells": 16, "members": 2}]
    physics = {"wind_stress": {"x": {"variable": "taux"}}} | physics
    layer = {"results": "results", "source": source, "physics": physics, "ensembles": ensembles}
    return plan_from([layer | {"calibration": {"until": "40 days"}, "forecast": {"starts": 1}}])


def fitted(plan):
    make(job := PhysicsSummary(plan, 16))
    return xr.load_dataset(job.path)


def misfit(found, rise):
    """Relative to the true bottom, and apart from a plane, which beta and a constant stand in for."""
    found = np.asarray(found)
    water = np.isfinite(found)
    plane = np.stack([np.ones(water.sum()), COARSE.vertices[1][water]], axis=1)
    true = F * rise(*COARSE.vertices)[water] / DEPTH
    error = found[water] - true
    return np.std(error - plane @ np.linalg.lstsq(plane, error)[0]) / np.std(true)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_coarse_fit_finds_the_floor_and_the_wind_and_members_get_them():
    write_source("flow.nc")
    found = fitted(plan := source_plan())
    assert misfit(found["bottom"], ridge) < 0.15
    assert (found["wind_weight"], found["beta"]) == (pytest.approx(1, rel=0.15), pytest.approx(BETA, rel=0.1))
    assert found["explained"] > 0.85
    assert "own floor" in found.notes
    assert "warnings" not in found.attrs

    make(truth := Truth(plan, 16, plan.later_span))
    assert terms.read_wind_weight(truth.path) == found["wind_weight"]
    for name, order, deconvolve in [("forcing", 2, True), ("forcing_smoothed", 2, False), ("forcing_order4", 4, True)]:
        forcing = terms.read_physics(truth.path, {"method": {"deconvolve": deconvolve}, "order": order}).forcing
        water = np.isfinite(found[name].values)
        np.testing.assert_allclose(forcing[water] / UNIT**2, found[name].values[water])
    assert not np.allclose(found["forcing"], found["forcing_smoothed"], atol=0, equal_nan=True)

    run_job(FitPhysics(other := source_plan(bottom="flat"), 16))
    run_job(job := PhysicsSummary(other, 16))
    flat = xr.load_dataset(job.path)
    assert "bottom" not in flat
    assert flat["explained"] < found["explained"] - 0.1
    for one, two in zip([FineStart(plan), *imported(plan)], [FineStart(other), *imported(other)], strict=True):
        assert one.settings() == two.settings()


def found_in_a_run(rise, floor=None):
    solver = Solver(16, height=0.75, beta=4.0, bottom=F * UNIT * rise / DEPTH, vorticity="2*sin(2*pi*x)*sin(pi*y/0.75)")
    frames = []
    for _ in range(60):
        solver.advance(1 / 24, 3)
        frames.append(solver.streamfunction)
    pairs = [Pair(earlier, later, 1 / 8) for earlier, later in pairwise(frames)]
    return find(pairs, COARSE, Physics(), {"forcing", "damping", "beta"}, floor)


@pytest.mark.parametrize("floor", [None, ridge(*COARSE.vertices[::-1])], ids=["unknown", "wrong"])
def test_knots_find_a_floor_that_the_files_do_not_give(floor):
    found = found_in_a_run(ridge(*COARSE.vertices), floor)
    assert found.of_knots
    assert misfit(found.bottom / UNIT, ridge) < 0.3


def test_a_floor_that_the_flow_does_not_feel_is_left_out():
    assert found_in_a_run(np.zeros(COARSE.shape), 10 * ridge(*COARSE.vertices)).bottom is None


def test_the_fit_ends_with_the_calibration_period_and_keeps_what_is_given():
    write_source("flow.nc")
    plan = source_plan(bottom="1000 - 60*exp(-((x - 0.6 - 0.2*y)/0.2)**2)", beta=-BETA, damping=1e-7, forcing="0")
    settings = FitPhysics(plan, 16).settings()
    assert max(range(*settings["steps"])) + settings["span_steps"] <= plan.schedule.step_at(plan.until_ett)
    found = fitted(plan)
    assert misfit(found["bottom"], ridge) < 0.05
    assert [found["beta"], found["damping"], found["wind_weight"]] == pytest.approx([-BETA, 1e-7, 1], abs=0, rel=1e-9)
    assert "On 16 cells: The fitted physics explains only" in found.attrs["warnings"]


def test_a_map_for_a_source_is_placed_by_its_own_axes():
    write_source("flow.nc")
    flow = open_source(["flow.nc"], {"coriolis": F, "depth": DEPTH})
    basin, x, y = flow.model_basin, np.linspace(-0.5, 1.2, 90), np.linspace(1, -0.1, 70)
    rise, water = ridge(*basin.vertices), basin.open_water
    np.testing.assert_allclose(bottom.depth_of(flow)[water], DEPTH - rise[water], atol=0.5)
    axes = {"x": ("x", x * WIDTH / 1e3, {"units": "km"}), "y": ("y", y * WIDTH / 1e3, {"units": "km"})}
    heights = xr.Dataset({"elevation": (("x", "y"), ridge(x[:, None], y) - DEPTH, {"units": "m"})}, axes)
    heights.to_netcdf("map.nc")
    spec = {"file": "map.nc", "variable": None, "x": None, "y": None}
    np.testing.assert_allclose(bottom.given_bottom(flow, spec)[water] / F * DEPTH, rise[water], atol=0.5)
    heights.isel(x=slice(50)).to_netcdf("half.nc")
    with pytest.raises(InputError, match="give a map that covers it"):
        bottom.given_bottom(flow, spec | {"file": "half.nc"})


def test_averaging_keeps_the_integral_of_spikes_and_sampling_a_smooth_field():
    basin = Basin(32, 0.75)
    spikes, smooth = np.zeros(basin.shape), np.sin(4 * basin.vertices[0])
    spikes[:, 7] = 1
    assert np.trapezoid(np.trapezoid(unaliased(spikes, basin, COARSE))) * 4 == pytest.approx(24)
    np.testing.assert_array_equal(unaliased(smooth, basin, COARSE), smooth[::2, ::2])
    np.testing.assert_allclose(averaged(smooth, basin, COARSE), smooth[::2, ::2], atol=0.01)


@pytest.mark.parametrize("from_file", [False, True])
def test_a_depth_in_metres_becomes_the_lowest_layers_potential_vorticity(from_file):
    x, y = np.linspace(0, 1, 33), np.linspace(0, 0.5, 17)
    depth = np.where((abs(x - 0.375) < 0.1) & (abs(y[:, None] - 0.25) < 0.05), np.nan, 2 - 0.3 * y[:, None])
    xr.Dataset({"depth": (("y", "x"), depth, {"units": "km"})}, {"x": x, "y": y}).to_netcdf("depth.nc")
    given = {"file": "depth.nc"} if from_file else "2000 - 300*y"
    plan = sea_plan({"physics": {"bottom": given, "coriolis": -F}})
    make(start := FineStart(plan))
    wanted, water = -F * 300 * y[:, None] / 1500 * plan.time_unit + 0 * x, plan.basin.open_water
    np.testing.assert_allclose(terms.read(start.path)["bottom"][water], wanted[water])


def test_the_bottom_and_the_order_reach_the_fine_run():
    ends = []
    for layer in ({}, {"physics": {"bottom": "2000 - 300*y"}}, {"fine": {"order": 4}}):
        make(job := FineSegment(sea_plan({"fine": {"spin_up": 0}}, layer), 0))
        ends.append(fine.read_variable(job.path, "streamfunction")[-1])
    assert all(np.abs(each - ends[0]).max() > 0.01 * np.abs(ends[0]).max() for each in ends[1:])


@pytest.mark.parametrize(
    ("physics", "message"),
    [
        ({"bottom": "100*exp(-x)"}, "physics.bottom: .* the lowest layer has no water; give the depth"),
        ({"bottom": "-2000"}, "physics.bottom: .* which is positive"),
        ({"bottom": "5000 - x"}, "physics.bottom: is typically"),
        ({"bottom": "fit"}, "physics.bottom: only a source's"),
        ({"bottom": "depth.nc"}, "physics.bottom: .* for a file"),
        ({"bottom": "2000", "depths": [2000], "damping": 1e-7}, "physics.bottom: .* do not feel the floor"),
        ({"bottom": "2000", "latitude": None}, "physics.bottom: needs"),
        ({"deformation_radius": 25}, "physics.deformation_radius: is 25 m"),
        ({"ett_seconds": 1e-9}, "physics.ett_seconds: 1e-09 s"),
        ({"ett_seconds": 1}, "physics.ett_seconds: is 1, but"),
        ({"density": 1e300}, "physics.density"),
        ({"beta": 2}, "physics.beta: is far too large"),
        ({"length": 1e9}, "physics.length: makes the basin"),
        ({"wind_stress": {"x": "1e9*y"}}, "physics.wind_stress.* would move the water"),
    ],
)
def test_absurd_physics_is_refused_by_its_key(physics, message):
    with pytest.raises(InputError, match=message):
        sea_plan({"physics": physics})


def test_a_steep_floor_is_warned_of():
    assert any(
        "up to 50%" in line
        for line in warnings(sea_plan({"physics": {"bottom": "2000 - 750*exp(-((x - 0.75)/0.05)**2)"}}))
    )


@pytest.mark.parametrize("cells", [19, 30])
def test_a_grid_that_does_not_nest_sees_no_false_current_by_the_coast(cells):
    x, y = CENTRES
    basin = Basin(32, 0.75, wet=(x > 0.08 + 0.05 * np.sin(9 * y)) & (np.hypot(x - 0.6, y - 0.4) > 0.12)).shrinking
    psi, coarse = Solver(basin=basin, vorticity="sin(2*pi*y/0.75)").streamfunction, basin.coarser(cells)
    seen, sampled = coarse.deconvolve(coarse_grain(psi, cells, basin=basin)), basin.coarse_grain(psi, cells, None)
    error, speed = (np.abs(coarse.velocity(each)[:, coarse.near_coast(1)]).max() for each in (seen - sampled, sampled))
    assert error < 0.02 * speed
