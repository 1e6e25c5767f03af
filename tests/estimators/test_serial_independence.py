"""A series against its own past."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from formulas import assert_level, centre, rbf
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_kerneltests as kt
from sklearn_kerneltests._statistics.lagged import SerialHSIC


def squared_lag(rng, n=400, lag=3):
    noise = rng.normal(size=(n + lag, 1))
    return noise[lag:] + noise[:-lag] ** 2


def test_statistics_against_the_formula(rng):
    x = squared_lag(rng, 150)
    K = centre(rbf(x))
    expected = [(K[:-k, :-k] * K[k:, k:]).sum() / (150 - k) for k in range(1, 5)]
    test = kt.SerialIndependenceTest(4, kernel="rbf").fit(x)
    assert_allclose(test.statistics_, expected, rtol=0.02)


@pytest.mark.parametrize("n", [60, 9000])
def test_gaps_units_and_blocks_against_a_loop(n, rng):
    present, units = rng.random(n) < 0.8, rng.integers(3, size=n)
    features, lags = rng.normal(size=(3, present.sum())), np.array([1, 4])
    in_time = np.full((n, 3), np.nan)
    in_time[present] = features.T
    each = [in_time[units == unit] for unit in range(3)]
    each = [rows - np.nanmean(rows, axis=0) for rows in each]
    expected = []
    for k in lags:
        products = np.vstack([rows[:-k, :, None] * rows[k:, None] for rows in each])
        products = products[~np.isnan(products[:, 0, 0])]
        expected.append(np.square(products.sum(axis=0)).sum() / len(products))
    statistic = SerialHSIC(features, np.ones((1, 3, 3)), lags, present, units)
    orders = np.vstack([rng.permutation(present.sum()), np.arange(present.sum())])
    assert_allclose(statistic.at_orders(orders)[1, :, 0], expected)


def test_level_on_independent_rows_of_any_kind(rng):
    units = np.arange(40) // 10
    cases = [
        lambda: (rng.standard_cauchy(40), None),
        lambda: (rng.poisson(0.3, 40), None),
        lambda: (rng.choice(list("abc"), 40), None),
        lambda: (rng.normal(5 * units, 1 + units), units),
        lambda: (np.where(rng.random(40) < 0.2, np.nan, rng.random(40)), None),
    ]

    def rejects(x, groups):
        params = {"n_resamples": 19, "nan_policy": "omit", "random_state": rng}
        return kt.serial_independence_test(x, 3, groups=groups, **params).pvalue <= 0.05

    assert_level([sum(rejects(*case()) for _ in range(170)) for case in cases], 170)


def test_results_summary_and_plot(rng):
    months = pd.date_range("1990", periods=400, freq="MS")
    X = pd.DataFrame(squared_lag(rng), months, ["$error$"])
    test = kt.SerialIndependenceTest(random_state=0).fit(X)
    assert test.lags_.tolist() == list(range(1, 11))
    assert (test.best_lag_, test.step_) == (3, "month")
    assert test.pvalue_ == test.adjusted_pvalues_[2] < 1e-4
    assert test.statistic_ == test.statistics_.max() > test.threshold_
    assert (test.pvalues_ <= test.adjusted_pvalues_).all()
    assert 0.02 < test.effect_size_ < 0.5
    summary = pickle.loads(pickle.dumps(test)).summary()
    assert summary.lines["Verdict"].endswith("own past, most of all 3 months back.")
    assert summary.table["lag"] == test.lags_.tolist()
    assert test.score(X) > 4
    display = kt.LagDisplay.from_estimator(test)
    display.figure_.canvas.draw()
    assert "$error$ depends on its past, most at lag 3" in display.ax_.get_title()
    assert display.ax_.get_xlabel() == "lag, in months"
    plt.close("all")
    result = kt.serial_independence_test(X["$error$"], random_state=0)
    assert result == (test.statistic_, test.pvalue_)


def test_workers_change_nothing(rng):
    x = rng.normal(size=(80, 2))
    one, two = (
        kt.SerialIndependenceTest(n_jobs=k, random_state=0).fit(x) for k in (1, 2)
    )
    assert_array_equal(one.null_distribution_, two.null_distribution_)


def test_a_trend_and_a_constant():
    assert kt.serial_independence_test(np.arange(50.0)).pvalue < 0.01
    assert kt.serial_independence_test(np.ones(50)) == (0, 1)


def test_lags(rng):
    x = rng.normal(size=(12, 1))
    assert kt.SerialIndependenceTest().fit(x).lags_.tolist() == [1, 2, 3, 4, 5, 6]
    assert kt.SerialIndependenceTest([5, 2]).fit(x).lags_.tolist() == [2, 5]
    for lags, words in (0, "at least 1"), ([1, 7], "too long"), ([], "empty"):
        with pytest.raises(ValueError, match=words):
            kt.serial_independence_test(x, lags)
    with pytest.raises(ValueError, match="2 pairs of rows"):
        kt.serial_independence_test([1, np.nan, 2, np.nan] * 5, 1, nan_policy="omit")
    with pytest.raises(ValueError, match="Units of 3 sample"):
        kt.serial_independence_test(x, groups=np.arange(12) // 3)
