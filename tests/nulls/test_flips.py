"""Rows in units: ``groups``, and the sign flips."""

import itertools

import formulas as F
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from catalogue import (
    ESTIMATORS,
    PLAIN,
    TESTS,
    arguments,
    each,
    may_be_inconclusive,
    outcome,
    pvalue,
    quietly,
    related,
    spectrum,
)
from formulas import at_least, at_most
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_kerneltests as kt
from sklearn_kerneltests._statistics.products import CENTRING_MARGIN
from sklearn_kerneltests.exceptions import ResolutionWarning

UNITS = np.repeat(np.arange(8), [3, 9, 5, 12, 4, 7, 8, 12])


def panel(rng, units, columns=1):
    levels = rng.normal(size=(units.max() + 1, columns))
    return levels[units] + rng.normal(size=(len(units), columns)) / 2


def without_centring_effect(K, units):
    """A centred Gram, less the mean that centring gives to entries between units."""
    share = np.bincount(units)[units] / len(units)
    pattern = share.mean() - share[:, None] - share
    apart = units[:, None] != units
    n, sizes = len(units), np.bincount(units)
    within = (K.trace() - (K * ~apart / sizes[units]).sum()) / (n - len(sizes))
    K = K + apart * within / n
    return K - apart * pattern * K[apart].sum() / pattern[apart].sum()


def flipped(core, units, observed):
    """The statistic under every flip but none, in rising order."""
    patterns = itertools.product([1, -1], repeat=units.max())
    signs = np.array([(1, *pattern) for pattern in patterns])[:, units]
    values = np.einsum("ds,st,dt->d", signs, core, signs) / len(core)
    return np.sort(values[1:] - values[0] + observed)


@may_be_inconclusive
def test_hsic_against_the_whole_matrices(form, rng):
    units = rng.permutation(UNITS)
    x, y = panel(rng, units, 2), panel(rng, units)
    K, L = F.centre(F.rbf(x)), F.centre(F.rbf(y))
    core = without_centring_effect(K, units) * without_centring_effect(L, units)
    core = K * L + CENTRING_MARGIN * (core - K * L)
    test, observed = kt.HSICTest(**PLAIN).fit(x, y, units), F.total(K, L)
    draws = flipped(core, units, observed)
    assert_allclose(test.statistic_, observed, rtol=2e-5)
    assert_allclose(np.sort(test.null_distribution_), draws, rtol=2e-5)
    assert test.pvalue_ == (1 + np.sum(draws >= observed)) / 128


@pytest.mark.parametrize("in_both", [False, True])
def test_mmd_against_the_whole_matrices(form, in_both, rng):
    x = panel(rng, UNITS)
    sample = rng.integers(3, size=60) if in_both else UNITS % 2
    K = F.centre(F.rbf(x))
    contrasts = 60 * F.delta(sample) / np.bincount(sample)[sample] - 1
    core = (K + CENTRING_MARGIN * (without_centring_effect(K, UNITS) - K)) * contrasts
    test = kt.MMDTest(kernel="rbf").fit(x, sample, UNITS)
    expected = flipped(core, UNITS, F.mmd(K, sample))
    assert_allclose(np.sort(test.null_distribution_), expected, rtol=2e-5)


def test_paired_mmd_against_the_whole_matrix(form, rng):
    a, b = panel(rng, UNITS), panel(rng, UNITS)
    K = F.rbf(np.vstack([a, b]))
    core = (K[:60, :60] + K[60:, 60:] - K[:60, 60:] - K[60:, :60]) / 2
    test = kt.MMDTest(kernel="rbf", paired=True)
    test.fit(*kt.pool_samples(a, b), np.repeat(UNITS, 2))
    expected = flipped(core, UNITS, F.total(core))
    assert_allclose(np.sort(test.null_distribution_), expected, rtol=2e-5)
    with pytest.raises(ValueError, match="both rows of a pair must be in one unit"):
        kt.mmd_test(a, b, groups=(UNITS, UNITS + 1), paired=True)


def test_lags_stay_within_units(form, rng):
    units = rng.permutation(np.repeat(np.arange(9), 14))
    x, y = rng.normal(size=(2, 126))
    for unit in range(9):
        y[units == unit] += 3 * np.roll(x[units == unit], 2)
    test = kt.LagHSICTest(lags=3).fit(x[:, None], y, units)
    assert (test.best_lag_, test.pvalue_) == (2, 1 / 256)
    assert test.statistic_ > test.threshold_
    assert (test.pvalues_ <= test.adjusted_pvalues_).all()
    order = np.arange(126)
    for unit in range(9):
        order[units == unit] = np.roll(order[units == unit], 1)
    assert_allclose(test.statistics_[2], F.hsic(F.ranks(x), F.ranks(y[order])))
    with pytest.raises(ValueError, match="too long for units of 14 rows"):
        kt.LagHSICTest(lags=7).fit(x[:, None], y, units)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_many_units_against_the_whole_matrices(kernel, rng, monkeypatch):
    """A few features are summed by unit, and any others are weighted row by row."""
    monkeypatch.setattr("sklearn_kerneltests._statistics.base._MOST_SUMMED_UNITS", 100)
    units = np.arange(400) // 2
    x, y = panel(rng, units), panel(rng, units)
    signs = rng.choice([-1.0, 1.0], (20, 200))

    class Fixed(kt.SignFlips):
        def draw(self, statistic, n_draws, rng):
            return statistic.weighted(signs)

    settings = {"kernel": kernel, "kernel_y": kernel, "prewhiten": False}
    test = kt.HSICTest(null=Fixed(), n_resamples=20, **settings).fit(x, y, units)
    K, L = (F.centre(F.rbf(v) if kernel == "rbf" else v @ v.T) for v in (x, y))
    expected = np.einsum("ds,st,dt->d", signs[:, units], K * L, signs[:, units]) / 400
    assert_allclose(test.null_distribution_, expected, rtol=1e-4)


@each(ESTIMATORS)
def test_every_estimator_takes_groups_in_any_order(make, rng):
    (X, y), units = arguments(make, *related(300)), np.arange(300) % 20
    fitted = make(random_state=0).fit(X, y, groups=units)
    assert outcome(fitted)[-1] < np.log(0.01)
    if make is not kt.HSICSelector:
        assert type(fitted.null_) is kt.SignFlips
        assert_allclose(fitted.score(X, y, groups=units), -np.log10(fitted.pvalue_))
    # Lags and pairs need the order within each unit.
    needs_order = make in (kt.LagHSICTest, spectrum, kt.HSICSelector)
    order = np.argsort(units, kind="stable") if needs_order else rng.permutation(300)
    moved = make(random_state=0).fit(X[order], y[order], groups=units[order])
    assert_allclose(outcome(moved), outcome(fitted), rtol=1e-3)
    if make is kt.HSICSelector:  # Its columns alone do not.
        alone, order = make(interactions=False, random_state=0), rng.permutation(300)
        expected = outcome(alone.fit(X, y, groups=units))
        alone.fit(X[order], y[order], groups=units[order])
        assert_allclose(outcome(alone), expected, rtol=1e-3)


@each(ESTIMATORS)
@pytest.mark.parametrize(
    "null", ["shift", "permutation", "rotation", kt.WildBootstrap()]
)
def test_no_sampler_ignores_groups(make, null):
    with pytest.raises(ValueError, match="cannot use"):
        make(null=null).fit(*arguments(make, *related(60)), groups=UNITS)


def test_what_cannot_use_groups_says_so(rng):
    with pytest.raises(ValueError, match="cannot use groups with more than three"):
        kt.StreitbergTest().fit(rng.normal(size=(60, 4)), groups=UNITS)
    with pytest.raises(ValueError, match="Pass groups"):
        kt.hsic_test(*related(60), null=kt.SignFlips())


def test_units_may_be_named_in_any_way():
    X, y = related(60)
    expected, text = kt.hsic_test(X, y, groups=UNITS), np.array(list("abcdefgh"))[UNITS]
    for groups in [
        text.tolist(),
        pd.Series(text, dtype="category"),
        pl.Series(text),
        2**62 * (UNITS % 2) + UNITS,
        UNITS.astype("M8[D]"),
        np.column_stack([UNITS // 3, UNITS % 3]),
        pd.MultiIndex.from_arrays([UNITS // 3, text]),
        np.array([*"abcd", 4, 5, 6, 7], dtype=object)[UNITS],
    ]:
        assert_allclose(kt.hsic_test(X, y, groups=groups), expected, rtol=1e-13)


def test_bad_groups():
    X, y = related(60)
    with pytest.raises(ValueError, match="59 entries for 60 rows"):
        kt.hsic_test(X, y, groups=UNITS[1:])
    with pytest.raises(ValueError, match="groups has a missing value, first at row 3"):
        kt.hsic_test(
            X, y, groups=np.where(UNITS == 1, np.nan, UNITS), nan_policy="raise"
        )
    for groups in UNITS, (UNITS,), (UNITS[:20], UNITS[20:]):
        with pytest.raises(ValueError, match=r"one array for each sample.*\[30, 30\]"):
            kt.mmd_test(X[:30], X[30:], groups=groups)


def test_the_units_of_two_samples_follow_their_rows(rng):
    x, sample = panel(rng, UNITS), rng.random(60) < 0.3
    test = kt.MMDTest().fit(x, sample, UNITS)
    found = kt.mmd_test(x[~sample], x[sample], groups=(UNITS[~sample], UNITS[sample]))
    assert_allclose(found, (test.statistic_, test.pvalue_))


@each(ESTIMATORS)
@pytest.mark.parametrize("count", [1, 5])
def test_under_six_units_the_answer_is_about_these_units(make, count):
    fitted = make(random_state=0).fit(
        *arguments(make, *related()), groups=np.arange(120) % count
    )
    assert pvalue(fitted) <= 0.05
    assert "these units only" in fitted.summary().lines["Data"]


@pytest.mark.parametrize("count", [1, 5])
@may_be_inconclusive
def test_under_six_units_flips_cannot_reject(count):
    with pytest.warns(ResolutionWarning, match=f"With {count} unit"):
        found = kt.hsic_test(
            *related(), groups=np.arange(120) % count, null=kt.SignFlips()
        )
    assert found.pvalue >= 2.0 ** (1 - count)


@pytest.mark.parametrize(("count", "most"), [(6, 2.0**-5), (13, 1e-3), (60, 1e-6)])
def test_small_pvalues_come_with_enough_units(count, most, rng):
    units = np.repeat(np.arange(count), 10)
    x = rng.normal(size=len(units))
    for seed in range(20):
        found = kt.hsic_test(x, x, groups=units, random_state=seed).pvalue
        assert 0.999 * 2.0 ** (1 - count) <= found <= most


def test_screening_a_panel(rng):
    units = np.repeat(np.arange(60), 5)
    X = panel(rng, units, 200)
    selector = kt.HSICSelector("fwe", 0.01, random_state=0)
    selector.fit(X, X[:, 7] + panel(rng, units)[:, 0] / 4, groups=units)
    assert_array_equal(selector.get_support(indices=True), [7])
    selector.set_params(prewhiten=False).fit(X, X[:, 7], groups=units)
    assert np.median(selector.n_effective_) < 150


@quietly
@pytest.mark.parametrize("columns", [1, 20])
@pytest.mark.parametrize("test", ["hsic", "mmd", "joint"])
def test_level(test, columns, rng):
    def rejects():
        x, y, z = (panel(rng, UNITS, columns) for _ in "xyz")
        if test == "joint":
            variables = np.arange(2 * columns).reshape(2, -1).tolist()
            joint = kt.JointIndependenceTest(variables=variables)
            return joint.fit(np.hstack([x, y]), z, UNITS).reject_
        if test == "mmd":
            return kt.MMDTest().fit(x, UNITS % 2, UNITS).reject_
        return kt.HSICTest().fit(x, y, UNITS).reject_

    runs = 200 if columns == 1 else 40
    assert sum(rejects() for _ in range(runs)) <= at_most(runs, 0.05)


@quietly
def test_narrow_kernels_keep_the_level_on_units_of_unequal_size(rng):
    """Their Grams are nearly the identity, so all that units share is the centring."""
    narrow = {"bandwidth_scale": 0.3, "bandwidth_scale_y": 0.3, "prewhiten": False}
    pairs = rng.normal(size=(300, 2, 60, 20))
    alarms = sum(
        kt.hsic_test(*pair, groups=UNITS, **narrow).pvalue <= 0.05 for pair in pairs
    )
    assert alarms <= at_most(300, 0.05)


def test_power(rng):
    units = np.repeat(np.arange(20), 5)
    pairs = ((x, x + panel(rng, units)) for x in (panel(rng, units) for _ in range(60)))
    found = sum(kt.HSICTest(random_state=0).fit(*pair, units).reject_ for pair in pairs)
    assert found >= at_least(60, 0.85)


@each(TESTS)
def test_groups_reach_the_last_step_of_a_pipeline(make):

    data, units = arguments(make, *related(200)), np.arange(200) % 10
    pipeline = Pipeline([("scale", StandardScaler()), ("test", make())])
    expected = pipeline.fit(*data, test__groups=units)[-1].pvalue_
    assert type(pipeline[-1].null_) is kt.SignFlips
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline[-1].set_fit_request(groups=True).set_score_request(groups=True)
        assert pipeline.fit(*data, groups=units)[-1].pvalue_ == expected
        assert_allclose(pipeline.score(*data, groups=units), -np.log10(expected))


def test_routing():

    (X, y), units = related(240), np.arange(240) // 12

    def nulls(test):
        found = cross_validate(
            test,
            X,
            y,
            cv=GroupKFold(2),
            params={"groups": units},
            return_estimator=True,
        )
        return {type(fitted.null_) for fitted in found["estimator"]}

    with sklearn.config_context(enable_metadata_routing=True):
        assert nulls(kt.HSICTest()) == {kt.Shift}  # They were meant for the splitter.
        asking = kt.HSICTest().set_fit_request(groups=True)
        assert nulls(asking) == nulls(kt.AggregatedTest(asking)) == {kt.SignFlips}
        selector = kt.HSICSelector(interactions=False, random_state=0)
        selector.set_fit_request(groups=True)
        make_pipeline(selector, kt.HSICTest()).fit(X, y, groups=units)
    assert_array_equal(selector.pvalues_, kt.hsic_scores(X, y, groups=units)[1])
