"""The rows of a reference or a batch, and what their dates and units predict of them.

A row is compared with the reference's rows at the same point of the season, and, if its
unit recurs, with that unit's. Both are regressions that the reference fixes.

- ``ReferenceSeason`` takes the season out of the mean and the spread of numbers.
- ``FeatureSeason`` regresses a map's features on the same harmonics. That takes out the
  season of labels, counts and gaps, whose values cannot be adjusted.
- ``KnownUnits`` tells whether a batch holds the reference's units again. If so, its
  features lose the mean of their unit's.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtr

from .._data.columns import as_objects, plain_label
from .._data.dates import Dates, check_clocks
from .._data.table import Table
from .._data.timeline import unit_codes
from .._features.choice import KernelChoice
from .._time.clock import Calendar, Cycle, require_cycles
from .._time.least_squares import Terms
from .._time.seasons import (
    ColumnSeason,
    SeasonFitter,
    WaveBasis,
    adjusted_table,
    carrier_waves,
    fit_columns,
)
from .._utils.arrays import Array, Index, chunks, class_means, lazy, places_in_groups

#: A function that gives the features of some rows, a row for each. The features of a
#: long table are never held at once.
Read = Callable[[Index], Array]
#: The rows that are read at once: overhead against memory.
ROWS_AT_ONCE = 1024

# Units are compared with themselves if a batch has this share of the reference's, and
# as much of it is theirs. That takes at most so many units, whose means the detector
# keeps, with so many rows on average. Fewer rows hide their autocorrelation.
_KNOWN_SHARE, _MOST_KNOWN_UNITS, _FEWEST_KNOWN_ROWS = 0.8, 1000, 16
# They are the same units if their means correlate beyond this chance, or differ by at
# most this multiple of the variance that their errors explain.
_SAME_CHANCE, _SAME_VARIANCE_RATIO = 0.01, 3.0


@dataclass(frozen=True, eq=False)
class Rows:
    """A table in time order, with NaN for a missing value."""

    #: The values as they were read; and as they are tested, without their season.
    raw: Array
    values: Array
    units: Array | None
    #: Whether each can be tested at all: it has a unit, and a known point of the cycle.
    is_eligible: Array
    #: With a season, the harmonics of the calendar at each.
    terms: Terms | None = None
    #: In the place of ``units``, if those are compared with themselves: the position of
    #: each one's among the reference's.
    known: Array | None = None
    #: The innovations of the values, if the reference has a model of their past.
    innovations: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Index) -> "Rows":
        terms = None if self.terms is None else self.terms.take(rows)
        optional = self.units, self.known, self.innovations
        units, *last = (x if x is None else x[rows] for x in optional)
        eligible = self.is_eligible[rows]
        return Rows(self.raw[rows], self.values[rows], units, eligible, terms, *last)

    @lazy
    def is_missing(self) -> Array:
        return np.asarray(np.isnan(self.raw))

    @lazy
    def is_complete(self) -> Array:
        return np.asarray(self.is_eligible & ~self.is_missing.any(axis=1))

    def have(self, column: int) -> Array:
        """Return whether each row can be tested in that column."""
        return np.asarray(self.is_eligible & ~self.is_missing[:, column])


def fingerprints(values: Array) -> Array:
    """Return an integer for each row, which is the same for equal rows on any
    machine.
    """
    prints = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        prints = (prints ^ column.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        prints ^= prints >> np.uint64(32)
    return prints


@dataclass(frozen=True, eq=False)
class ReferenceSeason:
    """The season of each of the reference's columns. Detectors store the fields.

    Rows lie nearer to a season that was fitted to them than new rows do, which would
    pass for a change of spread. So the reference's own rows are adjusted by a fit that
    did not have their cycle. If a batch repeats them, their errors are stretched alike.
    """

    names: list[str]
    calendar: Calendar
    #: The ``usual_offset`` of the reference's dates, and their zone's name.
    offset: float | None
    zone: str | None
    #: The season of each column's values, and that of its gaps.
    columns: list[ColumnSeason]
    gaps: list[ColumnSeason]
    #: For each column, how much larger a new row's error is than a fitted row's.
    gains: Array
    #: To know the fitted rows again: the smallest of their fingerprints, which are a
    #: random sample of them, and their first and last date in microseconds.
    prints: Array
    span: Array

    @staticmethod
    def fit(
        names: list[str],
        rows: Rows,
        dates: Dates,
        is_label: Array,
        kernel: KernelChoice,
    ) -> tuple["ReferenceSeason", Rows]:
        """Fit the season in the cycles of these names. Return it, and the rows without
        it.
        """
        require_cycles(names, dates.local[rows.is_eligible], "the reference")
        calendar = Calendar.of(names, dates.local[rows.is_eligible])
        fitter = SeasonFitter(calendar.terms(dates.local))
        raw = np.where(rows.is_eligible[:, None], rows.raw, np.nan)
        columns = fit_columns(fitter, raw, is_label, kernel)
        gaps = [fitter.fit(column * 1.0, is_label=True) for column in rows.is_missing.T]
        values, gains = adjusted_table(columns, raw, fitter.terms), np.ones(len(gaps))
        for j, season in enumerate(columns):
            if season.is_adjusted:
                fitted = season.typical_error(values[:, j])
                values[:, j] = fitter.held_out(season, raw[:, j])
                gains[j] = season.typical_error(values[:, j]) / fitted if fitted else 1
        times = dates.local.astype(np.int64)
        prints = np.unique(fingerprints(np.column_stack([rows.raw, times])))
        clock = dates.usual_offset(), dates.zone
        seen = prints[:ROWS_AT_ONCE].copy(), np.array([times.min(), times.max()])
        found = ReferenceSeason(names, calendar, *clock, columns, gaps, gains, *seen)
        return found, replace(rows, values=values, terms=fitter.terms)

    @staticmethod
    def from_state(state: dict[str, Any]) -> "ReferenceSeason":
        """Rebuild a season from the plain values that ``asdict`` gave."""
        cycles = [Cycle(**fields) for fields in state["calendar"]["cycles"]]
        parts: dict[str, Any] = {"calendar": Calendar(cycles)}
        for key in "columns", "gaps":
            parts[key] = [ColumnSeason(**fields) for fields in state[key]]
        return ReferenceSeason(**state | parts)

    def adjust(self, rows: Rows, dates: Dates) -> Rows:
        """Return later rows with the season taken out. A row at a point of the cycle
        that the reference never had is marked as not eligible.
        """
        dates = dates.on_clock(self.zone, self.offset)
        clocks = [self.offset, dates.usual_offset()]
        check_clocks(clocks, "The reference and these rows")
        terms = self.calendar.terms(dates.local)
        values = adjusted_table(self.columns, rows.raw, terms)
        times = dates.local.astype(np.int64)
        within = np.flatnonzero((self.span[0] <= times) & (times <= self.span[1]))
        prints = fingerprints(np.column_stack([rows.raw, times])[within])
        is_repeat = np.isin(prints[prints <= self.prints[-1]], self.prints)
        if 2 * is_repeat.sum() > len(is_repeat):  # These are the reference's own rows.
            for j, season in enumerate(self.columns):
                values[within, j] = season.stretched(values[within, j], self.gains[j])
        is_eligible = rows.is_eligible & ~self.calendar.is_unseen(dates.local)
        return Rows(rows.raw, values, rows.units, is_eligible, terms)


@dataclass(frozen=True, eq=False)
class FeatureSeason:
    """The least-squares regression of one map's features on some harmonics, over the
    reference. Detectors store the fields.
    """

    #: The fields of a ``WaveBasis``.
    basis: dict[str, Array]
    #: The features' mean, and the coefficients of the centred waves, whose shape is
    #: (n_waves, n_features).
    mean: Array
    slopes: Array
    #: The coefficients of the orthonormal waves for the residuals' relative variance.
    #: Labels and counts vary more at some points of the cycle than at others. Without
    #: this, a fifth of the batches from a label's busy hours raise a false alarm.
    spread_slopes: Array

    @staticmethod
    def fit(read: Read, terms: Terms, harmonics: Array) -> "FeatureSeason":
        """Regress the features that ``read`` gives on those harmonics of the ``terms``,
        and then the squared norms of the residuals, in two passes over the rows.
        """
        n = terms.columns.shape[1]
        basis, parts = WaveBasis.of(terms, harmonics[: n // 2]), chunks(n, ROWS_AT_ONCE)
        designs = (np.insert(basis.centred(terms.take(at)), 0, 1, 1) for at in parts)
        sums = np.asarray(sum(x.T @ read(at) for x, at in zip(designs, parts)))
        slopes = basis.root.T @ (basis.root @ sums[1:])
        found = FeatureSeason(vars(basis), sums[0] / n, slopes, np.empty(0))
        errors = (found.errors(read(at), terms.take(at)) for at in parts)
        squares = np.concatenate([np.square(part).sum(axis=1) for part in errors])
        relative = squares / (squares.mean() or 1)
        return replace(found, spread_slopes=basis.sums(terms, relative))

    @lazy
    def waves(self) -> WaveBasis:
        return WaveBasis(**self.basis)

    def errors(self, features: Array, terms: Terms) -> Array:
        """Return the residuals of the features of some rows, which have these terms."""
        errors = features - self.waves.centred(terms) @ self.slopes - self.mean
        # Of a column that the calendar fixes, only errors of arithmetic are left.
        errors[np.abs(errors) < 1e-7 * np.abs(self.mean).max()] = 0
        return np.asarray(errors)

    def adjust(self, features: Array, terms: Terms, *, is_modulated: bool) -> Array:
        """Return the features without their season.

        A season that moves leaves residuals that cancel over a cycle. Their products
        with its strongest waves do not, and those are the ``is_modulated`` features.
        """
        errors = self.errors(features, terms)
        if not is_modulated:
            return np.asarray(self.mean + errors)
        carriers = carrier_waves(terms, self.waves.harmonics)
        return (errors[:, :, None] * carriers[:, None]).reshape(len(errors), -1)

    def timing(self, terms: Terms, *, is_modulated: bool) -> tuple[float, float]:
        """Return two numbers for a batch at these points of the cycle: the leverage of
        its mean in this regression, and the factor, at least 1, by which its residuals
        vary more than usual.
        """
        m = terms.columns.shape[1]
        place = self.waves.sums(terms, np.full(m, 1 / m))
        spread = max(1 + float(place @ self.spread_slopes), 1)
        if is_modulated:  # Over a part of a cycle, the waves all point one way.
            carriers = carrier_waves(terms, self.waves.harmonics)
            spread *= float(np.linalg.norm(carriers, 2)) ** 2 * carriers.shape[1] / m
        return float(place @ place), spread


@dataclass(frozen=True, eq=False)
class KnownUnits:
    """What it takes to know the reference's units again. Detectors store the fields."""

    labels: list[list]
    #: Each unit's mean in each column, where labels count as their codes.
    means: Array
    #: For each column: the variance of the error of such a mean, and that of a row
    #: about its unit's mean.
    errors: Array
    variances: Array
    n_rows: int

    @staticmethod
    @np.errstate(all="ignore")
    def fit(
        rows: Rows, groups: Table | None, dates: Dates | None
    ) -> tuple["KnownUnits", Rows] | None:
        """Learn the reference's units, or return None unless they have enough rows each
        to be their own reference.

        It also returns the rows as one series, so that what the units share on a date
        shows as autocorrelation. They go by date, or else by their place within their
        unit. Ties are broken at random, or the units would pass for a cycle.
        """
        if rows.units is None or groups is None:
            return None
        labels, kept = _unit_labels(groups), np.flatnonzero(rows.is_eligible)
        codes, units = np.unique(rows.units[kept], return_inverse=True)
        sizes, n = np.bincount(units), len(kept)
        if len(codes) > _MOST_KNOWN_UNITS or sizes.mean() < _FEWEST_KNOWN_ROWS:
            return None
        if dates:
            times = dates.instants[kept]
        else:
            times = places_in_groups(units) / sizes[units]
        order = np.lexsort([np.random.default_rng(0).random(n), times])
        rows, known = rows.take(kept[order]), units[order]
        means, early, late = (
            class_means(rows.values[part], known[part], len(codes))
            for part in (slice(n), slice(n // 2), slice(n // 2, n))
        )
        errors = _variance(early - late) / 4
        variances = _variance(rows.values - means[known])
        found = KnownUnits([labels[c] for c in codes], means, errors, variances, n)
        return found, replace(rows, units=None, known=known)

    def find(self, rows: Rows, groups: Table, windows: Iterable[slice]) -> Rows | None:
        """Return the rows, each with its known unit, if the median window holds most of
        those units and few others. A row of another unit is not eligible.
        """
        assert rows.units is not None
        labels = _unit_labels(groups)
        places = {tuple(label): g for g, label in enumerate(self.labels)}
        codes, positions = np.unique(rows.units, return_inverse=True)
        known = np.array([places.get(tuple(labels[c]), -1) for c in codes])[positions]
        kept = rows.is_eligible & (known >= 0)
        counts = [len(np.unique(known[part][kept[part]])) for part in windows]
        share = min(np.median(counts) / len(places), np.mean(known >= 0))
        if share < _KNOWN_SHARE or not self._are_same(rows.values[kept], known[kept]):
            return None
        return replace(rows, units=None, known=known, is_eligible=kept)

    @np.errstate(all="ignore")
    def _are_same(self, values: Array, known: Array) -> bool:
        """Return whether the later rows come from the reference's units, and not from
        others that use their labels again, as sessions may.

        The units are the same if their means correlate with the reference's in some
        column, by Student's test; or if in every column they are as near to those as
        their errors allow.
        """
        later = class_means(values, known, len(self.labels))
        moved = _variance(later - self.means)
        a, b = _variance(self.means + 0 * later), _variance(later + 0 * self.means)
        r = (a + b - moved) / (2 * np.sqrt(a * b))
        degrees = np.isfinite(later + self.means).sum(axis=0) - 2
        chances = stdtr(degrees, -r * np.sqrt(degrees / (1 - r * r).clip(0)))
        of_later = np.minimum(self.errors * self.n_rows / len(values), self.variances)
        are_far = moved > _SAME_VARIANCE_RATIO * (self.errors + of_later)
        return bool((chances <= _SAME_CHANCE / len(r)).any() or not are_far.any())


def _unit_labels(groups: Table) -> dict[int, list]:
    """Map the code that reading gives each unit to its label in each column of
    groups.
    """
    codes, firsts = np.unique(unit_codes(groups, allow_missing=True), return_index=True)
    columns = [as_objects(groups.column(j))[firsts] for j in range(groups.n_columns)]
    return {int(code): list(map(_storable, of)) for code, *of in zip(codes, *columns)}


def _storable(label: Any) -> Any:
    """Return the label as a plain number or as text, which any format can store."""
    label = plain_label(label)
    return label if isinstance(label, int | float) else str(label)


def _variance(table: Array) -> Array:
    """Return the variance of each column, without its NaN. Unlike ``np.nanvar``, it
    never warns.
    """
    counts = np.isfinite(table).sum(axis=0)
    centred = table - np.nansum(table, axis=0) / counts
    return np.asarray(np.nansum(np.square(centred), axis=0) / counts)
