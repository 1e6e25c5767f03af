"""Columns of numbers on a common scale."""

import numpy as np
from scipy.special import ndtri

from .._inputs import Variable
from .._kernels import on_own_scales
from .._runtime import Array


def standardise(columns: Array) -> Array:
    """Mean 0 and variance 1, at any offset and scale. A constant becomes 0."""
    columns = columns / 2 - columns[0] / 2  # Halves cannot overflow.
    columns /= np.abs(columns).max(axis=0).clip(np.finfo(float).tiny)
    columns -= columns.mean(axis=0)
    spread = np.sqrt(np.square(columns).mean(axis=0))
    return np.asarray(columns / np.where(spread > 0, spread, 1))


def uniform_scores(columns: Array) -> Array:
    """Each value's rank, between 0 and 1. Ties share the middle of their ranks."""
    scores = np.empty(columns.shape)
    for j, column in enumerate(columns.T):
        _, place, counts = np.unique(column, return_inverse=True, return_counts=True)
        scores[:, j] = (counts.cumsum() - (counts - 1) / 2)[place]
    return scores / (len(columns) + 1)


def normal_scores(columns: Array) -> Array:
    """The ranks, spaced like a normal sample, so that no tail is heavy."""
    return standardise(ndtri(uniform_scores(columns)))


def label_points(variable: Variable) -> Array:
    """A few columns that stand for the labels, or none if no label varies."""
    labels = np.flatnonzero(variable.varies & variable.is_label).tolist()
    if not labels:
        return np.empty((len(variable), 0))
    return on_own_scales(variable.select(labels, variable.name)).values
