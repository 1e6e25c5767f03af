"""Sets of functions of the given columns, on each of which a regression is tried."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._grams import pivots_and_inverse
from .._kernels import gaussian_between, median_distance, row_keys, spread_rows
from .._runtime import Array
from ._scores import normal_scores, standardise, uniform_scores

# The bias of a regression must shrink faster than the noise, so the landmarks grow with
# the root of the rows. More leaves less bias, in time that is cubic in them
# (benchmarks/conditional.py level and speed).
_LANDMARKS_A_ROOT, _MOST_LANDMARKS = 4.5, 800
# Straight lines are scaled up by this much, so that the penalty spares them.
_LINEAR_WEIGHT = 3.0
# Landmarks on a line lie this many bandwidths apart, which leaves no ripple.
_SPACING = 0.7
# A bump is kept if this share of it is new. No penalty is small enough to use the rest.
_LEAST_NEW = 1e-6
# That is every product of two among 24 columns.
_MOST_PRODUCTS = 300
# Standardised columns nearly agree if some direction has less variance than this.
_THIN = 0.1


@dataclass(frozen=True, eq=False)
class Bumps:
    """Gaussian bumps around landmarks; both are in units of the bandwidth."""

    points: Array
    landmarks: Array


class Basis:
    """Straight lines, and some sets of bumps."""

    def __init__(self, linear: Array, parts: Sequence[Bumps] = ()) -> None:
        thinned = [_thinned(part) for part in parts]
        self._linear, self._parts = linear, [part for part, _ in thinned]
        self.has_bumps = bool(parts)
        roots = [root for _, root in thinned]
        #: ``values @ mixing`` are features whose ridge penalty is that of the kernel.
        self.mixing = block_diag(_LINEAR_WEIGHT * np.eye(linear.shape[1]), *roots)

    def values(self, rows: Array) -> Array:
        """Each function, one a column, at these rows."""
        bumps = [gaussian_between(p.points[rows], p.landmarks) for p in self._parts]
        return np.hstack([self._linear[rows], *bumps])


def _thinned(bumps: Bumps) -> tuple[Bumps, Array]:
    """The bumps that the others do not nearly add up to, and the inverse Cholesky
    factor of the kernel among their landmarks.
    """
    matrix = gaussian_between(bumps.landmarks, bumps.landmarks)
    kept, root = pivots_and_inverse(matrix, _LEAST_NEW)
    return Bumps(bumps.points, bumps.landmarks[kept]), root


def bases_for(linear: Array, points: Array) -> list[Basis]:
    """From smooth to flexible.

    ``linear`` holds the normal scores of the numbers, then their standardised values.
    ``points`` holds the same scores, then some columns that stand for labels.
    """
    count = min(int(_LANDMARKS_A_ROOT * len(points) ** 0.5), _MOST_LANDMARKS)
    values = linear[:, linear.shape[1] // 2 :]
    if points.shape[1] == 1:
        sets = [[_along(points, 1.0)], [_along(points, 1 / 3)]]
        # Ranks spread evenly, so that one fine grid suits them all. Seasons need that.
        sets.append([_along(uniform_scores(points), 2 / (_SPACING * count))])
    else:
        sets = _sets_in_space(points, values, count)
    bases = [Basis(linear), *(Basis(linear, parts) for parts in sets)]
    # Among many columns, bumps are too few to make even one product of two.
    i, j = np.triu_indices(values.shape[1])
    if 1 < len(i) <= min(3 * count, _MOST_PRODUCTS):
        products = standardise(values[:, i] * values[:, j])
        bases.insert(1, Basis(np.hstack([linear, products])))
    return bases


def _sets_in_space(points: Array, values: Array, count: int) -> list[list[Bumps]]:
    sigma, chosen = _typical_distance(points), _spread(points, count)
    sets = [[_around(points, chosen, scale * sigma)] for scale in (1.0, 0.4)]
    if 6 * values.shape[1] <= count:  # Sums of a curve in each column.
        each = [_along(points[:, [j]], 0.7) for j in range(values.shape[1])]
        sets.append([_around(points, _spread(points, count // 2), 1.5 * sigma), *each])
    # Where columns nearly agree, as the lags of one series do, a mean may turn on
    # their small difference.
    variances, axes = np.linalg.eigh(values.T @ values / len(values))
    is_real = variances > 1e-12
    if variances[is_real].min(initial=1) < _THIN:
        spread_out = normal_scores(values @ axes[:, is_real])
        sigma, chosen = _typical_distance(spread_out), _spread(spread_out, count)
        sets.append([_around(spread_out, chosen, 0.7 * sigma)])
    return sets


def _typical_distance(points: Array) -> float:
    return median_distance(points[_spread(points, 200)], "euclidean")


def _spread(points: Array, count: int) -> Array:
    return spread_rows(row_keys(points), count)


def _around(points: Array, chosen: Array, sigma: float) -> Bumps:
    return Bumps(points / sigma, points[chosen] / sigma)


def _along(column: Array, sigma: float) -> Bumps:
    """Evenly spaced bumps over the range of one column."""
    low, high = column.min() / sigma, column.max() / sigma
    # A rare value of a tied column lies far out, and must not stretch the grid.
    if column.std() > 0.9:
        low, high = max(low, -5 / sigma), min(high, 5 / sigma)
    grid = np.linspace(low, high, int((high - low) / _SPACING) + 2)
    return Bumps(column / sigma, grid[:, None])
