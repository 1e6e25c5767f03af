"""What the detector returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime import Array


@dataclass
class DriftResult:
    """The result of :meth:`DriftDetector.test`.

    Attributes
    ----------
    statistic : float
        Under ``kernel="adaptive"``, -log10 of the smallest p-value among the kernels.
        Otherwise the statistic of :class:`MMDTest`, on the detector's features.
    pvalue : float
        Never 0.
    reject : bool
        Whether ``pvalue <= alpha``: the batch has drifted.
    column_pvalues : dict
        Each column's own p-value, by name or position, corrected over the columns.
        None is below ``pvalue``.
    columns : list
        The columns that drifted, strongest first. It is empty if only the relation
        between columns changed.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import DriftDetector
    >>> X = np.random.default_rng(0).normal(size=(600, 3))
    >>> result = DriftDetector().fit(X[:500]).test(X[500:] + [0, 0, 2])
    >>> result.reject, result.columns
    (True, [2])
    """

    statistic: float
    pvalue: float
    reject: bool
    column_pvalues: dict[Any, float]
    columns: list


@dataclass(eq=False)
class DriftScan:
    """The result of :meth:`DriftDetector.scan`.

    Attributes
    ----------
    starts : ndarray of shape (n_windows,)
        The position of each window's first row.
    window : int
        The rows in a window.
    pvalues : ndarray of shape (n_windows,)
        Each window's own.
    adjusted_pvalues : ndarray of shape (n_windows,)
        Those, times the number of windows. They hold the chance of any false alarm in
        the whole scan.
    column_pvalues : dict
        For each column, its p-value in each window, corrected over both the columns and
        the windows.
    alpha : float
        The detector's level.
    first_alarm : int or None
        The first row of the first window whose adjusted p-value is at most ``alpha``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import DriftDetector
    >>> reference, stream = np.random.default_rng(0).normal(size=(2, 1000, 1))
    >>> stream[600:] += 1
    >>> DriftDetector().fit(reference).scan(stream, window=100).first_alarm
    600
    """

    starts: Array
    window: int
    pvalues: Array
    adjusted_pvalues: Array
    column_pvalues: dict[Any, Array]
    alpha: float

    @property
    def first_alarm(self) -> int | None:
        """The first row of the first window that has drifted, if any has."""
        alarms = np.flatnonzero(self.adjusted_pvalues <= self.alpha)
        return int(self.starts[alarms[0]]) if len(alarms) else None
