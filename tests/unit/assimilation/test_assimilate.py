"""The filters on the flow, through the public function."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from saltflow.assimilation import twin
from saltflow.assimilation.filter_model import FilterModel, stations_in
from saltflow.assimilation.localisation import Patches
from saltflow.compat import retired
from saltflow.ensemble.forecasting import Method
from saltflow.errors import InputError
from saltflow.geometry import grid
from saltflow.geometry.basin import Basin
from saltflow.model.physics import Physics
from support.twins import AMPLITUDE, small_twin

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.mark.parametrize("deconvolve", [True, False])
def test_the_operator_reads_an_analytic_flow_in_an_oblong_basin(deconvolve):
    def psi(x, y):
        return np.sin(3 * np.pi * x) * np.sin(4 * np.pi * y)

    flow = FilterModel(Basin(16, 0.5), 0.5, None, Method("none", "exact", deconvolve), Physics())
    truth = grid.zero_on_walls(psi(*grid.vertices(16, 0.5))) / (1 + 25 * np.pi**2 / 16**2)
    waves = flow.waves(flow.states_of(truth[None], np.random.default_rng(0)))
    x, y, variable = np.full(3, 0.41), np.full(3, 0.07), np.arange(3)
    u = -4 * np.pi * np.sin(3 * np.pi * 0.41) * np.cos(4 * np.pi * 0.07)
    v = 3 * np.pi * np.cos(3 * np.pi * 0.41) * np.sin(4 * np.pi * 0.07)
    np.testing.assert_allclose(
        stations_in(flow.basis, x, y, variable, 0.5).read(waves)[0], [u, v, psi(0.41, 0.07)], rtol=1e-9
    )
    np.testing.assert_allclose(flow.streamfunctions(waves)[0], truth, atol=1e-12)
    fine = psi(*grid.vertices(256, 0.5))
    np.testing.assert_allclose(twin.measure(fine, x, y, variable, Basin(256, 0.5)), [u, v, psi(0.41, 0.07)], rtol=2e-3)


def test_weights_that_vary_as_a_cubic_reach_each_cell_exactly():
    patches = Patches(np.zeros(1), np.zeros(1), 0.5, Basin(12, 0.5))
    x, y = np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 0.5, 4))
    anomalies = np.random.default_rng(0).normal(size=(2, 6 * 12 * 6 + 3))
    combined = patches.combine((x**3 + y * x).reshape(-1, 1, 1) * np.array([[0.0, 1], [0, 0]]), anomalies)
    x, y = np.meshgrid((np.arange(12) + 0.5) / 12, (np.arange(6) + 0.5) / 12)
    np.testing.assert_allclose(combined[0, :-3], np.repeat(x**3 + y * x, 6) * anomalies[1, :-3], atol=1e-12)
    np.testing.assert_array_equal(combined[:, -3:], anomalies[:, -3:])


@pytest.mark.parametrize(
    ("case", "keywords"),
    [({}, {}), ({"height": 0.75, "beta": 2.0}, {}), ({"noise": "white"}, {"noise": "white"}), ({}, {"noise": "none"})],
)
def test_both_filters_track_a_twin_from_a_climatological_start(case, keywords):
    experiment = small_twin(**case, cycles=50)  # long enough for the spread to settle
    free, _ = experiment.scores(experiment.assimilate(method="none", **keywords))
    error, spread = experiment.scores(experiment.assimilate(**keywords))
    assert error < 0.15 * free
    assert 0.6 < spread < 1.5
    assert experiment.scores(experiment.assimilate(experiment.first(14), "particle", 8, **keywords))[0] < 0.25 * free


def test_the_letkf_finds_a_flow_that_is_unlike_its_history():
    experiment = small_twin()
    unlike = replace(experiment, history=-experiment.history[:, ::-1, ::-1].swapaxes(1, 2))
    seen = experiment.first(10)
    with warnings.catch_warnings(action="ignore"):
        plain, _ = unlike.scores(unlike.assimilate(seen, nudging=False), skipped=5)
    assert unlike.scores(unlike.assimilate(seen), skipped=5)[0] < 0.5 * plain


def test_tempering_and_jitter_alone_track_a_truth_from_the_stochastic_model():
    """All start from the truth, so only the noise parts them from it, and only the filter can find that noise."""
    experiment = small_twin(noise="white").known_at_first("white")
    keywords = {"members": 16, "noise": "white", "amplitude": AMPLITUDE, "representation_std": 0.0, "nudging": False}
    free, _ = experiment.scores(experiment.assimilate(method="none", **keywords))
    analysis = experiment.assimilate(method="particle", moves=2, correlation=0.5, **keywords)
    error, spread = experiment.scores(analysis)
    assert error < 0.5 * free
    assert 0.4 < spread < 1.5
    assert analysis.diagnostics["stages"].max() > 1
    assert 0.05 < analysis.diagnostics["acceptance"].mean() < 0.95


@pytest.mark.parametrize("method", ["letkf", "particle"])
def test_an_analysis_depends_on_nothing_later_nor_on_order_or_threads(method):
    experiment = small_twin()
    longer = experiment.first(6)
    later = longer["time"] > 31.3
    longer.loc[later, ["x", "error_std"]] *= 0.99
    short = experiment.assimilate(experiment.first(4), method)
    long = experiment.assimilate(longer.sample(frac=1, random_state=1), method, threads=5)
    assert short.streamfunction.shape == (4, 12, 17, 17)
    np.testing.assert_array_equal(short.time_ett, [30, 30.4, 30.8, 31.2])
    np.testing.assert_array_equal(short.streamfunction, long.streamfunction[:4])


def test_rejected_and_withheld_rows_are_listed_and_change_nothing():
    experiment = small_twin()
    good = experiment.first(8)
    bad = good.iloc[-4:].assign(station="extra", x=[0.3, 0.4, 0.45, 7], value=[0.2, 1e300, np.nan, 0])
    aside = good[good["station"] == "S7"].assign(station="aside", value=lambda rows: rows["value"] + 1e-3)
    with pytest.warns(UserWarning, match="missing value: 1, outside the basin: 1, gross outlier: 2"):
        analysis = experiment.assimilate(pd.concat([good, bad, aside]), withhold=["aside"])
    assert list(analysis.rejected["fate"]) == ["gross outlier"] * 2 + ["missing value", "outside the basin"]
    assert (analysis.observations["fate"] == "withheld").sum() == len(aside)
    np.testing.assert_allclose(analysis.streamfunction, experiment.assimilate(good).streamfunction, atol=1e-13)


def test_stations_may_move_and_report_at_odd_times():
    experiment = small_twin()
    sparse = experiment.observations.sample(frac=0.6, random_state=2).query("not 33 < time < 35.5")
    late = sparse.sample(20, random_state=3).index
    sparse.loc[late, "time"] += 1e-3
    analysis = experiment.assimilate(sparse)
    np.testing.assert_allclose(analysis.time_ett, sparse.groupby(sparse["time"].round(1))["time"].max())
    last = retired.vertex_velocity(analysis.streamfunction[-1].mean(axis=0) - experiment.truths[-1])
    assert np.sqrt(np.square(last).mean()) < 4e-3


def test_the_alarm_sounds_when_the_flow_changes_and_not_before():
    experiment = small_twin()
    switched = experiment.first(18)
    switched.loc[switched["time"] > 34.9, "value"] *= -1
    with warnings.catch_warnings(record=True, action="always") as caught:
        analysis = experiment.assimilate(switched)
    assert analysis.time_ett[analysis.lost][0] == 35.2
    assert any("lost the flow" in str(warning.message) for warning in caught)


def test_errors_that_were_understated_are_found_from_the_innovations():
    experiment = small_twin()
    noisy = experiment.observations.copy()
    noisy["value"] += np.random.default_rng(5).normal(0, 0.006, len(noisy))
    found = experiment.assimilate(noisy).observations["representation_std"].tail(50).mean()
    assert found == pytest.approx(0.006, rel=0.3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "4dvar"}, "method must be one of"),
        ({"members": 1}, "members must be"),
        ({"relaxation": 1}, "below 1"),
        ({"window_ett": -1}, "window_ett must be"),
        ({"radius": 0.1}, "no keyword radius"),
        ({"withhold": ["nowhere"]}, "no such station"),
        ({"observations": "absent.csv"}, "cannot read the observations"),
        ({"observations": [1, 2]}, "a path or a pandas DataFrame"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        small_twin().assimilate(**keywords)
