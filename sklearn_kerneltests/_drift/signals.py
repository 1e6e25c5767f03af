"""What a monitor watches: bounded features of each row, which it calls *signals*.

Under the reference's process every signal has the mean 0 and about the variance 1, and
a change moves some of those means. They are made in three steps.

1. A table becomes *series* of numbers: each column of numbers, a flag for each common
   label, and a flag for whether a value is missing.
2. Each series has the *view* of its values, without its season. One with a past has
   that of its innovations too. One that wanders has no steady values, so its change
   over a few rows stands in for them.
3. A view's value is ranked in the reference. Its signals are the normal score of that
   rank, the size of the score, two finer cosines, and whether it lies far outside.

A change in how columns are related moves the products of two columns' scores, and the
square of what the other columns leave unexplained of one.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from .._data.dates import CYCLES, read_season, require_dates, season_in_words
from .._data.variable import Variable
from .._pipeline.views import TableModel
from .._time.clock import require_cycles
from .._time.frozen import FITTED_ROWS, Filter
from .._time.innovations import TakenOut
from .._time.seasons import shown_cycles
from .._utils.arrays import Array, lazy
from .features import ColumnMap
from .reading import Stream

#: The kinds of signal. The first five are features of one view's rank.
LEVEL, SPREAD, OUTSIDE, RELATION = 0, 1, 4, 5
_WORDS = "level", "spread", "shape", "shape", "far values", "relations between columns"
# Their weights of a view's false alarms; and the weight of all the relations, and that
# of a column's gaps, beside 1 for all the columns' values.
_WEIGHTS, _EXTRA_WEIGHT = np.array([0.45, 0.35, 0.09, 0.09, 0.02]), 0.2
# Normal scores are clipped here, so that no single row raises an alarm.
_CLIP = 2.5
# The quantiles at which a view is cut into bins. They are evenly spaced in the score,
# which then loses 0.3% of its variance. More would only slow the search.
_CUTS = ndtr(np.linspace(-_CLIP, _CLIP, 27))
# Spells of volatility widen the limits to beyond the clip. So among those, a row beyond
# all of the reference counts more in the spread: twice, from so many rows on. Without
# that, the Dow's crashes of 1987 and 2020 raise no alarm. Fewer break the run length.
_STORM_ROWS = 2500
# The labels that get a flag each.
_LABELS = 12
# The rows over which a wandering series' change is taken. A jump lasts so long in it.
_SPAN = 16
# A score has relations if it rests on so many rows, which is n over its kurtosis. With
# fewer, a table with a rare flag has 0.6 of the run length.
_FEWEST_EVENTS = 15
# Up to so many columns have a product for each pair, and so many a residual.
_PAIRED_COLUMNS, _REGRESSED_COLUMNS = 50, 1024


@dataclass(frozen=True, eq=False)
class Signals:
    """The map from coded rows to their signals. A monitor stores the fields."""

    #: For each series: its column; the label that it flags, or NaN; and whether it is
    #: the column's "values", or flags a "label", a "new" one or a "missing" value.
    columns: Array
    codes: Array
    sees: Array
    #: The fields of the series' ``Filter``; and the series that have innovations.
    model: dict[str, Any]
    serial: Array
    #: View v has the keys from 4 v - 2 to 4 v + 2. These are the edges of all the bins,
    #: and each kind of feature in each bin; shape (5, n_bins).
    edges: Any = None
    table: Any = None
    #: For each signal: its kind, its view, the two columns that it is about, and its
    #: weight. Those of relations come last.
    kinds: Any = None
    views: Any = None
    owners: Any = None
    weights: Any = None
    #: Whether each is about missing values.
    of_gaps: Any = None
    #: The signals that are each column's score; the positions among those of
    #: each pair; and the inverse of their covariance, scaled to give unit residuals.
    scores: Any = None
    pairs: Any = None
    precision: Any = None
    #: The mean and the standard deviation of each relation in the reference.
    moments: Any = None
    #: Under a tolerance: how far each signal's mean may fall and rise, and by what
    #: factor its standard deviation may grow; shape (3, n_signals).
    allowed: Any = None

    @staticmethod
    def fit(
        stream: Stream, season: Any, with_gaps: bool, tolerance: float
    ) -> tuple["Signals", Array]:
        """Return the map, and the reference's own signals, of shape (n, n_signals)."""
        raw, dates = stream.rows.raw, stream.layout.dates
        listed = list(_series_of(raw, stream.schema.is_label, with_gaps))
        columns, codes, sees = map(np.array, zip(*listed))
        found = Signals(columns, codes, sees, {}, np.zeros(0, dtype=int))
        series = found._series(raw)
        model = Filter.fit(series, _seasons_and_pasts(series, stream, season), dates)
        has_past = model.wanders if tolerance else model.has_past
        serial = np.flatnonzero(has_past & (sees == "values"))
        found = replace(found, model=asdict(model), serial=serial)
        views = found._views(raw, 0, dates, are_fitted=True)[-FITTED_ROWS:]
        found, own = found._with_bins(views)._with_relations(views)
        return found._tolerating(views, tolerance) if tolerance else found, own

    @lazy
    def filter(self) -> Filter:
        return Filter(**self.model)

    @property
    def reach(self) -> int:
        """How many earlier rows the signals of a row need."""
        return self.filter.reach + _SPAN * bool(self.filter.wanders.any())

    def transform(self, raw: Array, start: int, dates: Array | None) -> Array:
        """Return the signals of consecutive rows, of which the first is ``start`` rows
        after the reference's first. The first ``reach`` rows lack some of their past.
        """
        return self._of_keys(self._views(raw, start, dates))

    def in_words(self, evidence: Array) -> str:
        """Return what the signal with the most evidence is about."""
        if (k := int(evidence.argmax())) >= len(self.kinds):
            return f"the {_WORDS[k - len(self.kinds)]} of many columns"
        words = "missing values" if self.of_gaps[k] else _WORDS[self.kinds[k]]
        is_serial = self.views[k] >= len(self.columns)
        view = " of the innovations, which follow the dynamics" if is_serial else ""
        return f"the {words}{view}"

    def _of_keys(self, keys: Array) -> Array:
        own = self._of_views(keys)
        if self.precision is None:
            return own
        related = (self._relations(own) - self.moments[0]) / self.moments[1]
        return np.hstack([own, related], dtype="f4")

    def _series(self, raw: Array) -> Array:
        """Return the series of coded rows; shape (n, n_series)."""
        series = raw[:, self.columns]
        is_gap, flags = np.isnan(series), series == self.codes
        flags = np.where(self.sees == "new", series < 0, flags)
        series = np.where(is_gap | (self.sees == "values"), series, flags)
        return np.where(self.sees == "missing", is_gap, series)

    def _views(
        self, raw: Array, start: int, dates: Array | None, are_fitted: bool = False
    ) -> Array:
        """Return the keys of the views: each series' values, then any innovations."""
        model = self.filter
        views = model.levels(self._series(raw), start, dates, are_fitted)
        if model.cycles and dates is not None:
            views[model.calendar.is_unseen(dates)] = np.nan
        if len(self.serial):
            innovations = model.innovations(views, are_fitted)
            views = np.hstack([views, innovations[:, self.serial]])
        for j in np.flatnonzero(model.wanders):
            sums = np.convolve(np.nan_to_num(views[:, j]), np.ones(_SPAN) / _SPAN**0.5)
            views[:, j] = sums[: len(views)] + 0 * views[:, j]
        return _keys_of(views)

    def _of_views(self, keys: Array) -> Array:
        """Return the signals that are features of one view each."""
        count = np.count_nonzero(self.kinds != RELATION)
        # The search is twice as quick if it goes through one view at a time.
        bins = self.edges.searchsorted(keys.T)[self.views[:count]]
        bins += self.kinds[:count, None] * self.table.shape[1]
        return np.asarray(self.table.take(bins).T)

    def _with_bins(self, keys: Array) -> "Signals":
        """Return the map with each view's bins and signals, from these keys."""
        sources = np.append(np.arange(len(self.columns)), self.serial)
        edges, tables, listed = list[Any](), [], []
        for v, (own, k) in enumerate(zip(keys.T, sources)):
            known = own[own < 4 * v + 1.8] - 4 * v
            cuts, table = _binned(known)
            is_white = v >= len(self.columns) or not self.filter.has_past[k]
            if is_white and _has_spells(known):
                table[SPREAD, [0, 1, -2, -1]] *= 1 + min(len(known) / _STORM_ROWS, 1)
            edges += [cuts + 4 * v, [4 * v + 1.8, 4 * v + 2]]
            tables += [table, np.zeros((5, 1))]
            # A view with few distinct values has as many features, less one.
            for kind in *range(min(len(cuts) - 4, OUTSIDE)), OUTSIDE:
                listed.append((kind, v, self.columns[k], self.sees[k] == "missing"))
        kinds, views, owners, of_gaps = map(np.array, zip(*listed))
        # Each column's weight is shared among its signals, and that of its gaps too.
        parts = 2 * owners + of_gaps
        weights = _WEIGHTS[kinds] / np.bincount(parts, _WEIGHTS[kinds])[parts]
        weights *= np.where(of_gaps, _EXTRA_WEIGHT, 1) / (owners.max() + 1)
        # A column's score is that of its commonest label, or of any innovations.
        is_first = (self.sees == "values") | (self.codes == 0)
        is_score = (kinds == LEVEL) & is_first[sources[views]]
        scores = dict(zip(owners[is_score].tolist(), np.flatnonzero(is_score).tolist()))
        return replace(
            self,
            edges=np.concatenate(edges),
            table=np.hstack(tables, dtype="f4"),
            kinds=kinds,
            views=views,
            owners=np.array([owners, owners]),
            weights=weights,
            of_gaps=of_gaps,
            scores=np.array(list(scores.values()), dtype=int),
        )

    def _with_relations(self, keys: Array) -> tuple["Signals", Array]:
        """Return the map with the signals of relations, and all those of the reference.

        A residual is from a ridge regression, and the reference's own are divided by 1
        less their leverage. That gives what a fit without their row would leave.
        """
        own = self._of_views(keys)
        scores = own[:, self.scores].astype(float)
        are_common = np.square(scores * scores).mean(axis=0) < len(own) / _FEWEST_EVENTS
        scores = scores[:, are_common]
        n, d = scores.shape
        if not 1 < d <= _REGRESSED_COLUMNS:
            return self, own
        inverse = np.linalg.inv(scores.T @ scores / n + (0.003 + d / n / 4) * np.eye(d))
        residuals = scores @ inverse
        left = 1 - (np.einsum("tj,tj->t", residuals, scores)[:, None] + 1) / n
        precision = inverse / (residuals / left).std(axis=0)
        pairs = np.array(np.triu_indices(d * (d <= _PAIRED_COLUMNS), 1))
        common = self.scores[are_common]
        found = replace(self, scores=common, pairs=pairs, precision=precision)
        related = found._relations(own, left)
        moments = related.mean(axis=0), related.std(axis=0) + 1e-3
        owners = self.owners[0, found.scores][np.hstack([[range(d)] * 2, pairs])]
        count = owners.shape[1]
        found = replace(
            found,
            moments=np.array(moments),
            kinds=np.append(self.kinds, [RELATION] * count),
            views=np.append(self.views, [-1] * count),
            of_gaps=np.append(self.of_gaps, [False] * count),
            owners=np.hstack([self.owners, owners]),
            weights=np.append(self.weights, [_EXTRA_WEIGHT / count] * count),
        )
        return found, np.hstack([own, (related - moments[0]) / moments[1]])

    def _tolerating(self, keys: Array, tolerance: float) -> "Signals":
        """Return the map with what shifts within the tolerance do to each signal. A
        small shift moves the ranks of a skewed column far, so that is tried on the
        reference. Any signal but that of far values may move by the tolerance itself.
        """
        offsets = 4.0 * np.arange(keys.shape[1])
        values = np.where(keys - offsets < 1.8, np.tan(keys - offsets), np.nan)
        is_number = np.append(self.sees, self.sees[self.serial]) == "values"
        least = tolerance * (self.kinds != OUTSIDE)
        allowed = np.array([least, least, np.ones(len(least))])
        for shift in np.array([-1, -0.5, 0.5, 1]) * tolerance:
            moved = self._of_keys(_keys_of(values + shift * is_number))
            means = moved.mean(axis=0)
            allowed = np.maximum(allowed, [-means, means, moved.std(axis=0)])
        return replace(self, allowed=allowed)

    def _relations(self, own: Array, left: Array | float = 1.0) -> Array:
        """Return the clipped sizes of the residuals, and products of the pairs."""
        scores = own[:, self.scores]
        products = scores[:, self.pairs[0]] * scores[:, self.pairs[1]]
        sizes = np.abs(scores @ self.precision / left)
        return np.hstack([sizes, products]).clip(-_CLIP, _CLIP)


def _keys_of(views: Array) -> Array:
    """Return keys that keep the order of each view, and put it in a range of its own.
    So one search finds the bins of all. A gap gets the top of that range.
    """
    return np.asarray(np.fmin(np.arctan(views), 1.9) + 4.0 * np.arange(views.shape[1]))


def _series_of(raw: Array, is_label: Array, with_gaps: bool) -> Iterator[tuple]:
    """Yield the column, the label's code and the kind of each series.

    New labels are watched only if the reference seems to hold all that there are.
    """
    for j, column in enumerate(raw.T):
        known = Variable.of(column[~np.isnan(column), None], is_label[j])
        if not is_label[j]:
            yield j, np.nan, "values"
        elif len(known):
            codes = np.unique(known.values)  # They count from the commonest on.
            for code in codes[: 1 if len(codes) == 2 else _LABELS]:
                yield j, code, "label"
            yield from [(j, np.nan, "new")] * ColumnMap.fit(known).is_complete
        if with_gaps:
            yield j, np.nan, "missing"


def _seasons_and_pasts(series: Array, stream: Stream, season: Any) -> list[TakenOut]:
    """Return the terms that each series' model is to have.

    Those must hold for far more rows than the reference has. A trend that a search
    found may be chance, and a period that is no whole number would slip out of phase.
    So both are left to the series' past, unless the user named the period.
    """
    layout, asked = stream.layout, read_season(season)
    cycles = [name for name in CYCLES if name in asked]
    if cycles:
        dates = require_dates(stream.dates, season_in_words(cycles))
        require_cycles(cycles, dates.local, "the reference")
    if "auto" in asked:
        cycles += shown_cycles(layout.dates, stream.rows.raw, stream.schema.is_label)
    periods = [s for s in asked if not isinstance(s, str)]
    searched = [*periods, *["auto"] * ("auto" in asked and not cycles)]
    found = TableModel(replace(layout, dates=None), searched).found_in(series)
    for j, each in enumerate(found):
        whole = {*periods, *(s for s in each.seasons if float(s) % 1 == 0)}
        seasons = [*cycles, *sorted(whole)]
        found[j] = TakenOut(seasons=seasons, past=bool(each), is_logged=each.is_logged)
    return found


def _binned(keys: Array) -> tuple[Array, Array]:
    """Return the edges of one view's bins, and the five features of each bin.

    Edges lie midway between distinct values, so a rounding error moves no tie across
    one. Two bins on each side hold no row of the reference. The outer ones start about
    twice as far out as it goes, on a scale that is logarithmic in the tails, and are
    *outside*.
    """
    distinct, counts = np.unique(keys.round(9) if len(keys) else 0, return_counts=True)
    totals, n = counts.cumsum(), counts.sum()
    # These are the positions of the last value in each bin but the highest.
    lasts = totals.searchsorted(_CUTS * n)
    lasts = np.unique(np.append(lasts, [0, len(distinct) - 2]).clip(0))
    lasts = lasts[lasts < len(distinct) - 1]
    ends = np.tan(distinct[[0, -1]])
    furthest = np.abs(ends).max() * bool(len(lasts))
    reach = 2 * furthest * np.hypot(1, furthest / 3)
    low, high = np.arctan([min(-reach, ends[0] - 1e-6), max(reach, ends[1] + 1e-6)])
    bounds = np.r_[0, 0, 0, totals[lasts], n, n, n] / n
    shares, ranks = np.diff(bounds), (bounds[1:] + bounds[:-1]) / 2
    score = ndtri(ranks).clip(-_CLIP, _CLIP)
    cosines = np.cos(np.pi * np.outer([3, 4], ranks))
    table = np.array([score, np.abs(score) ** 1.5, *cosines])
    if len(lasts) == 1:  # A flag's score is the flag itself, whatever lies beyond it.
        table[0] = [0, 0, 0, 1, 1, 1]
    table -= table @ shares[:, None]
    table /= np.sqrt(np.square(table) @ shares[:, None]) + 1e-9
    first, last = 0.99 * distinct[[0, -1]] + 0.01 * np.array([low, high])
    edges = np.r_[low, first, (distinct[lasts] + distinct[lasts + 1]) / 2, last, high]
    return edges, np.vstack([table, np.r_[-1, 0 * shares[2:], 1]])


def _has_spells(keys: Array) -> bool:
    """Return whether large values come in spells: whether sums of _SPAN sizes vary
    three standard errors more than they would on independent rows.
    """
    n, sizes = len(keys), np.abs(rankdata(keys) - (len(keys) + 1) / 2)
    if n < 4 * _SPAN:
        return False
    sums = np.convolve(sizes, np.ones(_SPAN), "valid")
    return bool(sums.var() > _SPAN * sizes.var() * (1 + 3 * (_SPAN / 0.75 / n) ** 0.5))
