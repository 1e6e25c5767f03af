"""``nan_policy="omit"``."""

import formulas as F
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from catalogue import (
    ESTIMATORS,
    NULLS,
    arguments,
    each,
    may_be_inconclusive,
    outcome,
    quietly,
    related,
    spectrum,
)
from formulas import at_least, at_most
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_kerneltests as kt
from sklearn_kerneltests.datasets import make_autoregression
from sklearn_kerneltests.exceptions import KernelTestWarning

OMIT = {"nan_policy": "omit", "random_state": 0}
BY_PAIRS = [kt.LagHSICTest, kt.DependenceGraph, kt.HSICSelector]


def with_gaps(values, rng, share=0.2):
    return np.where(rng.random(values.shape) < share, np.nan, values)


@each([make for make in ESTIMATORS if make not in (*BY_PAIRS, spectrum)])
@pytest.mark.parametrize("units", [False, True])
def test_it_is_the_result_of_dropping_the_rows(make, units, rng):
    X, y = (with_gaps(a * 1.0, rng, 0.1) for a in arguments(make, *related(200)))
    groups = with_gaps(np.arange(200.0) // 10, rng, 0.05) if units else np.zeros(200)
    kept = ~np.isnan(X.sum(axis=1) + y + groups)
    given, dropped = ((X[r], y[r], groups[r] if units else None) for r in (..., kept))
    before = X.copy()
    # Prewhitening keeps a gap's place in time, and the adaptive MMD each column's rows.
    plain = {"kernel": "rbf"} if make is kt.MMDTest else {"prewhiten": False}
    omitted = make(n_resamples=99, **plain, **OMIT).fit(*given)
    expected = make(n_resamples=99, random_state=0, **plain).fit(*dropped)
    assert_array_equal(outcome(omitted), outcome(expected))
    assert omitted.n_effective_ == expected.n_effective_
    assert omitted.score(*given) == expected.score(*dropped)
    assert_array_equal(X, before)


@pytest.mark.parametrize("units", [None, np.arange(150) // 10])
def test_graphs_and_screening_drop_pair_by_pair(units, rng):
    X = rng.normal(size=(150, 4))
    X[:, 1:3] += X[:, :1] / 3
    X[:, :3] = with_gaps(X[:, :3], rng)
    graph = kt.DependenceGraph(**OMIT).fit(X, groups=units)
    scores, pvalues = kt.hsic_scores(X[:, 1:], X[:, 0], groups=units, **OMIT)
    for j in (1, 2, 3):
        kept = ~np.isnan(X[:, 0] + X[:, j])
        x, y, own = X[kept, 0], X[kept, j], None if units is None else units[kept]
        assert graph.pvalues_[0, j] == kt.hsic_test(x, y, groups=own, **OMIT).pvalue
        alone = kt.hsic_scores(y[:, None], x, groups=own)
        assert_allclose([scores[j - 1], pvalues[j - 1]], np.ravel(alone), rtol=1e-4)
    graph = kt.DependenceGraph(kernel="rbf", **OMIT).fit(X, groups=units)
    grid = {"bandwidth_scale": [1]}
    aggregated = kt.AggregatedTest(kt.DependenceGraph(**OMIT), grid).fit(X, None, units)
    assert_allclose(aggregated.pvalues_, [graph.pvalue_])


def test_by_default_rows_with_a_gap_are_left_out_and_counted():
    X, y = related()
    X[:7, 0] = np.nan
    test = kt.HSICTest(prewhiten=False)
    assert_allclose(test.fit(X[7:], y[7:]).pvalue_, test.fit(X, y).pvalue_)
    assert "7 rows" in test.summary().lines["Rows"]


def test_lag_zero_alone_drops_the_rows(rng):
    X, y = (with_gaps(a, rng) for a in related())
    test = kt.LagHSICTest(lags=0, kernel="rbf", **OMIT).fit(X, y)
    expected = kt.hsic_test(X, y, kernel="rbf", **OMIT)
    assert_allclose((test.statistic_, test.pvalue_), expected)


def test_a_pair_is_dropped_whole(rng):
    a, b = with_gaps(rng.normal(size=(2, 80)), rng)
    kept = ~np.isnan(a + b)
    expected = kt.mmd_test(a[kept], b[kept], paired=True)
    assert kt.mmd_test(a, b, paired=True, **OMIT) == expected


def test_the_estimates(rng):
    a, b = with_gaps(rng.normal(size=(2, 80)), rng)
    kept = ~np.isnan(a + b)
    assert kt.hsic(a, b, nan_policy="omit") == kt.hsic(a[kept], b[kept])
    expected = kt.mmd(a[~np.isnan(a)], b[~np.isnan(b)])
    assert_allclose(kt.mmd(a, b, nan_policy="omit"), expected)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_gaps_in_every_type_of_column(frame, rng):
    steps, y = rng.integers(5, size=100), rng.normal(size=100)
    kept = rng.random(100) > 0.2
    days = steps.astype("M8[D]").astype("M8[us]")
    for values in steps, steps / 3, steps > 2, np.array(list("abcde"))[steps], days:
        gappy = [value if has else None for value, has in zip(values.tolist(), kept)]
        X = frame({"c": gappy})
        assert_allclose(kt.hsic_test(X, y, **OMIT), kt.hsic_test(values[kept], y[kept]))


def gapped_shifts(x, y, gram):
    """Each shift's sum over its pairs, with a centred feature of 0 in the gaps."""
    grams, masks = [], [~np.isnan(x), ~np.isnan(y)]
    for values, has in zip((x, y), masks):
        grams.append(np.zeros((len(x), len(x))))
        grams[-1][np.ix_(has, has)] = F.centre(gram(values[has]))
    return np.array(
        [
            np.vdot(grams[0], np.roll(grams[1], -c, (0, 1)))
            / np.sum(masks[0] & np.roll(masks[1], -c))
            for c in range(len(x))
        ]
    )


@quietly
@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("kernel", ["rbf", "auto"])
def test_lags_against_the_whole_matrices(form, null, kernel, rng):
    x, y = with_gaps(rng.normal(size=(2, 150)), rng)
    x[:6] = 1e3, 1e3 + 1, -500, 1e9, 300, -40
    test = kt.LagHSICTest(lags=[-3, 0, 7], null=null, n_resamples=20, **OMIT)
    test.set_params(kernel=kernel).fit(x[:, None], y)
    gram, rtol = (F.rbf, 2e-5) if kernel == "rbf" else (F.ranks, 1e-5)
    assert_allclose(test.statistics_, gapped_shifts(x, y, gram)[[-3, 0, 7]], rtol=rtol)


@pytest.mark.parametrize("null", ["auto", "rotation", "vb2", "permutation"])
def test_a_lag_keeps_its_meaning_across_gaps(null):
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    X = with_gaps(np.column_stack([x, rng.normal(np.roll(x, 6))]), rng, 0.25)
    test = kt.LagHSICTest(null=null, **OMIT).fit(X[:, :1], X[:, 1])
    assert (test.best_lag_, test.reject_) == (6, True)
    assert kt.DependenceGraph(lags=8, null=null, **OMIT).fit(X).edges_ == [(0, 1)]


def test_lags_across_gaps_within_units(rng):
    x = rng.normal(size=(12, 30))
    x, y = (with_gaps(a.ravel(), rng) for a in (x, rng.normal(np.roll(x, 2, axis=1))))
    test = kt.LagHSICTest(lags=4, **OMIT).fit(x[:, None], y, np.arange(360) // 30)
    assert (test.best_lag_, test.reject_) == (2, True)


def test_a_period_is_seen_across_gaps(rng):
    y = np.arange(300) % 3.0
    test = kt.LagHSICTest(lags=1, **OMIT).fit(rng.normal(y)[:, None], with_gaps(y, rng))
    assert (type(test.null_), test.reject_) == (kt.Permutation, True)


T = np.arange(200)


@quietly
@pytest.mark.parametrize(
    "missing",
    [np.random.default_rng(0).random(200) < 0.25, T // 25 % 4 == 0, T > 70, T % 2 == 0],
    ids=["at random", "in blocks", "the end", "every other row"],
)
@pytest.mark.parametrize("lags", [0, 2])
def test_level_when_both_lack_the_same_rows(missing, lags):
    def rejects(seed):
        X = make_autoregression(200, n_features=2, coefficient=0.8, random_state=seed)
        X[missing] = np.nan
        return kt.LagHSICTest(lags=lags, **OMIT).fit(X[:, :1], X[:, 1]).reject_

    assert sum(map(rejects, range(60))) <= at_most(60, 0.05)


@quietly
def test_the_right_lag_is_found_with_a_tenth_missing(rng):
    def lag(seed):
        x, noise = make_autoregression(400, n_features=2, random_state=seed).T
        x, y = with_gaps(np.array([x, np.roll(x, 6) + noise / 2]), rng, 0.1)
        return kt.LagHSICTest(**OMIT).fit(x[:, None], y).best_lag_

    assert sum(lag(seed) == 6 for seed in range(30)) >= at_least(30, 0.95)


def test_a_selector_passes_gaps_through(rng):
    X, y = related()
    X = np.column_stack([with_gaps(X, rng), np.full(120, np.nan)])
    with pytest.warns(KernelTestWarning, match=r"column 2.*not tested"):
        kept = kt.HSICSelector(**OMIT).fit_transform(X, y)
    assert_array_equal(kept, X[:, :2])


def test_what_cannot_be_omitted(rng):
    x, y = rng.normal(size=(2, 200))
    early, late = (
        np.where(T < 80, x, np.nan),
        np.where((T > 100) & (T < 180), y, np.nan),
    )
    for call, message in [
        (lambda: kt.hsic_test(early, late, **OMIT), "Only 0 of the 200 rows"),
        (lambda: kt.DependenceGraph(**OMIT).fit(np.c_[x, early, late]), "1 and var"),
        (lambda: kt.LagHSICTest(**OMIT).fit(early[:, None], late), "none of the lags"),
        (lambda: kt.mmd_test(x, y, x * np.nan, **OMIT), "Every row of sample 2"),
        (
            lambda: kt.hsic_test(np.where(T == 9, np.inf, early), y, **OMIT),
            "inf.*row 9",
        ),
        (lambda: kt.hsic_test(F.rbf(x), late, kernel="precomputed", **OMIT), "precomp"),
        (
            lambda: kt.hsic_test(x, y, nan_policy="propagate"),
            "nan_policy must be one of",
        ),
        (lambda: kt.hsic_test(early, y, nan_policy="raise"), "nan_policy='omit'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_what_gives_rows_their_place_may_not_be_missing(rng):
    (X, y), units = (
        related(),
        np.where(np.arange(120) == 7, np.nan, np.arange(120) // 12),
    )
    with pytest.raises(ValueError, match="Give every row its unit"):
        kt.LagHSICTest(**OMIT).fit(X, y, units)
    assert kt.DependenceGraph(**OMIT).fit(X, groups=units).reject_
    with pytest.raises(ValueError, match="precomputed"):
        kt.hsic_test(F.rbf(X), y, groups=units, kernel="precomputed", **OMIT)
    labels = np.append(np.nan, np.append(np.repeat([0, 1], 59), np.nan))
    with pytest.raises(ValueError, match="no label in y may be missing"):
        kt.MMDTest(paired=True, **OMIT).fit(X, labels)


def test_the_score_of_a_graph_with_gaps_is_that_of_its_fit():
    X = related(200)[0]
    X[:100] *= [30, np.nan]
    graph = kt.DependenceGraph(**OMIT).fit(X)
    assert_allclose(graph.score(X), -np.log10(graph.pvalue_))


@each(BY_PAIRS)
@may_be_inconclusive
def test_units_that_the_gaps_empty_do_not_count(make, rng):
    x, units = rng.normal(size=200), T // 10
    X = np.column_stack([np.where(units < 4, x, np.nan), x + rng.normal(size=200)])
    data = (X, None) if make is kt.DependenceGraph else (X[:, :1], X[:, 1])
    with pytest.warns(KernelTestWarning, match="With 4 unit"):
        make(**OMIT).fit(*data, units)
