"""From tables to the variables of a test."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import Variable, is_class_like
from .._runtime import Array, lazy, require_memory
from ._arrangement import arrangement
from ._table import Table


@dataclass(frozen=True, eq=False)
class Sample:
    """The checked input of a test.

    With ``sizes``, the rows are groups that come one after the other; ``order`` gives
    each row's place in the input.
    """

    variables: list[Variable]
    names: list
    tables: list[Table]
    has_y: bool = False
    sizes: tuple[int, ...] = ()
    groups: Array | None = None
    order: Array | None = None

    @property
    def n(self) -> int:
        return len(self.variables[0])

    @lazy
    def arrangements(self) -> list[str | None]:
        return [arrangement(variable) for variable in self.variables]


def _target_table(y: Any, table: Table, owner: str) -> Table:
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    target = Table(y, "y", allow_1d=True)
    if target.n_rows != table.n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {table.n_rows} and "
            f"{target.n_rows}. They need one row for each time or unit."
        )
    return target


def read_target(
    y: Any, table: Table, owner: str, kernel: Any, is_label: Array | None = None
) -> tuple[Variable, Table]:
    """y as a variable. ``is_label`` repeats a fit's choice of class labels."""
    target = _target_table(y, table, owner)
    variable = target.read()
    if isinstance(kernel, str) and kernel == "auto":
        if is_label is None or len(is_label) != target.n_columns:
            is_label = np.array([is_class_like(c) for c in variable.values.T])
        else:
            is_label = is_label & (variable.values % 1 == 0).all(axis=0)
        variable = replace(variable, is_label=variable.is_label | is_label)
    return variable, target


def read_groups(table: Table, y: Any, owner: str, *, precomputed: bool) -> Sample:
    """X sorted by the groups in y, each in its own order."""
    target = _target_table(y, table, owner)
    if target.n_columns != 1:
        raise ValueError(
            f"y must be one column of group labels; got {target.n_columns} columns."
        )
    labels = target.read(groups=True)
    values = labels.values[:, 0]
    _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    groups = values[firsts] if sparse.issparse(y) else np.asarray(y).ravel()[firsts]
    if 2 * len(groups) > table.n_rows > 20:
        raise ValueError(
            f"y has {len(groups)} distinct values in {table.n_rows} rows, so it holds "
            "measurements, not group labels. To relate X to it, use HSICTest."
        )
    if len(groups) < 2:
        raise ValueError(
            f"These rows hold one group only (1 class, {groups.tolist()[0]!r}), and a "
            "comparison needs two. If they are a cross-validation fold, build X and y "
            "with pool_samples, which puts every group in every fold."
        )
    require_memory(
        3 * 8 * table.n_rows * (len(groups) - 2),
        f"Comparing {len(groups)} groups",
        "Merge some groups",
    )
    order = np.argsort(codes, kind="stable")
    variable = table.read().take(order)
    if precomputed and table.n_columns == table.n_rows:
        variable = replace(variable, values=variable.values[:, order])
    sizes = tuple(np.bincount(codes).tolist())
    return Sample([variable], ["X"], [table, target], False, sizes, groups, order)


def split_variables(table: Table, variables: Any) -> tuple[list[Variable], list]:
    """The variables in a table and their names: a column's own, or a tuple of them."""
    if variables is None:
        variables = [slice(j, j + 1) for j in range(table.n_columns)]
    if isinstance(variables, str | dict) or not isinstance(variables, Iterable):
        raise TypeError(
            "variables must be None or a list of column groups, such as "
            f"[[0, 1], 'price', slice(3, None)]; got {variables!r}."
        )
    groups = [_positions(group, table) for group in variables]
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
    whole = table.take(used).read()  # Columns that are not listed may hold anything.
    ends = np.cumsum([len(group) for group in groups])
    return [
        whole.select(list(range(end - len(group), end)), f"variable {name!r}")
        for group, name, end in zip(groups, names, ends)
    ], names


def _positions(group: Any, table: Table) -> list[int]:
    if isinstance(group, slice):
        start, stop = group.start, group.stop
        if isinstance(start, str):
            start = _position(start, table)
        if isinstance(stop, str):  # Inclusive, as in pandas.
            stop = _position(stop, table) + 1
        positions = list(range(table.n_columns)[start : stop : group.step])
    elif isinstance(group, Iterable) and not isinstance(group, str):
        positions = [_position(column, table) for column in group]
    else:
        positions = [_position(group, table)]
    if not positions:
        raise ValueError(
            f"The variable {group!r} selects no column of X, which has "
            f"{table.n_columns} feature(s). Give each variable at least one."
        )
    return positions


def _position(column: Any, table: Table) -> int:
    count = table.n_columns
    if isinstance(column, Integral) and not isinstance(column, bool):
        if -count <= int(column) < count:
            return int(column) % count
    elif isinstance(column, str) and list(table.columns).count(column) == 1:
        return int(table.columns.index(column))
    names = [name for name in table.columns[:20] if isinstance(name, str)]
    raise ValueError(
        f"variables lists the unknown column {column!r}; X has {count} feature(s). "
        f"Pass positions from 0 to {count - 1}{f' or names: {names}' if names else ''}."
    )
