from dataclasses import replace

import numpy as np
import pytest

from saltflow import InputError, Method, Physics, Solver, UnstableError, fit_amplitude, forecast
from saltflow.compat import retired
from saltflow.compat.retired import rms_vorticity
from saltflow.ensemble.forecasting import Forecaster
from saltflow.ensemble.noise import AmplitudeLaw, CorrelatedNoise, Identity, WhiteNoise
from saltflow.geometry import grid
from saltflow.geometry.basin import Basin
from saltflow.model.stability import Watch
from support.fields import gentle_flow, rough, sine_mode, some_modes

TRUTH, MODES, HISTORY = gentle_flow(16), some_modes(16), [0.01 * sine_mode(16, 2, 2), 0.01 * sine_mode(16, 1, 1)]


def members(method=Method(), modes=MODES, **options):
    return forecast(TRUTH, modes, method, **{"history": HISTORY, "length_ett": 1} | options).streamfunction


@pytest.mark.parametrize("process", [WhiteNoise, CorrelatedNoise])
def test_noise_does_not_depend_on_block_size_or_mode_count(process):
    whole = process(MODES, Identity(1, 2.0, 3)).increments(0.1, 10)
    pieces = process(MODES.leading(0.8), Identity(1, 2.0, 3))
    assert np.array_equal(np.concatenate([pieces.increments(0.1, 3), pieces.increments(0.1, 7)]), whole[:, :2])


def test_white_increments_have_variance_dt():
    increments = WhiteNoise(MODES, Identity(1, 0, 0)).increments(0.04, 50_000)
    np.testing.assert_allclose(np.cov(increments.T), 0.04 * np.eye(3), atol=1e-3)


@pytest.mark.parametrize("steps", [1, 4, 50])
def test_correlated_noise_has_the_exact_statistics_at_any_step(steps):
    """The integral of a stationary Ornstein-Uhlenbeck process over T has variance 2 tau (T - tau (1 - e^(-T/tau)))."""
    times = np.array([3.0, 0.5, 0.02])
    process = CorrelatedNoise(some_modes(4, np.tile(times, 3000)), Identity(1, 0, 0))
    first, second = (process.increments(1 / steps, steps).sum(axis=0).reshape(-1, 3) * np.sqrt(0.32) for _ in range(2))
    variance = 2 * times * (1 + times * np.expm1(-1 / times))
    np.testing.assert_allclose(first.var(axis=0) / variance, 1, atol=0.08)
    correlation = (times * np.expm1(-1 / times)) ** 2 / variance
    np.testing.assert_allclose((first * second).mean(axis=0) / variance, correlation, atol=0.08)


def test_a_member_depends_on_seed_start_and_number_alone():
    three = members(members=3)
    assert np.array_equal(members(members=2), three[:2])
    for other in (three[1], members(seed=2)[0], members(start_ett=1)[0]):
        assert not np.allclose(other, three[0], rtol=0, atol=1e-6)


def test_controls_share_their_deformed_starts():
    noisy, quiet = members(members=2), members(Method(noise="none"), members=2)
    assert np.array_equal(noisy[:, 0], quiet[:, 0])
    assert not np.array_equal(noisy[:, 1], quiet[:, 1])


@pytest.mark.parametrize("deconvolve", [False, True])
def test_an_exact_start_is_the_truth(deconvolve):
    np.testing.assert_allclose(members(Method(start="exact", deconvolve=deconvolve))[0, 0], TRUTH, atol=1e-15)


def test_without_noise_a_forecast_is_the_plain_solver():
    solver = Solver(16, vorticity=retired.vorticity_of(TRUTH))
    solver.advance(2.5 / 32, 32)  # 31.25 steps of 0.08 would not end on the output time
    assert np.array_equal(members(Method("none", "exact"), None)[0, 1], solver.streamfunction)


def test_a_strong_deformation_takes_more_steps_and_stays_bounded():
    result = forecast(TRUTH, None, Method("none", deformation_std=30), members=4, history=HISTORY, length_ett=1)
    assert np.abs(result.vorticity[:, 0]).max() < 1.2 * np.abs(retired.vorticity_of(TRUTH)).max()


def test_the_amplitude_that_made_a_truth_is_recovered():
    method, calm = Method("white", "exact"), Physics(0.05, "0.02*sin(2*pi*x)")
    truths = forecast(TRUTH, MODES, replace(method, amplitude=2), length_ett=80, physics=calm, seed=9).streamfunction[0]
    fit = fit_amplitude(truths, MODES, method, length_ett=2, starts=40, members=8, physics=calm)
    assert fit.law.amplitude == pytest.approx(2, rel=0.2)
    np.testing.assert_allclose(fit.spread_over_error[-1], 1, atol=0.12)


def test_an_amplitude_that_follows_the_vorticity_is_recovered():
    """The flow decays, and each stretch of the truth has noise in proportion to the square of its vorticity."""
    method, decaying = Method("white", "exact"), Physics(0.004, "0")
    planted, truths = AmplitudeLaw(0.1, 2.0, 0.75 * rms_vorticity(TRUTH)), [TRUTH]
    for time in range(120):
        options = {"length_ett": 0.4, "every_ett": 0.4, "physics": decaying, "seed": 9, "start_ett": time}
        truths.append(
            forecast(truths[-1], MODES, method.scaled_by(planted, truths[-1]), **options).streamfunction[0, 1]
        )
    fit = fit_amplitude(
        np.array(truths), MODES, method, every_ett=0.4, length_ett=0.4, starts=120, members=8, physics=decaying
    )
    assert fit.law.power == pytest.approx(2, abs=0.7)
    assert fit.method_for(truths[60]).amplitude == pytest.approx(planted.at(truths[60]), rel=0.2)


def test_a_blow_up_names_the_member_the_time_and_the_remedy():
    with pytest.raises(UnstableError, match=r"member 0 of the start at 7 ett broke .* at time 7 ett.*step_scale"):
        members(Method(amplitude=1e6), start_ett=7)
    with pytest.raises(UnstableError, match="deforms member 0 is far too fast"):
        members(Method(deformation_std=1e9))


def test_a_member_with_too_long_a_step_is_split():
    truth, method = gentle_flow(16), Method("none", "analysis")
    forecaster = Forecaster(Solver.of(Basin.of(truth), Physics()), 20, method, None, None)
    _, (psi, _) = forecaster.run(0 * truth, Identity(1, 0, 0), 1.0, 1, state=method.starting_state(truth))
    expected = forecast(truth, method=method, length_ett=1).streamfunction[0, 1]
    np.testing.assert_allclose(psi, expected, atol=1e-4 * np.abs(expected).max())
    assert forecaster.watch.split_steps == 2
    assert forecaster.watch.most_substeps >= forecaster.watch.largest_courant / 0.25 > 4


def test_steps_taken_outside_a_watch_are_held_to_the_cfl_limit():
    solver = Solver(16, forcing="0", vorticity="40*sin(pi*x)*sin(pi*y)")
    with pytest.raises(UnstableError, match="broke the CFL limit"):
        Watch(solver, 0.08, 0, "the run", "").check(1)


def test_growth_that_is_still_finite_is_caught():
    solver = Solver(16, forcing="0")
    watch = Watch(solver, 0.01, 0, "the run", "")
    solver.vorticity = solver.vorticity + grid.to_corners(rough(16))
    with pytest.raises(UnstableError, match="blew up"):
        watch.check(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: members(modes=None), "needs modes"),
        (lambda: members(modes=some_modes(8)), "calibrated at 16 cells"),
        (lambda: members(history=None), "needs history"),
        (lambda: members(length_ett=1.5), "multiple of every_ett"),
        (lambda: Method(noise="pink"), "none, white, correlated"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
