"""A sample of the rows that needs no seed, and does not depend on their order."""

import numpy as np

from .._runtime import Array


def row_keys(points: Array) -> Array:
    """Each row's place along one fixed direction. Unequal rows seldom tie."""
    return points @ np.random.default_rng(0).uniform(1, 2, points.shape[1])


def spread_rows(keys: Array, count: int, n_outermost: int = 0) -> Array:
    """One row from each of ``count`` equal parts of the rows, ranked by their keys;
    then ``n_outermost`` more from each end. All the rows, if there are no more.

    Rows are chosen by their values, so a season or a sorting cannot alias with them.
    Nor do two variables get the same rows, which would look like dependence.
    """
    ranked, n = np.argsort(keys), len(keys)
    if n <= count + 2 * n_outermost:
        return ranked
    edges = np.arange(count + 1) * n // count
    ranks = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    return ranked[np.r_[ranks, :n_outermost, n - n_outermost : n]]
