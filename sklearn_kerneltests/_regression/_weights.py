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
# that change with z, and fewer of the steady ones (benchmarks/conditional.py power).
_VARIANCE = 1.0
# The most weights, and the least share of their variance that one must have.
_COUNT, _LEAST_SHARE = 24, 0.02
# A weight drifts if this many of the slowest cosines hold this share of it.
_SLOW_COSINES, _SLOW_SHARE = 12, 0.7
# Products of a feature and a weight are kept if they have this share of the variance.
_LEAST_PRODUCT = 5e-4


def link_weights(x: Side, y: Side, given: Given) -> Array:
    """One weight a row; the first is constant.

    They are smooth in z, and most of all along the two fitted means, which among many
    columns show the directions that matter.
    """
    parts = [
        own / own.shape[1] ** 0.5
        for own in (x.means, y.means, given.points)
        if own.size
    ]
    if not parts:
        return np.ones((1, given.n))
    weights = leading_features(gaussian_kernel(np.hstack(parts)), _COUNT, _LEAST_SHARE)
    masses = np.square(weights).sum(axis=1)
    weights *= np.sqrt(_VARIANCE * given.n / max(masses.sum(), 1e-300))
    if given.units is None:  # Under a weight that drifts, a link would pass for memory.
        slow = cosine_transform(weights, min(_SLOW_COSINES, given.n))
        total = given.n * np.square(weights).sum(axis=1)
        weights = weights[np.square(slow).sum(axis=1) < _SLOW_SHARE * total]
    return np.vstack([np.ones(given.n), weights])


def weighted(features: Array, weights: Array) -> Array:
    """The centred products of each feature with each weight; all are one a row."""
    masses = np.square(features) @ np.square(weights).T
    i, j = np.nonzero(masses > _LEAST_PRODUCT * masses.sum())
    products = features[i] * weights[j]
    return np.asarray(products - products.mean(axis=1, keepdims=True))
