"""The Grams of a column's ranks, and their inner products at every bandwidth at once.

For features F of one variable and G of the other, candidate k has

    T_k(c) = sum_ij W[k, i, j] (sum_t F[i, t] G[j, t + c])^2

at the circular shift c, and likewise under any other order. The sums over t are shared,
so the candidates cost little more than the narrowest of them does.
"""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from .._kernels.ranks import RankFamily
from .._utils.arrays import Array, chunks
from .._utils.fourier import Correlator
from .._utils.parallel import sum_batches
from .base import Gram
from .factored import (
    Factored,
    features_of,
    gram_from_features,
    has_only_features,
    is_streamed,
)

# The values in a temporary array: overhead against the cache.
_IN_CACHE = 2**16
#: A partner with more features is quicker to meet one candidate at a time.
MOST_FEATURES = 160


class RankGram(Factored):
    """That of the widest bandwidth, which is centred. It knows its ``family``.

    ``adjust`` is applied to every Gram of the family, to take out a season.
    """

    def __init__(
        self, family: RankFamily, adjust: Callable[[Gram], Gram] | None = None
    ) -> None:
        self.family, self.adjust = family, adjust
        widest, count = self.with_weights(family.weights[0, 0]), family.n_components
        assert isinstance(widest, Factored)
        super().__init__(widest.features, None, widest.source)
        if count is not None and count < 2 * np.max(family.candidates):
            self.n_components = count

    def centre(self) -> Gram:
        return self

    def with_weights(self, weights: Array) -> Gram:
        rows = self.family.weighted(weights)[:, 0]
        gram = gram_from_features(rows if rows.any() else rows[:0])
        return self.adjust(gram) if self.adjust else gram


def at_every_scale(gram: Gram) -> Gram:
    """On ranks, the mean of the candidates' Grams. Any other stays as it is."""
    if not isinstance(gram, RankGram):
        return gram
    return gram.with_weights(gram.family.weights[0].mean(axis=0))


def can_share_products(gram: Gram) -> bool:
    """Whether ``RankProducts`` takes it."""
    if isinstance(gram, RankGram):
        return gram.adjust is None
    if not has_only_features(gram) or is_streamed(gram):
        return False
    return 0 < gram.rank <= MOST_FEATURES and bool((gram.features.signs > 0).all())


class RankProducts:
    """Those of some columns with one centred partner, in single precision. Results have
    the shape (n_candidates, n_columns, n_orders).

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
        """Frobenius' norm of each column's widest Gram."""
        weights = self._of_widest[self._of_widest > 0]
        rows = self._left[: len(weights)].transpose(1, 0, 2)
        squares = np.square(rows @ rows.transpose(0, 2, 1), dtype=float)
        return np.asarray(np.sqrt(squares @ weights @ weights))

    def shifted(self) -> Array:
        """At every circular shift."""
        correlator, (_, width, n) = Correlator(self.n, np.complex64), self._left.shape
        spectra, blocks, start = correlator.moving(self._right), [], 0
        # Each feature on the left meets a leading part of those on the right.
        for reach, run in groupby(self._weights.any(axis=0).sum(axis=1).tolist()):
            stop = start + len(list(run))
            # Even long FFTs go several at a time, as they share vector registers.
            size = max(_IN_CACHE / n, 16) / (reach * width)
            blocks += [(rows, reach) for rows in chunks(stop, size, start)]
            start = stop
        shared = self._left, spectra, self._weights, correlator
        values = sum_batches(_shifted_block, blocks, *shared, label="shifts")
        return np.asarray(values).reshape(-1, width, n)

    def reordered(self, orders: Array) -> Array:
        """With the partner's rows in each of the orders, of shape (n_orders, n)."""
        (count, width, n), rank = self._left.shape, len(self._right)
        left, right = self._left.reshape(-1, n), np.ascontiguousarray(self._right.T)
        # A matrix product needs some width to be fast, however long the rows are.
        parts = chunks(len(orders), max(4 * _IN_CACHE / right.size, 16 / rank))
        moved = (right.take(orders[part].T, axis=0, mode="clip") for part in parts)
        cross = np.hstack([left @ each.reshape(n, -1) for each in moved])
        squares = np.square(cross, out=cross).reshape(count, width, -1, rank)
        return np.tensordot(self._weights, squares, ((1, 2), (0, 3)))


def _features(
    side: RankFamily | Gram, position: int, present: Array | None
) -> tuple[Array, Array]:
    """Those of shape (count, n_columns, n), which are 0 in any gaps; and their weights,
    of shape (n_candidates or 1, count).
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
    count = np.count_nonzero(weights[0])
    return np.tensordot(weights[0, :count], np.square(rows[:count]), 1)


def _shifted_block(
    block: tuple[slice, int],
    left: Array,
    spectra: Array,
    weights: Array,
    correlator: Correlator,
) -> Array:
    rows, reach = block
    fixed = correlator.fixed(left[rows])
    cross = correlator.back(fixed[:, None] * spectra[:reach, None])
    own = weights[:, rows, :reach].reshape(len(weights), -1)
    return np.asarray(own @ np.square(cross, out=cross).reshape(own.shape[1], -1))
