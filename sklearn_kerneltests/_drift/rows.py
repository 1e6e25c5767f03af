"""The rows of a reference or a batch, and those of them that one feature map sees."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._time.least_squares import Terms
from .._utils.arrays import Array, Index, lazy


@dataclass(frozen=True, eq=False)
class Rows:
    """In time order, each in its place, with NaN for a missing value."""

    #: As they were read; and as they are tested, which is without their season.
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

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Index) -> "Rows":
        terms = None if self.terms is None else self.terms.take(rows)
        units, known = _at(self.units, rows), _at(self.known, rows)
        eligible = self.is_eligible[rows]
        return Rows(self.raw[rows], self.values[rows], units, eligible, terms, known)

    @lazy
    def is_missing(self) -> Array:
        return np.asarray(np.isnan(self.raw))

    @lazy
    def is_complete(self) -> Array:
        return np.asarray(self.is_eligible & ~self.is_missing.any(axis=1))

    @lazy
    def are_all_complete(self) -> bool:
        return bool(self.is_complete.all())

    def have(self, column: int | None) -> Array:
        """Whether each has a value there. None is for every column."""
        if column is None or self.are_all_complete:
            return self.is_complete
        return np.asarray(self.is_eligible & ~self.is_missing[:, column])


class Sample(NamedTuple):
    """The rows that one map sees, and what it takes of each."""

    inputs: Array
    units: Array | None
    terms: Terms | None
    #: The share of them that directly follow another of them.
    adjacency: float = 1.0
    #: Their features, if those are few and wanted more than once.
    held: Array | None = None
    #: As for ``Rows``.
    known: Array | None = None

    @property
    def unit_sizes(self) -> Array | None:
        units = self.units
        return None if units is None else np.unique(units, return_counts=True)[1]


class Map(NamedTuple):
    """A set of features: of one column, of whether it is missing, or of all columns."""

    features: Callable[[Array], Array]
    column: int | None = None
    is_of_gaps: bool = False
    #: For one that asks whether a season has moved: the position of the map whose
    #: residuals it multiplies by ``carrier_waves``.
    source: int | None = None

    @property
    def is_extra(self) -> bool:
        """Whether it is of a column, but not of its values as they are."""
        return self.is_of_gaps or self.source is not None

    def sample(self, rows: Rows, kept: Array) -> Sample:
        """From those of the rows that are ``kept``."""
        inputs = rows.is_missing if self.is_of_gaps else rows.values
        if self.column is not None:
            inputs = inputs[:, self.column]
        if kept.all():
            return Sample(inputs, rows.units, rows.terms, known=rows.known)
        n_pairs = int(np.count_nonzero(kept)) - 1
        adjacency = int(np.count_nonzero(kept[1:] & kept[:-1])) / max(n_pairs, 1)
        units, known = _at(rows.units, kept), _at(rows.known, kept)
        terms = None if rows.terms is None else rows.terms.take(kept)
        return Sample(inputs[kept], units, terms, adjacency, known=known)


def _at(values: Array | None, rows: Index) -> Array | None:
    return None if values is None else values[rows]


def fingerprints(values: Array) -> Array:
    """An integer for each row, which is the same for equal rows on any machine."""
    prints = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        prints = (prints ^ column.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        prints ^= prints >> np.uint64(32)
    return prints
