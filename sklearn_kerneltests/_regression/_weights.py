"""Functions of the given columns by which the products of residuals are weighted.

Without them, a link that is positive for some z and negative for others would cancel.
"""

import numpy as np

from .._grams import cosine_transform, leading_features
from .._kernels import gaussian_kernel
from .._runtime import Array
from ._given import Given
from ._sides import Side

# The weights' variance, beside the constant weight of 1. Higher finds more of the links
# that change with z, and fewer of the steady ones (benchmarks/conditional.py designs).
_VARIANCE = 1.0
# The most weights, and the least share of their variance that one must have.
_COUNT, _LEAST_SHARE = 24, 0.02
# A weight drifts if this many of the slowest cosines hold this share of it.
_SLOW_COSINES, _SLOW_SHARE = 12, 0.7


def link_weights(x: Side, y: Side, given: Given) -> Array:
    """One weight a row; the first is constant.

    They are smooth in z, and most of all along the two fitted means, which among many
    columns show the directions that matter.
    """
    # Equal given values have means that differ by rounding, in a way that follows x and
    # y. Among many ties the bandwidth would shrink to that.
    parts = [
        own[given.first_alike] / own.shape[1] ** 0.5
        for own in (x.means, y.means, given.points)
        if own.size
    ]
    if not parts:
        return np.ones((1, given.n))
    weights = leading_features(gaussian_kernel(np.hstack(parts)), _COUNT, _LEAST_SHARE)
    masses = np.square(weights).sum(axis=1)
    weights *= np.sqrt(_VARIANCE * given.n / max(masses.sum(), 1e-300))
    return np.vstack([np.ones(given.n), weights])


def drifting(weights: Array) -> Array:
    """Whether each weight changes only slowly, as with a trend or a long season."""
    n = weights.shape[1]
    slow = cosine_transform(weights, min(_SLOW_COSINES, n))[:, 1:]
    total = n * np.square(weights).sum(axis=1)
    return np.asarray(np.square(slow).sum(axis=1) > _SLOW_SHARE * total)
