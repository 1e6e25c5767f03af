"""``n_effective_``."""

import numpy as np
import pytest
from catalogue import TESTS, arguments, each, quietly
from numpy.testing import assert_allclose

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression


def of_values(make, **params):
    is_mmd = isinstance(make(), kt.MMDTest)
    return make(random_state=0, **params, **({} if is_mmd else {"prewhiten": False}))


def paired(**params):
    return kt.MMDTest(paired=True, **params)


def central(**params):
    return kt.JointIndependenceTest(measure="lancaster", **params)


@quietly
@each([kt.HSICTest, kt.MMDTest, paired, kt.JointIndependenceTest, central])
@pytest.mark.parametrize("null", ["auto", "vb1"])
def test_it_is_the_ratio_of_the_means_of_two_nulls(make, null):
    X = make_autoregression(80, n_features=3, coefficient=0.9, random_state=0)
    data = X[:, :2], X[:, 2]
    if isinstance(make(), kt.MMDTest):
        data = kt.pool_samples(X[:, 0], X[:, 1])
    used, permuted = (
        of_values(make, null=own, n_resamples=3000, bandwidth="median").fit(*data)
        for own in (null, "permutation")
    )
    n = len(data[0])
    ratio = permuted.null_distribution_.mean() / used.null_distribution_.mean()
    assert_allclose(used.n_effective_, n * ratio, rtol=0.08)
    assert permuted.n_effective_ == n


@quietly
@each(TESTS)
def test_memory_lowers_it(make):
    def effective(a):
        X = make_autoregression(400, n_features=3, coefficient=a, random_state=1)
        data = arguments(make, X[:, :2], X[:, 2])
        return of_values(make, n_resamples=99).fit(*data).n_effective_

    assert 0 < effective(0.95) < 200 < effective(0) <= 400


@quietly
def test_streitberg_and_the_selector():
    X = make_autoregression(150, n_features=4, coefficient=0.9, random_state=0)
    assert 0 < of_values(kt.StreitbergTest, n_resamples=20).fit(X).n_effective_ < 75
    found = of_values(kt.HSICSelector).fit(X[:, 1:], X[:, 0]).n_effective_
    alone = [
        of_values(kt.HSICTest).fit(X[:, [j]], X[:, 0]).n_effective_ for j in (1, 2, 3)
    ]
    assert_allclose(found, alone, rtol=1e-3)


def test_copies_within_a_unit_add_nothing(rng):
    x, y = np.repeat(rng.normal(size=(2, 200)), 5, axis=1)
    test = of_values(kt.HSICTest).fit(x[:, None], y, np.arange(1000) // 5)
    assert_allclose(test.n_effective_, 200, rtol=0.2)


def test_it_belongs_to_the_view_that_decided(rng):
    x, y = make_autoregression(400, n_features=2, coefficient=0.9, random_state=0).T
    test = kt.HSICTest().fit(x[:, None], y + x / 2)
    alone = kt.HSICTest(prewhiten=True).fit(x[:, None], y + x / 2)
    assert_allclose(test.statistic_, alone.statistic_, rtol=1e-3)
    assert_allclose(test.n_effective_, alone.n_effective_, rtol=1e-3)
    assert test.n_effective_ > 300
