"""The mean and the spread of one series, given the time and its own past.

    series[t] = cubic(t) + breaks(t) + seasons(t) + sum_k a_k series[t - k]
                + sum_w b_w m_w[t] + c level[t] + spread(t) error[t]

m_w is the mean of about the last w rows. It follows a level that wanders under noise,
for which single lags would have to be many. If the series is the changes of another,
``level`` is that one's last value, as in Dickey and Fuller's regression; c = 0 is then
a unit root.

``with_structure`` finds the seasons and the breaks, ``fit`` chooses among the other
terms and gives their coefficients, and ``errors`` applies those. ``fit_spread`` then
models the size of the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from .._utils.arrays import Array, lazy, order_statistic
from .clock import Clock, season_of_period
from .least_squares import (
    CLIP_QUANTILE,
    EXPECTED_SEASON_LEVEL,
    LeastSquares,
    Season,
    Terms,
    clipped_sizes,
    raised,
    size_ratios,
)
from .persistence import MAX_ORDER, MIN_CYCLES, ROWS_PER_TERM, SOUGHT_SEASON_LEVEL

#: The rows in each mean of the past that a prediction may use.
PAST_WINDOWS = 3, 10, 40
#: The most seasons that a search brings the model to, and the most breaks.
MAX_SEASONS, MAX_BREAKS = 3, 5

# A break needs so many rows on each side, and this squared t-ratio beyond 2 log n.
# Random walks pass a lower one.
_BREAK_ROWS, _BREAK_PENALTY = 5, 10.0
# An outlier is so many times as far from a line as 95% of the rows: 6 deviations.
_OUTLIER_RATIO = 3.0
# A row has no error if the squared coefficients of the lags that it lacks exceed this.
MISSING_PAST = 0.1
# Twice the log-likelihood that a term of the spread must gain; and a plain slope.
_SPREAD_PENALTY, _SPREAD_SLOPE_PENALTY = 7.0, 4.0
# The rows in each mean of the recent sizes, and its weight against the steady one.
# Volatility that moves faster stays in the innovations.
_SPREAD_WINDOWS, _RECENT_WEIGHT = (8, 24), 0.9


class Term(NamedTuple):
    """One column of the regression."""

    kind: Literal["trend", "break", "mean", "level", "lag"]
    #: A trend's degree, a break's first row, a mean's window, or the lag.
    size: int = 0


class Fit(NamedTuple):
    """The columns that were kept. The harmonics' coefficients come after theirs."""

    terms: Sequence[Term]
    coefficients: Array


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A standardised series, and the terms that its mean may have."""

    #: NaN in the gaps.
    series: Array
    clock: Clock
    #: 0 in the gaps.
    level: Array | None = None
    #: The w of each mean, and the highest degree of the trend.
    windows: Sequence[int] = PAST_WINDOWS
    degree: int = 3
    #: Whether most values are equal. The others are then no outliers.
    is_tied: bool = False
    seasons: Sequence[Season] = ()
    #: The first row of each new level.
    breaks: Sequence[int] = ()

    # The rows

    @lazy
    def _is_present(self) -> Array:
        return ~np.isnan(self.series)

    @lazy
    def _is_usual(self) -> Array:
        """Whether each row is present and no outlier. A row that is far from a line is
        usual after all if most rows at its point of a season are.
        """
        if self.is_tied:
            return self._is_present
        distances = np.abs(less_line(self.series, self.clock))
        usual = order_statistic(distances[self._is_present], 0.95)
        is_far = distances > (_OUTLIER_RATIO * usual or np.inf)
        for season in self.seasons if is_far.any() else ():
            far = np.bincount(season.phases, is_far)
            rows = np.bincount(season.phases, self._is_present)
            is_far &= (far <= np.maximum(rows / 2, 1))[season.phases]
        return np.asarray(self._is_present & ~is_far)

    @lazy
    def _filled(self) -> Array:
        """The series with its trend and seasons in place of gaps and outliers."""
        if self._is_usual.all():
            return self.series
        values = np.where(self._is_usual, self.series, 0)
        of_time = [term for term in self._slow_terms if term.kind in ("trend", "break")]
        fit = LeastSquares(self._design(of_time, values), values, self._is_usual * 1.0)
        fitted = fit.terms.predict(fit.coefficients(fit.all))
        return np.where(self._is_usual, values, fitted.clip(values.min(), values.max()))

    def reach(self, terms: Sequence[Term]) -> int:
        """Return how many rows at the start of a unit lack the past for these terms."""
        lags = [size for kind, size in terms if kind == "lag"]
        return max(lags, default=0) + (self.level is not None)

    def _fitted_rows(self, terms: Sequence[Term]) -> Array:
        """Return whether each row is fitted: it must be usual, and have the past that
        these terms need. If there are lags, the row before it must be usual too.
        """
        rows = self._is_usual & (self.clock.steps >= self.reach(terms))
        has_lags = any(term.kind == "lag" for term in terms)
        return rows & self.clock.lagged(self._is_usual, 1) if has_lags else rows

    # The terms

    @lazy
    def _slow_terms(self) -> list[Term]:
        """All the terms but the lags, as far as the rows can bear them."""
        n = int(self._is_usual.sum())
        return [
            *(
                Term("trend", k)
                for k in range(min(self.degree, n // ROWS_PER_TERM + 1) + 1)
            ),
            *(Term("break", row) for row in self.breaks),
            *(Term("mean", window) for window in self.windows if 2 * window <= n),
            *[Term("level")] * (self.level is not None),
        ]

    @lazy
    def _lags(self) -> list[Term]:
        """The lags that may be terms: the nearest few, and those about one cycle back
        if there are many cycles.

        Half of the rows must have all the near ones in an unbroken run, and the rows
        must be twice the terms.
        """
        length, places = self.clock.typical_length, np.arange(len(self.series))
        last_gap = np.maximum.accumulate(np.where(self._is_usual, -1, places))
        runs = np.minimum(places - last_gap - 1, self.clock.steps)[self._is_usual]
        most = min(MAX_ORDER, length // ROWS_PER_TERM or 1)
        nearest = min(most, order_statistic(runs, 0.5))
        sizes = set(range(1, int(nearest) + 1))
        for season in self.seasons if nearest else ():
            if 2 <= season.period <= length / (2 * MIN_CYCLES):
                sizes |= {int(season.period), int(season.period) + 1}
        lags = [Term("lag", size) for size in sorted(sizes)]
        n_harmonics = sum(season.harmonics.shape[1] for season in self.seasons)
        n_others = len(self._slow_terms) + n_harmonics
        while lags and 2 * (n_others + len(lags)) > self._fitted_rows(lags).sum():
            lags.pop()
        # A model of the values would have no past at all without the first lag.
        first = [Term("lag", 1)]
        can_bear = self.level is None and self._fitted_rows(first).sum() > n_others + 2
        return lags or first * bool(can_bear)

    @lazy
    def _means(self) -> dict[int, Array]:
        # A mean starts from 0, so 0 must be where the series starts.
        start = self._filled[self.clock.steps < min(self.windows)].mean()
        return {w: self.clock.past_mean(self._filled - start, w) for w in self.windows}

    def _design(self, terms: Sequence[Term], series: Array) -> Terms:
        """Return those terms and the seasons, with the lags taken from ``series``."""
        column_of = {
            "trend": lambda degree: self.clock.trends[degree],
            "break": lambda row: self.clock.steps >= row,
            "mean": lambda window: self._means[window],
            "level": lambda _: self.level,
            "lag": lambda lag: self.clock.lagged(series, lag),
        }
        return Terms(np.array([column_of[k](size) for k, size in terms]), self.seasons)

    def _penalty(self, term: Term) -> float:
        """Return the squared t-ratio that a term needs. It is Schwarz's log n; more for
        a term that is picked from many; and Akaike's 2 for the level, which is likely.
        """
        schwarz = float(np.log(len(self.series)))
        if term.kind == "trend":
            return [0, schwarz, schwarz + 2, schwarz + 2][term.size]
        if term.kind == "lag":
            return schwarz + 2 * float(np.log(term.size))
        of_break = 2 * schwarz + _BREAK_PENALTY
        return {"break": of_break, "mean": schwarz + 2, "level": 2}[term.kind]

    def _least_squares(
        self, terms: Sequence[Term], weights: Array | float = 1.0
    ) -> LeastSquares:
        design = self._design(terms, self._filled)
        return LeastSquares(design, self._filled, self._fitted_rows(terms) * weights)

    # The search for seasons and breaks

    @lazy
    def _short(self) -> LeastSquares:
        """The fit with two lags at most. More would absorb a season."""
        return self._least_squares(self._slow_terms + self._lags[:2])

    @lazy
    def _short_errors(self) -> Array:
        return self._short.residuals(self._short.all)

    @lazy
    def _places_of_means(self) -> list[int]:
        return [j for j, term in enumerate(self._slow_terms) if term.kind == "mean"]

    def with_structure(self) -> "Autoregression":
        """Return the model with the seasons that are given, those of the calendar that
        the data bear out, and whatever else stands out of its errors, one at a time.
        """
        model = self
        for season in self.clock.given:
            model = model._with_season(season, 1)[1]
        for forms in self.clock.calendar:
            model = model._with_best([(s, len(forms) ** 2) for s in forms]) or model
        while (
            larger := model._with_best(model._likely_seasons()) or model._with_break()
        ):
            model = larger
        return model

    def _with_season(
        self, season: Season, trials: float
    ) -> tuple[float, "Autoregression"]:
        """Return the margin of ``test_season`` for a season that is the best of so many
        trials, and the model with as many of its harmonics as it needs.
        """
        larger = replace(self, seasons=[*self.seasons, season])
        fit, level = larger._short, SOUGHT_SEASON_LEVEL / trials
        beside = fit.all[: fit.terms.parts[-1].start]
        position, means = len(self.seasons), larger._places_of_means
        margin, n_used = fit.test_season(position, beside, level, means)
        used = replace(season, n_used=n_used)
        return margin, replace(self, seasons=[*self.seasons, used])

    def _with_best(
        self, seasons: list[tuple[Season, float]]
    ) -> "Autoregression | None":
        """Return the model with the most significant of the seasons, if any is."""
        tried = [(0.0, None), *(self._with_season(*each) for each in seasons)]
        return min(tried, key=lambda pair: pair[0])[1]

    def _likely_seasons(self) -> list[tuple[Season, float]]:
        """Search the errors of the short fit. Two lags can cancel a clean wave and the
        means a slow one, so if they do much, the errors under one lag are searched too.
        """
        if len(self.seasons) >= MAX_SEASONS:
            return []
        fit, second_lag = self._short, self._short.columns[len(self._slow_terms) + 1 :]
        plain = np.delete(fit.all, [*self._places_of_means, *second_lag])
        sources = [self._short_errors]
        if fit.nested(plain)[0][-1] > 1.1 * (sources[0] @ sources[0]):
            sources.append(fit.residuals(plain))
        # A peak in every cycle looks like outliers, so those count too, but clipped.
        outliers = np.where(self._is_present, self.series - self._filled, 0)
        most = 2 * order_statistic(np.abs(sources[-1]), CLIP_QUANTILE)
        found = self.clock.sought(*((e + outliers).clip(-most, most) for e in sources))
        # A week of undated hours spreads over too many harmonics to stand out, so it is
        # tried after a day of hours, or of parts of hours.
        for day in (s.period for s in self.seasons[-1:] if "auto" in self.clock.asked):
            has_weeks = 7 * day * MIN_CYCLES <= self.clock.typical_length
            if day % 24 == 0 and day % 7 and has_weeks:
                found.append((season_of_period(7 * day, self.clock.steps), 1))
        return found

    def _with_break(self) -> "Autoregression | None":
        """Return the model with the step that gains most, if that is significant.

        A step s from row k on takes (s' e)^2 / (s' s - s' X (X' X)^(-1) X' s) off the
        squared errors e. Running sums give that for every k; X leaves out the
        harmonics, which take little of a step.
        """
        fit, errors = self._short, self._short_errors
        is_full = len(self.breaks) >= MAX_BREAKS or 3 * len(fit.all) > 2 * fit.n_rows
        if is_full or not self.clock.is_single:
            return None
        sums = (fit.terms.columns * fit.weights).cumsum(axis=1)
        before, inverse = sums[0], fit.inverse(fit.columns)
        norms = before - np.einsum("ij,ij->j", inverse @ sums, sums)
        is_inside = np.minimum(before, before[-1] - before) >= _BREAK_ROWS
        gains = np.square(errors.cumsum()) * is_inside / np.maximum(norms, 1e-6)
        row = int(gains.argmax())
        variance = (errors @ errors - gains[row]) / (fit.n_rows - len(fit.all))
        needed = raised(self._penalty(Term("break")), errors, fit.n_rows)
        if gains[row] <= needed * max(variance, 1e-18):
            return None
        return replace(self, breaks=[*self.breaks, row + 1])

    # Fitting and applying

    def fit(self, weights: Array | None = None) -> Fit:
        """Choose the columns on the rows that all of them have, and then fit those that
        are kept on all the rows that they have.

        Further lags are offered only if the short fit's errors correlate at one of
        them nearly enough to keep it. That saves most of the time, and some rows.
        """
        errors, n = self._short_errors, self._short.n_rows
        needs_more = any(
            n * (errors[lag:] @ errors[:-lag]) ** 2
            > 0.7 * np.log(n * lag) * (errors @ errors) ** 2
            for _, lag in self._lags[2:]
        )
        terms = self._slow_terms + self._lags[: None if needs_more else 2]
        fit, factors = self._short, 1.0 if weights is None else weights
        if needs_more or weights is not None:
            fit = self._least_squares(terms, factors)
        penalties = np.zeros(len(fit.all))  # The harmonics have been chosen.
        penalties[: len(terms)] = list(map(self._penalty, terms))
        penalties = raised(penalties, errors, n)
        places = fit.select(fit.all, penalties)
        # A curve that is fitted to noise makes the means seem to matter, and then
        # neither can go alone. So a model with none of them is tried too. Without that,
        # links in a table that is sorted by class are missed half as often again.
        is_slow = [k == "mean" or (k == "trend" and size > 1) for k, size in terms]
        slow = np.flatnonzero(is_slow)
        if set(slow) & set(places):
            simpler = fit.select(np.delete(fit.all, slow), np.delete(penalties, slow))
            places = min(simpler, places, key=lambda own: fit.criterion(own, penalties))
        kept = [terms[j] for j in places if j < len(terms)]
        fit = self._least_squares(kept, factors)
        return Fit(kept, fit.coefficients(fit.all))

    def errors(self, fit: Fit) -> Array:
        """Return what the fit leaves, with NaN where a row is missing or lacks too much
        of its past. An outlier was not fitted, but it is an innovation and may persist.
        """
        series = np.where(self._is_present, self.series, self._filled)
        errors = self.series - self._design(fit.terms, series).predict(fit.coefficients)
        lacking = np.zeros(len(series))
        for (kind, lag), coefficient in zip(fit.terms, fit.coefficients):
            if kind == "lag":
                lacking[self.clock.lagged(~self._is_present, lag)] += coefficient**2
        has_past = self.clock.steps >= self.reach(fit.terms)
        return np.where(has_past & (lacking <= MISSING_PAST), errors, np.nan)

    def slow_part(self, fit: Fit) -> Array:
        """Return the fitted mean without what the single lags add to it."""
        return self._design(fit.terms, 0 * self._filled).predict(fit.coefficients)


def less_line(series: Array, clock: Clock) -> Array:
    """Return the series less a line that gross outliers do not move. NaN stays."""
    is_present = ~np.isnan(series)
    known, t = series[is_present], clock.trends[1]
    low, high = order_statistic(known, 0.05), order_statistic(known, 0.95)
    known = np.maximum(np.minimum(known, 2 * high - low), 2 * low - high)
    t = t - t @ is_present / len(known)
    times = t[is_present]
    slope = known @ times / max(times @ times, 1e-300)
    return np.asarray(series - known.sum() / len(known) - slope * t)


def fit_spread(errors: Array, clock: Clock, seasons: Sequence[Season]) -> Array:
    """Return the size to expect of each error: a smooth trend, times the ``seasons`` of
    the mean and one of its own, times the recent sizes relative to those.

    Each factor is used only if the data call for it. Only earlier rows are recent, so
    that an innovation holds nothing of its own future but a few fitted coefficients.
    """
    is_known = ~np.isnan(errors)
    sizes, mean = clipped_sizes(errors, is_known)
    spread = _smooth_and_recent(sizes, is_known, clock, seasons)
    left = np.sqrt(sizes / spread)
    for season, _ in clock.sought((left - left[is_known].mean()) * is_known)[-1:]:
        spread = _smooth_and_recent(sizes, is_known, clock, [*seasons, season])
    return np.asarray(mean * spread)


def _smooth_and_recent(
    sizes: Array, is_known: Array, clock: Clock, seasons: Sequence[Season]
) -> Array:
    """Return exp(X b), with its terms chosen on the roots of the sizes, times the past
    mean of the ratios that predicts them best by Laplace's likelihood, if any does.
    """
    count = np.count_nonzero(is_known)
    trends = clock.trends[: count // ROWS_PER_TERM + 2]
    terms = Terms(trends, [replace(season, n_used=None) for season in seasons])
    n_spent = sum(season.n_used or 0 for season in seasons)
    fit = LeastSquares(terms, np.sqrt(sizes), is_known * 1.0, n_spent)
    penalties = np.array([0, _SPREAD_SLOPE_PENALTY, _SPREAD_PENALTY, _SPREAD_PENALTY])
    kept = fit.choose(penalties[: len(trends)], EXPECTED_SEASON_LEVEL)
    logs = np.zeros(len(sizes))
    if len(kept) > 1:
        logs = fit.terms.predict(fit.log_linear(kept, sizes)).clip(-30, 30)
    ratios = size_ratios(sizes, logs)
    excess = (ratios * (count / (ratios @ is_known)) - 1) * is_known
    best, least = np.ones(len(sizes)), count - _SPREAD_PENALTY / 2
    for window in _SPREAD_WINDOWS:
        recent = 1 + _RECENT_WEIGHT * clock.past_mean(excess, window)
        loss = (np.log(recent) + (1 + excess) / recent) @ is_known
        if loss < least:
            best, least = recent, loss
    return np.asarray(np.exp(logs) * best)
