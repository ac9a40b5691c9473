import numpy as np
import pytest
import scipy.stats

from saltflow.products.bootstrap import LEAST_STARTS, Bootstrap, ratio

TRIALS = 1000  # each is a column, as a lead would be


def paired(random, shape):
    shared = random.lognormal(0, 0.4, shape)
    return 0.3 * shared * random.lognormal(0, 0.4, shape), shared


# The statistic, a draw of each start's values, and the statistic's true value.
CASES = {
    "normal": (np.asarray, lambda random, shape: [random.standard_normal(shape)], 0),
    "lognormal": (np.asarray, lambda random, shape: [random.lognormal(0, 0.7, shape)], np.exp(0.7**2 / 2)),
    "root of an exponential": (np.sqrt, lambda random, shape: [random.exponential(4, shape)], 2),
    "paired ratio": (ratio, paired, 0.3 * np.exp(0.4**2 / 2)),
    "share": (np.asarray, lambda random, shape: [random.binomial(9, 0.68, shape) / 9], 0.68),
}


@pytest.mark.parametrize("starts", [LEAST_STARTS, 10, 30])
@pytest.mark.parametrize("case", CASES)
def test_intervals_hold_their_level(case, starts):
    statistic, draw, true = CASES[case]
    low, high = Bootstrap(500, 1).estimate(statistic, *draw(np.random.default_rng(starts), (starts, TRIALS)))[1]
    assert 0.925 <= np.mean((low <= true) & (true <= high)) <= 0.99


def test_for_many_normal_starts_the_interval_is_students():
    values = np.random.default_rng(0).normal(5, 1, (200, 1))
    expected = scipy.stats.ttest_1samp(values[:, 0], 0).confidence_interval()
    np.testing.assert_allclose(Bootstrap(20_000, 1).estimate(np.asarray, values)[1][:, 0], expected, atol=0.01)


def test_comparisons_are_paired():
    values = np.random.default_rng(0).exponential(size=(40, 1))
    np.testing.assert_allclose(Bootstrap(100, 1).estimate(ratio, values, 4 * values)[1], 0.25, rtol=1e-5)


def test_too_few_starts_give_no_interval():
    value, interval = Bootstrap(100, 1).estimate(np.asarray, np.arange(LEAST_STARTS - 1.0)[:, None])
    assert value == (LEAST_STARTS - 2) / 2
    assert np.isnan(interval).all()
