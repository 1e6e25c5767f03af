"""Whether a column is a function of the given ones, with no noise of its own.

A regression leaves something even of such a column. But that is smooth in z, so rows
that are neighbours in z have nearly the same residual, as noise would not.
"""

from itertools import chain

import numpy as np

from .._runtime import Array
from ._given import Given

# All of these are shares of a column's variance. Below the first, a residual is
# rounding, or the trace of the smallest penalty.
_NOTHING = 1e-13
# Residuals above these are not looked into. No smooth fit follows a jump closely.
_SMALL, _SMALL_FOR_CLASSES = 0.02, 0.3
# The most that neighbours may differ by, and the same for classes, which differ where
# two neighbours lie across a boundary.
_NOISE, _NOISE_OF_CLASSES = 1e-3, 0.02
# Neighbours' residuals must also differ by less than this share of what any two do; or
# the second, if neighbours in z are neighbours in time, and so share their noise.
_ROUGHNESS, _ROUGHNESS_IN_TIME = 0.6, 0.005


def is_determined(
    columns: Array, residuals: Array, is_discrete: Array, given: Given
) -> Array:
    """For each standardised column."""
    left = np.square(residuals).mean(axis=0)
    found = left < _NOTHING
    is_small = left < np.where(is_discrete, _SMALL_FOR_CLASSES, _SMALL)
    for j in np.flatnonzero(is_small & ~found) if given.n_smooth else ():
        if is_discrete[j]:
            found[j] = _has_sharp_classes(columns[:, j], given)
        else:
            found[j] = _is_smooth(columns[:, j], residuals[:, j], given)
    return np.asarray(found)


def follows_in_time(residuals: Array, given: Given) -> bool:
    """Whether little is left of some column, and the given ones move with the time."""
    is_small = bool(np.square(residuals).mean(axis=0).min() < _SMALL)
    return is_small and given.n_smooth > 0 and given.neighbours.are_next_in_time


def _has_sharp_classes(column: Array, given: Given) -> bool:
    """Classes are often cut from one column, along which neighbours are nearer."""
    return any(
        np.square(column[own.rows] - column[own.nearest]).mean() < 2 * _NOISE_OF_CLASSES
        for own in chain([given.neighbours], given.neighbours_by_column())
        if not own.are_next_in_time  # A class that lasts long proves nothing.
    )


def _is_smooth(column: Array, residual: Array, given: Given) -> bool:
    rows, nearest = neighbours = given.neighbours
    others = np.roll(rows, 1)
    noise = _variance(residual[rows] - residual[nearest])
    spread = _variance(residual[rows] - residual[others])
    whole = _variance(column[rows] - column[others])
    most = _ROUGHNESS_IN_TIME if neighbours.are_next_in_time else _ROUGHNESS
    return noise < _NOISE * whole and noise < most * spread


def _variance(differences: Array) -> float:
    """Up to a constant factor. It ignores the few rows whose neighbour is far away."""
    return float(np.median(np.square(differences)))
