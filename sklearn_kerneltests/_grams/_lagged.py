"""Inner products between the cross-covariances of two sets of features, by lag."""

import numpy as np

from .._runtime import Array, spans, sum_batches
from ._correlate import Correlator
from ._features import pruning_cut, squared_norms

# The values transformed in one call.
_IN_CACHE = 2**17


def lagged_products(left: Array, right: Array, count: int) -> Array:
    """``<C(c), C(c + d)>``, with a row for each d below ``count`` and a column for each
    c. C(c) is the sum of the outer products of ``left[:, t]`` and ``right[:, t + c]``,
    around the circle.
    """
    n, masses = left.shape[1], np.outer(squared_norms(left), squared_norms(right))
    i, j = np.nonzero(masses > pruning_cut(masses))
    if not len(i):
        return np.zeros((count, n))
    correlator = Correlator(n)
    blocks = [(i[own], j[own]) for own in spans(len(i), max(8, _IN_CACHE / n))]
    shared = correlator.fixed(left), correlator.moving(right), count, correlator
    return sum_batches(_block, blocks, *shared, label="shifts")


def _block(
    pairs: tuple[Array, Array],
    left: Array,
    right: Array,
    count: int,
    correlator: Correlator,
) -> Array:
    n, cross = correlator.n, correlator.back(left[pairs[0]] * right[pairs[1]])
    around = cross.take(np.arange(n + count), axis=1, mode="wrap")
    return np.array(
        [np.einsum("pc,pc->c", cross, around[:, d : d + n]) for d in range(count)]
    )
