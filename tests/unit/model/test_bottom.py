"""A bottom, and a wind that changes, in the solver."""

import numpy as np
import pytest
import scipy.linalg

from saltflow import Basin, InputError, Layers, Solver, UnstableError
from saltflow.model.stability import Watch
from support.fields import rough_in

TWO = Layers((1, 3), (0, 60, 0))
WET = np.ones((14, 14), bool)
WET[5:8, 6:9] = False
HILL = "6*exp(-20*((x-0.4)**2 + (y-0.6)**2))"
BASINS = {
    "box": Basin(14),
    "channel": Basin(14, periodic=True),
    "island": Basin(14, wet=WET, layers=Layers((1,), (0, 30))),
    "open": Basin(14, wet=WET, open_edges=["west", "east"]),
}


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-12), ("single", 1e-4)])
@pytest.mark.parametrize("name", BASINS)
def test_a_northward_slope_acts_as_beta(name, precision, tolerance):
    basin, ends = BASINS[name], []
    x, y = basin.vertices
    flow = 0.01 * np.sin(2 * np.pi * x) * np.sin(np.pi * y) * basin.coasts.free * np.ones(basin.shape)
    for term in ({"beta": 7.0}, {"bottom": "3 + 7*y"}, {}):
        solver = Solver(basin=basin, damping=0.3, precision=precision, **term)
        solver.advance(0.02, 10, np.stack([0.01 * flow] * 10))
        solver.transport(flow, 0.02, 5)
        ends.append(solver.vorticity)
    assert ends[1] == pytest.approx(ends[0], abs=tolerance)
    assert np.abs(ends[2] - ends[0]).max() > 0.01


def test_an_assigned_wind_acts_from_the_next_step_as_a_new_solvers_does():
    basin = Basin(14, periodic=True, layers=TWO)
    terms = {"basin": basin, "damping": 0.2, "bottom": HILL}
    changed, fresh = Solver(forcing="sin(2*pi*x)", **terms), Solver(forcing="x*y", stress=0.1, **terms)
    changed.advance(0.01, 3)
    fresh.vorticity = changed.vorticity
    changed.forcing, changed.stress = fresh.forcing[0], 0.1
    for solver in (changed, fresh):
        solver.advance(0.01, 3)
    np.testing.assert_array_equal(changed.vorticity, fresh.vorticity)
    np.testing.assert_array_equal(changed.forcing, fresh.forcing)


def test_a_wind_that_cannot_be_used_is_refused_and_changes_nothing():
    solver = Solver(8, forcing="y")
    with pytest.raises(InputError, match="stress needs a channel"):
        solver.stress = 1
    with pytest.raises(InputError, match="forcing holds NaN"):
        solver.forcing = np.full((9, 9), np.nan)
    assert solver.stress == 0
    assert solver.forcing == pytest.approx(solver.basin.vertices[1])


def test_the_watch_follows_a_wind_that_rises_and_still_sees_a_blow_up():
    solver = Solver(14, forcing="0", vorticity="0", damping=0)
    watch = Watch(solver, 0.01, 0.0, "the run", "")
    for forcing in ("sin(pi*x)", "0"):
        solver.forcing = forcing
        watch.advance(10, check=forcing == "0")
    solver.vorticity = 10 * solver.vorticity
    with pytest.raises(UnstableError, match="blew up"):
        watch.advance(1)


@pytest.mark.parametrize("name", BASINS)
def test_the_watch_lets_a_flow_climb_and_splits_steps_for_a_steep_floors_waves(name):
    for dt, is_split in ((0.01, False), (0.2, True)):
        solver = Solver(basin=BASINS[name], bottom=HILL, forcing="0", vorticity="1e-3", damping=0)
        watch = Watch(solver, dt, 0.0, "the run", "")
        watch.advance(150)
        assert bool(watch.split_steps) == is_split


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("slope", [-1.0, 1.0])
def test_phillips_growth_over_a_slope(slope, order):
    """The slope adds to the gradient of the lower layer alone."""
    layers, k = Layers((1, 3), (0, 100, 0), (0.1, 0)), 2 * np.pi
    vorticity = -1.25 * k**2 * np.eye(2) - layers.stretching
    gradients = np.array([2 + 10, 2 - 10 / 3 + slope])
    rates, shapes = scipy.linalg.eig(-1j * k * (np.diag([0.1, 0]) @ vorticity + np.diag(gradients)), vorticity)
    rate, shape, errors = rates[rates.real.argmax()], shapes[:, rates.real.argmax()], []
    for cells in (16, 32):
        basin = Basin(cells, periodic=True, layers=layers)
        solver = Solver(basin=basin, beta=2.0, bottom=f"{slope}*y", damping=0, forcing="0", order=order)
        wave = np.exp(1j * k * basin.vertices[0]) * np.sin(np.pi * basin.vertices[1])
        solver.streamfunction = 1e-10 * (shape[:, None, None] * wave).real
        solver.advance(0.05, 100)
        errors.append(
            abs(
                np.vdot(wave[:, 1:], solver.streamfunction[0, :, 1:])
                / np.exp(5 * rate)
                / (1e-10 * shape[0] * cells**2 / 4)
                - 1
            )
        )
    assert rate.real > 0.01
    assert errors[1] < min(0.025, errors[0] / (3.5 if order == 2 else 7))


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_bottom_leaves_kelvins_theorem_and_the_energy_alone(periodic, order):
    basin = Basin(14, periodic=periodic, wet=WET, layers=TWO)
    for damping in (0, 0.5):
        solver = Solver(basin=basin, bottom=HILL, forcing="0", damping=damping, order=order)
        solver.streamfunction = start = 1e-3 * rough_in(basin)
        circulations, energy = basin.circulation(solver.vorticity), solver.basin.energy(start)
        solver.advance(0.002, 200)
        decay = np.exp(-0.4 * np.array([[0], [damping]]))
        assert basin.circulation(solver.vorticity) == pytest.approx(circulations * decay, abs=1e-10)
        assert (solver.basin.energy(solver.streamfunction) == pytest.approx(energy, rel=1e-6)) == (not damping)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_rough_bottom_is_carried_as_the_lowest_layers_vorticity_is(periodic):
    basin = Basin(14, periodic=periodic, wet=WET, layers=TWO)
    bottom, flow = rough_in(basin, 1)[0], 1e-3 * rough_in(basin)
    over = Solver(basin=basin, bottom=bottom, vorticity="0", beta=2.0)
    flat = Solver(basin=basin, vorticity=["0", bottom], beta=2.0)
    start = flat.vorticity
    for solver in (over, flat):
        solver.transport(flow, 0.1, 5)
    assert np.abs(over.vorticity[1]).max() > 0.1
    assert over.vorticity == pytest.approx(flat.vorticity - start, abs=1e-12)
