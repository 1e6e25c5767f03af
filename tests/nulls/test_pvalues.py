"""Ranks, tails and corrections."""

import numpy as np
import pytest
from catalogue import NULLS, quietly
from numpy.testing import assert_allclose
from scipy import stats

import sklearn_kerneltests as kt
from sklearn_kerneltests._nulls.distributions import EmpiricalDistribution
from sklearn_kerneltests._nulls.multiple_testing import adjust


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("n", [200, 100_000])
def test_pvalues_are_never_zero(null, n, rng):
    x = rng.normal(size=(n, 1))
    test = kt.HSICTest(null=null, n_resamples=20, random_state=0).fit(x, x)
    assert 0 < test.pvalue_ < 0.05
    assert 1 < test.score(x, x) < np.inf


@quietly
def test_ties_survive_rounding():
    assert kt.mmd_test([0, 1] * 4, [1, 0] * 4, null="permutation").pvalue == 1


@quietly
def test_rank_pvalues_and_the_refined_top_rank():
    draws = np.arange(1.0, 100)
    plain, refined = (
        EmpiricalDistribution(draws),
        EmpiricalDistribution(draws, "exponential"),
    )
    for value, expected in [(0, 1), (95, 0.06), (95 * (1 + 1e-12), 0.06), (99, 0.02)]:
        assert plain.pvalue(value).value == refined.pvalue(value).value == expected
    assert plain.pvalue(200).value == 0.01
    lomax = (1 + 101 / (1.25 * np.arange(1, 50).sum())) ** -49
    assert_allclose(refined.pvalue(200).value, 0.01 * lomax)


@quietly
def test_pareto_tail_recovers_a_known_one():
    law = stats.genpareto(0.2)
    fitted = EmpiricalDistribution(
        law.ppf((np.arange(20_000) + 0.5) / 20_000), "pareto"
    )
    assert_allclose(fitted.pvalue(law.isf(1e-5)).value, 1e-5, rtol=0.1)
    assert_allclose(fitted.threshold(1e-4), law.isf(1e-4), rtol=0.02)


@quietly
def test_corrections_agree_with_statsmodels(rng):
    from statsmodels.stats.multitest import multipletests

    pvalues = rng.random(15) ** 3
    for ours, theirs in [("holm", "holm"), ("fdr", "fdr_bh")]:
        assert_allclose(adjust(pvalues, ours), multipletests(pvalues, method=theirs)[1])


def test_a_threshold_where_every_window_holds_the_largest_lag(rng):
    windows, shifts = 9 + rng.random(50), rng.random(30)
    null = EmpiricalDistribution(windows, "exponential", outside=shifts, n_top=20)
    assert null.pvalue(null.threshold(0.05)).value == pytest.approx(0.05)
