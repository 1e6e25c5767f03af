"""From series to the rows of Granger's test: y beside the past of all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._constants import tuning
from .._utils.arrays import Array
from .._utils.memory_limits import require_installed_memory
from .layout import Data, Design, most_missing
from .variable import Variable


class _Lagged(NamedTuple):
    """A variable at one lag."""

    variable: Variable
    lag: int
    #: The row to read for each row of the test.
    rows: Array


def with_past(data: Data, asked: Sequence[int]) -> Data:
    """From x, y and perhaps z: the past of x, y itself, and the past of y and z. They
    may still hold NaN.

    A linear filter spreads what it cannot take out of y's past over more lags than it
    had, and x could stand in for those. So if the series are innovations, the last
    few of y are given too, whatever the lags.
    """
    (x, target, *others), layout = data.variables, data.layout
    rows, past = rows_with_a_past(layout.n_rows, layout.units, asked)
    lags = np.array(asked)
    require_installed_memory(
        3 * 8 * past.size * sum(len(variable.columns) for variable in data.variables),
        f"Holding {len(lags)} lags of {layout.n_rows:,} rows",
        "Use fewer lags or columns",
    )

    def at_lags(variable: Variable) -> list[_Lagged]:
        return [_Lagged(variable, *pair) for pair in zip(lags, past.T)]

    given = [part for variable in (target, *others) for part in at_lags(variable)]
    if data.are_innovations:
        nearest = _nearest_lags(target, rows, layout.units)
        given += [part for part in nearest if part.lag not in asked]
    variables = [
        _joined(at_lags(x), "the past of X"),
        target.take(rows),
        _joined(given, "the given past"),
    ]
    is_complete = np.all([variable.complete for variable in variables], axis=0)
    if np.count_nonzero(is_complete) < 2:
        raise ValueError(
            f"Nearly every row has a missing value in itself or in one of its "
            f"{len(lags)} lag(s).{most_missing(data.variables)} Use fewer lags, or "
            "drop the columns with most gaps."
        )
    kept = np.zeros(layout.n_rows, dtype=bool)
    kept[rows] = True
    layout = replace(
        layout.only(kept),
        design=Design.PAST,
        units_of_indexes=layout.indexed_units,
        n_read=None,
    )
    sources = [variable.columns for variable in data.variables]
    return replace(data, variables=variables, layout=layout, sources=sources, past=lags)


def one_lag(data: Data, position: int) -> Data:
    """The same with only the lag at that position of x. What is given stays whole."""
    assert data.sources is not None
    (x, y), width = data.variables, len(data.sources[0])
    columns = list(range(position * width, (position + 1) * width))
    return replace(data, variables=[x.select(columns, x.name), y])


def rows_with_a_past(
    n: int, units: Array | None, lags: Sequence[int]
) -> tuple[Array, Array]:
    """The rows that have every lag within their unit, of shape (m,), and the row at
    each of their lags, of shape (m, n_lags).
    """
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


def inner_rows(present: Array, units: Array | None) -> Array:
    """Whether each row lies between its unit's first and last that are ``present``.
    Those outside can be cut off, and time still keeps its steps.
    """
    times = np.arange(len(present))
    codes = np.zeros_like(times) if units is None else units
    first, last = np.full((2, codes.max() + 1), [[len(times)], [-1]])
    np.minimum.at(first, codes[present], times[present])
    np.maximum.at(last, codes[present], times[present])
    return np.asarray((first[codes] <= times) & (times <= last[codes]))


def _nearest_lags(
    variable: Variable, rows: Array, units: Array | None
) -> Iterator[_Lagged]:
    """Of its columns of numbers, at those rows. Before a unit's start and in a gap,
    each has its median, so that no row is lost.
    """
    positions = np.flatnonzero(~variable.is_label).tolist()
    if not positions:
        return
    numbers, n = variable.select(positions, variable.name), len(variable)
    # Row n stands for every time before a start.
    values = np.vstack([numbers.values, np.full(len(positions), np.nan)])
    medians = np.ma.median(np.ma.masked_invalid(values), axis=0).filled(0)
    filled = replace(numbers, values=np.where(np.isnan(values), medians, values))
    later, earlier = rows_with_a_past(n, units, [1])
    previous = np.full(n + 1, n)
    previous[later] = earlier[:, 0]
    rows_a_column = int(numbers.complete[rows].sum()) // len(positions)
    count = min(tuning.GIVEN_INNOVATIONS, rows_a_column // tuning.ROWS_PER_INNOVATION)
    for lag in range(1, count + 1):
        rows = previous[rows]
        yield _Lagged(filled, lag, rows)


def _joined(parts: Sequence[_Lagged], name: str) -> Variable:
    return Variable(
        name,
        np.hstack([variable.values[rows] for variable, _, rows in parts]),
        np.concatenate([part.variable.is_label for part in parts]),
        tuple(
            f"{c} at lag {part.lag}" for part in parts for c in part.variable.columns
        ),
        tuple(level for part in parts for level in part.variable.levels),
    )
