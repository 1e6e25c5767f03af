"""The search for the seasons and the breaks in level that an autoregression needs."""

from dataclasses import replace

import numpy as np

from .._utils.arrays import Array, order_statistic
from .autoregression import Autoregression, Kind
from .closures import BREAK_ROWS, MAX_BREAKS
from .least_squares import LeastSquares
from .periods import (
    MAX_SEASONS,
    MIN_CYCLES,
    SEASON_LEVEL,
    likely_periods,
    log_chi_square_tail,
    prominent_periods,
)
from .seasons import Season, Seasons, with_season
from .spread import SPREAD_CLIP

#: The month counts as so many trials: it has two forms, and spends many terms.
MONTH_TRIALS = 10

# A series that is not this much larger than the errors would show the same periods.
_DIFFERENT = 1.1


def with_structure(model: Autoregression, wanted: Seasons) -> Autoregression:
    """The model with the seasons that are given, those of the calendar that the data
    bear out, and whatever else stands out of its errors, one thing at a time.
    """
    for season in wanted.given:
        model = replace(model, seasons=with_season(model.seasons, season, model.n_rows))
    for name in dict.fromkeys(season.name for season in wanted.calendar):
        log_trials = np.log(MONTH_TRIALS) * (name == "month")
        forms = [(s, log_trials) for s in wanted.calendar if s.name == name]
        model = _with_best_of(model, forms) or model
    while True:
        larger = None
        if wanted.are_sought and len(model.seasons) < MAX_SEASONS:
            larger = _with_best_of(model, _likely_seasons(model))
        larger = larger or _with_best_break(model)
        if larger is None:
            return model
        model = larger


def _likely_seasons(model: Autoregression) -> list[tuple[Season, float]]:
    """Each with the log of the number of trials that it is the best of."""
    fit, clock = model.short_fit, model.clock
    # Two lags can cancel a clean wave, so the errors under one are searched too.
    kinds = model.kinds(model.lags[:2])
    is_plain = kinds != Kind.MEAN
    is_plain[np.flatnonzero(kinds == Kind.LAG)[1:]] = False
    sources = [model.short_errors]
    if fit.error(fit.all[is_plain]) > _DIFFERENT * fit.error(fit.all):
        sources.append(fit.residuals(fit.all[is_plain]) * fit.weights)
    periods: dict[float, float] = {}
    # A peak in every cycle looks like outliers, so those count too.
    sides = np.sign(model.series - model.usual)[model.is_outlier]
    for errors in sources:
        most = order_statistic(np.abs(errors), SPREAD_CLIP)
        errors = errors.clip(-most, most)
        errors[model.is_outlier] = 2 * most * sides
        periods |= likely_periods(
            clock.across_units(errors - errors.sum() / len(errors))
        )
    if not model.seasons:  # Even one lag hides a slow wave, or a pulse of several rows.
        level = model.level
        if level is None:
            level = np.where(model.usual == model.series, model.detrended, 0)
        if level @ level > _DIFFERENT * fit.error(fit.all):
            periods |= prominent_periods(clock.across_units(level))
    # After a day of hours, or of parts of hours, the week is the first thing to try.
    for day in (season.period for season in model.seasons[-1:]):
        has_weeks = 7 * day * MIN_CYCLES <= clock.typical_length
        if day % 24 == 0 and day % 7 and has_weeks:
            periods[7 * day] = 0.0
    return [(Season.of_period(p, clock.steps), periods[p]) for p in sorted(periods)]


def _with_best_of(
    model: Autoregression, seasons: list[tuple[Season, float]]
) -> Autoregression | None:
    """The model with the most significant of the seasons, if any is."""
    best, least = None, 0.0
    for season, log_trials in seasons:
        more = with_season(model.seasons, season, model.n_rows)
        if len(more) > len(model.seasons):
            larger = replace(model, seasons=more)
            # Minus twice a log p-value is about a squared z-score.
            needed = model.raised(2 * (log_trials - np.log(SEASON_LEVEL))) / 2
            margin = _log_pvalue_of_last_season(larger, -float(needed)) + float(needed)
            if margin < least:
                best, least = larger, margin
    return best


def _log_pvalue_of_last_season(model: Autoregression, needed: float) -> float:
    """It must be as small as ``needed`` without the means of the past too. Slow
    harmonics that are fitted to noise leave errors that those means seem to predict.
    """
    fit = model.short_fit
    log = _log_pvalue_beside(fit, fit.all)
    is_plain = model.kinds(model.lags[:2]) != Kind.MEAN
    return log if log > needed else max(log, _log_pvalue_beside(fit, fit.all[is_plain]))


def _log_pvalue_beside(fit: LeastSquares, terms: Array) -> float:
    """The least under two alternatives: the first few harmonics, or any few."""
    part, free = fit.terms.parts[-1], max(fit.n_rows - len(fit.all), 1)
    n_terms, without = part.stop - part.start, fit.error(terms[terms < part.start])
    logs = []
    for count in {min(count, n_terms) for count in (2, 8, 24, n_terms)}:
        ratio = without / fit.error(terms[terms < part.start + count])
        gain = max(fit.n_rows - part.start - count / 2, 0) * np.log(ratio)
        logs.append(float(log_chi_square_tail(gain, count)))
    # The k strongest, corrected for the ways to choose k.
    sums = np.sort(fit.harmonic_gains(terms, part))[::-1].cumsum()
    # Each is judged beside all the others, which have lowered the autoregression's
    # coefficients. So together they must not claim more than they gain.
    sums *= min(free * (without / fit.error(terms) - 1) / (sums[-1] or 1), 1)
    k = np.arange(1, len(sums) + 1)
    gains, ways = (free + k) * np.log1p(sums / free), np.log(k[::-1] / k).cumsum()
    return min(*logs, float((log_chi_square_tail(gains, 2 * k) + ways).min()))


def _with_best_break(model: Autoregression) -> Autoregression | None:
    """A step s from row k on takes (s' e)^2 / (s' s - s' X (X' X)^(-1) X' s) off the
    squared errors e. Running sums give that for every k; harmonics add little to X' s.
    """
    fit, errors = model.short_fit, model.short_errors
    is_full = len(model.breaks) >= MAX_BREAKS or 3 * len(fit.all) > 2 * fit.n_rows
    if is_full or not model.clock.is_single:
        return None
    columns = fit.terms.columns
    sums = (columns * fit.weights).cumsum(axis=1)
    inverse = fit.inverse(fit.all)[: len(columns), : len(columns)]
    before = sums[0]
    norms = before - np.einsum("ij,ij->j", inverse @ sums, sums)
    is_inside = np.minimum(before, before[-1] - before) >= BREAK_ROWS
    gains = np.square(errors.cumsum()) * is_inside / np.maximum(norms, 1e-6)
    row = int(gains.argmax())
    variance = (errors @ errors - gains[row]) / max(fit.n_rows - len(fit.all), 1)
    if gains[row] <= model.raised(model.break_penalty) * max(variance, 1e-18):
        return None
    return replace(model, breaks=[*model.breaks, row + 1])
