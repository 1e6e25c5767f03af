"""The given columns, ready to be regressed on any number of times."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from .._data.variable import Variable
from .._utils.arrays import Array, lazy, memoised, slices_of
from .._utils.parallel import map_batches, memory_budget, require_memory
from .basis import (
    Basis,
    bases_for,
    joined_bases,
    label_points,
    normal_scores,
    standardise,
)
from .ridge import RIDGE_PENALTIES, Ridge, Strata, strata_of

#: A target that many columns share may take all its bases at once, up to so many.
MAX_JOINED_FUNCTIONS = 1500
#: Each fold is so many blocks of consecutive rows. Single rows would fit the noise of a
#: series, and one long block would leave too wide a gap in a trend.
FOLDS, BLOCKS_PER_FOLD = 4, 5
#: Nearest neighbours in the given columns are found for so many rows.
NEIGHBOUR_ROWS = 2000


class Residuals(NamedTuple):
    """What a regression leaves of some columns."""

    values: Array
    #: The degrees of freedom that it spent, beside the strata's means.
    degrees_of_freedom: float


class Neighbours(NamedTuple):
    """Some rows, and the nearest other row to each in the given columns."""

    rows: Array
    nearest: Array

    @property
    def are_next_in_time(self) -> bool:
        """If so, autocorrelation makes neighbours alike, whatever the fit is."""
        return bool(np.mean(np.abs(self.rows - self.nearest) <= 2) > 0.25)


class Regression:
    """On z: a mean for each stratum, plus the best of several ridge fits."""

    def __init__(self, z: Variable, units: Array | None) -> None:
        self.n, self.name, self.units = len(z), z.name, units
        self.strata, is_inside = strata_of(z)
        #: How many columns vary within the strata.
        self.n_smooth = int(np.count_nonzero(~is_inside))
        numbers = z.values[:, z.varies & ~z.is_label]
        #: Normal scores of the numbers, then a few coordinates for each label.
        self.points = np.hstack([normal_scores(numbers), label_points(z)])
        codes = z.codes(z.varies)
        #: For each row, the first that has the same given values.
        self.first_alike = np.unique(codes, return_index=True)[1][codes]
        #: For each variable that was regressed on these, what its mean left of it; and
        #: for each of those, its residual features under each kernel.
        self.residualised: WeakKeyDictionary[Variable, Any] = WeakKeyDictionary()
        self.features: WeakKeyDictionary[Variable, dict] = WeakKeyDictionary()
        #: For a target that many columns share, the weights of its links.
        self.weights: WeakKeyDictionary[Variable, Array] = WeakKeyDictionary()
        self._bases: list[Basis] = []
        self._ridges: list[Ridge] = []
        if self.n_smooth:
            # A relation may be straight in the values, or only in their ranks.
            scores = self.points[:, : numbers.shape[1]]
            linear = np.hstack([scores, standardise(numbers)])
            require_memory(
                8 * 20 * FOLDS * linear.shape[1] ** 2,
                f"Regressing on {numbers.shape[1]:,} given columns",
                "Give fewer, or their first principal components",
            )
            self._bases = bases = bases_for(linear, self.points)
            held = 8 * self.n * sum(len(b.mixing) for b in bases) < memory_budget() / 2
            shared = self.strata, _folds(self.strata, units), held
            self._ridges = list(map_batches(Ridge, bases, *shared, label="regressions"))

    def residuals(self, *targets: Array, is_rough: bool = False) -> list[Residuals]:
        """For each array of shape (n, k). They share the passes over the rows. If the
        search for each column's fit ``is_rough``, it takes a quarter of the time.
        """
        left = self.strata.centre(np.hstack(targets))
        spent = np.zeros(left.shape[1])
        if self._ridges and left.size:
            spent = self._subtract_fits(left, is_rough)
        squares = np.square(left).sum(axis=0) + np.finfo(float).tiny
        return [
            Residuals(
                left[:, part],
                float(spent[part] @ (squares[part] / squares[part].sum())),
            )
            for part in slices_of([target.shape[1] for target in targets])
        ]

    def _subtract_fits(self, left: Array, is_rough: bool) -> Array:
        """Each column takes the basis and the penalty that predict it best. This
        returns their degrees of freedom.
        """
        moments = [ridge.moments(left) for ridge in self._ridges]
        gains = np.vstack(
            [r.gains(m, is_rough=is_rough) for r, m in zip(self._ridges, moments)]
        )
        basis, penalty = np.divmod(gains.argmax(axis=0), len(RIDGE_PENALTIES))
        degrees_of_freedom = np.zeros(left.shape[1])
        for i in set(basis.tolist()):
            takes_it = basis == i
            fitted, degrees_of_freedom[takes_it] = self._ridges[i].fit(
                moments[i][..., takes_it], RIDGE_PENALTIES[penalty[takes_it]]
            )
            left[:, takes_it] -= fitted
        return degrees_of_freedom

    def closer_residuals(self, *targets: Array) -> list[Residuals]:
        """``residuals``; but a column takes all the bases at once if that is better by
        generalised cross-validation, |r|^2 / (n - degrees of freedom)^2.

        Held-out blocks are judged mostly by their outermost rows, and so favour a fit
        that misses a little of a strong mean. One test can bear that; many that share a
        target all get the same bias.
        """
        fits, ridge = self.residuals(*targets), self._joint_ridge()
        if ridge is None:
            return fits
        free = self.n - len(self.strata)
        for target, (left, spent) in zip(targets, fits):
            centred = self.strata.centre(target)
            moments = ridge.moments(centred)
            falls, costs = ridge.in_sample(moments)
            errors = np.square(centred).sum(axis=0) - falls
            errors /= np.square((free - costs).clip(1e-3))[:, None]
            so_far = np.square(left).sum(axis=0) / max(free - spent, 1) ** 2
            fitted, _ = ridge.fit(moments, RIDGE_PENALTIES[errors.argmin(axis=0)])
            np.copyto(left, centred - fitted, where=errors.min(axis=0) < so_far)
        return fits

    def _joint_ridge(self) -> Ridge | None:
        """None if it would be too large; or if rows that are near in the given columns
        may share their noise, which it would then fit.
        """
        if not self._bases or self.neighbours.are_next_in_time:
            return None
        rows, nearest = self.neighbours
        if (
            self.units is not None
            and np.mean(self.units[rows] == self.units[nearest]) > 0.5
        ):
            return None
        basis = joined_bases(self._bases)
        if len(basis.mixing) > MAX_JOINED_FUNCTIONS:
            return None
        return Ridge(basis, self.strata, np.zeros(self.n, dtype=int), held=False)

    def inflation(self, degrees_of_freedom: float) -> float:
        """m / (m - degrees_of_freedom) for m = n - n_strata, times the strata's own
        factor.

        x and y lost the same directions, so the sum of their products varies this many
        times as much as its terms show.
        """
        free = max(self.n - len(self.strata), 1)
        smooth = free / max(free - degrees_of_freedom, 1)
        # A unit's sum shows all that happened in the strata that it holds whole.
        if self.units is not None and self.strata.are_confined_to(self.units):
            return smooth
        return smooth * self.strata.inflation

    def misfit(self, x: Array, y: Array) -> float:
        """A z-score of sum x_i' (X' Y) y_j over nearest neighbours i, j in the given
        columns.

        x and y are residual features, of shape (n, k). If both share a mean that the
        fit missed, their link also holds between neighbours. Rows that are near in
        time, or of one unit, may be alike anyway, so they do not count.
        """
        if not self.n_smooth:
            return 0.0
        rows, nearest = self.neighbours
        apart = np.abs(rows - nearest) > self.n / 20
        if self.units is not None:
            apart = self.units[rows] != self.units[nearest]
        # Two rows are often each other's nearest, and must count once.
        i, j = np.unique(np.sort([rows[apart], nearest[apart]], axis=0), axis=1)
        link = x.T @ y
        return _z_score(((x[i] @ link) * y[j] + (x[j] @ link) * y[i]).sum(axis=1))

    @lazy
    def neighbours(self) -> Neighbours:
        # With many columns a search is nearly quadratic, so it gets only some rows.
        most = self.n if self.points.shape[1] <= 3 else NEIGHBOUR_ROWS
        pool = np.random.default_rng(0).permutation(self.n)[:most]
        rows = pool[:NEIGHBOUR_ROWS]
        found = pool[KDTree(self.points[pool]).query(self.points[rows], k=2)[1]]
        return Neighbours(rows, np.where(found[:, 0] == rows, found[:, 1], found[:, 0]))

    def neighbours_by_column(self) -> Iterator[Neighbours]:
        """For each given column, each row and the next in its order."""
        shuffled = np.random.default_rng(0).permutation(self.n)  # That breaks ties.
        for column in self.points.T:
            order = shuffled[np.argsort(column[shuffled], kind="stable")]
            yield Neighbours(order[:-1], order[1:])


def regress_on(z: Variable, units: Array | None) -> Regression:
    """It is kept as long as z is, since a causal search asks about one z often."""
    return _regression(z, None if units is None else units.astype(np.intp).tobytes())


@memoised
def _regression(z: Variable, units: bytes | None) -> Regression:
    codes = None if units is None else np.frombuffer(units, np.intp)
    return Regression(z.without_rounding, codes)


def _folds(strata: Strata, units: Array | None) -> Array:
    """Each row's fold: blocks of consecutive rows, or whole units."""
    n = len(strata.codes)
    parts = np.arange(n) * (FOLDS * BLOCKS_PER_FOLD) // n
    if units is not None and units.max() > 0:
        parts = units
    # What is special to a stratum, such as a subject's own slope, can only be validated
    # on other rows of that stratum.
    if len(strata) > 1 and strata.are_confined_to(parts):
        parts = (strata.positions() * FOLDS).astype(int)
    return parts % FOLDS


def _z_score(terms: Array) -> float:
    return float(terms.sum() / np.sqrt(np.square(terms).sum() + 1e-300))
