"""prewhiten=True, in each estimator that takes it."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from catalogue import aggregated, caught, each, outcome, pvalue, quietly, spectrum
from formulas import assert_level, at_least, at_most
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from statsmodels.datasets import macrodata

import sklearn_kerneltests as kt
from sklearn_kerneltests._data.past import with_past
from sklearn_kerneltests.exceptions import (
    KernelTestWarning,
    NonStationarityWarning,
)

T = np.arange(200)
WAVE = np.sin(T * np.pi / 6)


def graph(**params):
    return kt.DependenceGraph(lags=1, **params)


PREWHITENING = [
    kt.HSICTest,
    kt.LagHSICTest,
    kt.GrangerTest,
    spectrum,
    graph,
    aggregated,
]


def fitted(make, x, y, groups=None, **params):
    X = np.column_stack([x, y]) if make is graph else np.c_[x]
    return make(random_state=0, **params).fit(X, y, groups=groups)


@pytest.fixture
def walks(rng):
    """y's shocks follow x's, at once and one row later."""
    e, f = rng.normal(size=(2, 200))
    return e.cumsum() + 3 * WAVE, (f + e + np.roll(e, 1)).cumsum()


@each([*PREWHITENING, kt.HSICSelector])
def test_it_is_the_test_of_the_innovations(make, walks):
    before = np.array(walks)
    table = kt.innovations(np.column_stack(walks))
    # With fewer lags, Granger's test would be given more of y's past.
    params = {"lags": 3} if make is kt.GrangerTest else {}
    expected = fitted(make, *table[~np.isnan(table).any(axis=1)].T, **params)
    test = fitted(make, *walks, prewhiten=True, **params)
    assert_allclose(outcome(test), outcome(expected), rtol=1e-6)
    assert pvalue(test) < 0.01
    assert_array_equal(walks, before)
    assert repr(pickle.loads(pickle.dumps(test)).summary()) == repr(test.summary())


@each([*PREWHITENING, kt.HSICSelector])
@pytest.mark.parametrize("has_units", [False, True])
def test_gaps_and_units(make, has_units, rng):
    e, f = rng.normal(size=(2, 12, 40))
    x, y = (
        e.cumsum(axis=1).ravel(),
        (f + e + np.roll(e, 1, axis=1)).cumsum(axis=1).ravel(),
    )
    x[rng.random(480) < 0.05] = y[100:140] = np.nan
    groups = np.arange(480) // 40 if has_units else None
    test = fitted(make, x, y, groups, prewhiten=True, nan_policy="omit")
    assert pvalue(test) < 0.05
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        fitted(make, x, y, groups, prewhiten=True, nan_policy="raise")


SHARED = [
    lambda rng: rng.normal(0.3, 1, 200).cumsum(),
    lambda rng: rng.normal(2 * WAVE + T / 40),
    lambda rng: rng.normal(0, 1 + T / 30),
    lambda rng: rng.normal(3.0 * (T > 70)),
    lambda rng: rng.poisson(0.1 + T / 100),
    lambda rng: np.maximum(rng.normal(WAVE - 0.5), 0),
]


@quietly
def test_level_under_shared_patterns(rng):
    def rejects(draw):
        return kt.hsic_test(draw(rng), draw(rng), prewhiten=True).pvalue <= 0.05

    assert_level([sum(rejects(draw) for _ in range(140)) for draw in SHARED], 140)


def test_power_on_persistent_series(rng):
    def rejects():
        e, f = rng.normal(size=(2, 300))
        x, y = (lfilter([1], [1, -0.95], u) for u in (e, f + e / 4))
        return kt.hsic_test(x, y, prewhiten=True).pvalue <= 0.05

    assert sum(rejects() for _ in range(40)) >= at_least(40, 0.9)


@quietly
def test_granger_keeps_its_direction(rng):
    forwards = backwards = 0
    for _ in range(20):
        e, f = rng.normal(size=(2, 200))
        x, y = e.cumsum() + 3 * WAVE, (f + e + np.roll(e, 1)).cumsum() + 3 * WAVE
        forwards += kt.granger_test(x, y, 1, prewhiten=True).pvalue <= 0.05
        backwards += kt.granger_test(y, x, 1, prewhiten=True).pvalue <= 0.05
    assert forwards >= at_least(20, 0.93)
    assert backwards <= at_most(20, 0.05)


@pytest.mark.filterwarnings("ignore:After allowing for the given past, nothing")
@pytest.mark.parametrize("lags", [1, 2])
def test_an_effect_does_not_stand_in_for_a_curved_past(lags, rng):
    def rejects():
        cause = [rng.random()]
        for _ in range(300):
            cause.append(3.99 * cause[-1] * (1 - cause[-1]))
        effect = rng.normal(cause[:-1], 0.3)
        return kt.granger_test(effect, cause[1:], lags, prewhiten=True).pvalue <= 0.05

    assert sum(rejects() for _ in range(20)) <= at_most(20, 0.05)


def test_the_nearest_lags_of_y_cost_no_row_and_cross_no_unit(monkeypatch):
    monkeypatch.setattr("sklearn_kerneltests._data.past.ROWS_PER_INNOVATION", 1)
    y, units = np.array([1, 10, 2, 20, np.nan, 30, 4, 40, 5, 50]), [0, 1] * 5
    data = kt.GrangerTest(null=kt.SignFlips()).read_data(np.ones((10, 1)), y, units)
    series = data.series
    whole = replace(data, variables=series.variables, layout=series.layout, given=None)
    _, present, given = with_past(replace(whole, are_innovations=True), [1]).variables
    assert_array_equal(present.values[:, 0], y[2:])
    median = 10
    assert_array_equal(
        given.values.T,
        [
            y[:-2],
            [median, median, 1, 10, 2, 20, median, 30],
            [median, median, median, median, 1, 10, 2, 20],
        ],
    )


def test_the_nearest_lags_of_y_are_as_many_as_its_rows_bear(rng):
    x, y = rng.normal(size=(240, 1)), rng.normal(size=(240, 5))
    test = kt.GrangerTest(prewhiten=True, nan_policy="omit")
    assert not caught(lambda: test.fit(x[:160], y[:160]))
    assert not caught(
        lambda: test.fit(x, np.where(np.arange(240) < 45, y[:, 0], np.nan))
    )


def test_the_summary_has_all_that_a_tied_series_lost(rng):
    t = np.arange(600)
    is_event = rng.random(600) < 0.3 + 0.25 * np.sin(t * np.pi / 6)
    sales = is_event * rng.gamma(8, size=600) * (1 + t / 60)
    test = kt.HSICTest(prewhiten=True).fit(sales[:, None], rng.normal(size=600))
    assert re.search("a trend.*a season of 12", test.summary().lines["Taken out"])


def test_output_leads_investment():
    levels = macrodata.load_pandas().data
    assert kt.granger_test(levels.realgdp, levels.realinv).pvalue < 0.05
    test = kt.GrangerTest(4, prewhiten=True).fit(levels[["realgdp"]], levels.realinv)
    assert test.reject_


def test_the_summary_says_what_was_taken_out(rng):
    months = pd.date_range("2000", periods=200, freq="MS")
    X = pd.DataFrame(
        {
            "sales": np.exp(T / 30 + WAVE + rng.normal(0, 0.1, 200)),
            "shop": rng.choice(["a", "b"], 200),
        },
        months,
    )
    summary = kt.HSICTest(prewhiten=True).fit(X, rng.normal(9.0 * (T > 99))).summary()
    sales, shop, y = summary.lines["Taken out"].split(". ")
    assert sales.startswith("From sales: a trend") and "season of the year" in sales
    assert sales.endswith("in logarithms") and "labels" in shop
    assert y.startswith("From y:") and "1 break in level" in y
    assert "Missing" not in summary.lines["Rows"]
    plain = kt.HSICTest(prewhiten=False).fit(X, rng.normal(size=200))
    assert "Taken out" not in plain.summary().lines


def test_a_selector_keeps_the_original_columns(rng):
    shocks = rng.normal(size=(200, 6))
    X = pd.DataFrame(shocks.cumsum(axis=0) + T[:, None], columns=list("abcdef"))
    y = (shocks[:, 2] + rng.normal(size=200) + 1).cumsum()
    selector = kt.HSICSelector("fwe", 0.001, prewhiten=True).set_output(
        transform="pandas"
    )
    pd.testing.assert_frame_equal(selector.fit_transform(X, y), X[["c"]])
    assert all("own past" in words for words in selector.summary().table["taken_out"])
    alone = kt.hsic_scores(X, y, prewhiten=True)[1]
    assert_allclose((alone / 0.8).clip(max=1), selector.pvalues_)


def test_a_selector_passes_over_an_empty_column(walks):
    X, selector = (
        np.c_[walks[0], T * np.nan],
        kt.HSICSelector(prewhiten=True, nan_policy="omit"),
    )
    with pytest.warns(KernelTestWarning, match="were not tested"):
        assert selector.fit(X, walks[1]).get_support().tolist() == [True, False]


def test_given_columns_are_prewhitened_too(rng):
    cause, e, f = rng.normal(size=(3, 400))
    X = np.column_stack([cause + e / 2, cause]).cumsum(axis=0)
    y = (np.roll(cause, 1) + f).cumsum()
    assert kt.GrangerTest(prewhiten=True).fit(X[:, :1], y).pvalue_ < 1e-6
    assert kt.GrangerTest(given=1, prewhiten=True).fit(X, y).pvalue_ > 1e-3


def test_classes_with_no_pattern_stay_classes(rng):
    y = rng.integers(3, size=(20, 300))
    fits = [kt.HSICTest(prewhiten=True).fit(rng.normal(size=(300, 1)), v) for v in y]
    assert sum(test.bandwidth_y_ is None for test in fits) >= at_least(20, 0.8)


def test_score_and_workers(walks):
    X, y = np.column_stack([walks[0], walks[0][::-1]]), walks[1]
    test = kt.HSICTest(prewhiten=True).fit(X, y)
    assert test.score(X, y) == pytest.approx(-np.log10(test.pvalue_))
    assert kt.HSICTest(prewhiten=True, n_jobs=2).fit(X, y).pvalue_ == test.pvalue_


def test_labels_that_drift_are_still_warned_of(rng):
    x, y = (np.where(rng.normal(T, 20) > 100, "new", "old") for _ in range(2))
    for prewhiten in False, True:
        with pytest.warns(NonStationarityWarning, match="Labels cannot be prewhitened"):
            kt.hsic_test(x, y, prewhiten=prewhiten)


def test_bad_parameters(walks):
    for value, error in ("yes", ValueError), (1, TypeError):
        with pytest.raises(error, match="prewhiten must be 'auto', True or False"):
            kt.hsic_test(*walks, prewhiten=value)
    with pytest.raises(ValueError, match="'precomputed' cannot take"):
        kt.hsic_test(np.eye(200), walks[1], kernel="precomputed", prewhiten=True)
