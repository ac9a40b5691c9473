"""Observations that come apart in time, or densely in space."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import saltflow
from saltflow.assimilation.climate import climate_of
from saltflow.assimilation.cycling import Cycler
from saltflow.assimilation.filter_model import FilterModel
from saltflow.assimilation.localisation import Patches
from saltflow.assimilation.settings import Filter
from saltflow.assimilation.team import Runner, Task, on_threads
from saltflow.geometry import grid
from saltflow.geometry.basin import Basin
from saltflow.observations import windows
from saltflow.observations.records import Observations
from support.twins import small_twin, unfiltered

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def seen_at(times, x, y, variable=0, value=0.0, error_std=1.0):
    columns = np.broadcast_arrays(np.round(times, 6), x, y, variable, value, error_std, 0)
    given = Observations(*(column.flatten() for column in columns))
    return given[given.usable()]


def rounds(every, apart, drift=0.0):
    """Of 40 stations, 12 times."""
    x, y = np.random.default_rng(0).uniform(0.1, 0.8, (2, 40))
    times = 30 + every * np.arange(12)[:, None] + apart * np.arange(40)
    return seen_at(times, x + drift * (times - 30), y)


@pytest.mark.parametrize(
    ("seen", "window_ett", "sizes"),
    [
        (rounds(0.4, 7e-6), None, [40] * 12),
        (rounds(0.1, 7e-6), None, [40] * 12),
        (rounds(0.4, 0.01), None, [40] * 12),
        (rounds(0.1, 0.0025), None, [160] * 3),
        (rounds(1e-3, 0), None, [40] * 12),
        (rounds(0.05, 0, drift=0.3), None, [40] * 12),
        (rounds(0.1, 0), 0.3, [120] * 4),
        (rounds(0.4, 7e-6), 0, [1] * 480),
    ],
)
def test_windows_follow_the_rounds(seen, window_ett, sizes):
    assert np.unique(windows.analysis_times(seen, window_ett), return_counts=True)[1].tolist() == sizes


@pytest.mark.parametrize("seed", range(10))
def test_a_window_ends_at_its_last_row_and_later_rows_change_no_earlier_one(seed):
    random = np.random.default_rng(seed)
    seen = seen_at(np.cumsum(random.choice([0, 1e-5, 0.02, 0.3], 150)), *random.integers(0, 4, (2, 150)) / 3)
    whole = windows.analysis_times(seen)
    for rows in windows.slices(whole):
        assert whole[rows][0] == seen.time_ett[rows].max() < seen.time_ett[rows].min() + windows.WINDOW_ETT
    part = windows.analysis_times(seen.between(0, random.choice(seen.time_ett[50:])))
    closed = part < part[-1]
    np.testing.assert_array_equal(part[closed], whole[: closed.sum()])


def test_the_letkf_is_the_kalman_smoother_for_linear_waves():
    """Rossby waves too weak to carry themselves. The answer takes one observation at a time, each after its own run."""
    random, basin, (x, y) = np.random.default_rng(0), Basin(16), grid.vertices(16)
    shapes = [np.sin(np.pi * k * x) * np.sin(np.pi * m * y) for k in (1, 2, 3) for m in (1, 2)]
    history = grid.zero_on_walls(1e-9 * np.tensordot(random.normal(size=(20, 6)), shapes, 1))
    settings = Filter(members=8, noise="none", nudging=False, half_width=1e6, relaxation=0.0, representation_std=0.0)
    flow = FilterModel(basin, 1.0, None, settings.model_method(), saltflow.Physics(0.1, "0", beta=5))
    step = 1.28 / 16 / 2.5
    times = step * np.array([0, 4, 4, 28, 60, 72, 100])  # two legs
    seen = seen_at(
        times, *random.uniform(0.1, 0.9, (2, 7)), random.integers(0, 2, 7), 4e-9 * random.normal(size=7), 3e-9
    )
    with on_threads(flow, 1) as team:
        cycler = Cycler(settings, flow, climate_of(basin, history, 0.4, "helmholtz"), team)
        start = cycler.start(history)
        (cycle,) = cycler.run(start, seen, np.full(7, seen.time_ett[-1]))

    def run(time):
        normals = np.zeros((round(time / step), 0, 0))
        return np.array([Runner(flow)(Task(each, normals, 0, 0, time)) if time else each for each in start.members])

    stations = flow.reading(seen)
    own = np.transpose([stations.read(flow.waves(run(time)))[:, k] for k, time in enumerate(seen.time_ett)])
    joint = np.hstack([own, run(times[-1])[:, ::40]])
    mean, covariance = joint.mean(axis=0), np.cov(joint.T)
    for k, value in enumerate(seen.value):
        gain = covariance[:, k] / (covariance[k, k] + 3e-9**2)
        mean, covariance = mean + gain * (value - mean[k]), covariance - np.outer(gain, covariance[k])

    def agree(ours, theirs):
        np.testing.assert_allclose(ours, theirs, atol=1e-7 * np.abs(theirs).max())

    agree(cycle.state.members[:, ::40].mean(axis=0), mean[7:])
    agree(np.cov(cycle.state.members[:, ::40].T), covariance[7:, 7:])
    agree(cycle.by_observation["analysis"], mean[:7])
    agree(cycle.by_observation["analysis_spread"], np.sqrt(np.diag(covariance)[:7]))
    assert np.abs(stations.read(flow.waves(run(times[-1]))) - own).max() > 0.5 * np.abs(own).max()


def test_lags_take_the_weights_of_their_own_places():
    x, y = np.array([0.0, 0.31, 1.0]), np.array([0.5, 0.07, 0.2])
    patches = Patches(x, y, 0.5, Basin(12, 0.5), (x, y))
    east, north = np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 0.5, 4))
    combined = patches.combine((east**3 + north * east).reshape(-1, 1, 1), np.ones((1, 6 * 12 * 6 + 3)))
    np.testing.assert_allclose(combined[0, -3:], x**3 + y * x, atol=1e-12)


def sampled(experiment, x, y, offsets, count):
    """The truth, taken as linear between its frames, at these shares of each interval before a frame."""
    random, tables = np.random.default_rng(2), []
    read = np.array([np.concatenate(unfiltered(truth, x, y)) for truth in experiment.truths[:count]])
    back = np.tile(offsets, 2)
    for index in range(count):
        value = read[index] + back * (read[max(index - 1, 0)] - read[index]) + random.normal(0, 0.002, len(back))
        rows = {"time": 30 + 0.4 * (index - back), "x": np.tile(x, 2), "y": np.tile(y, 2), "value": value}
        tables.append(pd.DataFrame(rows | {"variable": np.repeat(["u", "v"], len(x)), "error_std": 0.002}))
    return pd.concat(tables, ignore_index=True)


@pytest.mark.parametrize("method", ["letkf", "particle", "none"])
def test_stations_that_report_in_turn_serve_as_well_as_together(method):
    experiment, (x, y) = small_twin(), np.random.default_rng(1).uniform(0.1, 0.9, (2, 25))
    tables = [sampled(experiment, x, y, share * np.arange(25) / 25, 10) for share in (0, 1)]
    runs = [[experiment.assimilate(table, method, 8, seed=seed) for table in tables] for seed in (1, 2, 3)]
    errors = np.mean([[experiment.scores(each, 5)[0] for each in pair] for pair in runs], axis=0)
    assert errors[1] < 1.3 * errors[0], errors
    together, in_turn = runs[0]
    np.testing.assert_array_equal(in_turn.time_ett, together.time_ett)
    rows = in_turn.observations
    np.testing.assert_allclose(rows["time_ett"], tables[1]["time"])
    np.testing.assert_allclose(rows["analysis_ett"], tables[0]["time"])
    shorter = experiment.assimilate(tables[1][:170], method, 8, threads=2)
    np.testing.assert_array_equal(shorter.streamfunction[:3], in_turn.streamfunction[:3])


def test_a_cells_mean_has_the_error_of_its_parts():
    random = np.random.default_rng(0)
    rows = seen_at(0.0, random.uniform(0, 0.5, 200), random.uniform(0, 0.25, 200), 0, 0.0, random.uniform(1, 3, 200))
    missed = random.uniform(1, 2, 200)
    means = windows.by_cell(rows, np.square(rows.error_std) + np.square(missed), 4, 0.75)
    shared = random.normal(size=(20000, 2))[:, (rows.x > 0.25).astype(int)]
    own = random.normal(size=(2, 20000, 200))
    errors = rows.error_std * own[0] + missed * (0.3**0.5 * shared + 0.7**0.5 * own[1])
    np.testing.assert_allclose(means.of(errors).var(axis=0), means.variances, rtol=0.04)
    assert windows.is_dense(rows, 4, 0.75)
    assert not windows.is_dense(rows, 64, 0.75)
    assert not windows.is_dense(replace(rows, fate=np.arange(200) % 4), 4, 0.75)


@pytest.mark.parametrize("method", ["letkf", "particle"])
def test_a_radar_is_averaged_and_each_row_keeps_its_fate(method):
    experiment = small_twin()
    x, y = (each.ravel() for each in np.meshgrid(*[(np.arange(48) + 0.5) / 48] * 2))
    table = sampled(experiment, x, y, 0 * x, 4)
    table.loc[len(table) - 9, "value"] = 5
    with pytest.warns(UserWarning, match="gross outlier: 1"):
        analysis = experiment.assimilate(table, method, 8)
    assert (analysis.observations["fate"] == "assimilated").sum() == len(table) - 1
    moorings = experiment.assimilate(experiment.first(4), method, 8)
    assert experiment.scores(analysis, 2)[0] < 0.6 * experiment.scores(moorings, 2)[0]


def test_depth_and_flags_are_used_and_rejected_rows_are_shown_as_written(tmp_path):
    (path := tmp_path / "profiles.csv").write_text(
        "time,x,y,depth,u,u_qc\n30.0,0.5,0.5,10,0.01,1\n30.0,0.5,0.5,90,0.02,1\n"
        "30.00,0.250,0.5,10,1.0e-2,4\n30.0,0.75,0.5,10,0.03,3\n"
    )
    with pytest.warns(UserWarning, match="quality flag: 1"):
        analysis = small_twin().assimilate(path, error_std=0.002, depth=10, flags=["good", "suspect"])
    assert analysis.observations["value"].tolist() == [0.01, 0.01, 0.03]
    (row,) = analysis.rejected.itertuples()
    assert (row.place, row.fate, row.x) == ("profiles.csv, line 4", "quality flag", 0.25)
    assert (row.written_time, row.written_x, row.written_value) == ("30.00", "0.250", "1.0e-2")
    assert "u_qc" in row.detail
