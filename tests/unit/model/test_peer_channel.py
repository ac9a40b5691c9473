"""The nonlinear two-layer channel against a spectral model's answer. The data file says how that was made."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks import peer_channel_problem as problem

STORED = Path(__file__).parents[2] / "data" / "peer_channel.csv"
DAYS = 20


def test_the_channel_converges_to_pyqg_jax_at_second_order():
    x, y, *expected = np.loadtxt(STORED, delimiter=",", unpack=True)

    def run(cells):
        solver = problem.started_solver(cells)
        solver.advance(DAYS / (3 * cells), 3 * cells)
        return solver.streamfunction

    def error(psi):
        cells = psi.shape[-1] - 1
        found = psi[:, np.rint(y * cells).astype(int), np.rint(x * cells).astype(int)]
        return np.linalg.norm(found - expected) / np.linalg.norm(expected)

    coarse, fine = run(48), run(96)
    assert error(coarse) / error(fine) == pytest.approx(4, rel=0.05)
    assert error(problem.extrapolated(coarse, fine)) < 1e-3
