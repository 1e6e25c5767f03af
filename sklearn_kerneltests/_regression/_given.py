"""The given columns, ready to be regressed on any number of times."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from .._inputs import Variable, between
from .._runtime import Array, lazy, map_batches, memory_budget, require_memory
from ._bases import bases_for
from ._cells import Cells, cells_of
from ._ridge import PENALTIES, Ridge
from ._scores import label_points, normal_scores, standardise

# Each fold is this many runs of consecutive rows. Leaving out single rows would fit the
# noise of a time series, and with one long run the fit would have to bridge too wide a
# gap in a trend, or in sorted rows (benchmarks/conditional.py level and designs).
_FOLDS, _RUNS_A_FOLD = 4, 5
# Neighbours are found for at most this many rows.
_MOST_SEARCHED = 2000


class Residuals(NamedTuple):
    """What a regression leaves of some columns."""

    values: Array
    #: The degrees of freedom that it spent, beside the cells' means.
    freedom: float


class Neighbours(NamedTuple):
    """Some rows, and the nearest other row to each in the given columns."""

    rows: Array
    nearest: Array

    @property
    def are_next_in_time(self) -> bool:
        """If so, memory makes neighbours alike, whatever the regression has done."""
        return bool(np.mean(np.abs(self.rows - self.nearest) <= 2) > 0.25)


class Given:
    """Regression on z: a mean for each cell, plus the best of several ridge fits."""

    def __init__(self, z: Variable, units: Array | None) -> None:
        self.n, self.name, self.units = len(z), z.name, units
        self.cells, is_inside = cells_of(z)
        #: How many columns vary within the cells.
        self.n_smooth = int(np.count_nonzero(~is_inside))
        numbers = z.values[:, z.varies & ~z.is_label]
        #: Normal scores of the numbers, then a few coordinates for each label.
        self.points = np.hstack([normal_scores(numbers), label_points(z)])
        codes = z.codes(z.varies)
        #: For each row, the first that has the same given values.
        self.first_alike = np.unique(codes, return_index=True)[1][codes]
        #: What has been worked out for each variable that was regressed on these.
        self.sides: WeakKeyDictionary[Variable, Any] = WeakKeyDictionary()
        self._ridges: list[Ridge] = []
        if self.n_smooth:
            # A relation may be straight in the values, or only in their ranks.
            scores = self.points[:, : numbers.shape[1]]
            linear = np.hstack([scores, standardise(numbers)])
            require_memory(
                8 * 20 * _FOLDS * linear.shape[1] ** 2,
                f"Regressing on {numbers.shape[1]:,} given columns",
                "Give fewer, or their first principal components",
            )
            bases = bases_for(linear, self.points)
            held = 8 * self.n * sum(len(b.mixing) for b in bases) < memory_budget() / 2
            shared = self.cells, _folds(self.cells, units), held
            self._ridges = list(map_batches(Ridge, bases, *shared, label="regressions"))

    def residuals(self, *targets: Array) -> list[Residuals]:
        """For each set of columns. They share the passes over the rows."""
        left = self.cells.centre(np.hstack(targets))
        freedom = np.zeros(left.shape[1])
        if self._ridges and left.size:
            freedom = self._subtract_fits(left)
        masses = np.square(left).sum(axis=0) + np.finfo(float).tiny
        edges = np.cumsum([0, *(own.shape[1] for own in targets)])
        return [
            Residuals(left[:, own], float(freedom[own] @ (mass / mass.sum())))
            for own in between(edges)
            for mass in [masses[own]]
        ]

    def _subtract_fits(self, left: Array) -> Array:
        """Each column takes the basis and the penalty that predict it best. This
        returns their degrees of freedom.
        """
        moments = [ridge.moments(left) for ridge in self._ridges]
        gains = np.vstack([r.gains(own) for r, own in zip(self._ridges, moments)])
        basis, penalty = np.divmod(gains.argmax(axis=0), len(PENALTIES))
        freedom = np.zeros(left.shape[1])
        for i in set(basis.tolist()):
            own = basis == i
            fitted, freedom[own] = self._ridges[i].fit(
                moments[i][..., own], PENALTIES[penalty[own]]
            )
            left[:, own] -= fitted
        return freedom

    def inflation(self, freedom: float) -> float:
        """Both sides lost the same directions, so the sum of their products varies this
        many times as much as its terms show.
        """
        free = max(self.n - len(self.cells), 1)
        smooth = free / max(free - freedom, 1)
        # A unit's sum shows all that happened in the cells that it holds whole.
        if self.units is not None and self.cells.are_confined_to(self.units):
            return smooth
        return smooth * self.cells.inflation

    def misfit(self, x: Array, y: Array) -> float:
        """A z-score of how far the link between two sides' residuals also holds between
        neighbours in the given columns, as it does if both share a missed mean.

        Rows that are near in time, or of one unit, may be alike anyway, so they do not
        count.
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

    def hidden_memory(self, residuals: Array) -> float:
        """A z-score of how much more a residual is like the next of its cell, where
        other rows lie between them, than like the next row.
        """
        order = np.argsort(self.cells.codes, kind="stable")
        rows, later = order[:-1], order[1:]
        apart = (self.cells.codes[rows] == self.cells.codes[later]) & (later > rows + 1)
        rows, later = rows[apart], later[apart]
        excess = residuals[rows] * (residuals[later] - residuals[rows + 1])
        return _z_score(excess.sum(axis=1))

    @lazy
    def neighbours(self) -> Neighbours:
        # With many columns a search is nearly quadratic, so it gets only some rows.
        most = self.n if self.points.shape[1] <= 3 else _MOST_SEARCHED
        pool = np.random.default_rng(0).permutation(self.n)[:most]
        rows = pool[:_MOST_SEARCHED]
        found = pool[KDTree(self.points[pool]).query(self.points[rows], k=2)[1]]
        return Neighbours(rows, np.where(found[:, 0] == rows, found[:, 1], found[:, 0]))

    def neighbours_by_column(self) -> Iterator[Neighbours]:
        """For each given column, each row and the next in its order."""
        shuffled = np.random.default_rng(0).permutation(self.n)  # That breaks ties.
        for column in self.points.T:
            order = shuffled[np.argsort(column[shuffled], kind="stable")]
            yield Neighbours(order[:-1], order[1:])


def regress_on(z: Variable, units: Array | None) -> Given:
    """It is kept with the variable, since a causal search asks about one z often."""
    kept = z.derived.get("given")
    if kept is None or not np.array_equal(kept.units, units):  # type: ignore[arg-type]
        kept = z.derived["given"] = Given(z.without_rounding, units)
    return kept


def _folds(cells: Cells, units: Array | None) -> Array:
    n = len(cells.codes)
    parts = np.arange(n) * (_FOLDS * _RUNS_A_FOLD) // n
    if units is not None and units.max() > 0:
        parts = units
    # What is special to a cell, such as a subject's own slope, can only be validated
    # on other rows of that cell.
    if len(cells) > 1 and cells.are_confined_to(parts):
        parts = (cells.positions() * _FOLDS).astype(int)
    return parts % _FOLDS


def _z_score(terms: Array) -> float:
    return float(terms.sum() / np.sqrt(np.square(terms).sum() + 1e-300))
