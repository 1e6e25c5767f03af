"""The forms in which a stream hands over its rows: numbers, dicts, rows and tables.

Each becomes a ``Table``, and is then read as any batch is. A plain row skips that.
"""

import sys
from collections import deque
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from .._data.columns import DATE_IN_TEXT, as_objects, plain_label
from .._data.dates import Dates
from .._data.table import Table, as_container, is_one_dimensional, library_of
from .._data.variable import FAR
from .._utils.arrays import Array
from .reading import Schema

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
    if schema:
        shortest_series = 0 if len(schema["columns"]) == 1 else sys.maxsize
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
