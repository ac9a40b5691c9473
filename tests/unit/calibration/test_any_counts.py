"""Oblong basins, and coarse cell counts that do not divide the fine ones."""

import numpy as np
import pytest

import saltflow
from saltflow.compat import retired
from saltflow.geometry import formula, grid
from support.fields import gentle_flow, rough, sine_mode


@pytest.mark.parametrize(
    ("fine", "rows", "cells"), [(60, 45, 16), (50, 50, 32), (64, 36, 8), (48, 36, 16), (31, 77, 9)]
)
@pytest.mark.parametrize("kind", retired.FILTERS)
def test_a_sine_mode_is_only_scaled_by_the_filter(fine, rows, cells, kind):
    height = rows / fine
    truth = saltflow.coarse_grain(sine_mode(fine, 3, 2, height), cells, kind)
    mode, phases = sine_mode(cells, 3, 2, height), np.array([3, 2 / height]) * np.pi / cells
    response = (truth * mode).sum() / np.square(mode).sum()
    np.testing.assert_allclose(truth, response * mode, atol=1e-13)
    assert np.array_equal(truth, grid.zero_on_walls(truth))
    continuous = 1 / (1 + phases @ phases) if kind == "helmholtz" else np.sinc(phases / (2 * np.pi)).prod()
    assert response == pytest.approx(continuous, rel=0.006)


def test_coarse_vertices_that_are_fine_ones_take_the_fine_value():
    psi = rough(30, rows=45)
    np.testing.assert_allclose(saltflow.coarse_grain(psi, 20)[::2, ::2], retired.smooth(psi, 20)[::3, ::3], atol=1e-14)


def test_a_forcing_keeps_its_wall_values():
    text = "1 + x*y + cos(2*pi*y) * exp(x)"
    sampled = saltflow.Basin(100, 0.75).resample(formula.evaluate(text, 100, 0.75), 32)
    np.testing.assert_allclose(sampled, formula.evaluate(text, 32, 0.75), atol=5e-4)


@pytest.mark.parametrize("cells", [16, 18])
def test_displacements_are_the_velocity_that_the_filter_removes(cells):
    psi, dt, height = 1e-3 * sine_mode(100, 2, 1, 0.75), 1e-3, 0.75
    lost = 1 - 1 / (1 + np.pi**2 * (4 + 1 / height**2) / cells**2)
    x, y = grid.vertices(cells, height)
    along_x, along_y, stretch = 2 * np.pi * x, np.pi * y / y.max(), y.max() / height
    velocity = np.pi * np.stack([-np.sin(along_x) * np.cos(along_y) / height, 2 * np.cos(along_x) * np.sin(along_y)])
    expected = -1e-3 * lost * np.sqrt(dt) * velocity * np.array([1, stretch])[:, None, None]
    found = saltflow.displacement(np.stack([psi, psi]), dt, cells)
    np.testing.assert_allclose(found[:, 1:-1, 1:-1], expected[:, 1:-1, 1:-1], atol=0.005 * np.abs(expected).max())


def test_from_an_oblong_flow_to_a_fitted_forecast():
    physics, start = saltflow.Physics(beta=3.0), "sin(4*pi*x)*sin(4*pi*y)"
    fine, windows = saltflow.Solver(40, height=0.75, beta=3.0, vorticity=start), []
    for _ in range(6):
        fine.advance(0.025, 99)
        before = fine.streamfunction
        fine.step(0.025)
        windows.append(np.stack([before, fine.streamfunction]))
    samples = [saltflow.displacement(window, 0.025, 18, resolved="deconvolved") for window in windows]
    modes = saltflow.calibrate(np.stack(samples), 0.025, 2.5).modes
    truths = np.stack([saltflow.coarse_grain(window[1], 18) for window in windows])
    method = saltflow.Method("correlated", "exact", deconvolve=True)
    fit = saltflow.fit_amplitude(truths, modes, method, length_ett=1, starts=2, physics=physics)
    errors = []
    for each in (physics, saltflow.Physics()):
        result = saltflow.forecast(truths[0], modes, fit.method_for(truths[0]), length_ett=1, physics=each)
        errors.append(np.abs(result.streamfunction[0, 1] - truths[1]).max())
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize(("cells", "message"), [(41, "from 2 to 40"), (5, "use at least 15")])
def test_unusable_counts_are_refused(cells, message):
    with pytest.raises(saltflow.InputError, match=message):
        saltflow.coarse_grain(gentle_flow(40, 0.1), cells)
