"""The adaptive kernel of a numeric column: one set of features for every bandwidth.

On the ranks u in (0, 1), the Gaussian kernel with reflecting ends is, up to constants,

    k(u, v) = sum_j exp(-(j / c)^2 / 2) 2 cos(pi j u) cos(pi j v)

where the cut-off c is 1 / (pi bandwidth). So all bandwidths share their features, and
the cross-products of those, and differ only in weights. Nothing is factorised, and
neither units, nor logarithms, nor far values change a result.

A cosine is flat at the ends, where a line or a square is steepest. So u and u^2 stand
in for the first two, and each later one is made orthogonal to those before it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._data.variable import rounding_twins
from .._utils.arrays import Array, Index, lazy
from .functions import Kernel
from .parameters import Candidates

#: The variance of a normal column's features under the Gaussian kernel at the median
#: distance. Every candidate gets it too, so that squared MMD keeps its scale.
USUAL_VARIANCE = 0.44
# The tables of up to so many rows are kept, for the next column of that length. A
# longer one falls out of the cache, and is slower to look up than to compute.
_KEPT_ROWS = 2**16


@lru_cache(maxsize=8)
def _kept(n: int, count: int, dtype: type) -> Array:
    return _features_at(np.arange(n), count, dtype)


def _table(n: int, count: int, dtype: type) -> Array:
    """``_features_at`` the n ranks in rising order. Callers must not write to it."""
    return (_kept if n <= _KEPT_ROWS else _kept.__wrapped__)(n, count, dtype)


def _features_at(places: Array, count: int, dtype: type) -> Array:
    """The first features, with mean 0 and variance 1, at a permutation of 0 to n - 1;
    shape (count, n). Only n - 1 can be orthogonal, so any others are 0.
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
    """Those of columns of shape (n_columns, n). Tied rows share all their ranks."""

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
        """The first column's ranks, between 0 and 1. Tied rows have their mean."""
        starts = self._starts.get(0, np.arange(self.n))
        sizes = np.diff(starts, append=self.n)
        return np.asarray((starts + sizes / 2).repeat(sizes)[self._places[0]] / self.n)

    def features(self, count: int, dtype: type = np.float64) -> Array:
        """Centred, and of shape (count, n_columns, n).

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
        """The features of the one kernel that has these weights, in full precision;
        shape (rank, n_columns, n).
        """
        roots = np.sqrt(weights[weights > 0])
        return np.asarray(
            self._features(weights > 0, np.float64) * roots[:, None, None]
        )

    def _features(self, is_wanted: Array, dtype: type) -> Array:
        """Those of the ranks that are wanted come first, and any plain value last."""
        has_value = is_wanted[-1] and not np.all(self.candidates)
        rows = self.ranks.features(int(is_wanted.sum() - has_value), dtype)
        return (
            np.vstack([rows, [self._plain_values()]], dtype=dtype)
            if has_value
            else rows
        )

    def _plain_values(self) -> Array:
        """The standardised columns; or 0 for one whose ranks are all tied."""
        columns = self.ranks.columns
        values = columns / np.abs(columns).max(axis=1, keepdims=True).clip(1e-300)
        values -= values[:, :1].copy()  # An offset would cost the mean its digits.
        values -= values.mean(axis=1, keepdims=True)
        varies = self.ranks.features(1)[0].any(axis=1, keepdims=True)
        return np.asarray(varies * values / values.std(axis=1)[:, None].clip(1e-300))


@lru_cache(maxsize=16)
def _weights(candidates: Candidates, n_components: int | None) -> Array:
    """exp(-(j / c)^2 / 2) up to j = 2 c. A plain value is one more feature."""
    cutoffs = np.array(candidates).T[:2, :, None]
    orders = np.arange(1, min(2 * cutoffs.max(), n_components or np.inf) + 1)
    weights = np.exp(-0.5 * np.square(orders / cutoffs.clip(0.5)))
    weights *= orders <= 2 * cutoffs
    if not cutoffs.all():
        weights = np.concatenate([weights, cutoffs == 0], axis=2)
    return np.asarray(weights * USUAL_VARIANCE / weights.sum(axis=2, keepdims=True))


class RankKernel(Kernel):
    """The widest of one column's family. It is centred."""

    is_factorable = is_univariate = True

    def __init__(self, family: RankFamily) -> None:
        self.n, self.family = family.ranks.n, family

    @lazy
    def _rows(self) -> Array:
        return self.family.weighted(self.family.weights[0, 0])[:, 0]

    def tile(self, rows: Index, cols: Index) -> Array:
        return self._rows[:, rows].T @ self._rows[:, cols]

    def keys(self) -> Array:
        return self._rows[0]


#: The kernels on the ranks of one column. Each has the cut-off of x's cosines, that of
#: y's, and its weight of alpha. Most links are smooth, so the widest weighs most. A
#: fine one may be a wiggly function of either variable, or fine in both.
PAIR_CANDIDATES = (2, 2, 4), (8, 0.5, 0.5), (0.5, 8, 0.5), (4, 4, 1)


#: Screening takes fewer cosines, which is three times as fast.
SCREENING_CANDIDATES = (2, 2, 4), (5, 0.5, 1)


#: The same between samples. Ranks hardly see a mean that a few large values moved, so
#: the last is the plain value. It sees a shift as the widest does, so each weighs less.
SAMPLE_CANDIDATES = (2, 2, 1), (5, 5, 4), (0, 0, 1)
