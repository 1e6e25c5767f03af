"""The reading of a user's table as the rows of a reference, or of a later batch.

Both go on the same timeline as the input of any test. The reference then gives a
``Schema``: its columns, what they hold, and a code for each label. Later tables are
read by that schema, whatever their own types and order of columns.

A stream also hands over numbers, dicts and single rows. Each becomes a ``Table``, and
is then read as any batch is. A plain row skips that.
"""

import sys
import zlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.columns import (
    DATE_IN_TEXT,
    Column,
    as_objects,
    contents,
    first_equals,
    plain_label,
    read_column,
    spelt_alike,
    without_enum,
)
from .._data.dates import Dates, later_dates, require_dates
from .._data.layout import Layout
from .._data.table import (
    Table,
    as_container,
    is_one_dimensional,
    library_of,
    require_room_for,
)
from .._data.timeline import ReadOptions, read_timeline, unit_table
from .._data.variable import FAR, Variable
from .._pipeline.checks import SPELLING_RATIO
from .._report.warnings import warn_of_spellings
from .._report.words import joined
from .._utils.arrays import Array
from .rows import Rows

#: The default number of landmarks.
DRIFT_FEATURES = 256
#: A column keeps at most so many labels. Any other gets one of so many negative codes.
_MOST_LABELS, UNSEEN_CODES = 10_000, 4096


@dataclass(frozen=True, eq=False)
class Schema:
    """The columns of a reference. A fitted detector stores these fields, so they are a
    format that must not change, and hold plain values only.
    """

    columns: list
    #: Whether ``columns`` holds names, and not positions.
    is_named: bool
    #: For each column, its labels by falling frequency, which is the order of their
    #: codes; None for numbers.
    labels: list[list | None]
    #: What each column holds, in words.
    contents: list[str | None]
    #: The name of the column that gave the dates, which is none of ``columns``.
    time_column: Any = None
    #: Where the reference had ids, if they are counted among ``columns``. Rows with no
    #: names may hold them there.
    ids: Sequence[int] = ()

    @staticmethod
    def of(table: Table, *, allow_missing: bool, time_column: Any) -> "Schema":
        """Learn the schema from the reference's table, and refuse a column of dates."""
        variable, labels = table.read(allow_missing=allow_missing), list[Any]()
        held = [contents(table.column(j)) for j in range(table.n_columns)]
        for j, (codes, levels) in enumerate(zip(variable.values.T, variable.levels)):
            if str(held[j]).startswith("dates"):
                raise TypeError(
                    f"{table.where(j)} holds dates, which would always drift. Keep one "
                    "source of dates, the index or a column, and drop the others."
                )
            labels.append(None if levels is None else _commonest(codes, levels))
        is_named = isinstance(table.columns, list)
        return Schema(list(table.columns), is_named, labels, held, time_column)

    @property
    def is_label(self) -> Array:
        return np.array([labels is not None for labels in self.labels])

    def matched(self, table: Table, owner: str, dates: Dates | None = None) -> Table:
        """Return the table with the reference's columns: by name if both have names."""
        if self.is_named and isinstance(table.columns, list):
            places = {name: j for j, name in enumerate(table.columns)}
            if lacking := [name for name in self.columns if name not in places]:
                raise ValueError(
                    f"{table.name} lacks the reference's column(s) {lacking[:10]}. "
                    "Pass them, or fit on a reference without them."
                )
            return table.take([places[name] for name in self.columns])
        if dates and dates.position is not None and table.n_columns > len(self.columns):
            table = table.without([dates.position])
        if self.ids and table.n_columns == len(self.columns) + len(self.ids):
            table = table.without(self.ids)
        if table.n_columns != len(self.columns):
            raise ValueError(
                f"X has {table.n_columns} features, but {owner} is expecting "
                f"{len(self.columns)} features as input. Pass the reference's columns."
            )
        return table

    def read(self, table: Table, layout: Layout, options: ReadOptions) -> Rows:
        """Return the rows of a matched table, in time order, with labels as their
        codes.
        """

        def read(j: int) -> Array:
            column, where, wanted = table.column(j), table.where(j), self.contents[j]
            if wanted is None:  # Only whether it is missing can be compared.
                return _coded(column, where, [], options.omits) * 0
            if contents(column) not in (None, wanted):
                raise TypeError(
                    f"{where} holds {contents(column)}, but in the reference it holds "
                    f"{wanted}. Convert it to the reference's type."
                )
            return _coded(column, where, self.labels[j], options.omits)

        require_room_for(table.n_rows, 2 * table.n_columns)
        are_numbers = set(self.contents) == {"numbers"} and not self.is_label.any()
        values = table.plain_numbers(options.omits) if are_numbers else None
        if values is None:
            values = np.column_stack([*table.each_column(read, range(table.n_columns))])
        values = values.copy() if table.rows is None else values[table.rows]
        return Rows(values, values, layout.units, layout.has_unit)

    def with_new_labels(
        self, table: Table, values: Array, owner: str
    ) -> tuple[Array, list[list | None]]:
        """Give the labels that the reference lacks codes of their own, after its codes.

        ``values`` is the matched table as it was read. Return those values recoded, and
        each column's labels. Matching has raised any error that would name the
        ``owner``.
        """
        levels, are_new = list(self.labels), (values < 0) & self.is_label
        values = values.copy() if are_new.any() else values
        for j in np.flatnonzero(are_new.any(axis=0)).tolist():
            rows, known = np.flatnonzero(are_new[:, j]), levels[j] or []
            _, firsts, codes = np.unique(values[rows, j], True, True)
            passed = rows[firsts] if table.rows is None else table.rows[rows[firsts]]
            levels[j] = [*known, *as_objects(table.column(j))[passed]]
            values[rows, j] = len(known) + codes
        return values, levels


def _commonest(codes: Array, levels: Array) -> list:
    """Return the labels that occur, by falling frequency."""
    counts = np.bincount(codes[~np.isnan(codes)].astype(int))
    commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return list(map(plain_label, levels[commonest[:_MOST_LABELS]]))


def _coded(column: Column, where: str, labels: list | None, may_lack: bool) -> Array:
    """Return a column as numbers if the reference has no ``labels`` for it, and
    otherwise as the codes of those, whatever its own type says.
    """
    own = column._replace(categorical=True)
    if labels is None:  # Huge integers would count from this table's smallest.
        dtype = float if column.entries.dtype.kind in "iu" else column.entries.dtype
        own = Column(column.entries.astype(dtype), column.missing)
    values, levels = read_column(own, where, any_labels=True, allow_missing=may_lack)
    if labels is not None and levels is not None:
        codes = first_equals([*labels, *levels])[len(labels) :]
        are_unseen = codes >= len(labels)
        codes[are_unseen] = list(map(_unseen_code, levels[are_unseen].tolist()))
        values[~column.missing] = codes[values[~column.missing].astype(int)]
    return values


def _unseen_code(label: Any) -> int:
    """Return a negative code from the label's checksum, which is the same in every
    batch.
    """
    return -1 - zlib.crc32(ascii(without_enum(label)).encode()) % UNSEEN_CODES


class Stream(NamedTuple):
    """A table as it was read."""

    #: The table with the schema's columns, and the order in which they were read.
    table: Table
    schema: Schema
    layout: Layout
    rows: Rows
    dates: Dates | None
    #: The columns that name each row's unit, in the caller's order.
    groups: Table | None = None
    #: For later rows, the ``ReferenceSeason`` that was taken out of them, if any.
    season: Any = None

    @property
    def is_unseen(self) -> Array:
        """Whether each row is at a point of the cycle that the reference never had."""
        return np.asarray(self.layout.has_unit & ~self.rows.is_eligible)

    def variable(self, values: Array) -> Variable:
        """Return these values as a variable with the schema's columns."""
        return Variable.of(values, self.schema.is_label, self.schema.columns)


def read_reference(whole: Table, options: ReadOptions) -> Stream:
    """Read the reference, without any column that gives the time or the units."""
    (whole,), layout, dates = read_timeline([whole], options)
    table, j = whole.without(layout.set_aside), dates.position if dates else None
    name = None if j is None else whole.columns[j]
    schema = Schema.of(table, allow_missing=options.omits, time_column=name)
    read = [
        k
        for k in range(whole.n_columns)
        if k in layout.ids or k not in layout.set_aside
    ]
    schema = replace(schema, ids=list(map(read.index, layout.ids)))
    groups, _ = unit_table(whole, options, dates)
    rows = schema.read(table, layout, options)
    return Stream(table, schema, layout, rows, dates, groups)


def read_later(X: Any, schema: Schema, options: ReadOptions, season: Any) -> Stream:
    """Read a batch or a stream by the reference's schema, and take the reference's
    season out of it, if there is one.
    """
    options = replace(options, is_panel=True, ids=[])
    find = partial(later_dates, name=schema.time_column)
    (table,), layout, dates = read_timeline([Table(X, "X", min_rows=1)], options, find)
    groups, _ = unit_table(table, options, dates)
    if not schema.is_named and table.n_columns > len(schema.columns):
        table = table.without(layout.set_aside)
    table = schema.matched(table, options.owner)
    rows = schema.read(table, layout, options)
    warn_of_spellings(_misspellings(schema, table, rows.raw))
    if season is not None:
        need = f"The season of the {joined(season.names)}"
        rows = season.adjust(rows, require_dates(dates, need))
    return Stream(table, schema, layout, rows, dates, groups, season)


def _misspellings(schema: Schema, table: Table, values: Array) -> Iterator[Any]:
    """Yield each label that is spelt like a commoner one of the reference's, and is new
    or has taken that one's place: its column, the reference's spelling, and its own.
    """
    values, levels = schema.with_new_labels(table, values, "")
    for j in np.flatnonzero(schema.is_label).tolist():
        labels, n_known = levels[j] or [], len(schema.labels[j] or [])
        codes = values[values[:, j] >= 0, j].astype(int)
        counts = np.bincount(codes, minlength=len(labels))
        if len(labels) == n_known and counts.max(initial=0) <= SPELLING_RATIO:
            continue  # None can qualify, and comparing many spellings is slow.
        for usual, *others in spelt_alike(labels):
            for other in others:
                has_taken_over = counts[other] > SPELLING_RATIO * (counts[usual] + 1)
                if usual < n_known and (other >= n_known or has_taken_over):
                    yield schema.columns[j], labels[usual], plain_label(labels[other])


# The key for the dates of an index, which is unlikely to be a column's name.
TIME = "(time)"


def plain_row(row: Any, schema: dict[str, Any]) -> Array | None:
    """Return one row as an array of shape (1, n_columns), if it holds just the schema's
    columns, as finite numbers or known labels. That is most rows of a stream, and it is
    many times as quick as reading a table. Otherwise return None.
    """
    columns, items = schema["columns"], list[Any]()
    if schema["is_named"] and type(row) is dict and len(row) == len(columns):
        items = list(map(row.get, columns))
    elif isinstance(row, np.ndarray | float | int) and np.size(row) == len(columns):
        items = np.atleast_2d(row)[0].tolist()
    for j, item in enumerate(items):
        labels = schema["labels"][j]
        is_number = isinstance(item, float | int) and abs(item) < FAR
        if labels and type(item) is str and item in labels:
            items[j] = labels.index(item)
        elif labels or schema["contents"][j] != "numbers" or not is_number:
            return None
    return np.array([items], dtype=float) if len(items) == len(columns) else None


def rows_as_table(rows: Any, schema: Any = None, shortest_series: int = 0) -> Table:
    """Return the table of a number, a dict, a row, a list of dicts or a table.

    One dimension is a series if the ``schema`` has one column, and otherwise a row.
    With no schema it is a series if it has at least ``shortest_series`` values, or is a
    library's series that is not indexed by names.
    """
    if fields := getattr(type(rows), "_fields", None):  # A named tuple.
        rows = dict(zip(fields, rows))
    elif isinstance(rows, Iterator | deque):
        rows = list(rows)
    elif library_of(rows) and hasattr(rows, "to_frame"):
        index, shortest_series = getattr(rows, "index", None), 0
        is_named = index is not None and index.inferred_type == "string"
        if is_named and not DATE_IN_TEXT.fullmatch(rows.index[0].lower()):
            is_dated = isinstance(rows.name, datetime)  # As ``iterrows`` gives it.
            rows = rows.to_dict() | ({TIME: rows.name} if is_dated else {})
    is_single = isinstance(rows, Mapping | str) or not hasattr(rows, "__len__")
    rows = [rows] if is_single else rows
    if isinstance(rows, list | tuple) and rows and isinstance(rows[0], Mapping):
        return _of_dicts(rows, schema["columns"] if schema else [])
    rows = as_container(rows, "X")
    if schema and len(schema["columns"]) > 1:
        shortest_series = sys.maxsize
    elif schema:  # One value beside its ids is a row too.
        shortest_series = min(shortest_series, 2 + len(schema.get("ids", ())))
    if is_one_dimensional(rows) and 0 < len(rows) < shortest_series:
        rows = np.asarray(rows)[None]
    return Table(rows, "X", allow_1d=True, min_rows=0)


def _of_dicts(rows: Any, expected: list) -> Table:
    """Return the table of some dicts. An ``expected`` key that they lack is a missing
    value, unless they lack all of those.
    """
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError("Some of these rows are dicts, and some not. Pass one kind.")
    names = dict.fromkeys(name for row in rows for name in row)
    if not names or not names.keys().isdisjoint(expected):
        names = dict.fromkeys(expected) | names
    items = np.fromiter((row.get(name) for row in rows for name in names), object)
    table = Table(items.reshape(len(rows), -1), "X", min_rows=0)
    table.columns = list(names)
    return table


def as_dicts(table: Table, dates: Dates | None, count: int, schema: Any) -> list[dict]:
    """Return a table's first rows as dicts of plain values, with any date last. If
    there is a ``schema``, they have its columns.
    """
    position = dates.position if dates else None
    time = TIME if position is None else table.columns[position]
    if schema:
        table = Schema(**schema).matched(table, "DriftMonitor", dates)
    elif position is not None:
        table = table.without([position])
    names = schema["columns"] if schema else table.columns
    columns = (as_objects(table.column(j))[:count] for j in range(table.n_columns))
    rows = [dict(zip(names, map(plain_label, row))) for row in zip(*columns)]
    for k, row in enumerate(rows):
        if dates:
            row[time] = None if np.isnat(dates.local[k]) else dates.at(k)
    return rows
