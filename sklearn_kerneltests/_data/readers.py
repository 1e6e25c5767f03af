"""From X, y and ``groups`` to ``Data``: one reader for each design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .layout import Data, Design, Layout, Series, complete_rows, only_rows, require_rows
from .past import with_past
from .table import Table, positions_of, split_variables
from .timeline import ReadOptions, read_timeline
from .variable import Variable

#: The name of the variable that holds them.
GIVEN = "the given columns"


def read_pair(X: Any, y: Any, options: ReadOptions) -> Data:
    """All of X as one variable, and y as another."""
    return read_given(X, y, None, options)


def read_variables(
    X: Any, y: Any, groups_of_columns: Any, options: ReadOptions
) -> Data:
    """Groups of the columns of X as variables, and y, if given, as the last."""
    tables = [Table(X, "X"), *([] if y is None else [target_table(y, options.owner)])]
    (table, *targets), layout, _ = read_timeline(tables, options)
    variables, names = split_variables(
        table, groups_of_columns, options.omits, layout.set_aside
    )
    data = _read_tables(targets, layout, options)
    variables, names = variables + data.variables, names + data.names
    data = replace(data, variables=variables, names=names, has_y=y is not None)
    return _settled(data, options)


def read_one(X: Any, options: ReadOptions) -> Data:
    """All of X as the only variable."""
    (table,), layout, _ = read_timeline([Table(X, "X")], options)
    data = _read_tables([table.without(layout.set_aside)], layout, options)
    return _settled(replace(data, has_y=False), options)


def _read_tables(tables: list[Table], layout: Layout, options: ReadOptions) -> Data:
    """Each table as a variable, which may still hold NaN. The second is y, and a third
    holds the given columns.
    """
    variables = [table.read(allow_missing=options.omits) for table in tables]
    names = [table.single_name for table in tables[:2]]
    return Data(variables, names, layout, has_y=True)


def target_table(y: Any, owner: str) -> Table:
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    return Table(y, "y", allow_1d=True)


def settle_gaps(data: Data, options: ReadOptions) -> Data:
    """The data with no NaN left in any variable. Rows are left out, never imputed."""
    whole, layout = data.variables, data.layout
    if layout.units is None and not any(np.isnan(v.values).any() for v in whole):
        return data
    data = replace(data, variables=[variable.without_gaps() for variable in whole])
    kept = complete_rows(data.variables, layout.n_rows)
    has_unit = np.ones_like(kept) if layout.units is None else layout.units >= 0
    if options.precomputed and not (kept & has_unit).all():
        raise ValueError(
            "Rows with missing values cannot be left out of a precomputed kernel. Drop "
            "them, and the same columns of the matrix, before the test."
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
    tables, layout, _ = read_timeline(tables, options)
    tables[0] = tables[0].without(layout.set_aside)
    return _arranged(_read_tables(tables, layout, options), options)


def read_past(
    X: Any, y: Any, given: Any, asked: Sequence[int], options: ReadOptions
) -> Data:
    """X's past against y's present, given the past of y and of the columns ``given``.

    Rows that lack some of that past, at the start of a series or after a gap, go. The
    lags that are ``asked`` for come in rising order; with none, they are chosen.
    """
    return _arranged(_read_whole(X, y, given, options), options, asked)


def with_series(
    data: Data, variables: list[Variable], layout: Layout, **fields: Any
) -> Data:
    """The data as if these had been its series. ``fields`` are any more to replace."""
    assert data.series is not None
    whole = replace(data, variables=variables, layout=layout, given=None, **fields)
    options = ReadOptions("", keeps_gaps=data.series.keeps_gaps)
    if data.given is None:
        return _settled(whole, options)
    lags = None if data.past is None else [] if data.scans_past else data.past.tolist()
    return _arranged(whole, options, lags)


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
    tables = [Table(X, "X"), target_table(y, options.owner)]
    (table, target), layout, _ = read_timeline(tables, options)
    others, positions = split_given(table, given, layout.set_aside)
    if not positions:
        return _read_tables([table.without(layout.set_aside), target], layout, options)
    data = _read_tables(
        [table.take(others), target, table.take(positions)], layout, options
    )
    x, y, z = data.variables
    return replace(data, variables=[x, y, replace(z, name=GIVEN)])


def split_given(
    table: Table, given: Any, set_aside: Sequence[int]
) -> tuple[list[int], list[int]]:
    """The positions of the columns to test, and of those that ``given`` names. Those
    that are ``set_aside`` may be given, and are tested only if nothing else is left.
    """
    is_empty = given is None or (_is_list(given) and not len(given))
    positions = [] if is_empty else _given_positions(given, table)
    others = np.delete(np.arange(table.n_columns), positions)
    if not len(others):
        raise ValueError(
            f"given={given!r} takes all of the {table.n_columns} feature(s) of X, so "
            "none is left to test. Put the columns to test in X as well."
        )
    return np.setdiff1d(others, set_aside).tolist() or others.tolist(), positions


def _given_positions(given: Any, table: Table) -> list[int]:
    if _is_list(given) and len(given) == table.n_rows > table.n_columns:
        raise ValueError(
            "given names columns of X; it got a value for each row. Put those in X as "
            "a column, or call conditional_hsic_test(x, y, z)."
        )
    parts = list(given) if _is_list(given) else [np.asarray(given).item()]
    return sorted({j for part in parts for j in positions_of(part, table, "given")})
