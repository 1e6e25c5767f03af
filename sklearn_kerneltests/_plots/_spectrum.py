"""The cross-spectrum by frequency."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._runtime import Array
from ._base import ACCENT, LIMIT, LITERAL, PLAIN, axes, fitted_test, format_pvalue


class SpectrumDisplay:
    """The coupling at each frequency, with the threshold corrected for their number.

    Parameters
    ----------
    frequencies, statistics : ndarray of shape (n_frequencies,)
    significant : ndarray of bool, of shape (n_frequencies,)
    threshold, pvalue, best_frequency : float
    names : pair of str
        The names of X and y.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_kerneltests import CrossSpectrumTest, SpectrumDisplay
    >>> from sklearn_kerneltests.datasets import make_shared_volatility
    >>> X = make_shared_volatility(600, random_state=0)
    >>> test = CrossSpectrumTest().fit(X[:, :1], X[:, 1])
    >>> display = SpectrumDisplay.from_estimator(test)
    """

    def __init__(
        self,
        *,
        frequencies: Array,
        statistics: Array,
        significant: Array,
        threshold: float,
        pvalue: float,
        best_frequency: float,
        names: Sequence[Any] = ("X", "y"),
    ) -> None:
        self.frequencies = frequencies
        self.statistics = statistics
        self.significant = significant
        self.threshold = threshold
        self.pvalue = pvalue
        self.best_frequency = best_frequency
        self.names = names

    @classmethod
    def from_estimator(cls, estimator: Any, ax: Any = None) -> "SpectrumDisplay":
        """Plot a fitted :class:`CrossSpectrumTest`.

        Parameters
        ----------
        estimator : fitted CrossSpectrumTest, or a pipeline that ends in one
        ax : matplotlib Axes, default=None

        Returns
        -------
        SpectrumDisplay
        """
        test = fitted_test(estimator, "frequencies_", "a CrossSpectrumTest")
        return cls(
            frequencies=test.frequencies_,
            statistics=test.statistics_,
            significant=test.adjusted_pvalues_ <= test.alpha,
            threshold=test.threshold_,
            pvalue=test.pvalue_,
            best_frequency=test.best_frequency_,
            names=test.variable_names_,
        ).plot(ax)

    def plot(self, ax: Any = None) -> "SpectrumDisplay":
        """Draw the curve.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax, (x, y) = axes(ax), self.names
        colours = np.where(self.significant, ACCENT, PLAIN)
        ax.plot(self.frequencies, self.statistics, color=PLAIN)
        ax.scatter(self.frequencies, self.statistics, color=colours, zorder=3)
        if np.isfinite(self.threshold):
            ax.axhline(
                self.threshold, color=LIMIT, linestyle="--", label="corrected threshold"
            )
        finding = "no coupling found"
        if np.any(self.significant):
            finding = "strongest in the slowest changes"
            label = "most power beyond chance"
            ax.axvline(self.best_frequency, color=ACCENT, linewidth=0.8, label=label)
            if self.best_frequency:
                finding = f"strongest at a period of {1 / self.best_frequency:.3g} rows"
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small")
        ax.set_title(f"{x} and {y}\n{finding}, {format_pvalue(self.pvalue)}", **LITERAL)
        ax.set_xlabel("frequency, in cycles a row")
        ax.set_ylabel("power over that of chance")
        ax.set_ylim(bottom=0)
        self.ax_, self.figure_ = ax, ax.figure
        return self
