"""The folded normal equations, and the functions of the past, against plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from sklearn_kerneltests._time.clock import Clock, season_of_period
from sklearn_kerneltests._time.least_squares import (
    LeastSquares,
    Season,
    Terms,
    log_chi_square_tail,
)
from sklearn_kerneltests._time.persistence import likely_periods

T = np.arange(600)


def plain_harmonics(period, multiples):
    angles = 2 * np.pi * np.outer(T, multiples) / period
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(T), -1)
    return waves[:, np.abs(waves).max(axis=0) > 1e-9]


def test_two_seasons_against_a_plain_regression(rng):
    seasons = [
        Season.at(T / 5, np.array([1, 2]), 5),
        Season.at(T / 12, np.array([1, 2, 4, 5]), 12),
    ]
    columns = np.vstack([np.ones(600), rng.normal(size=(2, 600))])
    X = np.hstack(
        [columns.T, plain_harmonics(5, [1, 2]), plain_harmonics(12, [1, 2, 4, 5])]
    )
    y, weights = rng.normal(X @ rng.normal(size=15)), rng.random(600) * (T % 50 > 0)
    fit, root = LeastSquares(Terms(columns, seasons), y, weights), np.sqrt(weights)
    expected, (error,), *_ = np.linalg.lstsq(X * root[:, None], y * root, rcond=None)
    assert_allclose(fit.coefficients(fit.all), expected, rtol=1e-7)
    assert_allclose(fit.residuals(fit.all), (y - X @ expected) * root, atol=1e-7)
    left, spent = fit.nested(fit.all)
    assert left[-1] == pytest.approx(error, rel=1e-6) and spent[-1] == 15


def test_repeated_harmonics_spend_nothing(rng):
    terms = Terms(np.ones((1, 600)), [season_of_period(p, T) for p in (4, 12)])
    fit = LeastSquares(terms, rng.normal(size=600), np.ones(600))
    assert fit.nested(fit.all)[1][-1] == 12


def test_a_wave_takes_few_harmonics_a_pulse_many_and_noise_none(rng):
    terms = Terms(np.ones((1, 600)), [season_of_period(30, T)])

    def count(mean):
        fit = LeastSquares(terms, rng.normal(mean), np.ones(600))
        return len(fit.choose(np.zeros(1), 0.01)) - 1

    means = np.sin(T * np.pi / 15), 9.0 * (T % 30 == 4), 0.0 * T
    wave, pulse, noise = (np.median([count(m) for _ in range(9)]) for m in means)
    assert 1 <= wave <= 2 and pulse > 20 and noise == 0


def test_a_period_that_is_not_whole():
    season = season_of_period(29.53, T)
    expected = plain_harmonics(29.53, np.arange(1, 13))
    assert_allclose(season.harmonics[season.phases], expected, atol=3e-3)


def test_elimination_against_refitting(rng):
    columns = np.vstack([np.ones(600), rng.normal(size=(8, 600)).cumsum(axis=0)])
    y, penalties = rng.normal(columns[2] - columns[5] / 9), np.r_[0, np.full(8, 3.0)]
    fit = LeastSquares(Terms(columns), y, np.ones(600))

    def error(kept):
        return np.linalg.lstsq(columns[kept].T, y, rcond=None)[1][0]

    def worth(kept):
        losses = [error(kept[kept != j]) - error(kept) for j in kept]
        return losses / (error(fit.all) / (600 - 9)) - penalties[kept]

    kept = fit.all
    while worth(kept).min() < 0:
        kept = np.delete(kept, worth(kept).argmin())
    assert fit.select(fit.all, penalties).tolist() == kept.tolist()
    assert {0, 2} <= set(kept) and len(kept) < 9


def test_no_past_crosses_a_unit(rng):
    sizes = 5, 1, 9
    clock, values = Clock(np.concatenate([*map(np.arange, sizes)])), rng.normal(size=15)
    lagged, means = [], []
    for unit in np.split(values, [5, 6]):
        lagged += [0, 0, *unit][: len(unit)]
        means += [
            sum(unit[:t][::-1] * 0.75 ** np.arange(t)) / 4 for t in range(len(unit))
        ]
    assert_allclose(clock.lagged(values, 2), lagged)
    assert_allclose(clock.past_mean(values, 4), means, atol=1e-14)


@pytest.mark.parametrize("degrees", [1, 2, 11, 167])
def test_the_tail_is_within_a_factor_of_two(degrees):
    pvalues = np.array([0.02, 1e-4, 1e-30])
    found = log_chi_square_tail(chi2.isf(pvalues, degrees), degrees)
    assert_allclose(found, np.log(pvalues), atol=np.log(2) + 2 * (degrees == 1))


@pytest.mark.parametrize("period", [2, 7, 12, 12.3, 365.25 / 7])
def test_periods_are_found(period, rng):
    periods = likely_periods(rng.normal(2 * np.cos(2 * np.pi * T / period)))
    assert any(
        found == pytest.approx(period, abs=period**2 / 5000) for found in periods
    )
