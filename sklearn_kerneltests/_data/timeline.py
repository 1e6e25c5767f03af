"""How the rows of the inputs lie in time and in units: every estimator asks here.

Dates are the time. Rows are put in their order, inputs are aligned by them, and absent
dates become gaps. Units come from ``groups``, or from the other levels of a dated
index. Nothing is copied yet: each table learns in which order to be read.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .._report.words import column_in_words, counted, joined
from .._utils.arrays import Array, renumbered
from .._utils.validation import check_choice
from .columns import contents, label_codes
from .dates import (
    ABSENT_DATES_A_ROW,
    CALENDAR_NAMES,
    UNEVEN_STEPS,
    Dates,
    common_ticks,
    date_in_words,
    find_dates,
    index_levels,
    places_in_time,
)
from .layout import Layout
from .table import Table

#: Which columns are set aside as ids: those that are "named" so; "any" labels that
#: hardly repeat too; or those at some positions, such as a fit set aside.
Ids = Literal["named", "any"] | list[int]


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
    #: Whether a row's past is used, so that absent dates must become gaps.
    keeps_time: bool = False
    #: Whether a row that lacks its unit is refused, since to leave it out would move
    #: the lags or the dates of the others.
    needs_units: bool = False
    #: Whether a kernel is precomputed, so that the columns stand for rows as well.
    precomputed: bool = False
    #: Whether it compares samples, and so can test their shares of missing values.
    may_include: bool = False
    #: Whether the levels of an index may give the units; and whether they do so even if
    #: no date repeats, as in a short batch of rows that are known to be a panel.
    finds_units: bool = True
    is_panel: bool = False
    ids: Ids = "named"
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
        """Whether the shares of missing values are tested too."""
        return self.omits and self.may_include and self.nan_policy != "omit"


def read_timeline(
    tables: Sequence[Table],
    options: ReadOptions,
    find: Callable[[Table], Dates | None] = find_dates,
) -> tuple[list[Table], Layout, Dates | None]:
    """Return the tables, each ready to be read in time order; the layout of those rows;
    and their dates, where a gap has that of the row before.

    The first table is X, to whose rows ``groups`` belong. It keeps its column of dates,
    so that positions hold, and the others lose theirs. A row whose unit is missing has
    -1 here, until the reader drops it.
    """
    first, notes = tables[0], []
    each = [None if options.precomputed else find(table) for table in tables]
    named, unit_column = unit_table(first, options, each[0])
    may_lack = options.omits and not options.needs_units
    units = None if named is None else unit_codes(named, allow_missing=may_lack)
    times = [[] if d is None or d.position is None else [d.position] for d in each]
    set_aside = sorted({*times[0], *unit_column})
    if len(set_aside) == first.n_columns:
        raise ValueError(
            f"{first.name} holds only the time and the unit of each row. Add the "
            "columns to test."
        )
    notes += [f"The time is {column_in_words(first.columns[j])}." for j in times[0]]
    if ids := _ids(first, options.ids, set_aside):
        names = joined(column_in_words(first.columns[j]) for j in ids)
        notes.append(f"Taken for an id, and not tested unless asked for: {names}.")
    if named is not None and options.groups is None:
        names = joined(
            "an unnamed level" if c is None else str(c) for c in named.columns
        )
        notes.append(f"The units are {names}, by the index.")

    rows, dates = _aligned(tables, each, units is not None, notes)
    n_units = 0 if units is None else len(np.unique(units[units >= 0]))
    if are_few := 0 < n_units < options.fewest_units:
        notes.append(
            f"With {counted(n_units, 'unit')} there are too few to generalise from, "
            "so the answer is about these units only."
        )
    order, step = _time_order(dates, units if are_few else None, notes), "row"
    if dates is not None and options.keeps_time:
        order, step = _with_gaps(dates, units, order, notes)
    if options.keeps_time and units is not None and units.min() < 0:
        order = np.arange(len(units)) if order is None else order
        order = order[(order < 0) | (units[order] >= 0)]
        notes.append(f"{counted(int((units < 0).sum()), 'row')} had no unit.")
    if order is not None:
        rows = [order if r is None else np.where(order < 0, -1, r[order]) for r in rows]
        before = order[_last_true(order >= 0)]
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
        set_aside=sorted([*set_aside, *ids]),
        ids=ids,
        notes=notes,
    )
    tables = [first, *map(Table.without, tables[1:], times[1:])]
    return list(map(Table.in_time, tables, rows)), layout, dates


def _ids(table: Table, wanted: Ids, set_aside: list[int]) -> list[int]:
    """Return the positions of the ids among the columns that are not yet ``set_aside``,
    unless they are all of those.
    """
    found = table.identifiers(wanted == "any") if isinstance(wanted, str) else wanted
    ids = [j for j in found if j not in set_aside]
    return ids if len(ids) + len(set_aside) < table.n_columns else []


def unit_table(
    table: Table, options: ReadOptions, dates: Dates | None
) -> tuple[Table | None, list[int]]:
    """Return the columns that name each row's unit, if any do; and their position in
    the table if ``groups`` is the name of one. Without ``groups``, they are the other
    levels of an index in which the ``dates`` repeat.
    """
    groups, levels = options.groups, getattr(table.index, "names", ())
    if isinstance(groups, str) and (groups in table.columns or groups not in levels):
        positions = table.positions_of(groups, "groups")
        return table.take(positions), positions
    if isinstance(groups, str):
        groups = table.index.get_level_values(groups)
    if groups is not None:
        named = Table(groups, "groups", allow_1d=True, min_rows=1)
        if named.n_rows != table.n_rows:
            raise ValueError(
                f"groups has {named.n_rows} entries for {table.n_rows} rows. Pass the "
                "unit of each row, such as its subject, in the order of the rows."
            )
        return named, []
    if dates is None or len(levels) < 2 or not options.finds_units:
        return None, []
    others = [
        j
        for j, name in enumerate(levels)
        if j != dates.level and str(name).lower() not in CALENDAR_NAMES
        # A level that is an id of the rows, or of their dates, is no unit.
        if options.is_panel or _repeats(dates.local) and _repeats(table.index.codes[j])
    ]
    return (index_levels(table).take(others) if others else None), []


def unit_codes(table: Table, *, allow_missing: bool) -> Array:
    """Return a code for each row's unit, or -1 where that is missing.

    The codes follow the units' labels, so they do not depend on the rows' order.
    Several columns name a unit together, as a subject and a trial do.
    """
    codes, missing = np.zeros(table.n_rows, np.intp), np.zeros(table.n_rows, bool)
    for column in map(table.column, range(table.n_columns)):
        if contents(column) in ("list", "ndarray"):
            raise TypeError(
                "groups holds lists or arrays. Pass one label for each row."
            )
        codes *= table.n_rows
        codes[~column.missing] += label_codes(column)[1]
        codes, missing = renumbered(codes), missing | column.missing
    if missing.any() and not allow_missing:
        raise ValueError(
            f"groups has a missing value, first at row {missing.argmax()}. Give every "
            "row its unit, also any row that stands for a gap."
        )
    return np.where(missing, -1, codes)


def once_in_each_unit(times: Array, units: Array) -> bool:
    """Return whether no unit has any of the times twice."""
    return not _repeats(renumbered(times) * len(units) + units)


def _repeats(values: Array) -> bool:
    return len(np.unique(values)) < len(values)


def _last_true(flags: Array) -> Array:
    """Return, for each position, the last one up to it whose flag is True; or if there
    is none, the first of all that is.
    """
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), flags.argmax()))


def _aligned(
    tables: Sequence[Table],
    each: Sequence[Dates | None],
    has_units: bool,
    notes: list[str],
) -> tuple[list[Any], Dates | None]:
    """Match the tables' rows. Return each table's row at each place, or None if its
    rows pair by position; and the dates of those places. ``each`` has the tables' own
    dates.

    Tables are aligned if all their rows are dated, unless their dates keep pace: then
    the user has shifted one against the other on purpose.
    """
    first, dated = tables[0], [dates for dates in each if dates is not None]
    has_holes = any(np.isnat(dates.local).any() for dates in dated)
    if len(dated) == len(tables) > 1 and not has_holes:
        ticks, _ = common_ticks(dated)
        if has_units or any(map(_repeats, ticks)):
            others = zip(tables[1:], ticks[1:])
            rows = [_by_index(first, ticks[0], *other, notes) for other in others]
            return [None, *rows], dated[0]
        if not all(_keep_pace(ticks[0], other) for other in ticks[1:]):
            notes.append("The inputs were aligned by their dates.")
            return _outer_join(ticks, dated)
        if any(other[0] != ticks[0][0] for other in ticks):
            starts = joined(date_in_words(dates.local[0]) for dates in dated)
            notes.append(f"Rows are paired by position, not date, from {starts}.")
    for table in tables[1:]:
        require_same_rows(first, table)
    return [None] * len(tables), next(iter(dated), None)


def require_same_rows(first: Table, other: Table) -> None:
    if other.n_rows != first.n_rows:
        raise ValueError(
            f"{first.name} and {other.name} have inconsistent numbers of samples: "
            f"{first.n_rows} and {other.n_rows}. They need one row for each time or "
            "unit. Series are aligned if each has an index of dates."
        )


def _keep_pace(a: Array, b: Array) -> bool:
    """Return whether two series of ticks are the same but for an offset in time, or are
    ``t[:-k]`` and ``t[k:]`` of one series, however uneven.
    """
    if len(a) != len(b):
        return False
    return 2 * np.ptp(b - a) <= np.median(np.abs(np.diff(a))) or any(
        np.array_equal(u[k:], v[:-k])
        for u, v in [(a, b), (b, a)]
        for k in np.flatnonzero(u[1:-1] == v[0]) + 1
    )


def _outer_join(ticks: Sequence[Array], dated: Sequence[Dates]) -> tuple[list, Dates]:
    """Return each table's row at each date that any of them has, or -1; and those
    dates, in order.
    """
    union, firsts = np.unique(np.concatenate(ticks), return_index=True)
    rows = np.full((len(ticks), len(union)), -1)
    for own, of_table in zip(rows, ticks):
        own[union.searchsorted(of_table)] = np.arange(len(of_table))
    local = np.concatenate([dates.local for dates in dated])
    zoned = [dates.utc for dates in dated if dates.utc is not None]
    utc = np.concatenate(zoned) if len(zoned) == len(dated) else None
    return list(rows), replace(dated[0], local=local, utc=utc).take(firsts)


def _by_index(
    first: Table, wanted: Array, table: Table, ticks: Array, notes: list[str]
) -> Array | None:
    """Return the table's row for each of the first's, or None if they pair by position.
    ``wanted`` and ``ticks`` are their dates.

    Where dates repeat, as in a panel, only whole labels of the index tell which rows
    belong together. Without those, the dates must keep pace.
    """
    index, other, keeps_pace = first.index, table.index, _keep_pace(wanted, ticks)
    has_labels = getattr(index, "nlevels", 0) == getattr(other, "nlevels", 0) > 1
    is_shifted = keeps_pace and not np.array_equal(wanted, ticks)
    if has_labels and other.is_unique and not (is_shifted or index.equals(other)):
        notes.append(f"{table.name} was aligned with {first.name} by its index.")
        return np.asarray(other.get_indexer(index))
    if not keeps_pace:
        raise ValueError(
            f"{first.name} and {table.name} have different dates, and some repeat, so "
            "their rows cannot be matched. Give both an index of the date and the "
            "unit, or pass arrays to pair them by position."
        )
    return None


def _time_order(
    dates: Dates | None, units: Array | None, notes: list[str]
) -> Array | None:
    """Return the rows in time order, and one unit after another if ``units`` are given;
    or None if there is nothing to sort. A row with no date stays beside the one before
    it.
    """
    keys = [] if units is None else [units]
    if dates is not None and not dates.are_in_order:
        keys.insert(0, dates.instants[_last_true(~np.isnat(dates.local))])
        notes.append("The rows were put in time order.")
    return np.lexsort(keys) if keys else None


def _with_gaps(
    dates: Dates, units: Array | None, order: Array | None, notes: list[str]
) -> tuple[Array | None, str]:
    """Return the ``order`` of the rows with -1 for each date that is absent within a
    unit; and the name of the step from one row to the next. Units then lie end to end,
    if any has a gap. If the dates are uneven, often repeat or are mostly absent, a step
    is a "row".
    """
    found = None if np.isnat(dates.local).any() else places_in_time(dates)
    if found is None:
        return order, "row"
    (places, step), n = found, len(dates.local)
    codes = np.zeros(n, dtype=int) if units is None else units
    by_unit = np.lexsort([places, codes])
    steps = np.where(np.diff(codes[by_unit]), 1, np.diff(places[by_unit]))
    # No lag reaches across a gap that is as long as the data.
    positions = np.append(0, steps.clip(1, n).cumsum())
    n_absent = int(positions[-1]) + 1 - n
    if np.mean(steps == 0) > UNEVEN_STEPS or n_absent > ABSENT_DATES_A_ROW * n:
        return order, "row"
    if n_absent:
        notes.append(f"Absent dates are gaps: there are {n_absent:,}.")
        order = np.full(n + n_absent, -1)
        order[positions] = by_unit
    return order, step
