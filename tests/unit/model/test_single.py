"""Single precision is the same scheme, to its own round-off."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saltflow import InputError, Method, Solver, forecast
from saltflow.geometry import grid
from saltflow.model.stability import Watch
from support.fields import gentle_flow, rough, some_modes

ROUND_OFF = float(np.finfo(np.float32).eps)


@given(st.integers(2, 70), st.integers(2, 70), st.sampled_from([0.0, 5.0]))
def test_it_follows_double_precision_from_rough_fields(cells, rows, beta):
    start, ends = np.random.default_rng(cells).standard_normal((rows, cells, 2, 3)), []
    for precision, threads in (("double", 1), ("single", 1), ("single", 2)):
        solver = Solver(cells, vorticity=start, height=rows / cells, beta=beta, precision=precision, threads=threads)
        solver.advance(0.1 / max(cells, rows), 3, rough(cells, 1, (3,), rows) * 0.01 / cells**2)
        solver.transport(rough(cells, 2, rows=rows) / cells**2, 0.01, 2)
        ends.append((solver.vorticity, solver.streamfunction))
    for double, single, threaded in zip(*ends, strict=True):
        assert single.dtype == np.float64
        assert np.array_equal(single, threaded)
        assert 0 < np.abs(single - double).max() < 300 * ROUND_OFF * np.abs(double).max()


def test_conservation_holds_to_round_off_without_drift():
    solver = Solver(48, damping=0, forcing="0", vorticity="0.3 + sin(4*pi*x)*sin(3*pi*y)*x", precision="single")
    total, energy = grid.integral(solver.vorticity), grid.energy(solver.streamfunction)
    solver.advance(0.005, 4000)
    assert grid.integral(solver.vorticity) == pytest.approx(total, rel=20 * ROUND_OFF)
    assert grid.energy(solver.streamfunction) == pytest.approx(energy, rel=50 * ROUND_OFF)


def test_a_restart_with_split_steps_is_bit_for_bit():
    unbroken, restarted = (Solver(20, forcing="9*sin(4*pi*x)", precision="single") for _ in range(2))
    (watch := Watch(unbroken, 0.064, 0, "", "")).advance(60)
    for _ in range(6):
        restarted.vorticity = restarted.vorticity
        Watch(restarted, 0.064, 0, "", "").advance(10)
    assert watch.split_steps
    assert np.array_equal(restarted.vorticity, unbroken.vorticity)


@pytest.mark.parametrize("method", [Method(), Method("correlated", "exact", deconvolve=True)])
def test_members_share_their_noise_with_double_precision(method):
    truth, options = gentle_flow(24), {"members": 3, "length_ett": 2}
    double, single = (
        forecast(truth, some_modes(24), method, history=[truth], precision=precision, **options).streamfunction
        for precision in ("double", "single")
    )
    assert 0 < np.abs(single - double).max() < 1e-3 * double.std(axis=0).max()


def test_firedrake_refuses_it():
    with pytest.raises(InputError, match="single precision needs the stencil engine"):
        Solver(8, "firedrake", precision="single")
