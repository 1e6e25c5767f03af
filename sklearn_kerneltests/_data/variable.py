"""The rows of one variable, as numbers and codes of labels."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import Array, Index
from .._utils.caching import lazy
from .labels import is_class_like, merge_rounding_twins
from .row_order import arrangement, maybe_arranged, step_rows

# Far beyond the reach of any bandwidth, and still safe to square and sum.
FAR = 1e100


@dataclass(frozen=True, eq=False)
class Variable:
    """One or more columns. ``values`` has shape (n, n_columns), and may be the caller's
    array: never write to it.

    A column for which ``is_label`` holds has class labels, of which only equality
    counts. ``levels`` gives the text behind the codes, where there was any.
    """

    name: str
    values: Array
    is_label: Array
    columns: tuple
    levels: tuple[Array | None, ...]
    #: If the variable has gaps: for each row of the data, whether ``values`` holds it.
    present: Array | None = None
    #: Whether the rows are known to be independent, so that any order is as likely.
    is_exchangeable: bool = False
    #: Whether ``values`` are as ``standardised`` would give them, which spares a copy.
    is_standardised: bool = False
    #: False if a search of its whole table showed it neither sorted nor periodic.
    may_be_arranged: bool = True

    def with_points(self, points: Array) -> "Variable":
        """The same rows in other coordinates, which vary, near 0 and of order 1."""
        count = points.shape[1]
        columns = self.columns if count == len(self.columns) else tuple(range(count))
        return replace(
            self,
            values=points,
            is_label=np.zeros(count, dtype=bool),
            columns=columns,
            levels=(None,) * count,
            is_standardised=True,
        )

    def __len__(self) -> int:
        return len(self.values)

    def where(self, position: int) -> str:
        """One of its columns, for the start of a message."""
        column = f"Column {self.columns[position]!r}"
        return (
            column
            if self.name.lower() == column.lower()
            else f"{column} of {self.name}"
        )

    def take(self, rows: Index) -> "Variable":
        return replace(self, values=self.values[rows])

    @property
    def complete(self) -> Array:
        """Whether each row is free of NaN."""
        return np.asarray(~np.isnan(self.values).any(axis=1))

    def without_gaps(self) -> "Variable":
        """Takes out the rows that hold a NaN, and notes where they were."""
        present = self.complete
        if present.all():
            return self
        return replace(self, values=self.values[present], present=present)

    def only(self, kept: Array) -> "Variable":
        """The variable on those rows of the data for which ``kept`` holds."""
        if self.present is None:
            return self.take(kept)
        present = None if self.present[kept].all() else self.present[kept]
        return replace(self, values=self.values[kept[self.present]], present=present)

    def select(self, positions: list[int], name: str) -> "Variable":
        return Variable(
            name,
            self.values[:, positions],
            self.is_label[positions],
            tuple(self.columns[i] for i in positions),
            tuple(self.levels[i] for i in positions),
        )

    def column(self, position: int) -> "Variable":
        """One of its columns, with no copy."""
        if len(self.columns) == 1:  # So that what is known of it is kept.
            return self
        one = slice(position, position + 1)
        return replace(
            self,
            values=self.values[:, one],
            is_label=self.is_label[one],
            columns=self.columns[one],
            levels=self.levels[one],
        )

    @lazy
    def varies(self) -> Array:
        """Whether each column has more than one value."""
        first = self.values[0]
        if (ends_differ := self.values[-1] != first).all():  # It saves a pass.
            return np.asarray(ends_differ)
        return np.asarray((self.values != first).any(axis=0))

    def codes(self, columns: Array) -> Array:
        """One integer for each distinct row of the given columns."""
        codes = np.zeros(len(self), dtype=np.intp)
        for j in np.flatnonzero(columns & self.varies):
            distinct, column = np.unique(self.values[:, j], return_inverse=True)
            codes = np.unique(codes * len(distinct) + column, return_inverse=True)[1]
        return codes

    @lazy
    def standardised(self) -> tuple[Array, float]:
        """(x - origin) / unit for the numeric columns that vary, and that one unit.

        The points have shape (n, n_numeric), lie near 0 and are of order 1. The origin
        is a data value and the unit a power of two, so no digit is lost at any offset
        or scale.
        """
        if self.is_standardised:
            return self.values, 1.0
        values = _columns(self.values, self.varies & ~self.is_label)
        if not values.size:
            return values, 1.0
        exponent = math.frexp(max(values.max(), -values.min()))[1]
        values = np.ldexp(values, -exponent, order="C")
        thinned = slice(None, None, max(1, len(values) // 200))
        sample = np.sort(values[thinned], axis=0)
        values -= sample[len(sample) // 2]
        sizes = np.sort(np.abs(values[thinned]).max(axis=1))
        sizes = sizes[sizes > 0]
        typical = sizes[len(sizes) // 2] if len(sizes) else np.abs(values).max()
        shrink = max(math.frexp(typical)[1] - 1, -1000, -1074 - exponent)
        shrink = min(shrink, 1023 - exponent)
        np.ldexp(values, -shrink, out=values)
        return values.clip(-FAR, FAR, out=values), math.ldexp(1, exponent + shrink)

    @lazy
    def arrangement(self) -> str | None:
        """ "sorted" or "periodic" if the rows were arranged by design, or else None."""
        if not self.may_be_arranged:
            return None
        values = _columns(self.values, self.varies)
        return arrangement(values, self.is_label[self.varies], self.present)

    @lazy
    def period(self) -> int:
        """For a counter, such as the hour, which comes round to each of its values once
        in a cycle, and does so at least twice: their number. Otherwise 0.
        """
        if self.arrangement != "periodic":
            return 0
        codes = self.codes(self.varies)
        period = int(codes.max()) + 1
        present = np.ones(len(self), bool) if self.present is None else self.present
        n_pairs = len(np.unique(codes * period + np.flatnonzero(present) % period))
        return period * (n_pairs == period <= len(present) / 2)

    @lazy
    def steps(self) -> list[Array]:
        """For each column that keeps its level for runs of rows, where it changes."""
        found = step_rows(
            _columns(self.values, self.varies), self.is_label[self.varies]
        )
        if self.present is None:
            return found
        return [np.flatnonzero(self.present)[rows] for rows in found]

    @property
    def without_rounding(self) -> "Variable":
        """The same, unless rounding errors are most of what its rows differ by."""
        return self._without_rounding or self

    @lazy
    def _without_rounding(self) -> "Variable | None":
        points, unit = self.standardised
        # float32 keeps seven digits, so larger differences are real.
        if (
            not points.size
            or unit > 1e-6 * np.abs(self.values[:: len(self) // 16 + 1]).max()
        ):
            return None
        columns = [merge_rounding_twins(column) for column in self.values.T]
        merged = replace(self, values=np.column_stack(columns))
        points, real_unit = merged.standardised
        return merged if not points.size or real_unit > 10 * unit else None

    @property
    def with_classes(self) -> "Variable":
        """The same, with each column of a few whole numbers taken as class labels."""
        return self._with_classes or self

    @lazy
    def _with_classes(self) -> "Variable | None":
        marked = self.with_labels(np.array([is_class_like(c) for c in self.values.T]))
        return None if marked is self else marked  # A cycle would keep the rows alive.

    @property
    def as_labels(self) -> "Variable":
        """The same, with every column taken as labels."""
        return self if self.is_label.all() else self._as_labels

    @lazy
    def _as_labels(self) -> "Variable":
        return replace(self, is_label=np.ones_like(self.is_label))

    def with_labels(self, is_label: Array) -> "Variable":
        """The same, with these columns taken as labels too."""
        if not (is_label & ~self.is_label).any():
            return self
        return replace(self, is_label=self.is_label | is_label)

    def split(self, are_exchangeable: Array | None = None) -> list["Variable"]:
        """Each column as a variable of its own."""
        suspects = maybe_arranged(self.values)
        return [
            Variable(
                f"column {name!r}",
                self.values[:, j : j + 1],
                self.is_label[j : j + 1],
                (name,),
                (self.levels[j],),
                is_exchangeable=are_exchangeable is not None
                and bool(are_exchangeable[j]),
                may_be_arranged=bool(suspects[j]),
            )
            for j, name in enumerate(self.columns)
        ]


def _columns(values: Array, kept: Array) -> Array:
    """Those columns, with no copy if they are all."""
    return values if kept.all() else values[:, kept]
