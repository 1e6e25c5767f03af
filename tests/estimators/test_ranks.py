"""The default kernel of a numeric column: every bandwidth, on its ranks."""

import formulas as F
import numpy as np
import pytest
from catalogue import NULLS, each, quietly
from numpy.testing import assert_allclose

import sklearn_kerneltests as kt

RANKING = [
    kt.HSICTest,
    kt.LagHSICTest,
    kt.DependenceGraph,
    kt.SerialIndependenceTest,
    kt.HSICSelector,
]


def on_pair(make, x, y, groups=None, **params):
    """The serial test takes x alone."""
    test = make(random_state=0, **params)
    if make is kt.SerialIndependenceTest:
        return test.fit(x[:, None], groups=groups)
    if make is kt.DependenceGraph:
        return test.fit(np.column_stack([x, y]), groups=groups)
    return test.fit(x[:, None], y, groups)


def results(test):
    if isinstance(test, kt.HSICSelector):
        return test.scores_[0], test.pvalues_[0]
    return test.statistic_, test.pvalue_


def wave(rng, n=300):
    x = rng.uniform(-2, 2, n)
    return x, np.sin(6 * x) + rng.normal(size=n) / 2


def checkerboard(rng, n=300):
    """Four squares a side."""
    x, y = rng.uniform(0, 4, (2, n))
    return x, (y + (np.floor(x) + np.floor(y)) % 2) % 4


FINE = pytest.mark.parametrize("link", [wave, checkerboard])


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("decimals", [12, 0], ids=["distinct", "tied"])
def test_the_statistic_is_that_of_the_widest_kernel(null, decimals, rng):
    x, y = (rng.normal(size=(2, 120)) + rng.normal(size=120)).round(decimals) + 0.5
    K, L = F.ranks(x), F.ranks(y)
    settings = {"null": null, "n_resamples": 99}
    for make in kt.HSICTest, kt.DependenceGraph:
        test = on_pair(make, x, y, prewhiten=False, **settings)
        assert_allclose(test.statistic_, F.hsic(K, L), rtol=1e-5)
    assert_allclose(test.effect_size_, F.normalised_unbiased_hsic(K, L), rtol=1e-5)
    test = kt.MMDTest(random_state=0, **settings).fit(x[:, None], y > 0.6)
    assert_allclose(test.statistic_, F.mmd(K, y > 0.6), rtol=1e-5)


@pytest.mark.parametrize("decimals", [12, 0], ids=["distinct", "tied"])
def test_so_are_the_draws_the_lags_and_the_scores(decimals, rng):
    x, y = rng.normal(size=(2, 120)).round(decimals) + 0.5
    K, L = F.ranks(x), F.ranks(y)
    shifts, of_values = F.shifts(K, L), {"prewhiten": False}
    test = on_pair(kt.HSICTest, x, y, **of_values)
    assert_allclose(test.null_distribution_, shifts[1:], rtol=1e-4)
    test = on_pair(kt.LagHSICTest, x, y, lags=[-3, 0, 7], **of_values)
    assert_allclose(test.statistics_, shifts[[-3, 0, 7]], rtol=1e-4)
    test = on_pair(kt.HSICSelector, x, y, **of_values)
    assert_allclose(test.scores_, F.normalised_hsic(K, L), rtol=1e-4)
    own = [np.vdot(K[:-k, :-k], K[k:, k:]) / (120 - k) for k in (1, 2, 3)]
    test = on_pair(kt.SerialIndependenceTest, x, y, lags=3)
    assert_allclose(test.statistics_, own, rtol=1e-4)


@each(RANKING)
def test_monotone_maps_and_far_values_change_nothing(make, rng):
    x, y = rng.normal(size=(2, 150)) + rng.normal(size=150) / 2
    # Innovations are fitted to the values, so they are not a function of the ranks.
    settings = {} if make is kt.SerialIndependenceTest else {"prewhiten": False}
    expected = results(on_pair(make, x, y, **settings))
    far = np.where(x == x.max(), 1e12, x), np.where(y == y.min(), -1e200, y)
    for pair in (np.exp(3 * x), y**3), (-x, 1e-9 * y + 1), far:
        assert_allclose(results(on_pair(make, *pair, **settings)), expected, rtol=1e-4)


@each(RANKING)
def test_adaptive_names_the_default(make, rng):
    x, y = wave(rng, 100)
    named = on_pair(make, x, y, kernel="adaptive")
    assert results(named) == results(on_pair(make, x, y))


@quietly
@pytest.mark.parametrize("null", NULLS)
@each([kt.HSICTest, kt.LagHSICTest, kt.MMDTest])
def test_it_rejects_just_if_the_statistic_is_above_the_threshold(make, null, rng):
    lags = {"lags": 1} if make is kt.LagHSICTest else {}
    verdicts = set()
    for strength in np.linspace(0, 1.4, 8):
        for frequency in 1, 4:
            x = rng.uniform(-2, 2, 100)
            y = strength * np.sin(frequency * x) + rng.normal(size=100) / 2
            y = y > 0 if make is kt.MMDTest else y
            test = on_pair(make, x, y, null=null, n_resamples=199, **lags)
            assert test.reject_ == (test.statistic_ > test.threshold_)
            verdicts.add(test.reject_)
    assert verdicts == {False, True}


@FINE
@pytest.mark.parametrize("null", NULLS)
def test_a_fine_link_is_found_under_each_null(link, null, rng):
    assert on_pair(kt.HSICTest, *link(rng), null=null).pvalue_ < 0.01


@FINE
@each([kt.HSICTest, kt.LagHSICTest, kt.DependenceGraph])
@pytest.mark.parametrize("rows", ["plain", "gaps", "groups"])
def test_a_fine_link_is_found_with_gaps_and_groups(link, make, rows, rng):
    x, y = link(rng, 400)
    lags, groups = {}, np.arange(400) // 10 if rows == "groups" else None
    if make is kt.LagHSICTest:
        lags, y = {"lags": 3}, np.roll(y, 2)
    if rows == "gaps":
        x[rng.random(400) < 0.1], y[rng.random(400) < 0.1] = np.nan, np.nan
    test = on_pair(make, x, y, groups, nan_policy="omit", **lags)
    assert test.pvalue_ < 0.01
    assert getattr(test, "best_lag_", 2) == 2


@FINE
def test_a_fine_link_is_found_in_a_table(link, rng):
    x, y = link(rng)
    X = np.insert(rng.normal(size=(300, 4)), 2, x, axis=1)
    test = kt.HSICTest(random_state=0).fit(X, y)
    assert test.reject_ and np.flatnonzero(test.column_pvalues_ < 0.01).tolist() == [2]
    graph = kt.DependenceGraph(alpha=0.01).fit(np.column_stack([X, y]))
    assert graph.edges_ == [(2, 5)]


def test_a_fine_link_with_the_past_is_found(rng):
    x = rng.normal(size=400) / 2
    for t in range(2, 400):
        x[t] += np.sin(6 * x[t - 2])
    test = kt.SerialIndependenceTest(random_state=0).fit(x[:, None])
    assert test.pvalue_ < 0.01 and test.best_lag_ == 2


def test_screening_finds_a_wave(rng):
    X = rng.normal(size=(300, 30))
    y = np.sin(3 * X[:, 7]) + rng.normal(size=300) / 2
    assert kt.HSICSelector("fwe", 0.001).fit(X, y).get_support(
        indices=True
    ).tolist() == [7]


def test_counts_are_ranked(rng):
    x = rng.normal(size=200)
    y = rng.poisson(np.exp(0.7 + x / 3))
    test = on_pair(kt.HSICTest, x, y, prewhiten=False)
    assert test.pvalue_ < 0.001
    assert_allclose(test.statistic_, F.hsic(F.ranks(x), F.ranks(y)))
    shared = rng.poisson(1, 200)
    assert kt.hsic_test(*(shared + rng.poisson(1, (2, 200)))).pvalue < 0.001


@each([kt.HSICTest, kt.LagHSICTest, kt.HSICSelector])
def test_balanced_codes_are_labels(make, rng):
    codes = rng.integers(6, size=200)
    x, text = rng.normal(codes % 2 / 2), np.array(list("dfbace"))[codes]
    coded, named = (results(on_pair(make, x, y)) for y in (codes, text))
    assert_allclose(coded, named, rtol=1e-4)


@pytest.mark.parametrize("null", ["auto", "permutation"])
def test_mmd_finds_a_mean_that_a_few_large_values_moved(null, rng):
    a, b = rng.normal(size=(2, 1000))
    b[rng.choice(1000, 20, replace=False)] += 30
    assert kt.mmd_test(a, b, null=null, random_state=0).pvalue < 0.01


@each([kt.HSICTest, kt.LagHSICTest, kt.DependenceGraph, kt.MMDTest])
@pytest.mark.parametrize("count", [1, 2, 5, 15])
def test_few_components(make, count, rng):
    x = rng.normal(size=200)
    y = x + rng.normal(size=200)
    test = on_pair(make, x, y > 0 if make is kt.MMDTest else y, n_components=count)
    assert test.pvalue_ < 0.001


@each([kt.HSICTest, kt.MMDTest])
def test_a_long_table_with_components(make, rng):
    X = rng.normal(size=(33_000, 2))
    y = np.sin(6 * X[:, 1]) / 3 + rng.normal(size=33_000)
    test = make(n_components=16, n_resamples=199, random_state=0)
    test.fit(X, y > 0 if make is kt.MMDTest else y)
    assert test.reject_ and (test.column_pvalues_ <= 0.02).tolist() == [False, True]


@quietly
@pytest.mark.parametrize("n", range(2, 18))
def test_fewer_rows_than_features(n, rng):
    x, y = rng.normal(size=(2, n))
    for null in "auto", "permutation":
        settings = {"null": null, "n_resamples": 19, "prewhiten": False}
        test = on_pair(kt.HSICTest, x, y, **settings)
        assert_allclose(test.statistic_, F.hsic(F.ranks(x), F.ranks(y)))
        assert 0 < test.pvalue_ <= 1
        assert 0 < on_pair(kt.HSICSelector, x, y, **settings).pvalues_[0] <= 1
        assert 0 < kt.mmd_test(x, y, null=null, n_resamples=19).pvalue <= 1


@quietly
@each(RANKING)
def test_a_constant_is_unrelated(make, rng):
    assert results(on_pair(make, np.full(100, 0.1), rng.normal(size=100))) == (0, 1)


@each([kt.HSICTest, kt.DependenceGraph, kt.HSICSelector])
def test_any_two_values_are_a_flag(make, rng):
    flag = rng.random(200) < 0.2
    y = rng.normal(flag)
    as_label = results(on_pair(make, flag, y))[1]
    assert as_label < 0.001
    for x in flag * 1.0, np.where(flag, -7.5, 1e6):
        assert_allclose(results(on_pair(make, x, y))[1], as_label, rtol=0.01)


@quietly
def test_the_level_of_draws_from_windows_of_far_lags(rng):
    def with_gaps():
        return np.where(rng.random(300) < 0.3, np.nan, rng.normal(size=300))

    cases = [
        lambda: rng.normal(size=300),
        lambda: rng.poisson(1, 300) * 1.0,
        lambda: (rng.random(300) < 0.04) * 1.0,
        with_gaps,
    ]
    test = kt.SerialIndependenceTest(3, n_resamples=99, nan_policy="omit")
    counts = [
        sum(
            test.set_params(random_state=k).fit(case()[:, None]).reject_
            for k in range(250)
        )
        for case in cases
    ]
    F.assert_level(counts, 250)
    assert counts[0] + counts[3] >= F.at_least(500, 0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mmd_sees_the_size_of_rare_amounts(rng):
    def run():
        a, b = (rng.random((2, 500)) < 0.06) * rng.lognormal([[0], [1]], 0.5, (2, 500))
        return kt.mmd_test(a, b).pvalue <= 0.05

    assert sum(run() for _ in range(40)) >= F.at_least(40, 0.9)


@pytest.mark.parametrize("null", ["shift", "permutation"])
def test_a_column_of_rounding_errors_is_a_constant(null, rng):
    x = np.where(rng.random((150, 1)) < 0.5, 0.1 + 0.2, 0.3)
    assert kt.LagHSICTest(null=null).fit(x, rng.normal(size=150)).pvalue_ == 1


def test_a_wiggly_lead_has_no_rival_lag_and_says_what_its_effect_size_misses(rng):
    x, noise = rng.normal(size=(2, 300))
    test = kt.LagHSICTest().fit(x[:, None], np.roll(np.sin(6 * x), 3) + noise / 2)
    lines = test.summary().lines
    assert lines["Verdict"].endswith("X leads y by 3 rows.")
    assert "may see less" in lines["Effect size"]


def test_the_reported_bandwidth_is_in_the_units_of_the_column(rng):
    x, y = rng.normal(size=(2, 300, 1))
    test = kt.HSICTest().fit(1000 * x, y)
    assert_allclose(
        test.bandwidth_, kt.HSICTest(kernel="rbf").fit(1000 * x, y).bandwidth_
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_small_pvalues_hold_for_rare_amounts(rng):
    """Each shift of y is a run, and only the strongest can have so small a p-value."""
    n, count, found = 80, 1500, 0
    for _ in range(count):
        x, y = (rng.random((2, n)) < 0.1) * rng.lognormal(size=(2, n))
        scan = kt.LagHSICTest(lags=range(n // 2), null="shift").fit(x[:, None], y)
        test = kt.hsic_test(x, np.roll(y, -scan.best_lag_), null="shift")
        found += test.pvalue <= 2e-4
    assert found <= F.at_most(count * n // 2, 2e-4)
