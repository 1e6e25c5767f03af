"""The columns of one table as several variables."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from ._table import Table
from ._variable import Variable


def split_variables(
    table: Table, variables: Any, allow_missing: bool
) -> tuple[list[Variable], list]:
    """The variables in a table and their names: a column's own, or a tuple of them."""
    if variables is None:
        variables = [slice(j, j + 1) for j in range(table.n_columns)]
    if isinstance(variables, str | dict) or not isinstance(variables, Iterable):
        raise TypeError(
            "variables must be None or a list of column groups, such as "
            f"[[0, 1], 'price', slice(3, None)]; got {variables!r}."
        )
    groups = [positions_of(group, table, "variables") for group in variables]
    used = [j for group in groups for j in group]
    if len(set(used)) < len(used):
        twice = next(j for j in used if used.count(j) > 1)
        raise ValueError(
            f"The variables overlap: column {table.columns[twice]!r} is listed more "
            "than once. Put each column in one variable at most."
        )
    names: list[Any] = [tuple(table.columns[j] for j in group) for group in groups]
    names = [name[0] if len(name) == 1 else name for name in names]
    if not used:
        return [], []
    # Columns that are not listed may hold anything.
    whole = table.take(used).read(allow_missing=allow_missing)
    ends = np.cumsum([len(group) for group in groups])
    return [
        whole.select(list(range(end - len(group), end)), f"variable {name!r}")
        for group, name, end in zip(groups, names, ends)
    ], names


def positions_of(group: Any, table: Table, parameter: str) -> list[int]:
    """The columns that a name, a position, a slice or a list of those selects."""
    if isinstance(group, slice):
        start, stop = group.start, group.stop
        if isinstance(start, str):
            start = _position(start, table, parameter)
        if isinstance(stop, str):  # Inclusive, as in pandas.
            stop = _position(stop, table, parameter) + 1
        positions = list(range(table.n_columns)[start : stop : group.step])
    elif isinstance(group, Iterable) and not isinstance(group, str):
        positions = [_position(column, table, parameter) for column in group]
    else:
        positions = [_position(group, table, parameter)]
    if not positions:
        raise ValueError(
            f"The variable {group!r} selects no column of X, which has "
            f"{table.n_columns} feature(s). Give each variable at least one."
        )
    return positions


def _position(column: Any, table: Table, parameter: str) -> int:
    count = table.n_columns
    if isinstance(column, Integral) and not isinstance(column, bool):
        if -count <= int(column) < count:
            return int(column) % count
    elif isinstance(column, str) and list(table.columns).count(column) == 1:
        return int(table.columns.index(column))
    names = [name for name in table.columns[:20] if isinstance(name, str)]
    raise ValueError(
        f"{parameter} lists the unknown column {column!r}; X has {count} feature(s). "
        f"Pass positions from 0 to {count - 1}{f' or names: {names}' if names else ''}."
    )
