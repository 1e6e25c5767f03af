"""From series to the rows of Granger's test: y beside the past of all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._utils.arrays import Array
from .._utils.memory_limits import require_installed_memory
from .layout import Data, Design, most_missing
from .variable import Variable


def with_past(data: Data, asked: Sequence[int]) -> Data:
    """From x, y and perhaps z: the past of x, y itself, and the past of y and z. They
    may still hold NaN.
    """
    (x, target, *others), layout = data.variables, data.layout
    rows, past = _rows_with_a_past(layout.n_rows, layout.units, asked)
    lags = np.array(asked)
    require_installed_memory(
        3 * 8 * past.size * sum(len(variable.columns) for variable in data.variables),
        f"Holding {len(lags)} lags of {layout.n_rows:,} rows",
        "Use fewer lags or columns",
    )
    variables = [
        _lagged([x], past, lags, "the past of X"),
        target.take(rows),
        _lagged([target, *others], past, lags, "the given past"),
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


def _rows_with_a_past(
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


def _lagged(variables: list[Variable], past: Array, lags: Array, name: str) -> Variable:
    """Every column of the variables at every lag."""
    parts = [(variable, k) for variable in variables for k in range(len(lags))]
    return Variable(
        name,
        np.hstack([variable.values[past[:, k]] for variable, k in parts]),
        np.concatenate([variable.is_label for variable, _ in parts]),
        tuple(
            f"{c} at lag {lags[k]}" for variable, k in parts for c in variable.columns
        ),
        tuple(level for variable, _ in parts for level in variable.levels),
    )
