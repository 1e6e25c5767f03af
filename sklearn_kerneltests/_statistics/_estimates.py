"""Plain estimates of HSIC and MMD^2, with no test."""

import numpy as np

from .._grams import Gram, inner
from .._runtime import Array


def hsic_estimate(a: Gram, b: Gram, *, unbiased: bool, normalize: bool) -> float:
    """From two centred Grams."""
    if normalize:
        own = [hsic_estimate(g, g, unbiased=unbiased, normalize=False) for g in (a, b)]
        if min(own) <= 0:
            return 0.0
        ratio = (
            hsic_estimate(a, b, unbiased=unbiased, normalize=False)
            / np.sqrt(own).prod()
        )
        return float(np.clip(ratio, -1, 1))
    n, total = a.n, inner(a, b)
    if not unbiased:
        return total / n**2
    return unbiased_hsic(total, a.diagonal(), b.diagonal())


def unbiased_hsic(total: float, left: Array, right: Array) -> float:
    """From the sum of the product of two centred Grams, and their diagonals."""
    # The U-statistic is blind to centring, and a centred row without its diagonal
    # entry sums to minus that entry.
    n = len(right)
    traces = left.sum() * right.sum() / ((n - 1) * (n - 2))
    return float(total + (traces - n / (n - 2) * left @ right)) / (n * (n - 3))


def mmd_estimate(gram: Gram, n_first: int, *, unbiased: bool) -> float:
    """From the Gram of two samples, one after the other."""
    first = np.arange(gram.n) < n_first
    groups = np.column_stack([first, ~first]).astype(float)
    sizes = groups.sum(axis=0)
    if not unbiased:
        contrast = groups @ ([1, -1] / sizes)
        return float(contrast @ gram.dot(contrast[:, None])[:, 0])
    sums = groups.T @ gram.dot(groups)
    within = (sums.diagonal() - gram.diagonal() @ groups) / (sizes * (sizes - 1))
    return float(within.sum() - 2 * sums[0, 1] / sizes.prod())
