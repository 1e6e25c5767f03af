"""The Grams of many columns, each scaled to norm 1, to be multiplied with any other."""

from collections.abc import Sequence

import numpy as np

from .._kernels import Kernel, single_column
from .._runtime import Array, spans
from ._base import Dense, Gram, Streamed
from ._choose import gram_from_features, make_gram
from ._columns import ColumnGrams
from ._factored import has_only_features
from ._features import BLOCK
from ._pairs import inner, squared_norm
from ._picked import with_empty_rows


class NormalisedGrams:
    """Centred Grams on some of n rows, and 0 on the others. A constant's stays 0.

    Most are held as a few features in single precision. Any other is evaluated anew
    for each product, so the memory stays linear in n.
    """

    def __init__(self, kernels: Sequence[Kernel], present: Array) -> None:
        self.count, n = len(kernels), len(present)
        self._rows, self._owners = np.empty((0, n), "f4"), np.empty(0, np.intp)
        self._norms = np.zeros(self.count)
        points = {j: single_column(kernel) for j, kernel in enumerate(kernels)}
        batched = np.array([j for j in points if points[j] is not None], np.intp)
        if len(batched):
            grams = ColumnGrams(np.array([points[j] for j in batched]), coarse=True)
            rows, owners = grams.features
            kept = grams.complete[owners]
            self._rows = np.zeros((np.count_nonzero(kept), n), "f4")
            self._rows[:, present] = rows[kept]
            self._owners, self._norms[batched] = batched[owners[kept]], grams.norms
            batched = batched[grams.complete]
        self._others = {}
        for j in set(points) - set(batched.tolist()):
            gram = _lean_gram(kernels[j])
            self._norms[j] = max(squared_norm(gram), 0) ** 0.5
            self._others[j] = with_empty_rows(gram, present)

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
        for row, other, squares in zip(sums, others, self._quadratics(others)):
            row += np.bincount(self._owners, squares, self.count)
            for j, gram in self._others.items():
                row[j] = inner(gram, other)
        return sums / np.where(self.are_usable, self._norms, 1)

    def _quadratics(self, others: Sequence[Gram]) -> list[Array]:
        """``f @ other @ f`` for each feature f. The thin Grams share one pass."""
        thin = {
            k: gram.features for k, gram in enumerate(others) if has_only_features(gram)
        }
        results = {}
        if thin:
            stacked = np.vstack([own.rows() for own in thin.values()], dtype="f4")
            squares = np.square(stacked @ self._rows.T, dtype=float)
            ends = np.cumsum([len(own) for own in thin.values()])
            for (k, own), part in zip(thin.items(), np.split(squares, ends)):
                results[k] = own.signs @ part
        for k in set(range(len(others))) - set(thin):
            results[k] = np.empty(len(self._rows))
            for at in spans(len(self._rows), 4 * BLOCK / others[k].n):
                results[k][at] = others[k].quadratic(self._rows[at].astype(float))
        return [results[k] for k in range(len(others))]


def _lean_gram(kernel: Kernel) -> Gram:
    """The centred Gram in any form but the dense one."""
    gram = make_gram(kernel)
    return (Streamed(kernel, keep=False) if isinstance(gram, Dense) else gram).centre()
