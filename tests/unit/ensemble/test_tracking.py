from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from saltflow import InputError, Method, Physics, calibrate, forecast, track_amplitude
from saltflow.campaign.stages.ensemble import FitAmplitude, Particle
from saltflow.files import displacements, modes, truth
from support.campaign import plan_of
from support.fields import gentle_flow, sine_mode, some_modes
from support.jobs import make

MODES, WHITE, CALM = some_modes(12), Method("white", "exact"), Physics(0.0, "0")
TRACKED = {"name": "tracked", "cells": 8, "members": 2, "start": "exact", "deconvolve": True, "amplitude": "tracked"}


def planted(amplitudes, drift=0.0):
    """Truths that are the model itself, with noise of a known size in each interval and a steady error."""
    truths = [gentle_flow(12)]
    for time, amplitude in enumerate(amplitudes):
        options = {"length_ett": 0.4, "every_ett": 0.4, "physics": CALM, "seed": 9, "start_ett": time}
        reached = forecast(truths[-1], MODES, replace(WHITE, amplitude=amplitude), **options).streamfunction[0, 1]
        truths.append(reached + drift * sine_mode(12, 1, 1))
    return np.array(truths)


def test_growth_scales_the_noise_of_each_interval():
    def run(**changes):
        return forecast(gentle_flow(12), MODES, replace(WHITE, **changes), length_ett=2).streamfunction[0]

    quiet, late = run(amplitude=0), run(growth=((0.5, 0), (1.5, 1)))
    assert np.array_equal(late[1], quiet[1])
    assert not np.array_equal(late[2], quiet[2])
    assert np.array_equal(run(growth=((0.1, 2),)), run(amplitude=2))


def test_it_follows_a_spell_that_the_calibration_never_saw():
    truths = planted([0.5] * 60 + [1.5] * 40)
    fit = track_amplitude(truths[:61], MODES, WHITE, every_ett=0.4, length_ett=0.4, starts=60, physics=CALM)
    for starts, amplitude in ((range(20, 60, 8), 0.5), (range(75, 101, 5), 1.5)):
        found = [fit.method_for(truths[: start + 1]).amplitude for start in starts]
        assert np.mean(found) == pytest.approx(amplitude, rel=0.3)
    with pytest.raises(InputError, match="at least one earlier truth"):
        fit.method_for(truths[0])


def test_an_error_that_persists_gets_noise_that_grows():
    """The error is as the lead, and the variance of white noise is its integral, so the amplitude is as its root."""
    options = {"every_ett": 0.4, "length_ett": 1.6, "starts": 8, "members": 12, "physics": CALM}
    fit = track_amplitude(planted([0] * 12, drift=2e-5), MODES, WHITE, **options)
    np.testing.assert_allclose(fit.spread_over_error[-1], 1, atol=0.06)
    assert fit.law.amplitudes[-1] / fit.law.amplitudes[0] == pytest.approx(np.sqrt(7), rel=0.3)


@pytest.mark.parametrize(("begin", "end", "left_out"), [(2.5, 5.5, [3, 4, 5]), (-90, 91, range(6)), (50, 60, [])])
def test_held_out_modes_are_those_of_the_other_samples(begin, end, left_out):
    samples = np.random.default_rng(3).standard_normal((12, 2, 7, 7)).cumsum(axis=0)
    found = calibrate(samples, 0.1, 1.0).modes_without(begin, end)
    expected = calibrate(np.delete(samples, list(left_out), axis=0), 0.1, 1.0).modes
    for name in ("zeta", "eigenvalues", "correlation_times"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-10)


def test_a_hindcast_does_not_feel_the_samples_of_its_own_time():
    samples, truths = 1e-3 * np.random.default_rng(4).standard_normal((60, 2, 13, 13)), planted([1, 1])
    loud = samples.copy()
    loud[:3] *= 30

    def amplitude(displacements, held_out):
        measured = calibrate(displacements, 0.1, 1.0)
        options = {"every_ett": 0.4, "length_ett": 0.8, "physics": CALM, "calibration": measured if held_out else None}
        return track_amplitude(truths, measured.modes, WHITE, **options).law.amplitudes.mean()

    assert amplitude(loud, True) == pytest.approx(amplitude(samples, True), rel=1e-3)
    assert amplitude(loud, False) < 0.5 * amplitude(samples, False)
    with pytest.raises(InputError, match="that the modes came from"):
        track_amplitude(truths, MODES, WHITE, length_ett=1, calibration=calibrate(samples[..., :5, :5], 0.1, 1.0))


def test_a_campaign_gives_the_member_that_python_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = plan_of({"ensembles": [TRACKED], "calibration": {"hindcast": {"starts": 3}}})
    make(particle := Particle(plan, "tracked", plan.starts[0], 1))
    inputs = particle.inputs() | FitAmplitude(plan, "tracked").inputs()
    truths, noise = (
        truth.read_snapshots(inputs["history"][0].path, 0.4)[0],
        modes.read(inputs["calibration"][0].path, 0.9),
    )
    options = {
        "every_ett": 0.4,
        "length_ett": 1.2,
        "physics": Physics(forcing=truth.read_forcing(inputs["target"][0].path)),
    }
    measured = calibrate(*displacements.read_with_interval(inputs["samples"][0].path))
    method = replace(WHITE, deconvolve=True)
    fit = track_amplitude(truths, noise, method, calibration=measured, starts=3, members=3, **options)
    expected = forecast(truths[-1], noise, fit.method_for(truths), members=2, start_ett=plan.starts[0], **options)
    with xr.open_dataset(particle.path) as stored:
        assert np.array_equal(stored["streamfunction"], expected.streamfunction[1].astype("f4"))
    assert plan.span_steps(inputs["recent"][0].span)[1] == plan.span_steps(inputs["target"][0].span)[0]


def test_an_analysis_cannot_be_tracked():
    with pytest.raises(InputError, match="`tracked` needs the truth before each start"):
        plan_of({"ensembles": [TRACKED | {"start": "analysis"}]})
