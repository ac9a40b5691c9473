"""Filters for layers, channels and coasts."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import saltflow
from saltflow import Basin, Layers
from saltflow.assimilation import twin
from saltflow.assimilation.climate import climate_of
from saltflow.assimilation.cycling import Cycler
from saltflow.assimilation.filter_model import FilterModel
from saltflow.assimilation.settings import Filter
from saltflow.assimilation.team import on_threads
from saltflow.campaign.stages import observing
from saltflow.errors import InputError
from saltflow.observations.records import HEIGHT, Fate, Observations
from support.seas import sea_plan

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LAYERS, STILL = Layers((1, 3), (0, 60, 0)), saltflow.Physics(0.0, "0")
ISLAND = np.ones((8, 16), bool)
ISLAND[3:5, 6:9] = False
SEA = Basin(16, 0.5, True, ISLAND, LAYERS)


@cache
def flows(basin, count=40, patterns=5):
    """Mixtures of a few smooth flows, in which the deep layer follows the top."""
    random, plan = np.random.default_rng(0), basin.plan
    shortness = plan.waves.shortness
    shapes = plan.waves.on_vertices(
        random.normal(size=(patterns, *shortness.shape)) * np.exp(-((shortness / 0.3) ** 2))
    )
    psi = 1e-4 * np.tensordot(random.normal(size=(count, patterns)), shapes, 1)
    return basin.levelled(psi[:, None] * np.array([1, 0.4])[:, None, None] if basin.layers else psi)


def analysed(basin, seen, patterns=5, **keys):
    """The members' states before and after one analysis."""
    settings, history = Filter(members=12, noise="none", nudging=False, **keys), flows(basin, patterns=patterns)
    flow = FilterModel(basin, basin.height, None, settings.model_method(), STILL)
    with on_threads(flow, 1) as team:
        cycler = Cycler(settings, flow, climate_of(basin, history, 0.4, "helmholtz"), team)
        start = cycler.start(history)
        (cycle,) = cycler.run(start, seen)
    return [state.members.reshape(-1, *basin.corner_shape) for state in (start, cycle.state)]


def observed(x, y, variable, value, error_std, layer=0):
    return Observations(*np.broadcast_arrays(0.0, np.atleast_1d(x), y, variable, value, error_std, 0, layer))


def test_without_localisation_it_is_the_kalman_filter_with_an_unknown_datum():
    x, y = np.array([0.125, 0.25, 0.75, 0.875, 0.25]), np.array([0.125, 0.25, 0.375, 0.25, 0.25])
    variable, layer = np.array([HEIGHT] * 4 + [2]), np.array([0, 0, 0, 0, 1])
    errors, values = 2e-5 * np.array([1, 2, 1, 3, 1]), 2e-5 * np.array([1, -2, 3, 0, 1]) + 0.3 * (layer == 0)
    seen = observed(x, y, variable, values, errors, layer)
    before, after = map(SEA.solve, analysed(SEA, seen, half_width=1e6, relaxation=0.0, representation_std=0.0))
    read, fields = before[:, layer, (16 * y).astype(int), (16 * x).astype(int)], before.reshape(12, -1)
    joint, datum = np.cov(np.hstack([read, fields]).T), 0.3 * (layer == 0)
    gain = joint[5:, :5] @ np.linalg.inv(joint[:5, :5] + np.diag(errors**2) + np.outer(datum, datum) * 0.1)
    mean = fields.mean(axis=0) + gain @ (values - datum - read.mean(axis=0))
    np.testing.assert_allclose(after.mean(axis=0).ravel(), mean, atol=1e-5 * np.abs(mean).max())
    variance = np.diag(joint[5:, 5:] - gain @ joint[:5, 5:])
    np.testing.assert_allclose(after.var(axis=0, ddof=1).ravel(), variance, atol=1e-5 * variance.max())


def change(basin, x, y):
    before, after = analysed(basin, observed(x, y, 1, 5e-4, 1e-5), patterns=30, half_width=0.12)
    return np.abs(basin.velocity(basin.solve(after - before))).max(axis=(0, 1))


def test_an_observation_does_not_act_across_a_peninsula():
    wet = np.ones((32, 32), bool)
    wet[:26, 16] = False
    walled, open_sea = change(Basin(32, wet=wet), 0.46, 0.15), change(Basin(32, periodic=True), 0.46, 0.15)
    assert walled[:20, 17:].max() < 1e-9 * walled[:, :16].max()
    assert open_sea[:20, 17:].max() > 0.2 * open_sea.max()


def test_an_observation_acts_across_a_channels_join():
    moved = change(Basin(32, 0.5, periodic=True), 0.01, 0.25)
    assert moved[8, 29:32].max() > 0.2 * moved.max()
    assert moved[8, 13:19].max() < 0.01 * moved.max()


@pytest.mark.parametrize(
    "periodic, keys, expected",
    [(True, {}, 0.24), (False, {}, 0.6), (True, {"noise": "white"}, 0.6), (True, {"amplitude": 0.5}, 0.5)],
)
def test_correlated_noise_starts_weaker_round_a_channel(periodic, keys, expected):
    history = flows(basin := Basin(16, 0.5, periodic, layers=LAYERS))
    modes = saltflow.Modes(history[:2], np.ones(2), np.ones(2), 0.1)
    table = pd.DataFrame({"time": [0.0], "x": 0.3, "y": 0.2, "layer": 0, "u": 0.0})
    analysis = saltflow.assimilate(table, modes, history, members=4, basin=basin, physics=STILL, error_std=1e-4, **keys)
    assert analysis.diagnostics["amplitude"].tolist() == pytest.approx([expected])


def sea_level(truth, offset, apart_ett=0.0):
    x, y = twin.spread(30, 0.5, SEA.in_water)
    height = SEA.sample(SEA.deconvolve(truth)[:1], np.stack([x, y]))[0] + offset
    times = apart_ett * np.arange(30)
    return pd.concat(pd.DataFrame({"time": k + times, "x": x, "y": y, "height": height + k * offset}) for k in (0, 0.5))


def run(table, **keys):
    keys |= {"members": 10, "noise": "none", "basin": SEA, "physics": STILL, "error_std": 2e-6}
    return saltflow.assimilate(table, None, flows(SEA)[:-1], **keys)


@pytest.mark.parametrize(
    "keys, apart_ett", [({}, 0), ({"nudging": False}, 0), ({"nudging": False}, 0.003), ({"method": "particle"}, 0.003)]
)
def test_sea_level_corrects_both_layers_and_keeps_volumes_and_coasts(keys, apart_ett):
    truth = flows(SEA)[-1]
    psi = run(sea_level(truth, 0.0, apart_ett), **keys).streamfunction
    errors = [SEA.interior(SEA.velocity(each - truth)).std(axis=(0, 2)) for each in (psi[-1].mean(0), 0 * truth)]
    assert (errors[0] < 0.6 * errors[1]).all()
    SEA.checked("analysis", psi, *psi.shape[:2])
    lifted = psi[:, :, 0] - psi[:, :, 1]  # its integral over the wet triangles
    volume = lifted[..., :-1, :-1] + 2 * lifted[..., :-1, 1:] + 2 * lifted[..., 1:, :-1] + lifted[..., 1:, 1:]
    assert np.abs(volume[..., ISLAND].mean(axis=-1)).max() < 1e-10 * np.abs(psi).max()
    raised = run(sea_level(truth, 0.5, apart_ett), threads=2, **keys)
    np.testing.assert_allclose(raised.streamfunction, psi, atol=1e-6 * np.abs(psi).max())
    assert raised.rejected.empty


def test_a_wild_sea_level_moves_no_datum():
    table = sea_level(flows(SEA)[-1], 0.5).reset_index(drop=True)
    table.loc[40, "height"] = 99
    with pytest.warns(UserWarning, match="gross outlier: 1"):
        found = run(table).observations
    np.testing.assert_allclose(found["datum"], np.repeat([0.5, 0.75], 30), atol=1e-4)


def test_a_twin_keeps_off_land_and_reads_its_layers():
    fine = Basin(32, 0.5, True, np.kron(ISLAND, np.ones((2, 2), bool)), LAYERS)
    psi = flows(fine)[0]
    network = twin.Network(1, 7, 40, {"streamfunction": 0, "height": 0}, count=50, layers=[1], cells=8)
    seen = network.observe(psi, 0, 1.0, fine)
    assert np.bincount(seen.fate).tolist() == [100, 80]
    assert fine.in_water((seen.x, seen.y)).all() and fine.coarser(8).in_water((seen.x, seen.y)).all()
    np.testing.assert_array_equal(seen.layer, seen.variable != HEIGHT)
    both = fine.sample(psi, np.stack([seen.x, seen.y]))
    np.testing.assert_allclose(seen.value, np.where(seen.variable == HEIGHT, *both), atol=1e-15)


@pytest.mark.parametrize("periodic", [False, True])
def test_each_pass_is_flown_once_in_a_repeat(periodic):
    orbit = twin.Orbit(repeat_ett=1.0, passes=8, spacing=0.02, angle=30, frames_ett=0.1)
    places = [orbit.places(0.1 * frame, 0.5, periodic) for frame in range(20)]
    assert sum(each.size > 0 for each in places[:10]) == 8
    np.testing.assert_array_equal(np.hstack(places[:10]), np.hstack(places[10:]))
    whole = replace(orbit, frames_ett=5.0).places(3.0, 0.5, periodic)
    assert sorted(map(tuple, whole.T)) == sorted(map(tuple, np.hstack(places[:10]).T))
    np.testing.assert_allclose(np.diff(places[0])[:, -1], [0.01, 0.01 * 3**0.5])


def test_a_twins_keys_are_in_si_units_and_checked():
    def plan(**keys):
        return sea_plan({"assimilations": [{"name": "a", "cells": 16, "variables": ["height"]} | keys]})

    found = plan(station_count=20, height_error_std=0.02)
    settings = observing.twin_settings(found, "a")
    coriolis = 2 * 7.2921e-5 * np.sin(np.pi / 4)
    assert settings["error_std"]["height"] == pytest.approx(0.02 * 9.81 / coriolis * 345600 / 640e3**2, rel=1e-4)
    assert (twin.Network(**settings).rows(0, found.basin).fate == Fate.ASSIMILATED).sum() == 20
    for keys, said in [
        ({"stations": [[240e3, 160e3]]}, "lies on land"),
        ({"variables": ["u"], "layers": [2]}, "no layer 2"),
        ({"variables": ["u"], "tracks": {"repeat": "10 days"}}, "add height"),
        ({"tracks": {"repeat": "10 days", "spacing": 7}}, "it is in metres"),
    ]:
        with pytest.raises(InputError, match=said):
            plan(**keys)
