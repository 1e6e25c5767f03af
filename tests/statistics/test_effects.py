"""Effect sizes against the plain U-statistics."""

import formulas
import numpy as np
import pytest
from catalogue import may_be_inconclusive, quietly

import sklearn_kerneltests as kt

UNIT = {"bandwidth": 1.0}
BOTH = {"bandwidth": 1.0, "bandwidth_y": 1.0}


def gram(rows):
    return formulas.rbf(rows, 1.0)


def plain_hsic(x, y):
    return formulas.normalised_unbiased_hsic(gram(x), gram(y))


def plain_mmd(a, b):
    return formulas.unbiased_mmd(gram(np.vstack([a, b])), len(a))


# Dense and factored; then streamed, with a scale from some of the rows.
SHAPES = [(50, 3, 2e-5), (900, 1, 2e-5), (350, 5, 0.1), (900, 5, 0.1)]


@pytest.mark.parametrize("null", ["auto", "rotation"])
@pytest.mark.parametrize(("n", "columns", "error"), SHAPES)
@may_be_inconclusive
def test_hsic(n, columns, error, null, rng):
    X = rng.normal(size=(n, columns)) / columns**0.5
    y = X[:, 0] ** 2 + rng.normal(size=n) / 3
    found = kt.HSICTest(null=null, **BOTH).fit(X, y).effect_size_
    assert found == pytest.approx(plain_hsic(X, y), rel=error)


@pytest.mark.parametrize(("correlation", "quoted"), [(0.5, 0.16), (0.8, 0.5)])
def test_the_sizes_of_a_correlation_that_the_manual_quotes(correlation, quoted, rng):
    x, noise = rng.normal(size=(2, 100_000))
    y = correlation * x + (1 - correlation**2) ** 0.5 * noise
    found = kt.HSICTest().fit(x[:, None], y).effect_size_
    assert found == pytest.approx(quoted, rel=0.1)


def test_wide_noise_has_no_effect(rng):
    X, y = rng.normal(size=(2, 50, 64))
    assert kt.hsic(X, y, normalize=True) > 0.6
    assert abs(kt.HSICTest().fit(X, y).effect_size_) < 0.1


@pytest.mark.parametrize(("n", "columns"), [(50, 3), (900, 1), (900, 8)])
def test_mmd(n, columns, rng):
    a, b = np.split(rng.normal(size=(n, columns)) / columns**0.5, [n // 3])
    found = kt.MMDTest(**UNIT).fit(*kt.pool_samples(a, 2 * b)).effect_size_
    assert found == pytest.approx(plain_mmd(a, 2 * b), abs=0.1 / n if n > 50 else 1e-9)


@pytest.mark.parametrize(("shift", "quoted"), [(0.5, 0.05), (1.0, 0.2)])
def test_the_sizes_of_a_shift_that_the_manual_quotes(shift, quoted, rng):
    a, b = rng.normal(size=(2, 100_000))
    found = kt.MMDTest().fit(*kt.pool_samples(a, b + shift)).effect_size_
    assert found == pytest.approx(quoted, rel=0.2)  # Quoted to one digit.


def test_three_samples_give_a_mean_over_pairs(rng):
    samples = [rng.normal(k, size=(30 + 10 * k, 2)) for k in range(3)]
    pairs = [(samples[g], samples[g - 1]) for g in range(3)]
    weights = [len(a) * len(b) for a, b in pairs]
    expected = np.average([plain_mmd(*pair) for pair in pairs], weights=weights)
    found = kt.MMDTest(**UNIT).fit(*kt.pool_samples(*samples)).effect_size_
    assert found == pytest.approx(expected)


def test_pairs_are_left_out(rng):
    a = rng.normal(size=(80, 1))
    b = a + rng.normal(0.3, 0.2, size=(80, 1))
    K = gram(np.vstack([a, b]))
    expected = formulas.off_diagonal(K[:80, :80] + K[80:, 80:] - 2 * K[:80, 80:])
    found = kt.MMDTest(paired=True, **UNIT).fit(*kt.pool_samples(a, b)).effect_size_
    assert found == pytest.approx(expected)


def test_at_the_strongest_lag(rng):
    x = rng.normal(size=(300, 1))
    y = np.roll(x[:, 0], 3) + rng.normal(size=300)
    test = kt.LagHSICTest(nan_policy="omit", **BOTH)
    assert test.fit(x, y).effect_size_ == pytest.approx(plain_hsic(x, np.roll(y, -3)))
    x[::7] = np.nan
    has = ~np.isnan(x[:, 0])
    expected = plain_hsic(x[has], np.roll(y, -3)[has])
    assert test.fit(x, y).effect_size_ == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("has_gaps", [False, True])
def test_graphs_and_screening_agree_with_one_test(has_gaps, rng):
    X = rng.normal(size=(200, 3)) + rng.normal(size=(200, 1))
    if has_gaps:
        X[::5, 0] = np.nan
    # Each might otherwise report the size in another view.
    omit = {"nan_policy": "omit", "prewhiten": False}
    expected = [
        kt.HSICTest(**omit).fit(X[:, [j]], X[:, 2]).effect_size_ for j in (0, 1)
    ]
    graph = kt.DependenceGraph(**omit).fit(X)
    assert graph.effect_sizes_[2, :2] == pytest.approx(expected)
    selector = kt.HSICSelector(**omit).fit(X[:, :2], X[:, 2])
    assert selector.effect_sizes_ == pytest.approx(expected, rel=1e-3)


def test_a_search_does_not_pick_the_effect(rng):
    x = rng.normal(size=(200, 1))
    y = np.sin(6 * x[:, 0]) + rng.normal(size=200) / 2
    plain = kt.HSICTest(kernel="rbf").fit(x, y).effect_size_
    assert kt.AggregatedTest(kt.HSICTest()).fit(x, y).effect_size_ == pytest.approx(
        plain
    )
    others = kt.AggregatedTest(kt.HSICTest(), {"bandwidth_scale": [0.1, 0.2]})
    first = kt.HSICTest(bandwidth_scale=0.1).fit(x, y).effect_size_
    assert others.fit(x, y).effect_size_ == pytest.approx(first)


@quietly
def test_where_there_is_none(rng):
    assert kt.HSICTest().fit(*rng.normal(size=(2, 3, 1))).effect_size_ is None
    assert kt.HSICTest().fit(np.ones((9, 1)), rng.normal(size=9)).effect_size_ == 0
    assert kt.LancasterTest().fit(rng.normal(size=(30, 3))).effect_size_ is None


def test_mmd_with_heavy_tails(rng):
    a, b = rng.lognormal(0, 2, size=(2, 2500, 1))
    found = kt.MMDTest(kernel="linear").fit(*kt.pool_samples(a, b)).effect_size_
    assert found == pytest.approx(kt.mmd(a, b, kernel="linear", unbiased=True))


@pytest.mark.parametrize(("shift", "size"), [(0.5, 0.05), (1, 0.16)])
def test_the_scale_that_the_manual_gives(shift, size, rng):
    a = rng.normal(size=20_000)
    test = kt.MMDTest().fit(*kt.pool_samples(a, rng.permutation(a) + shift))
    assert test.effect_size_ == pytest.approx(size, rel=0.15)
