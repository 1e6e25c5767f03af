"""The three ways to read X and y: as a pair, as several variables, or as samples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime import Array, check_choice, require_memory
from ._data import Data, Layout
from ._gaps import complete_rows, most_missing, only_rows, require_rows
from ._splitting import split_variables
from ._table import Table, as_container
from ._units import read_units
from ._variable import Variable

_POOL = (
    "To compare two samples a and b, call fit(*pool_samples(a, b)) or mmd_test(a, b)."
)


@dataclass(frozen=True, eq=False)
class Reading:
    """How an estimator wants its rows read."""

    #: Its name, for messages.
    owner: str
    groups: Any = None
    nan_policy: str = "raise"
    #: Whether each variable keeps its own gaps, for lags or for a test of every pair.
    #: Otherwise a row that is missing in one variable is dropped from all.
    keeps_gaps: bool = False
    #: Whether there are lags, so that no row may lose its place in time.
    keeps_time: bool = False
    #: Whether a kernel is precomputed, so that the columns stand for rows as well.
    precomputed: bool = False

    @property
    def omits(self) -> bool:
        check_choice(self.nan_policy, "nan_policy", ("raise", "omit"))
        return self.nan_policy == "omit"


def read_pair(X: Any, y: Any, reading: Reading) -> Data:
    """All of X as one variable, and y as another."""
    table = Table(X, "X")
    tables = [table, target_table(y, table, reading.owner)]
    variables = [own.read(allow_missing=reading.omits) for own in tables]
    names = [own.single_name for own in tables]
    return settle_gaps(
        Data(variables, names, read_layout(tables, reading), True), reading
    )


def read_variables(X: Any, y: Any, groups_of_columns: Any, reading: Reading) -> Data:
    """Groups of the columns of X as variables, and y, if given, as the last."""
    tables = [Table(X, "X")]
    variables, names = split_variables(tables[0], groups_of_columns, reading.omits)
    if y is not None:
        tables.append(target_table(y, tables[0], reading.owner))
        variables.append(tables[1].read(allow_missing=reading.omits))
        names.append(tables[1].single_name)
    data = Data(variables, names, read_layout(tables, reading), has_y=y is not None)
    return settle_gaps(data, reading)


def read_samples(X: Any, y: Any, reading: Reading, *, paired: bool = False) -> Data:
    """X as one variable, its rows sorted by the labels in y and otherwise in order."""
    table, target = _sample_tables(X, y, reading.owner)
    labelled = target.read(any_labels=True, allow_missing=reading.omits)
    rows = np.flatnonzero(labelled.complete)
    labels, codes = _sample_labels(y, labelled, rows)
    require_memory(
        3 * 8 * table.n_rows * (len(labels) - 2),
        f"Comparing {len(labels)} groups",
        "Merge some groups",
    )
    order = rows[np.argsort(codes, kind="stable")]
    variable = table.read(allow_missing=reading.omits).take(order)
    if reading.precomputed and table.n_columns == table.n_rows:
        variable = replace(variable, values=variable.values[:, order])
    layout = read_layout([table, target], reading)
    layout = replace(
        layout,
        n_rows=len(order),
        n_read=table.n_rows,
        sizes=tuple(np.bincount(codes).tolist()),
        labels=labels,
        order=order,
        units=None if layout.units is None else layout.units[order],
    )
    if paired:
        if len(rows) < table.n_rows:
            raise ValueError(
                "With paired=True no label in y may be missing, since the labels say "
                "which rows make a pair. Restore them, or drop those pairs."
            )
        _check_pairs(layout)
    data = settle_gaps(Data([variable], ["X"], layout), reading, paired=paired)
    if not min(data.layout.sizes):
        position = data.layout.sizes.index(0)
        empty, rows_of_it = labels.tolist()[position], layout.segments[position]
        raise ValueError(
            f"Every row of group {empty!r} has a missing value, so nothing is left to "
            f"compare.{most_missing([variable.take(rows_of_it)])} Drop the columns "
            "that are missing in that group."
        )
    return data


def target_table(y: Any, table: Table, owner: str) -> Table:
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    target = Table(y, "y", allow_1d=True)
    if target.n_rows != table.n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {table.n_rows} and "
            f"{target.n_rows}. They need one row for each time or unit. Line series up "
            "by their dates, with X, y = X.align(y, axis=0) and nan_policy='omit'."
        )
    return target


def read_layout(tables: list[Table], reading: Reading) -> Layout:
    """A row whose unit is missing has -1 here, until ``settle_gaps`` drops it."""
    n_rows = tables[0].n_rows
    indexes = {table.name: table.index for table in tables if table.index is not None}
    if reading.groups is None:
        return Layout(n_rows, indexes)
    may_drop = reading.omits and not reading.keeps_time
    units, index = read_units(reading.groups, n_rows, allow_missing=may_drop)
    return Layout(n_rows, indexes, units=units, index_of_units=index)


def settle_gaps(data: Data, reading: Reading, *, paired: bool = False) -> Data:
    """The data with no NaN left in any variable."""
    if not reading.omits:
        return data
    whole = data.variables
    data = replace(data, variables=[own.without_gaps() for own in whole])
    layout = data.layout
    kept = complete_rows(data.variables, layout.n_rows)
    has_unit = np.ones_like(kept) if layout.units is None else layout.units >= 0
    if reading.precomputed and not (kept & has_unit).all():
        raise ValueError(
            "nan_policy='omit' cannot drop rows from a precomputed kernel. Drop them, "
            "and the same columns of the matrix, before the test."
        )
    if reading.keeps_gaps:
        if empty := [own for own in whole if own.complete.sum() < 2]:
            require_rows(empty[0].complete, empty)
        kept[:] = True
    kept &= has_unit
    if paired:  # A pair goes as a whole.
        kept = np.tile(kept.reshape(2, -1).all(axis=0), 2)
    require_rows(kept, whole)
    data = only_rows(data, kept)
    # Even if all rows here stay, a unit may have had only rows with no sample label.
    return replace(data, layout=data.layout.only(np.ones(data.layout.n_rows, bool)))


def _sample_tables(X: Any, y: Any, owner: str) -> tuple[Table, Table]:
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
    return table, target


def _sample_labels(y: Any, variable: Variable, rows: Array) -> tuple[Array, Array]:
    """The distinct labels as the user wrote them, and each row's position in those."""
    values, (levels,) = variable.values[rows, 0], variable.levels
    _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    labels = values[firsts]
    if not sparse.issparse(y):
        given = np.asarray(as_container(y, "y")).ravel()[rows[firsts]]
        labels = np.array(given.tolist()) if isinstance(y, list | tuple) else given
    if levels is not None and isinstance(levels[0], str):  # NumPy garbles enumerations.
        text = levels[values[firsts].astype(int)]
        labels = text.astype(object if labels.dtype == object else str)
    if 2 * len(labels) > len(values) > 20:
        raise ValueError(
            f"y has {len(labels)} distinct values in {len(values)} rows, so it holds "
            f"measurements, not group labels. To relate X to it, use HSICTest. {_POOL}"
        )
    if not len(labels):
        raise ValueError("Every label in y is missing. Give each row its group.")
    if len(labels) < 2:
        raise ValueError(
            f"These rows hold one group only (1 class, {labels.tolist()[0]!r}), and a "
            "comparison needs two. If they are a cross-validation fold, build X and y "
            "with pool_samples, which puts every group in every fold."
        )
    return labels, codes


def _check_pairs(layout: Layout) -> None:
    if layout.sizes != (layout.n_rows // 2,) * 2:
        sizes = dict(zip(np.asarray(layout.labels).tolist(), layout.sizes))
        raise ValueError(
            f"paired=True needs two groups of one size; the sizes are {sizes}. "
            "Use paired=False, or drop the rows that have no partner."
        )
    if layout.units is not None:
        first, second = layout.units.reshape(2, -1)
        apart = (first != second) & (first >= 0) & (second >= 0)
        if apart.any():
            raise ValueError(
                "With paired=True both rows of a pair must be in one unit, but groups "
                f"puts those of pair {apart.argmax()} in two. Give both samples the "
                "same units, or use paired=False."
            )
