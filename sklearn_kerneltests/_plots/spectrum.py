"""The cross-spectrum by frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.summaries import known_record
from .._report.words import frequency_in_words
from .._utils.arrays import Array
from .base import (
    ACCENT,
    LIMIT,
    LITERAL,
    PLAIN,
    axes,
    fitted_test,
    format_pvalue,
    legend_above,
    point_to_warnings,
    set_title,
    short,
    threshold_label,
)


@dataclass(kw_only=True, eq=False, repr=False)
class SpectrumDisplay:
    """The coupling at each frequency, with the threshold corrected for their number.

    Parameters
    ----------
    frequencies, statistics : ndarray of shape (n_frequencies,)
    significant : ndarray of bool, of shape (n_frequencies,)
    threshold, pvalue, best_frequency : float
    names : pair of str
        The names of X and y.
    alpha : float, default=None
        The level of the threshold.
    unit : str, default="row"
        The time from one row to the next, such as "month".

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    CrossSpectrumTest : The frequencies at which two series are coupled.
    LagDisplay : Plots the statistic by lag.

    References
    ----------
    M. Besserve, N. Logothetis and B. Schoelkopf (2013). Statistical analysis of coupled
    time series with kernel cross-spectral density operators.

    Examples
    --------
    >>> from sklearn_kerneltests import CrossSpectrumTest, SpectrumDisplay
    >>> from sklearn_kerneltests.datasets import make_shared_volatility
    >>> X = make_shared_volatility(600, random_state=0)
    >>> test = CrossSpectrumTest().fit(X[:, :1], X[:, 1])
    >>> display = SpectrumDisplay.from_estimator(test)
    """

    frequencies: Array
    statistics: Array
    significant: Array
    threshold: float
    pvalue: float
    best_frequency: float
    names: Sequence[Any] = ("X", "y")
    alpha: float | None = None
    unit: str = "row"

    @classmethod
    def from_estimator(
        cls, estimator: Any, ax: Any = None, *, unit: str | None = None
    ) -> "SpectrumDisplay":
        """Plot a fitted :class:`CrossSpectrumTest`.

        Parameters
        ----------
        estimator : fitted CrossSpectrumTest, or a pipeline that ends in one
        ax : matplotlib Axes, default=None
        unit : str, default=None
            The time from one row to the next. None is the test's ``step_``.

        Returns
        -------
        SpectrumDisplay
        """
        test = fitted_test(estimator, "frequencies_", "a CrossSpectrumTest")
        record, _ = known_record(test)
        display = cls(
            frequencies=test.frequencies_,
            statistics=test.statistics_,
            significant=test.adjusted_pvalues_ <= record.alpha,
            threshold=test.threshold_,
            pvalue=test.pvalue_,
            best_frequency=test.best_frequency_,
            names=test.variable_names_,
            alpha=record.alpha,
            unit=unit or getattr(test, "step_", None) or "row",
        ).plot(ax)
        point_to_warnings(display.ax_, record.warnings)
        return display

    def plot(self, ax: Any = None) -> "SpectrumDisplay":
        """Draw the curve.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax, (x, y) = axes(ax), map(short, self.names)
        significant = np.asarray(self.significant, dtype=bool)
        points = np.column_stack([self.frequencies, self.statistics])
        ax.plot(*points.T, ".-", color=PLAIN)
        if np.isfinite(self.threshold):
            label = threshold_label(self.alpha, corrected=True)
            ax.axhline(self.threshold, color=LIMIT, linestyle="--", label=label)
        finding = "no coupling found"
        if significant.any():
            ax.plot(*points[significant].T, "o", color=ACCENT, label="significant")
            style = {"color": ACCENT, "linewidth": 0.8, "label": "strongest"}
            ax.axvline(self.best_frequency, ymax=0.82, **style)
            finding = f"strongest {frequency_in_words(self.best_frequency, self.unit)}"
        ax.update_datalim([(0, 0)], updatex=False)
        if ax.get_legend_handles_labels()[0]:
            legend_above(ax, *ax.get_legend_handles_labels())
        set_title(ax, f"{x} and {y}", f"{finding}, {format_pvalue(self.pvalue)}")
        ax.set_xlabel(f"frequency, in cycles per {self.unit}", **LITERAL)
        ax.set_ylabel("power over that of chance")
        self.ax_, self.figure_ = ax, ax.figure
        return self
