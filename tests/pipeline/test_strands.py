"""Units that are read from the data, that are few, or that share their dates."""

import numpy as np
import pandas as pd
import pytest
from catalogue import ESTIMATORS, arguments, each, may_be_inconclusive, outcome, related
from formulas import at_least, at_most
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import sklearn_kerneltests as kt

pytestmark = may_be_inconclusive

DAYS = pd.date_range("2020", periods=60)
PANEL = pd.MultiIndex.from_product([DAYS, range(20)], names=["date", "store"])


@each([make for make in ESTIMATORS if make is not kt.HSICSelector])
def test_units_come_from_a_level_or_from_a_named_column(make):
    X, y = arguments(make, *related(240))
    X = pd.DataFrame(X, PANEL[:240], ["u", "v"])
    stores, flat = X.index.get_level_values("store"), X.reset_index()

    def fitted(table, groups=None):
        return make(n_resamples=99, random_state=0).fit(table, y, groups)

    expected = outcome(fitted(X.droplevel("store"), stores))
    for test in fitted(X), fitted(X, "store"), fitted(flat, "store"):
        assert_allclose(outcome(test), expected)
        assert "in 20 units" in test.summary().lines["Rows"]


def test_a_selector_keeps_neither_the_date_nor_the_unit():
    X, y = related(240)
    flat = pd.DataFrame(X, PANEL[:240], ["u", "v"]).reset_index()
    selector = kt.HSICSelector(random_state=0).fit(flat, y, groups="store")
    assert selector.get_feature_names_out().tolist() == ["u", "v"]


def test_samples_of_stores_under_an_index(rng):
    is_first = PANEL.get_level_values("store") < 10

    def rejects(shift):
        sales = pd.Series(rng.normal(rng.normal(size=20), size=(60, 20)).ravel(), PANEL)
        samples = sales[is_first], sales[~is_first] + shift
        return kt.mmd_test(*samples, random_state=0).pvalue <= 0.05

    assert sum(rejects(0) for _ in range(30)) <= at_most(30, 0.05)
    assert rejects(4)


@pytest.mark.parametrize("link", ["none", "in each unit", "in the shared shocks"])
def test_what_units_share_on_a_date_is_one_series(link, rng):
    def rejects():
        shocks, own = rng.normal(size=(2, 60, 1)), rng.normal(size=(2, 60, 20))
        own[1] += own[0] * (link == "in each unit")
        shocks[1] += 2 * shocks[0] * (link == "in the shared shocks")
        x, y = (pd.Series(v.ravel(), PANEL) for v in shocks.cumsum(axis=1) + own)
        test = kt.HSICTest(n_resamples=199, random_state=0).fit(x.to_frame(), y)
        assert "share on each date" in test.summary().lines["Data"]
        return test.reject_

    if link == "none":
        assert sum(rejects() for _ in range(20)) <= at_most(20, 0.05)
    else:
        assert sum(rejects() for _ in range(5)) >= at_least(5, 0.99)


def test_with_few_units_the_answer_is_about_those(rng):
    units = np.arange(320) // 80

    def fitted(slope):
        x, noise = rng.normal(size=(2, 320))
        X, y = (x + 3 * units)[:, None], slope * x + noise + 3 * units
        return kt.HSICTest().fit(X, y, groups=units)

    assert sum(fitted(0).reject_ for _ in range(40)) <= at_most(40, 0.05)
    test = fitted(0.5)
    assert test.pvalue_ < 1e-3 and "these units only" in test.summary().lines["Data"]


def test_the_same_stores_later_share_their_swings(rng):
    def rejects(shift):
        swings = lfilter([1], [1, -0.5], rng.normal(size=60))[:, None]
        sales = pd.Series(rng.normal(swings + rng.normal(size=20)).ravel(), PANEL)
        samples = sales.iloc[:600], sales.iloc[600:] + shift
        return kt.mmd_test(*samples).pvalue <= 0.05

    assert sum(rejects(0) for _ in range(30)) <= at_most(30, 0.05)
    assert sum(rejects(4) for _ in range(5)) >= at_least(5, 0.95)


def test_a_few_units_in_both_samples_are_compared_with_themselves(rng):
    units = np.arange(240) % 3

    def rejects(shift):
        a, b = rng.normal(5 * units, 1, (2, 240))
        return kt.mmd_test(a, b + shift, groups=(units, units)).pvalue <= 0.05

    assert sum(rejects(0) for _ in range(40)) <= at_most(40, 0.05)
    assert sum(rejects(1) for _ in range(5)) >= at_least(5, 0.99)


def test_a_panel_is_aligned_by_its_whole_index():
    X, y = related(240)
    X, y = pd.DataFrame(X, PANEL[:240]), pd.Series(y, PANEL[:240])
    expected = kt.hsic_test(X, y, random_state=0)
    assert_allclose(
        kt.hsic_test(X, y.swaplevel().sort_index().swaplevel(), random_state=0),
        expected,
    )
