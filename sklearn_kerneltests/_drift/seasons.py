"""The reference's season: in its columns' values, and in what features keep of it."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from .._data.dates import Dates, check_clocks
from .._kernels.parameters import KernelChoice
from .._time.clock import Calendar, Cycle, require_cycles
from .._time.least_squares import Terms
from .._time.seasons import (
    ColumnSeason,
    SeasonFitter,
    WaveBasis,
    adjusted_table,
    carrier_waves,
    fit_columns,
    harmonics_of,
)
from .._utils.arrays import Array, Index, chunks, random_rows
from .feature_summary import BLOCK, Read, Timing
from .rows import Map, Rows, fingerprints

#: The part of the reference that gives the landmarks, and not the null; its most rows;
#: and the fewest that are of use. More gives better features, and a wider null.
HELD_OUT_FRACTION, MAX_HELD_OUT, MIN_HELD_OUT = 0.2, 2048, 8

# Relative to the features' mean, smaller residuals are errors of arithmetic.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class ReferenceSeason:
    names: list[str]
    calendar: Calendar
    #: The ``usual_offset`` of the reference's dates, and their zone's name.
    offset: float | None
    zone: str | None
    #: That of each column; and that of its gaps.
    columns: list[ColumnSeason]
    gaps: list[ColumnSeason]
    #: For each column, how much larger a new row's error is than a fitted row's.
    gains: Array
    #: To know the fitted rows again: the smallest of their fingerprints, which are a
    #: random sample of them, and their first and last date in microseconds.
    prints: Array
    span: Array

    def state(self) -> dict[str, Any]:
        """As plain values, so that a pickle names no private class."""
        return asdict(self)

    @staticmethod
    def from_state(state: dict[str, Any]) -> "ReferenceSeason":
        cycles = [Cycle(**fields) for fields in state["calendar"]["cycles"]]
        seasons: dict[str, Any] = {
            key: [ColumnSeason(**fields) for fields in state[key]]
            for key in ("columns", "gaps")
        }
        return ReferenceSeason(**{**state, **seasons, "calendar": Calendar(cycles)})

    def harmonics_for(self, feature_map: Map) -> Array:
        if feature_map.column is None:
            return harmonics_of(self.columns)
        seasons = self.gaps if feature_map.is_of_gaps else self.columns
        return seasons[feature_map.column].harmonics

    def adjust(self, rows: Rows, dates: Dates) -> Rows:
        """Later rows, without the season. None is eligible at a point of the cycle that
        the reference never had.
        """
        dates = dates.on_clock(self.zone, self.offset)
        check_clocks(
            [self.offset, dates.usual_offset()], "The reference and these rows"
        )
        local = dates.local
        terms = self.calendar.terms(local)
        values = adjusted_table(self.columns, rows.raw, terms)
        if (is_fitted := self._is_fitted(rows.raw, local)).any():
            for j, season in enumerate(self.columns):
                fitted = values[is_fitted, j]
                values[is_fitted, j] = season.stretched(fitted, self.gains[j])
        is_eligible = rows.is_eligible & ~self.calendar.is_unseen(local)
        return Rows(rows.raw, values, rows.units, is_eligible, terms)

    def _is_fitted(self, raw: Array, dates: Array) -> Array:
        """Whether each row is one of the reference's own. Those lie nearer to the
        season than new ones do, which would pass for a smaller spread.
        """
        times = dates.astype(np.int64)
        is_within = (self.span[0] <= times) & (times <= self.span[1])
        if not is_within.any():
            return np.asarray(is_within)
        prints = _dated_prints(raw[is_within], times[is_within])
        is_known = np.isin(prints[prints <= self.prints[-1]], self.prints)
        return np.asarray(is_within & (2 * is_known.sum() > len(is_known)))


def fit_season(
    names: list[str], rows: Rows, dates: Dates, is_label: Array, kernel: KernelChoice
) -> tuple[ReferenceSeason, Rows, Array]:
    """Also returns the rows without it; and their values as if each had been new."""
    require_cycles(names, dates.local[rows.is_eligible], "the reference")
    calendar = Calendar.of(names, dates.local[rows.is_eligible])
    fitter = SeasonFitter(calendar, dates.local)
    raw = np.where(rows.is_eligible[:, None], rows.raw, np.nan)
    columns = fit_columns(fitter, raw, is_label, kernel)
    gaps = [fitter.fit(column * 1.0, is_label=True) for column in rows.is_missing.T]
    values = adjusted_table(columns, raw, fitter.terms)
    as_new, gains = values.copy(), np.ones(len(columns))
    for j, season in enumerate(columns):
        if season.is_adjusted:
            as_new[:, j] = fitter.held_out(season, raw[:, j])
            fitted, new = map(season.typical_error, (values[:, j], as_new[:, j]))
            gains[j] = new / fitted if fitted else 1.0
    times = dates.local.astype(np.int64)
    found = ReferenceSeason(
        names=names,
        calendar=calendar,
        offset=dates.usual_offset(),
        zone=dates.zone,
        columns=columns,
        gaps=gaps,
        gains=gains,
        prints=np.unique(_dated_prints(rows.raw, times))[:MAX_HELD_OUT].copy(),
        span=np.array([times.min(), times.max()]),
    )
    return found, replace(rows, values=values, terms=fitter.terms), as_new


def _dated_prints(raw: Array, times: Array) -> Array:
    return fingerprints(np.column_stack([raw, times]))


@dataclass(frozen=True, eq=False)
class FeatureSeason:
    """The regression of one map's features on its harmonics, over the reference. The
    fields are plain values, as a fitted detector stores them.
    """

    #: The fields of a ``WaveBasis``.
    basis: dict[str, Array]
    #: The coefficients of the centred waves; shape (n_waves, n_features).
    slopes: Array
    #: Those of the orthonormal ones, for the residuals' squares over their mean.
    spread_slopes: Array
    #: The share of the rows' degrees of freedom that the waves took.
    spent: float
    #: The features' mean, which the residuals keep.
    mean: Array
    #: Whether they lose it, and are multiplied by ``carrier_waves``.
    is_modulated: bool
    #: The residuals' covariance along a few axes, over its largest eigenvalue; and its
    #: coefficients, of shape (n_axes, n_axes, n_waves).
    covariance: Array | None = None
    covariance_slopes: Array | None = None

    @staticmethod
    def of(
        read: Read, terms: Terms, harmonics: Array, *, is_modulated: bool
    ) -> "FeatureSeason":
        n = terms.columns.shape[1]
        basis = WaveBasis.of(terms, harmonics[: n // 2])
        sums = sum(
            np.insert(basis.centred(terms.take(at)), 0, 1, axis=1).T @ read(at)
            for at in chunks(n, BLOCK)
        )
        assert isinstance(sums, np.ndarray)
        count, slopes = len(basis.harmonics), basis.root.T @ (basis.root @ sums[1:])
        return FeatureSeason(
            vars(basis), slopes, np.zeros(count), count / n, sums[0] / n, is_modulated
        )

    def with_spread(
        self, residuals: Read, terms: Terms, mean: Array, *, n_axes: int
    ) -> "FeatureSeason":
        """Labels and counts vary more at some points of the cycle than at others, and
        there along fewer directions. That is seen on so many principal axes.
        """
        basis, parts = WaveBasis(**self.basis), chunks(terms.columns.shape[1], BLOCK)
        squares = np.concatenate(
            [np.square(residuals(at) - mean).sum(axis=1) for at in parts]
        )
        found = replace(
            self, spread_slopes=basis.sums(terms, squares / (squares.mean() or 1))
        )
        if not (n_axes and squares.any()):
            return found
        sample = residuals(random_rows(len(squares), BLOCK)) - mean
        axes = np.linalg.svd(sample, full_matrices=False)[2][:n_axes]
        along = np.vstack([(residuals(at) - mean) @ axes.T for at in parts]).T
        covariance = along @ along.T / len(squares)
        largest = np.linalg.eigvalsh(covariance)[-1] or 1.0
        slopes = np.array([[basis.sums(terms, a * b) for a in along] for b in along])
        return replace(
            found, covariance=covariance / largest, covariance_slopes=slopes / largest
        )

    def residuals(self, read: Read, terms: Terms, at: Index) -> Array:
        basis, terms = WaveBasis(**self.basis), terms.take(at)
        errors = read(at) - basis.centred(terms) @ self.slopes - self.mean
        # Nothing is left of a column that the calendar fixes.
        errors[np.abs(errors) < _ROUNDING * np.abs(self.mean).max()] = 0
        if not self.is_modulated:
            return np.asarray(self.mean + errors)
        products = errors[:, :, None] * carrier_waves(terms, basis.harmonics)[:, None]
        return np.asarray(products.reshape(len(products), -1))

    def timing(self, terms: Terms) -> Timing:
        """Of a batch at these points of the cycle."""
        m = terms.columns.shape[1]
        basis = WaveBasis(**self.basis)
        place = basis.sums(terms, np.full(m, 1 / m))
        spread = max(1 + float(place @ self.spread_slopes), 1)
        # The tail of a squared gap is set by its largest variance along any direction.
        if self.covariance is not None and self.covariance_slopes is not None:
            there = self.covariance + self.covariance_slopes @ place
            spread = max(spread, float(np.linalg.eigvalsh(there)[-1]))
        if self.is_modulated:  # Over a part of a cycle, the waves point one way.
            carriers = carrier_waves(terms, basis.harmonics)
            spread *= float(np.linalg.norm(carriers, 2)) ** 2 * carriers.shape[1] / m
        return Timing(leverage=float(place @ place), spread=spread, spent=self.spent)
