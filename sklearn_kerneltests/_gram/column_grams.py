"""The Grams of a selector: that of its target, and those of many single columns."""

from collections.abc import Sequence

import numpy as np

from .._kernels.functions import Kernel
from .._kernels.ranks import RankKernel
from .._utils.arrays import Array, chunks
from .base import Dense, Gram, Streamed
from .cholesky import factorise
from .choose_form import make_gram
from .factored import (
    features_of,
    gram_from_features,
    with_empty_rows,
)
from .feature_maps import BLOCK
from .inner_products import inner, norm_of
from .rank_products import MOST_FEATURES, can_share_products

# Selectors need only a few digits, so a factor may leave out this part of the trace.
_TOLERANCE = 1e-6


def loose_gram(kernel: Kernel) -> Gram:
    """The centred Gram, as a few features if it has such a form."""
    rows = None
    if kernel.is_factorable and not isinstance(kernel, RankKernel):
        rows = factorise(kernel, MOST_FEATURES, _TOLERANCE)
    return (make_gram(kernel) if rows is None else gram_from_features(rows)).centre()


class TargetGram:
    """The centred Gram of y, made once for all the columns."""

    def __init__(self, gram: Gram) -> None:
        self.gram, self.norm, self.diagonal = gram, norm_of(gram), gram.diagonal()


class NormalisedGrams:
    """Centred Grams on some of n rows, and 0 on the others. A constant's stays 0.

    Most are held as a few features in single precision. Any other is evaluated anew
    for each product, so the memory stays linear in n.
    """

    def __init__(self, kernels: Sequence[Kernel], present: Array) -> None:
        self.count, self._norms = len(kernels), np.zeros(len(kernels))
        held, self._others = {}, {}
        for j, kernel in enumerate(kernels):
            gram = loose_gram(kernel)
            if isinstance(gram, Dense):
                gram = Streamed(kernel, keep=False).centre()
            self._norms[j] = norm_of(gram)
            if can_share_products(gram):
                # At norm 1, any kernel's features are within single precision.
                held[j] = features_of(gram) / (self._norms[j] or 1) ** 0.5
                self._norms[j] = self._norms[j] > 0
            else:
                self._others[j] = with_empty_rows(gram, present)
        self._owners = np.array([j for j in held for _ in held[j]], dtype=int)
        self._rows = np.zeros((len(self._owners), len(present)), "f4")
        if held:
            self._rows[:, present] = np.vstack(list(held.values()))

    def gram(self, column: int) -> tuple[Gram, float]:
        """One column's Gram, and the norm to divide it by."""
        rows = self._rows[self._owners == column].astype(float)
        gram = self._others.get(column) or gram_from_features(rows)
        return gram, float(self._norms[column])

    @property
    def are_usable(self) -> Array:
        return self._norms > 0

    def inner(self, others: Sequence[Gram]) -> Array:
        """``(K * other).sum()`` for each K of norm 1, with a row for each other."""
        sums = np.zeros((len(others), self.count))
        for row, other in zip(sums, others):
            row += np.bincount(self._owners, self._quadratic(other), self.count)
            for j, gram in self._others.items():
                row[j] = inner(gram, other)
        return sums / np.where(self.are_usable, self._norms, 1)

    def _quadratic(self, other: Gram) -> Array:
        """``f @ other @ f`` for each feature f that is held."""
        if can_share_products(other):
            cross = features_of(other).astype("f4") @ self._rows.T
            return np.asarray(np.square(cross, dtype=float).sum(axis=0))
        parts = chunks(len(self._rows), 4 * BLOCK / other.n)
        each = (other.quadratic(self._rows[at].astype(float)) for at in parts)
        return np.concatenate([[], *each])
