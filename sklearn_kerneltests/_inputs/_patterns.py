"""Patterns in the order of the rows that take two variables, or a table, to see."""

import numpy as np
from scipy import fft
from scipy.stats import rankdata

from .._runtime import Array
from ._variable import Variable

# The sum of the squared autocorrelations of labels, over all shifts. Labels in random
# order have about 1, and pass this in under 1% of cases.
_PATTERNED = 2.2
# A table counts as having independent rows if permutations would understate the null's
# mean by no more than chance explains, and by under this share even allowing for that
# chance. Looser gives more power, and more false discoveries on tables with weak memory
# (benchmarks/calibration.py patterned).
_TABLE_Z, _COLUMN_Z, _LARGEST_EXCESS = 2.5, 3.0, 0.3


def step_together(a: Variable, b: Variable) -> bool:
    """Whether two variables have columns that keep their level for runs of rows and
    change on the same rows, as monthly values do when they are filled to days.
    """
    n = max(len(a), len(b))
    # y first, since it is in every hypothesis and seldom has steps.
    return any(_coincide(own, other, n) for other in b.steps for own in a.steps)


def _coincide(a: Array, b: Array, n_rows: int) -> bool:
    shared = len(np.intersect1d(a, b, assume_unique=True))
    by_chance = len(a) * len(b) / n_rows
    # Two binary series on one grid share half of their changes.
    is_common = 3 * shared >= min(len(a), len(b))
    return is_common and shared > by_chance + 4 * np.sqrt(by_chance) + 2


class PatternedLabels:
    """Labels of which many shifts keep a part, such as a run and then an alternation.

    Those shifts keep a part of any real effect too, so they give weak p-values.
    Permutations do not, but are right only for columns that have no memory.
    """

    def __init__(self, codes: Array) -> None:
        self._members = np.equal.outer(np.unique(codes), codes) * 1.0
        centred = self._members - self._members.mean(axis=1, keepdims=True)
        products = _circular_products(centred).sum(axis=0)
        self._correlations = products[1:] / products[0]

    @staticmethod
    def find(y: Variable) -> "PatternedLabels | None":
        if not y.is_label.all() or not y.varies.any() or y.arrangement is not None:
            return None
        codes = y.codes(y.varies)
        if codes.max() >= 2 * np.sqrt(len(y)):  # Too few rows a class to judge by.
            return None
        labels = PatternedLabels(codes)
        return labels if labels.leak > _PATTERNED else None

    @property
    def leak(self) -> float:
        return float(self._correlations @ self._correlations)

    def suit_permutations(self, table: Array) -> bool:
        """Whether the columns together, one a column of ``table``, show no memory."""
        series = self._residuals(table).reshape(-1, len(table))
        n, count = len(table), np.count_nonzero(series.any(axis=1))
        if not count:
            return False
        # Columns that are correlated with each other give less than their number.
        own = np.square(series).sum(axis=0)
        between_rows = np.square(series @ series.T).sum() - own @ own
        error = np.sqrt(2 * self.leak * max(between_rows, 0) / (n - 1)) / count
        excess = self._excess(series).sum() / count
        return bool(excess < _TABLE_Z * error and excess + error < _LARGEST_EXCESS)

    def without_memory(self, table: Array) -> Array:
        """Whether each column by itself shows none."""
        error = np.sqrt(2 * self.leak / len(table))
        return (self._excess(self._residuals(table)) < _COLUMN_Z * error).all(axis=0)

    def _residuals(self, table: Array) -> Array:
        """Each column's ranks and their spread, less the class means, with norm 1."""
        ranks = rankdata(table.T, axis=1) - (len(table) + 1) / 2
        series = np.array([ranks, np.abs(ranks)])
        means = series @ self._members.T / self._members.sum(axis=1)
        series -= means @ self._members
        norms = np.linalg.norm(series, axis=-1, keepdims=True)
        return series / np.where(norms > 1e-6, norms, np.inf)

    def _excess(self, series: Array) -> Array:
        """By what share each series' null mean exceeds that under permutations."""
        return _circular_products(series)[..., 1:] @ self._correlations


def _circular_products(series: Array) -> Array:
    return fft.irfft(np.abs(fft.rfft(series)) ** 2, series.shape[-1])
