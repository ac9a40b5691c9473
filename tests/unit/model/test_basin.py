"""Oblong basins and the beta effect."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saltflow import InputError, Solver
from saltflow.compat import retired
from saltflow.geometry import formula, grid, series
from saltflow.model.physics import rossby_frequency
from saltflow.model.stability import Watch
from saltflow.products.consistency import order
from support.fields import rough

COUNTS = st.integers(2, 40)


def rossby_mode(cells, height, beta, m, n, time):
    """Streamfunction, vorticity and frequency of a free mode, too weak to advect itself."""
    x, y = grid.vertices(cells, height)
    k = np.pi * np.hypot(m, n / height)
    frequency = beta / (2 * k)
    phase, along_y = k * x + frequency * time, 1e-9 * np.sin(n * np.pi * y / height)
    psi = np.cos(phase) * np.sin(m * np.pi * x) * along_y
    return psi, -2 * k**2 * psi - 2 * k * m * np.pi * np.sin(phase) * np.cos(m * np.pi * x) * along_y, frequency


@pytest.mark.parametrize(("height", "beta", "m", "n"), [(0.75, 7.0, 1, 1), (1.5, -20.0, 2, 1)])
def test_rossby_basin_modes_at_second_order(height, beta, m, n):
    errors, sizes = [], np.array([16, 32, 64])
    for cells in sizes:
        psi, q, frequency = rossby_mode(cells, height, beta, m, n, 0)
        solver, time = Solver(cells, damping=0, forcing="0", vorticity=q, height=height, beta=beta), 4 / abs(frequency)
        solver.advance(time / (2 * cells), 2 * cells)
        errors.append(np.abs(solver.streamfunction - rossby_mode(cells, height, beta, m, n, time)[0]).max())
    assert 1.85 < order(1 / sizes, errors) < 2.15
    assert errors[-1] < 0.03 * np.abs(psi).max()
    assert (abs(frequency) == pytest.approx(rossby_frequency(beta, height))) == (m == n == 1)


def test_stommels_western_boundary_layer():
    beta, damping, height, wind, errors, sizes = 10.0, 0.5, 0.5, 1e-7, [], np.array([32, 64, 128])
    k = np.pi / height
    roots = np.roots([damping, beta, -damping * k**2])
    weights = np.linalg.solve([[1, 1], np.exp(roots)], [-1, -1])
    for cells in sizes:
        x, y = grid.vertices(cells, height)
        exact = wind / (damping * k**2) * (1 + np.exp(x[..., None] * roots) @ weights) * np.sin(k * y)
        solver = Solver(cells, damping=damping, forcing=-wind * np.sin(k * y), vorticity="0", height=height, beta=beta)
        solver.advance(0.2, 200)
        errors.append(np.abs(solver.streamfunction - exact).max() / exact.max())
    assert 1.8 < order(1 / sizes, errors) < 2.2
    assert errors[-1] < 0.005
    assert x.flat[solver.streamfunction.argmax()] < 0.2


@given(COUNTS, COUNTS)
def test_noise_and_transport_carry_the_planetary_vorticity(cells, rows):
    """With beta, q moves as q + beta y does without it. Both are too weak to move themselves."""
    height, flow = rows / cells, rough(cells, 1, rows=rows) * 0.01 / cells**2
    planetary = grid.to_corners(1e-12 * grid.vertices(cells, height)[1])
    start = 1e-13 * np.random.default_rng(0).standard_normal(planetary.shape)
    plain = Solver(cells, vorticity=start + planetary, height=height)
    plain.transport(flow, 1.0, 1)
    for move in (lambda solver: solver.transport(flow, 1.0, 1), lambda solver: solver.step(1e-3, flow)):
        solver = Solver(cells, damping=0, forcing="0", vorticity=start, height=height, beta=1e-12)
        move(solver)
        np.testing.assert_allclose(solver.vorticity + planetary, plain.vorticity, rtol=0, atol=1e-21)


@given(COUNTS, COUNTS)
def test_the_poisson_solve_inverts_the_vorticity_of_any_basin(cells, rows):
    psi = rough(cells, rows=rows)
    solver = Solver(cells, vorticity=retired.vorticity_of(psi), height=rows / cells)
    assert (solver.rows, solver.vorticity.shape) == (rows, (rows, cells, 2, 3))
    np.testing.assert_allclose(solver.streamfunction, psi, atol=1e-10)
    np.testing.assert_allclose(
        series.scale_modes(psi, retired.stiffness_eigenvalues(cells, rows)), retired.stiffness(psi), atol=1e-12
    )


@pytest.mark.parametrize(("cells", "rows"), [(20, 70), (70, 35)])
def test_threads_do_not_change_a_bit_of_an_oblong_basin(cells, rows):
    solvers = [Solver(cells, height=rows / cells, beta=3.0, threads=count) for count in (1, 3)]
    for solver in solvers:
        solver.advance(0.01, 4, rough(cells, 2, (4,), rows) * 0.01 / cells**2)
    assert np.array_equal(solvers[0].vorticity, solvers[1].vorticity)


def test_integrals_are_over_the_true_area():
    corners = grid.to_corners(formula.evaluate("y", 8, 0.75))
    assert grid.integral(corners) == pytest.approx(0.75**2 / 2)
    assert grid.l2_norm(corners) == pytest.approx(np.sqrt(0.75**3 / 3))
    psi = formula.evaluate("sin(pi*x)*sin(2*pi*y)", 200, 0.5)
    assert grid.energy(psi) == pytest.approx(5 * np.pi**2 / 16, rel=1e-3)


def test_observation_points_are_interior_and_nearest_to_the_quarters():
    rows, columns = grid.observation_indices(13, 2)
    assert (list(rows), list(columns)) == ([1] * 9, [3, 7, 10] * 3)


def test_the_watch_lets_beta_raise_the_relative_enstrophy():
    solver = Solver(32, damping=0, forcing="0", vorticity="0.01*sin(pi*x)*sin(pi*y)", beta=20.0)
    watch, before = Watch(solver, 0.02, 0.0, "the run", ""), grid.l2_norm(solver.vorticity)
    solver.advance(0.02, 200)
    watch.check(4.0)
    assert grid.l2_norm(solver.vorticity) > 1.5 * before


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"height": 0.7}, r"use 0.6875 \(33 rows\) or 0.7083333333 \(34 rows\)"),
        ({"height": 0.02}, "height must be from"),
        ({"height": 400}, "height must be from"),
        ({"height": 1e9}, "looks like m"),
        ({"beta": np.nan}, "beta must be a finite number"),
        ({"precision": "half"}, "precision must be one of"),
    ],
)
def test_unusable_basins_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Solver(48, **keys)
