"""The interval of an effect size: its sums, its formula, and its coverage."""

import formulas
import numpy as np
import pytest
from catalogue import NULLS, TESTS, each, fit, peak_mib, quietly, related
from formulas import at_least
from numpy.testing import assert_allclose
from scipy.stats import ncx2

import sklearn_kerneltests as kt
from sklearn_kerneltests._features.kernels import Gaussian
from sklearn_kerneltests._features.low_rank import make_gram
from sklearn_kerneltests._features.products import Side, paired_sums
from sklearn_kerneltests._statistics.effects import MeanError, norm_interval
from sklearn_kerneltests.datasets import make_autoregression

pytestmark = quietly
UNIT = {"bandwidth": 1.0, "n_resamples": 39, "random_state": 0}


def series(rng, n, a):
    """Two of variance 1."""
    X = make_autoregression(n, n_features=2, coefficient=a, random_state=rng)
    long = make_autoregression(50_000, coefficient=a, random_state=0)
    return X.T / long.std()


def true_mmd(shift):
    """For standard normal columns and the bandwidth 1."""
    return 2 / 3**0.5 * (1 - np.exp(-(shift**2) / 6))


def true_hsic(rho):
    """The same for normalised HSIC, from Gaussian integrals."""

    def hsic(r):
        return (9 - 4 * r**2) ** -0.5 - 2 * (9 - r**2) ** -0.5 + 1 / 3

    return hsic(rho) / hsic(1)


def holds(test, true):
    low, high = test.effect_interval_
    return low <= true <= high


@pytest.mark.parametrize(("n", "columns"), [(90, 1), (300, 1), (300, 4)])
@pytest.mark.parametrize("takes_rows", [False, True])
def test_the_sums_against_the_whole_matrices(form, n, columns, takes_rows, rng):
    points = [rng.normal(size=(n, width)) for width in (columns, 1)]
    rows = [rng.permutation(n)[:80] if takes_rows else None for _ in points]
    sides = [Side(make_gram(Gaussian(p)).centre(), at) for p, at in zip(points, rows)]
    K, L = (formulas.centre(formulas.rbf(p, 1.0)) for p in points)
    if takes_rows:
        K, L = K[np.ix_(rows[0], rows[0])], L[np.ix_(rows[1], rows[1])]
    sizes = np.array([1, 30, 9, len(K) - 40])
    members = np.eye(4).repeat(sizes, axis=1)
    blocks, squares = paired_sums(*sides, sizes)
    expected = members @ (K * L) @ members.T
    assert_allclose(blocks, expected, atol=5e-3 * expected.max())
    assert_allclose(squares, [(K * K).sum(axis=1), (L * L).sum(axis=1)], rtol=5e-3)


@pytest.mark.parametrize("dimension", [1, 5, 50])
@pytest.mark.parametrize("excess", [40, 400])
def test_the_formula_inverts_the_noncentral_chi_square(dimension, excess):
    error = MeanError(dimension, dimension, 1.0, 1e9)
    ends = norm_interval(excess, error, 0.05)
    chances = ncx2.cdf(excess + dimension, dimension, ends)
    assert_allclose(chances, [0.975, 0.025], atol=0.006)


@pytest.mark.parametrize("a", [0, 0.8])
@pytest.mark.parametrize("has_units", [False, True])
def test_coverage(a, has_units, rng):
    units = np.arange(400) // 40 if has_units else None
    of_both = np.append(units, units + 10) if has_units else None
    covered, widths, sizes = np.zeros(4), [], []
    for _ in range(80):
        x, e = series(rng, 400, a)
        mmd = [
            kt.MMDTest(**UNIT).fit(
                np.r_[x, e + d][:, None], np.r_[:800] // 400, of_both
            )
            for d in (0.3, 1.5)
        ]
        hsic = [
            kt.HSICTest(bandwidth_y=1.0, **UNIT).fit(
                x[:, None], r * x + (1 - r * r) ** 0.5 * e, units
            )
            for r in (0.3, 0.8)
        ]
        true = true_mmd(0.3), true_mmd(1.5), true_hsic(0.3), true_hsic(0.8)
        covered += list(map(holds, mmd + hsic, true))
        widths.append([np.ptp(test.effect_interval_) for test in (mmd[1], hsic[1])])
        sizes.append([test.effect_size_ for test in (mmd[1], hsic[1])])
    assert covered.min() >= at_least(80, 0.93)
    if not (a or has_units):  # The spread of 80 runs is known to within a quarter.
        assert (np.mean(widths, axis=0) < 1.3 * 1.25 * 3.92 * np.std(sizes, 0)).all()


def test_rare_events_that_never_meet_leave_a_link_open():
    x, y = np.zeros((2, 300))
    x[[20, 90, 160, 270]], y[[50, 55, 130, 200, 240]] = 1, 1
    low, high = kt.HSICTest().fit(x[:, None], y).effect_interval_
    # No coincidence in four events has a chance of 6% at the rate of a half.
    assert low == 0 and high > 0.2


def test_sorted_rows_that_are_permuted_keep_their_width(rng):
    x, e = rng.normal(size=(2, 2000))
    order = np.argsort(x + e)
    shuffled, ordered = (
        np.ptp(kt.HSICTest(**UNIT).fit(x[at, None], (x + e)[at]).effect_interval_)
        for at in (slice(None), order)
    )
    assert ordered == pytest.approx(shuffled, rel=0.4)


@each(TESTS)
def test_it_goes_with_the_effect_size(make):
    test = fit(make, *related(), n_resamples=39)
    assert (test.effect_interval_ is None) == (test.effect_size_ is None)
    if test.effect_size_ is not None:
        low, high = test.effect_interval_
        assert 0 < low < test.effect_size_ < high
        assert "(95% interval: " in test.summary().lines["Effect size"]


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("make", [kt.HSICTest, kt.MMDTest])
def test_it_starts_at_0_unless_the_test_rejects(make, null):
    test = fit(make, *related(), null=null, n_resamples=39, alpha=1e-200)
    assert not test.reject_ and test.effect_interval_[0] == 0


def test_it_widens_with_the_confidence_and_the_number_of_lags():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 1))
    y = np.roll(x[:, 0], 2) + rng.normal(size=500)
    null = kt.Permutation(tail="exponential")  # It has many degrees of freedom.
    one, many, surer = (
        kt.LagHSICTest(lags=lags, alpha=alpha, null=null).fit(x, y).effect_interval_
        for lags, alpha in [([2], 0.05), (10, 0.05), ([2], 0.05 / 21)]
    )
    assert many[0] < one[0] < one[1] < many[1]
    assert surer[0] < one[0] and many == pytest.approx(surer, rel=0.1)


def test_a_graph_with_gaps_has_that_of_its_strongest_pair(rng):
    X = rng.normal(size=(300, 3))
    X[:, 2] += 2 * X[:, 0]
    X[::7, 0] = X[1::9, 1] = np.nan
    graph = kt.DependenceGraph(nan_policy="omit").fit(X)
    pair = kt.HSICTest(nan_policy="omit", alpha=0.05 / 3).fit(X[:, :1], X[:, 2])
    assert graph.effect_interval_ == pytest.approx(pair.effect_interval_, rel=0.02)


def test_a_conditional_effect_is_that_of_the_residuals(rng):
    z, e, f = rng.normal(size=(3, 3000))
    alone = kt.HSICTest().fit(e[:, None], e + f).effect_size_
    X = np.column_stack([z**2 + e, z])
    given = kt.ConditionalHSICTest(1).fit(X, z + e + f)
    past = kt.GrangerTest().fit(e[1:, None], e[:-1] + f[1:])
    for test in given, past:
        assert test.effect_size_ == pytest.approx(alone, rel=0.15)
        assert holds(test, alone)
    assert kt.ConditionalHSICTest(1).fit(X, z + f).effect_interval_[1] < 0.02


@pytest.mark.parametrize("a", [0, 0.7])
def test_drift(a, rng):
    detector = kt.DriftDetector().fit(series(rng, 20_000, a)[:1].T)
    results = [detector.test(series(rng, 300, a)[:1].T + 1) for _ in range(60)]
    true = kt.mmd(*(rng.normal(size=(2, 50_000)) + [[0], [1]]))
    assert np.mean([r.effect_size for r in results]) == pytest.approx(true, rel=0.15)
    covered = sum(r.effect_interval[0] <= true <= r.effect_interval[1] for r in results)
    assert covered >= at_least(60, 0.93)
    assert np.mean([np.ptp(r.effect_interval) for r in results]) < 2 * true
    same = detector.test(series(rng, 300, a)[:1].T)
    assert same.reject or same.effect_interval[0] == 0


@pytest.mark.parametrize("n", [2, 3, 4, 5, 9])
@pytest.mark.parametrize("groups", [None, "one", "each"])
def test_few_rows(n, groups, rng):
    X, y = kt.pool_samples(*rng.normal(size=(2, n)))
    groups = {None: None, "one": 0 * y, "each": np.arange(2 * n)}[groups]
    for test in kt.MMDTest(), kt.HSICTest():
        low, high = test.fit(X, y, groups).effect_interval_
        assert 0 <= low <= high <= 2
        assert "nan" not in str(test.summary())


@pytest.mark.parametrize("params", [{"bandwidth": 0.1}, {"kernel": "delta"}])
def test_a_kernel_under_which_no_two_rows_are_alike(params, rng):
    for _ in range(10):
        X, y = kt.pool_samples(*rng.normal(size=(2, 100, 20)))
        for test in kt.MMDTest(**params), kt.HSICTest(**params):
            low, high = test.fit(X, y).effect_interval_
            assert 0 == low <= high <= 1


def test_a_kernel_that_is_not_positive_definite(rng):
    for _ in range(20):
        X, y = rng.normal(2, size=(60, 2)), rng.integers(2, size=60)
        for make in kt.HSICTest, kt.MMDTest:
            low, high = make(kernel="sigmoid").fit(X, y).effect_interval_
            assert 0 <= low <= high
        low, high = (
            kt.DriftDetector(kernel="sigmoid").fit(X).test(X + 1).effect_interval
        )
        assert 0 <= low <= high


def test_many_small_samples_take_little_memory(rng):
    X, y = rng.normal(size=(1200, 1)), np.arange(1200) // 4
    assert peak_mib(lambda: kt.MMDTest(n_resamples=19).fit(X, y)) < 200
