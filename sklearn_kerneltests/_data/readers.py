"""From X, y and ``groups`` to ``Data``: one reader for each design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.arrays import Array, renumbered
from .._utils.validation import check_choice
from .columns import Column
from .labels import without_enum
from .layout import (
    Data,
    Design,
    Layout,
    Series,
    complete_rows,
    only_rows,
    require_rows,
)
from .past import with_past
from .table import Table, positions_of, split_variables
from .variable import Variable

#: The name of the variable that holds them.
GIVEN = "the given columns"


@dataclass(frozen=True, eq=False)
class ReadOptions:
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
    #: Whether it compares samples, and so can test their shares of missing values.
    may_include: bool = False

    @property
    def omits(self) -> bool:
        """Whether values may be missing."""
        policies = ("raise", "omit", "include")[: 2 + self.may_include]
        check_choice(self.nan_policy, "nan_policy", policies)
        return self.nan_policy != "raise"

    @property
    def includes(self) -> bool:
        return self.omits and self.nan_policy == "include"


def read_pair(X: Any, y: Any, options: ReadOptions) -> Data:
    """All of X as one variable, and y as another."""
    return read_given(X, y, None, options)


def read_variables(
    X: Any, y: Any, groups_of_columns: Any, options: ReadOptions
) -> Data:
    """Groups of the columns of X as variables, and y, if given, as the last."""
    table = Table(X, "X")
    variables, names = split_variables(table, groups_of_columns, options.omits)
    targets = [] if y is None else [target_table(y, table, options.owner)]
    data = _read_tables(targets, options, indexed=[table, *targets])
    variables, names = variables + data.variables, names + data.names
    data = replace(data, variables=variables, names=names, has_y=y is not None)
    return _settled(data, options)


def read_one(X: Any, options: ReadOptions) -> Data:
    """All of X as the only variable."""
    table = Table(X, "X")
    return _settled(
        replace(_read_tables([table], options, [table]), has_y=False), options
    )


def _read_tables(
    tables: list[Table], options: ReadOptions, indexed: list[Table]
) -> Data:
    """Each table as a variable, which may still hold NaN. The second is y, and a third
    holds the given columns. ``indexed`` are the inputs as the user passed them.
    """
    variables = [table.read(allow_missing=options.omits) for table in tables]
    names = [table.single_name for table in tables[:2]]
    return Data(variables, names, read_layout(indexed, options), has_y=True)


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


def read_layout(tables: list[Table], options: ReadOptions) -> Layout:
    """The inputs' indexes, and each row's unit. A row whose unit is missing has -1
    here, until ``settle_gaps`` drops it.
    """
    n_rows = tables[0].n_rows
    indexes = {table.name: table.index for table in tables if table.index is not None}
    if options.groups is None:
        return Layout(n_rows, indexes)
    may_drop = options.omits and not options.keeps_time
    units, index = read_units(options.groups, n_rows, allow_missing=may_drop)
    return Layout(n_rows, indexes, units=units, index_of_units=index)


def settle_gaps(data: Data, options: ReadOptions) -> Data:
    """The data with no NaN left in any variable. Under ``nan_policy="omit"`` rows are
    left out, never imputed.
    """
    if not options.omits:
        return data
    whole = data.variables
    data = replace(data, variables=[variable.without_gaps() for variable in whole])
    layout = data.layout
    kept = complete_rows(data.variables, layout.n_rows)
    has_unit = np.ones_like(kept) if layout.units is None else layout.units >= 0
    if options.precomputed and not (kept & has_unit).all():
        raise ValueError(
            "nan_policy='omit' cannot drop rows from a precomputed kernel. Drop them, "
            "and the same columns of the matrix, before the test."
        )
    if options.keeps_gaps:
        if empty := [variable for variable in whole if variable.complete.sum() < 2]:
            require_rows(empty[0].complete, empty)
        kept[:] = True
    kept &= has_unit
    if layout.design is Design.PAIRED_SAMPLES:  # A pair goes as a whole.
        kept = np.tile(kept.reshape(2, -1).all(axis=0), 2)
    require_rows(kept, whole)
    data = only_rows(data, kept)
    # Even if all rows here stay, a unit may have had only rows with no sample label.
    return replace(data, layout=data.layout.only(np.ones(data.layout.n_rows, bool)))


def read_given(X: Any, y: Any, given: Any, options: ReadOptions) -> Data:
    """The columns ``given`` of X, the other columns as one variable, and y."""
    return _arranged(_read_whole(X, y, given, options), options)


def read_three(
    x: Any, y: Any, z: Any, options: ReadOptions, names: Sequence[str] = ("x", "y", "z")
) -> Data:
    """x, y and the given columns z, each in a container of its own. z may be None."""
    is_empty = z is None or getattr(z, "shape", ())[1:] == (0,)
    tables = [
        Table(container, name, allow_1d=True)
        for container, name in zip([x, y] if is_empty else [x, y, z], names)
    ]
    lengths = [table.n_rows for table in tables]
    if len(set(lengths)) > 1:
        raise ValueError(
            f"x, y and z have inconsistent numbers of samples: {lengths}. They need "
            "one row for each time or unit."
        )
    return _arranged(_read_tables(tables, options, tables), options)


def read_past(
    X: Any, y: Any, given: Any, asked: Sequence[int], options: ReadOptions
) -> Data:
    """X's past against y's present, given the past of y and of the columns ``given``.

    Rows that lack some of that past, at the start of a series or after a gap, go. The
    lags that are ``asked`` for come in rising order.
    """
    return _arranged(_read_whole(X, y, given, options), options, asked)


def with_innovations(data: Data, variables: list[Variable], kept: Array) -> Data:
    """The data as if these had been its series, from the rows that are ``kept`` on."""
    assert data.series is not None
    layout = data.series.layout
    layout = replace(layout.only(kept), n_read=None, units_of_indexes=layout.units)
    variables = [variable.take(kept) for variable in variables]
    whole = replace(
        data, variables=variables, layout=layout, given=None, are_innovations=True
    )
    options = ReadOptions("", nan_policy="omit", keeps_gaps=data.series.keeps_gaps)
    if data.given is None:
        return _settled(whole, options)
    return _arranged(whole, options, None if data.past is None else data.past.tolist())


def _arranged(
    whole: Data, options: ReadOptions, lags: Sequence[int] | None = None
) -> Data:
    """From x, y and perhaps z, as variables that may still hold NaN."""
    data = _settled(whole, options, lags)
    x, y, *given = data.variables
    return replace(data, variables=[x, y], given=given[0]) if given else data


def _settled(
    whole: Data, options: ReadOptions, lags: Sequence[int] | None = None
) -> Data:
    """The rows that a test takes, which remember the series that they came from."""
    series = Series(whole.variables, whole.layout, options.keeps_gaps)
    data = whole if lags is None else with_past(whole, lags)
    return replace(settle_gaps(data, options), series=series)


def _is_list(given: Any) -> bool:
    is_single = isinstance(given, str) or getattr(given, "ndim", 1) == 0
    return hasattr(given, "__len__") and not is_single


def _read_whole(X: Any, y: Any, given: Any, options: ReadOptions) -> Data:
    """x, y and, if there are any, the given columns, as variables."""
    table = Table(X, "X")
    target = target_table(y, table, options.owner)
    others, positions = split_given(table, given)
    if not positions:
        return _read_tables([table, target], options, [table, target])
    tables = [table.take(others), target, table.take(positions)]
    data = _read_tables(tables, options, [table, target])
    x, y, z = data.variables
    return replace(data, variables=[x, y, replace(z, name=GIVEN)])


def split_given(table: Table, given: Any) -> tuple[Sequence[int], list[int]]:
    """The positions of the columns to test, and of those that ``given`` names."""
    if given is None or (_is_list(given) and not len(given)):
        return range(table.n_columns), []
    positions = _given_positions(given, table)
    others = np.delete(np.arange(table.n_columns), positions).tolist()
    if not others:
        raise ValueError(
            f"given={given!r} takes all of the {table.n_columns} feature(s) of X, so "
            "none is left to test. Put the columns to test in X as well."
        )
    return others, positions


def _given_positions(given: Any, table: Table) -> list[int]:
    if _is_list(given) and len(given) == table.n_rows > table.n_columns:
        raise ValueError(
            "given names columns of X; it got a value for each row. Put those in X as "
            "a column, or call conditional_hsic_test(x, y, z)."
        )
    parts = list(given) if _is_list(given) else [np.asarray(given).item()]
    return sorted({j for part in parts for j in positions_of(part, table, "given")})


def read_units(groups: Any, n_rows: int, *, allow_missing: bool) -> tuple[Array, Any]:
    """A code for each row's unit, or -1 where that is missing; and the pandas index.

    The codes follow the units' labels, so they do not depend on the rows' order.
    Several columns name a unit together, as a subject and a trial do.
    """
    if isinstance(groups, str):
        raise TypeError(
            f"groups must hold each row's unit; got the name {groups!r}. Pass the "
            f"column itself, as in groups=frame[{groups!r}]."
        )
    table = Table(groups, "groups", allow_1d=True, min_rows=1)
    if table.n_rows != n_rows:
        raise ValueError(
            f"groups has {table.n_rows} entries for {n_rows} rows. Pass the unit of "
            "each row, such as its subject, in the order of the rows."
        )
    codes = np.zeros(n_rows, dtype=np.intp)
    missing = np.zeros(n_rows, dtype=bool)
    for j in range(table.n_columns):
        column = table.column(j)
        present = slice(None) if column.missing is None else ~column.missing
        of_column = np.full(n_rows, -1)
        of_column[present] = _unit_codes(column)
        missing |= of_column < 0
        codes = renumbered(codes * (of_column.max() + 2) + of_column)
    if missing.any() and not allow_missing:
        raise ValueError(
            f"groups has a missing value, first at row {missing.argmax()}. Give every "
            "row its unit; with lags, also the rows that stand for gaps."
        )
    return np.where(missing, -1, codes), table.index


def _unit_codes(column: Column) -> Array:
    values = column.values if column.levels is None else column.levels[column.values]
    if values.dtype != object:
        return renumbered(values)
    labels = list(map(without_enum, values.tolist()))
    try:
        distinct = set(labels)
    except TypeError as error:
        raise TypeError(
            f"groups holds lists or arrays ({error}). Pass one label for each row."
        ) from None
    try:
        ordered = sorted(distinct)
    except TypeError:  # Labels of several types.
        ordered = sorted(distinct, key=repr)
    places = {label: place for place, label in enumerate(ordered)}
    return np.array([places[label] for label in labels], dtype=np.intp)
