"""Sums over the entrywise product of Grams: plain, reordered, or split by rows.

For A = F' F and B = G' G, the sum of A * B is |F G'|^2. Where that would be slower, or
a Gram has no features, the sum is taken over tiles.
"""

from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils.arrays import BLOCK, Array, Index, chunks, memoised, slices_of
from .._utils.parallel import memory_budget, sum_batches
from .factored import Factored, Streamed, features_of
from .gram import HEIGHT, WIDTH, Dense, Gram, LessFit
from .kernels import SortedDistance

# The multiply-adds of a matrix product in the time that one entry of a tile takes. It
# decides between features and tiles.
_FLOPS_AN_ENTRY = 40


def inner(a: Gram, b: Gram) -> float:
    """``(A * B).sum()``."""
    if (x := _sorted_distance(a)) and (y := _sorted_distance(b)):
        return _inner_of_distances(x, y)
    if isinstance(a, Factored) and isinstance(b, Factored) and _features_pay(a, b):
        cross = sum_batches(_cross, a.pieces(), a, b, label="features")
        return float(np.vdot(cross, cross))
    for first, second in (a, b), (b, a):
        if isinstance(second, Factored) and (
            not second.rank or _sorted_distance(first)
        ):
            return float(np.vdot(second.features().T, first.dot(second.features().T)))
    return _by_tiles(a, b)


def reordered_inner(a: Gram, b: Gram, orders: Array) -> Array:
    """``(A * B[order][:, order]).sum()`` for each row of ``orders``, of shape (n_draws,
    n). With the features g_k of B, that is sum_k g_k[order]' A g_k[order].
    """
    ranks = [gram.rank if isinstance(gram, Factored) else np.inf for gram in (a, b)]
    if ranks[0] < ranks[1]:  # The one with fewer features is moved.
        return reordered_inner(b, a, np.argsort(orders))
    if not isinstance(b, Factored) or not (
        _features_pay(a, b) or b.rank < _FLOPS_AN_ENTRY * a.depth
    ):
        return np.array([_by_tiles(a.stored, b.take(order)) for order in orders])
    values = np.zeros(len(orders))
    # Features that are made anew should serve many orders at once.
    room = memory_budget() / 32 if isinstance(a, Streamed) else BLOCK / 4
    for block in b.blocks() if b.rank else ():
        columns = np.ascontiguousarray(block.features().T)
        for part in chunks(len(orders), room / columns.size):
            moved = columns.take(orders[part].T, axis=0, mode="clip").reshape(a.n, -1)
            values[part] += (
                a.stored.quadratic(moved.T).reshape(-1, block.rank).sum(axis=1)
            )
    return values


def is_quick(gram: Gram) -> bool:
    """Whether a sum over it takes little time, as no kernel need be evaluated."""
    is_held = isinstance(gram, Factored | Dense) and not isinstance(gram, Streamed)
    return is_held or _sorted_distance(gram) is not None


def squared_norm(gram: Gram) -> float:
    """``inner(gram, gram)``, with no copy of a dense matrix."""
    if isinstance(gram, Dense):
        return float(np.vdot(gram.values, gram.values))
    return inner(gram, gram)


def norm_of(gram: Gram) -> float:
    """Frobenius' norm."""
    return float(max(squared_norm(gram), 0) ** 0.5)


def _features_pay(a: Gram, b: Gram) -> bool:
    if not (isinstance(a, Factored) and isinstance(b, Factored)):
        return False
    return a.rank * b.rank < _FLOPS_AN_ENTRY * a.n / 2 * (a.depth + b.depth)


def _cross(at: slice, a: Factored, b: Factored) -> Array:
    return a.features(at) @ b.features(at).T


def _by_tiles(a: Gram, b: Gram) -> float:
    strips = chunks(a.n, HEIGHT)
    return float(sum_batches(_strip_inner, strips, a, b, label="kernel sums"))


def _strip_inner(strip: slice, a: Gram, b: Gram) -> float:
    # Wide and low, because a reordered matrix is gathered a whole row at a time.
    total, width = 0.0, 16 * WIDTH
    for rows in chunks(strip.stop, max(16, BLOCK / 4 / a.n), strip.start):
        for cols in chunks(a.n, width, rows.start):
            left, right = a.tile(rows, cols), b.tile(rows, cols)
            total += 2 * np.einsum("ij,ij", left, right)
            if cols.start == rows.start:
                square = slice(len(left))
                total -= np.einsum("ij,ij", left[:, square], right[:, square])
    return total


def _sorted_distance(gram: Gram) -> SortedDistance | None:
    """The distance kernel on one column, if this is its centred Gram."""
    source = gram.gram if isinstance(gram, LessFit) else None
    return source if isinstance(source, SortedDistance) else None


def _inner_of_distances(a: SortedDistance, b: SortedDistance) -> float:
    """``inner`` of their centred Grams. With a = |x_i - x_j|, b = |y_i - y_j| and their
    row sums a_i and b_i, that is

        sum_ij a b - (2 / n) sum_i a_i b_i + (sum_i a_i) (sum_i b_i) / n^2

    With the rows in the order of x, sum_ij a b = 2 sum_j x_j (2 sum_(i < j) b_ij -
    b_j).
    """
    n, times = a.n, np.arange(a.n)
    of_a, of_b = a.distance_sums, b.distance_sums
    x, y = (kernel.points[:, 0] - kernel.points.mean() for kernel in (a, b))
    ranks = np.empty(n, dtype=np.intp)
    ranks[b.order] = times
    rises = _sum_of_rises(x[b.order], y[b.order], ranks[a.order])
    x, y = x[a.order], y[a.order]
    # |dy| is twice dy where that is positive, less dy.
    earlier = 2 * rises - x @ ((times + 1) * y - y.cumsum())
    pairs = 2 * (2 * earlier - x @ of_b[a.order])
    return float(pairs - 2 * (of_a @ of_b) / n + of_a.sum() * of_b.sum() / n**2)


def _sum_of_rises(x: Array, y: Array, order: Array) -> float:
    """sum x_j (y_j - y_i) over the pairs i < j of which i comes first in ``order`` too.

    Each pass halves the groups of consecutive rows, and sums the pairs that it parts.
    The rows of a group lie together in ``order``, in their sequence.
    """
    total, places = 0.0, np.arange(len(x))
    for level in reversed(range((len(x) - 1).bit_length())):
        is_high = (order & 2**level).astype(bool)
        at_high = np.flatnonzero(is_high)
        low, high = order.take(np.flatnonzero(~is_high)), order.take(at_high)
        # For the k-th high row, the low ones before it in its group are first:last.
        first = places[: len(low)] >> level << level
        last = at_high - places[: len(high)]
        order[places[: len(low)] + first] = low
        first = first[: len(high)]
        order[places[: len(high)] + first + 2**level] = high
        sums = np.append(0, y.take(low).cumsum())
        rises = y.take(high) * (last - first) - sums.take(last) + sums.take(first)
        total += x.take(high) @ rises
    return float(total)


def block_sums(gram: Gram, classes: Array) -> Array:
    """M K M', of shape (n_classes, n_classes), where M[g, t] marks row t in class g."""
    n = len(classes)
    members = sparse.csc_matrix((np.ones(n), classes, np.arange(n + 1)))
    if isinstance(gram, Factored):
        sums = sum(members[:, at] @ gram.features(at).T for at in gram.pieces())
        return np.asarray(sums @ np.transpose(sums))
    strips = chunks(n, max(HEIGHT, members.shape[0]))
    half = sum_batches(_block_sums_strip, strips, gram, members, label="kernel sums")
    return np.asarray(half + half.T)


def _block_sums_strip(rows: slice, gram: Gram, members: sparse.csc_matrix) -> Array:
    """The part from these rows' diagonal on. The square on the diagonal counts half."""
    total = members[:, rows] @ gram.tile(rows, rows) / 2
    for cols in chunks(gram.n, 4 * WIDTH, rows.stop):
        total += members[:, cols] @ gram.tile(cols, rows)
    return members[:, rows] @ total.T


class Side(NamedTuple):
    """A Gram, and its rows in the order of the pairs. None is all, as they are."""

    gram: Gram
    rows: Array | None = None

    def at(self, pairs: Index) -> Index:
        return pairs if self.rows is None else self.rows[pairs]

    @property
    def taken(self) -> Gram:
        return self.gram if self.rows is None else self.gram.take(self.rows)


def paired_sums(x: Side, y: Side, sizes: Array) -> tuple[Array, Array]:
    """The sums behind normalised HSIC, split by rows so that their errors show.

    For the centred Grams K and L, these are the ``block_sums`` of K * L over
    consecutive blocks of these sizes; and the row sums of K * K and L * L, of shape (2,
    n).
    """
    a, b = x.taken, y.taken
    if isinstance(a, Factored) and isinstance(b, Factored):
        cross = np.array([_cross(at, a, b).ravel() for at in slices_of(sizes)])
        blocks = cross @ cross.T
    else:
        blocks = block_sums(a * b, np.repeat(np.arange(len(sizes)), sizes))
    return blocks, np.array([_row_squares(a), _row_squares(b)])


def _row_squares(gram: Gram) -> Array:
    """The row sums of K * K. With features, that of row t is f_t' (F F') f_t."""
    if not isinstance(gram, Factored):
        return (gram * gram).means * gram.n
    own = sum(_cross(at, gram, gram) for at in gram.pieces())
    each = map(gram.features, gram.pieces())
    return np.concatenate([np.einsum("ij,ij->j", own @ rows, rows) for rows in each])


class Contractions:
    """The sums over several Grams that a joint cumulant needs.

    K_S is the entrywise product of the Grams in the subset S, or all ones if that is
    empty. It is held as features if those are few, and otherwise as a matrix.
    """

    def __init__(self, grams: Sequence[Gram]) -> None:
        self._grams, self.n = grams, grams[0].n
        self._are_thin = all(isinstance(g, Factored) and g.rank <= 64 for g in grams)

    @memoised
    def row_sums(self, subset: tuple[int, ...]) -> Array:
        """The row sums of K_S, for two or three variables."""
        head, last = subset[:-1], subset[-1:]
        if not self._are_thin:
            return np.einsum("ij,ij->i", self._part(head), self._part(last))
        mixed = self._link(last, head) @ self._part(head)
        return np.einsum("ij,ij->j", mixed, self._part(last))

    def cycle(self, *subsets: tuple[int, ...]) -> float:
        """trace(K_a K_b K_c K_d), for four subsets of up to two variables."""
        a, b, c, d = subsets
        if self._are_thin:
            if len(a) == 2 or len(c) == 2:  # The long index is summed over first.
                a, b, c, d = b, c, d, a
            left = self._link(a, b) @ self._link(b, c)
            return float(np.vdot(left, self._link(a, d) @ self._link(d, c)))
        if not (b and c and d):
            return self.cycle(b, c, d, a)
        if not a:
            return float(self.row_sums(b) @ self._part(c) @ self.row_sums(d))
        return float(np.einsum("ij,ij", self._link(a, b), self._link(d, c)))

    @memoised
    def _part(self, subset: tuple[int, ...]) -> Array:
        if not subset:
            return np.ones((1, self.n))
        if self._are_thin:
            return features_of(reduce(mul, [self._grams[i] for i in subset]))
        if len(subset) > 1:
            return np.asarray(self._part(subset[:-1]) * self._part(subset[-1:]))
        return self._grams[subset[0]].tile(slice(None), slice(None))

    @memoised
    def _link(self, a: tuple[int, ...], b: tuple[int, ...]) -> Array:
        return self._link(b, a).T if a > b else self._part(a) @ self._part(b).T
