from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from saltflow import InputError, Method, Physics, forecast, track_amplitude
from saltflow.campaign.stages.ensemble import FitAmplitude, Particle
from saltflow.compat import retired
from saltflow.ensemble.amplitude import TrackingLaw
from saltflow.files import modes, truth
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
    truths = planted([0.5] * 60 + [1.5] * 50)
    fit = track_amplitude(truths[:61], MODES, WHITE, every_ett=0.4, length_ett=0.4, starts=60, physics=CALM)
    for starts, amplitude in ((range(20, 60, 8), 0.5), (range(85, 111, 5), 1.5)):
        found = [fit.method_for(truths[: start + 1]).amplitude for start in starts]
        assert np.mean(found) == pytest.approx(amplitude, rel=0.3)
    with pytest.raises(InputError, match="at least one earlier frame"):
        fit.method_for(truths[0])


def test_a_steady_flow_keeps_its_fitted_amplitude():
    """It would not if a start measured the response with other random numbers than the calibration did."""
    truths = np.array([gentle_flow(12)] * 11)
    fit = track_amplitude(truths, MODES, WHITE, every_ett=5, length_ett=5, starts=1, physics=CALM)
    assert fit.method_for(truths).amplitude == pytest.approx(fit.law.amplitudes[0], rel=1e-9)


def test_a_flow_that_the_noise_spreads_more_gets_less_of_it():
    law = TrackingLaw(typical_error=2.0, every_ett=1.0, amplitudes=np.array([0.5]))
    usual, livelier, touchier = (np.tile(squares, (10, 1)) for squares in ([4.0, 1], [16.0, 4], [4.0, 4]))
    assert [law.applied(WHITE, errors).amplitude for errors in (usual, livelier, touchier)] == [0.5, 0.5, 0.25]


def test_an_error_that_persists_gets_noise_that_grows():
    """The error is as the lead, and the variance of white noise is its integral, so the amplitude is as its root."""
    options = {"every_ett": 0.4, "length_ett": 1.6, "starts": 8, "members": 12, "physics": CALM}
    fit = track_amplitude(planted([0] * 12, drift=2e-5), MODES, WHITE, **options)
    np.testing.assert_allclose(fit.spread_over_error[-1], 1, atol=0.06)
    assert fit.law.amplitudes[-1] / fit.law.amplitudes[0] == pytest.approx(np.sqrt(7), rel=0.3)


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
        "physics": Physics(forcing=retired.read_forcing(inputs["target"][0].path)),
    }
    fit = track_amplitude(truths, noise, replace(WHITE, deconvolve=True), starts=3, members=3, **options)
    expected = forecast(truths[-1], noise, fit.method_for(truths), members=2, start_ett=plan.starts[0], **options)
    with xr.open_dataset(particle.path) as stored:
        assert np.array_equal(stored["streamfunction"], expected.streamfunction[1].astype("f4"))
    assert (
        plan.span_steps(inputs["tracked"][0].inputs()["recent"][0].span)[1]
        == plan.span_steps(inputs["target"][0].span)[0]
    )


def test_an_analysis_cannot_be_tracked():
    with pytest.raises(InputError, match="`tracked` needs the record before each start"):
        plan_of({"ensembles": [TRACKED | {"start": "analysis"}]})
