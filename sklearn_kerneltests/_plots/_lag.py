"""The statistic by lag."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._runtime import Array
from ._base import ACCENT, LIMIT, LITERAL, PLAIN, axes, fitted_test, format_pvalue


class LagDisplay:
    """HSIC at each lag, with the threshold corrected for the number of lags.

    Parameters
    ----------
    lags, statistics : ndarray of shape (n_lags,)
    significant : ndarray of bool, of shape (n_lags,)
    threshold, pvalue : float
    best_lag : int
    names : pair of str
        The names of X and y.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_kerneltests import LagDisplay, LagHSICTest
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(303, random_state=0)
    >>> display = LagDisplay.from_estimator(LagHSICTest().fit(X[3:], X[:-3] ** 2))
    """

    def __init__(
        self,
        *,
        lags: Array,
        statistics: Array,
        significant: Array,
        threshold: float,
        pvalue: float,
        best_lag: int,
        names: Sequence[Any] = ("X", "y"),
    ) -> None:
        self.lags = lags
        self.statistics = statistics
        self.significant = significant
        self.threshold = threshold
        self.pvalue = pvalue
        self.best_lag = best_lag
        self.names = names

    @classmethod
    def from_estimator(cls, estimator: Any, ax: Any = None) -> "LagDisplay":
        """Plot a fitted :class:`LagHSICTest`.

        Parameters
        ----------
        estimator : fitted LagHSICTest, or a pipeline that ends in one
        ax : matplotlib Axes, default=None

        Returns
        -------
        LagDisplay
        """
        test = fitted_test(estimator, "lags_", "a LagHSICTest")
        return cls(
            lags=test.lags_,
            statistics=test.statistics_,
            significant=test.adjusted_pvalues_ <= test.alpha,
            threshold=test.threshold_,
            pvalue=test.pvalue_,
            best_lag=test.best_lag_,
            names=test.variable_names_,
        ).plot(ax)

    def plot(self, ax: Any = None) -> "LagDisplay":
        """Draw the bars.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax, (x, y) = axes(ax), self.names
        ax.bar(
            self.lags, self.statistics, color=np.where(self.significant, ACCENT, PLAIN)
        )
        if np.isfinite(self.threshold):
            ax.axhline(
                self.threshold, color=LIMIT, linestyle="--", label="corrected threshold"
            )
            ax.legend(fontsize="small")
        finding = "No dependence found"
        if np.any(self.significant):
            leader, follower = (x, y) if self.best_lag > 0 else (y, x)
            finding = f"{leader} leads {follower} by {abs(self.best_lag)}"
            if not self.best_lag:
                finding = "Strongest at lag 0"
        ax.set_title(f"{finding}, {format_pvalue(self.pvalue)}", **LITERAL)
        ax.set_xlabel(f"lag (negative: {y} leads; positive: {x} leads)", **LITERAL)
        ax.set_ylabel("statistic")
        ax.locator_params(axis="x", integer=True)
        self.ax_, self.figure_ = ax, ax.figure
        return self
