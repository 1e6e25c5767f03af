"""Sums over the entrywise product of two Grams: plain, reordered, or at every shift.

For A = F' F and B = G' G, the sum of A * B is |F G'|^2. Where that would be slower, or
a Gram has no features, the sum is taken over tiles.

The shift null needs that sum at every circular shift c of the second Gram:

    T(c) = sum_st A[s, t] B[s + c, t + c] = sum_ij (sum_t F[i, t] G[j, t + c])^2

That is one cross-correlation, by FFT, for each pair of features. Without features, a
shift slides along each circular diagonal, which is one for each of those.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from operator import mul
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from .._utils.arrays import BLOCK, IN_CACHE, Array, Index, chunks, memoised, slices_of
from .._utils.fourier import Correlator
from .._utils.parallel import memory_budget, sum_batches
from .gram import HEIGHT, WIDTH, Dense, Gram, LessFit
from .kernels import SortedDistance
from .low_rank import Factored, Streamed, are_needed, features_of

# The multiply-adds of a matrix product in the time that one entry of a tile takes. It
# decides between features and tiles.
_FLOPS_AN_ENTRY = 40


def inner(a: Gram, b: Gram) -> float:
    """Return ``(A * B).sum()``, by the quickest route that the two Grams allow."""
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
    """Return ``(A * B[order][:, order]).sum()`` for each row of ``orders``, of shape
    (n_draws, n). With the features g_k of B, that is sum_k g_k[order]' A g_k[order].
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
            of_features = a.stored.quadratic(moved.T).reshape(-1, block.rank)
            values[part] += of_features.sum(axis=1)
    return values


def is_quick(gram: Gram) -> bool:
    """Return whether a sum over the Gram takes little time, as no kernel need be
    evaluated.
    """
    is_held = isinstance(gram, Factored | Dense) and not isinstance(gram, Streamed)
    return is_held or _sorted_distance(gram) is not None


def squared_norm(gram: Gram) -> float:
    """Return ``inner(gram, gram)``, with no copy of a dense matrix."""
    if isinstance(gram, Dense):
        return float(np.vdot(gram.values, gram.values))
    return inner(gram, gram)


def norm_of(gram: Gram) -> float:
    """Return the Frobenius norm of the Gram."""
    return float(max(squared_norm(gram), 0) ** 0.5)


def _features_pay(a: Gram, b: Gram) -> bool:
    """Return whether both Grams are factored, and |F G'|^2 is quicker than tiles."""
    if not (isinstance(a, Factored) and isinstance(b, Factored)):
        return False
    return a.rank * b.rank < _FLOPS_AN_ENTRY * a.n / 2 * (a.depth + b.depth)


def _cross(at: slice, a: Factored, b: Factored) -> Array:
    """Return F G' over these rows alone; shape (a.rank, b.rank)."""
    return a.features(at) @ b.features(at).T


def _by_tiles(a: Gram, b: Gram) -> float:
    """Return ``(A * B).sum()`` from the tiles, in time quadratic in the rows."""
    strips = chunks(a.n, HEIGHT)
    return float(sum_batches(_strip_inner, strips, a, b, label="kernel sums"))


def _strip_inner(strip: slice, a: Gram, b: Gram) -> float:
    """Return one strip's part of ``(A * B).sum()``. By symmetry, only tiles from the
    diagonal on are read, and those beyond it count twice.
    """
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
    """Return the distance kernel on one column if ``gram`` is its centred Gram, and
    otherwise None.
    """
    source = gram.gram if isinstance(gram, LessFit) else None
    return source if isinstance(source, SortedDistance) else None


def _inner_of_distances(a: SortedDistance, b: SortedDistance) -> float:
    """Return ``inner`` of the centred Grams of two distance kernels, in time n log n.
    With a = |x_i - x_j|, b = |y_i - y_j| and their row sums a_i and b_i, that is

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
    """Return sum x_j (y_j - y_i) over the pairs i < j of which i comes first in
    ``order`` too.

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
    """Return M K M', of shape (n_classes, n_classes), where M[g, t] marks row t in
    class g.
    """
    n = len(classes)
    members = sparse.csc_matrix((np.ones(n), classes, np.arange(n + 1)))
    if isinstance(gram, Factored):
        sums = sum(members[:, at] @ gram.features(at).T for at in gram.pieces())
        return np.asarray(sums @ np.transpose(sums))
    strips = chunks(n, max(HEIGHT, members.shape[0]))
    half = sum_batches(_block_sums_strip, strips, gram, members, label="kernel sums")
    return np.asarray(half + half.T)


def _block_sums_strip(rows: slice, gram: Gram, members: sparse.csc_matrix) -> Array:
    """Return the part of M K M' from these rows' diagonal on. The square on the
    diagonal counts half, so that the total and its transpose add up to the whole.
    """
    total = members[:, rows] @ gram.tile(rows, rows) / 2
    for cols in chunks(gram.n, 4 * WIDTH, rows.stop):
        total += members[:, cols] @ gram.tile(cols, rows)
    return members[:, rows] @ total.T


class Side(NamedTuple):
    """One side of some pairs of rows: a Gram, and which of its rows is in each pair.
    ``rows`` is None if all are, in their own order.
    """

    gram: Gram
    rows: Array | None = None

    def at(self, pairs: Index) -> Index:
        """Return the Gram's rows that are in these pairs."""
        return pairs if self.rows is None else self.rows[pairs]

    @property
    def taken(self) -> Gram:
        """The Gram with one row for each pair."""
        return self.gram if self.rows is None else self.gram.take(self.rows)


def paired_sums(x: Side, y: Side, sizes: Array) -> tuple[Array, Array]:
    """Return the sums behind normalised HSIC, split by rows so that their errors show.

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
    """Return the row sums of K * K. With features, that of row t is f_t' (F F') f_t."""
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
        """Return the row sums of K_S, for two or three variables."""
        head, last = subset[:-1], subset[-1:]
        if not self._are_thin:
            return np.einsum("ij,ij->i", self._part(head), self._part(last))
        mixed = self._link(last, head) @ self._part(head)
        return np.einsum("ij,ij->j", mixed, self._part(last))

    def cycle(self, *subsets: tuple[int, ...]) -> float:
        """Return trace(K_a K_b K_c K_d), for four subsets of up to two variables."""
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
        """Return K_S as features, of shape (rank, n), if all the Grams have few, and
        otherwise as a matrix. The empty subset gives one row of ones.
        """
        if not subset:
            return np.ones((1, self.n))
        if self._are_thin:
            return features_of(reduce(mul, [self._grams[i] for i in subset]))
        if len(subset) > 1:
            return np.asarray(self._part(subset[:-1]) * self._part(subset[-1:]))
        return self._grams[subset[0]].tile(slice(None), slice(None))

    @memoised
    def _link(self, a: tuple[int, ...], b: tuple[int, ...]) -> Array:
        """Return P_a P_b', where P is what ``_part`` gives for a subset."""
        return self._link(b, a).T if a > b else self._part(a) @ self._part(b).T


def shifted_inner(a: Gram, b: Gram) -> Array:
    """Return T(c) = sum_st A[s, t] B[s + c, t + c] for each circular shift c = 0, ...,
    n - 1.
    """
    if any(isinstance(gram, Factored) and not gram.rank for gram in (a, b)):
        return np.zeros(a.n)
    if not (isinstance(a, Factored) and isinstance(b, Factored)):
        return _by_diagonals(a, b)
    # A diagonal of one kernel costs about as much as two FFTs, and half are needed.
    if are_needed(np.outer(a.squares, b.squares)).sum() > a.n * (a.depth + b.depth):
        return _by_diagonals(a, b)
    # Features that only stand in for a kernel lose nothing in single precision.
    total, dtype = np.zeros(a.n), "f4" if a.n_components or b.n_components else "f8"
    for right in b.blocks():
        for left in a.blocks():
            needed = are_needed(np.outer(left.squares, right.squares))[None]
            parts = left.features()[:, None], right.features(), needed
            total += weighted_shifts(*(np.asarray(x, dtype) for x in parts))[0, 0]
    return total


def weighted_shifts(left: Array, right: Array, weights: Array) -> Array:
    """Return sum_ij W[k, i, j] (sum_t F[i, column, t] G[j, t + c])^2, in their own
    precision.

    F has the shape (r, n_columns, n), G (s, n), W (count, r, s), and the result (count,
    n_columns, n). The features come with the heaviest first, so each on the left meets
    only a leading part of those on the right.
    """
    _, width, n = left.shape
    correlator, blocks, start = Correlator(n, np.result_type(left, "c8").type), [], 0
    reaches = (weights.any(axis=0) * np.arange(1, len(right) + 1)).max(axis=1)
    for reach, run in groupby(reaches.tolist()):
        stop = start + len(list(run))
        # Even long FFTs go several at a time, as they share vector registers.
        size = max(2 * IN_CACHE / n, 16) / (max(reach, 1) * width)
        blocks += [(rows, reach) for rows in chunks(stop, size, start) if reach]
        start = stop
    shared = left, correlator.moving(right), weights, correlator
    values = sum_batches(_shifted_block, blocks, *shared, label="shifts")
    return np.asarray(values).reshape(-1, width, n)


def _shifted_block(
    block: tuple[slice, int],
    left: Array,
    spectra: Array,
    weights: Array,
    correlator: Correlator,
) -> Array:
    """Return one block's part of ``weighted_shifts``. A block is a slice of the left
    features, and how many of the right ones they meet. ``spectra`` holds the transforms
    of the right ones.
    """
    (rows, reach), total = block, 0
    fixed = correlator.fixed(left[rows])
    for cols in chunks(reach, 16):
        cross = correlator.back(fixed[:, None] * spectra[cols, None])
        own = weights[:, rows, cols].reshape(len(weights), -1)
        total += own @ np.square(cross, out=cross).reshape(own.shape[1], -1)
    return np.asarray(total)


def _by_diagonals(a: Gram, b: Gram) -> Array:
    """Return T(c) for Grams of any rank, in n^2 log n, a band of diagonals at a
    time.
    """
    correlator = Correlator(a.n)
    width = min(384, min(memory_budget() / 8, 2**27) / (8 * a.n))
    bands = chunks(a.n // 2 + 1, width)
    spectrum = sum_batches(_band, bands, a, b, correlator, label="shifts")
    return correlator.back(spectrum)


def _band(offsets: slice, a: Gram, b: Gram, correlator: Correlator) -> Array:
    """Return the spectrum of the part of T(c) that lies on the circular diagonals at
    these offsets.
    """
    left, right = a.diagonals(offsets), b.diagonals(offsets)
    # The diagonals d and n - d mirror each other, so only the first half is read.
    weights = np.where(2 * np.arange(offsets.start, offsets.stop) % a.n, 2.0, 1.0)
    total = np.zeros(correlator.size, complex)
    for part in chunks(len(weights), max(4, 2 * IN_CACHE / a.n)):
        spectra = correlator.fixed(left[part])
        spectra *= correlator.moving(right[part])
        total += (weights[part] @ spectra.view(float)).view(complex)
    return total


def spaced_inner(a: Gram, b: Gram, count: int) -> Array:
    """Return T(c) at ``count`` evenly spaced shifts from 0 on, for a centred Gram b.

    The rows are cut into that many stretches, so a shift moves whole stretches. That
    takes an FFT for each feature, where all n shifts take one for each pair of them.
    Zeros fill up the last stretches, so each value is scaled up to n pairs of rows.
    """
    n, step = a.n, -(-a.n // count)
    shifts, empty = np.arange(count) * step, count * step - n
    if not (isinstance(a, Factored) and isinstance(b, Factored) and a.rank * b.rank):
        return shifted_inner(a, b)[shifts % n]
    means, values = a.times(np.ones((n, 1))) / n, np.zeros(count)
    for which in chunks(a.rank, memory_budget() / (6 * 8 * count * b.rank)):
        shared = a, which, means, b, shifts
        spectra = sum_batches(_cross_spectra, chunks(step, 64), *shared, label="shifts")
        values += np.square(fft.irfft(spectra, count, axis=0)).sum(axis=(1, 2))
    n_pairs = n - empty + (empty - shifts).clip(0) + (shifts - n).clip(0)
    return np.asarray(values * n / n_pairs)


def _cross_spectra(
    places: slice, a: Factored, which: slice, means: Array, b: Factored, starts: Array
) -> Array:
    """Return the cross-spectra across the stretches, summed over these places within
    them, of some of a's features and all of b's; shape
    (n_frequencies, n_which, b.rank).
    """
    total = 0
    for part in chunks(places.stop, 16, places.start):
        times = np.add.outer(starts, np.arange(part.start, part.stop))
        real, spectra = times[times < a.n], []
        for rows in a.features(real)[which] - means[which], b.features(real):
            padded = np.pad(rows, [(0, 0), (0, times.size - len(real))])
            spectra.append(fft.rfft(padded.reshape(-1, *times.shape), axis=1))
        total += spectra[0].conj().transpose(1, 0, 2) @ spectra[1].transpose(1, 2, 0)
    return np.asarray(total)


def lagged_products(left: Array, right: Array, count: int) -> Array:
    """Return <C(c), C(c + d)> for d below ``count`` and every c; shape (count, n).

    C(c) = sum_t left[:, t] right[:, t + c]' is the circular cross-covariance of two
    sets of features, each of shape (rank, n).
    """
    n = left.shape[1]
    squares = np.outer(Factored(left).squares, Factored(right).squares)
    (i, j), correlator = np.nonzero(are_needed(squares)), Correlator(n)
    left, right = correlator.fixed(left), correlator.moving(right)
    total = np.zeros((count, n))
    for part in chunks(len(i), max(8, 2 * IN_CACHE / n)):
        cross = correlator.back(left[i[part]] * right[j[part]])
        around = cross.take(np.arange(n + count), axis=1, mode="wrap")
        total += [
            np.einsum("pc,pc->c", cross, around[:, d : d + n]) for d in range(count)
        ]
    return total
