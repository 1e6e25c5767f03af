"""Sets of functions of the given columns, on each of which a regression is tried."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri
from scipy.stats import rankdata

from .._data.variable import Variable
from .._features.kernels import gaussian_between
from .._features.low_rank import pivots_and_inverse
from .._features.scales import median_distance, rescaled, spread_sample
from .._utils.arrays import Array

#: The bias must shrink faster than the noise, so the radial basis functions number
#: this multiple of sqrt(n), up to a cap. The time is cubic in them.
CENTRES_PER_ROOT_N, MAX_CENTRES = 4.5, 800
#: On a line their centres lie so many bandwidths apart, which leaves no ripple.
CENTRE_SPACING = 0.7
#: Their bandwidths: along one column, in standard deviations; around several, in median
#: distances; for each curve of an additive fit, and its rest; on collinear columns.
LINE_WIDTHS, SPACE_WIDTHS = (1.0, 1 / 3), (1.0, 0.4)
ADDITIVE_WIDTHS, COLLINEAR_WIDTH = (0.7, 1.5), 0.7
#: Linear terms are scaled up by this much, so that the ridge penalty spares them.
LINEAR_TERM_WEIGHT = 3.0
#: That is every product of two among 24 columns.
MAX_QUADRATIC_TERMS = 300
#: Standardised columns are nearly collinear if some direction has less variance.
COLLINEAR_VARIANCE = 0.1

# A radial basis function is dropped if the others leave less of its squared norm. No
# penalty is small enough to use the rest.
_MIN_RESIDUAL = 1e-6


@dataclass(frozen=True, eq=False)
class RadialBasis:
    """exp(-|x - c|^2 / 2) for each centre c. The points x, of shape (n, d), and the
    centres are in units of the bandwidth.
    """

    points: Array
    centres: Array


class Basis:
    """Linear terms, and some sets of radial basis functions."""

    def __init__(self, linear: Array, parts: Sequence[RadialBasis] = ()) -> None:
        thinned = [_without_redundant(part) for part in parts]
        self.linear, self.parts = linear, [part for part, _ in thinned]
        self.is_radial = bool(parts)
        roots = [root for _, root in thinned]
        #: ``values @ mixing`` are features whose ridge penalty is that of the kernel.
        self.mixing = block_diag(LINEAR_TERM_WEIGHT * np.eye(linear.shape[1]), *roots)

    def values(self, rows: Array) -> Array:
        """Each function at these rows; shape (len(rows), n_functions)."""
        radial = [gaussian_between(p.points[rows], p.centres) for p in self.parts]
        return np.hstack([self.linear[rows], *radial])


def joined_bases(bases: Sequence[Basis]) -> Basis:
    """All of their functions. The longest set of linear terms holds the others."""
    linear = max((basis.linear for basis in bases), key=lambda terms: terms.shape[1])
    return Basis(linear, [part for basis in bases for part in basis.parts])


def _without_redundant(radial: RadialBasis) -> tuple[RadialBasis, Array]:
    """The functions that the others do not nearly add up to, and the inverse Cholesky
    factor of the kernel among their centres.
    """
    matrix = gaussian_between(radial.centres, radial.centres)
    kept, root = pivots_and_inverse(matrix, _MIN_RESIDUAL)
    return RadialBasis(radial.points, radial.centres[kept]), root


def bases_for(linear: Array, points: Array) -> list[Basis]:
    """Candidate bases, from smooth to flexible.

    ``linear``, of shape (n, 2 d), holds the numbers' normal scores and standardised
    values. ``points`` holds the scores, then some columns that stand for labels.
    """
    count = min(int(CENTRES_PER_ROOT_N * len(points) ** 0.5), MAX_CENTRES)
    values = linear[:, linear.shape[1] // 2 :]
    if points.shape[1] == 1:
        sets = [[_along(points, width)] for width in LINE_WIDTHS]
        # Ranks spread evenly, so that one fine grid suits them all. Seasons need that.
        fine = 2 / (CENTRE_SPACING * count)
        sets.append([_along(uniform_scores(points), fine)])
    else:
        sets = _sets_in_space(points, values, count)
    bases = [Basis(linear), *(Basis(linear, parts) for parts in sets)]
    # Among many columns, the radial functions are too few to fit a product of two.
    i, j = np.triu_indices(values.shape[1])
    if 1 < len(i) <= min(3 * count, MAX_QUADRATIC_TERMS):
        products = standardise(values[:, i] * values[:, j])
        bases.insert(1, Basis(np.hstack([linear, products])))
    return bases


def _sets_in_space(points: Array, values: Array, count: int) -> list[list[RadialBasis]]:
    """For several columns: wide and narrow functions of all, and sums over each."""
    sigma, chosen = _typical_distance(points), spread_sample(points, count)
    sets = [[_around(points, chosen, scale * sigma)] for scale in SPACE_WIDTHS]
    if 6 * values.shape[1] <= count:  # Sums of a curve in each column.
        of_curve, of_rest = ADDITIVE_WIDTHS
        each = [_along(points[:, [j]], of_curve) for j in range(values.shape[1])]
        rest = _around(points, spread_sample(points, count // 2), of_rest * sigma)
        sets.append([rest, *each])
    # Where columns nearly agree, as the lags of one series do, a mean may turn on
    # their small difference.
    variances, axes = np.linalg.eigh(values.T @ values / len(values))
    is_real = variances > 1e-12
    if variances[is_real].min(initial=1) < COLLINEAR_VARIANCE:
        decorrelated = normal_scores(values @ axes[:, is_real])
        sigma = COLLINEAR_WIDTH * _typical_distance(decorrelated)
        sets.append([_around(decorrelated, spread_sample(decorrelated, count), sigma)])
    return sets


def _typical_distance(points: Array) -> float:
    return median_distance(points[spread_sample(points, 200)])


def _around(points: Array, chosen: Array, sigma: float) -> RadialBasis:
    return RadialBasis(points / sigma, points[chosen] / sigma)


def _along(column: Array, sigma: float) -> RadialBasis:
    """Evenly spaced centres over the range of one column."""
    low, high = column.min() / sigma, column.max() / sigma
    # A rare value of a tied column lies far out, and must not stretch the grid.
    if column.std() > 0.9:
        low, high = max(low, -5 / sigma), min(high, 5 / sigma)
    grid = np.linspace(low, high, int((high - low) / CENTRE_SPACING) + 2)
    return RadialBasis(column / sigma, grid[:, None])


def standardise(columns: Array) -> Array:
    """Mean 0 and variance 1, at any offset and scale. A constant becomes 0."""
    columns = columns / 2 - columns[0] / 2  # Halves cannot overflow.
    columns /= np.abs(columns).max(axis=0).clip(np.finfo(float).tiny)
    columns -= columns.mean(axis=0)
    spread = np.sqrt(np.square(columns).mean(axis=0))
    return np.asarray(columns / np.where(spread > 0, spread, 1))


def uniform_scores(columns: Array) -> Array:
    """rank / (n + 1) in each column. Ties share the mean of their ranks."""
    ranks = np.empty(columns.shape)
    for j, column in enumerate(columns.T):  # Older SciPy refuses an empty axis.
        order = np.argsort(column)
        if np.diff(
            column[order] / 2
        ).all():  # With no ties, that is all there is to do.
            ranks[order, j] = np.arange(1, len(column) + 1)
        else:
            ranks[:, j] = rankdata(column)
    return ranks / (len(columns) + 1)


def normal_scores(columns: Array) -> Array:
    """Van der Waerden's scores, standardised, so that no tail is heavy."""
    return standardise(ndtri(uniform_scores(columns)))


def label_points(variable: Variable) -> Array:
    """A few columns that stand for the labels, or none if no label varies."""
    labels = np.flatnonzero(variable.varies & variable.is_label).tolist()
    if not labels:
        return np.empty((len(variable), 0))
    return rescaled(variable.select(labels, variable.name)).values
