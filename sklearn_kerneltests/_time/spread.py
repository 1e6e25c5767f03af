"""How the size of a series' innovations changes with the time."""

from collections.abc import Callable, Sequence

import numpy as np

from .._utils.arrays import Array, order_statistic
from .clock import Clock
from .least_squares import LeastSquares, Terms
from .periods import likely_periods
from .persistence import ROWS_PER_TERM
from .seasons import Season, Seasons, with_season

#: For the spread, sizes are clipped at this quantile, and at so many times the expected
#: one. This fraction of their mean is added to each.
SPREAD_CLIP, SPREAD_RATIO, SPREAD_FLOOR = 0.98, 6.0, 0.01
#: Twice the log-likelihood that a term of the spread must gain; and a plain slope.
SPREAD_PENALTY, SPREAD_SLOPE_PENALTY = 7.0, 4.0
#: The rows in each mean of the recent sizes, and its weight against the steady one.
#: Volatility that moves faster stays in the innovations.
SPREAD_WINDOWS, RECENT_WEIGHT = (8, 24), 0.9


def fit_spread(
    errors: Array,
    is_known: Array,
    clock: Clock,
    seasons: Sequence[Season],
    wanted: Seasons,
) -> Array:
    """The size to expect of each error: a smooth trend, times the ``seasons`` of the
    mean and any of its own, times the recent sizes relative to those.

    Each factor is used only if the data call for it. Only earlier rows are recent, so
    that an innovation holds nothing of its own future but a few fitted coefficients.
    """
    sizes, mean = clipped_sizes(errors, is_known)
    n_known = int(np.count_nonzero(is_known))
    if not mean:
        return np.full(len(errors), np.finfo(float).tiny)
    spread = _smooth_and_recent(sizes, is_known, clock, seasons)
    if wanted.are_sought:
        left = np.sqrt(sizes / spread)
        left = (left - left @ is_known / n_known) * is_known
        for period in list(likely_periods(clock.across_units(left)))[:1]:
            seasons = with_season(
                seasons, Season.of_period(period, clock.steps), n_known
            )
            spread = _smooth_and_recent(sizes, is_known, clock, seasons)
    return np.asarray(mean * spread)


def clipped_sizes(errors: Array, is_known: Array) -> tuple[Array, float]:
    """The sizes of the errors over their mean size, and that mean.

    One outlier is no change of spread, and no row's spread may come to 0.
    """
    sizes = np.abs(errors) * is_known
    known = sizes[is_known]
    sizes = np.minimum(sizes, order_statistic(known, SPREAD_CLIP) or known.max())
    mean = float(sizes.sum() / len(known))
    return sizes / (mean or 1) + SPREAD_FLOOR, mean


def log_linear_coefficients(
    sizes: Array, terms: Terms, least_squares: Callable[[Array], Array]
) -> Array:
    """The b for which exp(X b) fits the sizes, by Fisher scoring for a gamma
    regression: b moves by the ``least_squares`` coefficients of sizes / exp(X b) - 1.
    """
    coefficients = least_squares(np.log(sizes))
    for _ in range(3):
        spread = np.exp(terms.predict(coefficients).clip(-30, 30))
        errors = np.minimum(sizes / spread, SPREAD_RATIO) - 1
        coefficients += least_squares(errors)
    return coefficients


def _smooth_and_recent(
    sizes: Array, is_known: Array, clock: Clock, seasons: Sequence[Season]
) -> Array:
    degree = min(int(is_known.sum()) // ROWS_PER_TERM + 1, 3)
    smooth = _log_linear(sizes, is_known, Terms(clock.trends(degree), seasons))
    return smooth * _recent(sizes / smooth, is_known, clock)


def _log_linear(sizes: Array, is_known: Array, terms: Terms) -> Array:
    """exp(X b). The terms are chosen on the roots of the sizes."""
    fit = LeastSquares(terms, np.sqrt(sizes), is_known * 1.0)
    penalties = np.full(len(fit.all), SPREAD_PENALTY)
    penalties[:2] = 0, SPREAD_SLOPE_PENALTY
    kept = fit.select(penalties)
    if len(kept) == 1:
        return np.ones(len(sizes))
    inverse = fit.inverse(kept)

    def least_squares(errors: Array) -> Array:
        coefficients = np.zeros(len(terms))
        coefficients[kept] = inverse @ terms.sums(errors * is_known)[kept]
        return coefficients

    coefficients = log_linear_coefficients(sizes, terms, least_squares)
    return np.exp(terms.predict(coefficients).clip(-30, 30))


def _recent(ratios: Array, is_known: Array, clock: Clock) -> Array:
    """The past mean of the ratios that predicts them best, by Laplace's likelihood; or
    1 if none does clearly better than that.
    """
    ratios = np.minimum(ratios, SPREAD_RATIO)
    count = np.count_nonzero(is_known)
    excess = (ratios * (count / (ratios @ is_known)) - 1) * is_known
    best, least = np.ones(len(ratios)), count - SPREAD_PENALTY / 2
    for window in SPREAD_WINDOWS:
        spread = 1 + RECENT_WEIGHT * clock.past_mean(excess, window)
        loss = (np.log(spread) + (1 + excess) / spread) @ is_known
        if loss < least:
            best, least = spread, loss
    return best
