"""The adaptive kernel of a numeric column: one set of features for every bandwidth.

On the ranks u in (0, 1), the Gaussian kernel with reflecting ends is, up to constants,

    k(u, v) = sum_j exp(-(j / c)^2 / 2) 2 cos(pi j u) cos(pi j v)

where the cut-off c is 1 / (pi bandwidth). So all bandwidths share their features, and
the cross-products of those, and differ only in weights. Nothing is factorised, and
neither units, nor logarithms, nor far values change a result.

A cosine is flat at the ends, where a line or a square is steepest. So u and u^2 stand
in for the first two, and each later one is made orthogonal to those before it.

For the features F of one variable and G of the other, candidate k has the statistic

    T_k(c) = sum_ij W[k, i, j] (sum_t F[i, t] G[j, t + c])^2

at the circular shift c, and likewise under any other order. The sums over t are shared,
so the candidates cost little more than the narrowest of them does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._data.variable import rounding_twins
from .._utils.arrays import BLOCK, Array, chunks, lazy, standardise
from .gram import Gram
from .low_rank import Factored, features_of
from .products import weighted_shifts

#: For each candidate: the cut-off of the first variable, that of the second, and its
#: weight of alpha. The first is the widest. A cut-off of 0 stands for the plain value.
Candidates = tuple[tuple[float, float, float], ...]

#: The kernels on the ranks of one column. Each has the cut-off of x's cosines, that of
#: y's, and its weight of alpha. Most links are smooth, so the widest weighs most. A
#: fine one may be a wiggly function of either variable, or fine in both.
PAIR_CANDIDATES = (2, 2, 4), (8, 0.5, 0.5), (0.5, 8, 0.5), (4, 4, 1)
#: Screening takes fewer cosines, which is three times as fast.
SCREENING_CANDIDATES = (2, 2, 4), (5, 0.5, 1)
#: The kernels for comparing samples. Ranks hardly see a mean that a few large values
#: moved, so the last is the plain value. It sees a shift as the widest does, so each
#: weighs less.
SAMPLE_CANDIDATES = (2, 2, 1), (5, 5, 4), (0, 0, 1)
# A partner with more features is quicker to meet one candidate at a time.
_MOST_FEATURES = 160
#: The variance of a normal column's features under the Gaussian kernel at the median
#: distance. Every candidate gets it too, so that squared MMD keeps its scale.
USUAL_VARIANCE = 0.44
# The tables of up to so many rows are kept, for the next column of that length. A
# longer one falls out of the cache, and is slower to look up than to compute.
_KEPT_ROWS = 2**16


@lru_cache(maxsize=8)
def _kept(n: int, count: int, dtype: type) -> Array:
    """Return ``_features_at`` the n ranks in rising order, from a cache."""
    return _features_at(np.arange(n), count, dtype)


def _table(n: int, count: int, dtype: type) -> Array:
    """Return the features of the n ranks in rising order; shape (count, n). Callers
    must not write to it, as it may be cached.
    """
    return (_kept if n <= _KEPT_ROWS else _kept.__wrapped__)(n, count, dtype)


def _features_at(places: Array, count: int, dtype: type) -> Array:
    """Return the first features, with mean 0 and variance 1, at a permutation of 0 to
    n - 1; shape (count, n). Only n - 1 can be orthogonal, so any others are 0.
    """
    n = len(places)
    ranks: Array = ((places + 0.5) / n).astype(dtype)
    rows = np.outer(np.pi * np.arange(1, max(count, 2) + 1, dtype=dtype), ranks)
    np.cos(rows[2:], out=rows[2:])
    rows[0], rows[1] = ranks - 0.5, np.square(ranks - 0.5) - (1 - n**-2) / 12
    rows = rows[: min(count, n - 1)]
    mixing: Array = np.zeros((count, len(rows)), dtype)
    mixing[: len(rows)] = np.linalg.inv(np.linalg.cholesky(rows @ rows.T / n))
    return mixing @ rows


class Ranks:
    """The ranks of some columns, given with the shape (n_columns, n). Tied rows share
    all their ranks.
    """

    def __init__(self, columns: Array) -> None:
        self.columns, (count, self.n) = columns, columns.shape
        self._places = np.empty(columns.shape, dtype=np.intp)
        self._places[np.arange(count)[:, None], np.argsort(columns)] = np.arange(self.n)
        #: For each column that has ties, the place at which each of its values starts.
        self._starts: dict[int, Array] = {}
        ordered = np.sort(columns)
        # Values that are equal in single precision may differ only by their storage.
        with np.errstate(over="ignore"):
            rounded = ordered.astype("f4")
        for j in np.flatnonzero((rounded[:, 1:] == rounded[:, :-1]).any(axis=1)):
            starts = np.flatnonzero(np.append(True, ordered[j, 1:] != ordered[j, :-1]))
            starts = np.delete(starts, rounding_twins(ordered[j, starts]) + 1)
            if len(starts) < self.n:
                self._starts[int(j)] = starts

    def shares(self) -> Array:
        """Return the first column's ranks, scaled to lie between 0 and 1. Tied rows get
        their mean rank.
        """
        starts = self._starts.get(0, np.arange(self.n))
        sizes = np.diff(starts, append=self.n)
        return np.asarray((starts + sizes / 2).repeat(sizes)[self._places[0]] / self.n)

    def features(self, count: int, dtype: type = np.float64) -> Array:
        """Return the first ``count`` centred features of each column's ranks; shape
        (count, n_columns, n).

        Tied rows take the mean over their ranks, which is what they would get if the
        ties were broken at random. But no value takes over half of the ranks: amounts
        that are mostly 0 would have no room to differ.
        """
        if self.n > _KEPT_ROWS and len(self.columns) == 1 and not self._starts:
            return _features_at(self._places[0], count, dtype)[:, None]
        features = _table(self.n, count, dtype).take(self._places, axis=1, mode="clip")
        for j, starts in self._starts.items():
            sizes = np.diff(starts, append=self.n)
            room = np.minimum(sizes, self.n - sizes).clip(1)
            table = _table(int(room.sum()), count, dtype)
            sums = np.add.reduceat(table, room.cumsum() - room, axis=1, dtype=float)
            means = sums / room
            means -= means @ sizes[:, None] / self.n
            features[:, j] = means.repeat(sizes, axis=1).take(self._places[j], axis=1)
        return features


@dataclass(frozen=True, eq=False)
class RankFamily:
    """The candidate kernels on each of some columns."""

    ranks: Ranks
    candidates: Candidates
    n_components: int | None = None

    @property
    def weights(self) -> Array:
        """Each feature's weight under each candidate, for the first variable of a pair
        and for the second; shape (2, n_candidates, n_features).
        """
        return _weights(self.candidates, self.n_components)

    @property
    def shares(self) -> Array:
        """Each candidate's weight of alpha."""
        return np.array([share for _, _, share in self.candidates])

    @lazy
    def rows(self) -> Array:
        """All the features, in single precision; shape (n_features, n_columns, n)."""
        return self._features(self.weights.sum(axis=(0, 1)) > 0, np.float32)

    def weighted(self, weights: Array) -> Array:
        """Return the features of the one kernel that has these weights, in full
        precision; shape (rank, n_columns, n).
        """
        roots = np.sqrt(weights[weights > 0])
        features = self._features(weights > 0, np.float64)
        return np.asarray(features * roots[:, None, None])

    def _features(self, is_wanted: Array, dtype: type) -> Array:
        """Return the features that ``is_wanted`` marks; shape (n_wanted, n_columns, n).
        The features of the ranks come first, and any plain value last.
        """
        has_value = is_wanted[-1] and not np.all(self.candidates)
        rows = self.ranks.features(int(is_wanted.sum() - has_value), dtype)
        if has_value:
            return np.vstack([rows, [self._plain_values()]], dtype=dtype)
        return rows

    def _plain_values(self) -> Array:
        """Return the standardised columns, with 0 for one whose ranks are all tied."""
        varies = self.ranks.features(1)[0].any(axis=1, keepdims=True)
        return np.asarray(varies * standardise(self.ranks.columns.T).T)


@lru_cache(maxsize=16)
def _weights(candidates: Candidates, n_components: int | None) -> Array:
    """Return each feature's weight; shape (2, n_candidates, n_features).

    Under the cut-off c, feature j weighs exp(-(j / c)^2 / 2) up to j = 2 c, and 0
    beyond. A plain value is one more feature. Each kernel's weights are scaled to sum
    to ``USUAL_VARIANCE``.
    """
    cutoffs = np.array(candidates).T[:2, :, None]
    orders = np.arange(1, min(2 * cutoffs.max(), n_components or np.inf) + 1)
    weights = np.exp(-0.5 * np.square(orders / cutoffs.clip(0.5)))
    weights *= orders <= 2 * cutoffs
    if not cutoffs.all():
        weights = np.concatenate([weights, cutoffs == 0], axis=2)
    return np.asarray(weights * USUAL_VARIANCE / weights.sum(axis=2, keepdims=True))


class RankGram(Factored):
    """The centred Gram of one column's ranks at the widest bandwidth. Its ``family``
    gives the other bandwidths.

    ``adjust`` is applied to every Gram of the family, to take out a season.
    """

    def __init__(
        self, family: RankFamily, adjust: Callable[[Gram], Gram] | None = None
    ) -> None:
        self.family, self.adjust = family, adjust
        widest, count = self.with_weights(family.weights[0, 0]), family.n_components
        assert isinstance(widest, Factored)
        super().__init__(widest.features())
        if count is not None and count < 2 * np.max(family.candidates):
            self.n_components = count

    def centre(self) -> Gram:
        return self

    def with_weights(self, weights: Array) -> Gram:
        """Return the Gram of the kernel that gives the family's features these
        weights.
        """
        rows = self.family.weighted(weights)[:, 0]
        gram = Factored(rows if rows.any() else rows[:0])
        return self.adjust(gram) if self.adjust else gram


def at_every_scale(gram: Gram) -> Gram:
    """Return the mean of the candidates' Grams, for a Gram on ranks. Any other Gram is
    returned as it is.
    """
    if not isinstance(gram, RankGram):
        return gram
    return gram.with_weights(gram.family.weights[0].mean(axis=0))


def can_share_products(gram: Gram) -> bool:
    """Return whether the Gram can be a side of ``RankProducts``: it is on ranks with no
    adjustment, or holds a few features in memory.
    """
    if isinstance(gram, RankGram):
        return gram.adjust is None
    return type(gram) is Factored and 0 < gram.rank <= _MOST_FEATURES


class RankProducts:
    """The sums T_k of some columns with one centred partner, under every candidate k.
    They share the cross-products of the features, in single precision. Results have the
    shape (n_candidates, n_columns, n_orders).

    Either side may be the Gram of any other kernel, which all the candidates then
    share. ``present`` says for each side which rows it has, in time.
    """

    def __init__(
        self,
        fixed: RankFamily | Gram,
        moving: Gram,
        present: Sequence[Array | None] = (None, None),
    ) -> None:
        sides = [s.family if isinstance(s, RankGram) else s for s in (fixed, moving)]
        self.shares = next(s.shares for s in sides if isinstance(s, RankFamily))
        self._left, of_left = _features(sides[0], 0, present[0])
        right, of_right = _features(sides[1], 1, present[1])
        self._right, self.n, self._of_widest = right[:, 0], right.shape[2], of_left[0]
        weights = of_left[:, :, None] * of_right[:, None]
        #: The values come in this unit, since single precision has a narrow range.
        self.unit = float(weights.max())
        #: W, of shape (n_candidates, n_left, n_right).
        self._weights = (weights / self.unit).astype("f4")
        #: The diagonals of the widest Grams, of shapes (n_columns, n) and (n,).
        self.diagonals = _diagonal(self._left, of_left), _diagonal(right, of_right)[0]

    def norms(self) -> Array:
        """Return Frobenius' norm of each column's widest Gram."""
        weights = self._of_widest[self._of_widest > 0]
        rows = self._left[: len(weights)].transpose(1, 0, 2)
        squares = np.square(rows @ rows.transpose(0, 2, 1), dtype=float)
        return np.asarray(np.sqrt(squares @ weights @ weights))

    def shifted(self) -> Array:
        """Return the values at every circular shift of the partner."""
        return weighted_shifts(self._left, self._right, self._weights)

    def reordered(self, orders: Array) -> Array:
        """Return the values with the partner's rows in each of the ``orders``, which
        have the shape (n_orders, n).
        """
        (count, width, n), rank = self._left.shape, len(self._right)
        left, right = self._left.reshape(-1, n), np.ascontiguousarray(self._right.T)
        # A matrix product needs some width to be fast, however long the rows are.
        parts = chunks(len(orders), max(BLOCK / 4 / right.size, 16 / rank))
        moved = (right.take(orders[part].T, axis=0, mode="clip") for part in parts)
        cross = np.hstack([left @ each.reshape(n, -1) for each in moved])
        squares = np.square(cross, out=cross).reshape(count, width, -1, rank)
        return np.tensordot(self._weights, squares, ((1, 2), (0, 3)))


def _features(
    side: RankFamily | Gram, position: int, present: Array | None
) -> tuple[Array, Array]:
    """Return one side's features and their weights. ``position`` is 0 for the first
    variable of the pair, and 1 for the second.

    The features have the shape (count, n_columns, n), and are 0 in any gaps. The
    weights have the shape (n_candidates or 1, count).
    """
    if isinstance(side, RankFamily):
        rows, weights = side.rows, side.weights[position]
    else:
        rows = features_of(side)[:, None]
        unit = np.abs(rows).max() or 1.0
        rows, weights = (rows / unit).astype("f4"), np.full((1, len(rows)), unit**2)
    if present is None:
        return rows, weights
    spread = np.zeros((*rows.shape[:2], len(present)), "f4")
    spread[..., present] = rows
    return spread, weights


def _diagonal(rows: Array, weights: Array) -> Array:
    """Return the diagonal of each column's widest Gram; shape (n_columns, n)."""
    count = np.count_nonzero(weights[0])
    return np.tensordot(weights[0, :count], np.square(rows[:count]), 1)
