"""Each test's statistic, and its value under weights and reorderings."""

import formulas as F
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_kerneltests as kt

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def seen_by_samplers(make, *data, **params):
    seen = []

    class Spy(kt.NullSampler):
        def draw(self, statistic, n_draws, rng):
            seen.append(statistic)
            return np.ones(n_draws)

    make(null=Spy(), n_resamples=1, bandwidth="median", **params).fit(*data)
    return seen


def variables(rng, n, d):
    X = rng.normal(size=(n, d))
    X[:, -1] += X[:, :-1].prod(axis=1)
    return X, [F.rbf(x) for x in X.T]


def close(actual, expected):
    """As close as a factored Gram comes to its kernel."""
    assert_allclose(actual, expected, rtol=2e-5, atol=2e-5 * np.abs(expected).max())


def check_core(statistic, core, rng):
    n = len(core)
    weights, basis = rng.normal(size=(3, n)), F.cosines(n, 5)
    close(statistic.observed, F.total(core))
    close(statistic.weighted(weights), np.diag(weights @ core @ weights.T) / n)
    close(statistic.cosines(5)[0], basis.T @ core @ basis / n)


def test_hsic(form, rng):
    X, (K, L) = variables(rng, 90, 2)
    test = kt.HSICTest(kernel="rbf").fit(X[:, :1], X[:, 1])
    statistic, *draws = F.shifts(K, L)
    close(test.statistic_, statistic)
    close(test.null_distribution_, draws)
    close(kt.hsic(*X.T), F.hsic(K, L) / 90)
    close(
        kt.hsic(*X.T, normalize=True),
        F.hsic(K, L) / np.sqrt(F.hsic(K, K) * F.hsic(L, L)),
    )
    (statistic,) = seen_by_samplers(kt.HSICTest, X[:, :1], X[:, 1])
    check_core(statistic, F.centre(K) * F.centre(L), rng)


@pytest.mark.parametrize("null", ["auto", "shift", "permutation", "vb2"])
@pytest.mark.parametrize("groups", [2, 4])
def test_mmd(form, groups, null, rng):
    X, y = rng.normal(size=(90, 2)), rng.integers(groups, size=90)
    test = kt.MMDTest(kernel="rbf", null=null, n_resamples=5).fit(X, y)
    close(test.statistic_, F.mmd(F.rbf(X), y))


def test_mmd_of_two_samples(form, rng):
    a, b = rng.normal(size=50), rng.normal(1, size=30)
    K = F.rbf(np.append(a, b))
    Kaa, Kab, Kbb = K[:50, :50], K[:50, 50:], K[50:, 50:]
    squared = Kaa.mean() + Kbb.mean() - 2 * Kab.mean()
    close(kt.mmd(a, b), squared)
    close(kt.mmd_test(a, b, kernel="rbf").statistic, 50 * 30 / 80 * squared)
    # With weights centred in each group, a draw is the paper's bootstrapped MMD.
    u, v = (w - w.mean() for w in (rng.normal(size=50), rng.normal(size=30)))
    paper = u @ Kaa @ u / 50**2 + v @ Kbb @ v / 30**2 - 2 * u @ Kab @ v / (50 * 30)
    (statistic,) = seen_by_samplers(kt.MMDTest, *kt.pool_samples(a, b))
    assert statistic.segments == (50, 30)
    close(statistic.weighted([np.append(u, v)]), [50 * 30 / 80 * paper])
    contrasts = np.vstack([F.cosines(50, 4) / 50, -F.cosines(30, 4) / 30])
    close(statistic.cosines(4).products, 50 * 30 / 80 * contrasts.T @ K @ contrasts)


def test_paired_mmd(form, rng):
    a, b = rng.normal(size=(2, 40))
    K = F.rbf(np.append(a, b))
    (statistic,) = seen_by_samplers(kt.MMDTest, *kt.pool_samples(a, b), paired=True)
    check_core(
        statistic, (K[:40, :40] + K[40:, 40:] - K[:40, 40:] - K[40:, :40]) / 2, rng
    )


def test_witness(form, rng):
    a, b = rng.normal(size=60), rng.normal(1, size=40)
    test = kt.MMDTest(bandwidth=1).fit(*kt.pool_samples(a, b))
    bumps = np.exp(-((test.witness_points_[:, None] - np.append(a, b)) ** 2) / 2)
    assert_allclose(
        test.witness_[:, 0], bumps[:, :60].mean(1) - bumps.mean(1), atol=2e-5
    )


@pytest.mark.parametrize("null", ["shift", "rotation", "vb2"])
def test_lags(form, null, rng):
    X, (K, L) = variables(rng, 70, 2)
    test = kt.LagHSICTest(lags=[-3, 0, 7], kernel="rbf", null=null).fit(
        X[:, :1], X[:, 1]
    )
    close(test.statistics_, F.shifts(K, L)[[-3, 0, 7]])


def test_lancaster_and_three_way(form, rng):
    X, grams = variables(rng, 60, 3)
    centred = list(map(F.centre, grams))
    for make, used in [(kt.LancasterTest, centred), (kt.ThreeWayHSICTest, grams)]:
        for i, statistic in enumerate(seen_by_samplers(make, X)):
            pair = np.prod(used[:i] + used[i + 1 :], axis=0)
            check_core(statistic, F.centre(pair) * centred[i], rng)
            close(statistic.shifts(), F.shifts(pair, grams[i]))
    close(kt.LancasterTest().fit(X).statistic_, F.total(*centred))
    incomplete = kt.LancasterTest(uncentered=1).fit(X)
    close(incomplete.statistics_, [F.total(centred[0], grams[1], centred[2])] * 2)


@pytest.mark.parametrize("d", [3, 4])
def test_joint(form, d, rng):
    X, grams = variables(rng, 12, d)
    orders = rng.random((1, d - 1, 12)).argsort()
    moved = [grams[0], *map(F.reorder, grams[1:], orders[0])]
    (joint,) = seen_by_samplers(kt.JointIndependenceTest, X)
    close(joint.observed, F.joint(*grams))
    close(joint.reordered(orders), [F.joint(*moved)])
    check_core(joint, F.joint_core(*grams), rng)
    (central,) = seen_by_samplers(kt.JointIndependenceTest, X, measure="lancaster")
    close(central.reordered(orders), [F.total(*map(F.centre, moved))])
    check_core(central, np.prod(list(map(F.centre, grams)), axis=0), rng)


@pytest.mark.parametrize("d", [4, 5])
def test_streitberg(form, d, rng):
    X, grams = variables(rng, 14, d)
    statistics = seen_by_samplers(kt.StreitbergTest, X)
    assert len(statistics) == 2 ** (d - 1) - 1
    close([s.observed for s in statistics], F.streitberg(*grams))
    order = np.roll(np.arange(14), -3)
    expected = F.streitberg(*(F.reorder(K, order) for K in grams[:2]), *grams[2:])
    close(statistics[d].reordered([order]), [expected])
    close(statistics[d].shifts()[3], expected)


def test_special_cases_coincide(rng):
    X, _ = variables(rng, 250, 3)
    hsic = kt.HSICTest(kernel="rbf").fit(X[:, :1], X[:, 2])
    pairs = [
        (kt.JointIndependenceTest().fit(X[:, :1], X[:, 2]), hsic),
        (kt.StreitbergTest().fit(X[:, :1], X[:, 2]), hsic),
        (kt.StreitbergTest().fit(X), kt.LancasterTest().fit(X)),
    ]
    for general, special in pairs:
        close(general.statistic_, special.statistic_)
        assert_allclose(general.pvalue_, special.pvalue_, rtol=1e-3)


def test_variables_with_several_columns_and_own_kernels(form, rng):
    X, y = rng.normal(size=(50, 4)), rng.integers(3, size=50)
    test = kt.ThreeWayHSICTest(
        variables=[[0, 1], slice(2, None)],
        kernel=["rbf", "linear"],
        bandwidth=[2, "median"],
    ).fit(X, y)
    pair = F.rbf(X[:, :2], 2) * (X[:, 2:] @ X[:, 2:].T)
    close(test.statistics_[2], F.hsic(pair, F.delta(y)))
    assert (test.bandwidth_, test.bandwidth_y_) == ([2, None], None)


def test_the_floor_of_mmd_is_the_mean_over_all_permutations(rng):
    X, y = rng.normal(size=(6, 1)), np.array([0, 0, 0, 1, 1, 2])
    (statistic,) = seen_by_samplers(kt.MMDTest, np.vstack([X, X + 1]), np.tile(y, 2))
    K = F.centre(F.rbf(np.vstack([X, X + 1])))
    close(statistic.cosines(2).min_mean, 2 * np.trace(K) / 11)


@pytest.mark.parametrize("sizes", [(20, 70), (15, 60, 15)])
def test_projections_from_the_longest_sample(form, sizes, rng):
    X, y = rng.normal(size=(90, 1)), np.repeat(range(len(sizes)), sizes)
    (statistic,) = seen_by_samplers(kt.MMDTest, X, y)
    K, basis = F.rbf(X), np.zeros((90, 5))
    basis[y == 1] = F.cosines(sizes[1], 5) / np.sqrt(sizes[1])
    products = statistic.cosines_of_longest(5).products
    close(products[0, 0], F.mmd(K, y))
    close(products[1:, 1:], (len(sizes) - 1) * (basis.T @ K @ basis)[1:, 1:])
    assert np.linalg.eigvalsh(products).min() > -1e-9
    if len(sizes) == 2:
        gap = np.where(y, 1 / 70, -1 / 20) / np.sqrt(1 / 70 + 1 / 20)
        close(products[0, 1:] ** 2, (gap @ K @ basis)[1:] ** 2)


@pytest.mark.parametrize("n", [40, 41, 300])
@pytest.mark.parametrize("measure", ["joint", "lancaster"])
def test_shifts_of_many_variables(form, measure, n, rng):
    X, grams = variables(rng, n, 6)
    offsets = rng.integers(n, size=5)
    orders = (offsets[:, None] + np.arange(n)) % n
    moved = [grams[0], *map(F.reorder, grams[1:], orders)]
    (statistic,) = seen_by_samplers(kt.JointIndependenceTest, X, measure=measure)
    if measure == "lancaster":
        expected = F.total(*map(F.centre, moved))
    else:
        means = np.mean(moved, axis=1)
        rest = n * means.mean(axis=1).prod() - 2 * means.prod(axis=0).sum()
        expected = F.total(*moved) + rest
    close(statistic.at_offsets(offsets[None]), [expected])
