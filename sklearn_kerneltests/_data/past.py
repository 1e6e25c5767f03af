"""The rows of Granger's test, each of which has y beside the past of every series.

X helps to predict y if its past depends on y, given the past of y and of any other
columns (Granger, 1969). So lags of the series become the columns of a conditional test.
No lag crosses from one unit to another.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np
from scipy.stats import rankdata

from .._utils.arrays import Array
from .._utils.parallel import require_installed_memory
from .layout import Data, Design, most_missing
from .variable import Variable

#: Granger's test is given at least so many of y's last innovations, if it has so many
#: rows for each. With fewer, an effect seems to lead a cause with a curved past.
_GIVEN_INNOVATIONS, ROWS_PER_INNOVATION = 3, 25
# Under "auto" it tries so many lags, and the nearest has this share of alpha.
_GRANGER_LAGS, _NEAREST_LAG_WEIGHT = 10, 0.75
#: The deviance that a lag must gain, where a plain autoregression chooses its order.
PAST_PENALTY = 3.0


def with_past(data: Data, asked: Sequence[int]) -> Data:
    """Turn the series x, y and perhaps z into the three variables of Granger's test:
    the past of x, y itself, and the past of y and z. They may still hold NaN.

    If no lags are ``asked`` for, y and z get as many as y's prediction needs, and x
    gets the nearest few. A lag of x that is missing is then its median, which says
    nothing of y, and loses no row.

    A linear filter spreads what it cannot take out of y's past over more lags than it
    had, and x could stand in for those. So if the series are innovations, the last
    few of y are given too, whatever the lags.
    """
    (x, target, *others), layout = data.variables, data.layout
    scans, units = not len(asked), layout.units
    if scans:
        length = layout.n_rows if units is None else layout.typical_unit_size
        most = min(layout.n_rows // ROWS_PER_INNOVATION, length // 3)
        reach = int(np.clip(most, 1, _GRANGER_LAGS))
        asked = range(1, _order_of_past([target, *others], units, reach) + 1)
    rows, past = rows_with_a_past(layout.n_rows, units, asked)
    require_installed_memory(
        3 * 8 * past.size * sum(len(variable.columns) for variable in data.variables),
        f"Holding {len(asked)} lags of {layout.n_rows:,} rows",
        "Use fewer lags or columns",
    )

    given = [_at_lags(variable, asked, past) for variable in (target, *others)]
    if data.are_innovations and not target.is_label.all():
        numbers = target.select(np.flatnonzero(~target.is_label).tolist(), target.name)
        rows_a_column = int(numbers.complete[rows].sum()) // len(numbers.columns)
        count = min(_GIVEN_INNOVATIONS, rows_a_column // ROWS_PER_INNOVATION)
        if more := [lag for lag in range(1, count + 1) if lag not in asked]:
            given.append(_at_filled_lags(numbers, more, rows, units))
    lags = range(1, reach + 1) if scans else asked
    of_x = _at_filled_lags(x, lags, rows, units) if scans else _at_lags(x, lags, past)
    known = replace(Variable.beside(*given), name="the given past")
    variables = [replace(of_x, name="the past of X"), target.take(rows), known]
    is_complete = np.all([variable.complete for variable in variables], axis=0)
    if np.count_nonzero(is_complete) < 2:
        raise ValueError(
            f"Nearly every row has a missing value in itself or in one of its "
            f"{len(asked)} lag(s).{most_missing(data.variables)} Use fewer lags, or "
            "drop the columns with most gaps."
        )
    kept = np.bincount(rows, minlength=layout.n_rows) > 0
    return replace(
        data,
        variables=variables,
        layout=replace(layout.only(kept), design=Design.PAST, n_read=None),
        sources=[variable.columns for variable in data.variables],
        past=np.array(lags),
        scans_past=scans,
    )


def _at_lags(variable: Variable, lags: Sequence[int], past: Array) -> Variable:
    """Return the variable's columns at one lag after another. ``past`` has the row to
    read at each lag, for each row of the test, in an array of shape (m, n_lags).
    """
    columns = tuple(f"{c} at lag {lag}" for lag in lags for c in variable.columns)
    values = variable.values[past].reshape(len(past), -1)
    is_label = np.tile(variable.is_label, len(lags))
    return Variable("", values, is_label, columns, variable.levels * len(lags))


def _at_filled_lags(
    variable: Variable, lags: Sequence[int], rows: Array, units: Array | None
) -> Variable:
    """Return the variable's columns at each lag of those ``rows``. Each column takes
    its median before a unit's start and in a gap, so that no row is lost.
    """
    n = len(variable)
    # Row n stands for every time before a start.
    values = np.vstack([variable.values, np.full(len(variable.columns), np.nan)])
    middles = np.count_nonzero(~np.isnan(values), axis=0) // 2
    medians = np.sort(values, axis=0)[middles, np.arange(len(middles))]
    filled = replace(variable, values=np.where(np.isnan(values), medians, values))
    later, earlier = rows_with_a_past(n, units, [1])
    previous = np.full(n + 1, n)
    previous[later] = earlier[:, 0]
    back = list(accumulate(range(lags[-1]), lambda at, _: previous[at], initial=rows))
    return _at_lags(filled, lags, np.column_stack([back[lag] for lag in lags]))


def _order_of_past(
    variables: Sequence[Variable], units: Array | None, most: int
) -> int:
    """Return how many lags of all these variables the first needs, and at least one.
    Ranks and their distances from the middle let the past act along a curve.
    """
    values = np.hstack([variable.values for variable in variables])
    ranks = rankdata(values, axis=0, nan_policy="omit")
    ranks -= np.count_nonzero(~np.isnan(values), axis=0) / 2
    inputs = np.hstack([ranks, np.abs(ranks)])
    targets = ranks.T[: len(variables[0].columns)]
    fits = (autoregression(y, inputs, units, most, PAST_PENALTY) for y in targets)
    return max(1, *(len(coefficients) for coefficients, _ in fits))


def autoregression(
    target: Array, inputs: Array, units: Array | None, most: int, penalty: float
) -> tuple[Array, float]:
    """Fit by least squares the regression of target[t] on inputs[t - 1], ..., inputs[t
    - p], which have shape (n, k). The order p <= most minimises m log(squared errors) +
    penalty k p, on the m rows that have every lag. Gaps, or many inputs, lower ``most``
    until those are enough.

    Returns the coefficients, of shape (p, k), and the variance of the errors.
    """
    width = inputs.shape[1]
    for reach in range(most, 0, -1):
        rows, past = rows_with_a_past(len(target), units, range(1, reach + 1))
        table = np.column_stack([inputs[past].reshape(len(rows), -1), target[rows]])
        table = table[~np.isnan(table).any(axis=1)]
        if len(table) > max(2 * table.shape[1], np.count_nonzero(target == target) / 3):
            break
    else:
        return np.zeros((0, width)), 0.0
    # The last column of R holds what each further term explains of the target.
    R = np.asarray(np.linalg.qr(table - table.mean(axis=0), mode="r"))
    errors = np.square(R[::-1, -1]).cumsum()[::-1][::width]
    logs = np.log(errors + 1e-12 * errors[0] + 1e-300)
    order = int(np.argmin(len(table) * logs + penalty * width * np.arange(len(logs))))
    size = order * width
    coefficients = np.linalg.lstsq(R[:size, :size], R[:size, -1], rcond=None)[0]
    return coefficients.reshape(order, width), float(errors[order] / len(table))


def one_lag(data: Data, position: int) -> Data:
    """Return the data with x cut to the lag at that position. What is given stays
    whole.
    """
    assert data.sources is not None
    (x, y), width = data.variables, len(data.sources[0])
    columns = list(range(position * width, (position + 1) * width))
    return replace(data, variables=[x.select(columns, x.name), y])


def rows_with_a_past(
    n: int, units: Array | None, lags: Sequence[int]
) -> tuple[Array, Array]:
    """Return the rows that have every lag within their unit, of shape (m,), and the row
    at each of their lags, of shape (m, n_lags).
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
    """Return whether each row lies between its unit's first and last that are
    ``present``. Those outside can be cut off, and time still keeps its steps.
    """
    times = np.arange(len(present))
    codes = np.zeros_like(times) if units is None else units
    first, last = np.full((2, codes.max() + 1), [[len(times)], [-1]])
    np.minimum.at(first, codes[present], times[present])
    np.maximum.at(last, codes[present], times[present])
    return np.asarray((first[codes] <= times) & (times <= last[codes]))


def lag_weights(count: int) -> Array:
    """Return the shares of alpha for the lags from 1 on: most for the nearest, and then
    falling as one over the lag.
    """
    others = 1 / np.arange(2, count + 1)
    rest = (1 - _NEAREST_LAG_WEIGHT) * (count > 1)
    return np.append(1 - rest, rest * others / (others.sum() or 1))
