"""Ridge regression within strata, cross-validated for every penalty at once."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._data.variable import Variable
from .._features.gram import BLOCK
from .._utils.arrays import Array, chunks, lazy, renumbered
from .basis import Basis

#: A column of numbers splits the strata further if they keep so many rows on average.
#: It may hold codes, in which no mean is smooth. Each stratum costs one row.
ROWS_PER_STRATUM = 5
#: The penalties that are tried, for each row: from no smoothing to nearly all.
RIDGE_PENALTIES = np.geomspace(1e-7, 10, 13)
#: A polynomial fit takes so many times less than the penalty that predicts best, which
#: would shrink the few terms that matter and leave the same bias in x and in y.
UNDERSMOOTHING = 100.0


class Strata:
    """The sets of rows that share their labels, each of which gets its own mean.
    ``codes`` numbers each row's stratum from 0 on.
    """

    def __init__(self, codes: Array) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)

    def __len__(self) -> int:
        return len(self.sizes)

    @lazy
    def _averaging(self) -> sparse.csc_matrix:
        n = len(self.codes)
        entries = 1 / self.sizes[self.codes], self.codes, np.arange(n + 1)
        return sparse.csc_matrix(entries, shape=(len(self), n))

    def part_of_means(self, rows: Array | slice, values: Array) -> Array:
        """What ``values``, at these rows, add to each stratum's mean."""
        if len(self) == 1:
            return values.sum(axis=0, keepdims=True) / len(self.codes)
        return np.asarray(self._averaging[:, rows] @ values)

    def centre(self, values: Array) -> Array:
        return values - self.part_of_means(slice(None), values)[self.codes]

    def are_confined_to(self, parts: Array) -> bool:
        """Whether a typical row has most of its stratum in its own part of the rows."""
        pairs = self.codes * (parts.max() + 1) + parts
        _, place, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        return bool(np.mean(counts[place] / self.sizes[self.codes]) > 0.5)

    def positions(self) -> Array:
        """How far each row is through the rows of its stratum, from 0 to under 1."""
        order = np.argsort(self.codes, kind="stable")
        starts = self.sizes.cumsum() - self.sizes
        return (np.argsort(order) - starts[self.codes]) / self.sizes[self.codes]

    @property
    def inflation(self) -> float:
        """sum_g (n_g - 1) / sum_g ((n_g - 1)^2 / n_g): the variance of a sum of
        products of two variables that were centred in the strata, over what its terms
        show.
        """
        free = self.sizes - 1
        return float(free.sum() / (free * free / self.sizes).sum()) if free.any() else 1


def strata_of(z: Variable) -> tuple[Strata, Array]:
    """The strata, and for each column of z whether it is constant within them."""
    is_inside = z.is_label | ~z.varies
    codes, most = z.codes(is_inside), len(z) / ROWS_PER_STRATUM
    counts = {j: len(np.unique(z.values[:, j])) for j in np.flatnonzero(~is_inside)}
    for j in sorted(counts, key=lambda j: counts[j]):
        if counts[j] > max(most, codes.max() + 1):
            break
        of_column = renumbered(z.values[:, j])
        finer = renumbered(codes * counts[j] + of_column)
        if finer.max() + 1 <= max(most, codes.max() + 1):
            codes, is_inside[j] = finer, True
    return Strata(codes), is_inside


class Ridge:
    """beta = (Phi' Phi + n lambda I)^(-1) Phi' y, for the features Phi of one basis.

    All that depends on the given columns alone is done once, here: Phi' Phi is
    diagonalised with and without each fold, so that each penalty costs one division.
    Functions and targets are centred in each stratum, so those means have no penalty.
    Unless the functions are ``held``, they are evaluated again for each pass.
    """

    def __init__(self, basis: Basis, strata: Strata, folds: Array, held: bool) -> None:
        self._basis, self._strata, self._n = basis, strata, len(folds)
        self._n_folds, width = int(folds.max()) + 1, len(basis.mixing)
        self._blocks = [
            (fold, rows[part])
            for fold in range(self._n_folds)
            for rows in [np.flatnonzero(folds == fold)]
            for part in chunks(len(rows), BLOCK / width)
        ]
        self._held = [basis.values(rows) for _, rows in self._blocks] if held else None
        self._means = sum(strata.part_of_means(r, v) for _, r, v in self._uncentred())
        for _, rows, values in self._uncentred() if held else ():
            values -= self._means_at(rows)

        squares = np.zeros((self._n_folds, width, width))
        for fold, _, values in self._centred():
            squares[fold] += values.T @ values
        mixing = basis.mixing
        eigenvalues, axes = np.linalg.eigh(mixing.T @ squares.sum(axis=0) @ mixing)
        # Any penalty would shrink the others to nothing.
        kept = eigenvalues > RIDGE_PENALTIES[0] * self._n
        self._eigenvalues, axes = eigenvalues[kept], axes[:, kept]
        self._mixing = mixing @ axes

        # Without a fold the features have other axes, on which each penalty is again
        # one division.
        squares = self._mixing.T @ squares @ self._mixing
        rest, self._fold_axes = np.linalg.eigh(np.diag(self._eigenvalues) - squares)
        whole = (_transposed(self._fold_axes) * self._eigenvalues) @ self._fold_axes
        self._fold_squares = whole - rest[..., None] * np.eye(len(self._eigenvalues))
        self._fold_shrinkage = 1 / (rest.clip(0)[..., None] + self._n * RIDGE_PENALTIES)

    def moments(self, targets: Array) -> Array:
        """Phi' y within each fold, for centred targets of shape (n, n_targets); shape
        (n_folds, n_features, n_targets).
        """
        sums = np.zeros((self._n_folds, len(self._mixing), targets.shape[1]))
        for fold, rows, values in self._centred():
            sums[fold] += values.T @ targets[rows]
        return self._mixing.T @ sums

    def gains(self, moments: Array, *, is_rough: bool = False) -> Array:
        """How much the held-out squared error falls, 2 beta' Phi_f' y_f - |Phi_f
        beta|^2, summed over the folds f; shape (n_penalties, n_targets).

        If it ``is_rough``, that is in single precision, and every second penalty is
        passed over with -inf.
        """
        dtype, step = (np.float32, 2) if is_rough else (np.float64, 1)
        to_fold = _transposed(self._fold_axes)
        held_out, rest = to_fold @ moments, to_fold @ (moments.sum(axis=0) - moments)
        held_out, rest = held_out.astype(dtype), rest.astype(dtype)
        shrinkage: Array = self._fold_shrinkage[..., ::step].astype(dtype, copy=False)
        squares: Array = self._fold_squares.astype(dtype, copy=False)
        gains = np.full((len(RIDGE_PENALTIES), moments.shape[2]), -np.inf)
        gains[::step] = 0
        for fold, own in enumerate(squares):
            # Shape (n_penalties, n_features, n_targets).
            weights = shrinkage[fold].T[:, :, None] * rest[fold]
            errors = own @ weights
            errors -= 2 * held_out[fold]
            gains[::step] -= np.einsum("prt,prt->pt", weights, errors)
        return gains

    def in_sample(self, moments: Array) -> tuple[Array, Array]:
        """Under each penalty as ``fit`` applies it: how much the squared error falls on
        the rows that were fitted, of shape (n_penalties, n_targets); and the degrees of
        freedom.
        """
        shrinkage = self._shrinkage(RIDGE_PENALTIES)
        kept = self._eigenvalues[:, None] * shrinkage
        falls = (shrinkage * (2 - kept)).T @ np.square(moments.sum(axis=0))
        return falls, kept.sum(axis=0)

    def _shrinkage(self, penalties: Array) -> Array:
        """1 / (l_j + n lambda); shape (n_features, len(penalties))."""
        if not self._basis.is_radial:
            penalties = penalties / UNDERSMOOTHING
        return np.asarray(1 / (self._eigenvalues[:, None] + self._n * penalties))

    def fit(self, moments: Array, penalties: Array) -> tuple[Array, Array]:
        """Each target's fitted values under its penalty, of shape (n, n_targets); and
        its degrees of freedom, sum_j l_j / (l_j + n lambda) over the eigenvalues l of
        Phi' Phi. With no radial part, lambda is the penalty / UNDERSMOOTHING.
        """
        shrinkage = self._shrinkage(penalties)
        weights = self._mixing @ (shrinkage * moments.sum(axis=0))
        fitted = np.empty((self._n, len(penalties)))
        for _, rows, values in self._centred():
            fitted[rows] = values @ weights
        return fitted, self._eigenvalues @ shrinkage

    def _means_at(self, rows: Array) -> Array:
        means = np.asarray(self._means)
        return means if len(means) == 1 else means[self._strata.codes[rows]]

    def _uncentred(self) -> Iterator[tuple[int, Array, Array]]:
        for i, (fold, rows) in enumerate(self._blocks):
            yield fold, rows, self._held[i] if self._held else self._basis.values(rows)

    def _centred(self) -> Iterator[tuple[int, Array, Array]]:
        for fold, rows, values in self._uncentred():
            yield fold, rows, values if self._held else values - self._means_at(rows)


def _transposed(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)
