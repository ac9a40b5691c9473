import numpy as np
import pytest
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

import saltflow
from saltflow import InputError, Solver
from saltflow.geometry import grid
from saltflow.products.consistency import order
from support.fields import matrices, rough, sine_mode

CELLS, SEEDS = st.integers(2, 45), st.integers(0, 1000)


def random_state(cells, seed):
    return np.random.default_rng(seed).standard_normal((cells, cells, 2, 3))


def test_matches_firedrakes_published_values():
    solver = saltflow.Solver(cells=32, engine="stencil", damping=0.01)
    for _ in range(100):
        solver.step(0.04)
    psi = solver.streamfunction
    expected = [1.394661054161e-04, -7.757233542463e-04, 8.858636618400e-04]
    np.testing.assert_allclose([grid.energy(psi), psi[8, 16], psi[20, 5]], expected, rtol=1e-11)


@pytest.mark.parametrize("cells", [2, 3, 4, 5, 6, 8, 9, 15, 17, 30, 49, 64, 97, 100, 128])
def test_poisson_solve_matches_a_sparse_direct_solver(cells):
    q = random_state(cells, cells)
    load = grid.sum_at_vertices(q + q.sum(axis=-1, keepdims=True)).ravel() / (24 * cells**2)
    inside = np.flatnonzero(grid.zero_on_walls(np.ones((cells + 1, cells + 1))))
    expected = np.zeros_like(load)
    expected[inside] = scipy.sparse.linalg.spsolve(matrices(cells)[1][inside][:, inside], -load[inside])
    psi = Solver(cells, vorticity=q).streamfunction
    np.testing.assert_allclose(psi.ravel(), expected, rtol=0, atol=1e-12 * np.abs(expected).max())
    assert np.array_equal(psi, grid.zero_on_walls(psi))


def test_second_order_in_space_against_a_manufactured_solution():
    """psi = a s(1,1) + b s(2,1) is steady once the forcing balances its advection and damping."""
    a, b, damping, errors, sizes = 0.03, 0.01, 0.1, [], np.array([32, 64, 128])
    for cells in sizes:
        x, y = (np.pi * coordinate for coordinate in grid.vertices(cells))
        one, two = a * np.sin(x) * np.sin(y), b * np.sin(2 * x) * np.sin(y)
        jacobian = (
            np.pi**2 * a * b * np.sin(y) * np.cos(y) * (np.cos(x) * np.sin(2 * x) - 2 * np.sin(x) * np.cos(2 * x))
        )
        q = -(np.pi**2) * (2 * one + 5 * two)
        solver = Solver(cells, damping=damping, forcing=-3 * np.pi**2 * jacobian + damping * q, vorticity=q)
        solver.advance(1 / cells, 2 * cells)
        errors.append(
            [grid.l2_norm(solver.vorticity - grid.to_corners(q)), np.abs(solver.streamfunction - one - two).max()]
        )
    for series in np.transpose(errors):
        assert 1.8 < order(1 / sizes, series) < 2.3


@given(CELLS, SEEDS)
def test_noisy_transport_keeps_total_vorticity_and_loses_enstrophy(cells, seed):
    start = random_state(cells, seed)
    solver = Solver(cells, damping=0, forcing="0", vorticity=start)
    solver.advance(0.01, 5, rough(cells, seed, (5,)) * 0.01 / cells**2)
    assert grid.integral(solver.vorticity) == pytest.approx(grid.integral(start), abs=1e-14)
    assert grid.l2_norm(solver.vorticity) < grid.l2_norm(start)


def test_energy_changes_only_by_time_stepping_error():
    losses, steps = [], np.array([0.08, 0.04, 0.02])
    for dt in steps:
        solver = Solver(24, damping=0, forcing="0")
        before = grid.energy(solver.streamfunction)
        solver.advance(dt, round(4 / dt))
        losses.append(abs(grid.energy(solver.streamfunction) / before - 1))
    assert losses[-1] < 1e-7
    assert order(steps, losses) > 2.7


def test_forcing_and_damping_follow_their_exact_solution():
    solver = Solver(8, damping=0.5, forcing="2", vorticity="1")
    solver.advance(0.01, 100)
    np.testing.assert_allclose(solver.vorticity, 4 - 3 * np.exp(-0.5), rtol=1e-7)


def test_noise_is_an_increment_not_a_rate():
    """On a field too weak to move itself, the same increment has the same effect whatever the step."""
    noise, start = 1e-3 * sine_mode(16), 1e-12 * random_state(16, 0)
    carried = Solver(16, vorticity=start)
    carried.transport(noise, 1.0, 1)
    for dt in (0.1, 1e-4):
        solver = Solver(16, damping=0, forcing="0", vorticity=start)
        solver.step(dt, noise=noise)
        np.testing.assert_allclose(solver.vorticity, carried.vorticity, rtol=0, atol=1e-22)
    assert np.abs(carried.vorticity - start).max() > 1e-13


@given(CELLS, SEEDS)
def test_a_restart_is_bit_for_bit(cells, seed):
    unbroken = Solver(cells, forcing="1 + x*y", vorticity=random_state(cells, seed))
    unbroken.advance(0.01, 3)
    restarted = Solver(cells, forcing="1 + x*y", vorticity=unbroken.vorticity)
    for solver in (unbroken, restarted):
        solver.advance(0.01, 3)
    assert np.array_equal(restarted.vorticity, unbroken.vorticity)


@pytest.mark.parametrize(("cells", "threads"), [(32, 2), (50, 3), (67, 4), (128, 2), (8, 5)])
def test_threads_do_not_change_a_bit(cells, threads):
    solvers = [Solver(cells, vorticity=random_state(cells, 1), threads=count) for count in (1, threads)]
    for solver in solvers:
        solver.advance(0.01, 4, rough(cells, 2, (4,)) * 0.01 / cells**2)
        solver.transport(rough(cells, 3) / cells**2, 0.01, 2)
        solver.advance(0.01, 3)
    assert np.array_equal(solvers[0].vorticity, solvers[1].vorticity)
    assert np.array_equal(solvers[0].streamfunction, solvers[1].streamfunction)


def test_a_new_state_clears_a_blow_up():
    solver, clean = Solver(10), Solver(10)
    solver.advance(40, 50)
    assert not np.isfinite(solver.vorticity).any()
    solver.vorticity = clean.vorticity
    for each in (solver, clean):
        each.step(0.01)
    assert np.array_equal(solver.vorticity, clean.vorticity)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Solver(1), "cells must be a whole number"),
        (lambda: Solver(8.0), "cells must be a whole number"),
        (lambda: Solver(8, "fenics"), "one of stencil, firedrake"),
        (lambda: Solver(8, "firedrake"), "needs the package firedrake"),
        (lambda: Solver(8, damping=np.nan), "damping must be a finite number"),
        (lambda: Solver(8).step(-1), "dt must be"),
        (lambda: Solver(8).step(0.1, np.zeros((8, 8))), r"shape \(9, 9\)"),
        (lambda: Solver(8).step(0.1, np.ones((9, 9))), "zero on the walls"),
        (lambda: Solver(8, vorticity=np.full((8, 8, 2, 3), np.inf)), "NaN or infinite"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
