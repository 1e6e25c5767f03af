"""Whether screening may permute columns against labels that have a pattern in time."""

import numpy as np
from scipy import fft
from scipy.stats import rankdata

from .._data.variable import Variable
from .._utils.arrays import Array

#: Labels are patterned if their squared autocorrelations sum to more. In random order
#: the sum is about 1 / (n_classes - 1), and passes this in under 1% of cases.
PATTERNED_LABELS = 2.2
#: Against such labels, columns are permuted if that understates the null's mean by
#: under these z-scores, for the table and for the column, and by under this fraction.
#: Higher gives more power, and more false discoveries under weak autocorrelation.
EXCHANGEABLE_TABLE_Z, EXCHANGEABLE_COLUMN_Z, EXCHANGEABLE_EXCESS = 2.5, 3.0, 0.3


class PatternedLabels:
    """Labels that many shifts leave partly in place, such as a run and an alternation.

    Those shifts keep a part of any real effect too, so they give weak p-values.
    Permutations do not, but for a column with the circular autocorrelations r_x they
    understate the null's mean by the fraction

        excess = sum_{h = 1}^{n - 1} r_x(h) r_y(h)

    For independent rows that has mean about 0 and variance 2 sum_h r_y(h)^2 / n.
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
        if codes.max() >= 2 * np.sqrt(len(y)):  # Too few rows for class means.
            return None
        labels = PatternedLabels(codes)
        return labels if labels.squared_correlations > PATTERNED_LABELS else None

    @property
    def squared_correlations(self) -> float:
        return float(self._correlations @ self._correlations)

    def suit_permutations(self, table: Array) -> bool:
        """Whether the mean excess over the columns of an (n, d) table may be chance."""
        series = self._residuals(table).reshape(-1, len(table))
        n, count = len(table), np.count_nonzero(series.any(axis=1))
        if not count:
            return False
        # Columns that are correlated with each other give less than their number.
        norms = np.square(series).sum(axis=0)
        between_rows = np.square(series @ series.T).sum() - norms @ norms
        error = (
            np.sqrt(2 * self.squared_correlations * max(between_rows, 0) / (n - 1))
            / count
        )
        excess = self._excess(series).sum() / count
        return bool(
            excess < EXCHANGEABLE_TABLE_Z * error
            and excess + error < EXCHANGEABLE_EXCESS
        )

    def are_exchangeable(self, table: Array) -> Array:
        """Whether each column's own excess may be chance; shape (d,)."""
        error = np.sqrt(2 * self.squared_correlations / len(table))
        excess = self._excess(self._residuals(table))
        return (excess < EXCHANGEABLE_COLUMN_Z * error).all(axis=0)

    def _residuals(self, table: Array) -> Array:
        """Each column's centred ranks and their absolute values, less the class means
        and with norm 1; shape (2, d, n).
        """
        ranks = rankdata(table.T, axis=1) - (len(table) + 1) / 2
        series = np.array([ranks, np.abs(ranks)])
        means = series @ self._members.T / self._members.sum(axis=1)
        series -= means @ self._members
        norms = np.linalg.norm(series, axis=-1, keepdims=True)
        return series / np.where(norms > 1e-6, norms, np.inf)

    def _excess(self, series: Array) -> Array:
        """For series of shape (..., n) with norm 1."""
        return _circular_products(series)[..., 1:] @ self._correlations


def _circular_products(series: Array) -> Array:
    return fft.irfft(np.abs(fft.rfft(series)) ** 2, series.shape[-1])
