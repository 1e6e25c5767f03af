"""How the rows of the inputs lie in time and in units: every estimator asks here.

Dates are the time. Rows are put in their order, inputs are aligned by them, and absent
dates become gaps. Nothing is copied yet: each table learns in which order to be read.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._report.words import column_in_words, counted, joined
from .._utils.arrays import Array
from .._utils.validation import check_choice
from .dates import Dates, date_in_words, find_dates
from .layout import Layout
from .steps import ABSENT_DATES_A_ROW, coarsest_unit, places_in_time, ticks_of
from .table import Table
from .units import unit_codes, unit_table

#: Absent dates are still gaps if this share of the rows repeat the date before.
REPEATED_DATES = 0.05


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """How an estimator wants its rows read."""

    #: Its name, for messages.
    owner: str
    groups: Any = None
    nan_policy: str = "auto"
    #: Whether each variable keeps its own gaps, for lags or for a test of every pair.
    #: Otherwise a row that is missing in one variable is dropped from all.
    keeps_gaps: bool = False
    #: Whether a row's past is used, so that absent dates must become gaps; and whether
    #: that is for lags, so that no row may lose its place for lack of a unit.
    keeps_time: bool = False
    has_lags: bool = False
    #: Whether a kernel is precomputed, so that the columns stand for rows as well.
    precomputed: bool = False
    #: Whether it compares samples, and so can test their shares of missing values.
    may_include: bool = False
    #: Whether the levels of an index may give the units.
    finds_units: bool = True
    #: The units that it takes to resolve alpha. Fewer are tested as series.
    fewest_units: int = 0

    @property
    def omits(self) -> bool:
        """Whether values may be missing."""
        policies = ("auto", "raise", "omit", "include")[: 3 + self.may_include]
        check_choice(self.nan_policy, "nan_policy", policies)
        return self.nan_policy != "raise"

    @property
    def includes(self) -> bool:
        return self.omits and self.may_include and self.nan_policy != "omit"


class Timeline(NamedTuple):
    """The inputs, each ready to be read in time order, and the layout of those rows."""

    tables: list[Table]
    layout: Layout
    #: Those of the same rows. A gap has the date of the row before.
    dates: Dates | None


def read_timeline(tables: Sequence[Table], options: ReadOptions) -> Timeline:
    """The first table is X, to whose rows ``groups`` belong. A row whose unit is
    missing has -1 here, until ``settle_gaps`` drops it.
    """
    first, notes = tables[0], []
    each = [None if options.precomputed else find_dates(table) for table in tables]
    of_levels = each[0] if options.finds_units else None
    named, unit_column = unit_table(first, options.groups, of_levels)
    may_lack = options.omits and not options.has_lags
    units = None if named is None else unit_codes(named, allow_missing=may_lack)
    time_column = each[0].position if each[0] else None
    set_aside = sorted({j for j in (time_column, unit_column) if j is not None})
    if len(set_aside) == first.n_columns:
        raise ValueError(
            f"{first.name} holds only the time and the unit of each row. Add the "
            "columns to test."
        )
    if time_column is not None:
        notes.append(f"The time is {column_in_words(first.columns[time_column])}.")
    if named is not None and options.groups is None:
        notes.append(f"The units are {joined(map(str, named.columns))}, by the index.")

    rows, dates = _aligned(tables, each, units, notes)
    dates = dates or next(filter(None, each), None)
    n_units = 0 if units is None else len(np.unique(units[units >= 0]))
    are_few = 0 < n_units < options.fewest_units
    if are_few:
        notes.append(
            f"With {counted(n_units, 'unit')} there are too few to speak for others, "
            "so the answer is about these units only."
        )
    order, step = time_order(dates, units, are_few, notes), "row"
    if dates is not None and options.keeps_time:
        order, step = _with_gaps(order, dates, units, notes)
    if options.keeps_time and units is not None and units.min() < 0:
        order = np.arange(len(units)) if order is None else order
        order = order[(order < 0) | (units[order] >= 0)]
        notes.append(f"{counted(int((units < 0).sum()), 'row')} had no unit.")
    if order is not None:
        rows = [_composed(own, order) for own in rows]
        before = order[np.maximum.accumulate((order >= 0) * np.arange(len(order)))]
        dates = dates and dates.take(before)
        units = None if units is None else units[before]
    layout = Layout(
        first.n_rows if rows[0] is None else len(rows[0]),
        {t.name: t.index for t in (*tables, named) if t and t.index is not None},
        order=rows[0],
        units=units,
        are_units_few=are_few,
        dates=None if dates is None or dates.are_durations else dates.local,
        step=step,
        set_aside=set_aside,
        notes=notes,
    )
    tables = [first, *map(_without_time, tables[1:], each[1:])]
    return Timeline(list(map(Table.in_time, tables, rows)), layout, dates)


def _without_time(table: Table, dates: Dates | None) -> Table:
    """X keeps its column of dates, so that positions hold, but the others do not."""
    j = dates.position if dates else None
    return table if j is None else table.without([j])


def _composed(rows: Array | None, order: Array) -> Array:
    """The rows of a table at the places ``order``, where -1 is a gap in either."""
    return order if rows is None else np.where(order < 0, -1, rows[order])


def _aligned(
    tables: Sequence[Table],
    each: Sequence[Dates | None],
    units: Array | None,
    notes: list[str],
) -> tuple[list[Any], Dates | None]:
    """For each table, its row at each place, or None if rows pair by position; and the
    dates of those places, if they are not those of any one table.
    """
    first, rows = tables[0], [None] * len(tables)
    dated = [dates for dates in each if dates is not None]
    are_dated = len(dated) == len(tables) > 1
    if are_dated and not any(np.isnat(dates.local).any() for dates in dated):
        unit = min(map(coarsest_unit, dated), key=["us", "D", "M"].index)
        if any(dates.utc is None for dates in dated):  # Only the local clocks compare.
            dated = [replace(dates, utc=None) for dates in dated]
        ticks = [ticks_of(dates, unit) for dates in dated]
        if units is not None or any(len(np.unique(t)) < len(t) for t in ticks):
            return _by_labels(tables, ticks, notes), None
        if not all(_keep_pace(ticks[0], other) for other in ticks[1:]):
            notes.append("The inputs were aligned by their dates.")
            return _by_dates(ticks, dated)
        if any(other[0] != ticks[0][0] for other in ticks):
            starts = (
                f"{table.name} starts at {date_in_words(dates.local[0])}"
                for table, dates in zip(tables, dated)
            )
            notes.append(f"Rows are paired by position, not date: {joined(starts)}.")
    for table in tables[1:]:
        require_same_rows(first, table)
    return rows, None


def require_same_rows(first: Table, other: Table) -> None:
    if other.n_rows != first.n_rows:
        raise ValueError(
            f"{first.name} and {other.name} have inconsistent numbers of samples: "
            f"{first.n_rows} and {other.n_rows}. They need one row for each time or "
            "unit. Series are aligned if each has an index of dates."
        )


def _keep_pace(a: Array, b: Array) -> bool:
    """Whether two series of ticks are the same but for an offset in time, or are
    ``t[:-k]`` and ``t[k:]`` of one series, however uneven.
    """
    if len(a) != len(b):
        return False
    if 2 * np.ptp(b - a) <= np.median(np.abs(np.diff(a))):
        return True
    return any(
        np.array_equal(u[k:], v[:-k])
        for u, v in [(a, b), (b, a)]
        for k in np.flatnonzero(u[1:-1] == v[0]) + 1
    )


def _by_dates(ticks: Sequence[Array], dated: Sequence[Dates]) -> tuple[list, Dates]:
    """An outer join, in time order."""
    union, firsts = np.unique(np.concatenate(ticks), return_index=True)
    rows = np.full((len(ticks), len(union)), -1)
    for own, of_table in zip(rows, ticks):
        own[union.searchsorted(of_table)] = np.arange(len(of_table))
    local = np.concatenate([dates.local for dates in dated])
    utc = np.concatenate([dates.instants for dates in dated])
    joint = replace(dated[0], local=local, utc=None if dated[0].utc is None else utc)
    return list(rows), joint.take(firsts)


def _by_labels(
    tables: Sequence[Table], ticks: Sequence[Array], notes: list[str]
) -> list:
    """Where dates repeat, as in a panel, only whole labels tell which rows belong
    together. Without those, the dates must keep pace.
    """
    first, rows = tables[0], [None]
    for table, own in zip(tables[1:], ticks[1:]):
        index, other = first.index, table.index
        has_labels = index is not None and other is not None and other.is_unique
        if (
            has_labels
            and index.nlevels == other.nlevels > 1
            and not index.equals(other)
        ):
            found = other.get_indexer(index)
            if not _keep_pace(ticks[0], own) or np.array_equal(ticks[0], own):
                notes.append(
                    f"{table.name} was aligned with {first.name} by its index."
                )
                rows.append(found)
                continue
        if not _keep_pace(ticks[0], own):
            raise ValueError(
                f"{first.name} and {table.name} have different dates, and some repeat, "
                "so their rows cannot be matched. Give both an index of the date and "
                "the unit, or pass arrays to pair them by position."
            )
        rows.append(None)
    return rows


def time_order(
    dates: Dates | None, units: Array | None, by_unit: bool, notes: list[str]
) -> Array | None:
    """The rows in time order, and ``by_unit`` one unit after another; or None if they
    are so already. A row with no date stays beside the one before it.
    """
    keys = [units] if by_unit and units is not None else []
    if dates is not None and not dates.are_in_order:
        is_dated = ~np.isnat(dates.local)
        last = np.maximum.accumulate(is_dated * np.arange(len(is_dated)))
        keys.insert(0, dates.instants[np.maximum(last, is_dated.argmax())])
        notes.append("The rows were put in time order.")
    return np.lexsort(keys) if keys else None


def _with_gaps(
    order: Array | None, dates: Dates, units: Array | None, notes: list[str]
) -> tuple[Array | None, str]:
    """The same with -1 for each date that is absent within a unit; and the name of the
    step from one row to the next. Units then lie end to end, if any has a gap.
    """
    found = None if np.isnat(dates.local).any() else places_in_time(dates)
    if found is None:
        return order, "row"
    places, step = found
    codes = np.zeros(len(places), dtype=int) if units is None else units
    by_unit = np.lexsort([places, codes])
    steps = np.where(np.diff(codes[by_unit]), 1, np.diff(places[by_unit]))
    if np.mean(steps == 0) > REPEATED_DATES:  # A row is no step in time.
        return order, "row"
    # No lag reaches across a gap that is as long as the data.
    positions = np.append(0, steps.clip(1, len(places)).cumsum())
    n_absent = int(positions[-1]) + 1 - len(places)
    if n_absent > ABSENT_DATES_A_ROW * len(places):
        return order, "row"
    if n_absent:
        notes.append(f"Absent dates are gaps: there are {n_absent:,}.")
        order = np.full(positions[-1] + 1, -1)
        order[positions] = by_unit
    return order, step
