"""Sums over products of several Grams, as joint cumulants need them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from .._utils.arrays import Array
from .base import Gram, Reordered
from .factored import Factored, has_only_features, tiled
from .feature_maps import Features

Subset = tuple[int, ...]

# Above this rank, products of features cost more than products of matrices.
_MAX_RANK = 64


class Contractions(ABC):
    """K_S is the entrywise product of the Grams in the subset S, all ones if empty.

    Every intermediate result is kept.
    """

    def __init__(self, grams: Sequence[Gram]) -> None:
        self.grams, self.n = grams, grams[0].n
        self._parts: dict[Subset, Array] = {}
        self._sums: dict[Subset, Array] = {}
        self._links: dict[tuple[Subset, Subset], Array] = {}

    def row_sums(self, subset: Subset) -> Array:
        """The row sums of K_S, for two or three variables."""
        if subset not in self._sums:
            self._sums[subset] = self._row_sums(subset)
        return self._sums[subset]

    @abstractmethod
    def cycle(self, a: Subset, b: Subset, c: Subset, d: Subset) -> float:
        """``trace(K_a @ K_b @ K_c @ K_d)``, for subsets of up to two variables."""

    def _part(self, subset: Subset) -> Array:
        if subset not in self._parts:
            self._parts[subset] = self._make_part(subset)
        return self._parts[subset]

    def _link(self, a: Subset, b: Subset) -> Array:
        if a > b:
            return self._link(b, a).T
        if (a, b) not in self._links:
            self._links[a, b] = self._part(a) @ self._part(b).T
        return self._links[a, b]

    @abstractmethod
    def _make_part(self, subset: Subset) -> Array: ...

    @abstractmethod
    def _row_sums(self, subset: Subset) -> Array: ...


class _OnFeatures(Contractions):
    def _make_part(self, subset: Subset) -> Array:
        if not subset:
            return np.ones((1, self.n))
        factors = [
            g.features for i in subset if isinstance(g := self.grams[i], Factored)
        ]
        held = [
            f if isinstance(f, Features) else Features.of(f.rows(), f.signs)
            for f in factors
        ]
        return (held[0] if len(held) == 1 else held[0] * held[1]).rows()

    def _row_sums(self, subset: Subset) -> Array:
        head, last = subset[:-1], subset[-1:]
        mixed = self._link(last, head) @ self._part(head)
        return np.einsum("ij,ij->j", mixed, self._part(last))

    def cycle(self, a: Subset, b: Subset, c: Subset, d: Subset) -> float:
        if len(a) == 2 or len(c) == 2:  # Sum over the long index first.
            a, b, c, d = b, c, d, a
        left = self._link(a, b) @ self._link(b, c)
        return float(np.vdot(left, self._link(a, d) @ self._link(d, c)))


class _OnMatrices(Contractions):
    def _make_part(self, subset: Subset) -> Array:
        if len(subset) > 1:
            return self._part(subset[:-1]) * self._part(subset[-1:])
        gram = tiled(self.grams[subset[0]])
        whole = slice(None)
        return (
            gram.tile(whole, whole)
            if isinstance(gram, Reordered)
            else gram.stored.matrix()
        )

    def _row_sums(self, subset: Subset) -> Array:
        return np.einsum("ij,ij->i", self._part(subset[:-1]), self._part(subset[-1:]))

    def cycle(self, a: Subset, b: Subset, c: Subset, d: Subset) -> float:
        if not (b and c and d):
            return self.cycle(b, c, d, a)
        if not a:
            return float(self.row_sums(b) @ self._part(c) @ self.row_sums(d))
        return float(np.einsum("ij,ij", self._link(a, b), self._link(d, c)))


def contractions(grams: Sequence[Gram]) -> Contractions:
    are_thin = all(
        has_only_features(g) and (g.is_forced or g.rank <= _MAX_RANK) for g in grams
    )
    return _OnFeatures(grams) if are_thin else _OnMatrices(grams)
