"""Trials, and a true forecast's edges and wind, know nothing of their own future."""

import numpy as np
import pytest

from saltflow import Basin, Boundary, Method, Physics, Solver
from saltflow.calibration import budget
from saltflow.delivery.trials import forcing_changes, run_trials
from saltflow.ensemble.forecasting import Forecaster
from saltflow.ensemble.noise import Identity
from saltflow.ensemble.outside import Foresight
from saltflow.model.physics import ETT

REGION, GAP = Basin(8, open_edges=["west", "east", "south", "north"]), 0.1


def autoregression(memory, count, *shape, seed=1):
    kicks = np.random.default_rng(seed).standard_normal((count, *shape))
    for index in range(1, count):
        kicks[index] = memory * kicks[index - 1] + np.sqrt(1 - memory**2) * kicks[index]
    return kicks


def boundary_of(count=241):
    """Edges that forget a tenth in each frame, about 3; and a wind that forgets half, about -2."""
    values, wind = 3 + autoregression(0.9, count, 2, 32), autoregression(0.5, count, 82) - 2
    return Boundary(REGION, GAP * np.arange(count), values, wind)


def members_of(foresight, given, count=200):
    past = given.until(20.0)
    runs = [foresight.boundary(given, past, Identity(1, 22.0, member), 1.0) for member in range(count)]
    runs = [run.on(GAP * np.arange(11)) for run in runs]
    return np.array([run.values for run in runs]), np.array([run.wind for run in runs])


def test_edges_and_wind_relax_as_their_past_did_and_members_spread_by_what_is_unknown():
    given = boundary_of()
    starts = given.values[220] - 3, given.wind[220] + 2
    for members, start, mean, memory in zip(
        members_of(Foresight("relaxed"), given), starts, (3, -2), (0.9, 0.5), strict=True
    ):
        left = memory ** np.arange(11)
        anomalies = (members.mean(axis=0) - mean).reshape(11, -1)
        np.testing.assert_allclose(anomalies @ start.ravel() / np.square(start).sum(), left, atol=0.15)
        np.testing.assert_allclose(members.var(axis=0).reshape(11, -1).mean(axis=1), 1 - left**2, atol=0.15)


@pytest.mark.parametrize(("known_ett", "frames"), [((0, 0), (1, 1)), ((0, 0.5), (1, 6)), ((0.3, 1), (4, 11))])
def test_they_follow_the_files_as_far_as_is_known_and_no_further(known_ett, frames):
    given, other = boundary_of(), boundary_of()
    other.values[220 + frames[0] :] += 5
    other.wind[220 + frames[1] :] += 5
    ours, theirs = (members_of(Foresight("relaxed", known_ett), each, 1) for each in (given, other))
    for own, alike, files, count in zip(ours, theirs, (given.values, given.wind), frames, strict=True):
        np.testing.assert_allclose(own, alike, atol=1e-6)
        np.testing.assert_allclose(own[0, :count], files[220 : 220 + count], atol=1e-6)


def test_a_trial_is_the_same_whatever_follows_its_start():
    basin, times = Basin(12), GAP * np.arange(13)
    method = Method(noise="none", start="exact")

    def trial_in(seed):
        kicks = np.concatenate([autoregression(0.9, 13, 2, 13, 13)[:7], autoregression(0.9, 6, 2, 13, 13, seed=seed)])
        flows = np.array([0.1 * basin.nearest_streamfunction(each) for each in kicks])
        pairs = [(*flows[k : k + 2], GAP * ETT) for k in range(12)]
        physics = budget.fit(lambda _: pairs, basin, Physics(), ["forcing"], terms_of=Basin.model_budget).physics
        model = Forecaster(Solver.of(basin, physics), 0.5, method, None, flows)
        changes = forcing_changes(model, physics, times, times[[3, 6]], None)
        trials = run_trials(
            model, lambda _: method, lambda k, _: flows[k], [3, 6], changes, None, Foresight(), GAP, [3, 3], 1
        )
        return physics.forcing, list(trials)[1].runs

    (forcing, runs), (other_forcing, other_runs) = trial_in(2), trial_in(3)
    assert np.abs(forcing - other_forcing).max() > 0.1 * np.abs(forcing).max()
    np.testing.assert_allclose(runs, other_runs, atol=1e-6 * np.abs(runs).max())
