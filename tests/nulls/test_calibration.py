"""Small seeded versions of the benchmarks. Every bound is a binomial quantile."""

import numpy as np
import pytest
from formulas import assert_level, at_least, at_most

import sklearn_kerneltests as kt
from sklearn_kerneltests import datasets

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def series(seed, a, d=2, n=150):
    return datasets.make_autoregression(
        n, n_features=d, coefficient=a, random_state=seed
    )


def rejections(test, runs, data):
    return sum(test.fit(*data(seed)).reject_ for seed in range(runs))


def pair(X):
    return X[:, :1], X[:, 1]


def pairs(a):
    return lambda seed: pair(series(seed, a))


def samples(a):
    return lambda seed: kt.pool_samples(*series(seed, a).T)


def tiny_group(size, a):
    return lambda seed: kt.pool_samples(
        series(seed, a, 1, 500), series(seed + 99_999, a, 1, size)
    )


def group_that_may_miss_every_event(size):
    return lambda seed: kt.pool_samples(*np.split(series(seed, 0, 1, 400) > 2, [size]))


def two_tied_and_one_free(seed):
    x, noise, z = series(seed, 0.8, 3).T
    return (np.column_stack([x, x + noise / 2, z]),)


def three_free(seed):
    return (series(seed, 0.8, 3),)


MMD = kt.MMDTest(n_resamples=199, random_state=0)
# The runs of each case, and the cases: a test, and its data for a seed.
POOLS = {
    "independence": (
        170,
        [
            (test, pairs(a))
            for test in (
                kt.HSICTest(),
                kt.LagHSICTest(),
                kt.AggregatedTest(kt.HSICTest()),
            )
            for a in (0, 0.9)
        ],
    ),
    "samples": (
        250,
        [
            (test, samples(a))
            for test in (MMD, kt.AggregatedTest(MMD))
            for a in (0, 0.9)
        ],
    ),
    "small samples": (
        200,
        [(MMD, tiny_group(*case)) for case in [(2, 0), (7, 0), (7, 0.9)]]
        + [(MMD, group_that_may_miss_every_event(size)) for size in (20, 60)],
    ),
    "several variables": (
        250,
        [
            (kt.LancasterTest(), two_tied_and_one_free),
            (kt.ThreeWayHSICTest(), two_tied_and_one_free),
            (kt.JointIndependenceTest(n_resamples=39, random_state=0), three_free),
            (kt.DependenceGraph(), three_free),
        ],
    ),
}


@pytest.mark.parametrize("pool", POOLS)
def test_level(pool):
    runs, cases = POOLS[pool]
    counts = [
        sum(test.fit(*data(k * runs + run)).reject_ for run in range(runs))
        for k, (test, data) in enumerate(cases)  # No two cases share their data.
    ]
    assert_level(counts, runs)


def test_permutation_is_exact_for_independent_rows_only():
    test = kt.HSICTest(null="permutation", n_resamples=39)
    counts = [
        sum(
            test.set_params(random_state=s).fit(*pair(series(s, a, n=80))).reject_
            for s in range(200)
        )
        for a in (0, 0.9)
    ]
    assert at_least(200, 0.05) <= counts[0] <= at_most(200, 0.05) < counts[1] / 3


@pytest.mark.parametrize(
    ("test", "process"),
    [
        (kt.LagHSICTest(), datasets.make_shared_volatility),
        (kt.AggregatedTest(kt.HSICTest()), datasets.make_extinct_gaussian),
    ],
)
def test_power(test, process):
    assert rejections(
        test, 60, lambda s: pair(process(300, random_state=s))
    ) >= at_least(60, 0.85)


def test_the_automatic_block_keeps_power_on_few_rows():
    def data(seed):
        x, noise = series(seed, 0, n=50).T
        return x[:, None], x + noise

    def count(block_length):
        null = kt.WildBootstrap("vb1", block_length)
        return rejections(
            kt.HSICTest(null=null, n_resamples=199, random_state=0), 60, data
        )

    assert count("auto") >= at_least(60, 0.8)
    assert count(20) <= at_most(60, 0.05)


@pytest.mark.parametrize("kind", ["normal", "binary", "rare"])
def test_far_tail(kind, rng):
    def sample(*shape):
        share = {"binary": 0.5, "rare": 0.05}.get(kind)
        return rng.random(shape) < share if share else rng.normal(size=shape)

    pvalues = np.concatenate(
        [kt.hsic_scores(sample(40, 200), sample(40))[1] for _ in range(25)]
    )
    assert np.sum(pvalues <= 1e-3) <= at_most(len(pvalues), 1e-3)
    assert np.sum(pvalues <= 1e-4) <= at_most(len(pvalues), 2e-4)
