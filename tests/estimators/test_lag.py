"""The test at every lag."""

import numpy as np
import pytest
from catalogue import NULLS, fit, outcome, related
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import sklearn_kerneltests as kt
from sklearn_kerneltests import datasets


@pytest.mark.parametrize("null", NULLS)
def test_lag_zero_is_the_plain_test(null, rng):
    for data in related(), (rng.normal(size=(250, 2)), rng.normal(size=250)):
        lag, plain = (
            fit(kt.LagHSICTest, *data, lags=0, null=null),
            fit(kt.HSICTest, *data, null=null),
        )
        # Under permutations, the two join a column's bandwidths in unlike ways.
        rtol = 0.15 if null == "permutation" else 2e-5
        assert_allclose(outcome(lag), outcome(plain), rtol=rtol)


def test_a_positive_lag_means_that_x_leads(rng):
    x = rng.normal(size=400)
    y = np.roll(x, 4) ** 2 + np.roll(x, -2) / 2 + rng.normal(size=400) / 2
    test = kt.LagHSICTest().fit(x[:, None], y)
    assert test.best_lag_ == 4
    assert_array_equal(test.lags_, range(-20, 21))
    assert_array_equal(test.lags_[test.adjusted_pvalues_ < 0.01], [-2, 4])
    assert test.pvalue_ == test.adjusted_pvalues_.min()
    assert (test.pvalues_ <= test.adjusted_pvalues_).all()


@pytest.mark.parametrize("lags", [2, range(3), [9, -4, -1, 20], [5]])
def test_lag_pvalue_is_the_rank_of_the_window(lags, rng):
    """These are too few on each side for a sum."""
    X, y = rng.normal(size=(200, 1)), rng.normal(size=200)
    plain = kt.HSICTest(kernel="rbf").fit(X, y)
    shifts = np.append(plain.statistic_, plain.null_distribution_)
    test = kt.LagHSICTest(lags=lags, null=kt.Shift(tail=None), alpha=0.2, kernel="rbf")
    test.fit(X, y)
    windows = np.array([shifts[(c + test.lags_) % 200].max() for c in range(200)])
    assert test.pvalue_ == np.mean(windows >= windows[0])


def test_the_papers_lag_procedure_is_bonferroni():
    X = datasets.make_shared_volatility(300, random_state=0)
    null = kt.WildBootstrap("vb2", 20, tail="pareto")
    test = kt.LagHSICTest(lags=10, null=null, kernel="rbf", random_state=0)
    test.fit(X[:, :1], X[:, 1])
    assert_allclose(test.adjusted_pvalues_, np.minimum(21 * test.pvalues_, 1))


def spread_over_lags(rng, n=400):
    x = rng.normal(size=n)
    return x[:, None], lfilter([0] + [0.1] * 10, 1, x) + rng.normal(size=n)


@pytest.mark.parametrize("options", [{}, {"kernel": "adaptive"}, {"null": "rotation"}])
def test_a_far_lag_is_found(options, rng):
    x = rng.normal(size=400)
    y = np.roll(x, 17) + rng.normal(size=400)
    test = kt.LagHSICTest(random_state=0, **options).fit(x[:, None], y)
    assert test.reject_ and test.best_lag_ == 17
    assert test.statistic_ > test.threshold_


def test_the_near_lags_have_most_of_alpha(rng):
    x = rng.normal(size=900)
    y = (np.roll(x, 3) + np.roll(x, 25)) / 7 + rng.normal(size=900)
    default, equal = (kt.LagHSICTest(lags=m).fit(x[:, None], y) for m in (None, 30))
    assert_array_equal(default.lags_, equal.lags_)
    assert default.adjusted_pvalues_[30 + 3] < equal.adjusted_pvalues_[30 + 3]
    assert default.adjusted_pvalues_[30 + 25] > equal.adjusted_pvalues_[30 + 25]


@pytest.mark.parametrize("kernel, runs", [("auto", 40), ("adaptive", 10)])
def test_a_link_over_many_lags_is_found_and_called_so(kernel, runs, rng):
    tests = [
        kt.LagHSICTest(kernel=kernel).fit(*spread_over_lags(rng)) for _ in range(runs)
    ]
    found = [test for test in tests if test.reject_]
    by_sum = [test for test in found if test.adjusted_pvalues_.min() > 0.05]
    assert len(found) >= runs / 2 and by_sum
    assert "spread over many lags" in " ".join(str(by_sum[0].summary()).split())


@pytest.mark.filterwarnings("ignore::sklearn_kerneltests.exceptions.KernelTestWarning")
@pytest.mark.parametrize("kind", ["independent", "autocorrelated", "flags", "gaps"])
def test_the_level_of_the_default_scan(kind, rng):
    rejections = 0
    for _ in range(150):
        rows = rng.normal(size=(2, 300))
        if kind == "flags":
            rows = (rows > 1.9) * 1.0
        elif kind != "independent":
            rows = lfilter([1], [1, -0.8], rows)
        if kind == "gaps":
            rows[rng.random(rows.shape) < 0.2] = np.nan
        test = kt.LagHSICTest(nan_policy="omit").fit(rows[:1].T, rows[1])
        rejections += test.reject_
    assert rejections <= 16  # Three standard errors over 5%.


@pytest.mark.parametrize("lags", [range(10**12), range(10**12, 0, -1), range(10**30)])
@pytest.mark.parametrize(
    "kind", [kt.LagHSICTest, kt.GrangerTest, kt.SerialIndependenceTest, kt.HSICSelector]
)
def test_an_endless_range_is_refused_unread(kind, lags, rng):
    with pytest.raises(ValueError, match="lag"):
        kind(lags=lags).fit(rng.normal(size=(50, 1)), rng.normal(size=50))
