"""Reading for the conditional tests: x, y and the given columns, now or in the past."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._runtime import Array, require_installed_memory
from ._data import Data
from ._gaps import most_missing
from ._readers import Reading, read_layout, read_pair, settle_gaps, target_table
from ._splitting import positions_of
from ._table import Table
from ._variable import Variable


def read_given(X: Any, y: Any, given: Any, reading: Reading) -> Data:
    """The columns ``given`` of X, the other columns as one variable, and y."""
    if _is_nothing(given):
        return read_pair(X, y, reading)
    return _settle_given(_read_whole(X, y, given, reading), reading)


def read_three(
    x: Any, y: Any, z: Any, reading: Reading, names: Sequence[str] = ("x", "y", "z")
) -> Data:
    """x, y and the given columns z, each in a container of its own. z may be None."""
    is_empty = z is None or getattr(z, "shape", ())[1:] == (0,)
    tables = [
        Table(own, name, allow_1d=True)
        for own, name in zip([x, y] if is_empty else [x, y, z], names)
    ]
    lengths = [table.n_rows for table in tables]
    if len(set(lengths)) > 1:
        raise ValueError(
            f"x, y and z have inconsistent numbers of samples: {lengths}. They need "
            "one row for each time or unit."
        )
    variables = [table.read(allow_missing=reading.omits) for table in tables]
    single_names = [table.single_name for table in tables[:2]]
    data = Data(variables, single_names, read_layout(tables, reading), has_y=True)
    return settle_gaps(data, reading) if is_empty else _settle_given(data, reading)


def read_past(
    X: Any, y: Any, given: Any, asked: Sequence[int], reading: Reading
) -> Data:
    """X's past against y's present, given the past of y and of the columns ``given``.

    Rows that lack some of that past, at the start of a series or after a gap, go. The
    lags that are ``asked`` for come in rising order.
    """
    data = _read_whole(X, y, given, reading)
    (x, target, *others), layout = data.variables, data.layout
    rows, past = _rows_with_a_past(layout.n_rows, layout.units, asked)
    lags = np.array(asked)
    require_installed_memory(
        3 * 8 * past.size * sum(len(own.columns) for own in data.variables),
        f"Holding {len(lags)} lags of {layout.n_rows:,} rows",
        "Use fewer lags or columns",
    )
    variables = [
        _lagged([x], past, lags, "the past of X"),
        target.take(rows),
        _lagged([target, *others], past, lags, "the given past"),
    ]
    if np.count_nonzero(np.all([own.complete for own in variables], axis=0)) < 2:
        raise ValueError(
            f"Nearly every row has a missing value in itself or in one of its "
            f"{len(lags)} lag(s).{most_missing(data.variables)} Use fewer lags, or "
            "drop the columns with most gaps."
        )
    kept = np.zeros(layout.n_rows, dtype=bool)
    kept[rows] = True
    layout = replace(layout.only(kept), units_of_indexes=layout.units, n_read=None)
    sources = [own.columns for own in data.variables]
    data = replace(data, variables=variables, layout=layout, sources=sources, past=lags)
    return _settle_given(data, reading)


def _settle_given(data: Data, reading: Reading) -> Data:
    """From x, y and z as three variables, which may still hold NaN."""
    data = settle_gaps(data, reading)
    return replace(data, variables=data.variables[:2], given=data.variables[2])


def _is_nothing(given: Any) -> bool:
    return given is None or (_is_list(given) and not len(given))


def _is_list(given: Any) -> bool:
    is_single = isinstance(given, str) or getattr(given, "ndim", 1) == 0
    return hasattr(given, "__len__") and not is_single


def _read_whole(X: Any, y: Any, given: Any, reading: Reading) -> Data:
    """x, y and, if there are any, the given columns, as variables."""
    table = Table(X, "X")
    target = target_table(y, table, reading.owner)
    positions = [] if _is_nothing(given) else _given_positions(given, table)
    others = [j for j in range(table.n_columns) if j not in positions]
    if not others:
        raise ValueError(
            f"given={given!r} takes all of the {table.n_columns} feature(s) of X, so "
            "none is left to test. Put the columns to test in X as well."
        )
    tested = table.take(others)
    variables = [own.read(allow_missing=reading.omits) for own in (tested, target)]
    if positions:
        z = table.take(positions).read(allow_missing=reading.omits)
        variables.append(replace(z, name="the given columns"))
    names = [tested.single_name, target.single_name]
    return Data(variables, names, read_layout([table, target], reading), has_y=True)


def _given_positions(given: Any, table: Table) -> list[int]:
    if _is_list(given) and len(given) == table.n_rows > table.n_columns:
        raise ValueError(
            "given names columns of X; it got a value for each row. Put those in X as "
            "a column, or call conditional_hsic_test(x, y, z)."
        )
    parts = list(given) if _is_list(given) else [np.asarray(given).item()]
    return sorted({j for part in parts for j in positions_of(part, table, "given")})


def _rows_with_a_past(
    n: int, units: Array | None, lags: Sequence[int]
) -> tuple[Array, Array]:
    """The rows that have every lag within their own unit, and where those lags are."""
    codes = np.zeros(n, dtype=int) if units is None else units
    order, furthest = np.argsort(codes, kind="stable"), lags[-1]
    reach = min(furthest, n)
    places = np.arange(reach, n)
    places = places[codes[order[places]] == codes[order[places - reach]]]
    if len(places) < 2:
        longest = np.bincount(codes).max()
        raise ValueError(
            f"A lag of {furthest} leaves {len(places)} sample(s) to test, since the "
            f"longest series has {longest} rows. Use fewer lags, or longer series."
        )
    places = places[np.argsort(order[places])]
    return order[places], order[places[:, None] - np.array(lags)]


def _lagged(variables: list[Variable], past: Array, lags: Array, name: str) -> Variable:
    """Every column of the variables at every lag."""
    parts = [(own, k) for own in variables for k in range(len(lags))]
    return Variable(
        name,
        np.hstack([own.values[past[:, k]] for own, k in parts]),
        np.concatenate([own.is_label for own, _ in parts]),
        tuple(f"{c} at lag {lags[k]}" for own, k in parts for c in own.columns),
        tuple(level for own, _ in parts for level in own.levels),
    )
