"""The regression on the given columns z, ready for any number of targets.

It has a free mean for each stratum of z's labels, plus a ridge regression on one of
several bases: lines, products of two columns, and Gaussian radial basis functions of a
few widths. Each target takes the basis and the penalty that best predict held-out
blocks of rows. All that depends on z alone is computed once.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.spatial import KDTree
from scipy.special import ndtri
from scipy.stats import rankdata

from .._data.variable import Variable
from .._features.kernels import gaussian_between
from .._features.low_rank import pivots_and_inverse
from .._features.scales import median_distance, rescaled, spread_sample
from .._utils.arrays import (
    BLOCK,
    Array,
    chunks,
    lazy,
    memoised,
    places_in_groups,
    renumbered,
    slices_of,
    standardise,
)
from .._utils.parallel import map_batches, memory_budget, require_memory

# The bias must shrink faster than the noise, so the radial basis functions number this
# multiple of sqrt(n), up to a cap. The time is cubic in them.
_CENTRES_PER_ROOT_N, _MAX_CENTRES = 4.5, 800
# Their bandwidths, in standard deviations along one column or in median distances
# around several. On a line the centres lie so many bandwidths apart: there is no
# ripple.
_WIDE, _MEDIUM, _NARROW, _SPACING = 1.0, 0.7, 0.4, 0.7
# Standardised columns are nearly collinear if some direction has less variance.
_COLLINEAR_VARIANCE = 0.1
# The penalties that are tried, for each row: from no smoothing to nearly all.
_PENALTIES = np.geomspace(1e-7, 10, 7)
# The penalty that predicts best would shrink the few terms that matter, and leave the
# same bias in x and in y. So a polynomial fit takes so many times less, and linear
# terms are scaled up by so much.
_UNDERSMOOTHING, _LINEAR_WEIGHT = 100.0, 3.0
# Each fold is so many blocks of consecutive rows. Single rows would fit the noise of a
# series, and one long block would leave too wide a gap in a trend.
_FOLDS, _BLOCKS_PER_FOLD = 4, 5
# A column of numbers splits the strata further if they keep so many rows on average.
# It may hold codes, in which no mean is smooth. Each stratum costs one row.
_ROWS_PER_STRATUM = 5
# Nearest neighbours in the given columns are found for so many rows.
_NEIGHBOUR_ROWS = 2000


class Residuals(NamedTuple):
    """What a regression leaves of some columns."""

    values: Array
    #: The degrees of freedom that it spent, beside the strata's means.
    degrees_of_freedom: float


def regress_on(z: Variable, units: Array | None) -> "Regression":
    """Return the regression on z. It lives as long as z, which a causal search asks
    about many times.
    """
    return _regression(z, None if units is None else units.astype(np.intp).tobytes())


@memoised
def _regression(z: Variable, units: bytes | None) -> "Regression":
    """Build the regression for ``regress_on``. The units come as bytes, so that they
    can be a key of the cache.
    """
    codes = None if units is None else np.frombuffer(units, np.intp)
    return Regression(z.without_rounding, codes)


class Regression:
    """A mean for each stratum of z, plus the best of several ridge fits."""

    def __init__(self, z: Variable, units: Array | None) -> None:
        self.n, self.name, self.units = len(z), z.name, units
        #: The strata, and how many columns vary within them.
        self.strata, self.n_smooth = _strata_of(z)
        numbers = z.values[:, z.varies & ~z.is_label]
        scores, codes = normal_scores(numbers), z.codes(z.varies)
        #: Normal scores of the numbers, then a few coordinates for each label.
        self.points = np.hstack([scores, label_points(z)])
        #: For each row, the first that has the same given values.
        self.first_alike = np.unique(codes, return_index=True)[1][codes]
        #: For each variable that was regressed on these, what its mean left of it; and
        #: for each of those, its residual features under each kernel.
        self.residualised: WeakKeyDictionary[Variable, Any] = WeakKeyDictionary()
        self.features: WeakKeyDictionary[Variable, dict] = WeakKeyDictionary()
        #: For a target that many columns share, the weights of its links.
        self.weights: WeakKeyDictionary[Variable, Array] = WeakKeyDictionary()
        require_memory(
            8 * 20 * _FOLDS * (2 * numbers.shape[1]) ** 2,
            f"Regressing on {numbers.shape[1]:,} given columns",
            "Give fewer, or their first principal components",
        )
        values = standardise(numbers)
        bases = _bases(scores, values, self.points) if self.n_smooth else []
        n_functions = sum(len(basis.mixing) for basis in bases)
        held = 8 * self.n * n_functions < memory_budget() / 2
        shared = self.strata, _folds(self.strata, units), held
        self._ridges = list(map_batches(Ridge, bases, *shared, label="regressions"))

    def residuals(self, *targets: Array) -> list[Residuals]:
        """Regress arrays of shape (n, k), which share the passes over the rows. Each
        column takes the basis and the penalty that predict it best.
        """
        left = self.strata.centre(np.hstack(targets))
        spent = np.zeros(left.shape[1])
        if self._ridges and left.size:
            moments = [ridge.moments(left) for ridge in self._ridges]
            gains = np.vstack([r.gains(m) for r, m in zip(self._ridges, moments)])
            basis, penalty = np.divmod(gains.argmax(axis=0), len(_PENALTIES))
            for i in set(basis.tolist()):
                own = basis == i
                ridge = self._ridges[i]
                fitted, spent[own] = ridge.fit(moments[i][..., own], penalty[own])
                left[:, own] -= fitted
        # An array's degrees of freedom are its columns', weighted by their variances.
        squares = np.square(left).sum(axis=0) + np.finfo(float).tiny
        return [
            Residuals(
                left[:, part],
                float(spent[part] @ (squares[part] / squares[part].sum())),
            )
            for part in slices_of([target.shape[1] for target in targets])
        ]

    def closer_residuals(self, *targets: Array) -> list[Residuals]:
        """Regress the targets on all the bases at once, with the penalty of generalised
        cross-validation, if that does better than ``residuals`` by the same measure.

        Held-out blocks are judged mostly by their outermost rows, and so favour a fit
        that misses a little of a strong mean. One test can bear that. But the columns
        of a screen all share their target's bias, which can double their false alarms.
        Neighbours that share their noise, in time or in a unit, rule this fit out.
        """
        fits, bases = self.residuals(*targets), [ridge.basis for ridge in self._ridges]
        if not 0 < sum(len(basis.mixing) for basis in bases) <= 2 * _MAX_CENTRES:
            return fits
        are_in_units = self._share_unit(*self.neighbours).mean() > 0.5
        if are_in_units or self.are_next_in_time(*self.neighbours):
            return fits
        linear = max((basis.linear for basis in bases), key=np.size)
        joint = Basis(linear, [part for basis in bases for part in basis.radial])
        ridge = Ridge(joint, self.strata, np.zeros(self.n, dtype=int), held=False)
        free = self.n - len(self.strata)
        for target, (left, spent) in zip(targets, fits):
            centred = self.strata.centre(target)
            moments = ridge.moments(centred)
            falls, costs = ridge.in_sample(moments)
            errors = np.square(centred).sum(axis=0) - falls
            errors /= np.square((free - costs).clip(1e-3))[:, None]
            so_far = np.square(left).sum(axis=0) / max(free - spent, 1) ** 2
            fitted, _ = ridge.fit(moments, errors.argmin(axis=0))
            np.copyto(left, centred - fitted, where=errors.min(axis=0) < so_far)
        return fits

    def inflation(self, degrees_of_freedom: float) -> float:
        """Return how many times as much a sum of products of residuals varies as its
        terms show, since x and y lost the same directions.

        For the smooth fit that is m / (m - degrees_of_freedom), with m = n - n_strata.
        For strata of the sizes n_g it is sum_g (n_g - 1) / sum_g ((n_g - 1)^2 / n_g);
        but a unit's sum shows all that happened in the strata that it holds whole.
        """
        free = self.strata.sizes - 1
        smooth = max(free.sum(), 1) / max(free.sum() - degrees_of_freedom, 1)
        are_in_units = self.units is not None and self.strata.lie_in(self.units)
        if are_in_units or not free.any():
            return float(smooth)
        return float(smooth * free.sum() / (free * free / self.strata.sizes).sum())

    def misfit(self, x: Array, y: Array) -> float:
        """Return a z-score of sum x_i' (X' Y) y_j over nearest neighbours i, j in z.

        x and y are residual features, of shape (n, k). If both share a mean that the
        fit missed, their link also holds between neighbours. Rows that are near in
        time, or of one unit, may be alike anyway, so they do not count.
        """
        if not self.n_smooth:
            return 0.0
        rows, nearest = self.neighbours
        is_near = (np.abs(rows - nearest) <= self.n / 20) & (self.units is None)
        apart = ~(is_near | self._share_unit(rows, nearest))
        # Two rows are often each other's nearest, and must count once.
        i, j = np.unique(np.sort([rows[apart], nearest[apart]], axis=0), axis=1)
        link = x.T @ y
        terms = ((x[i] @ link) * y[j] + (x[j] @ link) * y[i]).sum(axis=1)
        return float(terms.sum() / np.sqrt(terms @ terms + 1e-300))

    @lazy
    def neighbours(self) -> tuple[Array, Array]:
        """Some rows, and the nearest other row to each in the given columns."""
        # With many columns a search is nearly quadratic, so it gets only some rows.
        most = self.n if self.points.shape[1] <= 3 else _NEIGHBOUR_ROWS
        pool = np.random.default_rng(0).permutation(self.n)[:most]
        rows = pool[:_NEIGHBOUR_ROWS]
        found = pool[KDTree(self.points[pool]).query(self.points[rows], k=2)[1]]
        return rows, np.where(found[:, 0] == rows, found[:, 1], found[:, 0])

    @staticmethod
    def are_next_in_time(rows: Array, nearest: Array) -> bool:
        """Tell whether autocorrelation makes these neighbours alike, under any fit."""
        return bool(np.mean(np.abs(rows - nearest) <= 2) > 0.25)

    def _share_unit(self, rows: Array, others: Array) -> Array:
        """Return whether each of the rows is in the same unit as its partner in
        ``others``.
        """
        units = np.arange(self.n) if self.units is None else self.units
        return np.asarray(units[rows] == units[others])


# Strata and folds


class Strata:
    """The sets of rows that share their labels, each of which gets its own mean.
    ``codes`` numbers each row's stratum from 0 on.
    """

    def __init__(self, codes: Array) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)
        entries = 1 / self.sizes[codes], codes, np.arange(len(codes) + 1)
        self._averaging = sparse.csc_matrix(entries, shape=(len(self), len(codes)))

    def __len__(self) -> int:
        return len(self.sizes)

    def part_of_means(self, rows: Array | slice, values: Array) -> Array:
        """Return what ``values``, at these rows, add to each stratum's mean."""
        if len(self) == 1:
            return values.sum(axis=0, keepdims=True) / len(self.codes)
        return np.asarray(self._averaging[:, rows] @ values)

    def centre(self, values: Array) -> Array:
        """Return the values, of shape (n, k), less their mean in each stratum."""
        return values - self.part_of_means(slice(None), values)[self.codes]

    def lie_in(self, parts: Array) -> bool:
        """Tell whether a typical row has most of its stratum in its own part."""
        pairs = renumbered(self.codes * (parts.max() + 1) + parts)
        return bool(np.mean(np.bincount(pairs)[pairs] / self.sizes[self.codes]) > 0.5)


def _strata_of(z: Variable) -> tuple[Strata, int]:
    """Return the strata, and how many columns vary within them. Columns of numbers
    split them too, from that with the fewest values on, while they stay large enough.
    """
    is_inside = z.is_label | ~z.varies
    codes = z.codes(is_inside)
    columns = [renumbered(column) for column in z.values.T[~is_inside]]
    n_smooth, most = len(columns), max(len(z) / _ROWS_PER_STRATUM, codes.max() + 1)
    for column in sorted((c for c in columns if c.max() < most), key=np.max):
        finer = renumbered(codes * (column.max() + 1) + column)
        if finer.max() + 1 <= most:
            codes, n_smooth = finer, n_smooth - 1
    return Strata(codes), n_smooth


def _folds(strata: Strata, units: Array | None) -> Array:
    """Return each row's fold: blocks of consecutive rows, or whole units."""
    n = len(strata.codes)
    parts = np.arange(n) * (_FOLDS * _BLOCKS_PER_FOLD) // n
    if units is not None and units.max() > 0:
        parts = units
    # What is special to a stratum, such as a subject's own slope, can only be validated
    # on other rows of that stratum. So each is then cut into as many runs as folds.
    if len(strata) > 1 and strata.lie_in(parts):
        parts = places_in_groups(strata.codes) * _FOLDS // strata.sizes[strata.codes]
    return parts % _FOLDS


# Bases


class Basis:
    """Linear terms, and sets of radial basis functions exp(-|x - c|^2 / 2). A set is
    given by the rows x and its centres c, both in units of its bandwidth.
    """

    def __init__(
        self, linear: Array, radial: Sequence[tuple[Array, Array]] = ()
    ) -> None:
        self.linear, self.radial = linear, []
        roots = [_LINEAR_WEIGHT * np.eye(linear.shape[1])]
        for points, centres in radial:
            # No penalty is small enough to use a function that the others add up to.
            kept, root = pivots_and_inverse(gaussian_between(centres, centres), 1e-6)
            self.radial.append((points, centres[kept]))
            roots.append(root)
        #: ``values @ mixing`` are features whose ridge penalty is that of the kernel.
        self.mixing = block_diag(*roots)

    def values(self, rows: Array) -> Array:
        """Return each function at these rows; shape (len(rows), n_functions)."""
        radial = [gaussian_between(x[rows], centres) for x, centres in self.radial]
        return np.hstack([self.linear[rows], *radial])


def _bases(scores: Array, values: Array, points: Array) -> list[Basis]:
    """Return the bases to try, from smooth to flexible.

    They take the numbers' normal scores and standardised values, since a relation may
    be straight in either. ``points`` holds the scores, then columns for the labels.
    """
    n, d = values.shape
    count = min(int(_CENTRES_PER_ROOT_N * n**0.5), _MAX_CENTRES)
    if points.shape[1] == 1:
        # Ranks spread evenly, so that one fine grid suits them all. Seasons need that.
        fine = _along(rankdata(points, axis=0) / n, 2 / (_SPACING * count))
        sets = [[_along(points, _WIDE)], [_along(points, _NARROW)], [fine]]
    else:
        sets = [[_around(points, count, width)] for width in (_WIDE, _NARROW)]
        if 6 * d <= count:  # A curve in each column, and a very smooth rest.
            curves = [_along(scores[:, [j]], _MEDIUM) for j in range(d)]
            sets.append([_around(points, count // 2, 2 * _MEDIUM), *curves])
        # Where columns nearly agree, as the lags of one series do, a mean may turn on
        # their small difference.
        variances, axes = np.linalg.eigh(values.T @ values / n)
        if variances[is_real := variances > 1e-12].min(initial=1) < _COLLINEAR_VARIANCE:
            turned = normal_scores(values @ axes[:, is_real])
            sets.append([_around(turned, count, _MEDIUM)])
    linear, (i, j) = np.hstack([scores, values]), np.triu_indices(d)
    bases = [Basis(linear, radial) for radial in [[], *sets]]
    # Among many columns, the radial functions are too few to fit a product of two.
    if 1 < len(i) <= min(3 * count, _MAX_CENTRES / 2):
        products = standardise(values[:, i] * values[:, j])
        bases.insert(1, Basis(np.hstack([linear, products])))
    return bases


def _around(points: Array, count: int, width: float) -> tuple[Array, Array]:
    """Return radial basis functions centred on ``count`` of the rows, with a bandwidth
    of ``width`` median distances. They come as the points and the centres, both in
    units of that bandwidth.
    """
    points = points / (width * median_distance(points[spread_sample(points, 200)]))
    return points, points[spread_sample(points, count)]


def _along(column: Array, sigma: float) -> tuple[Array, Array]:
    """Return radial basis functions of bandwidth sigma, spaced evenly over one column.
    They come as the points and the centres, both in units of sigma. A rare value of a
    tied column lies far out, and must not stretch the grid.
    """
    low, high = max(column.min(), -5) / sigma, min(column.max(), 5) / sigma
    centres = np.linspace(low, high, int((high - low) / _SPACING) + 2)
    return column / sigma, centres[:, None]


def normal_scores(columns: Array) -> Array:
    """Return van der Waerden's scores, standardised, so that no tail is heavy."""
    ranks = np.empty(columns.shape)
    for j, column in enumerate(columns.T):
        _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks[:, j] = (counts.cumsum() - (counts - 1) / 2)[codes]
    return standardise(ndtri(ranks / (len(columns) + 1)))


def label_points(variable: Variable) -> Array:
    """Return a few columns that stand for the labels, or none if no label varies."""
    labels = np.flatnonzero(variable.varies & variable.is_label).tolist()
    if not labels:
        return np.empty((len(variable), 0))
    return rescaled(variable.select(labels, variable.name)).values


# Ridge regression


class Ridge:
    """The ridge regression beta = (Phi' Phi + n lambda I)^(-1) Phi' y, for the features
    Phi of one basis.

    Phi' Phi is diagonalised with and without each fold, so that each penalty costs one
    division. Functions and targets are centred in each stratum, so those means have no
    penalty. Unless the functions are ``held``, they are evaluated again for each pass.
    """

    def __init__(self, basis: Basis, strata: Strata, folds: Array, held: bool) -> None:
        self.basis = basis
        self._codes = strata.codes
        n = len(folds)
        mixing = basis.mixing
        self._n_folds, width = int(folds.max()) + 1, len(mixing)
        self._blocks = [
            (fold, rows[part])
            for fold in range(self._n_folds)
            for rows in [np.flatnonzero(folds == fold)]
            for part in chunks(len(rows), BLOCK / width)
        ]
        self._means, self._held = np.zeros((len(strata), width)), []
        for fold, rows in self._blocks:
            values = basis.values(rows)
            self._means += strata.part_of_means(rows, values)
            self._held += [(fold, rows, values)] * held
        for _, rows, values in self._held:
            self._centre(rows, values)
        squares = np.zeros((self._n_folds, width, width))
        for fold, _, values in self._centred():
            squares[fold] += values.T @ values
        eigenvalues, axes = np.linalg.eigh(mixing.T @ squares.sum(axis=0) @ mixing)
        # Any penalty would shrink the others to nothing.
        kept = eigenvalues > n * _PENALTIES[0]
        self._eigenvalues, self._mixing = eigenvalues[kept], mixing @ axes[:, kept]
        penalties = n * _PENALTIES / (1 if basis.radial else _UNDERSMOOTHING)
        self._shrinkage = 1 / (self._eigenvalues[:, None] + penalties)

        # Without a fold the features have other axes, on which each penalty is again
        # one division.
        squares = self._mixing.T @ squares @ self._mixing
        rest, axes = np.linalg.eigh(np.diag(self._eigenvalues) - squares)
        self._to_fold = axes.transpose(0, 2, 1)
        self._fold_squares = self._to_fold @ squares @ axes
        self._fold_shrinkage = 1 / (rest.clip(0)[:, None] + n * _PENALTIES[:, None])

    def _centre(self, rows: Array, values: Array) -> Array:
        """Subtract each stratum's means from the functions at these rows, in place."""
        values -= self._means[self._codes[rows] if len(self._means) > 1 else 0]
        return values

    def _centred(self) -> Iterable[tuple[int, Array, Array]]:
        """Return each block's fold, its rows, and the centred functions there."""
        return self._held or (
            (fold, rows, self._centre(rows, self.basis.values(rows)))
            for fold, rows in self._blocks
        )

    def moments(self, targets: Array) -> Array:
        """Return Phi' y within each fold, for centred targets of shape (n, n_targets);
        shape (n_folds, n_features, n_targets).
        """
        sums = np.zeros((self._n_folds, len(self._mixing), targets.shape[1]))
        for fold, rows, values in self._centred():
            sums[fold] += values.T @ targets[rows]
        return self._mixing.T @ sums

    def gains(self, moments: Array) -> Array:
        """Return how much the held-out squared error falls, 2 beta' Phi_f' y_f - |Phi_f
        beta|^2, summed over the folds f; shape (n_penalties, n_targets).
        """
        held_out = self._to_fold @ moments
        rest = self._to_fold @ (moments.sum(axis=0) - moments)
        gains = np.zeros((len(_PENALTIES), moments.shape[2]))
        for fold, squares in enumerate(self._fold_squares):
            # Shape (n_penalties, n_features, n_targets).
            betas = self._fold_shrinkage[fold][..., None] * rest[fold]
            errors = squares @ betas
            errors -= 2 * held_out[fold]
            gains -= np.einsum("prt,prt->pt", betas, errors)
        return gains

    def in_sample(self, moments: Array) -> tuple[Array, Array]:
        """Return, for each penalty, how much the squared error falls on the rows that
        were fitted, of shape (n_penalties, n_targets); and the degrees of freedom.
        """
        kept = self._eigenvalues[:, None] * self._shrinkage
        falls = (self._shrinkage * (2 - kept)).T @ np.square(moments.sum(axis=0))
        return falls, kept.sum(axis=0)

    def fit(self, moments: Array, chosen: Array) -> tuple[Array, Array]:
        """Take the position of each target's penalty. Return the fitted values, of
        shape (n, n_targets), and their degrees of freedom: sum_j l_j / (l_j + n lambda)
        over the eigenvalues l of Phi' Phi.
        """
        shrinkage = self._shrinkage[:, chosen]
        weights = self._mixing @ (shrinkage * moments.sum(axis=0))
        fitted = np.empty((len(self._codes), len(chosen)))
        for _, rows, values in self._centred():
            fitted[rows] = values @ weights
        return fitted, self._eigenvalues @ shrinkage
