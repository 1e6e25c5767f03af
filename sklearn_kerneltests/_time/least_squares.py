"""Weighted least squares on columns and seasons, with a choice of terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._utils.arrays import Array, Index, lazy, slices_of
from .seasons import Season

# On the diagonal of the correlations, so that terms may repeat each other.
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class Terms:
    """What a series is regressed on: ``columns`` of shape (n_columns, n), of which the
    first is constant, and then the harmonics of each season.

    A harmonic is held by phase and not by row, so a week of hours costs no more memory
    than one column.
    """

    columns: Array
    seasons: Sequence[Season] = ()

    @lazy
    def parts(self) -> list[slice]:
        """Where the columns, and each season, lie among the terms."""
        return slices_of([len(self.columns), *(s.n_terms for s in self.seasons)])

    def __len__(self) -> int:
        return self.parts[-1].stop

    def predict(self, coefficients: Array) -> Array:
        fitted = coefficients[: len(self.columns)] @ self.columns
        for season, part in zip(self.seasons, self.parts[1:]):
            fitted += (season.harmonics @ coefficients[part])[season.phases]
        return np.asarray(fitted)

    def take(self, rows: Index) -> "Terms":
        """At some of the rows."""
        seasons = [season.take(rows) for season in self.seasons]
        return Terms(self.columns[:, rows], seasons)

    def waves(self, harmonics: Array) -> Array:
        """Some terms of the seasons, which count from 0; shape (n, len(harmonics))."""
        waves = np.empty((self.columns.shape[1], len(harmonics)))
        for season, part in zip(self.seasons, self.parts[1:]):
            own = harmonics + len(self.columns) - part.start
            is_own = (own >= 0) & (own < season.n_terms)
            waves[:, is_own] = season.harmonics[np.ix_(season.phases, own[is_own])]
        return waves

    def sums(self, values: Array) -> Array:
        """X' v, for the matrix X of all the terms."""
        of_seasons = (season.sums(values) for season in self.seasons)
        return np.concatenate([self.columns @ values, *of_seasons])

    def squares(self, weights: Array) -> Array:
        """X' W X."""
        weighted, (own, *parts) = self.columns * weights, self.parts
        if not parts:
            return np.asarray(weighted @ self.columns.T)
        squares = np.empty((len(self), len(self)))
        squares[own, own] = weighted @ self.columns.T
        for k, (season, part) in enumerate(zip(self.seasons, parts)):
            squares[own, part] = [season.sums(column) for column in weighted]
            squares[part, own] = squares[own, part].T
            at_phase = np.bincount(season.phases, weights, len(season.harmonics))
            squares[part, part] = (season.harmonics.T * at_phase) @ season.harmonics
            for other, of_other in zip(self.seasons[:k], parts):
                shape = len(season.harmonics), len(other.harmonics)
                meet = sparse.coo_matrix(
                    (weights, (season.phases, other.phases)), shape
                )
                squares[part, of_other] = season.harmonics.T @ (meet @ other.harmonics)
                squares[of_other, part] = squares[part, of_other].T
        return squares


class LeastSquares:
    """The normal equations of ``target`` on the terms. Rows of weight 0 are left out,
    but must hold finite values.
    """

    def __init__(self, terms: Terms, target: Array, weights: Array) -> None:
        self.terms, self.target, self.weights = terms, target, weights
        self.n_rows = int(np.count_nonzero(weights))
        squares, weighted = terms.squares(weights), weights * target
        self._scales = 1 / np.sqrt(squares.diagonal() + 1e-9 * squares[0, 0])
        self._squares = squares * self._scales * self._scales[:, None]
        self._squares.flat[:: len(squares) + 1] += _RIDGE
        self._sums = terms.sums(weighted) * self._scales
        self._total = float(weighted @ target)
        #: The positions of all the terms.
        self.all = np.arange(len(squares))
        self._factors: dict[bytes, Array] = {}

    def inverse(self, kept: Array) -> Array:
        """(X' W X)^(-1) for the terms at those positions."""
        scales = self._scales[kept]
        return self._inverse(kept) * np.outer(scales, scales)

    def coefficients(self, kept: Array) -> Array:
        """One for every term, and 0 for those that are not kept."""
        coefficients = np.zeros(len(self.all))
        coefficients[kept] = self._solve(kept) * self._scales[kept]
        return coefficients

    def residuals(self, kept: Array) -> Array:
        return self.target - self.terms.predict(self.coefficients(kept))

    def error(self, kept: Array) -> float:
        """The weighted sum of the squared residuals."""
        explained = self._solve(kept) @ self._sums[kept]
        return float(max(self._total - explained, _RIDGE * self._total, 1e-300))

    def gains(self, kept: Array) -> Array:
        """The squared t-ratio of each of those terms, beside the others."""
        inverse = self._inverse(kept)
        gains = np.square(inverse @ self._sums[kept]) / inverse.diagonal()
        return np.asarray(gains / self._variance)

    def harmonic_gains(self, kept: Array, part: slice) -> Array:
        """The same for the season at that place, with each cosine and sine together."""
        gains = self.gains(kept)[(part.start <= kept) & (kept < part.stop)]
        return np.asarray(np.add.reduceat(gains, np.arange(0, len(gains), 2)))

    def criterion(self, kept: Array, penalties: Array) -> float:
        """Lower is better. Penalties of log(n) make it Schwarz's."""
        return float(self.error(kept) / self._variance + penalties[kept].sum())

    def select(self, penalties: Array, among: Array | None = None) -> Array:
        """The positions of the terms that backward elimination keeps. A term goes if
        its squared t-ratio is below its penalty.

        Harmonics are nearly orthogonal, so the weak ones all go in the first step.
        """
        kept = self.all if among is None else among
        if self.terms.seasons:
            is_column = kept < len(self.terms.columns)
            kept = kept[is_column | (self.gains(kept) > penalties[kept])]
        inverse, costs = self._inverse(kept), penalties * self._variance
        coefficients, costs = inverse @ self._sums[kept], costs[kept]
        is_out = np.zeros(len(kept))
        for _ in kept[1:]:
            # A term that is out has 0 / 1 - 0 here, and so is not taken again.
            worth = np.square(coefficients) / (inverse.diagonal() + is_out) - costs
            weakest = worth.argmin()
            if worth[weakest] >= 0:
                break
            along = inverse[weakest] / inverse[weakest, weakest]
            coefficients = coefficients - along * coefficients[weakest]
            inverse = inverse - along[:, None] * inverse[weakest]
            is_out[weakest], costs[weakest] = 1, 0
        return np.asarray(kept[is_out == 0])

    @lazy
    def _variance(self) -> float:
        """Of the noise, by the fit of all the terms."""
        return self.error(self.all) / max(self.n_rows - len(self.all), 1)

    def _factor(self, kept: Array) -> Array:
        """Cholesky's. Most are asked for several times."""
        if (key := kept.tobytes()) not in self._factors:
            squares = self._squares.take(kept, axis=0).take(kept, axis=1)
            self._factors[key] = lapack.dpotrf(squares)[0]
        return self._factors[key]

    def _solve(self, kept: Array) -> Array:
        return np.asarray(lapack.dpotrs(self._factor(kept), self._sums[kept])[0])

    def _inverse(self, kept: Array) -> Array:
        root = lapack.dtrtri(self._factor(kept))[0]
        return np.asarray(root @ root.T)
