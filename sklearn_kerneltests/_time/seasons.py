"""The season of each column of a sample: in its mean, its spread, and its shares.

Samples are to be compared at like points of the calendar. A measurement is adjusted for
the season of its mean m and of its spread s, as level + (x - m(t)) / s(t). Whatever is
left, as in labels and counts, the tests take out of the kernel's features, by
regression on the ``harmonics`` that are found here.

Harmonics are chosen as in prewhitening, beside the series' own past, so that
autocorrelation does not pass for a season. The past is no part of the fitted season.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._data.dates import CYCLES, read_cycles
from .._data.variable import FAR
from .._features.choice import KernelChoice
from .._features.scales import NumberScale
from .._utils.arrays import Array, class_means, random_rows, slices_of
from .autoregression import PAST_WINDOWS
from .clock import Calendar, Clock, Cycle
from .least_squares import EXPECTED_SEASON_LEVEL, LeastSquares, Terms, clipped_sizes

#: A series with fewer rows, or fewer effective ones, cannot show its autocorrelation.
SHORT_SERIES = 30
#: Whether the season of labels and counts has moved is seen on so many harmonics, with
#: this weight of alpha.
_MOVED_HARMONICS, MOVED_SEASON_WEIGHT = 2, 0.2

# "auto" looks for a cycle in so many rows, at this level over all the columns.
_SEASON_ROWS, _SHOWN_SEASON_LEVEL = 20_000, 0.002
# Numbers are not adjusted if over this share of the pairs of rows have one value.
_TIED_PAIRS = 0.1
# A season in the shape is looked for in so many labels, or bins of equal size.
_SEASON_LABELS, _SEASON_BINS = 12, 4
# Errors under this many knees are those of arithmetic.
_ROUNDING = 1e-7
# A fit of the spread whose logarithm has a wider range than this has diverged.
_WIDEST_LOG_SPREAD = 30
_LARGEST = np.finfo(float).max


def _none() -> Array:
    return np.empty(0, dtype=int)


@dataclass(frozen=True, eq=False)
class ColumnSeason:
    """The fitted season of one column, which applies to rows at any dates.

    The fields are plain values, as a fitted detector stores them. Coefficients are for
    the constant and every term of a calendar.
    """

    #: All the terms that the column shows in any way.
    harmonics: Array = field(default_factory=_none)
    #: For numbers with a season: half their median and half their knee, as in
    #: ``NumberScale``; and their mean over the cycle, in knees from the median.
    scale: tuple[float, float] | None = None
    level: float = 0.0
    #: The coefficients of the mean of arcsinh(knees), and of the log of the spread.
    mean: Array | None = None
    spread: Array | None = None
    #: Whether many rows have one value, which an adjustment would smear.
    is_tied: bool = True
    #: For labels: the commonest codes, and the coefficients of each one's share, less
    #: its mean over the fitted rows.
    codes: Array = field(default_factory=_none)
    shares: Array | None = None

    @property
    def is_adjusted(self) -> bool:
        """Whether a test sees the adjusted values."""
        return self.scale is not None and not self.is_tied

    @property
    def is_kept_by_values(self) -> bool:
        """Whether there is a season that only the features lose."""
        return bool(len(self.harmonics)) and not self.is_adjusted

    def adjusted(self, values: Array, terms: Terms) -> Array:
        """Return level + (x - mean(t)) / spread(t), in the column's own units."""
        if self.scale is None:
            return values
        assert self.mean is not None
        mean = np.sinh(terms.predict(self.mean).clip(-200, 200))
        errors = _in_knees(values, self.scale) - mean
        errors[np.abs(errors) < _ROUNDING] = 0
        if self.spread is not None:
            errors *= np.exp(-terms.predict(self.spread).clip(-30, 30))
        return self._in_units(errors)

    def with_whole_shift(self, adjusted: Array, terms: Terms) -> Array:
        """Return adjusted values with only their scatter divided by spread(t), and not
        the shift that they share, which is the median of x - mean(t). A step would
        otherwise seem larger than it is, and most of all at quiet times.
        """
        if self.scale is None or self.spread is None or np.isnan(adjusted).all():
            return adjusted
        spread = np.exp(terms.predict(self.spread).clip(-30, 30))
        errors = _in_knees(adjusted, self.scale) - self.level
        return self._in_units(errors + np.nanmedian(errors * spread) * (1 - 1 / spread))

    def typical_error(self, adjusted: Array) -> float:
        """Return their mean distance from the level, with far ones by its logarithm."""
        assert self.scale is not None
        errors = _in_knees(adjusted, self.scale) - self.level
        return float(np.nanmean(np.abs(np.arcsinh(errors))))

    def stretched(self, adjusted: Array, gain: float) -> Array:
        """Return adjusted values ``gain`` times as far from the level."""
        if self.scale is None or gain == 1:
            return adjusted
        return self._in_units(gain * (_in_knees(adjusted, self.scale) - self.level))

    def _in_units(self, errors: Array) -> Array:
        assert self.scale is not None
        with np.errstate(over="ignore"):
            halves = self.scale[0] + self.scale[1] * (self.level + errors)
            return np.asarray((2 * halves).clip(-_LARGEST, _LARGEST))

    def excess_shares(self, terms: Terms, is_present: Array) -> dict[int, float]:
        """Return how much commoner each code is at these dates than over the cycle."""
        if self.shares is None or not is_present.any():
            return {}
        excess = self.shares @ terms.sums(is_present * 1.0) / is_present.sum()
        return dict(zip(self.codes.tolist(), excess.tolist()))


class SeasonFitter:
    """Fits the season of any column on these ``terms``. Samples have their
    ``contrasts``, of shape (n_samples - 1, n), so that their difference does not pass
    for a season.
    """

    def __init__(self, terms: Terms, contrasts: Array | None = None) -> None:
        self._clock = Clock(np.arange(terms.columns.shape[1]))
        #: The constant and the harmonics, without the contrasts.
        self.terms = self._design = terms
        if contrasts is not None:
            self._design = replace(terms, columns=np.vstack([terms.columns, contrasts]))

    def fit(self, values: Array, *, is_label: bool) -> ColumnSeason:
        """Fit the season of one column, which has NaN in its gaps."""
        is_present = ~np.isnan(values)
        if not self.terms.seasons or len(np.unique(values[is_present])) < 2:
            return ColumnSeason()
        if is_label:
            return self._of_labels(values, is_present * 1.0)
        season = self._of_numbers(values, is_present)
        tested = season.adjusted(values, self.terms) if season.is_adjusted else values
        of_shape = self.choose(_above_quantiles(tested), is_present * 1.0)
        return replace(season, harmonics=_union([season.harmonics, of_shape]))

    def choose(
        self,
        series: Array,
        weights: Array,
        level: float = EXPECTED_SEASON_LEVEL,
        n_spent: int = 0,
    ) -> Array:
        """Return the harmonics that any of the series show, of shape (n_series, n),
        strongest first. They share the ``level``. Rows of weight 0 are gaps.
        """
        found, strength = [], 0.0
        for y in series:
            y = (y - y @ weights / weights.sum()) * (weights > 0)
            past = self._clock.lagged(y, 1), self._clock.past_mean(y, PAST_WINDOWS[1])
            columns = np.vstack([self._design.columns, *past])
            design = replace(self._design, columns=columns)
            fit = LeastSquares(design, y, weights, n_spent)
            count = len(columns)
            kept = fit.choose(np.zeros(count), level / len(series), [count - 1])
            found.append(kept[kept >= count] - count)
            sums = self.terms.sums(y * weights)[1:]
            strength += np.square(sums).reshape(-1, 2).sum(axis=1)
        harmonics = np.sort(_union(found))
        return harmonics[np.argsort(-np.take(strength, harmonics // 2), kind="stable")]

    def _fit(
        self, target: Array, weights: Array, harmonics: Array
    ) -> tuple[LeastSquares, Array]:
        """Return the normal equations, and the positions of the terms to fit."""
        fit = LeastSquares(self._design, target, weights)
        return fit, np.append(fit.columns, len(fit.columns) + harmonics)

    def _own(self, coefficients: Array) -> Array:
        """Leave out the coefficients of the contrasts."""
        return np.delete(coefficients, slice(1, len(self._design.columns)))

    def _of_labels(self, values: Array, weights: Array) -> ColumnSeason:
        codes = _commonest(values)
        indicators = values == codes[:, None]
        harmonics = self.choose(indicators, weights)
        if not len(harmonics):
            return ColumnSeason()
        fit, kept = self._fit(indicators[0], weights, harmonics)
        shares = np.array([self._own(fit.coefficients(kept, y)) for y in indicators])
        shares[:, 0] -= shares @ self.terms.sums(weights) / fit.n_rows
        return ColumnSeason(harmonics, codes=codes.astype(int), shares=shares)

    def _of_numbers(self, values: Array, is_present: Array) -> ColumnSeason:
        """Fit the season of the mean and of the spread of a column of numbers.

        Far values count by their logarithm, so that an outlier is no season. If the
        spread has a season too, the mean is fitted again with weights.
        """
        number = NumberScale.of(values[is_present])
        scale, present = (number.half_centre, number.half_knee), is_present * 1.0
        knees = np.where(is_present, _in_knees(values, scale), 0)
        is_tied = may_keep_season(values, is_label=False)
        weights = present
        for _ in range(2):
            of_mean = self.choose(np.arcsinh(knees)[None], weights)
            fit, kept = self._fit(np.arcsinh(knees), weights, of_mean)
            mean, of_spread, spread = fit.coefficients(kept), _none(), None
            errors = np.arcsinh(knees - np.sinh(self._design.predict(mean) * present))
            sizes, size = clipped_sizes(errors, is_present)
            if is_tied or size < _ROUNDING:
                break
            of_spread = self.choose(np.sqrt(sizes)[None], present, n_spent=len(of_mean))
            if not len(of_spread):
                break
            fit, kept = self._fit(sizes, present, of_spread)
            spread = self._own(fit.log_linear(kept, sizes))
            logs = self.terms.predict(spread)[is_present]
            if np.ptp(logs) > _WIDEST_LOG_SPREAD:
                of_spread, spread = _none(), None
                break
            spread[0] -= logsumexp(logs) - np.log(len(logs))
            weights = np.exp(-2 * self.terms.predict(spread).clip(-30, 30)) * present
        harmonics, mean = _union([of_mean, of_spread]), self._own(mean)
        if not len(harmonics):
            return ColumnSeason()
        level = float(
            np.sinh(self.terms.predict(mean)[is_present].clip(-200, 200)).mean()
        )
        return ColumnSeason(harmonics, scale, level, mean, spread, is_tied)

    def held_out(self, season: ColumnSeason, values: Array) -> Array:
        """Return the fitted rows, adjusted, and as far from the season as new rows lie.

        After p terms are fitted to n rows, those rows' errors have (n - p) / n of the
        noise's variance, and a new row's has (n + p) / n, as in Akaike's final
        prediction error. The terms of the spread count too.
        """
        n = int(np.sum(~np.isnan(values)))
        parts = [each for each in (season.mean, season.spread) if each is not None]
        p = sum(np.count_nonzero(coefficients[1:]) for coefficients in parts)
        gain = np.sqrt((n + p) / max(n - p, 1))
        return season.stretched(season.adjusted(values, self.terms), gain)


def may_keep_season(values: Array, *, is_label: bool) -> bool:
    """Tell whether they are labels, or numbers with so many ties that an adjustment
    would smear them.
    """
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1] * 1.0
    return is_label or bool(counts @ counts > _TIED_PAIRS * counts.sum() ** 2)


def _above_quantiles(values: Array) -> Array:
    """Return whether each value lies above each of a few quantiles; shape (k, n)."""
    levels = np.arange(_SEASON_BINS) / _SEASON_BINS
    cuts = np.nanquantile(values, levels, method="lower")
    return np.asarray(values > np.unique(cuts)[:, None])


def _commonest(labels: Array) -> Array:
    distinct, counts = np.unique(labels[~np.isnan(labels)], return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")[:_SEASON_LABELS]]


def _in_knees(values: Array, scale: tuple[float, float]) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(((values / 2 - scale[0]) / scale[1]).clip(-FAR, FAR))


def _union(terms: Iterable[Array]) -> Array:
    """Return each of the terms once, in the order in which they first come."""
    return np.array(list(dict.fromkeys(np.concatenate([*terms]).tolist())), dtype=int)


# The columns of a table


def fit_columns(
    fitter: SeasonFitter, values: Array, is_label: Array, kernel: KernelChoice
) -> list[ColumnSeason]:
    """Fit each column. Numbers count as tied for a kernel that cannot take just any."""
    found = [fitter.fit(x, is_label=bool(flag)) for x, flag in zip(values.T, is_label)]
    if kernel.name in ("delta", "chi2", "additive_chi2"):
        return [replace(season, is_tied=True) for season in found]
    return found


def adjusted_table(
    seasons: Sequence[ColumnSeason], values: Array, terms: Terms
) -> Array:
    """Return what a test sees of these rows: tied numbers stay as they are."""
    tested = [season if season.is_adjusted else ColumnSeason() for season in seasons]
    return described_table(tested, values, terms)


def described_table(
    seasons: Sequence[ColumnSeason], values: Array, terms: Terms
) -> Array:
    """Return what a summary tells of them, for which tied numbers are adjusted too."""
    return np.column_stack([s.adjusted(x, terms) for s, x in zip(seasons, values.T)])


def with_whole_shifts(
    seasons: Sequence[ColumnSeason], adjusted: Array, terms: Terms, sizes: Any
) -> Array:
    """Return an adjusted table, ``with_whole_shift`` in each stretch of these sizes."""
    found = adjusted.copy()
    for rows in slices_of(sizes):
        own = terms.take(rows)
        for j, season in enumerate(seasons):
            found[rows, j] = season.with_whole_shift(adjusted[rows, j], own)
    return found


def harmonics_of(seasons: list[ColumnSeason]) -> Array:
    """Return the harmonics of any of the columns. Each one's strongest come first."""
    terms = np.concatenate([season.harmonics for season in seasons])
    places = np.concatenate([np.arange(len(season.harmonics)) for season in seasons])
    return _union([terms[np.argsort(places, kind="stable")]])


def shown_cycles(
    dates: Array | None, values: Array, is_label: Array, contrasts: Array | None = None
) -> list[str]:
    """Return the cycles of the calendar that any of the columns follows: "auto".

    A column is seen through the indicators of its labels, or of its quantiles and its
    two tails. The tails show a season in the spread, and a peak on one day of a month.

    The rows of one day share their weather. So a month or a year must also show in the
    days' means of those indicators. Without that, a fifth of hourly weather series have
    a monthly season.
    """
    if dates is None or len(dates) < SHORT_SERIES or np.isnat(dates).any():
        return []
    rows = random_rows(len(dates), _SEASON_ROWS)
    dates, values = dates[rows], values[rows]
    contrasts = None if contrasts is None else contrasts[:, rows]
    level = _SHOWN_SEASON_LEVEL / values.shape[1]
    is_long = np.sum(values == values, axis=0) >= SHORT_SERIES
    columns = values[:, is_long].T, is_label[is_long]
    found = _cycles_of(map(_indicators, *columns), dates, contrasts, level)
    if not (slow := {"month", "year"}.intersection(found)):
        return found
    days, codes = np.unique(dates.astype("M8[D]"), return_inverse=True)
    if len(days) == len(dates):
        return found
    means = (class_means(series.T, codes).T for series in map(_indicators, *columns))
    by_day = None if contrasts is None else class_means(contrasts.T, codes).T
    confirmed = _cycles_of(means, days.astype(dates.dtype), by_day, level)
    return [name for name in found if name not in slow or name in confirmed]


def _indicators(x: Array, is_label: bool) -> Array:
    """Return a column's indicators, of shape (count, n), with NaN in its gaps."""
    if is_label:
        series = x == _commonest(x)[:, None]
    else:
        cuts = np.nanquantile(x, [[0.25, 0.025], [0.75, 0.975]], method="nearest")
        low, high = cuts[..., None]
        series = np.vstack([_above_quantiles(x), (x < low) | (x > high)])
    return np.where(x == x, series, np.nan)


def _cycles_of(
    each: Iterable[Array], dates: Array, contrasts: Array | None, level: float
) -> list[str]:
    """Return the cycles that any column shows, given the series of each."""
    names = [name for name in CYCLES if Cycle.of(name, dates).repeats_in(dates)]
    calendar = Calendar.of(names, dates)
    if not calendar.cycles:
        return []
    fitter = SeasonFitter(calendar.terms(dates), contrasts)
    owners = np.array([c.name for c in calendar.cycles for _ in c.multiples]).repeat(2)
    found: list[str] = []
    for series in each:
        weights = ~np.isnan(series[0]) * 1.0
        found.extend(owners[fitter.choose(np.nan_to_num(series), weights, level)])
    return [name for name in names if name in found]


def is_automatic(season: Any) -> bool:
    return isinstance(season, str) and season == "auto"


def names_cycles(season: Any) -> bool:
    """Tell whether the parameter asks for any, and so needs dates."""
    return not is_automatic(season) and bool(read_cycles(season))


# The season that a kernel's features keep


@dataclass(frozen=True, eq=False)
class WaveBasis:
    """Some harmonics, made orthonormal over the rows of a fit.

    For the waves W at any rows, the basis is U = (W - centre) root'. The fields are
    plain values, as a fitted detector stores them.
    """

    harmonics: Array
    centre: Array
    root: Array

    @staticmethod
    def of(terms: Terms, harmonics: Array) -> "WaveBasis":
        """Fit it to the rows of ``terms``, whose only column is the constant."""
        n, kept = terms.columns.shape[1], 1 + harmonics
        squares = terms.squares(np.ones(n))
        centre = squares[0, kept] / n
        products = squares[np.ix_(kept, kept)] - n * np.outer(centre, centre)
        # This keeps a direction that the rows do not show, and gives later rows that
        # lie along it a vast leverage.
        products.flat[:: len(kept) + 1] += 1e-10 * n
        return WaveBasis(harmonics, centre, np.linalg.inv(np.linalg.cholesky(products)))

    def centred(self, terms: Terms) -> Array:
        """Return W - centre; shape (n, n_waves)."""
        return np.asarray(terms.waves(self.harmonics) - self.centre)

    def at(self, terms: Terms) -> Array:
        """Return U."""
        return np.asarray(self.centred(terms) @ self.root.T)

    def sums(self, terms: Terms, values: Array) -> Array:
        """Return U' values."""
        sums = terms.sums(values)
        centred = sums[1 + self.harmonics] - sums[0] * self.centre
        return np.asarray(self.root @ centred)


def carrier_waves(terms: Terms, harmonics: Array) -> Array:
    """Return the cosine and the sine of the first few of those harmonics, as unit
    vectors of shape (n, n_waves).

    A season that moves leaves residuals that cancel over a cycle. Their products with
    these waves do not.
    """
    pairs = np.array(list(dict.fromkeys(harmonics // 2))[:_MOVED_HARMONICS])
    waves = terms.waves(np.add.outer(2 * pairs, [0, 1]).ravel())
    return np.asarray(waves / np.sqrt(len(pairs)))
