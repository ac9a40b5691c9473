"""Order 4 in NumPy, and the laws that either order keeps."""

import pickle

import numpy as np
import pytest

import saltflow
from saltflow.geometry import edges, grid, inversion, operators
from support.parallel.engine_cases import seas

BASINS = list(seas())


def rough_flow(basin, seed=0):
    psi = basin.coasts.sealed(np.random.default_rng(seed).standard_normal(basin.shape))
    return basin.levelled(psi) / basin.cells**2


@pytest.mark.parametrize("basin", BASINS, ids=repr)
def test_a_state_gives_its_streamfunction_back(basin):
    psi, fourth = rough_flow(basin), basin.with_order(4)
    for reaching_walls in (False, True):
        corners = fourth.state_of(psi, reaching_walls=reaching_walls)
        np.testing.assert_allclose(fourth.solve(corners), psi, rtol=0, atol=1e-12 * np.abs(psi).max())
        assert np.abs(basin.solve(corners) - psi).max() > 1e-3 * np.abs(psi).max()


@pytest.mark.parametrize("basin", [basin for basin in BASINS if not basin.open_edges], ids=repr)
def test_the_energy_is_the_carriers_work_on_the_state(basin):
    """So advection, which is orthogonal to the carrier, keeps it. Coast 0 has the circulation that the rest lack."""
    fourth, coasts, layers = basin.with_order(4), basin.coasts, basin.stack
    corners = np.random.default_rng(1).standard_normal(basin.corner_shape)
    psi = fourth.solve(corners)
    carrier = fourth._carrier_of(psi).reshape(-1, *psi.shape[-2:])
    in_water = (carrier * operators.load(coasts.wetted(corners))).sum(axis=(1, 2))
    on_coasts = (coasts.on_shores(carrier) * basin.circulation(corners)).sum(axis=-1)
    assert fourth.energy(psi) == pytest.approx(-layers.shares @ (in_water + on_coasts) / 2, rel=1e-11)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("basin", [basin for basin in BASINS if basin.open_edges], ids=repr)
def test_the_table_of_an_open_rims_loads_is_the_operator(basin, order):
    coasts, shift = basin.coasts, 0.7
    psi = np.random.default_rng(2).standard_normal(edges.along(coasts.free).size)
    given, (vertices, places, weights, masses) = edges.spread(coasts, psi), edges.couplings(coasts, order)
    expected = -(inversion.stiffness(given, order) + shift * inversion.Scheme(coasts, order=order).stretching(given))
    found = np.bincount(vertices, (weights + shift * masses) * psi[places], given.size).reshape(given.shape)
    np.testing.assert_allclose(found, expected * (edges.sources(coasts) < 0), atol=1e-13)


@pytest.mark.parametrize("kind", [{}, {"periodic": True}, {"open_edges": ["west", "north"]}], ids=str)
def test_the_solve_is_of_fourth_order_with_flow_and_stretching_at_the_walls(kind):
    def error(cells):
        basin = saltflow.Basin(cells, layers=saltflow.Layers((1,), (0, 50)), **kind).with_order(4)
        x, y = basin.vertices
        wave = np.sin(2 * np.pi * x) * np.sin(np.pi * y)
        psi = (wave + 0.3 * bool(basin.open_edges))[None]
        q = basin.projected(-5 * np.pi**2 * wave - 50 * psi)
        corners = grid.to_corners(q)
        if basin.open_edges:
            corners = edges.framed(basin.coasts, corners, edges.held(psi, q))
        return np.sqrt(np.mean(np.square(basin.solve(corners) - psi)))

    assert error(16) / error(32) > 13


def test_the_order_is_no_part_of_the_geometry():
    basin = saltflow.Basin(8)
    fourth = basin.with_order(4)
    assert (fourth, fourth.description, basin.order) == (basin, basin.description, 2)
    assert pickle.loads(pickle.dumps(fourth)).order == 4
    for wrong in (3, True, 4.5, "4"):
        with pytest.raises(saltflow.InputError, match="order must be 2"):
            basin.with_order(wrong)


def stirred(basin, order, **keys):
    physics = {"forcing": "0", "damping": 0, "beta": 2.0, "bottom": "sin(2*pi*x)*y + y*y"} | keys
    solver = saltflow.Solver(basin=basin, order=order, **physics)
    solver.streamfunction = 0.3 * rough_flow(basin)
    return solver


def with_islands_and_a_strait(periodic, coupling=300):
    wet = np.ones((12, 16), bool)
    wet[3:6, 3:7] = wet[8, 11] = wet[:2, 4:6] = False
    return saltflow.Basin(16, 0.75, periodic, wet, saltflow.Layers((1, 3), (0, coupling, 0)))


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_long_unforced_run_over_a_bottom_keeps_circulations_volumes_and_energy(periodic, order):
    basin, drifts = with_islands_and_a_strait(periodic), []
    for steps in (5000, 10000):
        solver = stirred(basin, order)
        circulations, energy = basin.circulation(solver.vorticity), solver.basin.energy(solver.streamfunction)
        solver.advance(100 / steps, steps)
        drifts.append(abs(solver.basin.energy(solver.streamfunction) / energy - 1))
    np.testing.assert_allclose(basin.circulation(solver.vorticity), circulations, rtol=0, atol=1e-13)
    top, bottom = solver.streamfunction
    assert abs(grid.to_corners(top - bottom)[basin.wet].mean()) < 1e-12 * np.ptp(top)
    assert drifts[1] < min(1e-5, drifts[0] / 7)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("periodic", [False, True])
def test_kelvins_theorem_over_a_bottom_with_wind_damping_and_noise(periodic, order):
    basin, damping = with_islands_and_a_strait(periodic), np.array([[0.2], [0.5]])
    solver = stirred(basin, order, forcing="0.3", damping=damping[:, 0], stress=0.04 * periodic)
    before = basin.circulation(solver.vorticity)
    solver.advance(0.005, 100, np.array([0.01 * rough_flow(basin, seed) for seed in range(100)]))
    walls = [-0.1125 - 0.04, -0.1125 + 0.04] if periodic else [-0.225]
    wind = np.outer([1, 0], [*walls, 0.3 * 12 / 256, 0.3 / 256])
    wind[0, 0] += 0.3 * 4 / 256  # the headland
    expected = before + (wind / damping - before) * (1 - np.exp(-damping * 0.5))
    np.testing.assert_allclose(basin.circulation(solver.vorticity), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("cells_per_radius", [1.0, 0.2])
def test_drag_takes_twice_the_kinetic_energy_from_a_resolved_wave_and_feeds_no_short_one(cells_per_radius):
    basin = saltflow.Basin(32, periodic=True, layers=saltflow.Layers((1,), (0, (32 / cells_per_radius) ** 2)))
    solver, (x, y) = saltflow.Solver(basin=basin, order=4, forcing="0", damping=1.0), basin.vertices

    def loss(east, north):
        solver.streamfunction = 1e-9 * (np.sin(np.pi * east * x) * np.sin(np.pi * north * y))[None]
        before = solver.basin.energy(solver.streamfunction)
        solver.step(1e-3)
        return (
            (before - solver.basin.energy(solver.streamfunction)) / 1e-3 / (1e-18 * np.pi**2 * (east**2 + north**2) / 4)
        )

    assert loss(2, 1) == pytest.approx(1, rel=0.03)
    assert min(loss(east, north) for east in (8, 18, 30) for north in (1, 16, 31)) > 0.2


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("basin", [BASINS[number] for number in (0, 4, 6, 11)], ids=repr)
def test_the_models_budget_is_what_a_short_step_does(basin, order):
    solver = stirred(basin, order, damping=[0.7] * basin.layer_count)
    _, relative, v, advection, slope = solver.basin.model_budget(solver.streamfunction, solver.bottom[None])
    before = solver.vorticity
    solver.step(1e-7)
    rate = basin.coasts.joined(operators.load(basin.in_cells(solver.vorticity - before))) * basin.cells**2 / 1e-7
    np.testing.assert_allclose(rate * basin.open_water, -(0.7 * relative + 2.0 * v + advection + slope), atol=1e-5)
