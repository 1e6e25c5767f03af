"""Without prewhitening, a verdict is checked on the innovations."""

import numpy as np
import pandas as pd
import pytest
from catalogue import caught, may_be_inconclusive
from formulas import at_least, at_most
from scipy.signal import lfilter

import sklearn_kerneltests as kt
from sklearn_kerneltests._pipeline.diagnostics import innovations_check
from sklearn_kerneltests.exceptions import (
    KernelTestWarning,
    SerialDependenceWarning,
)

T = np.arange(240)
WAVE = np.sin(T * np.pi / 6)


def test_false_alarms_are_not_silent(rng):
    def is_silent(mean):
        results = []
        x, y = rng.normal(mean, size=(2, 240))
        records = caught(lambda: results.append(kt.hsic_test(x, y)))
        return results[0].pvalue <= 0.05 and not records

    means = T / 100, np.sin(T / 5), T > 90, 3 * (T % 30 < 3)
    assert sum(is_silent(mean) for mean in means * 40) <= at_most(160, 0.05)


@pytest.mark.parametrize("test, lag", [(kt.hsic_test, 0), (kt.granger_test, 1)])
def test_a_link_that_holds_for_the_innovations_is_quiet(test, lag, rng):
    x, noise = rng.normal(size=(2, 240))
    y = np.roll(x, lag) + noise / 2
    assert test(x + T / 70, y + T / 70).pvalue < 0.05


def test_a_few_years_of_growing_totals(rng):
    def is_silent():
        x, y = rng.normal([[4], [1]], size=(2, 20)).cumsum(axis=1)
        return not caught(lambda: kt.hsic_test(x, y, n_resamples=39, random_state=rng))

    assert sum(is_silent() for _ in range(40)) <= at_most(40, 0.05)


def test_a_season_in_grangers_test(rng):
    def is_warned_of():
        heat, deaths = rng.normal(2 * np.sin((T + [[0], [2]]) * np.pi / 26))
        records = caught(lambda: kt.granger_test(deaths, heat))
        return any("prewhiten=True" in str(record.message) for record in records)

    assert sum(is_warned_of() for _ in range(10)) >= at_least(10, 0.9)


def test_a_link_that_a_season_hides(rng):
    e, f = rng.normal(size=(2, 240))
    x, y = e + 9 * np.sin(T * np.pi / 2 + 1), e + f + 9 * np.sin(T * np.pi / 3)
    records = caught(lambda: kt.hsic_test(x, y, alpha=1e-6))
    assert any("may have hidden a link" in str(record.message) for record in records)


def test_only_the_doubtful_pairs_are_named(rng):
    a, noise, c, d = rng.normal(size=(4, 240))
    X = pd.DataFrame(
        {"a": a + WAVE, "b": a + noise + WAVE, "c": c + T / 30, "d": d + T / 30}
    )
    (record,) = caught(lambda: kt.DependenceGraph(alpha=0.1).fit(X))
    assert "'c' and variable 'd'" in str(record.message)
    assert "'a'" not in str(record.message)


def test_series_with_little_autocorrelation_are_not_tested_twice(rng, monkeypatch):
    calls = []
    original = innovations_check.preprocess
    monkeypatch.setattr(
        innovations_check,
        "preprocess",
        lambda *given: calls.append(1) or original(*given),
    )
    for _ in range(50):
        x, noise = lfilter([1], [1, -0.5], rng.normal(size=(2, 300)))
        assert kt.hsic_test(x, x + noise).pvalue < 0.05
    assert len(calls) <= at_most(50, 0.05)


def test_the_check_draws_nothing_from_a_generator(rng):
    x, noise = rng.normal(T / 30, size=(2, 240))
    states = []
    for first in x, rng.permutation(x):
        generator = np.random.default_rng(0)
        caught(lambda a=first, g=generator: kt.hsic_test(a, noise, random_state=g))
        states.append(generator.random())
    assert states[0] == states[1]


@may_be_inconclusive
def test_a_series_against_itself(rng):
    e = lfilter([1], [1, -0.7], rng.normal(size=(200, 1)), axis=0)
    with pytest.warns(KernelTestWarning, match="SerialIndependenceTest"):
        kt.LagHSICTest(lags=range(1, 11)).fit(e, e.ravel())


@pytest.mark.parametrize("make", [kt.LagHSICTest, kt.GrangerTest, kt.CrossSpectrumTest])
def test_dates_with_a_constant_offset(make, rng):
    def series(start, step):
        return pd.Series(
            rng.normal(size=99), pd.date_range(start, periods=99, freq=step)
        )

    X, later = series("2000-01", "MS").to_frame(), series("2000-03", "MS")
    with pytest.warns(SerialDependenceWarning, match="different dates"):
        make().fit(X, later)
    assert not caught(lambda: kt.HSICTest().fit(X, later))
    records = caught(lambda: make().fit(X, series("2000-01", "ME")))
    assert not any("dates" in str(record.message) for record in records)
