"""The prediction of one series from its own past, a trend, breaks and seasons."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, lazy, order_statistic
from .clock import Clock
from .least_squares import LeastSquares, Terms
from .persistence import CYCLES_FOR_LAG, MAX_ORDER, ROWS_PER_TERM
from .seasons import Season

#: The rows in each mean of the past that a prediction may use.
PAST_WINDOWS = 3, 10, 40
#: The squared t-ratio that a harmonic or the level needs; and that a mean of the past
#: or a curve needs beyond Schwarz's. Higher leaves more of a season or a trend in.
AKAIKE_PENALTY, CURVE_PENALTY = 2.0, 2.0
#: A harmonic with this fraction of the noise's variance is kept in any case.
STRONG_WAVE = 0.15
#: That of a break in level, beyond 2 log n. Random walks pass a lower one.
BREAK_PENALTY = 10.0
#: An outlier is so many times as far from the trend as 95% of the rows: 6 standard
#: deviations. Errors beyond the second, in mean sizes, get Huber's weights.
OUTLIER_RATIO, HUBER_SIZE = 3.0, 3.0
#: A row is left out if the squared coefficients of the lags that it lacks exceed this.
MISSING_PAST = 0.1


class Kind:
    """What a term is, in the order in which they come."""

    CONSTANT, SLOPE, CURVE, BREAK, MEAN, LEVEL, LAG, HARMONIC = range(8)


class Prediction(NamedTuple):
    """What the terms that were worth keeping leave of a series."""

    #: 0 where a row is not known: it is missing, or lacks too much of its past.
    errors: Array
    is_known: Array
    #: The rows that a unit needs before its first error.
    reach: int
    #: Gives what the terms other than single lags and the constant add to it.
    slow_part: Callable[[], Array]
    #: The terms that were kept.
    has_trend: bool
    n_breaks: int
    seasons: list[Season]


@dataclass(frozen=True, eq=False)
class Autoregression:
    """series[t] = polynomial(t) + breaks(t) + seasons(t) + sum_k a_k series[t - k]
                   + sum_w b_w m_w[t] + c level[t] + error[t]

    m_w is the mean of about the last w rows. It follows a level that wanders under
    noise, for which single lags would have to be many. If the series is the changes of
    another, ``level`` is that one's last value, as in Dickey and Fuller's regression;
    c = 0 is then a unit root.
    """

    #: NaN in the gaps.
    series: Array
    clock: Clock
    #: 0 in the gaps.
    level: Array | None = None
    #: The w of each mean, and the highest degree of the polynomial.
    windows: Sequence[float] = PAST_WINDOWS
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
    def detrended(self) -> Array:
        return less_line(self.series, self.clock)

    @lazy
    def is_outlier(self) -> Array:
        """Far from a line, unless it is so at that point of most cycles."""
        if self.is_tied:
            return np.zeros(len(self.series), dtype=bool)
        distances = np.abs(self.detrended)
        usual = order_statistic(distances[self._is_present], 0.95)
        is_far = distances > (OUTLIER_RATIO * usual or np.inf)
        for season in self.seasons if is_far.any() else ():
            far, present = (
                np.bincount(season.phases, v) for v in (is_far, self._is_present)
            )
            is_far &= (far <= np.maximum(present / 2, 1))[season.phases]
        return np.asarray(is_far)

    @lazy
    def _is_usual(self) -> Array:
        return self._is_present & ~self.is_outlier

    @lazy
    def n_rows(self) -> int:
        """Those that can be fitted."""
        return int(np.count_nonzero(self._is_usual))

    @lazy
    def usual(self) -> Array:
        """The series with its trend and seasons in place of gaps and outliers."""
        if self._is_usual.all():
            return self.series
        values = np.where(self._is_usual, self.series, 0)
        terms = Terms(self._columns_of_time, self.seasons)
        fit = LeastSquares(terms, values, self._is_usual * 1.0)
        kinds = self.kinds([])
        penalties = self._penalties([])[
            (kinds <= Kind.BREAK) | (kinds == Kind.HARMONIC)
        ]
        fitted = terms.predict(fit.coefficients(fit.select(penalties)))
        return np.where(self._is_usual, values, fitted.clip(values.min(), values.max()))

    def _fitted_rows(self, furthest_lag: int) -> Array:
        rows = self._is_usual & (self.clock.steps >= self._reach(furthest_lag))
        return rows & self.clock.lagged(self._is_usual, 1) if furthest_lag else rows

    def _reach(self, furthest_lag: int) -> int:
        """A unit's first row has no change."""
        return furthest_lag + (self.level is not None)

    # The terms

    @lazy
    def _columns_of_time(self) -> Array:
        steps = [self.clock.steps >= row for row in self.breaks]
        degree = min(self.degree, self.n_rows // ROWS_PER_TERM + 1)
        return np.array([*self.clock.trends(degree), *steps])

    @lazy
    def _windows(self) -> list[float]:
        return [window for window in self.windows if window <= self.n_rows / 2]

    @lazy
    def _means(self) -> list[Array]:
        # A mean starts from 0, so 0 must be where the series starts.
        start = self.usual[self.clock.steps < min(self.windows, default=1)].mean()
        return [self.clock.past_mean(self.usual - start, w) for w in self._windows]

    @lazy
    def lags(self) -> list[int]:
        """Those to choose from: the nearest few, and those about one cycle back.

        Half of the rows must have all the near ones, and be twice the terms.
        """
        length = self.clock.typical_length
        nearest = max(min(MAX_ORDER, length // ROWS_PER_TERM), 1)
        if self.n_rows < length * (1 - 0.5 / nearest) or not self.clock.is_single:
            runs = self.clock.run_lengths(self._is_usual)
            nearest = min(nearest, int(order_statistic(runs[runs > 0], 0.5)) - 1)
        lags = set(range(1, nearest + 1))
        for season in self.seasons if nearest else ():
            if CYCLES_FOR_LAG * season.period <= length:
                lags |= {int(season.period), int(season.period) + 1}
        kept, n_others = sorted(lags), len(self.kinds([]))
        while kept and 2 * (n_others + len(kept)) > self._fitted_rows(kept[-1]).sum():
            kept.pop()
        if (
            not kept
            and self.level is None
            and self._fitted_rows(1).sum() > n_others + 2
        ):
            return [1]  # Without it, there would be no past at all.
        return kept

    def _terms(self, lags: Sequence[int], series: Array) -> Terms:
        level = [] if self.level is None else [self.level]
        lagged = [self.clock.lagged(series, lag) for lag in lags]
        columns = np.array([*self._columns_of_time, *self._means, *level, *lagged])
        return Terms(columns, self.seasons)

    def kinds(self, lags: Sequence[int]) -> Array:
        """That of each term of the model with these lags."""
        degree = len(self._columns_of_time) - len(self.breaks) - 1
        counts = {
            Kind.CONSTANT: 1,
            Kind.SLOPE: min(degree, 1),
            Kind.CURVE: max(degree - 1, 0),
            Kind.BREAK: len(self.breaks),
            Kind.MEAN: len(self._windows),
            Kind.LEVEL: int(self.level is not None),
            Kind.LAG: len(lags),
            Kind.HARMONIC: sum(season.n_terms for season in self.seasons),
        }
        return np.array([kind for kind, count in counts.items() for _ in range(count)])

    @lazy
    def short_fit(self) -> LeastSquares:
        """With two lags at most. More would absorb a season, but not its spread."""
        return self._fit(self.lags[:2])

    @lazy
    def short_errors(self) -> Array:
        return self.short_fit.residuals(self.short_fit.all) * self.short_fit.weights

    def _needs_more_lags(self) -> bool:
        """Whether those errors correlate at a further lag, nearly enough to keep it."""
        errors, lags = self.short_errors, self.lags[2:]
        products = np.array([errors[lag:] @ errors[:-lag] for lag in lags])
        gains = self.short_fit.n_rows * np.square(products)
        return bool(
            (
                gains
                > np.log(len(errors) * np.array(lags)) * (0.7 * (errors @ errors) ** 2)
            ).any()
        )

    def _fit(self, lags: Sequence[int], weights: Array | None = None) -> LeastSquares:
        """Of all the terms, with these lags, on the usual rows that have them."""
        rows = self._fitted_rows(max(lags, default=0)) * (
            1.0 if weights is None else weights
        )
        return LeastSquares(self._terms(lags, self.usual), self.usual, rows)

    # The choice among them

    def _penalties(self, lags: Sequence[int]) -> Array:
        """Schwarz's; more for a term picked from many, and less for a likely one."""
        kinds, schwarz = self.kinds(lags), np.log(len(self.clock))
        penalties = np.full(len(kinds), schwarz + CURVE_PENALTY)
        penalties[kinds == Kind.CONSTANT] = 0
        penalties[kinds == Kind.SLOPE] = schwarz
        penalties[kinds == Kind.BREAK] = self.break_penalty
        penalties[kinds == Kind.LAG] = schwarz + 2 * np.log(lags)
        penalties[(kinds == Kind.LEVEL) | (kinds == Kind.HARMONIC)] = AKAIKE_PENALTY
        return self.raised(penalties)

    @property
    def break_penalty(self) -> float:
        return float(BREAK_PENALTY + 2 * np.log(len(self.clock)))

    def raised(self, penalties: Array | float) -> Array:
        """Where a few large values make up the series, chance gives t-ratios a skewness
        of about s = excess kurtosis / sqrt(n). By Cornish and Fisher's expansion, a
        threshold z is then to be z + s z^2 / 6.
        """
        return np.asarray(penalties * (1 + self._skewness * penalties**0.5 / 6) ** 2)

    @lazy
    def _skewness(self) -> float:
        usual = self.series[self._is_usual]
        squares = np.square(usual - usual.sum() / len(usual))
        kurtosis = len(usual) * (squares @ squares) / (squares.sum() ** 2 + 1e-300)
        return float(max(kurtosis - 3, 0) / len(usual) ** 0.5)

    def _select(self, fit: LeastSquares, lags: Sequence[int]) -> Array:
        """The positions of the terms to keep, among those of a fit with these lags."""
        kinds, penalties = self.kinds(lags), self._penalties(lags)
        of_time = fit.all[(kinds <= Kind.BREAK) | (kinds == Kind.HARMONIC)]
        for season, part in zip(self.seasons, fit.terms.parts[1:]):
            # Unless the weak harmonics count for something together, none is kept.
            gains, schwarz = fit.gains(fit.all)[part], self.raised(np.log(fit.n_rows))
            weak = gains[gains < schwarz]
            if weak.sum() < len(weak) + (2 * len(weak)) ** 0.5:
                penalties[part] = schwarz
            # Lags can mimic a strong wave, and would stay if it went. So it never goes.
            is_strong = fit.harmonic_gains(of_time, part) > STRONG_WAVE * fit.n_rows
            penalties[part] *= ~is_strong.repeat(2)[: len(gains)]
            # A month's pattern is one of single days, which takes all its harmonics.
            penalties[part] *= season.name != "month"
        kept = fit.select(penalties)
        # A curve that is fitted to noise makes the means seem to matter, and then
        # neither would go alone. So a start with neither is tried too.
        is_slow = (kinds == Kind.MEAN) | (kinds == Kind.CURVE)
        if not is_slow[kept].any():
            return kept
        simpler = fit.select(penalties, fit.all[~is_slow])
        return min(simpler, kept, key=lambda terms: fit.criterion(terms, penalties))

    def predict(self, weights: Array | None = None) -> Prediction:
        """Choose the terms on the rows that all of them have, and then fit those that
        are kept on all the rows that they have, if those are more.
        """
        lags = self.lags if self._needs_more_lags() else self.lags[:2]
        is_short = weights is None and len(lags) <= 2
        fit = self.short_fit if is_short else self._fit(lags, weights)
        kinds = self.kinds(lags)
        is_kept = np.zeros(len(kinds), dtype=bool)
        is_kept[self._select(fit, lags)] = True
        kept_lags = list(compress(lags, is_kept[kinds == Kind.LAG]))
        has_means = bool(lags) and is_kept[kinds == Kind.MEAN].any()
        furthest = max(kept_lags, default=int(has_means))
        rows = self._fitted_rows(furthest)
        if np.count_nonzero(rows) > fit.n_rows + 2:
            stays = is_kept | (kinds != Kind.LAG)
            lags, kinds, is_kept = kept_lags, kinds[stays], is_kept[stays]
            rows = rows * (1.0 if weights is None else weights)
            fit = LeastSquares(self._terms(lags, self.usual), self.usual, rows)
        terms, coefficients = fit.terms, fit.coefficients(fit.all[is_kept])

        # An outlier is no part of the fit, but it is an innovation, and may persist.
        series = np.where(self._is_present, self.series, self.usual)
        if self.is_outlier.any():
            terms = self._terms(lags, series)
        is_known = self._is_present & (self.clock.steps >= self._reach(furthest))
        if not self._is_present[self._reach(0) :].all():
            is_known &= ~self._lacks_past(lags, coefficients[kinds == Kind.LAG])
        is_slow = (kinds != Kind.CONSTANT) & (kinds != Kind.LAG)
        parts = zip(self.seasons, terms.parts[1:])
        return Prediction(
            errors=(series - terms.predict(coefficients)) * is_known,
            is_known=is_known,
            reach=self._reach(furthest),
            slow_part=partial(terms.predict, coefficients * is_slow),
            has_trend=bool(
                is_kept[(kinds == Kind.SLOPE) | (kinds == Kind.CURVE)].any()
            ),
            n_breaks=int(is_kept[kinds == Kind.BREAK].sum()),
            seasons=[season for season, part in parts if is_kept[part].any()],
        )

    def _lacks_past(self, lags: Sequence[int], coefficients: Array) -> Array:
        """Whether the lags that each row lacks weigh too much in its prediction."""
        weight, is_missing = np.zeros(len(self.series)), ~self._is_present
        for lag, coefficient in zip(lags, coefficients):
            weight[self.clock.lagged(is_missing, lag)] += coefficient**2
        return weight > MISSING_PAST


def less_line(series: Array, clock: Clock) -> Array:
    """The series less a straight line that gross outliers do not move. NaN stays."""
    is_present = ~np.isnan(series)
    known, t = series[is_present], clock.trends(1)[1]
    low, high = order_statistic(known, 0.05), order_statistic(known, 0.95)
    known = np.maximum(np.minimum(known, 2 * high - low), 2 * low - high)
    t = t - t @ is_present / len(known)
    times = t[is_present]
    slope = known @ times / max(times @ times, 1e-300)
    return np.asarray(series - known.sum() / len(known) - slope * t)
