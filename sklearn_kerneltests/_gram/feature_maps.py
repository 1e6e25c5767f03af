"""The features F, of shape (rank, n), of a factorisation K = F' diag(signs) F.

The features of an entrywise product are products of pairs of its factors' features.
There are many, so they are made a few at a time and never held together.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._utils.arrays import Array, Index, chunks, lazy
from .._utils.fourier import cosine_transform, cosine_transform_by
from .._utils.parallel import map_batches, memory_budget, sum_batches

#: The fraction of the trace, and so of a typical statistic, that pruning may drop.
#: Looser computes fewer pairs of features, and costs digits.
PRUNING = 1e-10
# The values in a temporary array: overhead against the cache.
BLOCK = 2**20


def sums_of_squares(rows: Array) -> Array:
    return np.einsum("...j,...j->...", rows, rows)


def pruning_cut(eigenvalues: Array, dropped: float = PRUNING) -> float:
    """The largest eigenvalue that can be dropped, with all below it, while they sum to
    at most that fraction of the trace.
    """
    ordered = np.sort(eigenvalues, axis=None)
    if not len(ordered):
        return 0.0
    running = np.cumsum(ordered)
    count = np.searchsorted(running, dropped * running[-1], "right")
    return float(ordered[count - 1]) if count else 0.0


def heaviest_pairs(eigenvalues: Array) -> Array:
    """For the eigenvalues of all products of two sets of features, of shape (r, s): the
    indices that pruning keeps, largest first, of shape (2, n_kept).
    """
    order = np.argsort(-eigenvalues, axis=None, kind="stable")
    kept = order[: np.count_nonzero(eigenvalues > pruning_cut(eigenvalues))]
    return np.array(np.divmod(kept, max(eigenvalues.shape[1], 1)))


class FeatureRows(ABC):
    """Features of n rows, in falling order of their squared norms.

    On principal axes those norms are the Gram's ``eigenvalues``. Other features use
    them in the same way, to tell which are negligible.
    """

    eigenvalues: Array
    signs: Array

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @property
    @abstractmethod
    def n(self) -> int: ...

    @abstractmethod
    def rows(self, which: slice = slice(None), at: Index = slice(None)) -> Array:
        """Some of the features, one a row, at some of the rows of the data."""

    @abstractmethod
    def blocks(self) -> list[slice]:
        """The features, as many at a time as may be held on all the rows."""

    @abstractmethod
    def times(self, vectors: Array) -> Array:
        """``F @ vectors``."""

    @abstractmethod
    def cosines(self, segments: Sequence[slice], m: int) -> Array:
        """Each segment's ``cosine_transform``; shape (n_segments, rank, m)."""

    @abstractmethod
    def centre(self) -> "FeatureRows": ...

    @abstractmethod
    def take(self, order: Array) -> "FeatureRows": ...

    @lazy
    def sums(self) -> Array:
        return self.times(np.ones((self.n, 1)))[:, 0]

    def combine(self, weights: Array) -> Array:
        """``F.T @ diag(signs) @ weights``."""
        weights = weights * self.signs[:, None]
        parts = chunks(self.n, BLOCK / max(len(self), 1))
        return np.vstack([self.rows(at=at).T @ weights for at in parts])

    def entries(self, i: Array, j: Array) -> Array:
        """``K[i, j]`` for two index vectors."""
        values = np.empty(len(i))
        for part in chunks(len(i), BLOCK / max(len(self), 1)):
            products = self.rows(at=i[part]) * self.rows(at=j[part])
            values[part] = self.signs @ products
        return values


@dataclass(frozen=True, eq=False)
class Features(FeatureRows):
    """Held in memory. Feature k is ``left[i[k]] * right[j[k]] - offsets[k]``, or just
    ``left[k]`` where there is no ``right``.
    """

    left: Array
    eigenvalues: Array
    signs: Array
    right: Array | None = None
    pairs: Array | None = None
    offsets: Array | None = None

    @staticmethod
    def as_they_are(rows: Array) -> "Features":
        """A Cholesky factor, whose rows already fall roughly in norm."""
        return Features(rows, np.einsum("ij,ij->i", rows, rows), np.ones(len(rows)))

    @staticmethod
    def of(rows: Array, signs: Array | None = None) -> "Features":
        eigenvalues = sums_of_squares(rows)
        signs = np.ones(len(rows)) if signs is None else signs
        if (np.diff(eigenvalues) > 0).any():
            order = np.argsort(-eigenvalues, kind="stable")
            rows, eigenvalues, signs = rows[order], eigenvalues[order], signs[order]
        return Features(rows, eigenvalues, signs)

    @property
    def n(self) -> int:
        return self.left.shape[1]

    def rows(self, which: slice = slice(None), at: Index = slice(None)) -> Array:
        if self.right is None or self.pairs is None:
            return self.left[which, at]
        rows = self.left[:, at][self.pairs[0, which]]
        rows *= self.right[:, at][self.pairs[1, which]]
        if self.offsets is not None:
            rows -= self.offsets[which, None]
        return rows

    def blocks(self) -> list[slice]:
        return chunks(len(self), BLOCK / self.n)

    def times(self, vectors: Array) -> Array:
        if self.right is None:
            return self.left @ vectors
        total = np.zeros((len(self), vectors.shape[1]))
        for at in chunks(self.n, max(128, 2**15 / max(len(self), 1))):
            total += self.rows(at=at) @ vectors[at]
        return total

    def cosines(self, segments: Sequence[slice], m: int) -> Array:
        blocks = map_batches(
            _transform, self.blocks(), self, segments, m, label="cosines"
        )
        return np.concatenate([np.zeros((len(segments), 0, m)), *blocks], axis=1)

    @lazy
    def sums(self) -> Array:  # type: ignore[override]
        if self.right is None or self.pairs is None:
            return self.left.sum(axis=1)
        sums = (self.left @ self.right.T)[self.pairs[0], self.pairs[1]]
        return sums if self.offsets is None else sums - self.n * self.offsets

    def centre(self) -> "Features":
        means = self.sums / self.n
        if self.right is not None:
            offsets = means if self.offsets is None else self.offsets + means
            return replace(self, offsets=offsets)  # The norms stay upper bounds.
        rows = self.left - means[:, None]
        if (self.signs < 0).any():
            return Features.of(rows, self.signs)
        return principal_axes(rows, noise=1e-26 * self.eigenvalues.sum())

    def take(self, order: Array) -> "Features":
        right = None if self.right is None else self.right.take(order, axis=1)
        return replace(self, left=self.left.take(order, axis=1), right=right)

    def __mul__(self, other: "Features") -> "Features":
        left, right = self.rows(), other.rows()
        eigenvalues = np.square(left) @ np.square(right).T
        i, j = pairs = heaviest_pairs(eigenvalues)
        return Features(
            left, eigenvalues[i, j], self.signs[i] * other.signs[j], right, pairs
        )

    def extend(self, rows: Array, signs: Array) -> "Features":
        """These features and some more."""
        signs = np.concatenate([self.signs, signs])
        if self.right is None or self.pairs is None:
            return Features.of(np.vstack([self.left, rows]), signs)
        eigenvalues = np.concatenate([self.eigenvalues, sums_of_squares(rows)])
        order = np.argsort(-eigenvalues, kind="stable")
        new = np.array(
            [(len(self.left) + k, len(self.right)) for k in range(len(rows))]
        ).T
        offsets = np.zeros(len(eigenvalues))
        offsets[: len(self)] = 0 if self.offsets is None else self.offsets
        return Features(
            np.vstack([self.left, rows]),
            eigenvalues[order],
            signs[order],
            np.vstack([self.right, np.ones(self.n)]),
            np.hstack([self.pairs, new])[:, order],
            offsets[order],
        )


def _transform(
    block: slice, features: Features, segments: Sequence[slice], m: int
) -> Array:
    rows = features.rows(block)
    return np.array([cosine_transform(rows[:, segment], m) for segment in segments])


def principal_axes(rows: Array, noise: float = 0.0) -> Features:
    """The same Gram from orthogonal features U' F, where F F' = U L U'.

    It overwrites ``rows``, of shape (rank, n). Eigenvalues up to ``noise`` are dropped.
    """
    eigenvalues, axes = np.linalg.eigh(rows @ rows.T)
    rank = np.count_nonzero(
        eigenvalues > max(noise, 1e-15 * eigenvalues.max(initial=0))
    )
    axes = np.ascontiguousarray(axes[:, ::-1][:, :rank].T)
    for at in chunks(rows.shape[1], 2**16 / max(len(rows), 1)):
        rows[:rank, at] = axes @ rows[:, at]
    return Features(rows[:rank], eigenvalues[::-1][:rank], np.ones(rank))


# The values made in one call: overhead against the cache.
_PIECE = 2**18


@dataclass(frozen=True, eq=False)
class StreamedFeatures(FeatureRows):
    """Features that are too many to hold: at some rows they are ``mixing @ read(rows) -
    offsets``.

    A sum over the rows is taken before the mixing, which then costs nothing. The
    eigenvalues are estimates.
    """

    #: It is sent to workers, so it must pickle.
    read: Callable[[Index], Array]
    n_rows: int
    eigenvalues: Array
    signs: Array
    mixing: Array | None = None
    offsets: Array | None = None

    @property
    def n(self) -> int:
        return self.n_rows

    def rows(self, which: slice = slice(None), at: Index = slice(None)) -> Array:
        pieces = self._pieces(at)
        rows = np.empty((len(self.eigenvalues[which]), pieces[-1][0].stop))
        for part, piece in pieces:
            raw = self.read(piece)
            made = raw[which] if self.mixing is None else self.mixing[which] @ raw
            rows[:, part] = made
        if self.offsets is not None:
            rows -= self.offsets[which, None]
        return rows

    def blocks(self) -> list[slice]:
        # Work on a block holds about four arrays of its size.
        return chunks(len(self), memory_budget() / (4 * 8 * self.n))

    def times(self, vectors: Array) -> Array:
        parts = chunks(self.n, 16 * self._height)
        raw = sum_batches(_raw_times, parts, self, vectors, label="features")
        return self._mixed(raw, vectors.sum(axis=0))

    def cosines(self, segments: Sequence[slice], m: int) -> Array:
        each = map_batches(_streamed_cosines, segments, self, m, label="cosines")
        return np.array(list(each))

    def centre(self) -> "StreamedFeatures":
        means = self.sums / self.n
        return replace(
            self, offsets=means + (0 if self.offsets is None else self.offsets)
        )

    def take(self, order: Array) -> "StreamedFeatures":
        """Where ``order`` is -1, the features are 0."""
        read = partial(_read_in_order, self, order)
        return StreamedFeatures(read, len(order), self.eigenvalues, self.signs)

    def leading(self, count: int) -> "StreamedFeatures":
        """The first few of these features."""
        assert self.mixing is not None
        offsets = None if self.offsets is None else self.offsets[:count]
        eigenvalues = self.eigenvalues[:count]
        signs = self.signs[:count]
        mixing = self.mixing[:count]
        return StreamedFeatures(self.read, self.n, eigenvalues, signs, mixing, offsets)

    @property
    def _height(self) -> int:
        width = len(self) if self.mixing is None else self.mixing.shape[1]
        return max(_PIECE // max(width, 1), 64)

    def _pieces(self, at: Index) -> list[tuple[slice, Index]]:
        """The rows in pieces: each one's place among them, and its rows."""
        if not isinstance(at, slice):
            return [(part, at[part]) for part in chunks(len(at), self._height)]
        start, stop, _ = at.indices(self.n)
        return [
            (slice(piece.start - start, piece.stop - start), piece)
            for piece in chunks(stop, self._height, start)
        ]

    def _raw_times(self, at: slice, vectors: Array) -> Array:
        return np.sum(
            [self.read(piece) @ vectors[part] for part, piece in self._pieces(at)],
            axis=0,
        )

    def _mixed(self, raw: Array, totals: Array) -> Array:
        """From sums of what ``read`` gives to those of the features. ``totals`` are
        the same sums of a constant 1.
        """
        sums = raw if self.mixing is None else self.mixing @ raw
        return sums if self.offsets is None else sums - np.outer(self.offsets, totals)


def streamed_product(a: FeatureRows, b: FeatureRows) -> StreamedFeatures:
    """The features of the entrywise product of two Grams."""
    eigenvalues = np.outer(a.eigenvalues, b.eigenvalues) / a.n
    i, j = heaviest_pairs(eigenvalues)
    read = partial(_read_pairs, a, b, i, j)
    return StreamedFeatures(read, a.n, eigenvalues[i, j], a.signs[i] * b.signs[j])


def _read_pairs(a: FeatureRows, b: FeatureRows, i: Array, j: Array, at: Index) -> Array:
    products = a.rows(at=at)[i]
    products *= b.rows(at=at)[j]
    return products


def _read_in_order(features: FeatureRows, order: Array, at: Index) -> Array:
    return features.rows(at=order[at].clip(0)) * (order[at] >= 0)


def _raw_times(at: slice, features: StreamedFeatures, vectors: Array) -> Array:
    return features._raw_times(at, vectors[at])


def _streamed_cosines(segment: slice, features: StreamedFeatures, m: int) -> Array:
    raw = cosine_transform_by(features._raw_times, segment, m)
    return features._mixed(raw, (segment.stop - segment.start) * np.eye(m)[0])
