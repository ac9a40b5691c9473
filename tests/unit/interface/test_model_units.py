"""SI values that are passed as model units get a message that says so."""

import warnings

import numpy as np
import pytest

import saltflow
from saltflow import Basin, InputError, Layers, Method, Physics, Solver

PSI = 0.05 * np.outer(*[np.sin(np.linspace(0, np.pi, 9))] * 2)
SI = np.where(np.eye(9), np.nan, 4e5 * PSI)  # with land
EXACT = Method("none", "exact")


@pytest.mark.parametrize(
    "call, unit",
    [
        (lambda: saltflow.forecast(SI, None, EXACT), "m2 s-1"),
        (lambda: saltflow.displacement(np.array([SI, SI]), 0.02, 4), "m2 s-1"),
        (lambda: saltflow.assimilate("absent.csv", None, np.array([SI, SI])), "m2 s-1"),
        (lambda: saltflow.forecast(PSI, None, EXACT, length_ett=864000, every_ett=86400), "s"),
        (lambda: Basin(8, 9e5), "m"),
    ],
)
def test_what_is_too_large_to_run_is_refused(call, unit):
    with pytest.raises(InputError, match=f"looks like {unit}, but .*fit_flow"):
        call()


@pytest.mark.parametrize(
    "call, fix",
    [
        (lambda: Solver(8, beta=2e-11), "beta .* by L T"),
        (lambda: saltflow.forecast(PSI, None, EXACT, physics=Physics(damping=1e-7)), "damping .* by T"),
        (lambda: Solver(8, forcing="1e-12*sin(pi*y)"), "forcing .* by T\\^2"),
        (lambda: Solver(8, damping=0, forcing="0", vorticity="0").step(600) or True, "dt .* looks like s,"),
        (lambda: Basin(8, layers=Layers([1], [0, 1 / 4e4**2])), "radius over L"),
        (lambda: Basin(8, layers=Layers([500, 3500], [0, 1e-8 / 0.02, 0])), "radius over L"),
    ],
)
def test_other_si_values_run_with_a_warning(call, fix):
    with pytest.warns(UserWarning, match=fix):
        assert call()


def test_plausible_model_units_get_no_message():
    with warnings.catch_warnings(action="error"):
        basin = Basin(8, 2, layers=Layers([500, 3500], [0, 5e4, 0]))
        assert Solver(basin=basin, damping=[0, 1e-4], beta=1e-3, forcing="0").beta == 1e-3
        assert Solver(8, damping=0).damping == 0
        assert saltflow.forecast(PSI, None, EXACT, length_ett=1).streamfunction.shape == (1, 2, 9, 9)
