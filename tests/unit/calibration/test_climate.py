import numpy as np
import pytest

from saltflow.calibration.climate import fit_climate
from saltflow.geometry.basin import Basin
from saltflow.products import baselines

BASIN = Basin(16)


def autoregression(memory, count, seed):
    """About a mean that varies in y, with a standard deviation that varies in x."""
    random, (x, y) = np.random.default_rng(seed), BASIN.vertices
    anomalies = random.standard_normal((count, *BASIN.shape))
    for time in range(1, count):
        anomalies[time] = memory * anomalies[time - 1] + (1 - memory**2) ** 0.5 * anomalies[time]
    return 10 * y + (1 + x) * anomalies


def test_an_autoregression_gets_its_known_forecast():
    memories, (x, y) = np.array([0.8, 0.5]), BASIN.vertices
    series = np.stack([autoregression(memory, 1500, seed) for seed, memory in enumerate(memories)], axis=1)
    climate = fit_climate(BASIN, series[:1200], 0.5)
    mean, deviation = climate.forecast(np.stack([10 * y + 4] * 2), 1.0)
    expected = np.sqrt(1 - memories**4)
    np.testing.assert_allclose((mean - 10 * y).mean(axis=(1, 2)), 4 * memories**2, atol=0.04)
    np.testing.assert_allclose((deviation / (1 + x)).mean(axis=(1, 2)), expected, rtol=0.02)
    later = [series[first : first + 3].swapaxes(0, 1) for first in range(1200, 1490, 5)]
    misses = [baselines.misses(truth, [0, 0.5, 1.0], climate) for truth in later]
    crps, squared = (np.mean([each[f"damped_{part}"] for each in misses], axis=0) for part in ("crps", "squared"))
    assert not crps[:, 0].any()
    np.testing.assert_allclose((crps[:, 2] / (1 + x)).mean(axis=(1, 2)), expected / np.pi**0.5, rtol=0.02)
    np.testing.assert_allclose((squared[:, 2] / (1 + x) ** 2).mean(axis=(1, 2)), expected**2, rtol=0.04)


@pytest.mark.parametrize("lead", [3, 10, 30])
def test_a_short_record_gives_an_honest_spread_and_is_no_worse_than_persistence(lead):
    """45 frames calibrate a flow that remembers for 20. The last lead is past all that they can show."""
    records = [autoregression(0.95, 91, seed) for seed in range(6)]
    mean, deviation = np.stack([fit_climate(BASIN, each[:45], 1).forecast(each[45], lead) for each in records], axis=1)
    start, truth = (np.array(records)[:, time] for time in (45, 45 + lead))
    error = np.sqrt(np.mean((mean - truth) ** 2))
    assert 0.85 < np.sqrt(np.mean(deviation**2)) / error < 1.15
    assert error < 1.01 * np.sqrt(np.mean((start - truth) ** 2))


def test_two_frames_or_a_steady_flow_give_persistence():
    frames = autoregression(0.5, 2, 0)
    np.testing.assert_allclose(fit_climate(BASIN, frames, 1).forecast(frames[1], 3)[0], frames[1])
    mean, deviation = fit_climate(BASIN, np.ones((9, *BASIN.shape)), 1).forecast(np.ones(BASIN.shape), 20)
    assert (mean == 1).all()
    assert not deviation.any()
