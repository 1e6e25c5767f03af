"""A few features that hold nearly all of a centred Gram, where all are not needed."""

import math

import numpy as np

from .._kernels import Kernel
from .._runtime import Array
from ._features import principal_axes
from ._landmarks import choose_landmarks

# Its multiples spread evenly between two whole numbers, and so serve as draws.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def leading_features(kernel: Kernel, count: int, least_share: float = 1e-3) -> Array:
    """Up to ``count`` centred features, one a row, on their principal axes. Each has
    at least that share of their variance. They do not depend on the order of the rows.
    """
    if kernel.factorable:
        rows = _by_residual(kernel, count, least_share / 30)
    else:
        chosen, mixing = choose_landmarks(kernel, count)
        rows = mixing @ kernel.tile(chosen, slice(None))
    noise = 1e-24 * np.square(rows).sum()
    features = principal_axes(rows - rows.mean(axis=1, keepdims=True), noise)
    return features.rows()[features.masses > least_share * features.masses.sum()]


def _by_residual(kernel: Kernel, count: int, tolerance: float) -> Array:
    """Randomly pivoted Cholesky on all the rows, which are drawn by their values."""
    residual, ranked = np.array(kernel.diagonal(), float), np.argsort(kernel.keys())
    centred_trace, rounding = residual.sum(), 1e-12 * residual.sum()
    rows = np.empty((min(count, kernel.n), kernel.n))
    for rank, row in enumerate(rows):
        running = residual[ranked].cumsum()
        if running[-1] <= max(tolerance * centred_trace, rounding):
            return rows[:rank]
        draw = (0.5 + rank * _GOLDEN_RATIO) % 1
        pivot = int(ranked[running.searchsorted(draw * running[-1], "right")])
        row[:] = kernel.tile(slice(pivot, pivot + 1), slice(None))[0]
        row -= rows[:rank, pivot] @ rows[:rank]
        row /= math.sqrt(residual[pivot])
        residual -= row * row
        residual.clip(0, out=residual)
        centred_trace -= row.sum() ** 2 / kernel.n
    return rows
