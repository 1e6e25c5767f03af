"""n_components on every test."""

import pickle

import formulas as F
import numpy as np
import pytest
from catalogue import (
    NULLS,
    PLAIN,
    TESTS,
    each,
    fit,
    outcome,
    peak_mib,
    quietly,
    related,
    supports,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom
from sklearn import config_context

import sklearn_kerneltests as kt


@quietly
@each(TESTS)
@pytest.mark.parametrize("null", NULLS)
def test_held_and_streamed_features_agree(make, null):
    if not supports(make, null):
        return pytest.skip("The cumulant is no sum over the rows.")
    params = {"null": null, "n_components": 5, "n_resamples": 39, "kernel": "rbf"}
    held = fit(make, *related(), **params)
    with config_context(working_memory=0.012):
        streamed = fit(make, *related(), **params)
    assert held.n_components_ == streamed.n_components_ == 5
    assert_allclose(outcome(streamed), outcome(held), rtol=1e-5)


@each(TESTS)
def test_enough_features_are_exact(make):
    X, y = related()
    X, y = X.round(), y.round() / 2
    exact, many = (fit(make, X, y, n_components=c, n_resamples=99) for c in (None, 100))
    assert exact.n_components_ is many.n_components_ is None
    assert_allclose(outcome(many), outcome(exact), rtol=1e-5)


@quietly
@each(TESTS)
def test_with_units_and_gaps(make, rng):
    X, y = related(400)
    X[rng.integers(400, size=40), 0] = np.nan
    test = make(n_components=10, nan_policy="omit", random_state=0)
    test.fit(X, y > 0, groups=np.arange(400) // 10)
    assert test.reject_ and test.n_components_ == 10


def test_the_statistic_nears_the_exact_one(rng):
    a, b = rng.normal(size=(300, 6)), rng.normal(0.5, size=(300, 6))
    values = [kt.mmd(a, b, n_components=count) for count in (4, 32, 256, None)]
    assert values == sorted(values)
    assert values[2] == pytest.approx(values[3], rel=0.005)


def minimum(A, B):
    return np.minimum(A[:, None], B).sum(axis=2)


@pytest.mark.parametrize(
    "kernel", ["laplacian", "distance", "poly", "sigmoid", "additive_chi2", minimum]
)
def test_any_kernel_sees_a_shift(kernel, rng):
    a, b = rng.random((2, 200, 3))
    assert kt.mmd_test(a, b + 0.3, kernel=kernel, n_components=8).pvalue < 0.01


def test_a_precomputed_kernel():
    X, y = related()
    test = kt.HSICTest(kernel="precomputed", n_components=40).fit(F.rbf(X), y)
    assert test.statistic_ == pytest.approx(
        kt.hsic_test(X, y, kernel="rbf").statistic, rel=0.001
    )


def test_no_seed_is_needed_and_workers_change_nothing(rng):
    X, y = rng.normal(size=(9000, 5)), rng.normal(size=9000)
    with config_context(working_memory=1):
        a, b = (
            kt.HSICTest(n_components=24, n_resamples=39, n_jobs=jobs).fit(X, y)
            for jobs in (1, 2)
        )
    assert_array_equal(a.null_distribution_, b.null_distribution_)
    assert len(a.null_distribution_) == 39  # Evenly spaced shifts.
    assert pickle.loads(pickle.dumps(a)).score(X, y) >= 0


@quietly
@pytest.mark.parametrize("n", [150, 700])  # All shifts, and evenly spaced ones.
def test_the_level_holds_on_series(n, rng):
    def pvalue():
        X = kt.datasets.make_autoregression(n, n_features=8, random_state=rng)
        return kt.hsic_test(
            X[:, :4], X[:, 4:], n_components=6, n_resamples=19, **PLAIN
        ).pvalue

    assert sum(pvalue() <= 0.05 for _ in range(200)) <= binom.ppf(0.999, 200, 0.05)


def test_features_stay_within_working_memory(rng):
    a, b = rng.normal(size=(2, 50_000, 4))  # All their features would take 98 MiB.
    with config_context(working_memory=32):
        assert peak_mib(lambda: kt.mmd_test(a, b, kernel="rbf", n_components=128)) < 50


@pytest.mark.parametrize("value", [0, -3, 2.5, "auto", True])
def test_bad_values(value):
    with pytest.raises((TypeError, ValueError), match="n_components"):
        kt.hsic_test(*related(), n_components=value)


@quietly
@pytest.mark.parametrize("make", [kt.JointIndependenceTest, kt.StreitbergTest])
def test_many_variables_need_no_whole_matrix(make, rng, monkeypatch):
    X = rng.normal(size=(3000, 4))
    X[:, 3] += X[:, :3].prod(axis=1)
    monkeypatch.setattr("sklearn_kerneltests._features.products._by_tiles", None)
    test = make(n_components=64, n_resamples=19, random_state=0).fit(X)
    assert test.reject_ and test.n_components_ == 64


@pytest.mark.parametrize("rows", [50, 101])
def test_a_pair_with_few_rows_in_a_long_table(rows, rng):
    X = rng.normal(size=(4000, 2))
    X[rows:, 1] = np.nan
    graph = kt.DependenceGraph(n_components=16, n_resamples=99, nan_policy="omit")
    graph.set_params(prewhiten=False)  # What is taken out depends on the whole table.
    assert graph.fit(X).pvalue_ == graph.fit(X[:rows]).pvalue_
