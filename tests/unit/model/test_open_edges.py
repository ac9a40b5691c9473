"""Basins with open edges: flows with known answers, the state that carries the edges, and every operator."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saltflow import Basin, InputError, Layers, Solver
from saltflow.errors import UnstableError
from saltflow.geometry import grid
from saltflow.model.physics import ETT
from saltflow.model.stability import Watch, courant_number
from support import windows
from support.fields import random_basin, rough_in

SIDES = ("south", "north", "west", "east")
TWO = Layers((1, 3), (0, 30, 0))


def opened(seed, land, count, cells=None, rows=None):
    """Some sides are open all along, some in places, and some not at all."""
    closed, random = random_basin(seed, False, land, count, cells, rows), np.random.default_rng(seed)
    lengths = closed.cells, closed.cells, closed.rows, closed.rows
    flags = {
        side: random.random(size) < random.choice([0, 0.7, 1, 1]) for side, size in zip(SIDES, lengths, strict=True)
    }
    flags["west"][1:4] = True
    return Basin(closed.cells, closed.height, False, closed.wet, closed.layers, flags)


BASINS = st.builds(opened, st.integers(0, 999), st.sampled_from([0, 0.03, 0.2]), st.integers(0, 3))


def unforced(basin, **keys):
    return Solver(basin=basin, **{"forcing": "0", "vorticity": "0", "damping": 0} | keys)


def steered(basin, **keys):
    solver, flows = unforced(basin, beta=2.0, **keys), rough_in(basin, 0, (2,)) * 0.03 / basin.cells
    solver.streamfunction = flows[0]
    solver.steer(flows[1], 0.5)
    return solver


def on_rim(field):
    return np.concatenate([field[..., 0, :], field[..., -1, :], field[..., 0], field[..., -1]], axis=-1)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("layers", [None, TWO])
def test_a_rossby_wave_crosses_the_box_on_a_current_at_second_order(layers, precision):
    along, across, beta, speed, errors = 5.0, 3.0, 8.0, 0.3, []
    profile, stretching = (np.array([3.0, -1.0])[:, None, None], 40) if layers else (1.0, 0)
    frequency = along * (speed - beta / (along**2 + across**2 + stretching))
    for cells in (16, 32):
        basin = Basin(cells, 0.75, layers=layers, open_edges=SIDES)
        x, y = basin.vertices
        flows = [
            0.01 * profile * np.sin(along * x + across * y - frequency * t) - speed * y for t in np.linspace(0, 3, 31)
        ]
        solver = unforced(basin, beta=beta, precision=precision)
        solver.streamfunction = flows[0]
        watch = Watch(solver, 0.1, 0.0, "the run", "")
        for flow in flows[1:]:
            solver.steer(flow, 0.1)
            watch.advance(1)
        assert watch.most_substeps > 2
        errors.append(np.abs(solver.streamfunction - flows[-1]).max() / 0.01)
    assert errors[1] < min(0.05, errors[0] / 3.5)


def test_a_vortex_leaves_and_the_current_is_as_it_was():
    basin = Basin(32, 0.5, open_edges=["west", "east"])
    x, y = basin.vertices
    solver = unforced(basin, vorticity=2 * np.exp(-((x - 0.5) ** 2 + (y - 0.25) ** 2) / 0.06**2))
    solver.steer(-0.5 * y)
    watch = Watch(solver, 0.01, 0.0, "the run", "")
    watch.advance(40)
    q = basin.vertex_mean(solver.vorticity)
    assert (q * x).sum() / q.sum() == pytest.approx(0.7, abs=0.003)
    watch.advance(160)
    assert basin.norm(solver.vorticity) < 1e-6
    np.testing.assert_allclose(solver.streamfunction, -0.5 * y, atol=1e-8)


@pytest.mark.parametrize("side", SIDES)
def test_inflow_brings_the_given_vorticity_and_the_watch_allows_for_it(side):
    basin = Basin(12, open_edges=SIDES)
    x, y = basin.vertices
    solver = unforced(basin)
    solver.steer({"west": -y, "east": y, "south": x, "north": -x}[side], inflow=np.full(basin.shape, 0.01))
    watch = Watch(solver, 0.02, 0.0, "the run", "")
    watch.advance(10)
    assert grid.integral(basin.in_cells(solver.vorticity)) == pytest.approx(0.01 * 0.2, rel=1e-5)
    watch.advance(1, check=False)
    solver.vorticity = solver.vorticity + np.pad(np.full((12, 12, 2, 3), 0.002), [(1, 1), (1, 1), (0, 0), (0, 0)])
    with pytest.raises(UnstableError, match="blew up"):
        watch.advance(1)


@given(BASINS)
def test_edges_follow_their_values_and_islands_keep_their_circulation(basin):
    solver, goal = steered(basin), rough_in(basin, 0, (2,))[1] * 0.03 / basin.cells
    before = basin.circulation(solver.vorticity)
    solver.advance(0.01, 50, basin.enclosed(rough_in(basin, 1, (50,))) * 0.002 / basin.cells**2)
    solver.hold()
    solver.advance(0.01, 2)
    solver.transport(goal, 0.01, 2)
    psi = solver.streamfunction
    np.testing.assert_allclose(on_rim(psi), on_rim(goal), atol=1e-14)
    np.testing.assert_allclose(basin.circulation(solver.vorticity), before, atol=1e-12)
    np.testing.assert_allclose(basin.solve(solver.vorticity), psi, atol=1e-13)
    assert np.array_equal(basin.checked("psi", psi), psi)
    assert np.isfinite(before).sum() == basin.islands * basin.layer_count
    assert solver.advance_below(0.0, 0.01, 1, None)[1] == pytest.approx(courant_number(psi, 0.01))


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(("land", "count"), [(0, 0), (0.003, 2), (0.1, 2)])
def test_restarts_and_threads_change_nothing(land, count, precision):
    basin = opened(5, land, count, 37, 34)
    whole, first = (steered(basin, precision=precision) for _ in range(2))
    whole.advance(0.01, 7)
    first.advance(0.01, 3)
    second, snapshot = unforced(basin, beta=2.0, precision=precision, threads=2), first.snapshot()
    second.vorticity = first.vorticity
    first.advance(0.01, 1)
    first.restore(snapshot)
    for solver in (first, second):
        solver.advance(0.01, 4)
        assert np.array_equal(solver.vorticity, whole.vorticity)
        assert np.array_equal(solver.streamfunction, whole.streamfunction)


@given(BASINS, st.booleans())
def test_a_state_gives_its_flow_back_and_states_add(basin, reaching):
    psi, inflow = rough_in(basin, 0, (2,)), rough_in(basin, 1, (2,))
    states = basin.state_of(psi, reaching_walls=reaching, inflow=inflow)
    assert states.shape == (2, *basin.corner_shape)
    np.testing.assert_allclose(basin.solve(states[0] - 2 * states[1]), psi[0] - 2 * psi[1], atol=1e-10)
    assert np.array_equal(basin.held(basin.steered(states, psi[0], 2.0)), states)
    np.testing.assert_allclose(on_rim(basin.solve(basin.steered(states, psi[0]))[1]), on_rim(psi[0]), atol=1e-12)
    assert Basin.from_description(json.loads(json.dumps(basin.description))) == basin
    assert basin != Basin(basin.cells, basin.height, False, basin.wet, basin.layers)


@given(BASINS, st.sampled_from(["helmholtz", "box"]))
def test_filters_keep_the_flow_through_the_edges(basin, kind):
    psi = rough_in(basin)
    sharp = basin.deconvolve(psi, kind)
    for changed in (basin.smooth(psi, 3, kind), sharp):
        np.testing.assert_allclose(on_rim(basin.checked("psi", changed)), on_rim(psi), atol=1e-12)
    np.testing.assert_allclose(basin.reconvolve(sharp, kind), psi, atol=1e-10)
    basin.checked_noise("noise", basin.enclosed(psi))
    np.testing.assert_allclose(basin.relative_vorticity(basin.enclosed(psi)), basin.relative_vorticity(psi), atol=1e-8)


@given(st.integers(0, 999), st.sampled_from([0, 0.05]), st.sampled_from([8, 9]))
def test_a_coarse_flow_is_one_of_the_coarse_basin(seed, land, cells):
    fine = opened(seed, land, 2, 24, 18)
    coarse, psi = fine.coarser(cells), rough_in(fine)
    truth, inflow = fine.coarse_grain(psi, cells), fine.coarse_inflow(psi, cells)
    np.testing.assert_allclose(
        coarse.solve(coarse.state_of(coarse.checked("truth", truth), inflow=inflow)), truth, atol=1e-9
    )
    assert len(fine.coast_changes(cells).islands_vanished) <= fine.islands


@pytest.mark.parametrize("kind", ["helmholtz", "box"])
def test_a_smooth_flow_survives_coarse_graining_with_its_inflow(kind):
    fine = Basin(64, 0.75, open_edges=["west", "east", "north"])
    (x, y), coarse = fine.vertices, fine.coarser(16)
    psi = np.sin(3 * y) * np.cos(4 * x + 1) - y
    truth, exact = fine.coarse_grain(psi, 16, kind), psi[::4, ::4]
    assert np.abs(coarse.deconvolve(truth, kind) - exact).max() < 0.15 * np.abs(truth - exact).max()
    q, edge = -25 * (psi + y)[::4, ::4], (coarse.coast == -2) & (coarse.vertices[1] < 0.75)
    np.testing.assert_allclose(fine.coarse_inflow(psi, 16)[edge], q[edge], atol=0.2)
    np.testing.assert_allclose(coarse.vorticity_of(exact)[edge], q[edge], atol=1.6)


@given(BASINS)
def test_the_waves_hold_every_flow_and_its_energy(basin):
    psi, waves = rough_in(basin), basin.waves
    np.testing.assert_allclose(waves.on_vertices(waves.solve(basin.state_of(psi))), psi, atol=1e-9)
    assert basin.spectrum(psi).sum(axis=-1).ravel() @ basin.stack.shares == pytest.approx(basin.kinetic_energy(psi))
    random = np.random.default_rng(0)
    some, (x, y) = random.standard_normal(basin.shape), random.random((2, 6)) * [[1], [basin.height]]
    basin.checked("waves", waves.on_vertices(some))
    basin.checked_noise("waves", waves.on_vertices(some * waves.enclosed))
    stations = waves.stations(x, y, np.arange(6) < 2, np.arange(6) > 3, basin.height)
    np.testing.assert_allclose(
        stations.waves(np.ones(basin.shape, bool)) @ some.ravel(), stations.read(some), atol=1e-9
    )
    assert waves.stiffness.shape == waves.shortness.shape == basin.shape[-2:]


def test_velocities_budgets_and_paths_reach_the_edges():
    basin = Basin(32, 0.5, open_edges={"west": True, "east": True, "north": True})
    x, y = basin.vertices
    psi = y * (np.sin(2 * x) - 2)
    exact = np.stack([2 - np.sin(2 * x), 2 * y * np.cos(2 * x)])
    for velocity in (basin.velocity(psi, along_walls=True), basin.sharp_velocity(psi)):
        np.testing.assert_allclose(velocity[:, 1:], exact[:, 1:], atol=0.07)
    nearest = basin.nearest_streamfunction(exact, through_edges=True)
    np.testing.assert_allclose(nearest, psi - grid.to_corners(psi).mean(), atol=2 / 32**2)
    basin.checked_noise("noise", basin.nearest_streamfunction(exact))
    advection = -8 * y * np.cos(2 * x) * exact[0] - 4 * np.sin(2 * x) * exact[1]
    inside = basin.open_water & (y > 0.04)
    np.testing.assert_allclose(basin.budget_terms(psi)[2][inside], advection[inside], atol=0.25)
    positions = np.array([[-0.1, 1.2, 0.5, 0.5, 1.0], [0.2, 0.7, -0.1, 0.2, 0.5]])
    assert basin.has_left(positions).tolist() == [True, True, False, False, False]
    np.testing.assert_allclose(basin.afloat(positions), [positions[0], [0.2, 0.7, 0, 0.2, 0.5]])
    assert basin.sample(psi[None], positions)[0, 0] == pytest.approx(-0.4)
    assert np.array_equal(basin.near_coast(2), basin.open_water & (y < 2.5 / 32))


def test_an_edge_with_no_water_is_a_wall():
    wet = np.arange(6) > np.zeros((6, 1))
    assert Basin(6, wet=wet, open_edges=["west"]) == Basin(6, wet=wet)
    assert Basin(6, open_edges={"west": False}).plain


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"open_edges": "west"}, "must list sides"),
        ({"open_edges": ["left"]}, "south, north, west, east"),
        ({"open_edges": {"west": [True] * 3}}, "each of its 6 cells"),
        ({"open_edges": ["north"], "periodic": True}, "leave periodic out"),
    ],
)
def test_bad_edges_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Basin(6, **keys)


def test_noise_through_an_edge_and_flow_through_a_wall_are_refused():
    solver = unforced(Basin(6, open_edges=["west", "east"]))
    x, y = solver.basin.vertices
    with pytest.raises(InputError, match="zero on the open edges"):
        solver.step(0.1, y)
    with pytest.raises(InputError, match="constant along each wall"):
        solver.steer(x, 1.0)
    with pytest.raises(InputError, match="inflow holds NaN"):
        solver.steer(y, 1.0, np.nan * x)


def test_given_edges_forecast_a_window_as_well_as_the_whole_basin_does():
    solver = Solver(128, precision="single")
    windows.advance(solver, 60 * ETT, 0.01)
    frames = windows.fine_frames(solver, 60, 0.1)
    squares = sum(windows.squared_errors(frames[start:][:21], 0.1, 32, (0.25, 0.25), 0.5) for start in (0, 20, 40))
    whole, with_given, with_held = np.sqrt(squares[:, [10, 20]])
    assert (with_given < 1.2 * whole).all()
    assert (with_held > 2 * whole).all()
