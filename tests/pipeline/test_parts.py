"""Samples with missing values, column by column and with nan_policy="include"."""

import numpy as np
import pytest
from catalogue import quietly
from dated import hourly, most_alarms, with_gaps

from sklearn_kerneltests import (
    AggregatedTest,
    HSICTest,
    MMDTest,
    mmd,
    mmd_test,
    pool_samples,
)
from sklearn_kerneltests._pipeline.parts import run_inflation
from sklearn_kerneltests.exceptions import (
    KernelTestWarning,
    LowPowerWarning,
    SerialDependenceWarning,
)


def fitted(a, b, nan_policy="omit", kernel="adaptive", **params):
    test = MMDTest(kernel=kernel, nan_policy=nan_policy, random_state=0, **params)
    return test.fit(*pool_samples(a, b))


@pytest.mark.parametrize("stay", [0.2, 0.9])
def test_the_inflation_is_that_of_a_markov_chain(stay, rng):
    """Each row copies the last with the chance r, so rho(h) = r^h."""
    draws = rng.random(200_000) < 0.2
    last = np.maximum.accumulate(np.arange(200_000) * (rng.random(200_000) > stay))
    (found,) = run_inflation([draws[last][:, None]])
    assert found == pytest.approx((1 + stay) / (1 - stay), rel=0.1)


def test_a_mostly_empty_column_takes_no_rows_from_the_others(rng):
    a, b = rng.normal(size=(2000, 2)), rng.normal([0.4, 0], size=(300, 2))
    for sample in a, b:
        sample[np.arange(len(sample)) % 33 > 0, 1] = np.nan
    test = fitted(a, b)
    assert test.pvalue_ < 1e-3 and test.column_pvalues_[0] < 1e-3
    assert test.summary().lines["Rows"].startswith("2,300 (sample 0: 2,000")
    assert test.score(*pool_samples(a, b)) > 3


@quietly
@pytest.mark.parametrize("length", [1, 25])
def test_level_with_gaps(length, rng):
    def alarms():
        a, b = (with_gaps(rng, rng.normal(size=(150, 3)), length) for _ in "ab")
        return mmd_test(a, b, kernel="adaptive", nan_policy="include").pvalue <= 0.05

    assert sum(alarms() for _ in range(30)) <= most_alarms(30)


@pytest.mark.parametrize("kernel", ["rbf", "adaptive"])
@pytest.mark.parametrize("width", [1, 3])
def test_include_tests_the_share_of_missing_values(kernel, width, rng):
    a, b = rng.normal(size=(2, 300, width))
    b[rng.random(300) < 0.6, -1] = np.nan
    assert fitted(a, b, "omit", kernel).pvalue_ > 1e-3
    test = fitted(a, b, "include", kernel)
    assert test.pvalue_ < 0.01 and test.statistic_ > test.threshold_
    assert test.summary().table["change"][-1].startswith("missing 0% to ")
    assert test.effect_interval_[0] <= max(test.effect_size_, 0)
    if kernel == "adaptive":
        assert test.column_pvalues_[-1] < 0.01
    else:
        wrapped = AggregatedTest(MMDTest(nan_policy="include", random_state=0))
        assert wrapped.fit(*pool_samples(a, b)).pvalue_ < 0.01


def test_include_changes_nothing_where_nothing_is_missing(rng):
    a, b = rng.normal(size=(2, 100, 3))
    assert fitted(a, b, "include").pvalue_ == fitted(a, b, "raise").pvalue_


def test_one_outage_rejects_with_a_warning(rng):
    a, b = rng.normal(size=(2, 300, 2))
    a[rng.random(a.shape) < 0.02] = b[120:, 1] = np.nan
    with pytest.warns(SerialDependenceWarning, match="few runs"):
        assert fitted(a, b, "include").column_pvalues_[1] < 1e-6
    b[200:210, 1] = 0
    with pytest.warns(LowPowerWarning, match="few long runs"):
        fitted(a, b, "include", alpha=0.001)


@pytest.mark.parametrize("policy", ["omit", "include"])
def test_a_column_that_a_sample_lacks_is_named(policy, rng):
    a, b = rng.normal(size=(2, 200, 3))
    b += [1, np.nan, 0]
    with pytest.warns(KernelTestWarning, match="too few values of column 1"):
        test = fitted(a, b, policy)
    assert test.column_pvalues_[0] < 1e-3 and test.effect_size_ is None
    assert (test.column_pvalues_[1] < 1e-3) == (policy == "include")
    assert test.summary().table["change"][1] == "missing 0% to 100%"


@quietly
def test_gaps_beside_pairs_units_and_a_season(rng):
    a, b = (with_gaps(rng, rng.normal([0, shift], size=(300, 2))) for shift in (0, 1))
    assert fitted(a, b, "include", paired=True).column_pvalues_[1] < 1e-3
    units = np.arange(600).reshape(2, -1) // 6
    params = {"kernel": "adaptive", "nan_policy": "include", "random_state": 0}
    assert mmd_test(a, b, groups=units, **params).pvalue < 0.01
    rows = hourly(rng, 600).assign(y=0.0) + np.vstack([b, a])[:, ::-1]
    test = fitted(rows[:300], rows[300:], "include", season="day")
    assert test.column_pvalues_[0] < 1e-2 < test.column_pvalues_[1]


def test_only_tests_of_samples_take_include(rng):
    X = rng.normal(size=(30, 1))
    with pytest.raises(ValueError, match="must be one of .*; got 'include'"):
        HSICTest(nan_policy="include").fit(X, X)
    with pytest.raises(ValueError, match="must be one of .*; got 'include'"):
        mmd(X, X, nan_policy="include")
    with pytest.raises(ValueError, match="No column has 2 values in every sample"):
        fitted(X.repeat(2, 1) * [1, np.nan], X.repeat(2, 1) * [np.nan, 1])


@quietly
def test_the_verdict_is_at_alpha_if_hardly_a_row_is_complete(rng):
    X, y = rng.normal(size=(400, 8)), np.arange(400) % 2
    X[rng.random(X.shape) < 0.5] = np.nan
    X[:, 0] += 0.6 * y
    pvalue = MMDTest().fit(X, y).pvalue_
    test = MMDTest(alpha=2 * pvalue).fit(X, y)
    assert test.reject_ and test.summary().table["significant"][0]
