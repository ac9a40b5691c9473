"""The fourth order in the functions that run coarse models, and in a campaign's settings."""

import numpy as np
import pytest

from saltflow import Basin, InputError, Method, Physics, Solver, forecast
from saltflow.assimilation.filter_model import FilterModel
from saltflow.assimilation.team import Runner, Task
from saltflow.campaign.stages.ensemble import Particle
from saltflow.geometry import formula
from support.campaign import plan_of

QUIETLY = Method("none", "exact", deconvolve=True)


def test_a_rossby_wave_keeps_its_phase_better_at_the_fourth_order():
    basin, physics, errors = Basin(16, 0.5, periodic=True), Physics(0, "0", 0.2, beta=10), {}

    def wave(time):
        return 1e-6 * formula.evaluate(f"sin(2*pi*y)*cos(2*pi*x + {10 / (4 * np.pi) * time})", 16, 0.5)

    for order in (2, 4):
        psi = forecast(wave(0), None, QUIETLY, length_ett=2, physics=physics, basin=basin, order=order).streamfunction
        np.testing.assert_allclose(psi[0, 0], wave(0), atol=1e-15)
        errors[order] = np.abs(psi[0, -1] - wave(5)).max() / 1e-6
    assert errors[4] < 0.01 < 0.05 < errors[2]
    with pytest.raises(InputError, match="order must be 2"):
        forecast(wave(0), None, QUIETLY, basin=basin, order=3)


@pytest.mark.parametrize("basin", [Basin(16), Basin(16, 0.5, periodic=True)])
def test_a_filters_member_is_read_as_the_solver_has_it(basin):
    start = 1e-3 * formula.evaluate("sin(4*pi*y)*sin(6*pi*x) + sin(2*pi*y)*sin(2*pi*x)", 16, basin.height)
    physics, solver = Physics(forcing="0"), Solver(basin=basin, forcing="0", order=4)
    model = FilterModel(basin.with_order(4), basin.height, None, QUIETLY, physics)
    (state,) = model.states_of(start[None], np.random.default_rng(1))
    later = Runner(model)(Task(state, np.zeros((10, 0, 0)), 0.0, 0.0, 0.2))
    solver.streamfunction = basin.deconvolve(start)
    solver.advance(0.05, 10)
    read = model.streamfunctions(model.waves(np.array([state, later])))
    np.testing.assert_allclose(read, [start, basin.reconvolve(solver.streamfunction)], atol=1e-12)


def test_an_entry_takes_the_forecasts_order_unless_it_has_its_own():
    entries = [{"name": "four", "cells": 8, "members": 2}, {"name": "two", "cells": 8, "members": 2, "order": 2}]
    plan = plan_of({"forecast": {"order": 4}, "ensembles": entries})
    assert [Particle(plan, name, plan.starts[0], 0).settings().get("order") for name in ("four", "two")] == [4, None]
    assert [entry.is_papers for entry in plan.catalogue] == [False, True]
