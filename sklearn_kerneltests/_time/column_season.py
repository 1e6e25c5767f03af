"""The season of one column: in its mean, its spread, and the shares of its values.

A measurement is adjusted for the first two. Whatever season is left, as in labels and
counts, the tests take out of the kernel's features, by regression on the ``harmonics``
that are found here.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._data.variable import FAR
from .._features.scales import NumberScale
from .._utils.arrays import Array, order_statistic
from .calendar_waves import FOLD_RIDGE, Calendar
from .harmonic_choice import HarmonicFit
from .least_squares import Terms
from .spread import SPREAD_CLIP, SPREAD_RATIO, clipped_sizes, log_linear_coefficients

#: The share of the chosen harmonics that may be noise. Lower leaves more of a weak or a
#: sharp season in; higher widens the null by the error of more terms.
HARMONIC_LEVEL = 0.05
#: Numbers are not adjusted if over this share of the pairs of rows have one value.
TIED_PAIRS = 0.1
#: A season in the shape is looked for in so many labels, or bins of equal size.
SEASON_LABELS, SEASON_BINS = 12, 4

_LARGEST = np.finfo(float).max
# Errors under this many knees are those of arithmetic.
_ROUNDING = 1e-7


def _none() -> Array:
    return np.empty(0, dtype=int)


@dataclass(frozen=True, eq=False)
class ColumnSeason:
    """The fields are plain values, as a fitted detector stores them. Coefficients are
    for the constant and every term of a calendar.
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
        """level + (x - mean(t)) / spread(t), in the column's own units."""
        if self.scale is None:
            return values
        assert self.mean is not None
        spread = 0.0 if self.spread is None else terms.predict(self.spread)
        return self._adjusted(values, terms.predict(self.mean), spread)

    def _adjusted(self, values: Array, mean: Array, spread: Array | float) -> Array:
        assert self.scale is not None
        errors = _in_knees(values, self.scale) - np.sinh(mean.clip(-200, 200))
        errors[np.abs(errors) < _ROUNDING] = 0
        return self._in_units(errors * np.exp(-np.clip(spread, -30, 30)))

    def typical_error(self, adjusted: Array) -> float:
        """Their mean distance from the level, with far ones by its logarithm."""
        assert self.scale is not None
        errors = _in_knees(adjusted, self.scale) - self.level
        return float(np.nanmean(np.abs(np.arcsinh(errors))))

    def stretched(self, adjusted: Array, gain: float) -> Array:
        """So many times as far from the level."""
        if self.scale is None or gain == 1:
            return adjusted
        return self._in_units(gain * (_in_knees(adjusted, self.scale) - self.level))

    def _in_units(self, errors: Array) -> Array:
        assert self.scale is not None
        with np.errstate(over="ignore"):
            halves = self.scale[0] + self.scale[1] * (self.level + errors)
            return np.asarray((2 * halves).clip(-_LARGEST, _LARGEST))

    def excess_shares(self, terms: Terms, is_present: Array) -> dict[int, float]:
        """By code, how much commoner a label is at these dates than over the cycle."""
        if self.shares is None or not is_present.any():
            return {}
        excess = self.shares @ terms.sums(is_present * 1.0) / is_present.sum()
        return dict(zip(self.codes.tolist(), excess.tolist()))


class SeasonFitter:
    """What the columns of one table share. Samples have their ``contrasts``, of shape
    (n_samples - 1, n), so that their difference does not pass for a season.
    """

    def __init__(
        self,
        calendar: Calendar,
        dates: Array,
        contrasts: Array | None = None,
        level: float = HARMONIC_LEVEL,
    ) -> None:
        self._calendar, self._dates, self._level = calendar, dates, level
        self._design = calendar.terms(dates, contrasts)
        #: Without the contrasts.
        self.terms = replace(self._design, columns=self._design.columns[:1])
        self._whole = HarmonicFit(calendar, self._design, np.ones(len(dates)))

    def fit(self, values: Array, *, is_label: bool) -> ColumnSeason:
        """``values`` may have NaN."""
        is_present = ~np.isnan(values)
        # Rows that are all at one point of the cycle, such as Mondays, have no season.
        if not self._calendar.cycles or len(np.unique(values[is_present])) < 2:
            return ColumnSeason()
        fit = self._whole.weighted(is_present * 1.0)
        if is_label:
            return self._of_labels(values, _commonest(values), fit)
        is_tied = may_keep_season(values, is_label=False)
        season = self._of_numbers(values, fit, is_tied)
        tested = season.adjusted(values, self.terms) if season.is_adjusted else values
        of_shape = fit.choose(shape_indicators(tested, is_label=False), self._level)
        return replace(season, harmonics=_union(season.harmonics, of_shape))

    def held_out(self, season: ColumnSeason, values: Array) -> Array:
        """The fitted rows, each adjusted as a new one is: by a fit that did not have
        its own cycle. That is one step of Newton's method from the fit to all.
        """
        assert season.mean is not None and season.scale is not None
        is_present = ~np.isnan(values)
        knees = np.where(is_present, _in_knees(values, season.scale), 0)
        mean, spread = self.terms.predict(season.mean), np.zeros(len(values))
        weights = is_present * 1.0
        if season.spread is not None:
            spread = self.terms.predict(season.spread)
            sizes = clipped_sizes(np.arcsinh(knees - np.sinh(mean)), is_present)[0]
            ratios = sizes * np.exp(-spread)
            ratios = np.minimum(ratios / ratios[is_present].mean(), SPREAD_RATIO)
            weights *= np.exp(-2 * spread)
            spread += self._changes(ratios - 1, is_present * 1.0, season.spread)
        mean += self._changes(np.arcsinh(knees) - mean, weights, season.mean)
        return season._adjusted(values, mean, spread)

    def _changes(self, errors: Array, weights: Array, coefficients: Array) -> Array:
        """How the fit at each row moves when its fold is left out.

        Of K cycles that leaves K - 1, and so an error of the variance K / (K - 1),
        where a new row's is (K + 1) / K. The move is shortened to make up for that.
        """
        kept, changes = np.flatnonzero(coefficients[1:]) + 1, np.zeros(len(errors))
        folds, grid = self._calendar.folds(self._dates), np.ix_(kept, kept)
        for fold in np.unique(folds) if len(kept) else ():
            others = weights * (folds != fold)
            # A point of the cycle that only this fold has keeps about its fit.
            squares = self.terms.squares(others + FOLD_RIDGE * weights)[grid]
            step = np.zeros(len(coefficients))
            step[kept] = np.linalg.solve(
                squares, self.terms.sums(errors * others)[kept]
            )
            changes += self.terms.predict(step) * (folds == fold)
        others = max(len(folds) ** 2 / np.square(np.bincount(folds)).sum() - 1, 1)
        return np.asarray(changes * (np.sqrt(others * (others + 2)) - others))

    def _of_labels(self, values: Array, codes: Array, fit: HarmonicFit) -> ColumnSeason:
        indicators = values == codes[:, None]
        harmonics = fit.choose(indicators, self._level)
        if not len(harmonics):
            return ColumnSeason()
        shares = np.array(
            [self._own(fit.coefficients(y, harmonics)) for y in indicators]
        )
        shares[:, 0] -= shares @ self.terms.sums(fit.weights) / fit.n_rows
        return ColumnSeason(harmonics, codes=codes.astype(int), shares=shares)

    def _of_numbers(
        self, values: Array, fit: HarmonicFit, is_tied: bool
    ) -> ColumnSeason:
        """The mean is fitted again with weights, if the spread has a season too."""
        is_present = fit.weights > 0
        number = NumberScale.of(values[is_present])
        scale = number.half_centre, number.half_knee
        knees = np.where(is_present, _in_knees(values, scale), 0)
        of_mean, mean, errors = self._fit_mean(knees, fit)
        of_spread, spread = _none(), None
        if not is_tied:
            of_spread, spread = self._fit_spread(errors, fit)
        if spread is not None:
            weights = np.exp(-2 * self.terms.predict(spread)) * is_present
            of_mean, mean, errors = self._fit_mean(knees, fit.weighted(weights))
            of_spread, spread = self._fit_spread(errors, fit)
        harmonics = _union(of_mean, of_spread)
        if not len(harmonics):
            return ColumnSeason()
        level = float(np.sinh(self.terms.predict(mean))[is_present].mean())
        return ColumnSeason(harmonics, scale, level, mean, spread, is_tied)

    def _fit_mean(self, knees: Array, fit: HarmonicFit) -> tuple[Array, Array, Array]:
        """Its harmonics, its coefficients and its errors. Far values count by their
        logarithm, so that an outlier is no season.
        """
        tamed = np.arcsinh(knees)
        harmonics = fit.choose(tamed[None], self._level)
        coefficients = fit.coefficients(tamed, harmonics)
        errors = np.arcsinh(knees - np.sinh(self._design.predict(coefficients)))
        return harmonics, self._own(coefficients), errors

    def _fit_spread(
        self, errors: Array, fit: HarmonicFit
    ) -> tuple[Array, Array | None]:
        is_present = fit.weights > 0
        if order_statistic(np.abs(errors[is_present]), SPREAD_CLIP) < _ROUNDING:
            return _none(), None
        sizes = clipped_sizes(errors, is_present)[0]
        harmonics = fit.choose(np.sqrt(sizes)[None], self._level)
        if not len(harmonics):
            return harmonics, None
        coefficients = self._own(
            log_linear_coefficients(
                sizes, self._design, lambda y: fit.coefficients(y, harmonics)
            )
        )
        coefficients[0] -= np.log(
            np.exp(self.terms.predict(coefficients))[is_present].mean()
        )
        return harmonics, coefficients

    def _own(self, coefficients: Array) -> Array:
        """Without those of the contrasts."""
        return np.delete(coefficients, slice(1, len(self._design.columns)))


def may_keep_season(values: Array, *, is_label: bool) -> bool:
    """Whether they are labels, or numbers with so many ties that an adjustment would
    smear them.
    """
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1] * 1.0
    return is_label or bool(counts @ counts > TIED_PAIRS * counts.sum() ** 2)


def shape_indicators(values: Array, *, is_label: bool) -> Array:
    """Whether each value is each of the commonest labels, or lies above each of a few
    quantiles; shape (n_indicators, n).
    """
    if is_label:
        return np.asarray(values == _commonest(values)[:, None])
    levels = np.linspace(0, 1, SEASON_BINS + 1)[:-1]
    cuts = np.nanquantile(values, levels, method="lower")
    return np.asarray(values > np.unique(cuts)[:, None])


def _commonest(labels: Array) -> Array:
    distinct, counts = np.unique(labels[~np.isnan(labels)], return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")[:SEASON_LABELS]]


def _in_knees(values: Array, scale: tuple[float, float]) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(((values / 2 - scale[0]) / scale[1]).clip(-FAR, FAR))


def _union(*terms: Array) -> Array:
    return np.array(list(dict.fromkeys(np.concatenate(terms).tolist())), dtype=int)


def harmonics_of(seasons: list[ColumnSeason]) -> Array:
    """Those of any of the columns. Each one's strongest come first."""
    terms = np.concatenate([season.harmonics for season in seasons])
    places = np.concatenate([np.arange(len(season.harmonics)) for season in seasons])
    return _union(terms[np.argsort(places, kind="stable")])
