"""Constants, ties, spikes and extreme units."""

import numpy as np
import pytest
from catalogue import (
    ESTIMATORS,
    NULLS,
    TESTS,
    each,
    fit,
    outcome,
    pvalue,
    related,
    same,
    supports,
)
from numpy.testing import assert_allclose
from sklearn.metrics import pairwise_distances

import sklearn_kerneltests as kt


@each(ESTIMATORS)
# In MMD the longer sample is constant in one column, whose p-value is then cautious.
@pytest.mark.filterwarnings("ignore:Part of the test is inconclusive")
def test_median_distance_of_zero(make, rng):
    x = np.where(rng.random(200) < 0.85, 0, rng.normal(size=200))
    noisy = x[:, None] + rng.normal(size=(200, 2)) / 10
    y = np.abs(x) if make is kt.MMDTest else noisy[:, 1]
    assert pvalue(fit(make, np.column_stack([x, noisy[:, 0]]), y)) < 0.01


@each([make for make in TESTS if make is not kt.JointIndependenceTest])
@pytest.mark.parametrize("null", ["auto", "permutation"])
@pytest.mark.parametrize("n", [50, 400])
def test_constant_variable(make, null, n, rng):
    null = null if supports(make, null) else "shift"
    test = fit(make, np.full((n, 2), 0.1), rng.normal(size=n), null=null)
    assert test.pvalue_ == 1
    assert test.statistic_ == 0 or make is kt.ThreeWayHSICTest


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("kernel", ["auto", "linear", "distance", "poly", "sigmoid"])
def test_constant_under_any_kernel(null, kernel, rng):
    x, settings = rng.normal(size=200), {"null": null, "kernel": kernel}
    assert kt.hsic_test(np.full(200, 0.1), x, **settings) == (0, 1)
    assert kt.mmd_test(np.full(30, 0.1), np.full(40, 0.1), **settings) == (0, 1)
    assert kt.mmd_test(x, x, **settings) == (0, 1) or kernel == "sigmoid"  # Indefinite


@pytest.mark.parametrize("n", [200, 900])
def test_constant_among_other_columns(n, rng):
    x, y = rng.normal(size=(2, n))
    padded = np.column_stack([x, np.full(n, 1e12)])
    for of_table, alone in ("auto", "adaptive"), ("rbf", "rbf"):
        assert kt.hsic_test(padded, y, kernel=of_table) == kt.hsic_test(
            x, y, kernel=alone
        )
        found = kt.mmd_test(padded[:90], padded[90:], kernel=of_table)
        assert found == kt.mmd_test(x[:90], x[90:], kernel=alone)
    assert kt.HSICSelector("k_best", 2).fit(padded, y).get_support().tolist() == [
        True,
        False,
    ]


@each(ESTIMATORS)
@pytest.mark.parametrize("n", [100, 600])
def test_offsets_and_units(make, n):
    X, y = related(n)
    for moved in (X + 1e9, (X + 4000).astype("f4")):
        same(make, (moved, y), (moved.astype(float) - moved[0], y), rtol=1e-4)
    for unit in (1e-300, 1e300):
        same(make, (X * unit, y * unit), (X, y), rtol=1e-4)


@each([kt.HSICTest, kt.LagHSICTest, kt.MMDTest])
def test_distances_passed_as_a_kernel(make):
    X, y = related()
    with pytest.raises(ValueError, match="looks like a matrix of distances"):
        fit(make, pairwise_distances(X), y, kernel="precomputed")


@each([kt.HSICTest, kt.MMDTest, kt.LancasterTest, kt.HSICSelector])
def test_spikes(make):
    X, y = related(2000)
    X += 4000
    spiky = np.insert(
        X, [10, 500, 900, 1500], [[7e5, 4e3], [3e5, -6e5], [4e3, 9e4], [80, 80]], 0
    )
    with_spikes = fit(make, spiky, np.insert(y, [10, 500, 900, 1500], 0))
    clean = fit(make, X, y)
    if make is kt.MMDTest:  # Its statistic is the logarithm of a p-value near 1e-80.
        assert with_spikes.statistic_ > 0.95 * clean.statistic_
        assert_allclose(with_spikes.effect_size_, clean.effect_size_, rtol=0.05)
    else:
        assert_allclose(outcome(with_spikes)[0], outcome(clean)[0], rtol=0.05)


def test_distances_from_a_callable():
    with pytest.raises(ValueError, match="looks like a matrix of distances"):
        kt.HSICTest(kernel=pairwise_distances).fit(*related())


@pytest.mark.parametrize("null", NULLS)
def test_a_joint_test_of_one_variable_beside_constants(null, rng):
    for _ in range(10):
        X = np.zeros((100, 3))
        X[20:45, 1] = rng.lognormal(size=25)
        test = kt.JointIndependenceTest(null=null, bandwidth="median", random_state=0)
        assert test.fit(X).pvalue_ == 1


def test_bursts_at_different_times_have_no_innovations_in_common(rng):
    x, y = np.zeros((2, 300))
    x[20:45], y[200:225] = rng.lognormal(size=(2, 25))
    assert kt.hsic_test(x, y).pvalue > 0.05
    with pytest.raises(ValueError, match="prewhiten='auto'"):
        kt.hsic_test(x, y, prewhiten=True)
