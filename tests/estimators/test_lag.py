"""The test at every lag."""

import numpy as np
import pytest
from catalogue import NULLS, fit, outcome, related
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_kerneltests as kt
from sklearn_kerneltests import datasets


@pytest.mark.parametrize("null", NULLS)
def test_lag_zero_is_the_plain_test(null, rng):
    for data in related(), (rng.normal(size=(250, 2)), rng.normal(size=250)):
        lag, plain = (
            fit(kt.LagHSICTest, *data, lags=0, null=null),
            fit(kt.HSICTest, *data, null=null),
        )
        assert_allclose(outcome(lag), outcome(plain), rtol=1e-8)


def test_a_positive_lag_means_that_x_leads(rng):
    x = rng.normal(size=400)
    y = np.roll(x, 4) ** 2 + np.roll(x, -2) / 2 + rng.normal(size=400) / 2
    test = kt.LagHSICTest().fit(x[:, None], y)
    assert test.best_lag_ == 4
    assert_array_equal(test.lags_, range(-10, 11))
    assert_array_equal(test.lags_[test.adjusted_pvalues_ < 0.01], [-2, 4])
    assert test.pvalue_ == test.adjusted_pvalues_.min()
    assert (test.pvalues_ <= test.adjusted_pvalues_).all()


@pytest.mark.parametrize("lags", [3, range(31), [9, -4, 1, 20], [5]])
def test_lag_pvalue_is_the_rank_of_the_window(lags, rng):
    X, y = rng.normal(size=(200, 1)), rng.normal(size=200)
    plain = kt.HSICTest().fit(X, y)
    shifts = np.append(plain.statistic_, plain.null_distribution_)
    test = kt.LagHSICTest(lags=lags, null=kt.Shift(tail=None), alpha=0.2).fit(X, y)
    windows = np.array([shifts[(c + test.lags_) % 200].max() for c in range(200)])
    assert test.pvalue_ == np.mean(windows >= windows[0])


def test_the_papers_lag_procedure_is_bonferroni():
    X = datasets.make_shared_volatility(300, random_state=0)
    null = kt.WildBootstrap("vb2", 20, tail="pareto")
    test = kt.LagHSICTest(null=null, random_state=0).fit(X[:, :1], X[:, 1])
    assert_allclose(test.adjusted_pvalues_, np.minimum(21 * test.pvalues_, 1))
