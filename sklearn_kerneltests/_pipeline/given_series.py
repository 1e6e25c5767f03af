"""Prewhitening beside given columns.

If a series follows the given ones, its innovations hold their past too, since that is
in its own. So would those of y, and every such column would seem linked to it. So each
series loses its mean first, and the test is then given both the levels and the
innovations of the given columns, which between them tell of their last step.
"""

from dataclasses import replace

import numpy as np

from .._data.layout import with_like_gaps
from .._data.variable import Variable
from .._features.choice import KernelChoice
from .._regression.basis import label_points, standardise
from .._regression.model import regress_on
from .._utils.arrays import Array, renumbered
from .prewhiten import Prewhitened

#: Before prewhitening, a screened series loses its regression on the given columns,
#: unless that multiplies the variance of its changes by more. Higher keeps chance fits.
ROUGHER_BY_FIT = 1.01


class GivenSeries:
    """The given columns with all their rows, and NaN in their gaps."""

    def __init__(self, given: Variable, units: Array | None) -> None:
        self._given, self._units = given, units
        self._complete = given.take(given.complete)  # Its regression is kept with it.

    def without_means(
        self, series: Variable, choice: KernelChoice, waves: Array
    ) -> Variable:
        """Each column of measurements less its regression on the given ones. ``waves``
        has the harmonics of their seasons, since to share those is not to follow them.
        """
        if choice.name == "delta":
            return series
        values = np.where(self._given.complete[:, None], series.values, np.nan)
        result = series.values.copy()
        for positions, rows in with_like_gaps(values):
            part = series.select(positions, series.name).take(rows)
            numeric = np.flatnonzero(~part.with_classes.is_label & part.varies)
            columns = standardise(part.values[:, numeric])
            left, is_real = self._regress(columns, rows, waves[rows])
            replaced = np.array(positions)[numeric[is_real]]
            result[:, replaced] = np.nan
            result[np.ix_(rows, replaced)] = left[:, is_real]
        return replace(series, values=result)

    def _regress(
        self, columns: Array, rows: Array, waves: Array
    ) -> tuple[Array, Array]:
        """The residuals on these rows, and whether each column has a mean to lose.

        Any two series that wander fit each other by chance, so a fit is judged by the
        changes from row to row. It must leave no more of them than a straight line does
        that is fitted to the changes themselves; or else that line is taken.
        """
        is_usual = np.count_nonzero(rows) == len(self._complete)
        given = self._complete if is_usual else self._given.take(rows)
        units = None if self._units is None else renumbered(self._units[rows])
        left = regress_on(given, units).residuals(columns)[0].values
        codes = np.zeros(len(given), dtype=int) if units is None else units
        order = np.argsort(codes, kind="stable")
        follows = np.diff(codes[order]) == 0

        def changes(values: Array) -> Array:
            return np.asarray(np.diff(values[order], axis=0)[follows])

        def roughness(values: Array) -> Array:
            return np.asarray(np.square(changes(values)).sum(axis=0))

        numbers = standardise(given.values[:, ~given.is_label])
        terms = np.hstack([numbers, label_points(given)])

        def off_line(values: Array, *blocks: Array) -> Array:
            terms = np.hstack([*blocks, waves])
            slopes = np.linalg.lstsq(changes(terms), changes(values), rcond=None)[0]
            return np.asarray(values - terms @ slopes)

        straight, curved = off_line(columns, terms), off_line(left, terms)
        is_curved = roughness(curved) <= ROUGHER_BY_FIT * roughness(straight)
        left = np.where(is_curved, curved, straight)
        # Schwarz's criterion. A series that stays as it is may still be put in
        # logarithms.
        count = max(len(changes(terms)), 1)
        by_chance = count ** (terms.shape[1] / count)
        off_season = off_line(columns)
        is_real = by_chance * roughness(left) < roughness(off_season)
        return left + columns - off_season, is_real  # A season is left for the model.

    def beside(self, innovations: Prewhitened) -> Variable:
        """The given columns, and the innovations of those that lost anything."""
        given = self._given
        changed = [j for j, models in enumerate(innovations.taken_out) if any(models)]
        both = given.select([*range(len(given.columns)), *changed], given.name)
        values = np.hstack([given.values, innovations.variable.values[:, changed]])
        return replace(both, values=values)
