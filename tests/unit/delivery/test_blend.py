"""The blend, on a record whose anomalies are a first-order autoregression. Its best forecasts are known."""

from functools import cache

import numpy as np
import pytest

from saltflow import Basin, Layers
from saltflow.delivery.blend import Grids
from saltflow.delivery.fitting import fit_blend
from saltflow.delivery.scoring import FORECASTS, misses
from saltflow.delivery.trials import MEMBERS, Trial, firsts_of
from saltflow.files import blend as blend_file

MEMORY, LEADS, CALIBRATED = 0.8, 3, 60


def grids_of(name):
    wet = np.ones((24, 32), bool)
    wet[9:14, 11:18] = wet[:7, :5] = False
    fine = {
        "island": Basin(32, 0.75, wet=wet, layers=Layers([0.25, 0.75], [0, 48, 0]), shrink_land=True),
        "channel": Basin(32, 0.75, periodic=True),
        "region": Basin(32, 0.75, open_edges=["west", "east", "north"]),
    }[name]
    return Grids(fine, fine.coarser(12), "helmholtz")


def eddies(basin, random, count):
    """Flows of many scales that cross no coast."""
    return np.array([basin.nearest_streamfunction(each) for each in random.standard_normal((count, 2, *basin.shape))])


@cache
def record_of(name):
    basin, random = grids_of(name).fine, np.random.default_rng(1)
    kicks = eddies(basin, random, 121)
    anomalies = [kicks[0]]
    for kick in kicks[1:-1]:
        anomalies.append(MEMORY * anomalies[-1] + np.sqrt(1 - MEMORY**2) * kick)
    return 2 * kicks[-1] + np.array(anomalies)


@cache
def smoothed_record_of(name):
    return np.array([grids_of(name).coarsened(flow) for flow in record_of(name)])


def runs_of(name, first, leads, members, skilful):
    """A skilful model foresees all that its grid holds. The other follows the changes of another time."""
    record, random = smoothed_record_of(name), np.random.default_rng(first)
    followed = first if skilful else (first + 40) % 100
    later = record[followed : followed + leads + 1]
    one, other = record[random.integers(100, size=(2, members))]
    return record[first] + later - later[0] + 0.03 * np.einsum("t,m...->mt...", np.arange(leads + 1), one - other)


@cache
def blend_of(name, skilful, outputs=CALIBRATED, leads=LEADS, from_record=True):
    firsts = firsts_of(outputs, 16)
    trials = [Trial(k, runs_of(name, k, min(leads, outputs - k), MEMBERS, skilful)) for k in firsts]
    known = record_of(name)[: outputs + 1]
    return fit_blend(
        grids_of(name), known.__getitem__, 1, outputs, trials, np.arange(leads + 1.0), 6, from_record=from_record
    )


def scores_of(name, skilful, blend):
    """The rms errors by name, and the uncertainty, each `[lead, zone, ...]`, on later starts."""
    record, leads = record_of(name), len(blend.lead_ett) - 1
    outcomes = [
        list(misses(blend, blend.lead_ett, runs_of(name, k, leads, 6, skilful), record[k], record[k : k + leads + 1]))
        for k in range(CALIBRATED + 2, 110, 6)
    ]
    errors = np.sqrt(np.mean([[each.squared_errors for each in start] for start in outcomes], axis=0))
    uncertainty = np.sqrt(np.mean([[each.variance for each in start] for start in outcomes], axis=0))
    return dict(zip(FORECASTS, errors.swapaxes(0, 1), strict=True)), uncertainty


@pytest.mark.parametrize(("name", "skilful"), [("island", True), ("channel", False), ("region", True)])
def test_it_loses_to_no_rival_and_knows_its_error_in_each_zone_and_layer(name, skilful):
    errors, uncertainty = scores_of(name, skilful, blend_of(name, skilful))
    best = np.min([errors[rival] for rival in ("model", "statistical", "persistence")], axis=0)
    assert (errors["delivered"][1:, 0] <= 1.03 * best[1:, 0]).all()
    assert errors["delivered"][0].max() < 1e-12 * errors["delivered"][1].min()
    assert np.abs(np.log(uncertainty[1:] / errors["delivered"][1:])).max() < np.log(1.25)


def test_a_model_without_skill_gives_way_to_the_records_own_memory():
    weights = blend_of("channel", False).weights
    expected = MEMORY ** np.arange(1, LEADS + 1)
    assert weights[1:, 0].max() < 0.1
    np.testing.assert_allclose(weights[1:, 0] + weights[1:, 1], expected, atol=0.08)
    np.testing.assert_allclose(weights[1:, 2], expected, atol=0.08)


@pytest.mark.parametrize("name", ["island", "region"])
def test_members_cross_no_coast_and_change_smoothly_between_outputs(name):
    blend, runs = blend_of(name, True), runs_of(name, 70, 1, 5, True)
    leads = np.linspace(0, 1, 9)
    between = runs[:, :1] + np.einsum("t,m...->mt...", leads, runs[:, 1] - runs[:, 0])
    members = np.array(list(blend.members(leads, between, record_of(name)[70])))
    blend.basin.checked("members", members, 9, 5)
    steps = np.linalg.norm(np.diff(blend.basin.velocity(members), axis=0).reshape(8, -1), axis=1)
    assert steps.max() < 1.3 * steps.min()


def test_an_outlook_has_no_detail_and_admits_it_from_the_start():
    blend = blend_of("channel", False, from_record=False)
    errors, uncertainty = scores_of("channel", False, blend)
    assert not blend.weights[:, 2].any()
    np.testing.assert_allclose(uncertainty[0], errors["delivered"][0], rtol=0.2)


def test_too_short_a_record_falls_back_on_statistics_and_says_so():
    blend = blend_of("channel", False, outputs=3)
    assert not blend.weights[:, 0].any()
    assert "statistical forecast is delivered" in blend.warnings[0]
    assert (np.diff(blend.error[:, 0]) > 0).all()


def test_leads_that_no_trial_reaches_fade_to_the_mean_and_say_so(tmp_path):
    blend = blend_of("channel", False, outputs=9, leads=8)
    assert "Trial forecasts reach only" in blend.warnings[0]
    assert (np.diff(blend.weights[4:].sum(axis=1)) < 0).all()
    blend_file.write(tmp_path / "blend.nc", {"method": {"filter": "helmholtz", "start": "exact"}}, blend)
    read = blend_file.read(tmp_path / "blend.nc")
    runs, start = runs_of("channel", 70, 8, 6, False), record_of("channel")[70]
    np.testing.assert_array_equal(*(list(each.members(blend.lead_ett, runs, start)) for each in (blend, read)))
    assert read.warnings == blend.warnings
