"""CrossSpectrumTest and its display."""

import formulas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from catalogue import caught, quietly
from formulas import at_least, at_most
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.signal.windows import hann

import sklearn_kerneltests as kt
from sklearn_kerneltests._features.low_rank import Factored
from sklearn_kerneltests._statistics.hsic import HSIC
from sklearn_kerneltests._statistics.lagged import CrossSpectrum
from sklearn_kerneltests.datasets import make_autoregression, make_shared_volatility
from sklearn_kerneltests.exceptions import (
    ResolutionWarning,
)


def dense_spectra(K, L, max_lag):
    """n |S(f)|^2 for each frequency and shift, from two centred Grams."""
    n, lags = len(K), np.arange(-max_lag, max_lag + 1)
    between = np.array(
        [[np.vdot(K, np.roll(L, (-a, -b), (0, 1))) for b in range(n)] for a in range(n)]
    )
    frequencies = np.fft.rfftfreq(2 * max_lag + 2)
    waves = hann(len(lags) + 2)[1:-1] * np.exp(
        -2j * np.pi * np.outer(frequencies, lags)
    )
    windows = [between[np.ix_((c + lags) % n, (c + lags) % n)] for c in range(n)]
    return np.einsum("fa,cab,fb->fc", waves, windows, waves.conj()).real / n


def cycle(rng, frequency, n=1000):
    poles = [1, -1.9 * np.cos(2 * np.pi * frequency), 0.95**2]
    series = lfilter([1], poles, rng.normal(size=n))
    return series / series.std()


@pytest.mark.parametrize(("n", "columns"), [(41, 1), (48, 5), (101, 1)])
@pytest.mark.parametrize("max_lag", [0, 3])
@quietly
def test_it_agrees_with_the_dense_formula(n, columns, max_lag, rng):
    X, y = rng.normal(size=(n, columns)), rng.normal(size=n)
    K, L = (formulas.centre(formulas.rbf(own)) for own in (X, y))
    power = dense_spectra(K, L, max_lag)
    usual = np.median(power, axis=1, keepdims=True)
    ratios = power / (usual + usual.mean() / 100)
    test = kt.CrossSpectrumTest(max_lag, kernel="rbf", null=kt.Shift(tail=None)).fit(
        X, y
    )
    largest = ratios.max(axis=0)
    assert_allclose(test.frequencies_, np.fft.rfftfreq(2 * max_lag + 2))
    assert_allclose(test.statistics_, ratios[:, 0], rtol=2e-5)
    assert_allclose(test.null_distribution_, largest[1:], rtol=2e-5)
    assert test.pvalue_ == test.adjusted_pvalues_.min()
    assert test.pvalue_ >= np.mean(largest >= largest[0])


def test_the_units_shares_agree_with_the_dense_formula(rng):
    features, units = rng.normal(size=(2, 3, 60)), np.arange(60) % 3
    spectrum = CrossSpectrum(HSIC(*map(Factored, features)), 2)
    powers = np.array([own.weighted(np.eye(3)) for own in spectrum.by_units(units)])
    for unit in range(3):
        K, L = (formulas.centre(f[:, unit::3].T @ f[:, unit::3]) for f in features)
        assert_allclose(3 * powers[:, unit], dense_spectra(K, L, 2)[:, 0])


@quietly
@pytest.mark.parametrize("design", ["plain", "gaps", "groups"])
def test_level_and_power(design, rng):
    def rejects(x, y):
        groups = np.arange(480) // 40 if design == "groups" else None
        if design == "gaps":
            x[100:160], y[rng.random(480) < 0.2] = np.nan, np.nan
        test = kt.CrossSpectrumTest(nan_policy="omit")
        return test.fit(x[:, None], y, groups).reject_

    unrelated = (
        make_autoregression(480, n_features=2, random_state=rng) for _ in range(80)
    )
    assert sum(rejects(*X.T) for X in unrelated) <= at_most(80, 0.05)
    related = (make_shared_volatility(480, random_state=rng) for _ in range(20))
    assert sum(rejects(*X.T) for X in related) >= at_least(20, 0.9)


@pytest.mark.parametrize("noise", [0.2, 1])
@pytest.mark.parametrize("step", [2, 5, 9])
def test_a_shared_cycle_is_found_at_its_frequency(step, noise, rng):
    x, y = cycle(rng, step / 22) + noise * rng.normal(size=(2, 1000))
    test = kt.CrossSpectrumTest().fit(x[:, None], np.roll(y, 2))
    assert test.pvalue_ < 1e-3
    assert_allclose(test.best_frequency_, step / 22)


@quietly
def test_two_fixed_cycles_are_not_coupled(rng):
    cycles = np.sin(0.7 * np.arange(400) + [[0], [1]]) + rng.normal(
        0, 0.2, (30, 2, 400)
    )
    alarms = sum(kt.CrossSpectrumTest().fit(x[:, None], y).reject_ for x, y in cycles)
    assert alarms <= at_most(30, 0.05)


def test_a_quick_rhythm_gets_no_warning(rng):
    def run():
        x, y = cycle(rng, 0.25, 600) + rng.normal(size=(2, 600)) / 2
        kt.CrossSpectrumTest().fit(x[:, None], y)

    assert sum(bool(caught(run)) for _ in range(30)) <= at_most(30, 0.02)


def test_a_short_series_lowers_the_lags_and_says_so(rng):
    with pytest.warns(ResolutionWarning, match="Pass max_lag=7"):
        test = kt.CrossSpectrumTest().fit(*rng.normal(size=(2, 60, 1)))
    assert len(test.frequencies_) == 9


@pytest.mark.parametrize("max_lag", [-1, 2.5, None])
def test_bad_lags(max_lag, rng):
    with pytest.raises((TypeError, ValueError), match="max_lag"):
        kt.CrossSpectrumTest(max_lag).fit(*rng.normal(size=(2, 100, 1)))


def test_the_display(rng):
    x, y = cycle(rng, 0.25) + rng.normal(size=(2, 1000))
    test = kt.CrossSpectrumTest(9).fit(pd.DataFrame({"$x^$": x}), y)
    display = kt.SpectrumDisplay.from_estimator(test)
    display.figure_.canvas.draw()
    assert "$x^$ and y\nstrongest at a period of 4 rows" in display.ax_.get_title()
    assert_allclose(display.ax_.lines[0].get_ydata(), test.statistics_)
    with pytest.raises(TypeError, match="CrossSpectrumTest"):
        kt.SpectrumDisplay.from_estimator(kt.HSICTest().fit(x[:, None], y))
    plt.close("all")


def test_a_shortened_window_warns_under_aggregation_too(rng):
    with pytest.warns(ResolutionWarning, match="Pass max_lag=10"):
        kt.AggregatedTest(kt.CrossSpectrumTest(30)).fit(*rng.normal(size=(2, 80, 1)))
