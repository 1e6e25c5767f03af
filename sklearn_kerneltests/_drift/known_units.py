"""Units that recur in a reference and in later rows are compared with themselves.

That takes a second ``Reference``, in which each row's features lose the mean of its
unit's. Its rows are one series in time, so what the units share on a date shows as
autocorrelation. Features are centred, and not values, so that it holds for labels,
counts and unlike spreads too, and a size keeps its meaning.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtr
from scipy.stats import rankdata

from .._data.columns import as_objects, plain_label
from .._data.table import Table
from .._data.timeline import unit_codes
from .._utils.arrays import Array, class_means
from .fitting import Training
from .reading import Stream
from .rows import Rows

#: Units are compared with themselves if a batch has this share of the reference's, and
#: as much of it is theirs. The detector keeps the means of at most so many.
KNOWN_SHARE, MAX_KNOWN_UNITS = 0.8, 1000
#: The rows that they need on average. Fewer hide their autocorrelation.
MIN_KNOWN_ROWS = 16
#: They are the same units if their means correlate beyond this chance, or differ by at
#: most this multiple of the variance that their errors explain.
KNOWN_CHANCE, KNOWN_VARIANCE_RATIO = 0.01, 3.0


def unit_labels(table: Table) -> dict[int, list]:
    """For each code that reading gives a unit, its label in each column of groups."""
    codes, firsts = np.unique(unit_codes(table, allow_missing=True), return_index=True)
    columns = [as_objects(table.column(j))[firsts] for j in range(table.n_columns)]
    return {int(code): list(map(_storable, of)) for code, *of in zip(codes, *columns)}


def _storable(label: Any) -> Any:
    label = plain_label(label)
    return label if isinstance(label, int | float) else str(label)


@dataclass(frozen=True, eq=False)
class KnownUnits:
    """The fields are plain values, as a fitted detector stores them."""

    labels: list[list]
    #: Each unit's mean in each column, where labels count as their codes.
    means: Array
    #: For each column: the variance of the error of such a mean, and that of a row
    #: about its unit's mean.
    errors: Array
    variances: Array
    n_rows: int

    def find(self, stream: Stream, windows: Sequence[slice]) -> Rows | None:
        """The rows, each with its known unit, if the usual window holds most of those
        units and few others. A row of another unit is not eligible.
        """
        assert stream.rows.units is not None and stream.groups is not None
        rows, labels = stream.rows, unit_labels(stream.groups)
        places = {tuple(label): g for g, label in enumerate(self.labels)}
        codes, positions = np.unique(stream.rows.units, return_inverse=True)
        known = np.array([places.get(tuple(labels[c]), -1) for c in codes])[positions]
        is_known = rows.is_eligible & (known >= 0)
        counts = [len(np.unique(known[part][is_known[part]])) for part in windows]
        share = min(np.median(counts) / len(places), np.mean(known >= 0))
        rows = replace(rows, units=None, known=known, is_eligible=is_known)
        return rows if share >= KNOWN_SHARE and self._are_in(rows) else None

    @np.errstate(all="ignore")
    def _are_in(self, rows: Rows) -> bool:
        """Labels may be used again, as for sessions. The units are the same if their
        means correlate with the reference's in some column, or if in every column they
        are as near to those as their errors allow.
        """
        later = _unit_means(rows, rows.is_eligible, len(self.labels))
        a, b = _centred(self.means + 0 * later), _centred(later + 0 * self.means)
        count = np.isfinite(later + self.means).sum(axis=0)
        r = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
        # The chance of such a correlation among unrelated normal means.
        chances = stdtr(count - 2, -r * np.sqrt((count - 2) / (1 - r * r).clip(0)))
        of_rows = self.errors * self.n_rows / rows.is_eligible.sum()
        expected = self.errors + np.minimum(of_rows, self.variances)
        # New units would add twice the variance of the true means, so if that is clear
        # the limit is at most halfway there.
        ratio = KNOWN_VARIANCE_RATIO
        of_units = _variance(self.means) - self.errors
        halfway = np.where(of_units > 2 * self.errors, expected + of_units, np.inf)
        are_far = _variance(later - self.means) > np.minimum(ratio * expected, halfway)
        is_confirmed = (chances <= KNOWN_CHANCE / len(r)).any()
        return bool(is_confirmed or not are_far.any())


@np.errstate(all="ignore")
def fit_known_units(
    stream: Stream, training: Training
) -> tuple[KnownUnits, Training] | None:
    """None unless the units have enough rows each to be their own reference.

    Also returns the rows as one series: by date, or else by their place within their
    unit. Ties are broken at random, or the units would pass for a cycle.
    """
    rows, variable, season = training
    if rows.units is None or stream.groups is None:
        return None
    labels, kept = unit_labels(stream.groups), np.flatnonzero(rows.is_eligible)
    codes, units = np.unique(rows.units[kept], return_inverse=True)
    sizes = np.bincount(units)
    if len(codes) > MAX_KNOWN_UNITS or sizes.mean() < MIN_KNOWN_ROWS:
        return None
    ranks = rankdata(units, "ordinal") - rankdata(units, "min")
    times = stream.dates.instants[kept] if stream.dates else ranks / sizes[units]
    order = np.lexsort([np.random.default_rng(0).random(len(kept)), times])
    rows = replace(rows.take(kept[order]), units=None, known=units[order])
    is_early = np.arange(len(rows)) < len(rows) / 2
    parts = rows.is_eligible, is_early, ~is_early
    means, early, late = (_unit_means(rows, part, len(codes)) for part in parts)
    errors = _variance(early - late) / 4
    variances = _variance(rows.values - means[rows.known])
    found = KnownUnits(
        [labels[code] for code in codes], means, errors, variances, len(rows)
    )
    return found, Training(rows, variable.take(kept[order]), season)


def _unit_means(rows: Rows, kept: Array, n_units: int) -> Array:
    assert rows.known is not None
    return class_means(rows.values[kept], rows.known[kept], n_units)


def _centred(table: Array) -> Array:
    """Each column less its mean, with 0 for NaN."""
    means = np.nansum(table, axis=0) / np.isfinite(table).sum(axis=0)
    return np.asarray(np.nan_to_num(table - means))


def _variance(table: Array) -> Array:
    """That of each column. Unlike ``np.nanvar``, it never warns."""
    return np.asarray(np.square(_centred(table)).sum(0) / np.isfinite(table).sum(0))
