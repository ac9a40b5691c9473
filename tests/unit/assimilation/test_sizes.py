"""What keeps an analysis cheap gives the plain way's answer, and too large an analysis is refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import sqrtm
from scipy.sparse import csr_array

import saltflow
from saltflow import Basin, InputError, Layers
from saltflow.assimilation import batches, letkf, twin
from saltflow.assimilation.climate import climate_of
from saltflow.assimilation.cycling import Cycler
from saltflow.assimilation.filter_model import FilterModel
from saltflow.assimilation.localisation import detours_from, tapers_between
from saltflow.assimilation.settings import Filter
from saltflow.observations.records import Observations
from support.fields import random_basin, rough_in

SEEDS = st.integers(0, 999)
BASINS = st.builds(random_basin, SEEDS, st.booleans(), st.sampled_from([0, 0.03, 0.2]), st.integers(0, 3))
PENINSULA = ~np.pad(np.ones((5, 1), bool), [(0, 3), (6, 9)])


@given(SEEDS, st.integers(2, 9), st.integers(1, 20))
def test_changes_are_the_papers_transforms(seed, members, count):
    random = np.random.default_rng(seed)
    predicted, values = random.normal(size=(members, count)), random.normal(size=count)
    variances = random.uniform(0.1, 2, count)
    tapers = random.random((12, count)) * (random.random((12, count)) < np.linspace(0, 1, 12)[:, None])
    found = letkf.changes(predicted, values, variances, csr_array(tapers), 0.3)
    anomalies, same = predicted - predicted.mean(axis=0), np.eye(members)
    for taper, (onto, back) in zip(tapers, found, strict=True):
        weighted = anomalies * taper / variances
        covariance = np.linalg.inv((members - 1) * same + weighted @ anomalies.T)
        shift = covariance @ weighted @ (values - predicted.mean(axis=0))
        expected = 0.3 * same + 0.7 * sqrtm((members - 1) * covariance) + shift
        np.testing.assert_allclose(same + (onto @ back).T, expected, atol=1e-12)


def test_changes_do_not_depend_on_how_many_domains_are_taken_at_once(monkeypatch):
    random = np.random.default_rng(0)
    problem = random.normal(size=(4, 9)), random.normal(size=9), np.ones(9), csr_array(random.random((301, 9))), 0.0
    whole = [onto @ back for onto, back in letkf.changes(*problem)]
    monkeypatch.setattr(letkf, "_VALUES_IN_CACHE", 100)
    np.testing.assert_allclose([onto @ back for onto, back in letkf.changes(*problem)], whole, atol=1e-14)


@given(BASINS, st.sampled_from([0.04, 0.15, 2.0]))
def test_tapers_of_near_pairs_are_those_of_all_pairs(basin, half_width):
    random = np.random.default_rng(0)
    nodes, places = (twin.scattered(count, basin.height, basin.in_water, random) for count in (12, 60))
    found = tapers_between(basin, nodes, places, half_width, detours_from(basin, nodes, 2 * half_width))
    distances = np.sqrt(basin.squared_distance(nodes[:, :, None], places))
    np.testing.assert_allclose(found.toarray(), letkf.gaspari_cohn(distances, half_width), atol=1e-12)


@given(BASINS, st.sampled_from(["helmholtz", "box"]))
def test_a_whole_ensemble_is_smoothed_back(basin, kind):
    psi = rough_in(basin, count=(11,))
    np.testing.assert_allclose(basin.reconvolve(basin.deconvolve(psi, kind), kind), basin.levelled(psi), atol=1e-12)


@pytest.mark.parametrize("deconvolve", [True, False])
@pytest.mark.parametrize("shape", [{"periodic": True}, {"wet": PENINSULA}, {"wet": PENINSULA, "open_edges": ["west"]}])
def test_the_analysis_that_is_reported_is_that_of_the_state(shape, deconvolve):
    basin, random = Basin(16, 0.5, layers=Layers((1, 3), (0, 60, 0)), **shape), np.random.default_rng(0)
    history = 1e-4 * basin.waves.on_vertices(random.normal(size=(15, 2, *basin.waves.shortness.shape)))
    settings = Filter(members=6, noise="none", nudging=False, deconvolve=deconvolve)
    flow = FilterModel(basin, 0.5, None, settings.model_method(), saltflow.Physics())
    cycler = Cycler(settings, flow, climate_of(basin, history, 0.4, "helmholtz"), team=None)
    start, (x, y) = cycler.start(history), twin.spread(12, 0.5, basin.in_water)
    (cycle,) = cycler.run(start, Observations(*np.broadcast_arrays(0.0, x, y, 2, 1e-4, 1e-5, 0, 0)))
    before, after = (basin.solve(each.members.reshape(-1, *basin.corner_shape)) for each in (start, cycle.state))
    assert np.abs(after - before).max() > 1e-5
    np.testing.assert_allclose(cycle.streamfunction, basin.reconvolve(after) if deconvolve else after, atol=1e-15)


def test_too_many_values_in_one_analysis_are_refused_unless_they_are_averaged(monkeypatch):
    monkeypatch.setattr(batches, "MOST_VALUES", 100)
    x, y = np.random.default_rng(0).uniform(0.3, 0.7, (2, 150))
    table = pd.DataFrame({"time": np.repeat([0.0, 0.5], [20, 130]), "x": x, "y": y, "u": 0.0, "error_std": 1.0})
    problem = table, None, 1e-4 * rough_in(Basin(8), count=(6,))
    with pytest.raises(InputError, match=r"at 0\.5 ett would take 130 values, and the limit is 100"):
        saltflow.assimilate(*problem, members=3, noise="none", average=False)
    assert len(saltflow.assimilate(*problem, members=3, noise="none").time_ett) == 2
