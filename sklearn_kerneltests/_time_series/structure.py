"""The search for the seasons and the breaks in level that an autoregression needs."""

from dataclasses import dataclass, replace

import numpy as np

from .._constants import tuning
from .._utils.arrays import Array, order_statistic
from .._utils.caching import lazy
from .autoregression import Autoregression, Kind, less_line
from .least_squares import LeastSquares
from .periods import likely_periods, log_chi_square_tail, prominent_period
from .seasons import Season, Seasons, with_season


@dataclass(frozen=True, eq=False)
class _Trial:
    """A model, fitted with two lags. More would absorb a season, but not its spread."""

    model: Autoregression

    @lazy
    def fit(self) -> LeastSquares:
        return self.model.fit(self.model.lags[:2])

    @lazy
    def errors(self) -> Array:
        return self.fit.residuals(self.fit.all) * self.fit.weights


def with_structure(model: Autoregression, wanted: Seasons) -> Autoregression:
    """The model with the seasons that are given, those of the calendar that the data
    bear out, and whatever else stands out of its errors, one thing at a time.
    """
    for season in wanted.given:
        model = replace(model, seasons=with_season(model.seasons, season))
    trial = _Trial(model)
    for season in wanted.calendar:
        trial = _with_best_of(trial, [(season, 0.0)]) or trial
    while True:
        larger = None
        if wanted.are_sought and len(trial.model.seasons) < tuning.MAX_SEASONS:
            larger = _with_best_of(trial, _likely_seasons(trial))
        larger = larger or _with_best_break(trial)
        if larger is None:
            return trial.model
        trial = larger


def _likely_seasons(trial: _Trial) -> list[tuple[Season, float]]:
    """Each with the log of the number of trials that it is the best of."""
    model, fit, clock = trial.model, trial.fit, trial.model.clock
    # Two lags can cancel a clean wave, so the errors under one are searched too.
    kinds = model.kinds(model.lags[:2])
    is_plain = kinds != Kind.MEAN
    is_plain[np.flatnonzero(kinds == Kind.LAG)[1:]] = False
    sources = [trial.errors]
    if fit.error(fit.all[is_plain]) > 1.1 * fit.error(fit.all):
        sources.append(fit.residuals(fit.all[is_plain]) * fit.weights)
    periods: dict[float, float] = {}
    # A peak in every cycle looks like outliers, so those count too.
    sides = np.sign(model.series - model.usual)[model.is_outlier]
    for errors in sources:
        most = order_statistic(np.abs(errors), tuning.SPREAD_CLIP)
        errors = errors.clip(-most, most)
        errors[model.is_outlier] = 2 * most * sides
        periods |= likely_periods(clock.across_units(errors - errors.mean()))
    if not model.seasons:  # Even one lag hides a slow wave.
        level = less_line(model.usual, clock) if model.level is None else model.level
        periods |= prominent_period(clock.across_units(level))
    # After a day of hours, or of parts of hours, the week is the first thing to try.
    for day in (season.period for season in model.seasons[-1:]):
        has_weeks = 7 * day * tuning.MIN_CYCLES <= clock.typical_length
        if day % 24 == 0 and day % 7 and has_weeks:
            periods[7 * day] = 0.0
    return [(Season.of_period(p, clock.steps), periods[p]) for p in sorted(periods)]


def _with_best_of(trial: _Trial, seasons: list[tuple[Season, float]]) -> _Trial | None:
    """The trial with the most significant of the seasons, if any is."""
    model, best, least = trial.model, None, 0.0
    for season, log_trials in seasons:
        more = with_season(model.seasons, season)
        if len(more) > len(model.seasons):
            larger = _Trial(replace(model, seasons=more))
            # Minus twice a log p-value is about a squared z-score.
            needed = model.raised(2 * (log_trials - np.log(tuning.SEASON_LEVEL))) / 2
            margin = float(_log_pvalue_of_last_season(larger.fit) + needed)
            if margin < least:
                best, least = larger, margin
    return best


def _log_pvalue_of_last_season(fit: LeastSquares) -> float:
    """The least under three alternatives: a wave, any shape, or a few harmonics."""
    part, free = fit.terms.parts[-1], max(fit.n_rows - len(fit.all), 1)
    n_terms, without = part.stop - part.start, fit.error(fit.all[: part.start])
    logs = []
    for count in {min(2, n_terms), n_terms}:
        ratio = without / fit.error(fit.all[: part.start + count])
        gain = max(fit.n_rows - part.start - count / 2, 0) * np.log(ratio)
        logs.append(float(log_chi_square_tail(gain, count)))
    # The k strongest, corrected for the ways to choose k.
    sums = np.sort(fit.harmonic_gains(fit.all, part))[::-1].cumsum()
    k = np.arange(1, len(sums) + 1)
    gains, ways = (free + k) * np.log1p(sums / free), np.log(k[::-1] / k).cumsum()
    return min(*logs, float((log_chi_square_tail(gains, 2 * k) + ways).min()))


def _with_best_break(trial: _Trial) -> _Trial | None:
    """A step s from row k on takes (s' e)^2 / (s' s - s' X (X' X)^(-1) X' s) off the
    squared errors e. Running sums give that for every k; harmonics add little to X' s.
    """
    model, fit, errors = trial.model, trial.fit, trial.errors
    if not model.clock.is_single or len(model.breaks) >= tuning.MAX_BREAKS:
        return None
    columns = fit.terms.columns
    sums = (columns * fit.weights).cumsum(axis=1)
    inverse = fit.inverse(fit.all)[: len(columns), : len(columns)]
    before = sums[0]
    norms = before - np.einsum("ij,ij->j", inverse @ sums, sums)
    is_inside = np.minimum(before, before[-1] - before) >= tuning.BREAK_ROWS
    gains = np.square(errors.cumsum()) * is_inside / np.maximum(norms, 1e-6)
    row = int(gains.argmax())
    variance = (errors @ errors - gains[row]) / max(fit.n_rows - len(fit.all), 1)
    if gains[row] <= model.raised(model.break_penalty) * max(variance, 1e-18):
        return None
    return _Trial(replace(model, breaks=[*model.breaks, row + 1]))
