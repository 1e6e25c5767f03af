"""The distance kernel on one column, whose sums take n log n by sorting (Huo and
Szekely, 2016).
"""

import numpy as np

from .._kernels.functions import Kernel
from .._utils.arrays import Array
from .base import Centred, Gram, Streamed


class SortedDistances(Streamed):
    """``|x| + |x'| - |x - x'|``, for the ``points`` x of such a kernel."""

    def __init__(self, kernel: Kernel, points: Array) -> None:
        super().__init__(kernel)
        self.points, self.order = points, np.argsort(points)

    def distances_dot(self, vectors: Array) -> Array:
        """sum_j |x_i - x_j| v_j for vectors of shape (n, k), from cumulative sums."""
        x, ordered = self.points[self.order, None], vectors[self.order]
        below, moments = ordered.cumsum(axis=0), (x * ordered).cumsum(axis=0)
        result = np.empty(vectors.shape)
        result[self.order] = x * (2 * below - below[-1]) + moments[-1] - 2 * moments
        return result

    def dot(self, vectors: Array) -> Array:
        sizes = np.abs(self.points)
        outer = np.outer(sizes, vectors.sum(axis=0)) + sizes @ vectors
        return np.asarray(outer - self.distances_dot(vectors))


def sorted_distances_of(gram: Gram) -> SortedDistances | None:
    """The form that this is the centred Gram of, if it is one."""
    is_sorted = isinstance(gram, Centred) and isinstance(gram.gram, SortedDistances)
    return gram.gram if is_sorted else None  # type: ignore[attr-defined]


def inner_of_distances(a: SortedDistances, b: SortedDistances) -> float:
    """``(A * B).sum()`` for the two centred Grams. With a = |x_i - x_j|, b = |y_i -
    y_j| and their row sums a_i and b_i, that is

        sum_ij a b - (2 / n) sum_i a_i b_i + (sum_i a_i) (sum_i b_i) / n^2
    """
    n = a.n
    sums_a, sums_b = (gram.distances_dot(np.ones((n, 1)))[:, 0] for gram in (a, b))
    centring = sums_a.sum() * sums_b.sum() / n**2 - 2 * (sums_a @ sums_b) / n
    ranks = np.empty(n, dtype=np.intp)
    ranks[b.order] = np.arange(n)
    x, y = (gram.points[a.order] - gram.points.mean() for gram in (a, b))
    # Over the pairs, |dx dy| is twice the concordant dx dy, less all of them.
    pairs = 2 * _concordant_sum(x, y, ranks[a.order]) - n * (x @ y) + x.sum() * y.sum()
    return float(2 * pairs + centring)


def _concordant_sum(x: Array, y: Array, ranks: Array) -> float:
    """The sum of (x[j] - x[i]) (y[j] - y[i]) over i < j with ranks[i] < ranks[j].

    Each pass halves groups of consecutive ranks, and sums the pairs that it parts.
    """
    n, levels = len(x), (len(x) - 1).bit_length()
    # Rows of weight 0 fill up to a power of two, so that all groups have one size.
    ranks = np.append(ranks, np.arange(n, 2**levels))
    terms = np.zeros((4, len(ranks)))
    terms[0, :n], terms[1, :n], terms[2, :n], terms[3, :n] = 1, x, y, x * y
    total = 0.0
    for level in reversed(range(levels)):
        half = 2**level
        is_high = (ranks & half).astype(bool)
        low, high = np.flatnonzero(~is_high), np.flatnonzero(is_high)
        order = np.concatenate([low, high])
        terms, ranks = terms.take(order, axis=1), ranks[order]
        # For each high row, the sums over the low rows before it in its group.
        groups = terms[:, : len(low)].reshape(4, -1, half)
        running = np.zeros((4, groups.shape[1], half + 1))
        np.cumsum(groups, axis=2, out=running[:, :, 1:])
        places = np.arange(len(high))
        before = running.reshape(4, -1).take(high - places + (places >> level), axis=1)
        total += np.einsum("ij,ij->i", before, terms[::-1, len(low) :]) @ [1, -1, -1, 1]
    return total
