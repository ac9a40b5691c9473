"""The solver in basins of every kind: what it conserves, what islands obey, and what must not change its numbers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saltflow import Basin, Layers, Solver
from saltflow.geometry import grid
from saltflow.model.engines.stencil import tables
from saltflow.model.stability import Watch
from support.fields import matrices, random_basin, rough_in

BASINS = st.builds(random_basin, st.integers(0, 999), st.booleans(), st.sampled_from([0, 0.03, 0.2]), st.integers(0, 4))
KINDS = [(False, 0, 2), (True, 0, 0), (True, 0, 10), (False, 0.003, 3), (True, 0.003, 2), (True, 0.1, 2)]


def stirred(basin, **keys):
    solver = Solver(basin=basin, **{"forcing": "0", "damping": 0, "beta": 2.0} | keys)
    solver.streamfunction = rough_in(basin) * 0.03 / basin.cells
    return solver


def kicks(basin, steps):
    return rough_in(basin, 1, (steps,)) * 0.01 / basin.cells**2


def loop_integrals(basin, solver):
    """Each coast's circulation, from the textbook matrices of a square and the water's vorticity alone."""
    psi, q = solver.streamfunction, solver.vorticity * basin.wet_cells[..., None, None]
    loads = grid.sum_at_vertices(q + q.sum(axis=-1, keepdims=True)) / (24 * basin.cells**2)
    areas = grid.sum_at_vertices(np.ones(q.shape) * basin.wet_cells[..., None, None]) / (6 * basin.cells**2)
    loads += areas * np.einsum("kl,lyx->kyx", basin.layers.stretching, psi)
    loads += (psi.reshape(len(psi), -1) @ matrices(basin.cells)[1]).reshape(psi.shape)
    return -np.array([loads[:, basin.coast == coast].sum(axis=1) for coast in range(basin.coast.max() + 1)]).T


@given(BASINS)
def test_noise_keeps_each_circulation_and_volume(basin):
    solver = stirred(basin)
    before = basin.circulation(solver.vorticity)
    solver.advance(0.01, 10, kicks(basin, 10))
    solver.transport(kicks(basin, 1)[0], 1.0, 2)
    np.testing.assert_allclose(basin.circulation(solver.vorticity), before, atol=1e-14)
    psi = solver.streamfunction.reshape(-1, *basin.shape[-2:])
    rises = np.diff(np.pad(psi, [(1, 1), (0, 0), (0, 0)]), axis=0) * np.array(basin.stack.coupling)[:, None, None]
    np.testing.assert_allclose(grid.to_corners(rises)[:, basin.wet_cells].mean(axis=(1, 2, 3)), 0, atol=1e-13)
    assert np.array_equal(psi, basin.coasts.sealed(psi))


@pytest.mark.parametrize(("periodic", "land"), [(False, 0), (False, 0.1), (True, 0.1)])
def test_energy_changes_only_by_damping_and_the_error_of_time_steps(periodic, land):
    basin, errors = random_basin(3, periodic, land, 3), []
    for steps in (10, 20):
        solver = stirred(basin)
        before = basin.energy(solver.streamfunction)
        solver.advance(0.1 / steps, steps)
        errors.append(abs(basin.energy(solver.streamfunction) / before - 1))
    assert errors[1] < min(1e-5, errors[0] / 7)
    solver = stirred(basin, damping=[0.5, 0, 2.0])
    speeds = [basin.plan.kinetic_energy(layer) for layer in solver.streamfunction]
    solver.step(1e-6)
    lost = 2 * np.sum(basin.layers.shares * solver.dampings * speeds)
    assert (before - basin.energy(solver.streamfunction)) / 1e-6 == pytest.approx(lost, rel=1e-4)


@pytest.mark.parametrize("periodic", [False, True])
def test_kelvins_theorem_with_wind_damping_and_noise(periodic):
    wet = np.ones((16, 16), bool)
    wet[4:7, 3:8] = wet[10, 11] = False
    basin, damping = Basin(16, 1, periodic, wet, Layers((1, 3), (0, 80, 0))), np.array([[0.2], [0.5]])
    solver = stirred(basin, forcing="0.3+y", damping=damping[:, 0], stress=0.04 * periodic)
    before = loop_integrals(basin, solver)
    Watch(solver, 0.005, 0.0, "the run", "").advance(100, kicks(basin, 100))
    # The loop integral of the stress is that of its curl over the land on the left.
    islands = [15 / 256 * (0.3 + 5.5 / 16), 1 / 256 * (0.3 + 10.5 / 16)]
    stress = np.array([[-0.4 - 0.04, -0.4 + 0.04, *islands] if periodic else [-0.8, *islands], np.zeros(3 + periodic)])
    expected = before + (stress / damping - before) * (1 - np.exp(-damping * 0.5))
    np.testing.assert_allclose(loop_integrals(basin, solver), expected, atol=1e-9)
    np.testing.assert_allclose(basin.circulation(solver.vorticity), expected, atol=1e-9)


def test_a_uniformly_forced_ring_turns_as_a_solid():
    errors = []
    for cells in (32, 96):
        centres = (np.arange(cells) + 0.5) / cells - 0.5
        radius = np.hypot(*np.meshgrid(centres, centres))
        basin = Basin(cells, wet=(radius < 0.5) & (radius > 0.2))
        solver = Solver(basin=basin, forcing="1e-3", vorticity="0", damping=0)
        solver.advance(0.1, 10)
        exact = 1e-3 * np.square(basin.vertices - 0.5).sum(axis=0) / 4
        errors.append(basin.interior(solver.streamfunction - exact).std() / np.ptp(basin.interior(exact)))
    assert errors[1] < min(0.01, errors[0] / 2)


def test_godfreys_island_rule():
    """The transport past a thin island is the mean Sverdrup transport between it and the eastern wall."""
    wet = np.ones((96, 96), bool)
    wet[16:80, 48] = False
    basin = Basin(96, wet=wet)
    solver = Solver(basin=basin, forcing="-1e-6*sin(pi*y)", vorticity="0", damping=0.1, beta=10.0)
    solver.advance(0.25, 320)
    mean_curl = 1e-6 * 2 * np.cos(np.pi / 6) / np.pi / (2 / 3)
    assert solver.streamfunction[48, 48] == pytest.approx(mean_curl * 0.5 / 10.0, rel=0.1)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("kind", KINDS)
def test_threads_and_restarts_do_not_change_a_bit(kind, precision):
    basin = random_basin(1, *kind, cells=21, rows=50)
    keys = {"forcing": "0.1*sin(2*pi*x+y)", "damping": 0.3, "precision": precision}
    whole, threaded, restarted, noise = stirred(basin, **keys), stirred(basin, threads=3, **keys), None, kicks(basin, 6)
    whole.advance(0.01, 6, noise)
    threaded.advance(0.01, 3, noise[:3])
    restarted, snapshot = Solver(basin=basin, vorticity=threaded.vorticity, beta=2.0, **keys), threaded.snapshot()
    threaded.advance(0.01, 1)
    threaded.restore(snapshot)
    for solver in (threaded, restarted):
        solver.advance(0.01, 3, noise[3:])
        assert np.array_equal(solver.vorticity, whole.vorticity)
        assert np.array_equal(solver.streamfunction, whole.streamfunction)


@pytest.mark.parametrize("kind", KINDS)
def test_single_precision_follows_double(kind):
    basin = random_basin(2, *kind, cells=37, rows=26)
    double, single = (stirred(basin, damping=0.1, precision=precision) for precision in ("double", "single"))
    for solver in (double, single):
        solver.advance(0.01, 30, kicks(basin, 30))
    assert 0 < np.abs(single.streamfunction - double.streamfunction).max() < 1e-4 * np.ptp(double.streamfunction)


@pytest.mark.parametrize("periodic", [False, True])
def test_both_ways_round_a_coast_agree_and_are_set_up_once(periodic, tmp_path, monkeypatch):
    basin, results = random_basin(5, periodic, 0.02, 2, cells=20, rows=14), []
    monkeypatch.setattr(tables, "cache_folder", lambda: tmp_path)

    def run(sparse_cost):
        monkeypatch.setattr(tables, "SPARSE_COST", sparse_cost)
        tables.tables_for.cache_clear()
        (solver := stirred(basin)).advance(0.01, 3)
        return solver.streamfunction

    results = [run(0), run(10**6)]
    assert basin.islands > 0
    assert 0 < np.abs(results[0] - results[1]).max() < 1e-15
    for path in tmp_path.glob("coasts/*.npz"):
        path.write_bytes(path.read_bytes()[:-99])
    assert np.array_equal(run(0), results[0])
    monkeypatch.delattr(tables, "_coast_tables")
    assert np.array_equal(run(0), results[0])


def test_a_coast_that_cannot_be_cached_is_solved_all_the_same_with_a_warning(tmp_path, monkeypatch):
    basin = random_basin(5, False, 0.02, 2, cells=20, rows=14)
    expected = stirred(basin).streamfunction
    (tmp_path / "file").touch()
    monkeypatch.setattr(tables, "cache_folder", lambda: tmp_path / "file")
    tables.tables_for.cache_clear()
    with pytest.warns(UserWarning, match="every job sets it up again; set XDG_CACHE_HOME"):
        assert np.array_equal(stirred(basin).streamfunction, expected)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize(("periodic", "land"), [(False, 0), (True, 0), (False, 0.01), (True, 0.01), (True, 0.2)])
def test_each_count_of_layers_solves_as_the_basin_does(periodic, land, count):
    """The kernel has code of its own for each. Rows of 45 cells end inside a vector, and outreach the fast modes."""
    basin = random_basin(count, periodic, land, count, cells=45, rows=19)
    (solver := stirred(basin, forcing="sin(2*pi*x)*y", damping=[0.3] * count)).advance(0.01, 2)
    expected = basin.solve(solver.vorticity)
    np.testing.assert_allclose(solver.streamfunction, expected, rtol=0, atol=1e-11 * np.ptp(expected))


def test_fast_steps_are_split_in_any_layer():
    basin = Basin(16, 0.5, True, layers=Layers((1, 1), (0, 30, 0), (0, 0.5)))
    split, small = stirred(basin), stirred(basin)
    watch = Watch(split, 0.1, 0.0, "the run", "")
    watch.advance(5)
    small.advance(0.005, 100)
    assert (watch.split_steps, watch.largest_courant > 0.8) == (5, True)
    np.testing.assert_allclose(split.streamfunction, small.streamfunction, atol=0.01 * np.ptp(small.streamfunction))
