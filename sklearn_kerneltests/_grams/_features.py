"""The rows F of a factorisation ``K = F.T @ diag(signs) @ F``.

The features of a product are pairs of its parents' features. There are many, so they
are made a few at a time and never held together.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._runtime import Array, Index, lazy, map_batches, spans
from ._cosines import cosine_transform

#: The share of the trace, and so of a typical statistic, that pruning may drop. Looser
#: computes fewer pairs of features, and costs digits (benchmarks/constants.py times).
PRUNING = 1e-10
# The values in a temporary array: overhead against the cache
# (benchmarks/constants.py times).
BLOCK = 2**20


def squared_norms(rows: Array) -> Array:
    return np.einsum("...j,...j->...", rows, rows)


def pruning_cut(masses: Array) -> float:
    """The largest mass that can go, with all below it, within ``PRUNING``."""
    ordered = np.sort(masses, axis=None)
    if not len(ordered):
        return 0.0
    running = np.cumsum(ordered)
    count = np.searchsorted(running, PRUNING * running[-1], "right")
    return float(ordered[count - 1]) if count else 0.0


def heaviest_pairs(masses: Array) -> Array:
    """The rows and the columns of the masses that pruning keeps, heaviest first."""
    order = np.argsort(-masses, axis=None, kind="stable")
    kept = order[: np.count_nonzero(masses > pruning_cut(masses))]
    return np.array(np.divmod(kept, max(masses.shape[1], 1)))


class FeatureRows(ABC):
    """Features of n rows, in falling order of ``masses``, their squared norms."""

    masses: Array
    signs: Array

    def __len__(self) -> int:
        return len(self.masses)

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
        """For each segment of rows, each feature's projections on m cosines."""

    @abstractmethod
    def centre(self) -> "FeatureRows": ...

    @abstractmethod
    def take(self, order: Array) -> "FeatureRows": ...

    @lazy
    def sums(self) -> Array:
        return self._sums()

    def _sums(self) -> Array:
        return self.times(np.ones((self.n, 1)))[:, 0]

    def combine(self, weights: Array) -> Array:
        """``F.T @ diag(signs) @ weights``."""
        weights = weights * self.signs[:, None]
        parts = spans(self.n, BLOCK / max(len(self), 1))
        return np.vstack([self.rows(at=at).T @ weights for at in parts])

    def entries(self, i: Array, j: Array) -> Array:
        """``K[i, j]`` for two index vectors."""
        values = np.empty(len(i))
        for part in spans(len(i), BLOCK / max(len(self), 1)):
            products = self.rows(at=i[part]) * self.rows(at=j[part])
            values[part] = self.signs @ products
        return values


@dataclass(frozen=True, eq=False)
class Features(FeatureRows):
    """Held in memory. Feature k is ``left[i[k]] * right[j[k]] - offsets[k]``, or just
    ``left[k]`` where there is no ``right``.
    """

    left: Array
    masses: Array
    signs: Array
    right: Array | None = None
    pairs: Array | None = None
    offsets: Array | None = None

    @staticmethod
    def as_they_are(rows: Array) -> "Features":
        """A Cholesky factor, whose rows already fall roughly in mass."""
        return Features(rows, np.einsum("ij,ij->i", rows, rows), np.ones(len(rows)))

    @staticmethod
    def of(rows: Array, signs: Array | None = None) -> "Features":
        masses = squared_norms(rows)
        signs = np.ones(len(rows)) if signs is None else signs
        if (np.diff(masses) > 0).any():
            order = np.argsort(-masses, kind="stable")
            rows, masses, signs = rows[order], masses[order], signs[order]
        return Features(rows, masses, signs)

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
        return spans(len(self), BLOCK / self.n)

    def times(self, vectors: Array) -> Array:
        if self.right is None:
            return self.left @ vectors
        total = np.zeros((len(self), vectors.shape[1]))
        for at in spans(self.n, max(128, 2**15 / max(len(self), 1))):
            total += self.rows(at=at) @ vectors[at]
        return total

    def cosines(self, segments: Sequence[slice], m: int) -> Array:
        blocks = map_batches(
            _transform, self.blocks(), self, segments, m, label="projections"
        )
        return np.concatenate([np.zeros((len(segments), 0, m)), *blocks], axis=1)

    def _sums(self) -> Array:
        if self.right is None or self.pairs is None:
            return self.left.sum(axis=1)
        sums = (self.left @ self.right.T)[self.pairs[0], self.pairs[1]]
        return sums if self.offsets is None else sums - self.n * self.offsets

    def centre(self) -> "Features":
        means = self.sums / self.n
        if self.right is not None:
            offsets = means if self.offsets is None else self.offsets + means
            return replace(self, offsets=offsets)  # The masses stay upper bounds.
        rows = self.left - means[:, None]
        if (self.signs < 0).any():
            return Features.of(rows, self.signs)
        return principal_axes(rows, noise=1e-26 * self.masses.sum())

    def take(self, order: Array) -> "Features":
        right = None if self.right is None else self.right.take(order, axis=1)
        return replace(self, left=self.left.take(order, axis=1), right=right)

    def __mul__(self, other: "Features") -> "Features":
        left, right = self.rows(), other.rows()
        masses = np.square(left) @ np.square(right).T
        i, j = pairs = heaviest_pairs(masses)
        return Features(
            left, masses[i, j], self.signs[i] * other.signs[j], right, pairs
        )

    def extend(self, rows: Array, signs: Array) -> "Features":
        """These features and some more."""
        signs = np.concatenate([self.signs, signs])
        if self.right is None or self.pairs is None:
            return Features.of(np.vstack([self.left, rows]), signs)
        masses = np.concatenate([self.masses, squared_norms(rows)])
        order = np.argsort(-masses, kind="stable")
        new = np.array(
            [(len(self.left) + k, len(self.right)) for k in range(len(rows))]
        ).T
        offsets = np.zeros(len(masses))
        offsets[: len(self)] = 0 if self.offsets is None else self.offsets
        return Features(
            np.vstack([self.left, rows]),
            masses[order],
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
    """The same Gram from orthogonal features, whose masses fall fastest.

    Overwrites ``rows``. Axes whose mass is rounding ``noise`` are dropped.
    """
    masses, axes = np.linalg.eigh(rows @ rows.T)
    rank = np.count_nonzero(masses > max(noise, 1e-15 * masses.max(initial=0)))
    axes = np.ascontiguousarray(axes[:, ::-1][:, :rank].T)
    for at in spans(rows.shape[1], 2**16 / max(len(rows), 1)):
        rows[:rank, at] = axes @ rows[:, at]
    return Features(rows[:rank], masses[::-1][:rank], np.ones(rank))
