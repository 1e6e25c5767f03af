"""Statistics against their thresholds: in the null's draws, by lag and by frequency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.independence import GrangerTest
from .._estimators.summaries import known_record
from .._report.words import frequency_in_words, lead_in_words, shortened
from .._utils.arrays import Array
from . import (
    ACCENT,
    FAR,
    LITERAL,
    LONGEST_NAME,
    PLAIN,
    Display,
    axes,
    divided,
    fitted,
    format_pvalue,
    legend_above,
    pyplot,
    set_title,
    short,
    threshold_line,
    with_warnings,
)


@dataclass(kw_only=True, eq=False, repr=False)
class NullDistributionDisplay(Display):
    """Draws from the null, the threshold and the statistic: a panel a sub-hypothesis.

    Parameters
    ----------
    null_distributions : sequence of ndarray
    statistics, thresholds, pvalues : sequence of float
    titles : sequence of str
        One of each for every panel.
    alpha : float, default=None
        The level of the thresholds.

    Attributes
    ----------
    ax_ : matplotlib Axes, or an array of them if there are several panels
    figure_ : matplotlib Figure

    See Also
    --------
    HSICTest : Whether X and y are independent.
    MMDTest : Whether samples have one distribution.

    References
    ----------
    :ref:`Methods <nulls>` describes each null.

    Examples
    --------
    >>> from sklearn_kerneltests import HSICTest, NullDistributionDisplay
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(random_state=0)
    >>> display = NullDistributionDisplay.from_estimator(HSICTest().fit(X, X**2))
    """

    null_distributions: Sequence[Array]
    statistics: Sequence[float]
    thresholds: Sequence[float]
    pvalues: Sequence[float]
    titles: Sequence[str]
    alpha: float | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, ax: Any = None
    ) -> "NullDistributionDisplay":
        """Plot a fitted test.

        Parameters
        ----------
        estimator : fitted test, or a pipeline that ends in one
        ax : matplotlib Axes or array of them, default=None
            One for each panel, or one to be divided among them.

        Returns
        -------
        NullDistributionDisplay
        """
        test, record = fitted(estimator, "null_distribution_", "a fitted test")
        if hasattr(test, "hypotheses_"):
            hypotheses, draws = test.hypotheses_, test.null_distributions_
            statistics, pvalues = test.statistics_, test.pvalues_
            thresholds = test.thresholds_
        else:
            hypotheses, draws = [known_record(test)[1]], [test.null_distribution_]
            statistics = [max(record.matched, default=test.statistic_)]
            pvalues = [test.pvalue_]
            thresholds = [record.matched_threshold or test.threshold_]
        # Under Holm's correction, no sub-hypothesis falls by its own p-value alone.
        is_judged = len(hypotheses) == 1 or record.correction != "holm"
        display = cls(
            null_distributions=draws,
            statistics=statistics,
            thresholds=thresholds,
            pvalues=pvalues,
            titles=[f"Null hypothesis: {shortened(h, 150)}" for h in hypotheses],
            alpha=record.alpha if is_judged else None,
        )
        return with_warnings(display.plot(ax), record.warnings)

    def plot(self, ax: Any = None) -> "NullDistributionDisplay":
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, default=None

        Returns
        -------
        self
        """
        count = len(self.titles)
        columns = min(count, 3 if count <= 6 else 4)
        rows = math.ceil(count / columns)
        panels = list(np.ravel(axes(ax, (max(4 * columns, 6.4), 3.6 * rows))))
        if len(panels) not in (1, count):
            raise ValueError(f"ax must be 1 or {count} axes; got {len(panels)}.")
        self.figure_ = panels[0].figure
        if len(panels) < count:
            grid = divided(panels[0], rows, columns)
            panels += [self.figure_.add_subplot(grid[k]) for k in range(1, count)]
        for k, panel in enumerate(panels):
            self._draw_panel(panel, k)
        self.ax_ = panels[0] if count == 1 else np.array(panels, dtype=object)
        return self

    def _draw_panel(self, ax: Any, k: int) -> None:
        draws, statistic = self.null_distributions[k], self.statistics[k]
        # Draws that differ only by rounding get a range of their own size.
        low, span = draws.min(), np.ptp(draws)
        span = span if span > 1e-6 * abs(low) else abs(low) or 1.0
        ax.hist(draws, 40, range=(low, low + span), color=PLAIN, label="null draws")
        threshold_line(ax.axvline, self.thresholds[k], self.alpha)
        if statistic <= low + FAR * ax.dataLim.width:
            ax.axvline(statistic, color=ACCENT, linewidth=2, label="observed")
        else:
            ax.set_xlim(right=ax.dataLim.x1 + span / 2)
            text = f"observed \n{statistic:.3g} \N{RIGHTWARDS ARROW}"
            ax.text(1, 0.3, text, ha="right", color=ACCENT, transform=ax.transAxes)
        ax.set(xlabel="statistic", ylabel="draws")
        ax.locator_params(axis="x", nbins=5)
        pyplot().setp(ax.lines, ydata=[0, legend_above(ax)])
        verdict = format_pvalue(self.pvalues[k])
        if self.alpha is not None:
            is_rejected = self.pvalues[k] <= self.alpha
            verdict = f"{'Rejected' if is_rejected else 'Not rejected'}, {verdict}"
        set_title(ax, *str(self.titles[k]).split("\n"), verdict)


@dataclass(kw_only=True, eq=False, repr=False)
class _ScanDisplay(Display):
    """A statistic at each lag or frequency, and one threshold for them all."""

    statistics: Array
    significant: Array
    threshold: float
    pvalue: float
    names: Sequence[Any] = ("X", "y")
    alpha: float | None = None
    unit: str = "row"


@dataclass(kw_only=True, eq=False, repr=False)
class LagDisplay(_ScanDisplay):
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
    best_lag: int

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
        test, record = fitted(estimator, "lags_", "a LagHSICTest, or its like")
        if test.lags_ is None:
            raise ValueError("This test has no results by lag. Fit it again.")
        threshold = record.matched_threshold or test.threshold_
        display = cls(
            lags=test.lags_,
            statistics=np.array(record.matched or test.statistics_),
            significant=test.adjusted_pvalues_ <= record.alpha,
            # Each lag of Granger's test has a null of its own.
            threshold=np.inf if isinstance(test, GrangerTest) else threshold,
            pvalue=test.pvalue_,
            best_lag=test.best_lag_,
            # Of the three tests, only LagHSICTest has both of these.
            names=getattr(test, "variable_names_", record.names),
            alpha=record.alpha,
            unit=unit or getattr(test, "step_", record.step) or "row",
        )
        return with_warnings(display.plot(ax), record.warnings)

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
        colours = np.where(self.significant, ACCENT, PLAIN)
        bars = dict(zip(colours, ax.bar(self.lags, self.statistics, color=colours)))
        for colour, bar in bars.items():
            bar.set_label("significant" if colour == ACCENT else "not significant")
        threshold_line(ax.axhline, self.threshold, self.alpha, ", corrected")
        legend_above(ax)
        sides = f"(negative: {y} leads; positive: {x} leads)"
        if len(self.names) == 1 or len(x + y) > LONGEST_NAME:
            sides = f"(positive: {x} leads)" * (len(self.names) > 1)
        ax.set_xlabel(f"lag, in {self.unit}s\n{sides}".strip(), **LITERAL)
        ax.set_ylabel("statistic")
        ax.locator_params(axis="x", integer=True)
        return self._finish(ax, f"{self._finding(x, y)}, {format_pvalue(self.pvalue)}")

    def _finding(self, x: str, y: str) -> str:
        if not np.any(self.significant):
            is_sum = self.alpha and self.pvalue <= self.alpha
            return (
                "No lag shows the link on its own" if is_sum else "No dependence found"
            )
        if len(self.names) == 1:
            return f"{x} depends on its past, most at lag {self.best_lag}"
        results = self.lags, self.statistics, self.best_lag, self.unit
        if not self.best_lag:
            return "Strongest at lag 0"
        return lead_in_words((x, y), *results)


@dataclass(kw_only=True, eq=False, repr=False)
class SpectrumDisplay(_ScanDisplay):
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
    best_frequency: float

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
        test, record = fitted(estimator, "frequencies_", "a CrossSpectrumTest")
        display = cls(
            frequencies=test.frequencies_,
            statistics=test.statistics_,
            significant=test.adjusted_pvalues_ <= record.alpha,
            threshold=test.threshold_,
            pvalue=test.pvalue_,
            best_frequency=test.best_frequency_,
            names=test.variable_names_,
            alpha=record.alpha,
            unit=unit or test.step_ or "row",
        )
        return with_warnings(display.plot(ax), record.warnings)

    def plot(self, ax: Any = None) -> "SpectrumDisplay":
        """Draw the curve.

        Parameters
        ----------
        ax : matplotlib Axes, default=None

        Returns
        -------
        self
        """
        ax, points = axes(ax), np.array([self.frequencies, self.statistics])
        ax.plot(*points, ".-", color=PLAIN)
        threshold_line(ax.axhline, self.threshold, self.alpha, ", corrected")
        finding, best = "no coupling found", self.best_frequency
        if len(found := np.flatnonzero(self.significant)):
            ax.plot(*points[:, found], "o", color=ACCENT, label="significant")
            ax.axvline(best, ymax=0.82, color=ACCENT, linewidth=0.8, label="strongest")
            finding = f"strongest {frequency_in_words(best, self.unit)}"
        ax.update_datalim([(0, 0)], updatex=False)
        legend_above(ax)
        ax.set_xlabel(f"frequency, in cycles per {self.unit}", **LITERAL)
        ax.set_ylabel("power over that of chance")
        names = " and ".join(map(short, self.names))
        return self._finish(ax, names, f"{finding}, {format_pvalue(self.pvalue)}")
