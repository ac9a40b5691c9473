"""A fast flow finishes, and a slow one is left alone."""

import multiprocessing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saltflow import Solver, UnstableError
from saltflow.geometry import grid
from saltflow.geometry.basin import Basin
from saltflow.model.stability import STABLE_COURANT, Watch, courant_number, visit
from support.fields import rough, sine_mode

FAST = "0.6*sin(8*pi*x)"


def watched(solver, dt):
    return Watch(solver, dt, 0.0, "the run", "Do something.")


@given(st.integers(2, 40), st.integers(2, 40), st.integers(1, 2))
def test_the_kernel_measures_the_courant_number_of_flow_and_noise(cells, rows, threads):
    solver, noise = Solver(cells, height=rows / cells, threads=threads), 1e-4 * rough(cells, 1, (1,), rows)
    before, expected = solver.vorticity, courant_number(solver.streamfunction + noise[0] / 0.02, 0.02)
    assert solver.advance_below(0.999 * expected, 0.02, 1, noise) == (0, pytest.approx(expected, rel=1e-12))
    assert np.array_equal(solver.vorticity, before)
    assert solver.advance_below(1.001 * expected, 0.02, 1, noise)[0] == 1


def test_a_slow_flow_keeps_every_bit():
    plain, guarded, noise = Solver(24), Solver(24), 1e-5 * rough(24, 0, (300,))
    plain.advance(0.05, 300, noise)
    (watch := watched(guarded, 0.05)).advance(300, noise)
    assert np.array_equal(plain.vorticity, guarded.vorticity)
    assert (watch.split_steps, watch.most_substeps) == (0, 1)
    assert 0.02 < watch.largest_courant < STABLE_COURANT


@pytest.mark.parametrize(("cells", "strength"), [(16, 3), (40, 0.6), (24, 30)])
def test_a_strongly_forced_flow_finishes(cells, strength):
    plain, guarded = (Solver(cells, forcing=f"{strength}*sin(8*pi*x)") for _ in range(2))
    plain.advance(1.28 / cells, 40 * cells)
    (watch := watched(guarded, 1.28 / cells)).advance(40 * cells)
    assert not np.isfinite(plain.vorticity).all()
    assert np.isfinite(guarded.vorticity).all()
    assert watch.split_steps > 0


@pytest.mark.parametrize("courant", [0.285, 0.3, 0.32, 0.34, 0.6, 3.0])
def test_a_steady_gyre_stays_steady_at_any_courant_number(courant):
    q = sine_mode(96)
    solver = Solver(96, damping=0, forcing="0", vorticity=q)
    watch, worst = watched(solver, courant / courant_number(solver.streamfunction, 1.0)), 0
    for _ in range(round(60 / courant)):
        watch.advance(1, check=False)
        worst = max(worst, np.abs(solver.vorticity - grid.to_corners(q)).max())
    assert worst < (0.02 if courant < 0.33 else 1e-3)


def test_restarts_blocks_and_threads_agree():
    steps, noise, ends = 900, 2e-5 * rough(32, 0, (900,)), []
    for length, threads in ((900, 1), (7, 1), (200, 2)):
        state, splits = Solver(32).vorticity, 0
        for first in range(0, steps, length):
            solver, block = Solver(32, forcing=FAST, vorticity=state, threads=threads), noise[first : first + length]
            (watch := watched(solver, 0.04)).advance(len(block), block)
            state, splits = solver.vorticity, splits + watch.split_steps
        ends.append((state.tobytes(), splits))
    assert len(set(ends)) == 1
    assert 0 < splits < steps


def test_split_noise_follows_the_same_path():
    """A passive field, carried to and fro along one mode, ends where the sum of the increments takes it."""
    increments, mode = np.array([0.03, -0.05, 0.001, 0.04]), sine_mode(32)
    guarded, exact = (Solver(32, damping=0, forcing="0", vorticity="1e-9*x") for _ in range(2))
    (watch := watched(guarded, 0.04)).advance(4, increments[:, None, None] * mode)
    exact.transport(mode, increments.sum() / 50, 50)
    assert watch.split_steps == 3
    np.testing.assert_allclose(guarded.vorticity, exact.vorticity, rtol=0, atol=5e-12)


@pytest.mark.parametrize("keys", [{"beta": 600.0}, {"damping": 90.0}])
def test_fast_waves_and_strong_damping_split_the_step(keys):
    guarded, exact = (Solver(16, forcing="x", vorticity="0.01*sin(pi*x)*sin(pi*y)", **keys) for _ in range(2))
    watched(guarded, 0.08).advance(5)
    exact.advance(0.0002, 2000)
    np.testing.assert_allclose(guarded.vorticity, exact.vorticity, atol=0.01 * np.abs(exact.vorticity).max())


def test_sample_times_do_not_move():
    solver = Solver(16, damping=0, forcing="1", vorticity="40*sin(pi*x)*sin(pi*y)")
    start, watch = grid.integral(solver.vorticity), watched(solver, 0.08)
    for step, _ in visit(solver, watch, 0.08, 10, [10, 13, 40]):
        assert grid.integral(solver.vorticity) == pytest.approx(start + 0.08 * (step - 10), rel=1e-12)
    assert watch.split_steps == 30


@pytest.mark.parametrize("forcing", ["1e6*sin(8*pi*x)", "1e200*x"])
def test_a_true_blow_up_is_an_error(forcing):
    with pytest.raises(UnstableError, match=r"the run .* ett. Do something"):
        watched(Solver(24, forcing=forcing), 0.05).advance(10**6)


def _step_in_child(inherited, answers):
    for solver in (inherited, Solver(48, threads=2)):
        solver.advance(0.02, 3)
        answers.put(float(solver.vorticity.std()))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_threaded_solver_works_in_a_forked_child():
    context, solver = multiprocessing.get_context("fork"), Solver(48, threads=2)
    child = context.Process(target=_step_in_child, args=(solver, answers := context.Queue()), daemon=True)
    child.start()
    solver.advance(0.02, 3)
    try:
        assert [answers.get(timeout=60) for _ in range(2)] == [solver.vorticity.std()] * 2
    finally:
        child.kill()


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_channel_that_stress_alone_sets_moving_has_not_blown_up(precision):
    basin = Basin(16, 0.5, periodic=True)
    solver = Solver(basin=basin, damping=0, forcing="0", vorticity="0", stress=0.013, precision=precision)
    Watch(solver, 0.02, 0.0, "the run", "").advance(400)
    assert basin.mean(basin.velocity(solver.streamfunction)[0]) == pytest.approx(0.013 * 8, rel=1e-3)
