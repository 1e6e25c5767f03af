"""The statistic by lag."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.conditional import GrangerTest
from .._estimators.summaries import known_record
from .._report.words import lead_in_words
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

_LONGEST_LABEL = 76


@dataclass(kw_only=True, eq=False, repr=False)
class LagDisplay:
    """HSIC at each lag, with the threshold corrected for the number of lags.

    Parameters
    ----------
    lags, statistics : ndarray of shape (n_lags,)
    significant : ndarray of bool, of shape (n_lags,)
    threshold, pvalue : float
    best_lag : int
    names : sequence of str
        The names of X and y, or that of a series that was tested against its own past.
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
    LagHSICTest : Dependence at some lag, and which series leads.
    SerialIndependenceTest : Whether a series is independent of its own past.
    SpectrumDisplay : Plots the coupling by frequency.

    References
    ----------
    :ref:`Methods <nulls>` describes how the lags are compared with the null.

    Examples
    --------
    >>> from sklearn_kerneltests import LagDisplay, LagHSICTest
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(303, random_state=0)
    >>> display = LagDisplay.from_estimator(LagHSICTest().fit(X[3:], X[:-3] ** 2))
    """

    lags: Array
    statistics: Array
    significant: Array
    threshold: float
    pvalue: float
    best_lag: int
    names: Sequence[Any] = ("X", "y")
    alpha: float | None = None
    unit: str = "row"

    @classmethod
    def from_estimator(
        cls, estimator: Any, ax: Any = None, *, unit: str | None = None
    ) -> "LagDisplay":
        """Plot a fitted test of lags.

        Parameters
        ----------
        estimator : fitted LagHSICTest, GrangerTest or SerialIndependenceTest
            Or a pipeline that ends in one.
        ax : matplotlib Axes, default=None
        unit : str, default=None
            The time from one row to the next. None is the test's ``step_``.

        Returns
        -------
        LagDisplay
        """
        test = fitted_test(estimator, "lags_", "a LagHSICTest, or another test of lags")
        if test.lags_ is None:
            raise ValueError(
                "This test has no results by lag. Fit it again to get them."
            )
        record, _ = known_record(test)
        threshold = record.matched_threshold or test.threshold_
        display = cls(
            lags=test.lags_,
            statistics=np.array(record.matched or test.statistics_),
            significant=test.adjusted_pvalues_ <= record.alpha,
            # Each lag of Granger's test has a null of its own.
            threshold=np.inf if isinstance(test, GrangerTest) else threshold,
            pvalue=test.pvalue_,
            best_lag=test.best_lag_,
            names=getattr(test, "variable_names_", record.names),
            alpha=record.alpha,
            unit=unit or getattr(test, "step_", record.step) or "row",
        ).plot(ax)
        point_to_warnings(display.ax_, record.warnings)
        return display

    def plot(self, ax: Any = None) -> "LagDisplay":
        """Draw the bars.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax, x, y = axes(ax), short(self.names[0]), short(self.names[-1])
        is_alone = len(self.names) == 1
        significant = np.asarray(self.significant, dtype=bool)
        colours = np.where(significant, ACCENT, PLAIN)
        bars = ax.bar(self.lags, self.statistics, color=colours)
        key = {
            "significant" if is_significant else "not significant": bar
            for is_significant, bar in zip(significant, bars)
        }
        if np.isfinite(self.threshold):
            line = ax.axhline(self.threshold, color=LIMIT, linestyle="--")
            key[threshold_label(self.alpha, corrected=True)] = line
        legend_above(ax, list(key.values()), list(key))
        finding = "No dependence found"
        if significant.any() and is_alone:
            finding = f"{x} depends on its past, most at lag {self.best_lag}"
        elif self.alpha and self.pvalue <= self.alpha and not significant.any():
            finding = "No lag shows the link on its own"
        elif significant.any():
            results = self.lags, self.statistics, self.best_lag
            finding = lead_in_words((x, y), *results, self.unit)
            if not self.best_lag:
                finding = "Strongest at lag 0"
        set_title(ax, f"{finding}, {format_pvalue(self.pvalue)}")
        sides = f"(negative: {y} leads; positive: {x} leads)"
        if len(sides) > _LONGEST_LABEL:
            sides = f"(positive: {x} leads)"
        label = f"lag, in {self.unit}s"
        ax.set_xlabel(label if is_alone else f"{label}\n{sides}", **LITERAL)
        ax.set_ylabel("statistic")
        ax.locator_params(axis="x", integer=True)
        self.ax_, self.figure_ = ax, ax.figure
        return self
