"""Series that drift."""

from functools import partial

import numpy as np
import pytest
from catalogue import ESTIMATORS, caught, each, fit
from formulas import at_least, at_most

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import (
    LowPowerWarning,
    NonStationarityWarning,
)


@pytest.mark.parametrize(
    ("test", "remedy"),
    [
        (partial(kt.hsic_test, prewhiten=False), "Leave prewhiten"),
        (kt.mmd_test, "differences"),
    ],
)
def test_prices_where_returns_were_meant(test, remedy):
    def count(a):
        runs = (
            make_autoregression(300, n_features=2, coefficient=a, random_state=s)
            for s in range(100)
        )
        each = (caught(lambda X=X: test(*X.T, n_resamples=20)) for X in runs)
        return sum(any(remedy in str(r.message) for r in found) for found in each)

    assert count(1) >= at_least(100, 0.8)
    assert count(0.8) <= at_most(100, 0.02)


@each(ESTIMATORS)
def test_every_estimator_sees_drift_in_the_values(make):
    *X, y = np.random.default_rng(0).normal(size=(3, 200))
    X, trend = np.transpose(X), 20 * np.linspace(0, 1, 200)
    plain = {} if make is kt.MMDTest else {"prewhiten": False}
    X, y = X + trend[:, None], y + trend
    records = caught(lambda: fit(make, X, y, n_resamples=39, **plain))
    # MMD does not reject, since its null takes the trend for autocorrelation.
    expected = [NonStationarityWarning] + [LowPowerWarning] * (make is kt.MMDTest)
    assert [record.category for record in records] == expected


@pytest.mark.parametrize("test", [kt.hsic_test, kt.granger_test])
def test_labels_that_drift(test, rng):
    levels = rng.normal(np.linspace(0, 6, 300), 0.7, (2, 300))
    x, y = np.array([*"abc"])[np.digitize(levels, [2, 4])]
    with pytest.warns(NonStationarityWarning, match="Labels cannot be prewhitened"):
        test(x, y)


def test_drift_is_seen_at_any_bandwidth(rng):
    x, y = rng.normal(np.linspace(0, 9, 200), size=(2, 200))
    with pytest.warns(NonStationarityWarning):
        kt.hsic_test(x, y, bandwidth=0.01, bandwidth_y=0.01, prewhiten=False)


def test_one_stationary_series_is_enough_for_independence(rng):
    x, trend = rng.normal(size=300), rng.normal(np.linspace(0, 20, 300))
    assert not caught(lambda: kt.hsic_test(x, trend))
    assert not caught(lambda: kt.hsic_test(trend, x))


@pytest.mark.parametrize("n", [300, 1000, 20_000])
def test_a_cycle_is_no_drift(n, rng):
    for period in range(2, 13):
        cycle, labels = np.arange(n) % period, rng.integers(period, size=n)
        assert not caught(lambda a=cycle, b=labels: kt.mmd_test(a, b, n_resamples=20))
