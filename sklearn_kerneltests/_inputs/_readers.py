"""The three ways to read X and y: as a pair, as several variables, or as samples."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime import Array, require_memory
from ._data import Data, Layout
from ._splitting import split_variables
from ._table import Table
from ._variable import Variable

_POOL = (
    "To compare two samples a and b, call fit(*pool_samples(a, b)) or mmd_test(a, b)."
)


def read_pair(X: Any, y: Any, owner: str) -> Data:
    """All of X as one variable, and y as another."""
    table = Table(X, "X")
    target = target_table(y, table, owner)
    return Data(
        [table.read(), target.read()],
        [table.single_name, target.single_name],
        layout_of(table, target),
        has_y=True,
    )


def read_variables(X: Any, y: Any, variables: Any, owner: str) -> Data:
    """Groups of the columns of X as variables, and y, if given, as the last."""
    table = Table(X, "X")
    found, names = split_variables(table, variables)
    if y is None:
        return Data(found, names, layout_of(table))
    target = target_table(y, table, owner)
    return Data(
        [*found, target.read()],
        [*names, target.single_name],
        layout_of(table, target),
        has_y=True,
    )


def read_samples(X: Any, y: Any, owner: str, *, precomputed: bool) -> Data:
    """X as one variable, its rows sorted by the labels in y and otherwise in order."""
    try:
        table = Table(X, "X")
        target = target_table(y, table, owner)
        if target.n_columns != 1:
            raise ValueError(
                f"y must be one column of group labels; got {target.n_columns} columns."
            )
    except MemoryError:
        raise
    except ValueError as error:  # All of these are what fit(a, b) would meet.
        raise ValueError(f"{error} {_POOL}") from None
    labels, codes = _sample_labels(y, target.read(any_labels=True))
    require_memory(
        3 * 8 * table.n_rows * (len(labels) - 2),
        f"Comparing {len(labels)} groups",
        "Merge some groups",
    )
    order = np.argsort(codes, kind="stable")
    variable = table.read().take(order)
    if precomputed and table.n_columns == table.n_rows:
        variable = replace(variable, values=variable.values[:, order])
    sizes = tuple(np.bincount(codes).tolist())
    layout = replace(layout_of(table, target), sizes=sizes, labels=labels, order=order)
    return Data([variable], ["X"], layout)


def target_table(y: Any, table: Table, owner: str) -> Table:
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    target = Table(y, "y", allow_1d=True)
    if target.n_rows != table.n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {table.n_rows} and "
            f"{target.n_rows}. They need one row for each time or unit."
        )
    return target


def layout_of(*tables: Table) -> Layout:
    indexes = {table.name: table.index for table in tables if table.index is not None}
    return Layout(tables[0].n_rows, indexes)


def _sample_labels(y: Any, variable: Variable) -> tuple[Array, Array]:
    """The distinct labels as the user wrote them, and each row's position in those."""
    values, (levels,) = variable.values[:, 0], variable.levels
    _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    labels = values[firsts] if sparse.issparse(y) else np.asarray(y).ravel()[firsts]
    if levels is not None and isinstance(levels[0], str):  # NumPy garbles enumerations.
        text = levels[values[firsts].astype(int)]
        labels = text.astype(object if labels.dtype == object else str)
    if 2 * len(labels) > len(values) > 20:
        raise ValueError(
            f"y has {len(labels)} distinct values in {len(values)} rows, so it holds "
            f"measurements, not group labels. To relate X to it, use HSICTest. {_POOL}"
        )
    if len(labels) < 2:
        raise ValueError(
            f"These rows hold one group only (1 class, {labels.tolist()[0]!r}), and a "
            "comparison needs two. If they are a cross-validation fold, build X and y "
            "with pool_samples, which puts every group in every fold."
        )
    return labels, codes
