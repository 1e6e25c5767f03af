"""With no options, a series is tested in its innovations, and perhaps in its values."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import TESTS, caught, each, fit, may_be_inconclusive
from formulas import at_least, at_most
from scipy.signal import lfilter
from sklearn.datasets import load_iris, load_wine

import sklearn_kerneltests as kt
from sklearn_kerneltests.exceptions import LowPowerWarning

T = np.arange(240)
WAVE, HOUR = np.sin(T * np.pi / 6), T % 12


def autoregression(rng, a, n=240):
    return lfilter([1], [1, -a], rng.normal(size=n + 100))[100:]


def rejections(draw, runs, test=kt.hsic_test):
    params = {"n_resamples": 199, "random_state": 0}
    return sum(test(*draw(), **params).pvalue <= 0.05 for _ in range(runs))


UNRELATED = {
    "walks": lambda rng: rng.normal(0.3, 1, 240).cumsum(),
    "a trend": lambda rng: rng.normal(T / 60),
    "a season": lambda rng: rng.normal(WAVE),
    "a season with hardly any noise": lambda rng: rng.normal(WAVE, 0.02),
    "a step": lambda rng: rng.normal(2.0 * (T > 90)),
    "growing totals": lambda rng: rng.normal(4, 1, 40).cumsum(),
}


@may_be_inconclusive
@pytest.mark.parametrize("kind", UNRELATED)
def test_a_shared_pattern_is_no_link(kind, rng):
    draw = UNRELATED[kind]
    assert rejections(lambda: (draw(rng), draw(rng)), 40) <= at_most(40, 0.05)


@may_be_inconclusive
@each([make for make in TESTS if make is not kt.MMDTest])
def test_every_test_takes_out_a_shared_trend(make, rng):
    def rejects():
        *X, y = rng.normal(T / 20, size=(3, 240))
        return fit(make, np.transpose(X), y, n_resamples=99).reject_

    assert sum(rejects() for _ in range(6)) <= at_most(6, 0.05)


@may_be_inconclusive
def test_screening_keeps_only_the_walk_that_is_linked(rng):
    shocks = rng.normal(0.3, 1, (300, 21))
    shocks[:, 4] += shocks[:, 0]
    walks = shocks.cumsum(axis=0)
    selector = kt.HSICSelector("fwe", 0.01).fit(walks[:, 1:], walks[:, 0])
    assert selector.get_support(indices=True).tolist() == [3]


def test_independent_rows_take_one_test(rng):
    def is_plain():
        x, y = rng.normal(size=(2, 240))
        return kt.hsic_test(x, x + y) == kt.hsic_test(x, x + y, prewhiten=False)

    assert sum(is_plain() for _ in range(40)) >= at_least(40, 0.9)


def test_the_innovations_show_a_white_cause_of_a_persistent_series(rng):
    def draw():
        x, noise = rng.normal(size=(2, 240))
        return x, lfilter([1], [1, -0.95], x / 2 + noise)

    assert rejections(draw, 20) >= at_least(20, 0.95)


@may_be_inconclusive
def test_the_values_show_a_slow_link_under_noise(rng):
    def draw():
        return rng.normal(autoregression(rng, 0.8, 600), 2, (2, 600))

    assert rejections(draw, 20) >= at_least(20, 0.9)


def test_a_link_that_a_season_would_hide(rng):
    e, f = rng.normal(size=(2, 240))
    x, y = e + 9 * np.sin(T * np.pi / 2 + 1), e + f + 9 * np.sin(T * np.pi / 3)
    assert kt.hsic_test(x, y).pvalue < 1e-6


def test_the_summary_names_the_views(rng):
    x, noise = autoregression(rng, 0.5), autoregression(rng, 0.5)
    for trend, words in (0, "both tested"), (T / 10, "not the values"):
        test = kt.HSICTest().fit((x + trend)[:, None], x + noise + trend)
        assert test.reject_ and words in test.summary().lines["Data"]


def test_a_link_in_unsteady_values_alone_is_inconclusive(rng):
    x, y = rng.normal(T / 30, size=(2, 240))
    with pytest.warns(LowPowerWarning, match="Their values move together"):
        test = kt.HSICTest().fit(x[:, None], y)
    assert not test.reject_ and "inconclusive" in test.summary().lines["Verdict"]


def test_a_graph_names_only_the_pairs_in_doubt(rng):
    a, noise, c, d = rng.normal(size=(4, 240))
    X = pd.DataFrame(
        {"a": a + WAVE, "b": a + noise + WAVE, "c": c + T / 30, "d": d + T / 30}
    )
    graph = kt.DependenceGraph(alpha=0.3)
    (record,) = caught(lambda: graph.fit(X))
    assert "'c' and variable 'd'" in str(record.message)
    assert "'a'" not in str(record.message)
    assert ("a", "b") in graph.edges_ and ("c", "d") not in graph.edges_


def test_a_chosen_null_turns_prewhitening_off(rng):
    x, y = autoregression(rng, 0.6), autoregression(rng, 0.6)
    assert kt.hsic_test(x, y, null="shift") == kt.hsic_test(x, y, prewhiten=False)


def test_a_mirror_of_the_past_is_no_granger_cause(rng):
    def draw():
        y = lfilter([1], [1, -0.2, -0.6], rng.normal(size=240))
        return rng.normal(np.roll(y, 1), 0.3), y

    assert rejections(draw, 10, kt.granger_test) <= at_most(10, 0.05)


def test_far_lags_are_found(rng):
    x = rng.normal(size=240)
    y = autoregression(rng, 0.5)
    assert kt.granger_test(x, np.roll(x, 6) + y).pvalue < 1e-4
    walks = x.cumsum(), (np.roll(x, 14) + rng.normal(size=240)).cumsum()
    assert kt.LagHSICTest().fit(walks[0][:, None], walks[1]).best_lag_ == 14


def test_innovations_keep_nulls_and_a_column_of_units(rng):
    frame = pl.DataFrame({"unit": T // 120, "v": rng.normal(size=240).cumsum()})
    found = kt.innovations(frame, groups="unit")
    assert found["unit"].equals(frame["unit"])
    assert found["v"].null_count() >= 2 and not found["v"].is_nan().any()


@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_each_column_of_a_table_that_is_sorted_by_class(load):
    X, y = load(return_X_y=True)
    assert max(kt.hsic_test(x, y, random_state=0).pvalue for x in X.T) < 0.05


DESIGNS = {
    "an even grid": np.linspace(0, 10, 240),
    "a geometric grid": np.geomspace(0.1, 10, 240),
    "a grid of roots": np.sqrt(T) / 1.5,
    "a sorted sample": np.sort(np.random.default_rng(0).uniform(0, 10, 240)),
    "before and after": 2.0 * (T > 120),
    "a counter": HOUR / 2,
}


@may_be_inconclusive
@pytest.mark.parametrize("kind", DESIGNS)
def test_a_design_is_the_question_and_the_null_allows_for_the_series(kind, rng):
    x = DESIGNS[kind]
    assert rejections(lambda: (x, rng.normal(np.sin(x), 0.5)), 5) == 5
    assert rejections(lambda: (x, autoregression(rng, 0.9)), 30) <= at_most(30, 0.05)


def test_the_hour_beside_a_yearly_wave(rng):
    t = np.arange(8760)
    y = rng.normal(4 * np.sin(np.pi * t / 12) + 10 * np.sin(np.pi * t / 4380))
    assert kt.hsic_test(t % 24, y, n_resamples=99, random_state=0).pvalue < 0.01


@may_be_inconclusive
def test_a_counter_in_a_table(rng):
    def table():
        return np.column_stack([HOUR, autoregression(rng, 0.5)])

    found = rejections(lambda: (table(), rng.normal(WAVE)), 10)
    assert found >= at_least(10, 0.8)
    false = rejections(lambda: (table(), autoregression(rng, 0.9)), 20)
    assert false <= at_most(20, 0.05)


@may_be_inconclusive
def test_tables_of_running_totals_are_no_sorted_rows(rng):
    def draw():
        totals = rng.poisson(0.3, (240, 4)).cumsum(axis=0)
        return totals[:, 1:], totals[:, 0]

    assert rejections(draw, 20) <= at_most(20, 0.05)


@may_be_inconclusive
def test_a_given_column_that_only_shares_the_season(rng):
    def draw():
        return [3 * WAVE + autoregression(rng, 0.6) for _ in "xyz"]

    assert rejections(draw, 60, kt.conditional_hsic_test) <= at_most(60, 0.05)


def test_shared_outliers_are_no_grid_of_steps(rng):
    x = rng.normal(size=1000) * np.exp(autoregression(rng, 0.95, 1000) / 10)
    x[[200, 500, 800]] += 60
    test = kt.HSICTest().fit(x[:, None], x + rng.normal(size=1000))
    assert test.pvalue_ < 1e-6 and "took away" not in test.summary().lines["Rows"]


def test_screening_names_a_link_in_unsteady_values_alone(rng):
    x, y = rng.normal(3 * WAVE + T / 40, 1, (2, 240))
    with pytest.warns(LowPowerWarning, match="column 0"):
        selector = kt.HSICSelector().fit(x[:, None], y)
    assert not selector.get_support().any()


def test_a_table_that_is_sorted_by_both_columns(rng):
    def draw():
        x = rng.normal(15, 5, 50).round()
        y = x + 4 * rng.normal(size=50)
        order = np.lexsort([y, x])
        return x[order], y[order]

    assert rejections(draw, 20) >= at_least(20, 0.99)


def test_doses_in_repeated_blocks(rng):
    dose = np.tile(np.repeat([0.5, 1, 2], 10), 2)
    assert kt.hsic_test(dose, 3 * dose + rng.normal(size=60)).pvalue < 0.05
