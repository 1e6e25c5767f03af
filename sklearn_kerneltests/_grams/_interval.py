"""The factor of a Gaussian kernel on one column that fills an interval.

Its pivots then depend on the interval's length alone. They are found once, and the rows
need one matrix product in place of a pass for each pivot.
"""

import math
from functools import lru_cache

import numpy as np

from .._runtime import Array, spans
from ._pivots import pivots_and_inverse

# All in bandwidths. Lengths are rounded up to the first, and the column must have a row
# in most bins of that width. A longer interval would lose digits to the exponential.
_STEP, _SHORTEST, _LONGEST = 0.25, 2.5, 24
# Pivots are chosen from a grid with this many points to a step.
_FINER = 3
# The least share of the trace that centring must leave, since the tolerance is relative
# to that.
_LEAST_CENTRED = 0.25


def factor_on_interval(column: Array, max_rank: int, tolerance: float) -> Array | None:
    """F with ``F.T @ F`` close to exp(-(x - x')^2 / 2), if the column suits."""
    n, low, high = len(column), column.min(), column.max()
    if not _SHORTEST < high - low < _LONGEST:
        return None
    n_steps, x = math.ceil((high - low) / _STEP), column - (low + high) / 2
    bins = ((column[:: n // 4096 + 1] - low) / _STEP).astype(np.intp)
    if 2 * np.count_nonzero(np.bincount(bins)) < n_steps:
        return None  # Its own pivots would be fewer.
    pivots, mixing = _pivots(n_steps, tolerance)
    if len(pivots) > max_rank:
        return None
    rows = np.empty((len(pivots), n))
    for at in spans(n, 2**15 / len(pivots)):
        np.matmul(mixing, _exponentials(x[at], pivots, n_steps), out=rows[:, at])
    means = rows[:, :: n // 4096 + 1].mean(axis=1)
    return rows if 1 - means @ means > _LEAST_CENTRED else None


def _exponentials(x: Array, pivots: Array, n_steps: int) -> Array:
    """exp(p x - x^2 / 2) for the pivots p at these places of the grid.

    The grid is even, so they are products of powers, which cost far less.
    """
    ratio = np.exp(_STEP / _FINER * x)
    fine = _powers(np.exp(-0.5 * x * (x + n_steps * _STEP)), ratio, 8)
    coarse = _powers(1.0, np.exp(8 * _STEP / _FINER * x), pivots.max() // 8 + 1)
    values = fine[pivots % 8]
    values *= coarse[pivots // 8]
    return np.asarray(values)


def _powers(first: Array | float, ratio: Array, count: int) -> Array:
    """``first * ratio**k``, a row for each k."""
    powers = np.empty((count, len(ratio)))
    powers[0] = first
    for k in range(1, count):
        np.multiply(powers[k - 1], ratio, out=powers[k])
    return powers


@lru_cache(maxsize=128)
def _pivots(n_steps: int, tolerance: float) -> tuple[Array, Array]:
    """Their places in the grid, and what turns their exponentials into features."""
    grid = np.linspace(-0.5, 0.5, _FINER * n_steps + 1) * n_steps * _STEP
    matrix = np.exp(-0.5 * np.square(grid[:, None] - grid))
    pivots, inverse = pivots_and_inverse(matrix, tolerance)
    return pivots, inverse.T * np.exp(-0.5 * np.square(grid[pivots]))
