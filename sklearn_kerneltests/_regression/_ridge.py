"""Ridge regression on one basis, cross-validated for every penalty at once."""

from collections.abc import Iterator

import numpy as np

from .._runtime import Array, spans
from ._bases import Basis
from ._cells import Cells

#: For each row. They run from no smoothing to nearly all of it.
PENALTIES = np.geomspace(1e-7, 10, 13)
# Among many straight lines or products, the penalty that predicts best shrinks the few
# that matter, and leaves the same trace of them on both sides. So the fit takes this
# many times less (benchmarks/conditional.py designs).
_UNDERSMOOTHING = 100.0
# The values of a basis that are made at one time.
_BLOCK = 2**20


class Ridge:
    """All that depends on the given columns alone is done once, here.

    Functions and targets are centred in each cell, so the cells' means have no penalty.
    Unless the functions are ``held``, they are evaluated again for each pass.
    """

    def __init__(self, basis: Basis, cells: Cells, folds: Array, held: bool) -> None:
        self._basis, self._cells, self._n = basis, cells, len(folds)
        self._n_folds, width = int(folds.max()) + 1, len(basis.mixing)
        self._blocks = [
            (fold, rows[part])
            for fold in range(self._n_folds)
            for rows in [np.flatnonzero(folds == fold)]
            for part in spans(len(rows), _BLOCK / width)
        ]
        self._held = [basis.values(rows) for _, rows in self._blocks] if held else None
        self._means = sum(cells.share_of_means(r, v) for _, r, v in self._uncentred())
        for _, rows, values in self._uncentred() if held else ():
            values -= self._means_at(rows)

        squares = np.zeros((self._n_folds, width, width))
        for fold, _, values in self._centred():
            squares[fold] += values.T @ values
        mixing = basis.mixing
        masses, axes = np.linalg.eigh(mixing.T @ squares.sum(axis=0) @ mixing)
        kept = masses > PENALTIES[0] * self._n  # Any penalty would shrink the rest.
        self._masses, axes = masses[kept], axes[:, kept]
        self._mixing = mixing @ axes

        # Without a fold the features have other axes, on which each penalty is again
        # one division.
        squares = self._mixing.T @ squares @ self._mixing
        rest, self._fold_axes = np.linalg.eigh(np.diag(self._masses) - squares)
        whole = (_transposed(self._fold_axes) * self._masses) @ self._fold_axes
        self._fold_squares = whole - rest[..., None] * np.eye(len(self._masses))
        self._fold_shrinkage = 1 / (rest.clip(0)[..., None] + self._n * PENALTIES)

    def moments(self, targets: Array) -> Array:
        """The features' inner products with centred targets, in each fold."""
        sums = np.zeros((self._n_folds, len(self._mixing), targets.shape[1]))
        for fold, rows, values in self._centred():
            sums[fold] += values.T @ targets[rows]
        return self._mixing.T @ sums

    def gains(self, moments: Array) -> Array:
        """By penalty and target, how much the held-out squared error falls."""
        to_fold = _transposed(self._fold_axes)
        held_out, rest = to_fold @ moments, to_fold @ (moments.sum(axis=0) - moments)
        weights = self._fold_shrinkage[..., None] * rest[:, :, None]
        flat = weights.reshape(*weights.shape[:2], len(PENALTIES) * moments.shape[2])
        predicted = (self._fold_squares @ flat).reshape(weights.shape)
        return np.einsum("frpt,frpt->pt", weights, 2 * held_out[:, :, None] - predicted)

    def fit(self, moments: Array, penalties: Array) -> tuple[Array, Array]:
        """Each target's fitted values under its penalty, and degrees of freedom."""
        if not self._basis.has_bumps:
            penalties = penalties / _UNDERSMOOTHING
        shrinkage = 1 / (self._masses[:, None] + self._n * penalties)
        weights = self._mixing @ (shrinkage * moments.sum(axis=0))
        fitted = np.empty((self._n, len(penalties)))
        for _, rows, values in self._centred():
            fitted[rows] = values @ weights
        return fitted, self._masses @ shrinkage

    def _means_at(self, rows: Array) -> Array:
        means = np.asarray(self._means)
        return means if len(means) == 1 else means[self._cells.codes[rows]]

    def _uncentred(self) -> Iterator[tuple[int, Array, Array]]:
        for i, (fold, rows) in enumerate(self._blocks):
            yield fold, rows, self._held[i] if self._held else self._basis.values(rows)

    def _centred(self) -> Iterator[tuple[int, Array, Array]]:
        for fold, rows, values in self._uncentred():
            yield fold, rows, values if self._held else values - self._means_at(rows)


def _transposed(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)
