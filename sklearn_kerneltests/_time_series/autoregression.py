"""The prediction of one series from its own past, a trend, breaks and seasons."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._constants import tuning
from .._utils.arrays import Array, order_statistic
from .._utils.caching import lazy
from .clock import Clock
from .least_squares import LeastSquares, Terms
from .seasons import Season, Seasons, likely_periods, log_chi_square_tail, with_season


class Prediction(NamedTuple):
    """What the terms that were worth keeping leave of a series."""

    #: 0 where a row is not known: it is missing, or lacks too much of its past.
    errors: Array
    is_known: Array
    #: The rows that a unit needs before its first error.
    reach: int
    #: What the terms other than single lags and the constant add to the prediction.
    slow_part: Array
    #: The terms that were kept.
    has_trend: bool
    has_past: bool
    n_breaks: int
    seasons: list[Season]


@dataclass(frozen=True, eq=False)
class Autoregression:
    """series[t] = polynomial(t) + breaks(t) + seasons(t) + sum_k a_k series[t - k]
                   + sum_w b_w m_w[t] + c level[t] + error[t]

    m_w is the mean of about the last w rows. It follows a level that wanders or steps
    under noise, for which single lags would have to be many. If the series is the
    changes of another, ``level`` is that one's last value, as in Dickey and Fuller's
    regression; c = 0 is then a unit root.
    """

    #: NaN in the gaps.
    series: Array
    clock: Clock
    level: Array | None = None
    #: The w of each mean, and the highest degree of the polynomial.
    windows: Sequence[float] = tuning.PAST_WINDOWS
    degree: int = 3
    #: Whether most values are equal. The others are then no outliers.
    is_tied: bool = False
    seasons: Sequence[Season] = ()
    #: The first row of each new level.
    breaks: Sequence[int] = ()

    @lazy
    def _is_present(self) -> Array:
        return ~np.isnan(self.series)

    @lazy
    def _is_usual(self) -> Array:
        """Whether each row is present and no outlier. Only those are fitted."""
        if self.is_tied:
            return self._is_present
        distances = np.abs(less_line(self.series, self.clock))
        usual = order_statistic(distances[self._is_present], 0.95)
        is_far = distances > (tuning.OUTLIER_RATIO * usual or np.inf)
        for season in self.seasons if is_far.any() else ():  # A peak in every cycle.
            far = np.bincount(season.phases, is_far)
            recurs = (far > 1) & (
                2 * far > np.bincount(season.phases, self._is_present)
            )
            is_far &= ~recurs[season.phases]
        return self._is_present & ~is_far

    @property
    def _n_trends(self) -> int:
        return len(self._fixed_columns) - len(self.breaks)

    @lazy
    def _fixed_columns(self) -> Array:
        steps = [self.clock.steps >= row for row in self.breaks]
        return np.vstack([self.clock.trends(self.degree), *steps])

    @lazy
    def _usual(self) -> Array:
        """The series with its trend and seasons in place of gaps and outliers."""
        if self._is_usual.all():
            return self.series
        terms = Terms(self._fixed_columns, self.seasons)
        usual = np.where(self._is_usual, self.series, 0)
        fit = LeastSquares(terms, usual, self._is_usual * 1.0)
        fitted = usual - fit.residuals(fit.select(self._penalties(terms, [])))
        return np.where(self._is_usual, usual, fitted.clip(usual.min(), usual.max()))

    @lazy
    def _slow_columns(self) -> Array:
        """The polynomials, breaks, past means and level."""
        usual, clock = self._usual, self.clock
        # A mean starts from 0, so 0 must be where the series starts.
        start = usual[clock.steps < min(self.windows, default=1)].mean()
        means = [
            clock.past_mean(usual - start, window)
            for window in self.windows
            if window <= clock.typical_length / 2 or not clock.is_single
        ]
        level = [] if self.level is None else [np.nan_to_num(self.level)]
        return np.vstack([self._fixed_columns, *means, *level])

    def _terms(self, lags: Sequence[int], source: Array) -> Terms:
        lagged = (self.clock.lagged(source, lag) for lag in lags)
        return Terms(np.vstack([self._slow_columns, *lagged]), self.seasons)

    def _rows(self, reach: int) -> Array:
        """Whether each row is fitted by a model that looks back so far."""
        if not reach:
            return self._is_usual
        follows = self.clock.lagged(self._is_usual, 1)
        return self._is_usual & follows & (self.clock.steps >= reach + self._lost)

    @property
    def _lost(self) -> int:
        """The first row has no change."""
        return int(self.level is not None)

    def _penalties(self, terms: Terms, lags: Sequence[int]) -> Array:
        """Schwarz's for a column, and more for one that is picked from many."""
        schwarz, n_columns = np.log(len(self.clock)), len(terms.columns)
        penalties = np.full(len(terms), tuning.HARMONIC_PENALTY)
        penalties[:n_columns] = schwarz + tuning.CURVE_PENALTY
        penalties[1 : min(2, n_columns)] = schwarz
        penalties[0] = 0
        penalties[self._n_trends : len(self._fixed_columns)] = self._break_penalty
        penalties[n_columns - len(lags) : n_columns] = schwarz + np.log(lags)
        return np.asarray(self._raised(penalties))

    def _raised(self, penalties: Array | float) -> Array | float:
        """Where a few large values make up the series, chance gives t-ratios a skewness
        of about s = excess kurtosis / sqrt(n). By Cornish and Fisher's expansion, z is
        then to be z + s z^2 / 6.
        """
        return penalties * (1 + self._skewness * penalties**0.5 / 6) ** 2

    @lazy
    def _skewness(self) -> float:
        usual = self.series[self._is_usual]
        squares = np.square(usual - usual.mean())
        kurtosis = len(usual) * (squares @ squares) / (squares.sum() ** 2 + 1e-300)
        return float(max(kurtosis - 3, 0) / len(usual) ** 0.5)

    @property
    def _break_penalty(self) -> float:
        return float(tuning.BREAK_PENALTY + 2 * np.log(len(self.clock)))

    @lazy
    def _short_fit(self) -> LeastSquares:
        """With two lags at most. More would absorb a season, but not its spread."""
        lags = self._lags[:2]
        rows = self._rows(len(lags)) * 1.0
        return LeastSquares(self._terms(lags, self._usual), self._usual, rows)

    @lazy
    def _short_errors(self) -> Array:
        return self._short_fit.residuals(self._short_fit.all) * self._short_fit.weights

    @lazy
    def _lags(self) -> list[int]:
        """The nearest few, and those about one cycle back."""
        length = self.clock.typical_length
        nearest = max(min(tuning.MAX_ORDER, length // tuning.ROWS_PER_TERM), 1)
        lags = set(range(1, nearest + 1))
        for season in self.seasons:
            if tuning.CYCLES_FOR_LAG * season.period <= length:
                lags |= {int(season.period), int(season.period) + 1}
        return sorted(lags)

    def with_breaks_and_seasons(self, wanted: Seasons) -> "Autoregression":
        """The model with the seasons that are given, those of the calendar that the
        data bear out, and whatever else stands out of its errors, one at a time.
        """
        model = self
        for season in wanted.given:
            model = replace(model, seasons=with_season(model.seasons, season))
        for season in wanted.calendar:
            log_pvalue, larger = model._with_season(season)
            model = larger if log_pvalue < model._log_level() else model
        while True:
            found = model._with_best_season() if wanted.are_sought else None
            found = found or model._with_best_break()
            if found is None:
                return model
            model = found

    def _with_season(self, season: Season) -> tuple[float, "Autoregression"]:
        """The log p-value of one more season, and the model that has it."""
        larger = replace(self, seasons=with_season(self.seasons, season))
        if len(larger.seasons) == len(self.seasons):
            return 0.0, self
        return _log_pvalue_of_last_season(larger._short_fit), larger

    def _log_level(self, log_trials: float = 0.0) -> float:
        """What a season's log p-value must be below, as the best of so many."""
        return float(-self._raised(2 * (log_trials - np.log(tuning.SEASON_LEVEL))) / 2)

    def _with_best_season(self) -> "Autoregression | None":
        if len(self.seasons) >= tuning.MAX_SEASONS:
            return None
        # Two lags can cancel a clean wave, so the errors under one are searched too.
        fit, n_slow = self._short_fit, len(self._slow_columns)
        is_mean = (fit.all >= len(self._fixed_columns)) & (
            fit.all < n_slow - self._lost
        )
        is_plain = ~is_mean & (
            (fit.all <= n_slow) | (fit.all >= len(fit.terms.columns))
        )
        plain = fit.residuals(fit.all[is_plain]) * fit.weights
        sources = [self._short_errors]
        if plain @ plain > 1.1 * self._short_errors @ self._short_errors:
            sources.append(plain)
        is_far = self._is_present & ~self._is_usual
        periods: dict[float, float] = {}
        for errors in sources:
            most = order_statistic(np.abs(errors), tuning.SPREAD_CLIP)
            # A peak in every cycle looks like outliers, so those count too.
            errors = errors.clip(-most, most)
            errors[is_far] = 2 * most * np.sign(self.series - self._usual)[is_far]
            periods |= likely_periods(self.clock.across_units(errors - errors.mean()))
        # Where a day of hours, or of their parts, has been found, try the week.
        for day in (s.period for s in self.seasons[-1:] if s.period % 24 == 0):
            if 7 * day * tuning.MIN_CYCLES <= self.clock.typical_length and day != 168:
                periods[7 * day] = 0.0
        best, least = None, 0.0
        for period in sorted(periods.keys() - {s.period for s in self.seasons}):
            season = Season.of_period(period, self.clock.steps)
            log_pvalue, larger = self._with_season(season)
            if (margin := log_pvalue - self._log_level(periods[period])) < least:
                best, least = larger, margin
        return best

    def _with_best_break(self) -> "Autoregression | None":
        """A step s from row k on takes (s' e)^2 / (s' s - s' X (X' X)^(-1) X' s) off
        the squared errors e. Running sums give that for every k.
        """
        if not self.clock.is_single or len(self.breaks) >= tuning.MAX_BREAKS:
            return None
        fit, errors = self._short_fit, self._short_errors
        columns = fit.terms.columns
        sums = (columns * fit.weights).cumsum(axis=1)
        inverse = fit.inverse(fit.all)[: len(columns), : len(columns)]
        before = sums[0]
        norms = before - np.einsum("ij,ij->j", inverse @ sums, sums)
        is_inside = np.minimum(before, before[-1] - before) >= tuning.BREAK_ROWS
        gains = np.square(errors.cumsum()) * is_inside / np.maximum(norms, 1e-6)
        row = int(gains.argmax())
        variance = (errors @ errors - gains[row]) / max(fit.n_rows - len(fit.terms), 1)
        if gains[row] <= self._raised(self._break_penalty) * max(variance, 1e-18):
            return None
        return replace(self, breaks=[*self.breaks, row + 1])

    def _select(self, fit: LeastSquares, penalties: Array) -> Array:
        """Backward elimination, kept out of two traps.

        Lags can mimic a strong wave, and would stay if it went; so it never goes. And a
        trend that is fitted to noise makes the slow past seem to matter, so that neither
        would go alone; so a start with no slow past is tried too.
        """
        is_fixed = fit.all < len(self._fixed_columns)
        in_time = fit.all[is_fixed | (fit.all >= len(fit.terms.columns))]
        for part in fit.terms.parts[1:]:
            is_strong = (
                fit.harmonic_gains(in_time, part) > tuning.STRONG_WAVE * fit.n_rows
            )
            penalties[part] *= ~is_strong.repeat(2)[: part.stop - part.start]
        kept = fit.select(penalties)
        is_slow = ~is_fixed & (fit.all < len(self._slow_columns))
        if not is_slow[kept].any():
            return kept
        simpler = fit.select(penalties, fit.all[~is_slow])
        return min(simpler, kept, key=lambda terms: fit.criterion(terms, penalties))

    def predict(self, weights: Array | float = 1.0) -> Prediction:
        """Choose the terms on the rows that all of them have, and then fit those that
        are kept on all the rows that they have.
        """
        lags, n_slow = self._lags, len(self._slow_columns)
        terms = self._terms(lags, self._usual)
        fit = LeastSquares(terms, self._usual, self._rows(lags[-1]) * weights)
        is_kept = np.zeros(len(terms), dtype=bool)
        is_kept[self._select(fit, self._penalties(terms, lags))] = True

        is_lag = (fit.all >= n_slow) & (fit.all < len(terms.columns))
        lags = [lag for lag, kept in zip(lags, is_kept[is_lag]) if kept]
        has_means = is_kept[len(self._fixed_columns) : n_slow - self._lost].any()
        reach = max(lags, default=int(has_means))
        kept = np.flatnonzero(is_kept[is_kept | ~is_lag])
        terms = self._terms(lags, self._usual)
        coefficients = LeastSquares(
            terms, self._usual, self._rows(reach) * weights
        ).coefficients(kept)

        # An outlier is no part of the fit, but it is an innovation, and may persist.
        series = np.where(self._is_present, self.series, self._usual)
        if not self._is_usual.all():
            terms = self._terms(lags, series)
        errors = series - terms.predict(coefficients)
        is_break = is_kept[self._n_trends : len(self._fixed_columns)]
        for row in compress(self.breaks, is_break):  # Among changes, it is one outlier.
            errors[row - 1 : row + 1] *= self._is_usual[row - 1 : row + 1]
        is_known = self._is_present & (self.clock.steps >= reach + self._lost)
        if not self._is_present[self._lost :].all():
            of_lags = zip(lags, coefficients[n_slow:])
            lacking = sum(
                a * a * self.clock.lagged(~self._is_present, k) for k, a in of_lags
            )
            is_known &= lacking <= tuning.MISSING_PAST
        slow = coefficients.copy()
        slow[0] = slow[n_slow : len(terms.columns)] = 0
        return Prediction(
            errors * is_known,
            is_known,
            reach + self._lost,
            slow_part=terms.predict(slow),
            has_trend=bool(is_kept[1 : self._n_trends].any()),
            has_past=bool(reach or self._lost),
            n_breaks=int(is_break.sum()),
            seasons=[
                s
                for s, p in zip(self.seasons, terms.parts[1:])
                if coefficients[p].any()
            ],
        )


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
    gains = np.sort(fit.harmonic_gains(fit.all, part))[::-1].cumsum()
    k = np.arange(1, len(gains) + 1)
    ways = np.log((len(gains) + 1 - k) / k).cumsum()
    of_strongest = (
        log_chi_square_tail((free + k) * np.log1p(gains / free), 2 * k) + ways
    )
    return min(*logs, float(of_strongest.min()))


def less_line(series: Array, clock: Clock) -> Array:
    """The series less a straight line that gross outliers do not move. NaN stays."""
    is_present = ~np.isnan(series)
    known, t = series[is_present], clock.trends(1)[1]
    low, high = (order_statistic(known, q) for q in (0.05, 0.95))
    known, t = known.clip(2 * low - high, 2 * high - low), t - t[is_present].mean()
    times = t[is_present]
    return series - known.mean() - t * (known @ times / max(times @ times, 1e-300))
