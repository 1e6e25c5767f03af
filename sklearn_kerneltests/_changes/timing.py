"""When each row was taken, and of which unit. The units of a panel make one series.

A change that units share is a change in their mean at each time. Units may come and go,
so that mean is the time's effect in a model that has an effect for each unit too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import stdtr

from .._data.dates import Dates, one_date, places_in_time
from .._data.layout import Data, Layout, rows_as_passed, rows_of_units, with_like_gaps
from .._data.timeline import once_in_each_unit
from .._utils.arrays import (
    Array,
    Index,
    class_means,
    lazy,
    random_rows,
    renumbered,
    unit_rows,
)
from .places import LEAST_CELLS

# Fewer units cannot show whether they agree.
_FEWEST_UNITS = 6


@dataclass(frozen=True, eq=False)
class Timing:
    """The times and the units of some rows, which are in time order."""

    #: Each row's time, as a number. A straight trend is straight in these.
    clock: Array
    units: Array | None = None
    #: What the clock counts, such as "month".
    step: str = "row"

    def take(self, rows: Index) -> "Timing":
        units = None if self.units is None else renumbered(self.units[rows])
        return Timing(self.clock[rows], units, self.step)

    @lazy
    def starts(self) -> Array:
        """The first row of each time. Without units, every row is a time."""
        if self.units is None:
            return np.arange(len(self.clock))
        return np.flatnonzero(np.diff(self.clock, prepend=-np.inf))

    @lazy
    def times(self) -> Array:
        """Each row's position among the ``starts``."""
        return self.starts if self.units is None else renumbered(self.clock)

    def less_line(self, series: Array) -> Array:
        """Return a series, with an entry for each time, less its least-squares line."""
        (t,) = unit_rows(self.clock[None, self.starts] * 1.0)
        return np.asarray(series - series.mean() - series @ t / len(t) * t)

    def within_units(self, series: Array) -> Array:
        """Return each series less its units' effects; shape (count, n).

        If all units have all times, those are their means. Otherwise they solve the
        normal equations of units and times, in which a small ridge centres the times'
        effects.
        """
        if self.units is None:
            return series
        n_units, n = int(self.units.max()) + 1, len(self.units)
        may_be_full = n == n_units * len(self.starts)
        if may_be_full and np.bincount(self.times * n_units + self.units).all():
            return np.asarray(series - class_means(series.T, self.units)[self.units].T)
        codes = np.column_stack([self.units, n_units + self.times]).ravel()
        design = sparse.csr_array((np.ones(2 * n), codes, 2 * np.arange(n + 1)))
        normal = design.T @ design
        is_time = np.arange(normal.shape[0]) >= n_units
        normal.setdiag(normal.diagonal() + 1e-10 * is_time)
        # SciPy 1.11 takes only indices of 32 bits, which this constructor gives.
        parts = normal.data, normal.indices, normal.indptr
        factor = splu(sparse.csc_matrix(parts, normal.shape))
        effects = factor.solve(design.T @ series.T)
        return np.asarray(series - effects[self.units].T)

    def without_units(self, values: Array) -> Array:
        """Return a table, which may hold NaN, with its units at one level in each
        column.
        """
        values = values.copy()
        for columns, rows in with_like_gaps(values):
            known = values[rows][:, columns].T
            within = self.take(rows).within_units(known)
            means = (known - within).mean(axis=1, keepdims=True)
            values[np.flatnonzero(rows)[:, None], columns] = (within + means).T
        return values

    def pooled(self, series: Array) -> Array:
        """Return what the units share of each series; shape (count, n_times)."""
        if self.units is None or not len(series):
            return series[:, : len(self.starts)]
        return class_means(self.within_units(series).T, self.times).T

    def agreement(self, series: Array, change: Array) -> tuple[float, float]:
        """Return the p-value of the claim that the units do not share a change; and how
        many times more their mean varies beside it than that of independent units
        would.

        ``series`` has an entry for each row, and ``change`` its fitted course at each
        time. Their correlation within each unit that spans the change should be above
        0, by Student's t.
        """
        assert self.units is not None
        both = np.column_stack([series, change[self.times]])
        x, y = (both - class_means(both, self.units)[self.units]).T
        xy, xx, yy = class_means(np.column_stack([x * y, x * x, y * y]), self.units).T
        r = (xy / np.sqrt(xx * yy + 1e-200))[yy > 1e-12]
        if len(r) < _FEWEST_UNITS:  # So few count only if they are half of all.
            return float(2 * len(r) < len(xy)), math.inf
        t = r.mean() / (r.std() + 1e-12) * (len(r) - 1) ** 0.5
        errors, count = x - y * (x @ y) / (y @ y), len(self.starts)
        means = class_means(errors[:, None], self.times)[self.times, 0]
        within = np.square(errors - means).sum() / max(len(x) - count, 1) + 1e-200
        return float(stdtr(len(r) - 1, -t)), float(means @ means / count / within)

    @property
    def has_many_units(self) -> bool:
        return self.units is not None and int(self.units.max()) + 1 >= _FEWEST_UNITS

    def around(self, offsets: Sequence[int], most: int) -> Array:
        """Return the rows at these offsets from a row, within its unit; shape
        (n_offsets, n_rows). The first offset is 0. Of the rows that have them all, at
        ``most`` so many are taken, in order.
        """
        count, steps = len(self.clock) + min(offsets) - max(offsets), np.c_[offsets]
        near = np.arange(count)[random_rows(count, most)] + (steps - min(offsets))
        if self.units is None:
            return np.asarray(near)
        near = np.argsort(self.units, kind="stable")[near]
        near = near[:, (self.units[near] == self.units[near[0]]).all(axis=0)]
        return np.asarray(near[:, near[0].argsort()])


def in_time_order(data: Data, dates: Dates | None) -> tuple[Data, Timing]:
    """Return the data with one time after another, and their timing. Undated units are
    taken to start together, unless the index counts their time. Numbers lose what tells
    their units apart.
    """
    (table,), layout = data.variables, data.layout
    units, clock, step = layout.units, np.arange(layout.n_rows), "row"
    counted = _times_in_index(layout)
    if dates is not None and not np.isnat(dates.local).any():
        since = dates.instants - dates.instants[0]
        clock, step = places_in_time(dates) or (since / np.timedelta64(1, "D"), "day")
    elif counted is not None:
        clock = counted
    elif units is not None:
        for rows in rows_of_units(units):
            clock[rows] = np.arange(len(rows))
    if units is None:
        return data, Timing(clock, None, step)
    order = np.argsort(clock, kind="stable")
    timing, values = Timing(clock[order], units[order], step), table.values[order]
    within = timing.without_units(values)
    table = replace(table, values=np.where(table.is_label, values, within))
    # Labels that are no times would pass for dates in the summary.
    is_timed = dates is not None or counted is not None
    layout = replace(
        layout,
        indexes=layout.indexes if is_timed else {},
        notes=[*layout.notes, *["The units start together."] * (not is_timed)],
        order=rows_as_passed(layout, order),
        units=timing.units,
        dates=None if layout.dates is None else layout.dates[order],
    )
    return replace(data, variables=[table], layout=layout), timing


def _times_in_index(layout: Layout) -> Array | None:
    """Return each row's time in a panel, if a named index of whole numbers gives it, as
    years do: units share its values, and none repeats one. Otherwise return None.
    """
    index, units, n = layout.indexes.get("X"), layout.units, layout.n_rows
    if units is None or index is None or index.name is None:
        return None
    if index.dtype.kind not in "iu" or index.is_unique:
        return None
    times = np.asarray(index)[rows_as_passed(layout, range(n))]
    return times if once_in_each_unit(times, units) else None


def known_row(at: Any, layout: Layout, timing: Timing, dates: Dates | None) -> int:
    """Return the first row after the change that the parameter ``at`` names, in time
    order.
    """
    if isinstance(at, bool) or np.ndim(at):
        raise TypeError(f"at must be one row or one date; got {at!r}.")
    is_later = _rows_named(at, layout, dates)
    if not is_later.any():
        raise ValueError(
            f"at={at!r} is not within X. Pass the position of the first row after the "
            "change; or if X has dates, its date, as in '2024-03-31'."
        )
    time, n_times = int(timing.times[is_later.argmax()]), len(timing.starts)
    if not LEAST_CELLS <= time <= n_times - LEAST_CELLS:
        raise ValueError(
            f"at={at!r} leaves {time:,} times before the change and {n_times - time:,} "
            f"after it. Use data that have at least {LEAST_CELLS} on either side."
        )
    return int(timing.starts[time])


def _rows_named(at: Any, layout: Layout, dates: Dates | None) -> Array:
    """Return a mask of the rows whose first True is the row that ``at`` names: as a
    date, as a label of the index, or as a position in X.

    A whole number may be all three. It is a year if the dates are years or a panel's,
    and a label if the index has a name and holds it. Otherwise it is a position, if X
    has so many rows.
    """
    passed = rows_as_passed(layout, range(layout.n_rows))
    index, date = layout.indexes.get("X"), dates and one_date(at)
    is_position = isinstance(at, Integral) and 0 <= int(at) < layout.n_rows
    are_years = dates and (dates.local == dates.local.astype("M8[Y]")).all()
    if dates and date and (are_years or layout.units is not None or not is_position):
        if date.utc is not None and dates.utc is not None:
            return dates.instants >= date.utc
        return dates.local >= date.local
    may_be_label = index is not None and (index.name is not None or not is_position)
    if index is not None and may_be_label and at in index:
        return np.asarray(index == at, dtype=bool)[passed]
    return passed == at if is_position else np.zeros(layout.n_rows, dtype=bool)
