"""The samplers, their p-values, and the rule behind null="auto"."""

import formulas as F
import numpy as np
import pytest
from catalogue import ESTIMATORS, each, fit, outcome, related
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sklearn_kerneltests as kt
from sklearn_kerneltests._nulls import SampledLaw, adjust
from sklearn_kerneltests.datasets import make_autoregression

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class BlockPermutation(kt.NullSampler):
    """A user's own sampler."""

    def __init__(self, block_length=10):
        self.block_length = block_length

    def draw(self, statistic, n_draws, rng):
        n = statistic.n_samples
        blocks = np.array_split(np.arange(n), n // self.block_length)

        def order():
            return np.concatenate([blocks[i] for i in rng.permutation(len(blocks))])

        moving = range(statistic.n_moving)
        return statistic.reordered([[order() for _ in moving] for _ in range(n_draws)])


@each(ESTIMATORS)
def test_a_sampler_from_outside(make):
    serial, parallel = (
        fit(make, *related(200), null=BlockPermutation(), n_jobs=n) for n in (1, 2)
    )
    assert_array_equal(outcome(serial), outcome(parallel))
    assert outcome(serial)[-1] < np.log(0.05)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s, k: np.ones(k + 1), "n_draws=5"),
        (lambda s, k: np.full(k, np.nan), "finite"),
        (lambda s, k: s.weighted(np.ones((k, 3))), "shape"),
        (lambda s, k: s.reordered(np.zeros((k, s.n_samples), int)), "once"),
    ],
)
def test_a_faulty_sampler(draw, message):
    class Faulty(kt.NullSampler):
        def draw(self, statistic, n_draws, rng):
            return draw(statistic, n_draws)

    with pytest.raises(ValueError, match=message):
        kt.HSICTest(null=Faulty(), n_resamples=5).fit(*related())


def test_rank_pvalues_and_the_refined_top_rank():
    draws = np.arange(1.0, 100)
    plain, refined = SampledLaw(draws), SampledLaw(draws, "exponential")
    for value, expected in [(0, 1), (95, 0.06), (95 * (1 + 1e-12), 0.06), (99, 0.02)]:
        assert plain.pvalue(value).value == refined.pvalue(value).value == expected
    assert plain.pvalue(200).value == 0.01
    lomax = (1 + 101 / (1.25 * np.arange(1, 50).sum())) ** -49
    assert_allclose(refined.pvalue(200).value, 0.01 * lomax)


def test_pareto_tail_recovers_a_known_one():
    law = stats.genpareto(0.2)
    fitted = SampledLaw(law.ppf((np.arange(20_000) + 0.5) / 20_000), "pareto")
    assert_allclose(fitted.pvalue(law.isf(1e-5)).value, 1e-5, rtol=0.1)
    assert_allclose(fitted.threshold(1e-4), law.isf(1e-4), rtol=0.02)


def test_corrections_agree_with_statsmodels(rng):
    from statsmodels.stats.multitest import multipletests

    pvalues = rng.random(15) ** 3
    for ours, theirs in [("holm", "holm"), ("fdr", "fdr_bh")]:
        assert_allclose(adjust(pvalues, ours), multipletests(pvalues, method=theirs)[1])


def test_rotation_agrees_with_its_own_draws(rng):
    a, b = rng.normal(size=(2, 60))
    test = kt.MMDTest(n_resamples=50_000, random_state=0).fit(
        *kt.pool_samples(a, b + 0.4)
    )
    share = np.mean(test.null_distribution_ >= test.statistic_)
    assert_allclose(test.pvalue_, share, rtol=0.1, atol=0.002)
    assert_allclose(
        np.mean(test.null_distribution_ > test.threshold_), 0.05, atol=0.006
    )


@pytest.mark.parametrize("variant", ["vb1", "vb2"])
def test_wild_draws_have_the_mean_of_their_process(variant, rng):
    x, y = make_autoregression(60, n_features=2, coefficient=0.8, random_state=rng).T
    covariance = np.exp(-np.abs(np.subtract.outer(range(60), range(60))) / 7)
    covariance = F.centre(covariance) if variant == "vb2" else covariance
    expected = F.total(F.centre(F.rbf(x)), F.centre(F.rbf(y)), covariance)
    test = kt.HSICTest(
        null=kt.WildBootstrap(variant, 7), n_resamples=20_000, random_state=0
    )
    draws = test.fit(x[:, None], y).null_distribution_
    assert abs(draws.mean() - expected) < 4 * stats.sem(draws)


def test_the_automatic_block_length_follows_the_memory():
    def typical(a):
        series = (
            make_autoregression(600, n_features=2, coefficient=a, random_state=s)
            for s in range(5)
        )
        fits = [
            kt.HSICTest(null="vb1", n_resamples=20).fit(X[:, :1], X[:, 1])
            for X in series
        ]
        return np.median([test.null_.block_length for test in fits])

    assert typical(0) < 5 < typical(0.7) < typical(0.95)


def test_shift_ranges():
    X, y = related(100)
    every = kt.HSICTest().fit(X, y).null_distribution_
    for null, part in [(kt.Shift(10, 40), every[9:40]), (kt.Shift(10), every[9:90])]:
        assert_array_equal(kt.HSICTest(null=null).fit(X, y).null_distribution_, part)


def test_paired_samples(rng):
    shared = make_autoregression(500, coefficient=0.5, random_state=rng)
    a, b = shared + 0.3 * rng.normal(size=(2, 500, 1))
    for null in ["auto", "permutation", "vb1", "vb2"]:
        assert (
            kt.mmd_test(a, b + 0.3, paired=True, null=null, random_state=0).pvalue
            < 0.02
        )
    with pytest.raises(ValueError, match="break the pairs"):
        kt.mmd_test(a, b, paired=True, null="shift")
    with pytest.raises(ValueError, match="one size"):
        kt.mmd_test(a, b[1:], paired=True)


T = np.arange(200)
SPIKES = np.isin(T, [40, 130]) * 1.0


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (np.sqrt(T), kt.Permutation),
        (-(T // 7), kt.Permutation),
        (np.repeat(["b", "c", "a", "d"], 50), kt.Permutation),
        (np.repeat([2, 0, 1, 5], 50), kt.Permutation),
        (T % 2, kt.Rotation),
        (T // 50 % 2, kt.Rotation),
        (np.sin(2 * np.pi * T / 12), kt.Rotation),
        (np.where(T == 150, 0.5, T % 3), kt.Rotation),
        (np.where(T > 120, T % 2, T % 3), kt.Shift),
        (np.repeat(np.cos(np.arange(25)), 8), kt.Shift),  # A chain that often stays.
        (SPIKES, kt.Shift),
    ],
)
def test_auto(y, expected, rng):
    x = rng.normal(size=(200, 1))
    assert type(kt.HSICTest().fit(x, y).null_) is expected
    assert type(kt.HSICTest().fit(y[:, None], x).null_) is expected
    alone = kt.hsic_test(y, x, random_state=0).pvalue
    assert_allclose(kt.hsic_scores(y[:, None], x)[1], alone, atol=0.05)
